"""The Courant limit of explicit convection."""

import attrs
import numpy as np

from cirq_qcfd._typing import Array
from cirq_qcfd.discretization.coefficients import Coefficients
from cirq_qcfd.discretization.ghosts import Ends
from cirq_qcfd.discretization.stencils import slope_weights
from cirq_qcfd.discretization.system import has_implicit_convection
from cirq_qcfd.problem.case import Case

_WAVE_NUMBERS = np.geomspace(1e-3, np.pi, 48)[:, np.newaxis]
_SLACK = 1e-3  # A field's own error must not tip a case that runs right at its limit.


@attrs.frozen
class CourantExcess:
    """A Courant number and the limit that it exceeds."""

    number: float
    limit: float


def courant_excess(case: Case, step: int, old: Array) -> CourantExcess | None:
    """Returns the worst point of a step if explicit convection is unstable there.

    The limit is von Neumann's with the point's coefficients frozen, so diffusion raises it.
    """
    if has_implicit_convection(case) or case.equation.velocity == 0:
        return None
    dx, dt = case.dx, case.dt
    local = Coefficients.at(case, step * dt, old, Ends.at(case.boundary, (step - 1) * dt, dx))
    mass = local.inertia / dt**2 + local.capacity / dt
    mass = np.where(mass > 0, mass, np.inf)
    number = np.abs(local.velocity) / dx / mass

    # A wave is multiplied by (1 - number * slope) / (1 + damping) in each step.
    weights = slope_weights(case.scheme)
    slope = np.sum([w * np.exp(1j * q * _WAVE_NUMBERS) for q, w in weights.items()], axis=0)
    diffusion = (local.diffusivity[:-1] + local.diffusivity[1:]) * (1 - np.cos(_WAVE_NUMBERS))
    damping = (diffusion / dx**2 + np.maximum(local.reaction, 0)) / mass
    real, squared = np.real(slope), np.abs(slope) ** 2
    limit = ((real + np.sqrt(real**2 + squared * damping * (2 + damping))) / squared).min(axis=0)

    worst = np.argmax(number - limit)
    if number[worst] <= limit[worst] + _SLACK:
        return None
    return CourantExcess(float(number[worst]), float(limit[worst]))
