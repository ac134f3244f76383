"""From a file of any format, or a DataFrame, to a table of the wanted columns with a row for each period."""

import io
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ...messages.errors import InputError, listed
from .. import limits
from ..labels import factorise, to_text
from .formats.agencies import as_plain_table
from .formats.dbase import read_dbase
from .formats.delimited import from_text
from .formats.detection import format_of, refuse_unread
from .formats.r_tables import read_r
from .formats.statistical import read_spss, read_stata
from .formats.text import decode, encoding_if_needed, existing, read_bytes, reading
from .formats.workbooks import from_workbook
from .headers import AREA, HEADING, ROW_NAMES, TIME, UNREAD, Wanted, each, is_pattern, passed_over
from .numerals import bounds, readings
from .table import Table
from .two_rows import joined

type Source = str | os.PathLike[str] | pd.DataFrame


def read_table(
    source: Source,
    wanted: Wanted,
    notes: list[str],
    *,
    name: str = "The table",
    sheet: str | None = None,
    encoding: str | None = None,
    encoding_is_sure: bool = True,
) -> Table:
    """The `wanted` columns of a file or a DataFrame, with a row for each period.

    The format is told from the content, and the header is the row that names the columns. `name` is what
    messages call a DataFrame. Unless `encoding_is_sure`, the encoding serves only a file that is not
    UTF-8.
    """
    if isinstance(source, pd.DataFrame):
        return _lengthened(_from_frame(name, source, wanted), wanted, notes)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A table is a file's path or a pandas DataFrame, not a {type(source).__name__}.")
    path = existing(source)
    content = read_bytes(path, limits.TABLE_BYTES)
    if encoding and not encoding_is_sure:
        encoding = encoding_if_needed(content, encoding)
    return _lengthened(_from_file(path, content, wanted, sheet, encoding, notes), wanted, notes)


def _from_file(
    path: Path, content: bytes, wanted: Wanted, sheet: str | None, encoding: str | None, notes: list[str]
) -> Table:
    name = path.name
    match format_of(content):
        case "zip" | "xls":
            return from_workbook(name, content, wanted, sheet)
        case "parquet":
            with reading(path, ValueError):
                frame = _read_parquet(name, content, wanted)
        case "stata":
            frame = read_stata(name, content)
        case "spss":
            frame = read_spss(name, content, encoding)
        case "dbf":
            frame = read_dbase(path, content, encoding, notes)
        case "r":
            name, frame = read_r(name, content, wanted, sheet, encoding, notes)
        case _:
            refuse_unread(name, content, "Save the table as CSV or xlsx.")
            try:
                text = as_plain_table(name, decode(content, name, encoding, notes), notes)
                return from_text(name, text, wanted, notes)
            except InputError:
                refuse_unread(name, content, "Save the table as CSV or xlsx.", text=True)
                raise
    return _from_frame(name, frame.set_axis(range(1, len(frame) + 1)), wanted)


def _read_parquet(name: str, content: bytes, wanted: Wanted) -> pd.DataFrame:
    from pyarrow import parquet

    file = parquet.ParquetFile(io.BytesIO(content))
    limits.check(file.metadata.num_rows, limits.ROWS, f"Rows in {name}")
    size = sum(file.metadata.row_group(k).total_byte_size for k in range(file.num_row_groups))
    limits.check(size, limits.TABLE_BYTES, f"Bytes in {name}, uncompressed")
    header = file.schema_arrow.names
    found = wanted.locate(name, header)
    used = [header[k] for k in sorted({*found.values(), *wanted.unread(header, found).values()})]
    frame = file.read(used).to_pandas(ignore_metadata=True)
    # The other columns are not read, but messages list them.
    return pd.concat(
        [frame, pd.DataFrame(columns=pd.Index([x for x in header if x not in used]), dtype=bool)], axis=1
    )


def _from_frame(name: str, frame: pd.DataFrame, wanted: Wanted) -> Table:
    limits.check(len(frame), limits.ROWS, f"Rows in {name}")
    levels = [level for level in frame.index.names if level is not None and level not in frame.columns]
    if levels:
        frame = frame.reset_index(levels)
    elif ROW_NAMES in wanted.columns and ROW_NAMES not in frame.columns:
        frame = frame.assign(**{ROW_NAMES: frame.index.to_flat_index()})
    if frame.columns.nlevels == 2:
        upper, lower = (frame.columns.get_level_values(k).tolist() for k in (0, 1))
        frame = frame.set_axis(joined(upper, lower, wanted), axis=1)
    positions = wanted.locate(name, list(frame.columns))
    positions |= wanted.unread(list(frame.columns), positions)
    picked = pd.DataFrame(frame.iloc[:, list(positions.values())].set_axis(list(positions), axis=1))
    for column, cells in picked.items():
        if cells.dtype == object and pd.api.types.infer_dtype(cells) == "mixed":  # It may hold lists.
            picked[column] = cells.map(lambda cell: cell if pd.api.types.is_hashable(cell) else str(cell))
    header = tuple(filter(None, map(to_text, frame.columns)))
    return Table(name, picked, np.zeros(len(frame), dtype=bool), header=header)


def _lengthened(table: Table, wanted: Wanted, notes: list[str]) -> Table:
    """Turn a column for each period or area into a row for each. The periods go in the column `HEADING`."""
    unread = {x.removeprefix(each(UNREAD, "")): table[x] for x in table.frame if x.startswith(UNREAD)}
    table = replace(table, frame=table.frame.drop(columns=[each(UNREAD, text) for text in unread]))
    wide = [column.partition("\n")[::2] for column in table.frame.columns if is_pattern(column)]
    if not wide:
        return table
    patterns, labels = (list(dict.fromkeys(names)) for names in zip(*wide, strict=True))
    are_areas = any(AREA in pattern for pattern in patterns)
    if are_areas and any(TIME in pattern for pattern in patterns):
        raise InputError(f"The columns of {table.name} can stand for {AREA} or for {TIME}, but not for both.")
    kind = "areas" if are_areas else "periods"
    limits.check(len(table) * len(labels), limits.ROWS, f"Rows x {kind} in {table.name}")
    long = replace(table, frame=table.frame[[column for column in table.frame if not is_pattern(column)]])
    long = long.keep(np.repeat(np.arange(len(table)), len(labels)))
    columns = {wanted.area if are_areas else HEADING: np.tile(np.array(labels, dtype=object), len(table))}
    for pattern in patterns:
        cells = table.frame.reindex(columns=[each(pattern, label) for label in labels])
        columns[pattern] = cells.to_numpy(dtype=object).ravel()
    named_elsewhere = passed_over(wanted, table.header, labels)
    skipped = [text for text, cells in unread.items() if text not in named_elsewhere and _has_counts(cells)]
    if skipped:
        notes.append(
            f"In {table.name}, the columns {listed(skipped)} were not read as {kind}. Any cases in them are "
            f"in neither the panel nor the account. If they are {kind}, head them like the others."
        )
    return long.with_columns(columns)


def _has_counts(cells: pd.Series) -> bool:
    """Whether a column may have cases: some range or whole number above 0, and no fraction."""
    texts = factorise(cells)[1]
    values = np.array([readings(text) for text in texts]).reshape(-1, 2)
    is_whole = (values == values.round()).any(axis=1)
    if (~np.isnan(values).all(axis=1) & ~is_whole).any():
        return False
    return bool((values > 0).any()) or any(bounds(text)[1] > 0 for text in texts)
