"""The knots that a user places in a ``smooth`` or ``lags`` term."""

from typing import Any

import numpy as np

from ..use import Use


def placed_knots(
    use: Use, option: str, given: Any, sample: np.ndarray, variable: str, count: str
) -> list[float]:
    """Check the interior knots `given` as an `option`, and add the two ends of the `sample` to them.

    `variable` says in words what the knots are values of. `count` is the option that they replace.
    """
    if count in use.call.options:
        use.refuse(f"takes {option} or {count}, not both: the knots set that number.")
    low, high = float(sample.min()), float(sample.max())
    if not isinstance(given, list) or not all(type(knot) in (int, float) for knot in given):
        use.refuse(
            f"takes {option} as a list of values of {variable}, such as {option}=[{(low + high) / 2:.3g}]. "
            f"To say only how many there are, use {count}."
        )
    for knot in given:
        if not low < knot < high:
            use.refuse(
                f"has {knot} in {option}, which is not inside the fitted range of {variable}, "
                f"{low:.6g} to {high:.6g}. Give interior knots on that scale; the two ends are added."
            )
    knots = [low, *map(float, given), high]
    least_gap = 1e-4 * np.diff(knots).mean()
    for before, after in zip(knots, knots[1:], strict=False):
        if after <= before:
            use.refuse(f"needs increasing {option}, and has {after:.15g} after {before:.15g}.")
        if after - before < least_gap:
            use.refuse(
                f"has {option} that almost coincide, at {before:.15g} and {after:.15g}. Leave one out."
            )
    return knots


def in_words(knots: list[float]) -> str:
    """The interior knots, for a term's description."""
    return (
        "knots at " + ", ".join(f"{knot:.6g}" for knot in knots[1:-1]) if len(knots) > 2 else "no inner knot"
    )
