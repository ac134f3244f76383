"""Finding the wanted columns in a CSV, xlsx or Parquet file, or a DataFrame."""

import csv
import io
import os
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from operator import itemgetter
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...spatial.errors import InputError, listed
from . import limits
from .labels import plain, to_text, with_nearest
from .text import PARQUET, ZIP, decode, existing, read_bytes, reading

type Source = str | os.PathLike[str] | pd.DataFrame
type Rows = Iterable[tuple[int, Sequence[Any]]]

DELIMITERS = ",;\t| "
_HEADER_WITHIN = 200
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


class MissingColumns(InputError):
    missing: list[str]
    present: list[str]


@dataclass(frozen=True)
class Table:
    """The wanted columns with their cells as found, and where each row came from.

    `frame` is indexed by line or row number. `ragged` marks the rows with too many or too few cells.
    """

    name: str
    frame: pd.DataFrame
    ragged: NDArray[np.bool_]
    delimiter: str | None = None
    keys: tuple[str, ...] = ()

    def __getitem__(self, column: str) -> pd.Series:
        return pd.Series(self.frame[column])

    def __len__(self) -> int:
        return len(self.frame)

    def keep(self, rows: NDArray[np.bool_]) -> Self:
        return replace(self, frame=self.frame.loc[rows], ragged=self.ragged[rows])

    def place(self, row: int) -> str:
        return f"{'line' if self.delimiter else 'row'} {self.frame.index[row]}"

    def refuse(self, rows: NDArray[np.bool_], problem: str, column: str | None = None) -> None:
        """Raise for the first marked row, if any. `{}` in `problem` stands for its cell in `column`."""
        if not rows.any():
            return
        row, others = int(rows.argmax()), int(rows.sum()) - 1
        cell = ", ".join(text[:60] for key in self.keys if (text := to_text(self[key].iloc[row])))
        if column is not None:
            problem = f"{column!r} " + problem.replace("{}", listed([to_text(self[column].iloc[row])]))
        more = f" The same holds for {others:,} more row{'s' * (others > 1)}." if others else ""
        raise InputError(f"{self.name}, {self.place(row)}{f' ({cell})' if cell else ''}: {problem}{more}")

    def refuse_ragged(self) -> None:
        self.refuse(
            self.ragged,
            "the row does not have as many cells as the header. "
            f"Is it cut short, or does a value hold {self.delimiter!r} without quotes round it?",
        )


def read_table(
    source: Source,
    columns: Sequence[str],
    notes: list[str],
    *,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Table:
    """Read `columns`. The format is told from the content, and the header is the row that names them."""
    columns = list(dict.fromkeys(columns))
    if isinstance(source, pd.DataFrame):
        return _from_frame("The table", source, columns)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A table is a file's path or a pandas DataFrame, not a {type(source).__name__}.")
    path = existing(source)
    content = read_bytes(path, limits.TABLE_BYTES)
    if content.startswith(_OLD_EXCEL):
        raise InputError(f"{path.name} is an old or password-protected Excel file. Save it as xlsx or CSV.")
    if content.startswith(PARQUET):
        with reading(path, ValueError):
            return _from_parquet(path.name, content, columns)
    if content.startswith(ZIP):
        with reading(path, ValueError, KeyError, SyntaxError), warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # About styles, which are not read.
            return _from_workbook(path.name, content, columns, sheet)
    return _from_text(path.name, decode(content, path.name, encoding, notes), columns)


def find_column(wanted: str, header: Sequence[str], name: str) -> int | None:
    """The position of the column spelt like `wanted`, or else alike but for case and spaces."""
    found = [k for k, text in enumerate(header) if text == wanted]
    found = found or [k for k, text in enumerate(header) if _heading(text) == _heading(wanted)]
    if len(found) > 1:
        raise InputError(f"{name} has {len(found)} columns called {wanted!r}. Rename all but one.")
    return found[0] if found else None


def split_rows(name: str, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """The rows of delimited text, each with the number of its first line."""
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


def _heading(text: str) -> str:
    return re.sub(r"[\s_]", "", plain(text).casefold()).lstrip("#")


def _locate(name: str, header: Sequence[Any], columns: list[str]) -> list[int]:
    texts = [to_text(cell) for cell in header]
    found = [find_column(column, texts, name) for column in columns]
    if missing := [column for column, k in zip(columns, found, strict=True) if k is None]:
        names = [text for text in texts if text]
        if not names:
            raise InputError(f"{name} is empty.")
        error = MissingColumns(
            f"{name} has no column {with_nearest(missing, names)}. Its columns are {listed(names, 30)}."
        )
        error.missing, error.present = missing, names
        raise error
    return [k for k in found if k is not None]


def _best_header(rows: Rows, columns: list[str]) -> tuple[int, int, Sequence[Any]]:
    """Of the first rows, the one that names the most columns: how many, its number and its cells."""
    wanted = [_heading(column) for column in columns]
    best, width = (0, 0, ()), 0
    for number, row in islice(rows, _HEADER_WITHIN):
        headings = {_heading(to_text(cell)) for cell in row} - {""}
        named = sum(column in headings for column in wanted)
        if named == len(wanted):
            return named, number, row
        if (named, len(headings)) > (best[0], width):
            best, width = (named, number, row), len(headings)
    return best


def _from_rows(name: str, rows: Rows, start: int, columns: list[str], delimiter: str | None) -> Table:
    rows = (row for row in rows if row[0] >= start)
    header = next(rows, (0, ()))[1]
    positions = _locate(name, header, columns)
    needed = max(positions) + 1
    named = max(k for k, cell in enumerate(header) if to_text(cell)) + 1
    pick = itemgetter(*positions)
    numbers, cells, lengths = [], [], []
    for number, row in rows:
        if row.count("") + row.count(None) < len(row):
            numbers.append(number)
            cells.append(pick(row if len(row) >= needed else [*row, *[""] * needed]))
            padded = len(row) > len(header) and not any(map(to_text, row[named:]))
            lengths.append(len(header) if padded else len(row))
    frame = pd.DataFrame(cells, index=pd.Index(numbers), columns=pd.Index(columns), dtype=object)
    # A last column of remarks may be left off most rows; one short row among full ones has lost a cell.
    length = np.array(lengths, dtype=int)
    least = named if 2 * np.sum(length < named) < len(length) else needed
    return Table(
        name, frame, ((length < least) | (length > len(header))) & (delimiter is not None), delimiter
    )


def _from_text(name: str, text: str, columns: list[str]) -> Table:
    limits.check(text.count("\n"), limits.ROWS, f"Lines in {name}")
    trials, failure = [], None
    for delimiter in DELIMITERS:
        try:
            named, start, header = _best_header(split_rows(name, text[:1_000_000], delimiter), columns)
        except InputError as error:
            failure = failure or error
            continue
        # A title may name the columns too, in words with spaces between them.
        trials.append(((named, delimiter != " ", len(header)), delimiter, start))
    if failure and not any(rank[0] for rank, _, _ in trials):
        raise failure
    _, delimiter, start = max(trials, key=itemgetter(0))
    return _from_rows(name, split_rows(name, text, delimiter), start, columns, delimiter)


def _from_workbook(name: str, content: bytes, columns: list[str], sheet: str | None) -> Table:
    from openpyxl import load_workbook

    book: Any = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    titles = [page.title for page in book.worksheets]
    if sheet is not None and sheet not in titles:
        raise InputError(f"{name} has no sheet {sheet!r}. Its sheets are {listed(titles)}.")

    def rows(title: str) -> Rows:
        book[title].reset_dimensions()  # Some programs state a wrong size.
        return enumerate(book[title].iter_rows(values_only=True), 1)

    headers = {title: _best_header(rows(title), columns) for title in ([sheet] if sheet else titles)}
    if len(whole := [title for title, found in headers.items() if found[0] == len(columns)]) > 1:
        raise InputError(f"In {name} the sheets {listed(whole)} all have the columns. Choose one with sheet.")
    title = max(headers, key=lambda title: headers[title][0])
    return _from_rows(f"{name}, sheet {title!r}", rows(title), headers[title][1], columns, None)


def _from_parquet(name: str, content: bytes, columns: list[str]) -> Table:
    from pyarrow import parquet

    file = parquet.ParquetFile(io.BytesIO(content))
    limits.check(file.metadata.num_rows, limits.ROWS, f"Rows in {name}")
    size = sum(file.metadata.row_group(k).total_byte_size for k in range(file.num_row_groups))
    limits.check(size, limits.TABLE_BYTES, f"Bytes in {name}, uncompressed")
    header = file.schema_arrow.names
    frame = file.read([header[k] for k in _locate(name, header, columns)]).to_pandas(ignore_metadata=True)
    return _from_frame(name, frame.set_axis(range(1, len(frame) + 1)), columns)


def _from_frame(name: str, frame: pd.DataFrame, columns: list[str]) -> Table:
    limits.check(len(frame), limits.ROWS, "Rows in the table")
    levels = [level for level in frame.index.names if level is not None and level not in frame.columns]
    if levels:
        frame = frame.reset_index(levels)
    picked = frame.iloc[:, _locate(name, list(frame.columns), columns)].set_axis(columns, axis=1)
    return Table(name, pd.DataFrame(picked), np.zeros(len(frame), dtype=bool))
