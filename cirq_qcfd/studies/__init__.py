"""Tables over many circuits or cases."""
