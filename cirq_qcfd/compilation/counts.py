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


def count_gates(circuit: cirq.AbstractCircuit) -> GateCounts:
    """Counts a circuit's operations as they stand, without decomposing them."""
    operations = [operation for operation in circuit.all_operations() if operation.qubits]
    entangling = [operation for operation in operations if len(operation.qubits) == 2]
    return GateCounts(
        width=len(circuit.all_qubits()),
        gates=len(operations),
        two_qubit=len(entangling),
        depth=len(cirq.Circuit(operations)),
        two_qubit_depth=len(cirq.Circuit(entangling)),
    )
