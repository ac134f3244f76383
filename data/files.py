"""Writing files so that a crash leaves nothing half-written and a spreadsheet runs nothing."""

import os
import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a hidden path beside `path` to write to; on success it is synced and renamed to `path`.

    The temporary file keeps the suffix, for writers that choose a format by it.

    Parameters
    ----------
    path
        The file to make or replace.

    Yields
    ------
    pathlib.Path
        Where to write. It is removed if the block raises.
    """
    target = Path(path)
    temporary = target.with_name(f".{target.stem}.{secrets.token_hex(4)}.partial{target.suffix}")
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def leftovers(path: Path) -> list[Path]:
    """What processes that were killed within `atomic_path` have left beside `path`."""
    name = re.compile(rf"\.{re.escape(path.stem)}\.[0-9a-f]{{8}}\.partial{re.escape(path.suffix)}.*")
    return [found for found in path.parent.iterdir() if name.fullmatch(found.name)]


def write_csv(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a table atomically as UTF-8, with its index if that has a name.

    Text that a spreadsheet would run as a formula gets a leading apostrophe. Numbers are untouched.

    Parameters
    ----------
    frame
        The table.
    path
        The CSV file to make or replace.
    """
    safe = frame.reset_index(drop=all(name is None for name in frame.index.names))
    for name in safe.columns:
        column = safe[name]
        if not pd.api.types.is_numeric_dtype(column):
            risky = {text: _inert(text) for text in column.dropna().unique() if _inert(text) != text}
            if risky:
                safe[name] = column.astype(object).replace(risky)
    with atomic_path(path) as temporary:
        safe.rename(columns=_inert).to_csv(temporary, index=False, lineterminator="\n")


def _inert(value: Any) -> Any:
    if isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value):
        return "'" + value
    return value
