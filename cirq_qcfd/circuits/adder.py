"""The controlled cyclic shift of a register."""

from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import cirq

from cirq_qcfd.circuits.value_gate import ValueGate, at_least, numbered, split, whole_number


@attrs.frozen(repr=False, slots=False)
class Adder(ValueGate):
    """Under a control, takes ``|x>`` to ``|x - shift mod 2**n>``, so ``(A u)[k] = u[k + shift]``.

    Its qubits are the control, the register from its lowest bit, and n - 2 carries that start
    and end in ``|0>``. It decomposes into the paper's network, once for each unit of the shift::

        c:  ───@───@───@───────────────────@───
               │   │   │                   │
        x0: ───X───@───@───────────────────@───
                   │   │                   │
        x1: ───────X───┼───@───────────@───┼───
                       │   │           │   │
        x2: ───────────┼───┼───X───@───┼───┼───
                       │   │   │   │   │   │
        x3: ───────────┼───┼───┼───X───┼───┼───
                       │   │   │   │   │   │
        k0: ───────────X───@───┼───┼───@───X───
                           │   │   │   │
        k1: ───────────────X───@───@───X───────

    References:
        Bengoechea, Over, Jaksch and Rung, Towards Variational Quantum Algorithms for
        generalized linear and nonlinear transport phenomena. The order of the gates is a
        reconstruction from the counts given there.
    """

    register_size: int = attrs.field(converter=whole_number, validator=at_least(2))
    shift: int = attrs.field(default=1, converter=whole_number)

    @property
    def num_carries(self) -> int:
        """How many clean qubits follow the register."""
        return self.register_size - 2

    def _num_qubits_(self) -> int:
        return 1 + self.register_size + self.num_carries

    def __pow__(self, exponent: Any) -> "Adder":
        if cirq.is_parameterized(exponent) or exponent != int(exponent):
            return NotImplemented
        return Adder(self.register_size, self.shift * int(exponent))

    def _decompose_(self, qubits: Sequence[cirq.Qid]) -> list[cirq.Operation]:
        (control,), bits, carries = split(qubits, (1, self.register_size, self.num_carries))
        network = list(_decrement(control, bits, carries))
        if not self.shift:
            return [cirq.I(qubit) for qubit in qubits]
        return (network if self.shift > 0 else network[::-1]) * abs(self.shift)

    def _circuit_diagram_info_(self, args: cirq.CircuitDiagramInfoArgs) -> cirq.CircuitDiagramInfo:
        symbols = ["@", *numbered("A", self.register_size), *numbered("carry", self.num_carries)]
        return cirq.CircuitDiagramInfo(symbols, exponent=self.shift, exponent_qubit_index=1)


def _decrement(
    control: cirq.Qid, bits: Sequence[cirq.Qid], carries: Sequence[cirq.Qid]
) -> Iterator[cirq.Operation]:
    # A bit flips when all below it have just turned to 1; carry i says so of bits 0 to i.
    yield cirq.CNOT(control, bits[0])
    yield cirq.TOFFOLI(control, bits[0], bits[1])
    ladder = [cirq.TOFFOLI(*rung) for rung in zip([control, *carries], bits, carries, strict=False)]
    for i, rung in enumerate(ladder):
        yield rung
        if i > 0:
            yield cirq.CNOT(carries[i], bits[i + 1])
    if carries:
        yield cirq.TOFFOLI(carries[-1], bits[-2], bits[-1])
    yield from reversed(ladder)
