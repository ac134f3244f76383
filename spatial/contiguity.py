"""Neighbour graphs from polygons."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from ..messages.errors import InputError
from .graph import Graph


def build_contiguity(shapes: Any, ids: Sequence[str], rule: str = "queen", snap: float = 0.0) -> Graph:
    """Link valid polygons that touch, whether or not they share a vertex.

    Under "queen" one common point is enough; "rook" needs a stretch of border. Gaps up to `snap`
    wide, in the map's units, count as closed.
    """
    if rule not in ("queen", "rook"):
        raise InputError(f"contiguity is 'queen' or 'rook', not {rule!r}.")
    if not 0 <= snap < np.inf:
        raise InputError(f"snap is a distance of 0 or more in the map's units, not {snap!r}.")
    shapes = np.asarray(shapes, dtype=object)
    i, j = _pairs_within(shapes, snap)
    if rule == "rook":
        if snap:
            # At a mere corner, about `snap` of the border on each side of it is that close.
            along = _border_within(shapes[i], shapes[j], snap) > 4 * snap
        else:
            along = shapely.length(shapely.intersection(shapes[i], shapes[j])) > 0
        i, j = i[along], j[along]
    return Graph.from_positions(ids, i, j)


def find_slivers(shapes: Any, graph: Graph) -> tuple[list[tuple[str, str]], float]:
    """The unlinked pairs of areas whose borders run side by side, and a `snap` that would link them.

    The gap looked for is about a thousandth of a typical area's width.
    """
    shapes = np.asarray(shapes, dtype=object)
    gap = float(f"{np.sqrt(np.median(shapely.area(shapes))) / 1000:.0e}")
    i, j = _pairs_within(shapes, gap, unless=graph)
    along = _border_within(shapes[i], shapes[j], gap) > 20 * gap
    return sorted((graph.ids[a], graph.ids[b]) for a, b in zip(i[along], j[along], strict=True)), gap


def link_islands(shapes: Any, graph: Graph) -> tuple[Graph, list[tuple[str, str]]]:
    """Link each island to the area nearest to it, border to border. Also returns the new links."""
    shapes = np.asarray(shapes, dtype=object)
    islands = np.flatnonzero(graph.degrees == 0)
    which, nearest = shapely.STRtree(shapes).query_nearest(shapes[islands], exclusive=True)
    added = np.column_stack([islands[which], nearest])
    joined = Graph.from_positions(graph.ids, *np.vstack([graph.edges, added]).T)
    return joined, sorted((graph.ids[a], graph.ids[b]) for a, b in added)


def find_nested(shapes: Any) -> dict[int, tuple[NDArray[np.intp], float]]:
    """For each shape that holds others, those and the share of it that they cover.

    A shape holds another if it has nine tenths of it, which allows for borders simplified differently.
    """
    shapes = np.asarray(shapes, dtype=object)
    areas = shapely.area(shapes)
    outer, inner = shapely.STRtree(shapely.point_on_surface(shapes)).query(shapes, predicate="intersects")
    possible = (outer != inner) & (areas[outer] > 0.9 * areas[inner]) & (areas[inner] > 0)
    outer, inner = outer[possible], inner[possible]
    held = shapely.area(shapely.intersection(shapes[outer], shapes[inner])) > 0.9 * areas[inner]
    outer, inner = outer[held], inner[held]
    parents, starts = np.unique(outer, return_index=True)
    return {
        int(k): (parts, float(shapely.area(shapely.union_all(shapes[parts])) / areas[k]))
        for k, parts in zip(parents, np.split(inner, starts[1:]), strict=False)
    }


def _pairs_within(shapes: Any, distance: float, unless: Graph | None = None) -> tuple[NDArray, NDArray]:
    boxes = shapely.box(*(shapely.bounds(shapes) + distance * np.array([-1, -1, 1, 1])).T)
    i, j = shapely.STRtree(shapes).query(boxes)
    wanted = i < j
    if unless is not None:
        place = np.array([len(shapes), 1], dtype=np.int64)
        wanted &= ~np.isin(np.column_stack([i, j]) @ place, unless.edges @ place)
    i, j = i[wanted], j[wanted]
    shapely.prepare(shapes)
    first, second = shapes[i], shapes[j]
    close = shapely.dwithin(first, second, distance) if distance else shapely.intersects(first, second)
    return i[close], j[close]


def _border_within(first: Any, second: Any, distance: float) -> NDArray[np.float64]:
    """The length of each first shape's border that lies within `distance` of the second."""
    near = shapely.buffer(second, distance, quad_segs=2)
    return shapely.length(shapely.intersection(shapely.boundary(first), near))
