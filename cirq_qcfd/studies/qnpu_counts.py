"""Gate counts of the paper's QNPUs, by size and target."""

import itertools
from collections.abc import Sequence
from typing import Any

import attrs

from cirq_qcfd.circuits.qnpu import PAPER_QNPUS, Qnpu
from cirq_qcfd.compilation.counts import count_gates
from cirq_qcfd.compilation.textbook import textbook_circuit
from cirq_qcfd.errors import InputError, suggest

MAX_REGISTER_SIZE = 256


def count_qnpus(
    *,
    qnpus: Sequence[str] = tuple(PAPER_QNPUS),
    qubits: Sequence[int] = (2, 4, 6, 8, 10, 12),
    targets: Sequence[str] = ("paper",),
) -> list[dict[str, Any]]:
    """Builds each QNPU at each register size, without state preparation, and counts its gates.

    Returns:
        One row a combination: ``qnpu``, ``qubits``, ``target`` and the fields of `GateCounts`.
    """
    for target in targets:
        if target != "paper":
            raise InputError(f"unknown target {target!r}; {suggest(target, ['paper'])}")
    for size in qubits:
        if not 2 <= size <= MAX_REGISTER_SIZE:
            raise InputError(f"qubits must be from 2 to {MAX_REGISTER_SIZE}, not {size}")
    rows = []
    for target, name, size in itertools.product(targets, qnpus, qubits):
        counts = count_gates(textbook_circuit(Qnpu.named(name, size)))
        rows.append({"qnpu": name, "qubits": size, "target": target, **attrs.asdict(counts)})
    return rows
