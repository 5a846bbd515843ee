"""Compares our two-qubit gates with those of Qiskit, TKET and Cirq; needs the ``benchmark`` extra.

Suites: ``devices`` (the QNPUs on five graphs), ``graphs`` (on three more), ``networks`` (other
Toffoli networks, with no qubit declared clean), ``tests`` (our lean Hadamard test against the
peers on the textbook one) and ``speed``.
"""

import argparse
import csv
import itertools
import random
import statistics
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import cirq
import networkx as nx
from peer_compilers import with_cirq, with_pytket, with_qiskit

import cirq_qcfd as qcfd
from cirq_qcfd.circuits.value_gate import on_line
from cirq_qcfd.reporting.tables import as_csv, as_table

PEERS = {"qiskit": with_qiskit, "pytket": with_pytket, "cirq": with_cirq}
TOO_SLOW = {("pytket", "burgers", 6)}  # It had not ended after several minutes.
RECORDED = Path(__file__).parents[1] / "tests/data/peer-counts.csv"
QNPUS = ("A", "P", "Ap", "App", "A2pp")
DEVICES = ("all-to-all", "google-willow", "grid-8x8", "ibm-heron", "line-64")
HOLES = [(1, 2), (2, 5), (3, 3), (4, 6), (5, 1), (6, 4)]
GRAPHS = {
    "ladder": nx.ladder_graph(30),
    "honeycomb": nx.hexagonal_lattice_graph(5, 5),
    "grid-with-holes": nx.restricted_view(nx.grid_2d_graph(8, 8), HOLES, []),
}


def ripple_adder(bits):
    """Cuccaro's adder, from majority and unmajority blocks."""
    q = cirq.LineQubit.range(2 * bits + 2)
    blocks = [q[i : i + 3] for i in range(0, 2 * bits, 2)]
    return cirq.Circuit(
        [[cirq.CNOT(a, b), cirq.CNOT(a, c), cirq.TOFFOLI(c, b, a)] for c, b, a in blocks],
        cirq.CNOT(*q[-2:]),
        [[cirq.TOFFOLI(c, b, a), cirq.CNOT(a, c), cirq.CNOT(c, b)] for c, b, a in blocks[::-1]],
    )


def and_chain(controls):
    q = cirq.LineQubit.range(2 * controls - 1)
    chain = [cirq.TOFFOLI(*q[i : i + 3]) for i in range(0, len(q) - 2, 2)]
    return cirq.Circuit(chain, chain[-2::-1])


def random_network(width):
    rng, q = random.Random(width), cirq.LineQubit.range(width)
    gates = rng.choices([cirq.TOFFOLI, cirq.CNOT], k=4 * width)
    return cirq.Circuit(gate.on(*rng.sample(q, gate.num_qubits())) for gate in gates)


NETWORKS = {"ripple-adder": ripple_adder, "and-chain": and_chain, "random": random_network}


def burgers_test(form, size):
    """The widest Burgers term at the paper's depth: an adder, a trained mask and the old field."""
    family, rng = qcfd.BrickAnsatz(size, {4: 5, 6: 8}[size]), random.Random(0)
    u, old, mask = (family.with_angles(rng.uniform(-3, 3) for _ in family.angles) for _ in range(3))
    return cirq.Circuit(on_line(form(u, old, qcfd.Qnpu(size, -1, [mask, old]))))


def target_of(name):
    return qcfd.load_target(GRAPHS.get(name, name))


def graph_of(name):
    if name == "all-to-all":
        return None
    return nx.convert_node_labels_to_integers(target_of(name).graph, ordering="sorted")


def network_of(name, size):
    if name in NETWORKS:
        return NETWORKS[name](size)
    if name == "burgers":
        return qcfd.BuildAdders("paper")(burgers_test(qcfd.LinearHadamardTest, size))
    return qcfd.flatten_gates(cirq.Circuit(on_line(qcfd.Qnpu.named(name, size))))


def compare(name, size, target, recorded):
    network = network_of(name, size)
    if name in NETWORKS:
        ours = qcfd.compile_circuit(network, target_of(target)).counts
    elif name == "burgers":
        lean = burgers_test(qcfd.LeanHadamardTest, size)
        result = qcfd.compile_circuit(lean, target_of(target), clean=lean.all_qubits())
        assert result.check.kind == "exhaustive"
        ours = result.counts
    else:
        ours = qcfd.compile_qnpu(qcfd.Qnpu.named(name, size), target_of(target)).counts
    if recorded:
        counts = {peer: int(recorded[peer]) for peer in PEERS}
        best_depth = int(recorded["best_two_qubit_depth"])
    else:
        peers = [peer for peer in PEERS if (peer, name, size) not in TOO_SLOW]
        results = {peer: PEERS[peer](network, graph_of(target)) for peer in peers}
        counts = {peer: count for peer, (count, _) in results.items()}
        best_depth = min(depth for _, depth in results.values())
    return {
        "circuit": name,
        "size": size,
        "target": target,
        "ours": ours.two_qubit,
        **dict.fromkeys(PEERS) | counts,
        "ratio": ours.two_qubit / min(counts.values()),
        "depth ratio": ours.two_qubit_depth / best_depth,
    }


def summarize(label, rows):
    return {
        "": label,
        "cases": len(rows),
        "gates": statistics.geometric_mean(row["ratio"] for row in rows),
        "worst": max(row["ratio"] for row in rows),
        "depth": statistics.geometric_mean(row["depth ratio"] for row in rows),
    }


def time_against_pytket():
    qnpu, rows = qcfd.Qnpu.named("A2pp", 12), []
    for name in DEVICES:
        target, graph, network = target_of(name), graph_of(name), network_of("A2pp", 12)
        start = time.perf_counter()
        qcfd.compile_qnpu(qnpu, target)
        middle = time.perf_counter()
        with_pytket(network, graph)
        ours, theirs = middle - start, time.perf_counter() - middle
        rows.append(
            {"target": name, "ours (s)": ours, "pytket (s)": theirs, "ratio": ours / theirs}
        )
    return rows


def main():
    suites = {
        "devices": (QNPUS, (4, 6, 8, 12), DEVICES),
        "graphs": (QNPUS, (4, 8), GRAPHS),
        "tests": (["burgers"], (4, 6), ("all-to-all", "google-willow", "ibm-heron")),
        "networks": (NETWORKS, (5, 8), ("all-to-all", "grid-8x8", "ibm-heron", "line-64")),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", choices=[*suites, "speed"])
    parser.add_argument("--recorded", action="store_true", help="use stored peer counts if any")
    parser.add_argument("--csv", type=Path, help="also write every case to this file")
    options = parser.parse_args()
    if options.suite == "speed":
        print(as_table(time_against_pytket()))
        return
    stored = csv.DictReader(RECORDED.read_text().splitlines()) if options.recorded else ()
    recorded = {(row["qnpu"], int(row["qubits"]), row["target"]): row for row in stored}
    with ProcessPoolExecutor() as pool:
        cases = itertools.product(*suites[options.suite])
        jobs = [pool.submit(compare, *case, recorded.get(case)) for case in cases]
        rows = [job.result() for job in jobs]
    if options.csv:
        options.csv.write_text(as_csv(rows) + "\n")
    if options.suite == "tests":
        print(as_table(rows))
        return
    key = "circuit" if options.suite == "networks" else "target"
    labels = dict.fromkeys(row[key] for row in rows)
    groups = {label: [row for row in rows if row[key] == label] for label in labels}
    print(as_table([summarize(*group) for group in (*groups.items(), ("all", rows))]))


if __name__ == "__main__":
    main()
