"""The sparse curvature of a function of one long vector, from differences of its gradient.

    H d = (gradient(v) - gradient(v + h d)) / h

The vector is cut into variables. Most likelihoods treat a variable element by element, and then one
direction d gives all of its columns. Only the others need a direction for each element.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

STEP = 1e-6
MAX_COLUMNS = 20_000
"""The longest variable whose columns are found one at a time."""

type Entries = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Rows, columns and values."""


class Unsuited(Exception):
    """The transport cannot serve this model. The message says why, as a clause."""


def curvature(
    gradient: Callable[[np.ndarray], np.ndarray], v: np.ndarray, places: Sequence[slice]
) -> sparse.csr_array:
    """H, the negative Hessian at `v`. `places` cuts the vector into its variables."""
    base, steps = gradient(v), STEP * np.maximum(np.abs(v), 1)

    def times(place: slice, direction: np.ndarray | float) -> np.ndarray:
        """H times a vector that is ``steps x direction`` at this place, and zero elsewhere."""
        moved = v.copy()
        moved[place] += steps[place] * direction
        return base - gradient(moved)

    # H is symmetric, so a short variable's columns give its rows, and a long one's need not repeat them.
    remaining = sorted(places, key=lambda place: place.stop - place.start)
    found: list[Entries] = []
    while remaining:
        place = remaining[0]
        entries = _elementwise(times, place, remaining) or _column_by_column(times, place, remaining)
        for rows, columns, values in entries:
            is_own = (place.start <= rows) & (rows < place.stop)
            found.append((rows, columns, values / steps[columns] * np.where(is_own, 0.5, 1)))
        remaining.pop(0)
    rows, columns, values = map(np.concatenate, zip(*found, strict=True))
    if not np.isfinite(values).all():
        raise Unsuited("its density has no finite curvature where the pilot fit went")
    half = sparse.csr_array((values, (rows, columns)), (len(v), len(v)))
    return sparse.csr_array(half + half.T)


def _elementwise(times: Callable[..., np.ndarray], place: slice, others: list[slice]) -> list[Entries]:
    """A variable's blocks with the `others`, if each is diagonal or zero. A random direction tests that."""
    columns = np.arange(place.start, place.stop)
    direction = np.random.default_rng(0).uniform(-1, 1, len(columns))
    plain, random = times(place, 1.0), times(place, direction)
    found = []
    for other in others:
        rows = np.arange(other.start, other.stop)
        if len(rows) == len(columns):
            if np.linalg.norm(random[other] - plain[other] * direction) > 1e-2 * np.linalg.norm(
                random[other]
            ):
                return []
            found.append((rows, columns, plain[other]))
        elif random[other].any():
            return []
    return found


def _column_by_column(times: Callable[..., np.ndarray], place: slice, others: list[slice]) -> list[Entries]:
    size = place.stop - place.start
    if size > MAX_COLUMNS:
        raise Unsuited(f"its likelihood ties {size:,} values to each other")
    rows = np.concatenate([np.arange(other.start, other.stop) for other in others])
    found = []
    for column in range(place.start, place.stop):
        values = times(slice(column, column + 1), 1.0)[rows]
        kept = np.flatnonzero(values)
        found.append((rows[kept], np.full(len(kept), column), values[kept]))
    return found
