"""Type aliases that every package shares."""

import numpy as np
import numpy.typing as npt

Array = npt.NDArray[np.float64]
