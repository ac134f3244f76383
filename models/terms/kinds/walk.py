"""``rw1(G)``, ``rw2(G)`` and ``trend(G)``: random walks and a line over ordered levels, at their own spacing.

A walk has the precision ``K / sigma^2`` over the fitted levels (Rue and Held 2005, chapter 3). The other
levels continue it, or bridge its gaps, so adding them changes nothing at the fitted ones.
"""

import numpy as np

from ....spatial import walks
from ...description.parts import Margin
from ..language.variables import dimension
from ..shape import Block, Shape, over_levels, white
from ..use import Use

MAX_LEVELS = 5000


def rw1(use: Use) -> Shape:
    """Steps between successive levels are independent."""
    return _walk(use, 1)


def rw2(use: Use) -> Shape:
    """Changes of slope are independent. The linear trend is left free, and is that of `trend`."""
    return _walk(use, 2)


def trend(use: Use) -> Shape:
    """A line over the levels. Its slope has the prior ``beta_NAME``, for one sd of the fitted levels."""
    levels, positions = use.ordered()
    blocks = [_line(positions, use.fitted(levels)), *use.level(len(positions))]
    return over_levels(levels, blocks, f"a linear trend over {use.subject.source}", "line")


def _line(positions: np.ndarray, fitted: np.ndarray) -> Block:
    standardised = (positions - positions[fitted].mean()) / positions[fitted].std(ddof=1)
    return Block(standardised[:, None])


def _walk(use: Use, order: int) -> Shape:
    levels, positions = use.ordered()
    fitted, gaps = use.fitted(levels), np.diff(positions)
    is_over_periods = use.is_plain and dimension(use.setting.panel, levels.codes) == "time"
    if fitted.sum() <= order or (len(fitted) > MAX_LEVELS and not is_over_periods):
        use.refuse(f"needs {order + 1} to {MAX_LEVELS:,} levels with a count, and has {fitted.sum():,}.")
    if gaps.min() < 1e-4 * gaps.mean():
        use.refuse("has levels that almost coincide. Round them into bins, or use smooth.")

    structure = walks.structure(positions[fitted], order)
    scaling = walks.scaling(structure, order, use.setting.scale)
    follow, innovations = walks.extension(scaling * walks.structure(positions, order), fitted)
    sigma = use.sigma(fitted.sum() - order)
    if order == 1:
        blocks = [Block(follow, Margin(walks.intrinsic(scaling * structure)), sigma)]
    else:
        # These two roots differ only in their columns' signs, which stored fits' coefficients depend on.
        root = (
            walks.root(structure, 2) / scaling**0.5 if is_over_periods else walks.root(scaling * structure, 2)
        )
        blocks = [white(follow @ root, sigma), _line(positions, fitted)]
    if not fitted.all():
        blocks.append(white(innovations, sigma))
    words = f"a {('first', 'second')[order - 1]}-order random walk over {use.subject.source}"
    return over_levels(levels, [*blocks, *use.level(len(fitted))], words, "line")
