"""The linear system ``B y = b`` of one step."""

from collections.abc import Sequence

import attrs
import numpy as np

from cirq_qcfd._typing import Array
from cirq_qcfd.discretization.band import BandOperator
from cirq_qcfd.discretization.coefficients import Coefficients, initial_profile
from cirq_qcfd.discretization.ghosts import Ends
from cirq_qcfd.discretization.stencils import diffusion_stencil, slope_stencil
from cirq_qcfd.errors import InputError
from cirq_qcfd.problem.case import Case

MAX_SWEEPS = 200
"""How often a steady nonlinear case is solved again with coefficients from its last result."""


@attrs.frozen(eq=False)
class Load:
    """A part of b that an earlier field gives: ``operator @ history[-age]``.

    With ``times_field`` that is multiplied by the newest field, point by point. Burgers' term
    stays in these factors because a circuit holds each of them in a register of its own.
    """

    operator: BandOperator
    age: int = 1
    times_field: bool = False

    def folded(self, history: Sequence[Array]) -> BandOperator:
        """Returns the operator with the field factor, if any, multiplied in."""
        return self.operator.scaled(history[-1]) if self.times_field else self.operator


@attrs.frozen(eq=False)
class System:
    """``matrix @ y = forcing + loads``, where the loads act on the ``history``, oldest first."""

    matrix: BandOperator
    forcing: Array
    loads: tuple[Load, ...] = ()
    history: Sequence[Array] = ()

    def right_hand_side(self) -> Array:
        """Returns b."""
        parts = (load.folded(self.history).apply(self.history[-load.age]) for load in self.loads)
        return sum(parts, self.forcing)


def has_implicit_convection(case: Case) -> bool:
    """Tells whether convection is part of B and not of b."""
    return case.time is None if case.scheme.implicit is None else case.scheme.implicit


def step_system(case: Case, step: int, history: Sequence[Array]) -> System:
    """Returns the system of a step, from the one or two fields before it, oldest first.

    A steady case has only step 0, whose history is a guess for coefficients that depend on y.
    """
    dx, dt, old = case.dx, case.dt, history[-1]
    ends, old_ends = (Ends.at(case.boundary, level * dt, dx) for level in (step, step - 1))
    coefficients = Coefficients.at(case, step * dt, old, old_ends)
    velocity = coefficients.velocity

    matrix, from_ends = ends.close(diffusion_stencil(coefficients.diffusivity, dx))
    matrix += BandOperator.diagonal(coefficients.reaction)
    forcing = coefficients.source - from_ends
    loads = []

    if case.time:
        inertia, capacity = coefficients.inertia / dt**2, coefficients.capacity / dt
        matrix += BandOperator.diagonal(inertia + capacity)
        if step == 1:  # The field before the start is y0 - dt * rate.
            loads.append(Load(BandOperator.diagonal(inertia + capacity)))
            forcing += inertia * dt * initial_profile(case, "rate")
        else:
            loads.append(Load(BandOperator.diagonal(2 * inertia + capacity)))
            loads.append(Load(BandOperator.diagonal(-inertia), age=2))

    implicit = has_implicit_convection(case)
    if velocity.any():
        if case.time is None and not implicit:
            rate = np.full(old.shape, 1 / _pseudo_step(coefficients, dx))
            matrix += BandOperator.diagonal(rate)
            loads.append(Load(BandOperator.diagonal(rate)))
        stencil = slope_stencil(case.scheme, velocity, dx)
        slope, from_ends = (ends if implicit else old_ends).close(stencil)
        forcing -= velocity * from_ends
        if implicit:
            matrix += slope.scaled(velocity)
        elif np.array_equal(velocity, old):
            loads.append(Load(slope.scaled(-1), times_field=True))
        else:
            loads.append(Load(slope.scaled(-velocity)))

    _refuse_undetermined(matrix)
    return System(matrix, forcing, tuple(loads), history)


def _pseudo_step(coefficients: Coefficients, dx: float) -> float:
    """Returns a step at which explicit convection is stable for every scheme, given diffusion."""
    speed, diffusivity = np.abs(coefficients.velocity).max(), coefficients.diffusivity.min()
    return float(diffusivity / speed**2 if diffusivity else dx / (4 * speed))


def _refuse_undetermined(matrix: BandOperator) -> None:
    row_norms = matrix.row_norms()
    if not row_norms.all():
        raise InputError(
            f"equation: nothing determines y at grid point {np.argmin(row_norms)}, "
            "where the coefficients vanish"
        )
    if np.all(np.abs(matrix.apply(np.ones(matrix.shape))) <= 1e-15 * row_norms):
        raise InputError(
            "boundary: y is determined only up to a constant; "
            "give a Dirichlet or Robin end, or a reaction"
        )
