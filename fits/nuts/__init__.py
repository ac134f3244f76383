"""The NUTS engine."""
