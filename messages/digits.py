"""Estimates as text."""


def significant(value: float) -> str:
    """Three decimals, or three significant digits where those would show nothing or far too much."""
    return f"{value:.3f}" if value == 0 or 0.005 <= abs(value) < 1e6 else f"{value:.3g}"
