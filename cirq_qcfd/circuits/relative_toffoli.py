"""The Toffoli that takes three CNOTs, at the price of one sign."""

from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import cirq
import numpy as np

from cirq_qcfd.circuits.value_gate import ValueGate


@attrs.frozen(repr=False, slots=False)
class RelativeToffoli(ValueGate):
    """Margolus's gate: a Toffoli that also negates ``|101>``. Only the target meets the controls.

    ``symmetric`` records that neither ``|101>`` nor ``|011>`` can reach this gate, so that a
    router may exchange its controls.
    """

    symmetric: bool = False

    def _num_qubits_(self) -> int:
        return 3

    def __pow__(self, exponent: Any) -> "RelativeToffoli":
        return self if exponent in (1, -1) else NotImplemented

    def _decompose_(self, qubits: Sequence[cirq.Qid]) -> Iterator[cirq.Operation]:
        inner, outer, target = qubits
        for control, sign in ((outer, 1), (inner, 1), (outer, -1)):
            yield cirq.ry(sign * np.pi / 4).on(target)
            yield cirq.CNOT(control, target)
        yield cirq.ry(-np.pi / 4).on(target)

    def _circuit_diagram_info_(self, args: cirq.CircuitDiagramInfoArgs) -> list[str]:
        return ["@", "(@)", "~X"]
