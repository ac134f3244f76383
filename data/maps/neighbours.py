"""From whatever was given as the map to one graph of named areas, with their shapes if known."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...spatial.errors import InputError, listed
from ...spatial.graph import Graph
from ..tables.labels import factorise, in_order, match, to_text, with_nearest
from ..tables.table import find_column
from ..tables.text import existing
from .files import Layer, from_geopandas, read_map_file
from .outlines import Outlines


@dataclass(frozen=True)
class MapOptions:
    """The arguments of `read_panel` that concern the map."""

    area: str
    map_id: str | None
    layer: str | None
    graph: Any
    graph_id: str | None
    contiguity: str
    snap: float
    join_islands: bool


def read_map(
    source: Any, areas: Sequence[str], options: MapOptions, notes: list[str]
) -> tuple[Graph, Outlines | None]:
    """The graph and the shapes, with the areas sorted. `areas` are the table's ids."""
    if options.graph_id is not None and options.graph is None:
        raise InputError("graph_id names the map's column with the ids of graph, which was not given.")
    found = _open(source, areas, options.layer, notes)
    if isinstance(found, Graph):
        if options.graph is not None or options.snap or options.join_islands or options.contiguity != "queen":
            raise InputError("graph, contiguity, snap and join_islands need a map with shapes, not a graph.")
        graph, outlines = found.reorder(in_order(found.ids)), None
    else:
        graph, outlines = _from_layer(found, areas, options, notes)
    if graph.islands:
        notes.append(
            f"Islands, with no neighbour: {listed(graph.islands)}. They are fitted without any; "
            "join_islands links each to its nearest area."
        )
    return graph, outlines


def _open(source: Any, areas: Sequence[str], layer: str | None, notes: list[str]) -> Layer | Graph:
    if isinstance(source, Graph | Layer):
        return source
    if isinstance(source, str | os.PathLike):
        return read_map_file(existing(source), areas, layer, notes)
    if isinstance(source, pd.DataFrame | pd.Series):
        return from_geopandas(source)
    if hasattr(source, "unique_ids"):  # libpysal.graph.Graph
        matrix, ids = source.sparse, source.unique_ids
    elif hasattr(source, "id_order"):  # libpysal.weights.W
        matrix, ids = source.sparse, source.id_order
    elif isinstance(source, tuple | list) and len(source) == 2 and np.iterable(source[1]):
        matrix, ids = source
    elif hasattr(source, "shape"):
        raise InputError("Areas are never matched by position: give a neighbour matrix as (matrix, ids).")
    else:
        raise InputError(
            "A map is a file's path, a GeoDataFrame, a libpysal graph or weights object, or (matrix, ids); "
            f"not a {type(source).__name__}."
        )
    return Graph.from_sparse(matrix, [to_text(area) for area in ids])


def _from_layer(
    layer: Layer, areas: Sequence[str], options: MapOptions, notes: list[str]
) -> tuple[Graph, Outlines]:
    from ...spatial.contiguity import build_contiguity, find_slivers, link_islands

    if not len(layer.shapes):
        raise InputError("The map has no areas.")
    codes, texts = factorise(_id_column(layer, options.map_id, options.area, areas, "map_id (--map-id)"))
    if "" in texts:
        raise InputError(f"Row {int(np.argmax(codes == texts.index(''))) + 1} of the map has no id.")
    ids = in_order(texts)
    rows = match(texts, ids)[codes]
    shapes = _one_shape_each(layer.shapes, rows, ids, notes, polygons=options.graph is None)
    if options.graph is not None:
        graph = _given_graph(layer, rows, ids, options, notes)
    else:
        graph = build_contiguity(shapes, ids, options.contiguity, options.snap)
        pairs, gap = ([], 0.0) if options.snap else find_slivers(shapes, graph)
        if pairs:
            notes.append(
                f"A thin gap keeps these areas from being neighbours: {_links(pairs)}. "
                f"Set snap to {gap:g} to close such gaps."
            )
    if options.join_islands and graph.islands:
        graph, pairs = link_islands(shapes, graph)
        notes.append(f"Islands were linked to their nearest areas: {_links(pairs)}.")
    return graph, Outlines.from_shapes(shapes, layer.crs)


def _links(pairs: list[tuple[str, str]]) -> str:
    return listed(f"{a} - {b}" for a, b in pairs)


def _id_column(layer: Layer, chosen: str | None, default: str, labels: Sequence[str], option: str) -> Any:
    """The attribute named by an option. Another that holds the labels is suggested, never assumed."""
    header = [to_text(name) for name in layer.attributes.columns]
    name = chosen or default
    for spelling in (name, name[:10]):  # A Shapefile cuts its column names to ten characters.
        if (k := find_column(spelling, header, "The map")) is not None:
            return layer.attributes.iloc[:, k]
    if chosen is None and len(header) == 1 and not any(label.isdigit() for label in labels):
        return layer.attributes.iloc[:, 0]
    raise InputError(
        f"The map has no column {name!r}; its columns are {listed(header, 30)}. "
        f"Name the one with the ids in {option}.{_suggestion(layer, labels)}"
    )


def _suggestion(layer: Layer, labels: Sequence[str]) -> str:
    fitting = [
        name
        for name, column in layer.attributes.items()
        if np.mean(match(labels, list(set(map(to_text, column)))) >= 0) > 0.5
    ]
    return f" They seem to be in {listed(fitting)}." if fitting else ""


def _one_shape_each(
    shapes: Any, rows: NDArray[np.intp], ids: list[str], notes: list[str], polygons: bool
) -> NDArray[np.object_]:
    """Mend invalid polygons, and merge the rows of each area."""
    import shapely

    def named(marked: NDArray[np.bool_]) -> str:
        return listed(ids[k] for k in np.unique(rows[marked]))

    present = ~(shapely.is_missing(shapes) | shapely.is_empty(shapes))
    shapes = np.asarray(shapely.force_2d(shapes))  # A copy, so the caller's map is left alone.
    if (unbounded := present & ~np.isfinite(shapely.bounds(shapes)).all(axis=1)).any():
        raise InputError(f"The map has coordinates that are not finite, in {named(unbounded)}.")
    if (invalid := present & ~shapely.is_valid(shapes)).any():
        shapes[invalid] = shapely.make_valid(shapes[invalid], method="structure", keep_collapsed=False)
        notes.append(f"Invalid polygons were repaired: {named(invalid)}.")
    usable = shapely.area(shapes) > 0 if polygons else present & ~shapely.is_empty(shapes)
    parts = np.bincount(rows[usable], minlength=len(ids))
    if not parts.all():
        raise InputError(
            f"The map has no polygon for {named(parts[rows] == 0)}. "
            "Neighbours come from polygons; with points, give the neighbours as graph."
        )
    merged = np.empty(len(ids), dtype=object)
    merged[rows[usable]] = shapes[usable]
    for k in np.flatnonzero(parts > 1):
        merged[k] = shapely.normalize(shapely.union_all(shapes[usable & (rows == k)]))
    if (parts > 1).any():
        notes.append(f"Several rows of the map were merged into one area for {named(parts[rows] > 1)}.")
    return merged


def _given_graph(
    layer: Layer, rows: NDArray[np.intp], ids: list[str], options: MapOptions, notes: list[str]
) -> Graph:
    """The neighbours given as `graph`, renamed from its own ids to the map's."""
    if options.snap or options.contiguity != "queen":
        raise InputError(
            "contiguity and snap build the neighbours from the map, so they cannot go with graph."
        )
    column = options.map_id or options.area
    keys = ids
    if options.graph_id is not None:
        codes, keys = factorise(_id_column(layer, options.graph_id, column, ids, "graph_id"))
        pairs = np.unique(np.column_stack([codes, rows]), axis=0)
        if not len(pairs) == len(keys) == len(ids):
            raise InputError(
                f"The map's column {options.graph_id!r} does not give each area one id of its own."
            )
        keys = [keys[k] for k in pairs[pairs[:, 1].argsort(), 0]]
    graph = _open(options.graph, keys, None, notes)
    if not isinstance(graph, Graph):
        raise InputError("graph takes neighbours, such as a GAL file or an edge list, not shapes.")
    places = match(graph.ids, keys)
    if unknown := [area for area, k in zip(graph.ids, places, strict=True) if k < 0]:
        raise InputError(
            f"The graph has ids that the map's column {options.graph_id or column!r} lacks: "
            f"{with_nearest(unknown, keys)}. Name the map's column with the graph's ids in graph_id."
            + _suggestion(layer, graph.ids)
        )
    if (odd := np.flatnonzero(np.bincount(places, minlength=len(ids)) != 1)).size:
        raise InputError(
            f"The graph must have each area once, and does not have {listed(keys[k] for k in odd)}."
        )
    return Graph.from_positions(ids, *places[graph.edges].T)
