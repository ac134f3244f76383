"""A panel's map made ready to draw: flat, simplified, and cut into rings."""

from dataclasses import dataclass

import numpy as np

from ..data import InputError, Panel


@dataclass(frozen=True)
class Shapes:
    """Areas in the panel's order, on a sheet whose longer side is 1 and whose lower left corner is (0, 0)."""

    rings: list[list[np.ndarray]]
    """Each area's closed rings: outlines run anticlockwise and holes clockwise."""
    centres: np.ndarray
    width: float
    height: float


def shapes(panel: Panel, tolerance: float) -> Shapes:
    """The map without detail finer than `tolerance`, a fraction of its longer side."""
    import shapely

    series = panel.geometry
    if series is None:
        raise InputError("This needs the areas' shapes, and the panel was read with a neighbour graph only.")
    areas = np.array(series.loc[list(panel.areas)].to_numpy())
    xy = shapely.get_coordinates(areas)
    if series.crs is not None and series.crs.is_geographic:
        xy = _flatten(xy)
    xy -= xy.min(axis=0)
    areas = shapely.set_coordinates(areas, xy / (xy.max() or 1))

    thin = shapely.get_dimensions(areas) < 2
    areas[thin] = shapely.buffer(areas[thin], 0.2 / len(areas) ** 0.5, quad_segs=4)
    areas = shapely.orient_polygons(shapely.simplify(areas, tolerance))
    left, bottom, right, top = shapely.total_bounds(areas)
    corner = np.array([left, bottom])

    parts, owners = shapely.get_parts(areas, return_index=True)
    outlines, of_part = shapely.get_rings(parts, return_index=True)
    rings: list[list[np.ndarray]] = [[] for _ in areas]
    for outline, owner in zip(outlines, owners[of_part], strict=True):
        rings[owner].append(shapely.get_coordinates(outline) - corner)
    inside = shapely.bounds(shapely.point_on_surface(areas))[:, :2]
    return Shapes(rings, inside - corner, float(right - left), float(top - bottom))


def _flatten(degrees: np.ndarray) -> np.ndarray:
    """Project longitude and latitude to be true at the middle latitude, in one piece across 180 degrees."""
    longitude, latitude = degrees.T
    if np.ptp(longitude % 360) < np.ptp(longitude) - 1:
        longitude = longitude % 360
    middle = np.radians(latitude.min() + latitude.max()) / 2
    return np.column_stack([longitude * np.cos(middle), latitude])
