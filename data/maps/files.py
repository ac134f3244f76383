"""Reading a map file as it stands: a layer of shapes with attributes, or a graph."""

import json
import os
import re
import warnings
import zipfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...messages.errors import InputError, listed
from ...spatial.graph import Graph
from ...spatial.graph_files import Linker
from .. import limits
from ..labels import to_text
from ..tables.formats.dbase import read_attributes
from ..tables.formats.delimited import DELIMITERS, split_rows
from ..tables.formats.detection import format_of, refuse_unread
from ..tables.formats.text import ZIP, archive_members, decode, encoding_if_needed, read_bytes, reading
from .graph_text import EDGES, EITHER, LISTS, read_graph_text
from .layer import Layer
from .r_maps import read_r_map
from .repair import from_rings

_LAYERS = {".shp", ".gpkg", ".geojson", ".json", ".kml", ".gml", ".fgb", ".tab"}
_SHAPE = re.compile(
    r"(?:SRID=(\d+);)?((?:MULTI)?(?:POLYGON|POINT)|GEOMETRYCOLLECTION) ?Z?M? ?\([A-Z( ]{0,30}-?[\d.]+ -?\d",
    re.IGNORECASE,
)
_ADVICE = "A map is a file of polygons, such as a GeoPackage, or of neighbours, such as a GAL file."
_NOT_MAPS = {
    "xls": "an Excel workbook; save its neighbours as CSV",
    "stata": "a Stata file",
    "spss": "an SPSS file",
}


def read_map_file(
    path: Path,
    areas: Sequence[str],
    layer: str | None,
    notes: list[str],
    *,
    symmetrise: bool = False,
    encoding: str | None = None,
    neighbours_only: bool = False,
) -> Layer | Graph:
    """Read a map or a graph. `areas`, the table's ids, tell a header from a link, and show encodings.

    With `neighbours_only`, the shapes in an R file are passed over for its neighbours.
    """
    if is_r_file(path):
        linker = Linker(symmetrise, notes)
        return read_r_map(path, areas, layer, linker, encoding, neighbours_only=neighbours_only)
    suffix = _suffix(path)
    if not path.is_dir():
        with reading(path), path.open("rb") as file:
            start = file.read(400) if path.is_file() else b""
        kind = format_of(start)
        if kind in _NOT_MAPS:
            raise InputError(f"{path.name} is {_NOT_MAPS[kind]}. {_ADVICE}")
        if suffix in (".xlsx", ".ods") and start.startswith(ZIP):
            raise InputError(f"{path.name} is a workbook; save its neighbours as CSV. {_ADVICE}")
        if suffix not in (".shp", ".shx", ".gpkg", ".sqlite", ".db"):
            refuse_unread(path.name, start, _ADVICE)
    if not path.is_dir() and suffix in {".geojson", ".json"} | LISTS | EDGES | EITHER:
        content = read_bytes(path, limits.MAP_BYTES)
        text_encoding = encoding_if_needed(content, encoding) if encoding else None
        text = decode(content, path.name, text_encoding, notes)
        if suffix in (".geojson", ".json") or text.lstrip().startswith("{"):
            with reading(path, ValueError, RecursionError):
                parsed = json.loads(text)
            if isinstance(parsed, dict) and parsed.get("type") == "FeatureCollection":
                return _from_geojson(path, parsed)
        elif _SHAPE.search(text[:100_000]):
            return _from_text_shapes(path.name, text)
        else:
            try:
                return read_graph_text(text, suffix, areas, Linker(symmetrise, notes))
            except InputError as error:
                refuse_unread(path.name, content, _ADVICE, text=True)
                raise InputError(f"{path.name}: {error}") from None
    with reading(path, RuntimeError, ValueError):
        limits.check(path.stat().st_size, limits.MAP_BYTES, f"Bytes in {path.name}")
        if suffix in (".parquet", ".geoparquet"):
            import geopandas

            return from_geopandas(geopandas.read_parquet(path))
        return _from_gdal(path, layer, areas, encoding, notes)


def is_r_file(source: Any) -> bool:
    """Whether a source is an R data file, which may hold tables and maps side by side."""
    if not isinstance(source, str | os.PathLike) or not Path(source).is_file():
        return False
    path = Path(source)
    with reading(path), path.open("rb") as file:
        return _suffix(path) in (".rds", ".rda", ".rdata") or format_of(file.read(64)) == "r"


def holds_shapes(path: Path) -> bool:
    """Whether a file is a map whose table only a map's reader can reach."""
    if path.is_dir():
        return any(path.glob("*.[sS][hH][pP]")) or path.suffix.lower() == ".gdb"
    if _suffix(path) == ".zip" and zipfile.is_zipfile(path):
        with reading(path), zipfile.ZipFile(path) as archive:
            return any(
                Path(name).suffix.lower() in _LAYERS - {".tab", ".json"} for name in archive.namelist()
            )
    if _suffix(path) in (".json", ".topojson") and path.is_file():
        return bool(re.search(rb'"(?:FeatureCollection|Topology)"', read_bytes(path, limits.MAP_BYTES)))
    return _suffix(path) in _LAYERS - {".tab"}


def _suffix(path: Path) -> str:
    compressed = path.suffix.lower() in (".gz", ".bz2", ".xz")
    return Path(path.stem if compressed else path.name).suffix.lower()


def _from_text_shapes(name: str, text: str) -> Layer:
    """A CSV file with a column of well-known text."""
    header = text.lstrip()[:100_000].splitlines()[0]
    delimiter = max(DELIMITERS.strip(" "), key=header.count)
    (_, names), *rows = (row for row in split_rows(name, text, delimiter) if any(row[1]))
    line = next((line for line, row in rows if len(row) != len(names)), None)
    if line:
        raise InputError(
            f"{name}, line {line}: the row does not have as many cells as the header. "
            "A shape needs quotes round it."
        )
    frame = pd.DataFrame([row for _, row in rows], columns=pd.Index(names), dtype=object)
    layer = with_text_shapes(frame, name)
    if layer is None:
        raise InputError(f"{name} has no column of shapes under a heading. {_ADVICE}")
    return layer


def with_text_shapes(frame: pd.DataFrame, name: str) -> Layer | None:
    """The layer of a table that has its shapes as well-known text, if it does."""
    import shapely

    found = {}
    for k in range(frame.shape[1]):
        first = next((cell for cell in frame.iloc[:, k] if isinstance(cell, str) and cell.strip()), "")
        match = _SHAPE.match(first.strip())
        if match:
            found[k] = match
    if not found:
        return None
    polygons = [k for k, match in found.items() if "POINT" not in match[2].upper()] or list(found)
    named = [k for k in polygons if str(frame.columns[k]).lower() in ("wkt", "geometry")]
    if len(named or polygons) > 1:
        raise InputError(
            f"{name} has shapes in {listed(frame.columns[polygons])}. Call one of them geometry."
        )
    k = (named or polygons)[0]
    texts = [re.sub(r"^SRID=\d+;", "", to_text(cell)) or None for cell in frame.iloc[:, k]]
    with np.errstate(all="ignore"):
        shapes = np.asarray(shapely.from_wkt(np.array(texts, dtype=object), on_invalid="fix"))
    bad = [row for row, text in enumerate(texts) if text and shapes[row] is None]
    if bad:
        raise InputError(
            f"Row {bad[0] + 1} of {name} has a shape that cannot be read. "
            "A spreadsheet cuts long text short; save the map as a GeoPackage."
        )
    others = frame.iloc[:, [j for j in range(frame.shape[1]) if j != k]].reset_index(drop=True)
    srid = found[k][1]
    return Layer(others, shapes, f"EPSG:{srid}" if srid else None)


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

    try:
        features = content["features"]
        rows = [({"id": f["id"]} if "id" in f else {}) | (f.get("properties") or {}) for f in features]
        shapes = np.array([_geojson_shape(f.get("geometry")) for f in features], object)
        crs = ((content.get("crs") or {}).get("properties") or {}).get("name")
    except (AttributeError, LookupError, TypeError, ValueError, ShapelyError) as error:
        raise InputError(f"{path.name} is not valid GeoJSON: {error!r}") from None
    code = re.search(r"EPSG:(?:[\d.]*:)?(\d+)$", str(crs))
    if code:
        crs = f"EPSG:{code[1]}"
    elif crs is None or str(crs).endswith("CRS84"):
        in_degrees = not np.any(np.abs(shapely.bounds(shapes)) > [360, 90, 360, 90])
        crs = "EPSG:4326" if in_degrees else None
    else:
        crs = None
    return Layer(pd.DataFrame(rows, dtype=object), shapes, crs)


def _geojson_shape(geometry: dict[str, Any] | None) -> Any:
    import shapely
    from shapely.geometry import shape

    if not geometry:
        return None
    try:
        return shape(geometry)
    except (ValueError, IndexError):  # A ring may have too few points.
        if geometry["type"] == "Polygon":
            return from_rings(geometry["coordinates"])
        if geometry["type"] == "MultiPolygon":
            return shapely.MultiPolygon([from_rings(rings) for rings in geometry["coordinates"]])
        raise


def _from_gdal(
    path: Path, layer: str | None, areas: Sequence[str], encoding: str | None, notes: list[str]
) -> Layer:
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
        layer = _choose(path, layers, layer)
        if (
            not path.is_dir()
            and Path(source).suffix.lower() not in (".shp", ".dbf")
            or path.suffix.lower() == ".gdb"
        ):
            return from_geopandas(pyogrio.read_dataframe(source, layer=layer, on_invalid="fix"))
        shapes = from_geopandas(
            pyogrio.read_dataframe(source, layer=layer, columns=[], encoding="ISO-8859-1", on_invalid="fix")
        )
        return replace(shapes, attributes=read_attributes(source, layer, path.name, encoding, areas, notes))


def _choose(path: Path, layers: list[str], layer: str | None) -> str:
    if not layers:
        raise InputError(f"{path.name} holds no shapes. A map is a file of polygons, or a graph file.")
    if layer in layers or (layer is None and len(layers) == 1):
        return layer or layers[0]
    raise InputError(f"{path.name} has the layers {listed(layers)}. Choose one of them with layer.")
