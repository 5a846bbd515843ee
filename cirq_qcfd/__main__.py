"""Runs the command line as ``python -m cirq_qcfd``."""

from cirq_qcfd.cli import main

main()
