"""The map among an R file's objects: shapes, a list of neighbours from spdep, or a neighbour matrix."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...messages.errors import InputError, listed
from ...spatial.graph import Graph, matrix_links
from ...spatial.graph_files import Linker
from .. import limits
from ..labels import factorise, match
from ..tables.formats.detection import parsing
from ..tables.formats.r_objects import KIND, RValue, called, inventory, read_objects
from ..tables.formats.text import read_bytes
from .layer import Layer
from .r_shapes import attributes_of, has_shapes, to_layer


def read_r_map(
    path: Path,
    areas: Sequence[str],
    layer: str | None,
    linker: Linker,
    encoding: str | None,
    *,
    neighbours_only: bool = False,
) -> Layer | Graph:
    """The object called `layer`, or else the file's shapes, or else its neighbours.

    Of several, the one that has most of `areas`, the table's ids, is read, if only one does.
    """
    name = path.name
    objects = read_objects(name, read_bytes(path, limits.MAP_BYTES), encoding)
    with parsing(name, KIND):
        shapes = [] if neighbours_only else [key for key, value in objects.items() if has_shapes(value)]
        graphs = [key for key, value in objects.items() if _has_neighbours(value)]
        if not shapes and not graphs:
            lacking = "" if neighbours_only else "shapes of sf or sp, and no "
            raise InputError(
                f"{name} holds no {lacking}nb list or neighbour matrix with row names. {inventory(objects)}"
            )
        keys = (shapes or graphs) if layer is None else called(name, [*shapes, *graphs], layer, "map")
        if len(keys) > 1:
            fitting = [key for key in keys if _share_held(_id_columns(objects[key]), areas) > 0.5]
            if len(fitting) != 1:
                advice = (
                    "Give one a file of its own" if neighbours_only else "Choose one with layer (--layer)"
                )
                raise InputError(f"{name} has the maps {listed(keys, 20)}. {advice}.")
            linker.notes.append(
                f"Of the maps {listed(keys)} in {name}, {fitting[0]!r} was read, since it has the areas."
            )
            keys = fitting
        if keys[0] in shapes:
            return to_layer(objects[keys[0]])
        try:
            return _to_graph(objects[keys[0]], areas, linker)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None


def _has_neighbours(value: RValue) -> bool:
    if "nb" in value.classes:
        return True
    if _is_sparse(value):
        return bool(_id_columns(value))
    if value.type not in ("LGL", "INT", "REAL") or len(value.shape) != 2 or len(set(value.shape)) != 1:
        return False
    rows, columns = value.dimension_labels()
    has_one_set_of_ids = set(rows) == set(columns) if rows and columns else True
    return bool(rows or columns) and has_one_set_of_ids


def _is_sparse(value: RValue) -> bool:
    """Whether an object is a square matrix of the package Matrix, stored by columns."""
    is_by_columns = value.type == "S4" and {"i", "p", "Dim", "Dimnames"} <= value.attributes.keys()
    return is_by_columns and len(set(value.labels("Dim"))) == 1


def _links_of(value: RValue) -> RValue:
    """The nb list itself, or that inside a listw object."""
    return dict(value.named_elements())["neighbours"] if "listw" in value.classes else value


def _id_columns(value: RValue) -> list[list[str]]:
    """Each list of labels in a map that could be its areas' ids."""
    if has_shapes(value):
        return [factorise(column)[1] for _, column in attributes_of(value).items()]
    if "nb" in value.classes:
        links = _links_of(value)
        found = [links.labels("names"), links.labels("region.id")]
    elif _is_sparse(value):
        found = [side.texts() for side in value.attributes["Dimnames"].elements()]
    else:
        found = value.dimension_labels()
    return [labels for labels in found if labels]


def _share_held(columns: Iterable[Sequence[str]], areas: Sequence[str]) -> float:
    """The largest share of `areas` that any one of the columns has. Of a compound id, the last part."""
    last_parts = [area.rpartition(", ")[2] for area in areas]
    found = [np.sum(match(labels, column) >= 0) for column in columns for labels in (areas, last_parts)]
    return max(found, default=0) / max(len(areas), 1)


def _to_graph(value: RValue, areas: Sequence[str], linker: Linker) -> Graph:
    columns = _id_columns(value)
    if not columns:
        raise InputError(
            'its nb list has no ids, and areas are never matched by position. Set its attribute "region.id".'
        )
    if "nb" in value.classes:
        ids = max(columns, key=lambda column: _share_held([column], areas))
        return _from_nb(_links_of(value), ids, linker)
    ids = columns[0]
    order = match(ids, columns[-1])  # The columns may be in another order than the rows.
    if (order < 0).any():
        raise InputError("the rows and the columns of its neighbour matrix have different names.")
    matrix = _from_sparse(value) if _is_sparse(value) else value.matrix()
    return linker.graph(ids, *matrix_links(matrix[:, order], ids))


def _from_nb(links: RValue, ids: list[str], linker: Linker) -> Graph:
    """An nb list has each area's neighbours by their positions from 1, and a lone 0 for an island."""
    rows = [row.numbers() for row in links.elements()]
    if len(rows) != len(ids):
        raise InputError(f"its nb list has {len(rows):,} areas and {len(ids):,} ids.")
    first = np.repeat(np.arange(len(rows)), [len(row) for row in rows])
    second = np.concatenate(rows)
    outside = ~np.isin(second, np.arange(len(ids) + 1))
    if outside.any():
        raise InputError(
            f"its nb list gives {ids[first[outside][0]]!r} the neighbour {second[outside][0]:g}, "
            f"but has only {len(ids):,} areas."
        )
    return linker.graph(ids, first[second > 0], second[second > 0].astype(int) - 1)


def _from_sparse(value: RValue) -> Any:
    from scipy.sparse import csc_array

    rows, starts, shape = (value.attributes[slot].numbers().astype(int) for slot in ("i", "p", "Dim"))
    weights = value.attributes["x"].numbers() if "x" in value.attributes else np.ones(len(rows))
    matrix = csc_array((weights, rows, starts), shape=tuple(shape))
    matrix.check_format(full_check=True)
    return matrix + matrix.T if "uplo" in value.attributes else matrix  # A symmetric one keeps one half.
