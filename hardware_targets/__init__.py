"""One TOML file for each built-in device; installed as ``cirq_qcfd.hardware_targets``."""
