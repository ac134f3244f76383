"""From a file on disk to its text: compression, size limits and encodings."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ....messages.errors import InputError, listed
from ... import limits

ZIP = b"PK\x03\x04"

_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ": lzma.open}
_COMPRESSED |= {b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)}
_ZIPPED = {
    "word/document.xml": "a Word document",
    "ppt/presentation.xml": "a PowerPoint presentation",
    "Index/Document.iwa": "an Apple Numbers file",
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def existing(path: str | os.PathLike[str]) -> Path:
    """The path with ``~`` expanded, refusing one that does not exist."""
    found = Path(path).expanduser()
    if not os.path.exists(found):
        raise InputError(f"There is no file {os.fspath(path)[:300]!r}.")
    return found


@contextmanager
def reading(path: Path, *errors: type[Exception]) -> Iterator[None]:
    """Turn the errors of a missing, locked or damaged file into an InputError."""
    try:
        yield
    except InputError:
        raise
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, *errors) as error:
        raise InputError(f"Cannot read {path.name or path}: {error}") from error


def archive_members(archive: zipfile.ZipFile, name: str, limit: int) -> list[str]:
    """The files of a zip archive, less the hidden ones that macOS adds, if they fit the limit."""
    entries = archive.infolist()
    limits.check(sum(entry.file_size for entry in entries), limit, f"Bytes in {name}, unzipped")
    return [e.filename for e in entries if not e.is_dir() and not Path(e.filename).name.startswith(".")]


def read_bytes(path: Path, limit: int) -> bytes:
    """A file's content, decompressed if it is gzip, bzip2, xz or a zip archive of one file."""
    with reading(path, RuntimeError):
        limits.check(path.stat().st_size, limit, f"Bytes in {path.name}")
        with path.open("rb") as file:
            content = file.read(limit + 1) if path.is_char_device() else file.read()
        for magic, opener in _COMPRESSED.items():
            if content.startswith(magic):
                with opener(io.BytesIO(content)) as stream:
                    # A stream does not state its size reliably, so measure it without keeping it.
                    while stream.read(1 << 22):
                        limits.check(stream.tell(), limit, f"Bytes in {path.name}, unzipped so far")
                    stream.seek(0)
                    return stream.read()
        if content.startswith(ZIP):
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                members = archive_members(archive, path.name, limit)
                if len(members) == 1:
                    return archive.read(members[0])
                if not {"xl/workbook.xml", "xl/workbook.bin", "mimetype"} & set(members):
                    kind = next((x for part, x in _ZIPPED.items() if part in members), None)
                    if kind:
                        raise InputError(f"{path.name} is {kind}, which is not read. Save the table as CSV.")
                    raise InputError(
                        f"{path.name} is neither a workbook nor a zip of one table: "
                        f"it holds {listed(members)}. Save the table as CSV or xlsx."
                    )
        return content


def decode(content: bytes, name: str, encoding: str | None, notes: list[str]) -> str:
    """Decode by the byte-order mark, else `encoding`, else as UTF-16, UTF-8 or Windows-1252."""
    encoding = next((codec for mark, codec in _MARKS.items() if content.startswith(mark)), encoding)
    start = content[:400]
    if encoding is None and start.count(0) > len(start) // 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        try:
            text = content.decode(encoding or "utf-8")
        except UnicodeDecodeError as error:
            if encoding:
                raise
            _check_western(content, name, error.start)
            text = content.decode("cp1252")
            notes.append(f"{name} is not UTF-8 and was read as Windows-1252; set encoding if that is wrong.")
    except LookupError:
        raise InputError(f"There is no text encoding called {encoding!r}.") from None
    except UnicodeError:
        raise InputError(
            f"{name} is not a text file, or is not in the encoding {encoding or 'UTF-8 or Windows-1252'}. "
            "Save it as UTF-8 text, or set encoding."
        ) from None
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if "\x00" in text:
        raise InputError(f"{name} is not a text file, or is damaged: it has zero bytes in it.")
    return text


def encoding_if_needed(content: bytes, encoding: str | None) -> str | None:
    """The counts' encoding, for another file that is not valid UTF-8."""
    try:
        content.decode()
    except UnicodeDecodeError:
        return encoding
    return None


def _check_western(content: bytes, name: str, position: int) -> None:
    """Refuse what would pass for Windows-1252 but is damaged UTF-8, or is in another script."""
    as_utf8 = content.decode(errors="replace")
    mostly_utf8 = len(re.findall("[^\x00-\x7f]", as_utf8)) >= 2 * as_utf8.count("\ufffd")
    if mostly_utf8 or re.search(rb"[\x80-\x9f\xa1-\xff]{4}", content):
        line = content.count(b"\n", 0, position) + 1
        raise InputError(
            f"{name} is not UTF-8 at line {line}, and does not look like Windows-1252 either. "
            "Save it as UTF-8, or set encoding."
        )
