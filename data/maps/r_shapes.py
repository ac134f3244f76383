"""The shapes of R's packages sf and sp, as a layer."""

from typing import Any

import numpy as np
import pandas as pd

from ..tables.formats.r_objects import RValue
from ..tables.formats.r_tables import RTable, frame_columns
from ..tables.headers import ROW_NAMES
from .layer import Layer
from .repair import from_rings


def has_shapes(value: RValue) -> bool:
    """Whether an object is a map of sf or of sp."""
    if value.type == "S4":
        return "proj4string" in value.attributes and bool({"polygons", "coords"} & value.attributes.keys())
    return _geometry_column(value) is not None


def attributes_of(value: RValue) -> pd.DataFrame:
    """A map's table. The names of its rows, which sp calls their IDs, are in the column "row.names"."""
    frame = value.attributes.get("data") if value.type == "S4" else value
    table = pd.DataFrame()
    if frame is not None and "data.frame" in frame.classes:
        table = RTable("", frame_columns(frame)).to_frame([])
        if frame.attributes["row.names"].type != "STR":  # They only count the rows.
            table = table.drop(columns=ROW_NAMES)
    if "polygons" in value.attributes:
        table[ROW_NAMES] = [area.labels("ID")[0] for area in value.attributes["polygons"].elements()]
    elif "sfc" in value.classes and value.labels("names"):
        table[ROW_NAMES] = value.labels("names")
    return table


def to_layer(value: RValue) -> Layer:
    """The layer of an object that `has_shapes`."""
    import shapely

    geometry = _geometry_column(value)
    if geometry is not None:
        shapes = [_from_sf(shape) for shape in geometry.elements()]
        system = geometry.attributes.get("crs")
        spellings = {name: part.texts() for name, part in system.named_elements()} if system else {}
    else:
        if "polygons" in value.attributes:
            shapes = [_from_sp(area) for area in value.attributes["polygons"].elements()]
        else:
            shapes = list(
                np.atleast_1d(np.asarray(shapely.points(value.attributes["coords"].matrix()[:, :2])))
            )
        system = value.attributes["proj4string"]
        spellings = {"wkt": system.labels("comment"), "proj4string": system.labels("projargs")}
    attributes = attributes_of(value).reindex(range(len(shapes)))
    return Layer(attributes, np.array(shapes, dtype=object), _reference_system(spellings))


def _geometry_column(value: RValue) -> RValue | None:
    """The shapes of an sf object, or of a data frame that was one."""
    if "sfc" in value.classes:
        return value
    if "data.frame" not in value.classes:
        return None
    columns = {name: column for name, column in value.named_elements() if "sfc" in column.classes}
    names = [name for name in [*value.labels("sf_column"), *columns] if name in columns]
    return columns[names[0]] if names else None


def _from_sf(shape: RValue) -> Any:
    """One shape of sf, or None for a line, which is no area."""
    import shapely

    def polygon(rings: RValue) -> Any:
        return from_rings([ring.matrix() for ring in rings.elements()])

    if "POLYGON" in shape.classes:
        return polygon(shape)
    if "MULTIPOLYGON" in shape.classes:
        return shapely.MultiPolygon([polygon(part) for part in shape.elements()])
    if "GEOMETRYCOLLECTION" in shape.classes:
        parts = shapely.get_parts([_from_sf(part) for part in shape.elements()])
        return shapely.MultiPolygon([part for part in parts if part.geom_type == "Polygon"])
    if "POINT" in shape.classes and not np.isnan(shape.numbers()[:2]).any():
        return shapely.Point(shape.numbers()[:2])
    return None


def _from_sp(area: RValue) -> Any:
    """One area of sp, which lists its rings in any order and marks those that are holes.

    A hole belongs to the smallest outer ring round it. A "hole" that lies in none is taken for land.
    """
    import shapely

    outer, holes = [], []
    for ring in area.attributes["Polygons"].elements():
        is_hole = ring.attributes["hole"].numbers()[0] == 1
        (holes if is_hole else outer).append(from_rings([ring.attributes["coords"].matrix()]))
    parts = [[ring] for ring in outer]
    for hole in holes:
        inside = hole.representative_point()
        around = [part for part in parts if part[0].area > hole.area and part[0].intersects(inside)]
        if around:
            min(around, key=lambda part: part[0].area).append(hole)
        else:
            parts.append([hole])
    polygons = [shapely.Polygon(land.exterior, [hole.exterior for hole in rest]) for land, *rest in parts]
    return polygons[0] if len(polygons) == 1 else shapely.MultiPolygon(polygons)


def _reference_system(spellings: dict[str, list[str]]) -> str | None:
    """The first that can be read of the ways in which the versions of sf and sp state it."""
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    for kind in ("wkt", "epsg", "proj4string", "input"):
        for text in filter(None, spellings.get(kind, [])):
            try:
                return CRS.from_user_input(f"EPSG:{text}" if kind == "epsg" else text).to_string()
            except CRSError:
                continue
    return None
