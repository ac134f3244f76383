"""``rw1(G)`` and ``rw2(G)``: random walks over ordered levels, which keep their spacing."""

import numpy as np

from ....spatial import walks
from ...parts import Margin
from ..use import Block, Shape, Use, over_levels, white

MAX_LEVELS = 5000


def rw1(use: Use) -> Shape:
    return _walk(use, 1)


def rw2(use: Use) -> Shape:
    """Its linear trend has the prior ``beta_NAME``, for one sd of the levels."""
    return _walk(use, 2)


def _walk(use: Use, order: int) -> Shape:
    """The walk over the levels with a count. The others continue it, or bridge its gaps."""
    levels, positions = use.ordered()
    fitted = levels.among(use.counted)
    if not order < fitted.sum() <= len(fitted) <= MAX_LEVELS:
        use.refuse(f"needs {order + 1} to {MAX_LEVELS:,} levels with a count, and has {fitted.sum():,}.")
    if (gaps := np.diff(positions)).min() < 1e-4 * gaps.mean():
        use.refuse("has levels that almost coincide. Round them into bins, or use smooth.")
    own = walks.structure(positions[fitted], order)
    factor = walks.scaling(own, order, use.setting.scale)
    follow, fresh = walks.extension(factor * walks.structure(positions, order), fitted)
    sigma = use.sigma(fitted.sum() - order)
    if order == 1:
        blocks = [Block(follow, Margin(walks.intrinsic(factor * own)), sigma)]
    else:
        trend = (positions - positions[fitted].mean()) / positions[fitted].std(ddof=1)
        blocks = [white(follow @ walks.root(factor * own, 2), sigma), Block(trend[:, None])]
    blocks += [white(fresh, sigma)] * bool(fresh.size) + use.level(len(fitted))
    words = f"a {('first', 'second')[order - 1]}-order random walk over {use.subject.source}"
    return over_levels(levels, blocks, words, "line")
