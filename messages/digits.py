"""Estimates as text."""


def significant(value: float) -> str:
    """An estimate with three decimals, or three significant digits if it is very small or large."""
    return f"{value:.3f}" if value == 0 or 0.005 <= abs(value) < 1e6 else f"{value:.3g}"
