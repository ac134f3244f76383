"""A table gives the same panel however it was saved, or a message that names the cause."""

import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from arealis.data import InputError, limits
from arealis.spatial import Graph

ROWS = [
    ("Álava", 2001, 1234, 123456, 0.5),
    ("Álava", 2002, 0, 2345678, -1.25),
    ("NA", 2001, 7, 900, 2.0),
    ("NA", 2002, 12, 15000, 10.75),
]
FRAME = pd.DataFrame(ROWS, columns=["area", "year", "cases", "pop", "x"])
CLEAN = FRAME.to_csv(index=False, lineterminator="\n")
MAP = Graph.from_edges(["NA", "Álava"], [("NA", "Álava")])


def spelt(delimiter, cases, pop, x):
    rows = zip(FRAME["area"], FRAME["year"].astype(str), cases, pop, x, strict=True)
    return "\n".join(delimiter.join(row) for row in [FRAME.columns, *rows])


def zipped(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return content.getvalue()


def workbook(**sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


POINT, COMMA = ["0.5", "-1.25", "2", "10.75"], ["0,5", "−1,25", "2", "10,75"]
SAME = {
    "clean": CLEAN,
    "frame": FRAME,
    "indexed frame": FRAME.set_index(["area", "year"]),
    "nullable frame": FRAME.convert_dtypes(),
    "frame of text": FRAME.astype(str),
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows-1252": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "decomposed accents": CLEAN.replace("Á", "A\u0301"),
    "gzip": gzip.compress(CLEAN.encode()),
    "zip": zipped({"in/counts.csv": CLEAN, "__MACOSX/._counts.csv": "x"}),
    "parquet": FRAME.to_parquet(),
    "xlsx": workbook(
        read_me=[["By area"]], data=[["Title"], [], [None, *FRAME], *([None, *r] for r in ROWS)]
    ),
    "r's row names": '"area" "year" "cases" "pop" "x"\n'
    + "".join('"{}" "{}" {} {} {} {}\n'.format(k, *row) for k, row in enumerate(ROWS, 7)),
    "spaces as delimiters": CLEAN.replace(",", "  "),
    "excel's sep line": "sep=|\n" + CLEAN.replace(",", "|"),
    "two columns of notes": CLEAN.replace("\n", ",notes,notes\n"),
    "padded cells": CLEAN.replace(",", " , "),
    "trailing delimiters": CLEAN.replace("\n", ",,\n"),
    "loose headers": CLEAN.replace("area,year,cases", " AREA ,Year,Cases\u00a0"),
    "years as floats": CLEAN.replace("2001", "2001.0"),
    "title, gaps and footnotes": "Cases, by area and year\n\n"
    + CLEAN.replace("\nNA,2001", "\n,,,,\n\nNA,2001")
    + "\nSource: police, 2003, 4\n* provisional\n",
    "repeated header": CLEAN.replace("NA,2001", "area,year,cases,pop,x\nNA,2001"),
    "totals": CLEAN + "NA,Total,19,15900,\nGrand Total,,1253,2485034,\n,Total,1253,2485034,\n",
    "decimal commas": spelt(";", ["1.234", "0", "7", "12"], ["123.456", "2.345.678", "900", "15.000"], COMMA),
    "spaced digits": spelt(
        ";", ["1 234", "0", "7", "12"], ["123\u202f456", "2'345'678", "900", "15 000"], COMMA
    ),
    "indian grouping": spelt(
        ",", ['"1,234"', "0", "7.0", "12"], ['"1,23,456"', '"23,45,678"', "9e2", '"15,000"'], POINT
    ),
}


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_same_panel(read, form):
    panel = read(SAME[form], MAP, covariates="x", standardise=False)
    assert (panel.areas, panel.periods, panel.outcomes) == (("NA", "Álava"), ("2001", "2002"), ("cases",))
    assert_array_equal(panel.cases[..., 0], [[7, 12], [1234, 0]])
    assert_array_equal(panel.population[..., 0], [[900, 15000], [123456, 2345678]])
    assert_array_equal(panel.covariates["x"][..., 0], [[2, 10.75], [0.5, -1.25]])
    assert_allclose(panel.expected, panel.population * 1253 / 2485034)


@pytest.mark.parametrize(
    ("form", "note"),
    [("totals", "'Grand Total'"), ("windows-1252", "Windows-1252"), ("title, gaps and footnotes", "Source")],
)
def test_decisions_are_named(read, form, note):
    assert note in " ".join(read(SAME[form], MAP).notes)


def test_a_clean_table_has_no_notes(read):
    assert read(CLEAN, MAP).notes == ()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("area,year,cases,pop\n", "no rows"),
        (CLEAN.replace("cases", "casse"), r"no column 'cases' \(nearest: 'casse'\)"),
        (CLEAN.replace(",x", ",cases"), "2 columns called 'cases'"),
        (CLEAN.replace("123456", "123,456"), "line 2 .*as many cells"),
        (CLEAN.replace("\n", ",\n").replace("123456", "123,456"), "line 2 .*as many cells"),
        (CLEAN.replace("7,900", "900"), "line 4 .*as many cells"),
        (CLEAN[:-14], "line 5 .*cut short"),
        (CLEAN.replace("0.5", '"0.5'), "line 2.*quotation mark"),
        (CLEAN.replace(",7,", ",-,"), "'-', which is not a count"),
        (CLEAN.replace(",7,", ",7¹,"), "not a count"),
        (CLEAN.replace(",7,", ",2.500,"), "whole number"),
        (CLEAN.replace(",900,", ",inf,"), "not a number"),
        (CLEAN.replace("Álava,2002", ",2002"), "line 3.*merged cells"),
        (CLEAN.replace("Álava,2002", "*Álava,2002"), "match none"),
        (CLEAN.encode() + b"\xff", "not UTF-8 at line 6"),
        (CLEAN.replace("Álava", "Москва").encode("cp1251"), "set encoding"),
        (gzip.compress(CLEAN.encode())[:-12], "Cannot read"),
        (FRAME.to_parquet()[:-20], "Cannot read"),
        (SAME["xlsx"][:-50], "Cannot read"),
        (zipped({"a.csv": CLEAN, "b.csv": CLEAN}), "'a.csv', 'b.csv'"),
        (b"\xd0\xcf\x11\xe0 and so on", "Save it as xlsx"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 45 else "",
)
def test_a_damaged_table_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content, MAP)


def test_a_missing_file_is_named(read, tmp_path):
    with pytest.raises(InputError, match="no file .*absent.csv"):
        read(tmp_path / "absent.csv")


def test_another_code_page_can_be_named(read):
    content = "area,year,cases,pop\nМосква,2001,3,10\n".encode("cp1251")
    assert read(content, Graph.from_edges(["Москва"], []), encoding="cp1251").cases.item() == 3


def test_a_sheet_is_chosen_when_several_fit(read):
    content = workbook(old=[list(FRAME), *ROWS], new=[list(FRAME), *ROWS[2:]])
    with pytest.raises(InputError, match="'old', 'new'"):
        read(content, MAP)
    assert np.nansum(read(content, MAP, sheet="new").cases) == 19


def test_an_ambiguous_number_needs_the_decimal_mark(read):
    table, columns = "area;year;cases;e\na;2001;1;1,234\nb;2001;2;2\n", {"population": None, "expected": "e"}
    with pytest.raises(InputError, match="line 2.*'1,234'.*Set decimal"):
        read(table, **columns)
    assert read(table, decimal=",", **columns).expected[0].item() == 1.234
    assert read(table, decimal=".", **columns).expected[0].item() == 1234
    assert read(table.replace(";2\n", ";2,5\n"), **columns).expected[0].item() == 1.234
    with pytest.raises(InputError, match="decimal mark"):
        read(table.replace("1,234", "1,5").replace(";2\n", ";2.5\n"), **columns)


def test_people_come_in_whole_numbers(read):
    panel = read("area;year;cases;pop\na;2001;1;12.345\nb;2001;2;950\n")
    assert panel.population[0].item() == 12345
    assert "thousands separator" in panel.notes[0]
    with pytest.raises(InputError, match="Set decimal"):
        read("area,year,cases,pop\na,2001,1,12.345\nb,2001,2,950\n")


@pytest.mark.parametrize(
    "pack", [str.encode, lambda x: gzip.compress(x.encode()), lambda x: zipped({"a": x})]
)
def test_the_size_limit_counts_unzipped_bytes(read, monkeypatch, pack):
    monkeypatch.setattr(limits, "TABLE_BYTES", 10_000)
    with pytest.raises(InputError, match="over the limit of 10,000"):
        read(pack(CLEAN + "\n" * 20_000), MAP)


def test_another_column_does_not_make_fractions_of_people(read):
    table = "area;year;cases;pop;x\na;2001;1;120.345;0.5\nb;2001;2;900;1.125\n"
    for doubtful in table, table.replace("120.345", "120.000"):
        with pytest.raises(InputError, match="line 2.*Set decimal"):
            read(doubtful, covariates="x")
    panel = read(table, covariates="x", standardise=False, decimal=",")
    assert (panel.population[0].item(), panel.covariates["x"][1].item()) == (120345, 1.125)


def test_row_names_do_not_shift_the_columns(read):
    table = '"area"\t"cases"\t"pop"\t"remark"\n"1"\t2\t5\t100\t\n"2"\t1\t7\t200\t\n'
    assert read(table, Graph.from_edges("12", ["12"]), time=None).cases.ravel().tolist() == [7, 5]


@pytest.mark.parametrize("header", ['"","cases","pop"', '"cases","pop"'])
def test_row_names_may_be_the_areas(read, header):
    table = f'{header}\n"b",5,100.5\n"a",7,200\n'
    assert read(table, area="row.names", time=None).cases.ravel()[:2].tolist() == [7, 5]
