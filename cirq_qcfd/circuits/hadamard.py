"""Hadamard tests. From all zeros, their value is the expectation of Z on the first qubit."""

from collections.abc import Iterator, Sequence

import attrs
import cirq

from cirq_qcfd.circuits.qnpu import Source
from cirq_qcfd.circuits.value_gate import ValueGate, check_width, numbered, under_control
from cirq_qcfd.errors import InputError


@attrs.frozen(repr=False, slots=False)
class BilinearHadamardTest(ValueGate):
    """Measures ``<u|Q|u>``, where the ansatz prepares ``u`` and the QNPU applies ``Q``.

    Its qubits are the QNPU's::

        ancilla:  ───H───@──────H───
                         │
        register: ───U───QNPU───────
    """

    ansatz: cirq.Gate
    qnpu: cirq.Gate

    def __attrs_post_init__(self) -> None:
        _check_room(self.ansatz, self.qnpu)

    def _num_qubits_(self) -> int:
        return cirq.num_qubits(self.qnpu)

    def _decompose_(self, qubits: Sequence[cirq.Qid]) -> Iterator[cirq.OP_TREE]:
        yield cirq.H(qubits[0])
        yield self.ansatz.on(*qubits[1 : 1 + cirq.num_qubits(self.ansatz)])
        yield self.qnpu.on(*qubits)
        yield cirq.H(qubits[0])

    def _circuit_diagram_info_(self, args: cirq.CircuitDiagramInfoArgs) -> list[str]:
        return _wire_symbols("<u|Q|u>", self.ansatz, self.num_qubits())


@attrs.frozen(repr=False, slots=False)
class LinearHadamardTest(ValueGate):
    """Measures ``<u|Q|s>``, where the ansatz prepares ``u`` and ``other`` prepares ``s``.

    Without a QNPU that is the plain overlap. The QNPU runs backwards, because ``u`` comes first::

        ancilla:  ───H───@───@─────────@──────────H───
                         │   │         │
        register: ───────U───QNPU^-1───other^-1───────
    """

    ansatz: cirq.Gate
    other: cirq.Gate
    qnpu: cirq.Gate | None = None

    def __attrs_post_init__(self) -> None:
        check_width(self.other, cirq.num_qubits(self.ansatz), "the other state")
        if self.qnpu is not None:
            _check_room(self.ansatz, self.qnpu)

    def _num_qubits_(self) -> int:
        return cirq.num_qubits(Source(self.other) if self.qnpu is None else self.qnpu)

    def _decompose_(self, qubits: Sequence[cirq.Qid]) -> Iterator[cirq.OP_TREE]:
        ancilla, *register = qubits[: 1 + cirq.num_qubits(self.ansatz)]
        yield cirq.H(ancilla)
        yield under_control(ancilla, self.ansatz.on(*register))
        if self.qnpu is not None:
            yield cirq.inverse(self.qnpu.on(*qubits))
        yield Source(self.other).on(ancilla, *register)
        yield cirq.H(ancilla)

    def _circuit_diagram_info_(self, args: cirq.CircuitDiagramInfoArgs) -> list[str]:
        label = "<u|s>" if self.qnpu is None else "<u|Q|s>"
        return _wire_symbols(label, self.ansatz, self.num_qubits())


def _check_room(ansatz: cirq.Gate, qnpu: cirq.Gate) -> None:
    width = cirq.num_qubits(ansatz)
    if cirq.num_qubits(qnpu) <= width or getattr(qnpu, "register_size", width) != width:
        raise InputError(f"the QNPU does not have a control and a register of {width} qubits")


def _wire_symbols(label: str, ansatz: cirq.Gate, total: int) -> list[str]:
    width = cirq.num_qubits(ansatz)
    return [label, *numbered("u", width), *numbered("work", total - width - 1)]
