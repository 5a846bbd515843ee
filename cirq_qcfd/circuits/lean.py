"""The Hadamard test without the controls that it does not need."""

from collections.abc import Iterator, Sequence

import attrs
import cirq
import numpy as np
import sympy

from cirq_qcfd.circuits.hadamard import LinearHadamardTest
from cirq_qcfd.circuits.qnpu import Qnpu
from cirq_qcfd.circuits.value_gate import elementary_parts, split

_Operations = list[cirq.Operation]


@attrs.frozen(repr=False, slots=False)
class LeanHadamardTest(LinearHadamardTest):
    """Measures what `LinearHadamardTest` does, if all its qubits start in ``|0>``.

    It prepares ``|0>|u> + |1>|s>``, and nothing is unprepared on the register. Where both states
    come from one circuit, its fixed gates need no control and each angle takes one CZ from the
    ancilla, or none while the two agree. A register that idles in ``|0>`` is that circuit with
    all angles zero.
    """

    def _decompose_(self, qubits: Sequence[cirq.Qid]) -> Iterator[cirq.OP_TREE]:
        n = cirq.num_qubits(self.ansatz)
        ancilla, *register = qubits[: 1 + n]
        bra, ket = (elementary_parts(gate.on(*register)) for gate in (self.ansatz, self.other))
        yield cirq.H(ancilla)
        if _same_but_for_angles(bra, ket):
            yield _select(ancilla, bra, ket)
        else:
            yield [cirq.X(ancilla), _prepare_if(ancilla, bra), cirq.X(ancilla)]
            # That left |0> where the ancilla is 1, but not where it is 0.
            yield _all_controlled(ancilla, ket)
        if isinstance(self.qnpu, Qnpu):
            potentials = self.qnpu.potentials
            yield attrs.evolve(self.qnpu, potentials=[None] * len(potentials)).on(*qubits)
            further = split(qubits[len(qubits) - n * len(potentials) :], [n] * len(potentials))
            for preparation, copies in zip(potentials, further, strict=True):
                if preparation is not None:
                    parts = elementary_parts(preparation.on(*copies))
                    yield cirq.inverse(_prepare_if(ancilla, parts))
        elif self.qnpu is not None:
            yield self.qnpu.on(*qubits)
        yield cirq.H(ancilla)


def _angle(operation: cirq.Operation) -> cirq.TParamVal | None:
    gate = operation.gate
    if isinstance(gate, cirq.YPowGate) and gate.global_shift == -0.5:
        return gate.exponent
    return None


def _turn(qubit: cirq.Qid, half_turns: cirq.TParamVal) -> _Operations:
    if half_turns == 0:
        return []
    if isinstance(half_turns, sympy.Basic):
        half_turns = sympy.expand(half_turns)
    return [cirq.YPowGate(exponent=half_turns, global_shift=-0.5).on(qubit)]


def _same_but_for_angles(first: _Operations, second: _Operations) -> bool:
    return len(first) == len(second) and all(
        a == b or (a.qubits == b.qubits and None not in (_angle(a), _angle(b)))
        for a, b in zip(first, second, strict=True)
    )


def _prepare_if(control: cirq.Qid, parts: _Operations) -> _Operations:
    """Prepares the state where the control is 1, and leaves ``|0>`` where it is 0."""
    fixed = (cirq.unitary(part, None) for part in parts if _angle(part) is None)
    if all(
        matrix is not None and np.isclose(matrix[0, 0], 1, rtol=0, atol=1e-14) for matrix in fixed
    ):
        idle = [part if _angle(part) is None else cirq.ry(0).on(*part.qubits) for part in parts]
        return _select(control, idle, parts)
    return _all_controlled(control, parts)


def _all_controlled(control: cirq.Qid, parts: _Operations) -> _Operations:
    return [part.controlled_by(control) for part in parts]


def _select(control: cirq.Qid, if_zero: _Operations, if_one: _Operations) -> _Operations:
    """Prepares, from ``|0>``, one of two states whose circuits differ only in their angles.

    ``RY(p) CZ RY(q)`` is ``RY(p + q)`` or ``RY(p - q) Z``. The spare Z is pushed to the start,
    where it meets ``|0>``; on its way it only changes the signs of angles.
    """
    backwards: _Operations = []
    pending: set[cirq.Qid] = set()
    for zero, one in zip(if_zero[::-1], if_one[::-1], strict=True):
        alpha, beta = _angle(zero), _angle(one)
        if alpha is None or beta is None:
            matrix = cirq.unitary(zero, None)
            if matrix is None or not cirq.is_diagonal(matrix, atol=1e-14):
                backwards += [cirq.CZ(control, qubit) for qubit in zero.qubits if qubit in pending]
                pending.difference_update(zero.qubits)
            backwards.append(zero)
            continue
        (qubit,) = zero.qubits
        if qubit in pending:
            beta = -beta
        if alpha == beta:
            backwards += _turn(qubit, alpha)
        else:
            backwards += _turn(qubit, (alpha + beta) / 2)
            backwards += [cirq.CZ(control, qubit), *_turn(qubit, (alpha - beta) / 2)]
            pending ^= {qubit}
    return backwards[::-1]
