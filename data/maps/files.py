"""Reading a map file as it stands: a layer of shapes with attributes, or a graph."""

import json
import re
import warnings
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...spatial.errors import InputError, listed
from ...spatial.graph import Graph
from ...spatial.graph_files import parse_edge_list, parse_neighbour_lists
from ..tables import limits
from ..tables.labels import loose, to_text
from ..tables.table import DELIMITERS, split_rows
from ..tables.text import archive_members, decode, read_bytes, reading

_LISTS = {".gal", ".graph", ".adj", ".inla"}
_EDGES = {".csv", ".tsv", ".edges", ".edgelist", ".gwt"}
_EITHER = {".txt", ".dat", ""}
_LAYERS = {".shp", ".gpkg", ".geojson", ".json", ".kml", ".gml", ".fgb", ".tab"}
_EDGE_HEADINGS = (
    {"from", "source", "focal", "origin"},
    {"to", "target", "neighbor", "neighbour", "destination"},
    {"weight", "weights", "w"},
)


@dataclass(frozen=True)
class Layer:
    """A map's rows: their attributes, their shapely geometries and the coordinate reference system."""

    attributes: pd.DataFrame
    shapes: NDArray[np.object_]
    crs: str | None


def read_map_file(path: Path, areas: Sequence[str], layer: str | None, notes: list[str]) -> Layer | Graph:
    """Read a map or a graph. `areas`, the table's ids, tell an edge list's header from a first link."""
    compressed = path.suffix.lower() in (".gz", ".bz2", ".xz")
    suffix = Path(path.stem if compressed else path.name).suffix.lower()
    if not path.is_dir() and suffix in {".geojson", ".json"} | _LISTS | _EDGES | _EITHER:
        text = decode(read_bytes(path, limits.MAP_BYTES), path.name, None, notes)
        if suffix in (".geojson", ".json") or text.lstrip().startswith("{"):
            with reading(path, ValueError, RecursionError):
                content = json.loads(text)
            if isinstance(content, dict) and content.get("type") == "FeatureCollection":
                return _from_geojson(path, content)
        elif not re.search(r"POLYGON ?Z? ?\(", text[:10_000]):
            try:
                return _from_graph_text(text, suffix, areas)
            except InputError as error:
                raise InputError(f"{path.name}: {error}") from None
    with reading(path, RuntimeError, ValueError):
        limits.check(path.stat().st_size, limits.MAP_BYTES, f"Bytes in {path.name}")
        if suffix in (".parquet", ".geoparquet"):
            import geopandas

            return from_geopandas(geopandas.read_parquet(path))
        return _from_gdal(path, layer)


def from_geopandas(frame: Any) -> Layer:
    """The layer of a GeoDataFrame or GeoSeries. An index that holds labels becomes an attribute."""
    try:
        geometry = frame.geometry
    except AttributeError:
        raise InputError("The map has no geometry column.") from None
    attributes = (
        pd.DataFrame(frame).drop(columns=geometry.name)
        if frame.ndim == 2
        else pd.DataFrame(index=frame.index)
    )
    if frame.index.names == [None] and not pd.api.types.is_integer_dtype(frame.index):
        attributes = attributes.rename_axis("index")
    levels = [name for name in attributes.index.names if name is not None and name not in attributes]
    crs = geometry.crs.to_string() if geometry.crs else None
    return Layer(attributes.reset_index(levels or None, drop=not levels), geometry.to_numpy(), crs)


def _from_geojson(path: Path, content: dict[str, Any]) -> Layer:
    """GeoJSON is read without GDAL, whose import takes longer than a state's whole panel."""
    import shapely
    from shapely.errors import ShapelyError
    from shapely.geometry import shape

    try:
        features = content["features"]
        rows = [({"id": f["id"]} if "id" in f else {}) | (f.get("properties") or {}) for f in features]
        shapes = np.array([shape(f["geometry"]) if f.get("geometry") else None for f in features], object)
        crs = ((content.get("crs") or {}).get("properties") or {}).get("name")
    except (AttributeError, LookupError, TypeError, ValueError, ShapelyError) as error:
        raise InputError(f"{path.name} is not valid GeoJSON: {error!r}") from None
    if code := re.search(r"EPSG:(?:[\d.]*:)?(\d+)$", str(crs)):
        crs = f"EPSG:{code[1]}"
    elif crs is None or str(crs).endswith("CRS84"):
        in_degrees = not np.any(np.abs(shapely.bounds(shapes)) > [360, 90, 360, 90])
        crs = "EPSG:4326" if in_degrees else None
    else:
        crs = None
    return Layer(pd.DataFrame(rows, dtype=object), shapes, crs)


def _from_gdal(path: Path, layer: str | None) -> Layer:
    import pyogrio

    source = str(path.resolve())
    if path.suffix.lower() == ".zip":
        with zipfile.ZipFile(path) as archive:
            members = archive_members(archive, path.name, limits.MAP_BYTES)
        maps = {name: name for name in members if Path(name).suffix.lower() in _LAYERS}
        if len({Path(name).stem for name in maps}) == len(maps):
            maps = {Path(name).stem: name for name in maps}
        member = maps[_choose(path, list(maps), layer if len(maps) > 1 else None)]
        source, layer = f"/vsizip/{source}/{member}", layer if len(maps) == 1 else None
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pyogrio")  # Winding order and the like, mended later.
        layers = [str(name) for name, kind in pyogrio.list_layers(source) if kind is not None]
        return from_geopandas(pyogrio.read_dataframe(source, layer=_choose(path, layers, layer)))


def _choose(path: Path, layers: list[str], layer: str | None) -> str:
    if not layers:
        raise InputError(f"{path.name} holds no shapes. A map is a file of polygons, or a graph file.")
    if layer in layers or (layer is None and len(layers) == 1):
        return layer or layers[0]
    raise InputError(f"{path.name} has the layers {listed(layers)}. Choose one of them with layer.")


def _from_graph_text(text: str, suffix: str, areas: Sequence[str]) -> Graph:
    lines = ["" if line.lstrip().startswith("#") else line.strip(" ") for line in text.splitlines()]
    first = next((line.strip() for line in lines if line.strip()), "")
    declares_size = re.fullmatch(r"\d+|0\s+\d+\s+\S+\s+\S+", first)
    if suffix in _LISTS or (suffix in _EITHER and declares_size):
        return parse_neighbour_lists(text)
    delimiter = max(
        DELIMITERS, key=lambda mark: sum(mark in line for line in lines[:50]) / (1 + (mark == " "))
    )
    rows = [
        (number, [to_text(cell) for cell in cells])
        for number, cells in split_rows("The edge list", "\n".join(lines), delimiter)
        if any(map(to_text, cells))
    ]
    start = 1 if suffix == ".gwt" else _first_link(rows, areas)
    columns = None if suffix == ".gwt" else _edge_columns([row for _, row in rows[:start]])
    links = []
    for number, row in rows[start:]:
        row = row if columns is None else [row[k] for k in columns if k < len(row)]
        while row and not row[-1]:
            row.pop()
        if row:
            links.append((number, row))
    return parse_edge_list(links)


def _first_link(rows: list[tuple[int, list[str]]], areas: Sequence[str]) -> int:
    """How many rows are titles and headers: those at the top whose cells name no area."""
    known = {loose(area) for area in areas} - {""}
    top = next((k for k, (_, row) in enumerate(rows) if known & set(map(loose, row))), 0)
    known |= {loose(cell) for cell in {cell for _, row in rows[top:] for cell in row[:2]}} - {""}
    names_area = (any(key in known or key.isdigit() for key in map(loose, row)) for _, row in rows[:top])
    return next((k for k, found in enumerate(names_area) if found), top)


def _edge_columns(headers: list[list[str]]) -> list[int] | None:
    """Where a header puts the two ids and any weight; None if they are simply the first columns."""
    for header in headers:
        found = [[k for k, cell in enumerate(header) if loose(cell) in names] for names in _EDGE_HEADINGS]
        if len(found[0]) == len(found[1]) == 1:
            return [positions[0] for positions in found if positions]
    names = [cell for header in headers[-1:] for cell in header if cell]
    if len(names) > 2 and not (len(names) == 3 and loose(names[2]) in _EDGE_HEADINGS[2]):
        raise InputError(
            f"It has the columns {listed(names)}. As a map, a table is an edge list: "
            "one pair of neighbours a row, in columns called from and to."
        )
    return None
