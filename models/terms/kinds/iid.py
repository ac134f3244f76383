"""``iid(G)``: independent levels."""

import numpy as np
from scipy import sparse

from ....spatial.axis import independent
from ...description.parts import Margin
from ..shape import Block, Shape, over_levels
from ..use import Use


def iid(use: Use) -> Shape:
    """``u ~ N(0, sigma^2 I)``. Only the fitted levels sum to zero, so any other is a new draw."""
    levels = use.levels()
    fitted = use.fitted(levels)
    axis = independent(np.where(fitted & use.centre, 0, -1))
    n_constraints = 1 if use.centre else 0
    sigma = use.sigma(fitted.sum() - n_constraints)
    block = Block(sparse.eye_array(axis.size), Margin(axis), sigma, sums_where_counted=True)
    figure = {"area": "map", "time": "line"}.get(levels.name, "points")
    return over_levels(levels, [block], f"an independent effect for each {levels.unit}", figure)
