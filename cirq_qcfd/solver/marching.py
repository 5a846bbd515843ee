"""Takes a case through its steps, one minimisation each."""

from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from cirq_qcfd._typing import Array
from cirq_qcfd.backends.register import Objective, RegisterBackend
from cirq_qcfd.circuits.ansatz import Ansatz
from cirq_qcfd.cost.step_cost import Cost, fitting_cost
from cirq_qcfd.cost.terms import Field, State
from cirq_qcfd.discretization.coefficients import initial_profile
from cirq_qcfd.discretization.system import MAX_SWEEPS, step_system
from cirq_qcfd.errors import InputError
from cirq_qcfd.problem.case import Case
from cirq_qcfd.solver.gauss_newton import minimize
from cirq_qcfd.solver.solution import Step
from cirq_qcfd.solver.watchdog import Diverged, Watchdog


class Marcher:
    """Solves a case step by step. A step depends only on the seed and the two steps before it."""

    def __init__(self, case: Case, ansatz: Ansatz) -> None:
        self._case = case
        self._ansatz = ansatz
        self._backend = RegisterBackend(ansatz)

    def steps(self) -> Iterator[Step]:
        """Yields each step as it ends, or raises `Diverged`."""
        case = self._case
        if case.time is None:
            yield self._steady_step()
            return
        start = initial_profile(case)
        step_system(case, 1, [start])  # Finds bad coefficients before any work is done.
        watchdog = Watchdog(case, start)
        step = self._minimize(0, fitting_cost(start), None)
        yield step
        history = [self.field(step)]
        for number in range(1, case.time.steps + 1):
            try:
                cost = self.cost(number, history)
                watchdog.before_step(number, cost)
            except InputError as error:
                raise Diverged(str(error)) from None
            step = self._minimize(number, cost, step)
            history = [history[-1], self.field(step)]
            watchdog.after_step(history[-1].values)
            yield step

    def field(self, step: Step) -> Field:
        """Returns a step's field as later circuits prepare it."""
        amplitudes = self._backend.state(np.array(step.angles))
        return Field(step.lambda0, State(amplitudes, self._ansatz.with_angles(step.angles)))

    def cost(self, number: int, history: Sequence[Field]) -> Cost:
        """Returns the cost of a step, given the fields before it."""
        return Cost(step_system(self._case, number, [field.values for field in history]), history)

    def _steady_step(self) -> Step:
        guess: Array = initial_profile(self._case)
        step = self._minimize(0, Cost(step_system(self._case, 0, [guess])), None)
        if not self._case.is_nonlinear:
            return step
        iterations = step.iterations
        for _ in range(MAX_SWEEPS):
            try:
                cost = self.cost(0, [self.field(step)])
            except InputError as error:
                raise Diverged(str(error)) from None
            step = self._minimize(0, cost, step)
            iterations += step.iterations
            # A field that needs no iteration solves the system that it defines itself.
            if not (step.iterations and step.converged):
                break
        settled = step.converged and not step.iterations
        return attrs.evolve(step, iterations=iterations, converged=settled)

    def _minimize(self, number: int, cost: Cost, last: Step | None) -> Step:
        settings, t = self._case.solver, number * self._case.dt
        num_angles = len(self._ansatz.angles)
        objective = Objective(self._backend, cost)
        if not objective.unit:
            return Step(t, 0.0, (0.0,) * num_angles, iterations=0, residual=0.0, converged=True)
        if not np.isfinite(objective.unit):
            raise Diverged("the field overflows")
        minimum = minimize(
            objective,
            np.array(last.angles) if last and last.lambda0 else None,
            num_angles=num_angles,
            rng=np.random.default_rng([settings.seed, number]),
            tolerance=settings.tolerance,
            max_iterations=self._case.max_iterations,
        )
        point = minimum.point
        return Step(
            t,
            float(point.scale * objective.unit),
            tuple(point.angles.tolist()),
            minimum.iterations,
            point.residual_norm,
            minimum.converged,
        )
