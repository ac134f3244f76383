"""dBASE files, alone or in a Shapefile, whose encoding is often undeclared or wrongly declared."""

import codecs
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from ....messages.errors import InputError
from ... import limits
from ...labels import loose
from .detection import parsing


def read_dbase(path: Path, content: bytes, encoding: str | None, notes: list[str]) -> pd.DataFrame:
    """The table in a dBASE file's `content`. `path` names it, and finds the .cpg file beside it."""
    rows, start, width = (int.from_bytes(content[a:b], "little") for a, b in ((4, 8), (8, 10), (10, 12)))
    limits.check(rows, limits.ROWS, f"Rows in {path.name}")
    if len(content) < start + rows * width:
        if path.suffix.lower() == ".dbc":
            raise InputError(
                f"{path.name} is a compressed DATASUS file, which is not read. Expand it to .dbf."
            )
        raise InputError(f"{path.name} is a dBASE file that is cut short: it should have {rows:,} rows.")
    with parsing(path.name, "a dBASE file"), TemporaryDirectory() as folder:
        copy = Path(folder, "table.dbf")  # The file itself may be compressed, or have another suffix.
        copy.write_bytes(content)
        declared = path.with_suffix(".cpg")
        if declared.is_file():
            copy.with_suffix(".cpg").write_bytes(declared.read_bytes())
        return read_attributes(str(copy), None, path.name, encoding, (), notes)


def read_attributes(
    source: str, layer: str | None, name: str, encoding: str | None, ids: Sequence[str], notes: list[str]
) -> pd.DataFrame:
    """The table in the encoding under which it has the most of `ids`.

    A tie goes to UTF-8, which other text is hardly ever valid as, and then to `encoding`, to what the file
    declares, and to Windows-1252.
    """
    import pyogrio

    def read(**options: Any) -> pd.DataFrame:
        with warnings.catch_warnings(action="ignore"):
            return pyogrio.read_dataframe(source, layer=layer, read_geometry=False, **options)

    raw = read(encoding="ISO-8859-1")
    if all(text.isascii() for text in _texts(raw)):
        return raw
    readings = {}
    with suppress(UnicodeError, RuntimeError):
        readings["declared"] = read()
    for codec in filter(None, ("UTF-8", encoding, "Windows-1252")):
        with suppress(UnicodeError):
            readings[codec] = _recoded(raw, _decoder(codec))
    order = ["UTF-8", *(["declared", encoding] if ids else [encoding, "declared"]), "Windows-1252"]
    if "declared" in readings and "UTF-8" not in readings and _texts(readings["declared"]) == _texts(raw):
        order.insert(0, encoding)  # Latin-1 is what a file that declares nothing is read as.
    known = set(map(loose, ids))
    usable = [
        codec for codec in order if codec in readings and "\ufffd" not in "".join(_texts(readings[codec]))
    ]
    if not usable:
        raise InputError(
            f"The text in {name} is neither UTF-8 nor in the encoding it declares. Set encoding."
        )
    best = max(
        usable, key=lambda codec: len(known.intersection(map(loose, _texts(readings[codec])))) if known else 0
    )
    if "declared" not in readings or _texts(readings[best]) != _texts(readings["declared"]):
        notes.append(f"The text in {name} was read as {best}; its .cpg file is missing or says otherwise.")
    return readings[best]


def _decoder(codec: str) -> Callable[[Any], Any]:
    try:
        b"a".decode(codec, "ignore")
        decoder = codecs.getincrementaldecoder(codec)
    except LookupError:
        raise InputError(f"There is no text encoding called {codec!r}.") from None

    def decode(cell: Any) -> Any:
        if not isinstance(cell, str):
            return cell
        text = decoder().decode(cell.encode("latin-1"))
        # A field's width may cut its last character in two, but a lone byte at the end is another encoding.
        return text if not text.isascii() or len(cell) >= 50 else cell.encode("latin-1").decode(codec)

    return decode


def _recoded(frame: pd.DataFrame, decode: Callable[[Any], Any]) -> pd.DataFrame:
    text = {name: frame[name].map(decode) for name in frame.select_dtypes(["object", "str"])}
    return frame.assign(**text).rename(columns=decode)


def _texts(frame: pd.DataFrame) -> set[str]:
    cells = (cell for name in frame.select_dtypes(["object", "str"]) for cell in frame[name].unique())
    return {*frame.columns, *(cell for cell in cells if isinstance(cell, str))}
