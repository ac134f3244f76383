"""``smooth(X)``: a P-spline whose smoothness is estimated (Eilers and Marx 1996)."""

from dataclasses import asdict

import numpy as np

from ....spatial import walks
from ....spatial.bases import Basis
from ....spatial.walks import differences, typical_sd
from ..shape import Block, Shape, white
from ..use import Use
from .knots import in_words, placed_knots

GRID = 41
"""A curve is reported at this many values, over the range that has counts."""
MAX_INTERVALS = 200


def smooth(use: Use, *, intervals: int = 20, knots: list[float] | None = None) -> Shape:
    """Cubic B-splines, whose coefficients u are a second-order random walk.

    The splines are on equal `intervals`, or between the interior `knots`. The walk is over the splines'
    centres and keeps their spacing, so that a straight line in X has no penalty wherever the knots are.

    Over the cells with a count, the curve sums to zero and its penalised part is orthogonal to its linear
    trend. That trend has the prior ``beta_NAME``, for one sd of X.
    """
    if type(intervals) is not int or not 1 <= intervals <= MAX_INTERVALS:
        use.refuse(f"takes 1 to {MAX_INTERVALS} intervals, not {intervals!r}.")
    x = use.numbers()
    sample, sd = x[use.counted], use.spread(x)
    if len(np.unique(sample)) < 3:
        use.refuse("cannot be identified: a curve needs three or more values. Use linear.")
    words = f"a smooth curve in {use.subject.source}"
    if knots is None:
        basis = Basis("uniform", np.linspace(sample.min(), sample.max(), intervals + 1).tolist())
        penalty = differences(intervals + 3, 2)
    else:
        basis = Basis("uniform", placed_knots(use, "knots", knots, sample, use.subject.source, "intervals"))
        if len(knots) >= MAX_INTERVALS:
            use.refuse(f"takes up to {MAX_INTERVALS - 1} knots, not {len(knots)}.")
        penalty = walks.structure(basis.centres() / np.diff(basis.knots).mean(), 2)
        words += f", with {in_words(basis.knots)}"
    design = basis(x)
    fitted, size = design[use.counted], design.shape[1]
    # The B-splines add up to 1, and give back x from coefficients that lie on a line.
    line = np.column_stack([np.ones(size), (basis.centres() - sample.mean()) / sd])
    wiggles = walks.root(penalty, 2)
    wiggles = wiggles - line @ np.linalg.lstsq(fitted @ line, fitted @ wiggles)[0]
    wiggles /= typical_sd(fitted @ wiggles) if use.setting.scale else 1
    blocks = [white(wiggles, use.sigma(size - 2)), Block(line[:, 1:]), *use.level(size)]
    grid, about = curve_facts(use, x, basis)
    return Shape(
        design, blocks, tuple(f"{v:.6g}" for v in grid), words, basis(grid), about | {"figure": "curve"}
    )


def curve_facts(use: Use, x: np.ndarray, basis: Basis) -> tuple[np.ndarray, dict]:
    """The values at which to report a curve, and what a stored fit needs to draw it."""
    sample = x[..., use.counted]
    low, high = basis.knots[0], basis.knots[-1]
    is_outside = ((x < low) | (x > high)).reshape(-1, len(use.counted)).any(axis=0)
    outside = int((is_outside & use.applies).sum())
    if outside:
        use.notes.append(
            f"In {outside:,} cells without a count, {use.subject.source} is outside the fitted range, "
            f"{low:.4g} to {high:.4g}. There {use.name} goes on as a straight line."
        )
    copies = [sample]
    if use.by is not None:
        copy_of_cell = use.by.codes[use.counted]
        copies = [sample[..., copy_of_cell == k] for k in range(len(use.by.labels))]
    # A copy without a count gets an empty range.
    ranges = [[own.min(), own.max()] if own.size else [high, low] for own in copies]
    quantiles = np.quantile(sample, np.linspace(0, 1, 101)).tolist()
    return np.linspace(low, high, GRID), {
        "variable": use.subject.source,
        "basis": asdict(basis),
        "percentiles": quantiles,
        "ranges": np.array(ranges).tolist(),
    }
