"""Polygons whose rings cross themselves, are not closed, or have too few points."""

from collections.abc import Sequence
from typing import Any

import numpy as np


def from_rings(rings: Sequence[Any]) -> Any:
    """The polygon of an outer ring and its holes, each a sequence of points.

    A ring too short for shapely repeats its first point. The polygon is then invalid, and is `repaired`.
    """
    import shapely

    padded = []
    for ring in filter(len, rings):
        points = np.array([point[:2] for point in ring] if isinstance(ring, list) else ring[:, :2], float)
        lacking = max(4 - len(points), 0)
        padded.append(np.vstack([points, *[points[:1]] * lacking]))
    return shapely.Polygon(padded[0], padded[1:]) if padded else shapely.Polygon()


def repaired(shape: Any) -> Any:
    """A valid shape in place of an invalid one, or None if there is no way to make one.

    The method "structure" keeps what any outer ring encloses, which suits areas, but GEOS gives up on some
    rings that almost touch themselves. "linework" then serves, without the stray lines that it leaves.
    """
    import shapely
    from shapely.errors import GEOSException

    for method in (_by_structure, _by_linework):
        try:
            mended = method(shape)
        except GEOSException:
            continue
        if shapely.is_valid(mended):
            return mended
    return None


def _by_structure(shape: Any) -> Any:
    import shapely

    return shapely.make_valid(shape, method="structure", keep_collapsed=False)


def _by_linework(shape: Any) -> Any:
    import shapely

    # Part by part, since this method would make a hole where two parts overlap.
    mended = shapely.make_valid(shapely.get_parts(shape), method="linework")
    pieces = shapely.get_parts(mended)
    return shapely.union_all(pieces[shapely.area(pieces) > 0])
