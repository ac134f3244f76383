"""The sheets of xlsx, xls and OpenDocument workbooks."""

import io
import warnings
import zipfile
from collections.abc import Callable
from typing import Any
from xml.etree.ElementTree import iterparse

from ....messages.errors import InputError, listed
from ... import limits
from ..headers import Wanted
from ..table import Table
from .delimited import Rows, best_header, from_rows
from .detection import extra, parsing

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


def from_workbook(name: str, content: bytes, wanted: Wanted, sheet: str | None) -> Table:
    """The wanted columns of `sheet`, or else of the sheet that names the most of them."""
    with parsing(name, "a workbook"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # About styles, which are not read.
        titles, rows = _open(name, content)
        headers = {title: best_header(rows(title), wanted) for title in among(name, titles, sheet)}
        title = choose(name, {title: found[0] for title, found in headers.items()}, wanted)
        _, start, header = headers[title]
        return from_rows(f"{name}, sheet {title!r}", rows(title), start, header, wanted, None)


def among(name: str, titles: list[str], sheet: str | None) -> list[str]:
    """The titles to search: all of them, or only `sheet` if the user named one."""
    if sheet is not None and sheet not in titles:
        raise InputError(f"{name} has no sheet {sheet!r}. Its sheets are {listed(titles)}.")
    return titles if sheet is None else [sheet]


def choose(name: str, named: dict[str, int], wanted: Wanted) -> str:
    """The sheet that names the most columns."""
    best = [title for title, count in named.items() if count == max(named.values())]
    if len(best) > 1 and named[best[0]] >= max(len(wanted.columns), 1):
        raise InputError(
            f"In {name} the sheets {listed(best)} all have the columns. Choose the counts' with sheet; "
            "give any other table a file of its own."
        )
    return best[0]


def _open(name: str, content: bytes) -> tuple[list[str], Callable[[str], Rows]]:
    kind = "an old Excel workbook (.xls)"
    if content.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if "xl/workbook.xml" in archive.namelist():
                return _open_xlsx(content)
            if "mimetype" not in archive.namelist():
                raise InputError(f"{name} is a binary Excel workbook (.xlsb). Save it as xlsx or CSV.")
            if b"opendocument.spreadsheet" not in archive.read("mimetype"):
                raise InputError(f"{name} is a document, not a spreadsheet. Save the table as CSV.")
            kind = "an OpenDocument spreadsheet"
            limits.check(_cells_in_ods(archive), limits.SHEET_CELLS, f"Cells in {name}")
    elif "EncryptedPackage".encode("utf-16-le") in content:
        raise InputError(f"{name} is protected by a password. Save it as xlsx or CSV without one.")
    book = extra("python_calamine", name, kind).CalamineWorkbook.from_filelike(io.BytesIO(content))

    def rows(title: str) -> Rows:
        return enumerate(book.get_sheet_by_name(title).to_python(skip_empty_area=False), 1)

    return book.sheet_names, rows


def _open_xlsx(content: bytes) -> tuple[list[str], Callable[[str], Rows]]:
    from openpyxl import load_workbook

    book: Any = load_workbook(io.BytesIO(content), read_only=True, data_only=True)

    def rows(title: str) -> Rows:
        book[title].reset_dimensions()  # Some programs state a wrong size.
        return enumerate(book[title].iter_rows(values_only=True), 1)

    return [page.title for page in book.worksheets], rows


def _cells_in_ods(archive: zipfile.ZipFile) -> int:
    """The cells up to each sheet's last value. A few bytes can repeat a cell a billion times."""
    total = row = column = height = width = 0
    filled = False
    with archive.open("content.xml") as file:
        for _, element in iterparse(file):
            tag = element.tag.removeprefix(_TABLE)
            if tag in ("table-cell", "covered-table-cell"):
                column += abs(int(element.get(f"{_TABLE}number-columns-repeated", 1)))
                if len(element) or any("value" in key for key in element.attrib):
                    width, filled = max(width, column), True
            elif tag == "table-row":
                row += abs(int(element.get(f"{_TABLE}number-rows-repeated", 1)))
                height, column, filled = row if filled else height, 0, False
                element.clear()
            elif tag == "table":
                total, row, height, width = total + height * width, 0, 0, 0
    return total
