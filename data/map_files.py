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

from ..spatial.errors import InputError, listed
from ..spatial.graph import Graph
from ..spatial.graph_files import parse_edge_list, parse_neighbour_lists
from . import limits
from .labels import loose, to_text
from .tables import DELIMITERS, split_rows
from .text import archive_members, decode, read_bytes, reading

_LISTS = {".gal", ".graph", ".adj", ".inla"}
_EDGES = {".csv", ".tsv", ".edges", ".edgelist", ".gwt"}
_EITHER = {".txt", ".dat", ""}
_LAYERS = {".shp", ".gpkg", ".geojson", ".json", ".kml", ".gml", ".fgb", ".tab"}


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
    if frame.index.nlevels == 1 and frame.index.name is None:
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
    delimiter = next((mark for mark in DELIMITERS if any(mark in line for line in lines[:50])), " ")
    rows = []
    for number, cells in split_rows("The edge list", "\n".join(lines), delimiter):
        row = [to_text(cell) for cell in cells]
        while row and not row[-1]:
            row.pop()
        if row:
            rows.append((number, row))
    return parse_edge_list(rows[1:] if suffix == ".gwt" or _has_header(rows, areas) else rows)


def _has_header(rows: list[tuple[int, list[str]]], areas: Sequence[str]) -> bool:
    """Whether the first row's two names occur nowhere else, in the edge list or in the table."""
    names = {loose(cell) for _, row in rows[:1] for cell in row[:2]}
    others = {loose(cell) for cell in {*areas, *(cell for _, row in rows[1:] for cell in row[:2])}}
    return bool(names) and not names & others and not any(name.isdigit() for name in names)
