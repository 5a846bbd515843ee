"""The solver's entry points."""

import os
import time
import warnings
from collections.abc import Callable

import threadpoolctl

from cirq_qcfd.circuits.ansatz import Ansatz, BrickAnsatz
from cirq_qcfd.cost.terms import Term
from cirq_qcfd.errors import ConvergenceWarning, InputError
from cirq_qcfd.problem.case import Case
from cirq_qcfd.solver.marching import Marcher
from cirq_qcfd.solver.solution import BlowUpError, Solution, Step
from cirq_qcfd.solver.watchdog import Diverged


def solve(
    case: Case, *, ansatz: Ansatz | None = None, on_step: Callable[[Step], object] | None = None
) -> Solution:
    """Solves a case variationally.

    Args:
        case: The problem and the solver's settings.
        ansatz: Takes the place of the one that the case names. Its own angles are not used.
        on_step: Called with each step as it ends.

    Raises:
        InputError: The case cannot be solved as stated.
        BlowUpError: The run failed on the way; the error holds the steps so far.

    Warns:
        CourantWarning: Explicit convection is unstable at this time step.
        ConvergenceWarning: Some steps ended above the tolerance.
    """
    if not isinstance(case, Case):
        raise InputError(f"expected a Case, such as load_case() returns, not {case!r:.60}")
    ansatz = _checked_ansatz(case, ansatz)
    steps: list[Step] = []
    start = time.perf_counter()
    try:
        # Threads cost more than they gain on matrices this small, and would change the rounding.
        with threadpoolctl.threadpool_limits(1, user_api="blas"):
            for step in Marcher(case, ansatz).steps():
                steps.append(step)
                if on_step:
                    on_step(step)
    except Diverged as cause:
        so_far = Solution(case, ansatz, steps, time.perf_counter() - start)
        place = f"step {len(steps)} (t = {len(steps) * case.dt:.6g})"
        raise BlowUpError(f"the run blew up at {place}: {cause}", so_far) from None
    solution = Solution(case, ansatz, steps, time.perf_counter() - start)
    if missed := [step.residual for step in steps if not step.converged]:
        warnings.warn(
            f"{len(missed)} of {len(steps)} steps did not converge (relative residual up to "
            f"{max(missed):.1e}); raise ansatz.depth or solver.max_iterations",
            ConvergenceWarning,
            stacklevel=2,
        )
    return solution


def cost_terms(solution: Solution, step: int) -> tuple[Term, ...]:
    """Returns the terms of the cost that a solved step minimised; a steady case's step is 0."""
    solved = range(1 if solution.case.time else 0, len(solution.steps))
    if step not in solved:
        raise InputError(f"step {step} is not among the solved {solved.start} to {solved.stop - 1}")
    marcher = Marcher(solution.case, solution.ansatz)
    before = solution.steps[max(step - 2, 0) : max(step, 1)]
    return marcher.cost(step, [marcher.field(earlier) for earlier in before]).terms


def _checked_ansatz(case: Case, ansatz: Ansatz | None) -> Ansatz:
    qubits = case.grid.qubits
    if ansatz is None:
        depth = _auto_depth(qubits) if case.ansatz.depth == "auto" else case.ansatz.depth
        _check_memory(qubits, BrickAnsatz.count_angles(qubits, depth))
        return BrickAnsatz(qubits, depth)
    if not isinstance(ansatz, Ansatz) or not ansatz.angles:
        raise InputError("ansatz must be an Ansatz with angles; wrap a circuit in CircuitAnsatz")
    if ansatz.num_qubits() != qubits:
        raise InputError(f"the ansatz has {ansatz.num_qubits()} qubits, but the grid {qubits}")
    _check_memory(qubits, len(ansatz.angles))
    return ansatz


def _auto_depth(qubits: int) -> int:
    # Just under two angles a point, which keeps the index register at qubits + 1 bits.
    # The smallest grids get more, as they can afford to.
    return max((2 ** (qubits + 1) - 1 - qubits) // (2 * qubits - 2), 6)


def _check_memory(qubits: int, num_angles: int) -> None:
    if not hasattr(os, "sysconf"):
        return
    # qsim's state and three copies of the derivatives, then the curvature and its factor.
    needed = 32 * 2 ** (qubits + num_angles.bit_length()) + 24 * num_angles**2
    installed = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    if needed > installed:
        raise InputError(
            f"{qubits} qubits with {num_angles} angles need {needed / 2**30:.0f} GiB, and this "
            f"machine has {installed / 2**30:.0f}; lower grid.qubits or ansatz.depth"
        )
