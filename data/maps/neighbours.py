"""From whatever was given as the map to one graph of named areas, with their shapes if known."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...messages.errors import InputError, listed
from ...spatial.graph import Graph, matrix_links
from ...spatial.graph_files import Linker
from ..labels import compound, factorise, in_order, loose, match, respell, to_text, with_nearest
from ..tables.formats.text import existing
from ..tables.headers import find_column
from .files import from_geopandas, read_map_file, with_text_shapes
from .graph_text import read_graph_rows
from .layer import Layer
from .namesakes import note_namesakes
from .nesting import other_levels
from .outlines import Outlines
from .repair import repaired


class Merger(Protocol):
    """What merges a map's areas into the table's, as a crosswalk does."""

    def units_of(self, areas: Sequence[str]) -> list[str]: ...

    def area_of(self, name: str) -> str: ...

    def merge_map(self, graph: Graph, shapes: Any, notes: list[str]) -> tuple[Graph, Any]: ...


@dataclass(frozen=True)
class MapOptions:
    """The arguments of `read_panel` that concern the map."""

    area: Sequence[str]
    map_id: Sequence[str]
    layer: str | None = None
    graph: Any = None
    graph_id: str | None = None
    contiguity: str = "queen"
    snap: float = 0.0
    join_islands: bool = False
    symmetrise: bool = False
    drop_unmatched: bool = False
    encoding: str | None = None
    mergers: Sequence[Merger] = ()


def read_map(
    source: Any, areas: Sequence[str], options: MapOptions, notes: list[str]
) -> tuple[Graph, Outlines | None, dict[str, list[str]]]:
    """The graph and the shapes, with the areas sorted, and the areas that were left out for holding others.

    `areas` are the table's ids.
    """
    if options.graph_id is not None and options.graph is None:
        raise InputError("graph_id names the map's column with the ids of graph, which was not given.")
    for merger in reversed(options.mergers):
        areas = [*areas, *merger.units_of(areas)]
    found = _open(source, areas, options, notes)
    if isinstance(found, Graph):
        if options.graph is not None or options.snap or options.join_islands or options.contiguity != "queen":
            raise InputError("graph, contiguity, snap and join_islands need a map with shapes, not a graph.")
        found = _renumbered(found, areas, notes)
        for merger in options.mergers:
            found, _ = merger.merge_map(found, None, notes)
        graph, outlines, nested = found.reorder(in_order(found.ids)), None, {}
    else:
        graph, outlines, nested = _from_layer(found, areas, options, notes)
    if graph.islands:
        notes.append(
            f"Islands, with no neighbour: {listed(graph.islands)}. They are fitted without any; "
            "join_islands links each to its nearest area."
        )
    return graph, outlines, nested


def read_map_ids(
    source: Any, areas: Sequence[str], options: MapOptions, notes: list[str]
) -> tuple[list[str], pd.DataFrame]:
    """The id of each row of a map, as `read_map` would take it, and the rows' attributes.

    The shapes are not looked at. A row with no id has "", and a graph has no attributes.
    """
    found = _open(source, areas, options, notes)
    if isinstance(found, Graph):
        ids = list(_renumbered(found, areas, notes).ids)
        return ids, pd.DataFrame(index=range(len(ids)))
    codes, texts = _ids(found, options, areas)
    return [texts[code] for code in codes], found.attributes


def _open(
    source: Any, areas: Sequence[str], options: MapOptions, notes: list[str], *, as_graph: bool = False
) -> Layer | Graph:
    """The map as it stands or, with `as_graph`, what was given as the neighbours of another map's shapes."""
    linker = Linker(options.symmetrise, notes)
    if isinstance(source, Graph | Layer):
        return source
    if isinstance(source, str | os.PathLike):
        return read_map_file(
            existing(source),
            areas,
            None if as_graph else options.layer,
            notes,
            symmetrise=options.symmetrise,
            encoding=options.encoding,
            neighbours_only=as_graph,
        )
    if isinstance(source, pd.DataFrame) and not hasattr(type(source), "crs"):
        return with_text_shapes(source, "The map") or _from_frame(source, areas, linker)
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
    ids = [to_text(area) for area in ids]
    if hasattr(matrix, "to_pandas"):  # xarray, in which rdata gives a matrix with dimnames
        matrix = matrix.to_pandas()
    if isinstance(matrix, pd.DataFrame):
        matrix = matrix.set_axis(_as_ids(matrix.index, ids), axis=0).set_axis(
            _as_ids(matrix.columns, ids), axis=1
        )
        labels = [label for side in matrix.axes if not isinstance(side, pd.RangeIndex) for label in side]
        if labels and set(ids).isdisjoint(labels):
            notes.append(
                f"The neighbour matrix's own labels, {listed(labels, 3)}, are not the ids. "
                "Its rows and columns were taken to be in the order of the ids."
            )
    return linker.graph(ids, *matrix_links(matrix, ids))


def _as_ids(labels: pd.Index, ids: list[str]) -> pd.Index:
    texts = [to_text(label) for label in labels]
    spelt = [ids[k] if k >= 0 else text for k, text in zip(match(texts, ids), texts, strict=True)]
    return labels if isinstance(labels, pd.RangeIndex) else pd.Index(spelt)


def _from_frame(frame: pd.DataFrame, areas: Sequence[str], linker: Linker) -> Graph:
    """A labelled matrix or an edge list."""
    if "geometry" in frame.columns:
        raise InputError("The map is a plain DataFrame. Make it a GeoDataFrame, so that it has shapes.")
    numbered = [isinstance(labels, pd.RangeIndex) for labels in frame.axes]
    is_square = frame.shape[0] == frame.shape[1] and all(map(pd.api.types.is_numeric_dtype, frame.dtypes))
    if is_square and all(numbered):
        raise InputError("Areas are never matched by position: give a neighbour matrix as (matrix, ids).")
    frame = frame.rename_axis(None).reset_index(names="") if is_square and not numbered[0] else frame
    rows = [*([] if numbered[1] else [frame.columns]), *frame.itertuples(index=False, name=None)]
    return read_graph_rows([(k, list(map(to_text, row))) for k, row in enumerate(rows)], areas, linker)


def _renumbered(graph: Graph, areas: Sequence[str], notes: list[str]) -> Graph:
    """A graph numbered from 0 under ids from 1, or the reverse, would shift every area by one."""
    n, own = len(graph.ids), [loose(area) for area in graph.ids]
    numbers = {key for key in map(loose, areas) if key.isdecimal()}
    for first, shift in (0, 1), (1, -1):
        shifted = {str(k + first + shift) for k in range(n)}
        if set(own) != {str(k + first) for k in range(n)} or not numbers or (shifted ^ set(own)) <= numbers:
            continue
        beyond, absent = (str(n), "0") if shift > 0 else ("0", str(n))
        if beyond in numbers and shifted == numbers:
            notes.append(
                f"The graph numbers its areas from {first}, and their ids run from {first + shift}. "
                f"The graph's area {first} was taken as area {first + shift}, and so on."
            )
            return Graph(tuple(str(int(key) + shift) for key in own), graph.edges)
        if beyond in numbers and absent not in numbers:
            raise InputError(
                f"The graph numbers its areas {first} to {first + n - 1}, but the ids have {beyond} and not "
                f"{absent}, so each may be one out. If so, give the table a row for each of the {n:,} areas "
                f"and no other, with blank counts if need be; if not, add such a row for {absent}."
            )
        if shift > 0 and absent not in numbers:
            notes.append(
                "The graph numbers its areas from 0, and no row has that id. Does the table count from 1?"
            )
    return graph


def _from_layer(
    layer: Layer, areas: Sequence[str], options: MapOptions, notes: list[str]
) -> tuple[Graph, Outlines, dict[str, list[str]]]:
    from ...spatial.contiguity import build_contiguity, find_slivers, link_islands

    if not len(layer.shapes):
        raise InputError("The map has no areas.")
    codes, texts = _ids(layer, options, areas)
    if "" in texts:
        nameless = codes == texts.index("")
        if not options.drop_unmatched or nameless.all():
            raise InputError(
                f"Row {int(nameless.argmax()) + 1} of the map has no id. "
                "Give it one, or set drop_unmatched to leave it out."
            )
        notes.append(f"Left out of the map for having no id: row {listed(np.flatnonzero(nameless) + 1)}.")
        layer = Layer(layer.attributes.loc[~nameless], layer.shapes[~nameless], layer.crs)
        codes = codes[~nameless]
    ids = in_order(filter(None, texts))
    rows = match(texts, ids)[codes]
    shapes = _one_shape_each(layer, rows, ids, notes, polygons=options.graph is None)
    used = match(respell(areas, ids) if len(options.area) > 1 else areas, ids)
    nested = other_levels(shapes, ids, np.isin(np.arange(len(ids)), used), notes)
    gone = np.array([area in nested for area in ids])
    shapes = shapes[~gone]
    if options.graph is not None:
        graph = _given_graph(layer, rows, ids, list(nested), options, notes)
    else:
        graph = build_contiguity(
            shapes, [ids[k] for k in np.flatnonzero(~gone)], options.contiguity, options.snap
        )
        pairs, gap = ([], 0.0) if options.snap else find_slivers(shapes, graph)
        if pairs:
            notes.append(
                f"A thin gap keeps these areas from being neighbours: {_links(pairs)}. "
                f"Set snap to {gap:g} to close such gaps."
            )
    for merger in options.mergers:
        graph, shapes = merger.merge_map(graph, shapes, notes)
        nested = _after_merging(nested, merger, graph.ids)
    if options.join_islands and graph.islands:
        graph, pairs = link_islands(shapes, graph)
        notes.append(f"Islands were linked to their nearest areas: {_links(pairs)}.")
    return graph, Outlines.from_shapes(shapes, layer.crs), nested


def _after_merging(nested: dict[str, list[str]], merger: Merger, ids: Sequence[str]) -> dict[str, list[str]]:
    """The areas that still cover others, each with those of the merged `ids` that its parts are in."""
    merged = {}
    for (area, parts), k in zip(nested.items(), match(list(nested), ids), strict=True):
        if k < 0:
            found = match([merger.area_of(part) for part in parts], ids)
            merged[area] = [ids[j] for j in np.unique(found[found >= 0])]
    return merged


def _links(pairs: list[tuple[str, str]]) -> str:
    return listed(f"{a} - {b}" for a, b in pairs)


def _ids(layer: Layer, options: MapOptions, areas: Sequence[str]) -> tuple[NDArray[np.intp], list[str]]:
    """Each row's position among the map's ids, which may be in several columns, and those ids."""
    names, header = list(options.map_id or options.area), [to_text(name) for name in layer.attributes.columns]
    if len(names) == 1 and find_column(names[0], header, "The map") is None and options.map_id:
        names = [name.strip() for name in names[0].split(",")]
    chosen = bool(options.map_id) or (len(names) > 1 and len(header) > 1)
    if len(names) > 1 and not chosen:
        names = names[-1:]
    codes, texts = compound(
        [_id_column(layer, x if chosen else None, x, areas, "map_id (--map-id)") for x in names]
    )
    if len(names) > 1 and len(options.area) == 1:
        merged, texts = factorise(np.array(respell(texts, areas), dtype=object))
        codes = merged[codes]
    return codes, texts


def _id_column(layer: Layer, chosen: str | None, default: str, labels: Sequence[str], option: str) -> Any:
    """The attribute named by an option. Another that holds the labels is suggested, never assumed."""
    header = [to_text(name) for name in layer.attributes.columns]
    name = chosen or default
    for spelling in (name, name[:10]):  # A Shapefile cuts its column names to ten characters.
        k = find_column(spelling, header, "The map")
        if k is not None:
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
    layer: Layer, rows: NDArray[np.intp], ids: list[str], notes: list[str], polygons: bool
) -> NDArray[np.object_]:
    """Mend invalid polygons, and merge the rows of each area."""
    import shapely

    def named(marked: NDArray[np.bool_]) -> str:
        return listed(ids[k] for k in np.unique(rows[marked]))

    present = ~(shapely.is_missing(layer.shapes) | shapely.is_empty(layer.shapes))
    shapes = np.asarray(shapely.force_2d(layer.shapes))  # A copy, so the caller's map is left alone.
    unbounded = present & ~np.isfinite(shapely.bounds(shapes)).all(axis=1)
    if unbounded.any():
        raise InputError(f"The map has coordinates that are not finite, in {named(unbounded)}.")
    invalid = present & ~shapely.is_valid(shapes)
    if invalid.any():
        for row in np.flatnonzero(invalid):
            shapes[row] = repaired(shapes[row])
        lost = invalid & shapely.is_missing(shapes)
        if lost.any():
            raise InputError(
                f"The map has invalid polygons that cannot be repaired, in {named(lost)}. Mend them in a GIS."
            )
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
        note_namesakes(shapes, rows, ids, layer.attributes, notes)
    return merged


def _given_graph(
    layer: Layer,
    rows: NDArray[np.intp],
    ids: list[str],
    nested: list[str],
    options: MapOptions,
    notes: list[str],
) -> Graph:
    """The neighbours given as `graph`, renamed from its own ids to the map's."""
    if options.snap or options.contiguity != "queen":
        raise InputError(
            "contiguity and snap build the neighbours from the map, so they cannot go with graph."
        )
    column = ", ".join(options.map_id or options.area)
    keys = ids
    if options.graph_id is not None:
        codes, keys = factorise(_id_column(layer, options.graph_id, column, ids, "graph_id"))
        pairs = np.unique(np.column_stack([codes, rows]), axis=0)
        if not len(pairs) == len(keys) == len(ids):
            raise InputError(
                f"The map's column {options.graph_id!r} does not give each area one id of its own."
            )
        keys = [keys[k] for k in pairs[pairs[:, 1].argsort(), 0]]
    graph = _open(options.graph, keys, options, notes, as_graph=True)
    if not isinstance(graph, Graph):
        raise InputError("graph takes neighbours, such as a GAL file or an edge list, not shapes.")
    graph = _renumbered(graph, keys, notes)
    places = match(graph.ids, keys)
    unknown = [area for area, k in zip(graph.ids, places, strict=True) if k < 0]
    if unknown:
        raise InputError(
            f"The graph has ids that the map's column {options.graph_id or column!r} lacks: "
            f"{with_nearest(unknown, keys)}. Name the map's column with the graph's ids in graph_id."
            + _suggestion(layer, graph.ids)
        )
    times = np.bincount(places, minlength=len(ids))
    odd = np.flatnonzero((times != 1) & ~np.isin(ids, nested))
    if odd.size:
        raise InputError(
            f"The graph must have each area once, and does not have {listed(keys[k] for k in odd)}."
        )
    return Graph.from_positions(ids, *places[graph.edges].T).without(nested)
