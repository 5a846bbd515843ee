"""Finite-difference stencils for diffusion and convection."""

import numpy as np

from cirq_qcfd._typing import Array
from cirq_qcfd.discretization.ghosts import Stencil
from cirq_qcfd.problem.sections import Scheme

_SLOPE_WEIGHTS = {
    "uds": {-1: -1.0, 0: 1.0},
    "cds": {-1: -1 / 2, 1: 1 / 2},
    "luds": {-2: 1 / 2, -1: -2.0, 0: 3 / 2},
    "quick": {-2: 1 / 6, -1: -1.0, 0: 1 / 2, 1: 1 / 3},
}


def slope_weights(scheme: Scheme) -> dict[int, float]:
    """Returns the weights of ``dx * y_x`` by offset, for flow along +x."""
    if scheme.convection != "blend":
        return _SLOPE_WEIGHTS[scheme.convection]
    uds, cds, share = _SLOPE_WEIGHTS["uds"], _SLOPE_WEIGHTS["cds"], scheme.blend
    return {q: (1 - share) * uds.get(q, 0) + share * cds.get(q, 0) for q in (-1, 0, 1)}


def slope_stencil(scheme: Scheme, velocity: Array, dx: float) -> Stencil:
    """Returns ``y_x``, masked point by point to lean against the flow."""
    weights = slope_weights(scheme)
    reach = max(map(abs, weights))
    # A point at rest may take either side; with the majority, a mask stays constant if it can.
    forward = velocity >= 0 if velocity.max() > 0 else np.zeros(velocity.shape, dtype=bool)
    return {
        q: np.where(forward, weights.get(q, 0), -weights.get(-q, 0)) / dx
        for q in range(-reach, reach + 1)
    }


def diffusion_stencil(faces: Array, dx: float) -> Stencil:
    """Returns ``-(a y_x)_x``, given ``a`` on the N + 1 faces around the N points."""
    conductance = faces / dx**2
    left, right = conductance[:-1], conductance[1:]
    return {-1: -left, 0: left + right, 1: -right}
