"""Cirq gates: ansatz, adder, potential, state preparation and Hadamard tests. Knows no PDE."""

from cirq_qcfd._serialization import register_resolver

register_resolver()
