"""Every prior in `SPATIAL` as a kind of term, over the areas or over groups of them."""

from dataclasses import replace

import numpy as np

from ....spatial import Graph
from ..language.variables import Levels, dimension
from ..pieces import pieces
from ..shape import Shape, over_levels
from ..use import Use
from .spatial_priors import SPATIAL


def spatial(use: Use) -> Shape:
    """The prior's fields on the map of the levels, and an effect for each piece of that map."""
    levels, kind = use.levels(), use.call.value
    level_of_area = _level_of_each_area(use, levels)
    use.graph = _neighbours(use, levels, level_of_area)
    fields = SPATIAL[kind].blocks(use, use.graph)
    axes = [block.prior.axis for block in fields]
    all_intrinsic = all(axis.intrinsic for axis in axes)
    # A side of a product that does not sum to zero leaves the pieces free as it is.
    ties_pieces = any(axis.links for axis in axes) and (use.other is None or use.centre)

    blocks = pieces(use, all_intrinsic) if ties_pieces and use.has_sigma and use.setting.frees_pieces else []
    blocks += fields
    if all_intrinsic:
        blocks += use.level(len(levels.labels))
    shape = over_levels(levels, blocks, f"a spatial pattern ({kind}) over {levels.name}", "map")
    return replace(shape, about=shape.about | {"areas": level_of_area.tolist()})


def _level_of_each_area(use: Use, levels: Levels) -> np.ndarray:
    """It is -1 where an area has none."""
    panel = use.setting.panel
    codes = levels.codes.reshape(use.setting.grid)
    own = codes.max(axis=(0, 2))
    changes = ((codes != own[:, None]) & (codes >= 0)).any(axis=(0, 2))
    if changes.any():
        area = panel.areas[changes.argmax()]
        use.refuse(f"needs a grouping of the areas, but {area!r} has more than one {levels.name}.")
    return own


def _neighbours(use: Use, levels: Levels, level_of_area: np.ndarray) -> Graph:
    """Groups are neighbours where any of their areas are."""
    panel = use.setting.panel
    if dimension(panel, levels.codes) == "area" and levels.labels == panel.areas:
        return panel.graph
    first, second = level_of_area[panel.graph.edges].T
    linked = (first != second) & (first >= 0) & (second >= 0)
    if not linked.any():
        use.refuse(f"needs neighbours, and no {levels.name} borders another. Use iid.")
    return Graph.from_positions(levels.labels, first[linked], second[linked])
