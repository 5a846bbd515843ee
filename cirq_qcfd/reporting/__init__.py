"""Files, tables and plots."""
