"""Qiskit, TKET and Cirq on one circuit: each returns its CZ count and two-qubit depth.

All have a free layout and may permute their outputs. None is told which qubits are clean.
"""

import math

import cirq
import qiskit
from pytket import Circuit, OpType, passes
from pytket.architecture import Architecture
from pytket.placement import GraphPlacement

import cirq_qcfd as qcfd

_NAMES = {cirq.X: "X", cirq.H: "H", cirq.CNOT: "CX", cirq.TOFFOLI: "CCX"}


def _gates(circuit):
    """Yields each gate's name, its angles in half turns, and its qubits."""
    for operation in circuit.all_operations():
        gate, qubits = operation.gate, [qubit.x for qubit in operation.qubits]
        if isinstance(gate, cirq.ControlledGate) and isinstance(gate.sub_gate, cirq.Ry):
            yield "CRy", [gate.sub_gate.exponent], qubits
        elif gate in (cirq.CCZ, cirq.CCZ**-1):
            yield from [("H", [], qubits[2:]), ("CCX", [], qubits), ("H", [], qubits[2:])]
        else:
            yield _NAMES[gate], [], qubits


def _width(circuit):
    return max(circuit.all_qubits()).x + 1


def with_qiskit(circuit, graph):
    """Preset level 3, the best of five seeds. A graph of None is all-to-all."""
    source = qiskit.QuantumCircuit(_width(circuit))
    for name, turns, qubits in _gates(circuit):
        getattr(source, name.lower())(*(math.pi * turn for turn in turns), *qubits)
    options = {"basis_gates": ["cz", "u"], "optimization_level": 3}
    if graph is not None:
        options["coupling_map"] = [list(edge) for edge in graph.to_directed().edges]
    results = [qiskit.transpile(source, seed_transpiler=seed, **options) for seed in range(5)]
    return min(
        (result.count_ops().get("cz", 0), result.depth(lambda gate: len(gate.qubits) == 2))
        for result in results
    )


def with_pytket(circuit, graph):
    """Peephole optimisation, graph placement, routing, then KAK and Clifford simplification."""
    result = Circuit(_width(circuit))
    for name, turns, qubits in _gates(circuit):
        getattr(result, name)(*turns, *qubits)
    steps = [passes.FullPeepholeOptimise()]
    if graph is not None:
        device = Architecture(list(graph.edges))
        steps += [
            passes.PlacementPass(GraphPlacement(device)),
            passes.RoutingPass(device),
            passes.DecomposeSwapsToCXs(device),
            passes.KAKDecomposition(allow_swaps=False),
            passes.CliffordSimp(allow_swaps=False),
        ]
    for step in (*steps, passes.AutoRebase({OpType.CZ, OpType.TK1})):
        step.apply(result)
    return result.n_gates_of_type(OpType.CZ), result.depth_2q()


def with_cirq(circuit, graph):
    """Decomposition, RouteCQC and optimize_for_target_gateset."""
    result = cirq.Circuit(cirq.decompose(circuit, keep=lambda op: len(op.qubits) <= 2))
    if graph is not None:
        result = cirq.RouteCQC(qcfd.Target.from_graph(graph).graph)(result)
    counts = qcfd.count_gates(
        cirq.optimize_for_target_gateset(result, gateset=cirq.CZTargetGateset())
    )
    return counts.two_qubit, counts.two_qubit_depth
