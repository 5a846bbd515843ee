"""Gate counts, taken from circuits. Knows no PDE."""
