"""Tables as rows of cells: the header among the titles, the delimiter, and R's row names."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd

from ....messages.errors import InputError
from ... import limits
from ...labels import to_text
from ..headers import Wanted
from ..table import Table
from ..two_rows import begins_above, goes_on_below, has_all, joined

type Rows = Iterable[tuple[int, Sequence[Any]]]

DELIMITERS = ",;\t| "
_HEADER_WITHIN = 200


def from_text(name: str, text: str, wanted: Wanted, notes: list[str]) -> Table:
    """The wanted columns of delimited text, split by the delimiter under which a row names the most."""
    limits.check(text.count("\n"), limits.ROWS, f"Lines in {name}")
    trials, failure = [], None
    for delimiter in DELIMITERS:
        try:
            named, start, header = best_header(split_rows(name, text[:1_000_000], delimiter), wanted)
        except InputError as error:
            failure = failure or error
            continue
        # A title may name the columns too, in words with spaces between them.
        trials.append(((named, delimiter != " ", len(header)), delimiter, start, header))
    if failure and not any(rank[0] for rank, *_ in trials):
        raise failure
    _, delimiter, start, header = max(trials, key=itemgetter(0))
    rows = (row for row in split_rows(name, text, delimiter) if row[0] > start)
    top = list(islice(rows, 10_000))
    if _has_row_names(header, top, text, delimiter):
        notes.append(f"{name} has a heading fewer than it has columns, so the first was taken as row names.")
        header = ["", *header]
    return from_rows(name, chain(top, rows), start, header, wanted, delimiter)


def _has_row_names(
    header: Sequence[Any], top: list[tuple[int, list[str]]], text: str, delimiter: str
) -> bool:
    """Whether each row starts with a name that has no heading, as R's write.table leaves it.

    A delimiter that ends each row, or that stands within a number in each, also makes one cell more.
    """
    body = [(line, row) for line, row in top if any(row)]
    names = [row[0] for _, row in body]
    if not body or any(len(row) != len(header) + 1 for _, row in body) or len(set(names)) < len(names):
        return False
    line = next(islice(io.StringIO(text[:1_000_000], newline=None), body[0][0] - 1, None), "")
    numbered = names == [str(k + 1) for k in range(len(names))]
    if not any(row[-1] for _, row in body):
        return numbered and line.startswith('"') and not line.rstrip().endswith(f'"{delimiter}')
    if line.startswith('"'):
        return delimiter != "," or numbered or not all(row[-1].isdigit() for _, row in body)
    return delimiter in "\t;|" or (delimiter == " " and all(map(str.isdigit, names)))


def split_rows(name: str, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """The rows of delimited text, each with the number of its first line."""
    if "POLYGON" in text[:100_000] and csv.field_size_limit() < limits.TABLE_BYTES:
        csv.field_size_limit(limits.TABLE_BYTES)  # A shape as text is longer than the csv module expects.
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if reader.line_num > line and _swallows_rows(row, delimiter):
                raise csv.Error("a quotation mark is not closed")
            yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{name}, line {line}: cannot split it into cells; {error}.") from None


def _swallows_rows(row: list[str], delimiter: str) -> bool:
    later_lines = (line for cell in row for line in cell.split("\n")[1:])
    return any(
        line.count(delimiter) >= max(len(row) - 1, 2) and re.search(r"\d", line) for line in later_lines
    )


def best_header(rows: Rows, wanted: Wanted) -> tuple[int, int, Sequence[Any]]:
    """The header among the first rows: how many columns it names, the number of its last row, its headings.

    It is the row that names the most, joined with the one below or above if it needs that.
    """
    rows, seen = iter(rows), []
    best, most = 0, (0, 0)
    for number, row in islice(rows, _HEADER_WITHIN):
        seen.append((number, row))
        named, cells = wanted.named_in(row), len(set(map(to_text, row)) - {""})
        is_complete = bool(wanted.columns) and named >= len(wanted.columns)
        if is_complete or (named, cells) > most:
            best, most = len(seen) - 1, (named, cells)
        if is_complete:
            break
    if not any(most):
        return 0, 0, ()
    seen += islice(rows, 1)
    (number, header), named = seen[best], most[0]
    if not named:
        return named, number, header

    above = seen[best - 1][1] if best else ()
    next_number, below = seen[best + 1] if best + 1 < len(seen) else (number, ())
    if goes_on_below(header, below, wanted):
        both = joined(header, below, wanted)
        return max(wanted.named_in(both), 1), next_number, both
    if has_all(header, wanted) and not begins_above(above, header, wanted):
        return named, number, header
    for last, both in (number, joined(above, header, wanted)), (next_number, joined(header, below, wanted)):
        if has_all(both, wanted) and (last == number or not _has_a_key(header, below, wanted)):
            return wanted.named_in(both), last, both
    return named, number, header


def _has_a_key(header: Sequence[Any], row: Sequence[Any], wanted: Wanted) -> bool:
    """Whether a row has something new under the first wanted heading, as a row of data does."""
    first = min(wanted.taken(header), default=len(row))
    return first < len(row) and to_text(row[first]) not in ("", to_text(header[first]))


def from_rows(
    name: str, rows: Rows, start: int, header: Sequence[Any], wanted: Wanted, delimiter: str | None
) -> Table:
    """The wanted columns of the numbered rows after `start`. A sheet has no `delimiter`."""
    rows = (row for row in rows if row[0] > start)
    found = wanted.locate(name, header)
    positions = found | wanted.unread(header, found)
    needed = max(positions.values()) + 1
    named = max(k for k, cell in enumerate(header) if to_text(cell)) + 1
    pick = itemgetter(*positions.values())
    numbers, cells, lengths = [], [], []
    for number, row in rows:
        if row.count("") + row.count(None) < len(row):
            numbers.append(number)
            cells.append(pick(row if len(row) >= needed else [*row, *[""] * needed]))
            padded = len(row) > len(header) and not any(map(to_text, row[named:]))
            lengths.append(len(header) if padded else len(row))
    limits.check(len(cells), limits.ROWS, f"Rows in {name}")
    frame = pd.DataFrame(cells, index=pd.Index(numbers), columns=pd.Index(list(positions)), dtype=object)
    # A last column of remarks may be left off most rows; one short row among full ones has lost a cell.
    length = np.array(lengths, dtype=int)
    required = max((k for column, k in found.items() if column not in wanted.optional), default=0) + 1
    least = named if 2 * np.sum(length < named) < len(length) else required
    ragged = ((length < least) | (length > len(header))) & (delimiter is not None)
    return Table(name, frame, ragged, delimiter, header=tuple(filter(None, map(to_text, header))))
