"""What the user states: grid, boundaries, coefficients and formulas. No Cirq."""
