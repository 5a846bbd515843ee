"""Targets, passes, equivalence checks and gate counts. Knows no PDE."""
