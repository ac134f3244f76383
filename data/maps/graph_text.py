"""Telling apart the ways that text lists neighbours: by area, as pairs, or as a matrix."""

import re
from collections.abc import Sequence

import numpy as np

from ...messages.errors import InputError, listed
from ...spatial.graph import Graph
from ...spatial.graph_files import (
    Linker,
    is_geobugs,
    parse_edge_list,
    parse_geobugs,
    parse_neighbour_lists,
    whole_ids,
)
from ..labels import loose, match
from ..tables.formats.delimited import DELIMITERS, split_rows

type Rows = list[tuple[int, list[str]]]

LISTS = {".gal", ".graph", ".adj", ".inla", ".gra"}
EDGES = {".csv", ".tsv", ".edges", ".edgelist", ".gwt", ".kwt"}
EITHER = {".txt", ".dat", ".r", ".bug", ".bugs", ".odc", ".mtx", ""}
_FROM = {"from", "source", "focal", "origin", "node1", "i", "src_id", "countygeoid"}
_TO = {"to", "target", "neighbor", "neighbour", "destination", "node2", "j", "nbr_id", "neighborgeoid"}
_WEIGHT = {"weight", "weights", "w"}


def read_graph_text(text: str, suffix: str, areas: Sequence[str], linker: Linker) -> Graph:
    """The graph in a text file, whose layout is told from its content and its `suffix`.

    `areas` are the table's ids, which tell a header from a link.
    """
    if text.startswith("%%MatrixMarket"):
        raise InputError("It is not a list of neighbours.")
    if is_geobugs(text):
        return parse_geobugs(text, linker)
    lines = ["" if line.lstrip().startswith("#") else line.strip(" ") for line in text.splitlines()]
    first = next((line.strip() for line in lines if line.strip()), "")
    declares_size = re.fullmatch(r"\d+(?:\.0+)?|0\s+[1-9]\d*\s+\S+\s+\S+", first)
    if declares_size:
        graph = _matrix(_stata_matrix(lines), linker)
        if graph is not None:
            return graph
    if suffix in LISTS or (suffix in EITHER and declares_size and not re.fullmatch(r"0( +[01]){3}", first)):
        return parse_neighbour_lists(text, linker, by_position=suffix == ".gra")
    delimiter = max(
        DELIMITERS, key=lambda mark: sum(mark in line for line in lines[:50]) / (1 + (mark == " "))
    )
    cells = (
        (n, list(map(str.strip, row))) for n, row in split_rows("The edge list", "\n".join(lines), delimiter)
    )
    rows = [(number, row) for number, row in cells if any(row)]
    if suffix in (".gwt", ".kwt"):
        return parse_edge_list(_trimmed(rows[1:]), linker)
    quoted = (
        bool(rows) and lines[rows[-1][0] - 1].startswith('"') and not lines[rows[-1][0] - 1].endswith('"')
    )
    return read_graph_rows(rows, areas, linker, quoted=quoted)


def _stata_matrix(lines: list[str]) -> Rows:
    """The number of areas, then each one's id and weights, as spmatrix export writes. Else no rows."""
    (_, size), *rows = [(number, line.split()) for number, line in enumerate(lines, 1) if line.strip()]
    square = size == [str(len(rows))] and all(len(row) == len(rows) + 1 for _, row in rows)
    if not square or len(rows) < 2 or any(row[k + 1].strip("0.") for k, (_, row) in enumerate(rows)):
        return []
    return [(1, ["", *(row[0] for _, row in rows)]), *rows]


def read_graph_rows(rows: Rows, areas: Sequence[str], linker: Linker, *, quoted: bool = False) -> Graph:
    """The graph in numbered rows of cells: a matrix, an edge list, or each area with its neighbours.

    `quoted` says that rows start with text in quotes and end with a bare number, as R's do.
    """
    end = max((len(row) for _, row in _trimmed(rows)), default=0)
    graph = _matrix([(number, row[:end]) for number, row in rows], linker)
    if graph is not None:
        return graph
    start = _first_link(rows, areas)
    if start < len(rows):
        first_row = rows[start][1]
        if not first_row[0] and len(first_row) > 2:  # The header ",0,1" that pandas writes.
            start += 1
    headers, body = [row for _, row in rows[:start]], rows[start:]
    width = max((len(row) for _, row in _trimmed(body)), default=0)
    for header in headers:
        found = [
            [k for k, cell in enumerate(header) if loose(cell) in names] for names in (_FROM, _TO, _WEIGHT)
        ]
        if len(found[0]) == len(found[1]) == 1:
            has_row_names = width == len(header) + 1 and _has_row_names(body, areas, quoted, header)
            shift = 1 if has_row_names else 0
            columns = [positions[0] + shift for positions in found if positions]
            return parse_edge_list(
                _trimmed([(n, [row[k] for k in columns if k < len(row)]) for n, row in body]), linker
            )
    header = next(iter(headers[-1:]), [])
    names = [cell for cell in header if cell]
    if len(names) > 2 and all(re.match(r"(?:nn|nb|neighbou?r|k)[ ._]?\d", loose(name)) for name in names[1:]):
        return _by_area(body, linker)
    if names and not header[0] and all(re.match(r"(?:nn|nb|neighbou?r)", loose(name)) for name in names):
        return _by_area(body, linker)
    weighted = bool(names) and loose(names[-1]) in _WEIGHT
    link_width = 3 if weighted else 2
    if width > link_width and not weighted and _lists_by_area(body, areas):
        if width == 3 and _is_counter(body) and not names[2:]:
            raise InputError(
                "Each row may be a row name and a link, or an area and its two nearest neighbours. "
                "Head the last two columns from and to, or nn1 and nn2."
            )
        if width > 3 or len(names) == 3:
            return _by_area(body, linker)
    if width > link_width and _has_row_names(body, areas, quoted, header):
        body, names = [(number, row[1:]) for number, row in body], names[len(names) - width + 1 :]
    if width > 4 and len(names) < 3:
        raise InputError(
            "It is too wide for an edge list. A neighbour matrix has a row and a column for each area, "
            "the ids in its first row and column, and nothing else."
        )
    if len(names) > 2 and not (len(names) == 3 and weighted):
        raise InputError(
            f"It has the columns {listed(names)}. As a map, a table is an edge list, with one pair of "
            "neighbours a row in columns called from and to; or a matrix with the ids along its sides; "
            "or has a column of polygons."
        )
    return parse_edge_list(_trimmed(body), linker)


def _trimmed(rows: Rows) -> Rows:
    ends = (max((k + 1 for k, cell in enumerate(row) if cell), default=0) for _, row in rows)
    return [(number, row[:end]) for (number, row), end in zip(rows, ends, strict=True) if end]


def _first_link(rows: Rows, areas: Sequence[str]) -> int:
    """How many rows are titles and headers: those at the top whose cells name no area."""
    known = {loose(area) for area in areas} - {""}
    top = next((k for k, (_, row) in enumerate(rows) if known & set(map(loose, row))), 0)
    known |= {loose(cell) for cell in {cell for _, row in rows[top:] for cell in row[:2]}} - {""}
    names_area = (any(key in known or key.isdigit() for key in map(loose, row)) for _, row in rows[:top])
    return next((k for k, found in enumerate(names_area) if found), top)


def _is_counter(body: Rows) -> bool:
    first = [row[0] for _, row in body]
    return any(first == [str(k + start) for k in range(len(first))] for start in (0, 1))


def _has_row_names(body: Rows, areas: Sequence[str], quoted: bool, header: list[str]) -> bool:
    """Whether the first of three or four columns only names the rows."""
    first = [row[0] for _, row in body]
    if any(len(row) < 3 for _, row in body):
        return False
    width, distinct = len(body[0][1]), len(set(first)) == len(first)
    if any(header) and not header[0]:
        return True
    if any(header) and len(header) == width - 1:  # Or else the weights have no heading.
        return quoted or (distinct and (len({row[2] for _, row in body}) > 1 or _is_counter(body)))
    if not distinct:
        return False
    third = [row[2] for _, row in body]
    if len(set(third)) < 2 or np.any(match(third, areas) < 0):
        return False
    if not _is_counter(body):
        return quoted and all(map(str.isdigit, first))
    if quoted or any(header) or width > 3 or np.any(match(first, areas) < 0):
        return True
    raise InputError(
        "Its first column may be row names, or its third may be weights. "
        "Give it a header that calls the two columns of ids from and to."
    )


def _lists_by_area(body: Rows, areas: Sequence[str]) -> bool:
    """Whether there is one row for each area, and the rest of it names other such areas."""
    first = [row[0] for _, row in body]
    known = set(map(loose, first))
    others = [[loose(cell) for cell in row[1:] if cell not in ("", "NA")] for _, row in body]
    distinct = all(len({loose(own), *row}) == len(row) + 1 for own, row in zip(first, others, strict=True))
    is_whole = len(known) == len(first) and sum(loose(area) in known for area in areas) > len(areas) / 2
    return is_whole and distinct and all(known.issuperset(row) for row in others)


def _by_area(body: Rows, linker: Linker) -> Graph:
    ids = [row[0] for _, row in body]
    blank = {"", "NA"} - set(ids)
    return linker.named(ids, [(row[0], cell) for _, row in body for cell in row[1:] if cell not in blank])


def _matrix(rows: Rows, linker: Linker) -> Graph | None:
    """A square of numbers with the ids above it, beside it, or both."""
    width = len(rows[-1][1]) if rows else 0
    start = next((k for k, (_, row) in enumerate(rows) if sum(map(bool, row)) >= width - 1), 0)
    header, body = rows[start][1] if rows else [], [row for _, row in rows[start + 1 :]]
    if (
        width < 2
        or any(len(row) != width for row in body)
        or _TO & set(map(loose, header[1:3]))
        and _FROM & set(map(loose, header[:2]))
        and width < 5
    ):
        return None
    diagonal = (
        [row[k] for k, row in enumerate([header, *body])] if len(body) + 1 == width == len(header) else []
    )
    if len(diagonal) > 2 and all(re.fullmatch(r"0(?:\.0+)?(?:e\+00)?|FALSE", cell) for cell in diagonal):
        raise InputError(
            "It is a neighbour matrix without ids. Put them in its first row or column, or both."
        )
    if len(body) + 2 == width == len(header) and width > 4:
        header, body = [], [header, *body]
    size = len(body)
    if size < 2 or width - size not in (0, 1) or (header and len(header) not in (size, width)):
        return None
    beside, above = [row[0] for row in body] if width > size else [], header[-size:]
    columns = _columns(above, beside) if above and beside else None
    try:
        cells = [
            (i, j, float({"TRUE": "1", "FALSE": "0"}.get(cell.upper(), cell).replace(",", ".")))
            for i, row in enumerate(body)
            for j, cell in enumerate(row[-size:])
            if cell != "0" and cell
        ]
    except ValueError:
        if columns is None or size < 4:
            return None
        raise InputError(
            "The neighbour matrix has cells that are not numbers; give 1 for neighbours."
        ) from None
    i, j, weights = np.array(cells).reshape(-1, 3).T
    if size < 4 and (columns is None and np.any((i == j) & (weights != 0)) or (not beside and size < 3)):
        return None  # A short edge list is square too.
    if not np.all(np.isfinite(weights) & (weights >= 0)):
        raise InputError("The neighbour matrix has negative or missing weights; give 1 for neighbours.")
    if size > 3 and np.sum((weights > 0) & (i != j)) == size * (size - 1) and np.ptp(weights[i != j]) > 0:
        raise InputError(
            "The matrix links every area to every other, as distances do; give 1 for neighbours."
        )
    if columns is None and above and beside:
        if _is_counter(rows[start + 1 :]) and not _is_numbering(above):
            beside = []  # R's or pandas' row numbers.
        elif not _is_numbering(above):
            raise InputError(
                f"The matrix's rows, {listed(beside, 4)}, and its columns, {listed(above, 4)}, "
                "are not the same areas."
            )
    j = j.astype(int) if columns is None else columns[j.astype(int)]
    spelt = whole_ids(set(beside or above))
    return linker.graph(
        [spelt[name] for name in beside or above], i[weights > 0], j[weights > 0], weights[weights > 0]
    )


def _columns(above: list[str], beside: list[str]) -> np.ndarray | None:
    """The row of each column, if they are the same areas. R makes X01 of 01, and St..Louis of St. Louis."""
    for spell in str, lambda name: re.sub(r"^X(?=\d)|\W", "", name):
        rows = match([spell(name) for name in above], [spell(name) for name in beside])
        if sorted(rows) == list(range(len(beside))):
            return rows
    return None


def _is_numbering(names: list[str]) -> bool:
    numbers = [re.sub("^[VX]", "", name) for name in names]
    return any(numbers == [str(k + start) for k in range(len(names))] for start in (0, 1))
