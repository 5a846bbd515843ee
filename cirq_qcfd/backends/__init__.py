"""Terms to numbers."""
