"""Telling a file's format by its first bytes, so that one that is not read can be named."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from ....messages.errors import InputError

_READ = {
    "parquet": rb"PAR1",
    "zip": rb"PK\x03\x04",
    "xls": rb"\xd0\xcf\x11\xe0",
    "stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\x00",
    "spss": rb"\$FL[23]",
    "r": rb"(?:RD[XAB][23]\n)?(?:X\n\x00{3}[\x02\x03]|B\n[\x02\x03]\x00{3}|A\r?\n[23]\r?\n\d{6}\r?\n)",
    "dbf": rb"[\x03\x04\x30\x31\x83\x8b\xf5].[\x00-\x0c][\x00-\x1f].{8}\x00\x00.{18}[^\x00]",
}
_BINARY = {
    "a PDF document": rb"%PDF",
    "an image": rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\x00|MM\x00\*",
    "a netCDF or HDF5 file": rb"\x89HDF|CDF[\x01\x02\x05]",
    "a Feather or Arrow file": rb"ARROW1|FEA1",
    "a 7-Zip archive": rb"7z\xbc\xaf",
    "a RAR archive": rb"Rar!\x1a",
    "a tar archive": rb".{257}ustar[\x00 ]",
    "a Zstandard archive": rb"\x28\xb5\x2f\xfd",
    "a SAS data set": rb"\x00{12}\xc2\xea\x81\x60",
    "a SAS transport file": rb"HEADER RECORD\*{7}",
    "an Access database": rb".{4}Standard (?:Jet|ACE) DB",
    "an SQLite database": rb"SQLite format 3",
    "a DuckDB database": rb".{8}DUCK[\x00-\x7f]\x00",
    "a Python pickle": rb"\x80[\x02-\x05][\x95c}\]]",
    "a WinBUGS compound document": rb"CDOo",
    "a NumPy array": rb"\x93NUMPY",
    "a MATLAB file": rb"MATLAB \d\.\d MAT",
    "a part of a Shapefile": rb"\x00\x00\x27\x0a",
}
_TEXT = {
    "a web page, whatever its name says": rb"<(?:!doctype html|html|table|head|meta|body|div|style)",
    "an XML file": rb"<\?xml",
    "an RTF document": rb"\{\\rtf",
    "a JSON file": rb"\{\s*\"|\[\s*[{\[]",
    "a PC-Axis file": rb"(?:CHARSET|AXIS-VERSION) ?=",
    "a Matrix Market file": rb"%%MatrixMarket",
    "a Git LFS pointer, not the file itself": rb"version https://git-lfs",
}


def format_of(content: bytes) -> str | None:
    """Which of the binary formats that are read this is, if any."""
    return next((name for name, start in _READ.items() if re.match(start, content[:64], re.DOTALL)), None)


def refuse_unread(name: str, content: bytes, advice: str, *, text: bool = False) -> None:
    """Name a binary format that is not read or, with `text`, a format of text."""
    start = content[:400].removeprefix(b"\xef\xbb\xbf").lstrip() if text else content[:400]
    for kind, pattern in (_TEXT if text else _BINARY).items():
        if re.match(pattern, start, re.IGNORECASE if text else re.DOTALL):
            raise InputError(f"{name} is {kind}, which is not read. {advice}")


def extra(module: str, name: str, kind: str) -> Any:
    """A library of the extra for rare formats."""
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f"{name} is {kind}. To read it, run: pip install 'arealis[formats]'. Or save it as CSV or xlsx."
        ) from None


@contextmanager
def parsing(name: str, kind: str) -> Iterator[None]:
    """Another library's parser may raise anything, and one written in Rust not even an Exception."""
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        reason = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"Cannot read {name}, {kind}: {reason}. Save it as xlsx or CSV.") from None
