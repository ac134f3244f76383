"""``iid(G)``: independent levels."""

import numpy as np
from scipy import sparse

from ....spatial.axis import independent
from ...parts import Margin
from ..use import Block, Shape, Use, over_levels


def iid(use: Use) -> Shape:
    """``u ~ N(0, sigma^2 I)``. Only the levels with a count sum to zero, so any other is a new draw."""
    levels = use.levels()
    axis = independent(np.where(levels.among(use.counted) & use.centre, 0, -1))
    block = Block(
        sparse.eye_array(axis.size),
        Margin(axis),
        use.sigma(int(levels.among(use.counted).sum()) - 1),
        sums_where_counted=True,
    )
    figure = "map" if levels.name == "area" else "line" if levels.name == "time" else "points"
    return over_levels(levels, [block], f"an independent effect for each {levels.unit}", figure)
