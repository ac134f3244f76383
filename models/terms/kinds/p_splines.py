"""The two smooths of a P-spline model: a surface over the areas' centroids, and a curve over the periods.

They are kinds like any other, but only `p_spline` asks for them (Vicente, Goicoa and Ugarte 2021).
"""

from dataclasses import replace

import numpy as np

from ....spatial.splines import Spline
from ...description.parts import Hyper, Margin
from ...ops import Array, Values
from ...priors import Gamma, Uniform
from ..pieces import piece_levels
from ..shape import Block, Shape, over_levels, white
from ..use import Use


def surface(use: Use, spline: Spline) -> Shape:
    """``anisotropy`` is lambda^-1/2: the roughness along the first coordinate relative to the second."""
    levels, use.graph = use.levels(), use.setting.panel.graph
    blocks = piece_levels(use, "one smooth surface runs across them")
    law = use.setting.book.sd("anisotropy", Gamma(2, 2), Uniform(0, 100), modes=0)
    sigma = use.sigma(min(spline.axis.rank, len(levels.labels) - 1))
    use.hypers.append(Hyper("anisotropy", None, law))

    def weights(values: Values) -> list[Array]:
        return [1 / (values["anisotropy"] * values["anisotropy"]), np.ones(1)]

    blocks.append(Block(spline.axis.basis, Margin(replace(spline.axis, basis=None), weights), sigma))
    if spline.trends.size:
        blocks.append(Block(spline.trends, labels=["x", "y", "xy"]))
    return over_levels(levels, blocks, "a smooth surface over the centroids", "map")


def curve(use: Use, spline: Spline) -> Shape:
    """The B-splines' coefficients follow a random walk."""
    levels, basis = use.levels(), spline.axis.basis
    assert basis is not None
    blocks = [white(basis, use.sigma(int(np.linalg.matrix_rank(basis[use.fitted(levels)]))))]
    if spline.trends.size:
        blocks.append(Block(spline.trends))
    return over_levels(levels, blocks, "a smooth curve over time", "line")
