"""Stencils to band operators, one step's system, and the classical reference. No Cirq."""
