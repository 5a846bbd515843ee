"""Quantities of a solved step, from Hadamard tests and without reading its field."""

import math
from typing import Literal

import attrs
import cirq
import numpy as np

from cirq_qcfd._typing import Array
from cirq_qcfd.backends.experiment import Experiment
from cirq_qcfd.compilation.target_file import TargetLike, load_target
from cirq_qcfd.cost.expansion import vector_terms
from cirq_qcfd.discretization.coefficients import face_diffusivity
from cirq_qcfd.discretization.ghosts import Ends
from cirq_qcfd.errors import InputError
from cirq_qcfd.solver.solution import Solution


@attrs.frozen
class Measurement:
    """A value and its standard error; without shots that is qsim's rounding."""

    value: float
    standard_error: float


class ReadOut:
    """Measures one step of a solution, whose circuit it rebuilds from the stored angles.

    Args:
        solution: From `solve` or `load_run`.
        step: Its number; the last by default.
        shots: For each circuit. Without them qsim gives exact expectations.
        target: Compiles the circuits for this device first.
        sampler: Runs them in place of qsim.
        seed: For the shots.
    """

    def __init__(
        self,
        solution: Solution,
        step: int = -1,
        *,
        shots: int | None = None,
        target: TargetLike | None = None,
        sampler: cirq.Sampler | None = None,
        seed: int = 0,
    ) -> None:
        if not -len(solution.steps) <= step < len(solution.steps):
            raise InputError(f"there is no step {step}; the run has 0 to {len(solution.steps) - 1}")
        if shots is not None and shots < 1:
            raise InputError(f"shots must be at least 1, not {shots}")
        self._case, self._step = solution.case, solution.steps[step]
        self._ansatz = solution.ansatz.with_angles(self._step.angles)
        device = None if target is None else load_target(target)
        self._experiment = Experiment(shots, device, sampler=sampler)
        self._rng = np.random.default_rng(seed)

    def mean(self) -> Measurement:
        """Returns the mean over the grid points: one overlap with the uniform state."""
        size = self._case.x.size
        return self._weighted_sum(np.full(size, 1 / size))

    def energy(self) -> Measurement:
        """Returns ``dx sum(y^2) / 2``. Its test is ``<u|u> = 1``, so no circuit has to run."""
        return Measurement(self._case.dx * self._step.lambda0**2 / 2, 0.0)

    def value_at(self, x: float) -> Measurement:
        """Returns y at a place, on the line between the two grid points around it."""
        points, dx = self._case.x, self._case.dx
        if not points[0] - 1e-9 * dx <= x <= points[-1] + 1e-9 * dx:
            raise InputError(f"x = {x} is outside the grid's {points[0]:g} to {points[-1]:g}")
        weights = 1 - np.abs(points - x) / dx
        return self._weighted_sum(np.where(weights > 1e-9, weights, 0))

    def wall_flux(self, side: Literal["left", "right"]) -> Measurement:
        """Returns the diffusive flux ``-diffusivity y_x`` through an end, counted along +x."""
        case, t = self._case, self._step.t
        ends = Ends.at(case.boundary, t, case.dx)
        if ends.ghosts is None:
            raise InputError("a periodic case has no wall")
        if side not in ("left", "right"):
            raise InputError(f"side must be 'left' or 'right', not {side!r}")
        index, outward = (0, -case.dx) if side == "left" else (-1, case.dx)
        inner, ghost = self.value_at(case.x[index]), ends.ghosts[index]
        # Only the face at this wall is used, and it depends on this one value.
        faces = face_diffusivity(case, t, ends.padded(np.full(case.x.size, inner.value)))
        conductance = float(faces[index]) / outward
        return Measurement(
            -conductance * ((ghost.slope - 1) * inner.value + ghost.constant),
            abs(conductance * (ghost.slope - 1)) * inner.standard_error,
        )

    def _weighted_sum(self, weights: Array) -> Measurement:
        total = variance = 0.0
        for term in vector_terms(weights):
            test = term.test(self._ansatz)
            means, variances = self._experiment.measure(test, (), np.zeros((1, 0)), self._rng)
            total += term.weight * float(means[0])
            variance += term.weight**2 * float(variances[0])
        return Measurement(
            self._step.lambda0 * total, abs(self._step.lambda0) * math.sqrt(variance)
        )
