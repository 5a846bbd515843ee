"""Counts the gates of a circuit."""

import attrs
import cirq


@attrs.frozen
class GateCounts:
    """The size of a circuit. ``two_qubit_depth`` is the longest chain of two-qubit gates."""

    width: int
    gates: int
    two_qubit: int
    depth: int
    two_qubit_depth: int
    three_qubit: int = 0


def count_gates(circuit: cirq.AbstractCircuit) -> GateCounts:
    """Counts a circuit's operations as they stand, without decomposing them."""
    operations = [operation for operation in circuit.all_operations() if operation.qubits]
    entangling = [operation for operation in operations if len(operation.qubits) == 2]
    return GateCounts(
        width=len(circuit.all_qubits()),
        gates=len(operations),
        two_qubit=len(entangling),
        depth=_depth(operations),
        two_qubit_depth=_depth(entangling),
        three_qubit=sum(len(operation.qubits) == 3 for operation in operations),
    )


def _depth(operations: list[cirq.Operation]) -> int:
    clock: dict[cirq.Qid, int] = {}
    for operation in operations:
        start = max(clock.get(qubit, 0) for qubit in operation.qubits)
        clock.update(dict.fromkeys(operation.qubits, start + 1))
    return max(clock.values(), default=0)
