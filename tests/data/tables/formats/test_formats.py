"""Formats other than text and xlsx, and the exports of agencies."""

import io
import sys
import zipfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pyreadstat
import pytest
import rdata
from numpy.testing import assert_array_equal
from shapely import box

from arealis.data import InputError, limits

FRAME = pd.DataFrame({"area": list("abc"), "year": 2001, "cases": [1, 2, 3], "pop": [150.0, 250, 350]})
SHAPES = gpd.GeoDataFrame(FRAME, geometry=[box(k, 0, k + 1, 1) for k in range(3)], crs=3857)
XLS = Path(__file__).with_name("counts.xls")


def ods(rows, repeat=1):
    def cell(x):
        kind = (
            'office:value-type="string"'
            if isinstance(x, str)
            else f'office:value-type="float" office:value="{x}"'
        )
        return f"<table:table-cell {kind}><text:p>{x}</text:p></table:table-cell>"

    body = "".join(
        f'<table:table-row table:number-rows-repeated="{repeat}">{"".join(map(cell, row))}</table:table-row>'
        for row in rows
    )
    spaces = " ".join(
        f'xmlns:{x}="urn:oasis:names:tc:opendocument:xmlns:{x}:1.0"' for x in ("office", "table", "text")
    )
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            '<table:table table:name="one">'
            f"{body}</table:table></office:spreadsheet></office:body></office:document-content>",
        )
    return content.getvalue()


ROWS = [list(FRAME), *FRAME.itertuples(index=False)]
PLAIN = FRAME.astype({"area": object})
WRITERS = {
    "dta": lambda path: FRAME.astype({"area": "category"}).to_stata(path, write_index=False, version=118),
    "old.dta": lambda path: FRAME.to_stata(path, write_index=False, version=114),
    "sav": lambda path: pyreadstat.write_sav(
        FRAME.assign(area=[1, 2, 3]), path, variable_value_labels={"area": {1: "a", 2: "b", 3: "c"}}
    ),
    "rds": lambda path: rdata.write_rds(path, PLAIN.astype({"area": "category"})),
    "RData": lambda path: rdata.write_rda(path, {"other": PLAIN[["pop"]], "counts": PLAIN}),
    "dbf": lambda path: pyogrio.write_dataframe(FRAME, path),
    "ods": lambda path: path.write_bytes(ods(ROWS)),
    "xls": lambda path: path.write_bytes(XLS.read_bytes()),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_each_format_is_read_within_the_limits_or_refused(read, tmp_path, monkeypatch, suffix):
    WRITERS[suffix](path := tmp_path / f"table.{suffix}")
    panel = read(path)
    assert panel.cases.ravel().tolist() == [1, 2, 3]
    assert panel.population.ravel().tolist() == [150, 250, 350]
    assert (panel.periods[0][:4], panel.notes) == ("2001", ())
    with pytest.raises(InputError) as caught:
        read(path.read_bytes()[: path.stat().st_size // 2])
    assert "encoding" not in str(caught.value)
    monkeypatch.setattr(limits, "ROWS", 2)
    with pytest.raises(InputError, match="over the limit"):
        read(path)


def test_a_spreadsheet_cannot_repeat_its_way_past_the_limit(read):
    with pytest.raises(InputError, match="Cells in .* over the limit"):
        read(ods(ROWS, repeat=10**8))


def test_a_missing_extra_is_named(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(InputError, match=r"old Excel workbook.*arealis\[formats\]"):
        read(XLS)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b"%PDF-1.7\n\xe2\xe3\xcf\xd3", "a PDF"),
        (b"\x89HDF\r\n\x1a\n\x00\x00", "netCDF"),
        (b"ARROW1\x00\x00", "Feather"),
        (bytes(12) + b"\xc2\xea\x81\x60", "SAS"),
        (b"<html><table><tr><td>area", "a web page"),
        (b'[{"area": "a"}]', "JSON"),
        (b'CHARSET="ANSI";\nMATRIX="x";', "PC-Axis"),
    ],
)
def test_a_format_that_is_not_read_is_named(read, content, name):
    with pytest.raises(InputError, match=f"{name}.*not read"):
        read(content)


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "geojson", "shp.zip", "parquet", "csv"])
def test_a_map_may_hold_the_counts(tmp_path, suffix):
    from arealis.data import read_panel

    path = tmp_path / f"map.{suffix}"
    {"parquet": SHAPES.to_parquet, "csv": SHAPES.to_csv}.get(suffix, SHAPES.to_file)(path)
    for source in path, SHAPES:
        panel = read_panel(source, area="area", cases="cases", population="pop")
        assert (panel.cases.ravel().tolist(), panel.graph.n_edges) == ([1, 2, 3], 2)
    with pytest.raises(InputError, match="give a map"):
        read_panel(FRAME, area="area", cases="cases", population="pop")


WONDER = """"Notes"\t"area"\t"year"\tcases\tpop\tCrude Rate
\t"a"\t"2021"\tSuppressed\t100\tSuppressed
\t"a"\t"2022 (provisional)"\t12\t100\tUnreliable
"Total"\t"a"\t\t15\t200\t7.5
\t"b"\t"2021"\t0\t100\tUnreliable
\t"b"\t"2022 (provisional)"\tMissing\tMissing\tMissing
"Total"\t"b"\t\tSuppressed\t200\tSuppressed
"Total"\t\t\t17\t400\t4
"---"
"Show Zero Values: False"
"1. An "unbalanced remark, 2021
"""


def test_an_export_of_cdc_wonder(read):
    with pytest.raises(InputError, match="line 2.*--suppressed 'Suppressed=1-9'"):
        read(WONDER)
    for rules in ["Suppressed=1-9", "missing=unobserved"], {"Suppressed": (1, 9), "Missing": None}:
        panel = read(WONDER, suppressed=rules)
        assert_array_equal(panel.cases[:2, :, 0], [[np.nan, 12], [0, np.nan]])
        assert panel.censored[0, 0, 0].tolist() == [1, 9]
    assert all(text in " ".join(panel.notes) for text in ("3 rows marked 'Total'", "Zero Values", "as 1-9"))


def test_any_symbol_can_be_given_a_meaning(read):
    table = "area,cases,pop\na,-,10\nb,-1,10\nc,<=5,10\n"
    panel = read(table, time=None, suppressed=["-=0", "-1=<=3", "<=5=2-5"])
    assert np.column_stack(panel.bounds).reshape(3, 2).tolist() == [[0, 0], [1, 3], [2, 5]]
    with pytest.raises(InputError, match="Give a range"):
        read(table, time=None, suppressed="-=few")


def test_an_export_of_eurostat(read, tmp_path):
    head = "freq,unit,sex,geo\\TIME_PERIOD\t2020 \t2021 \n"
    (people := tmp_path / "people.tsv").write_text(
        head
        + "".join(
            f"A,NR,{s},{a}\t{n} \t{2 * n} p\n" for a in "abc" for s, n in (("F", 90), ("M", 70), ("T", 160))
        )
    )
    rows = {"NR,F": "3 \t4 p", "NR,M": "5 \t: c", "NR,T": "8 \t9 bp", "RT,T": "0.5 \t0.6 "}
    table = head + "".join(f"A,{key},{area}\t{x}\n" for key, x in rows.items() for area in "abc")
    columns = {"area": "geo", "time": None, "cases": "{time}", "population": "{time}", "strata": "sex"}
    panel = read(table, **columns, population_table=people, where="unit=NR")
    assert_array_equal(panel.cases[..., 0], [[8, np.nan]] * 3)
    assert panel.population[0].ravel().tolist() == [160, 320]


def test_r_dates_and_the_table_of_an_sf_object(read, tmp_path):
    from rdata.conversion import convert_python_to_r_data, convert_python_to_r_object
    from rdata.conversion.to_r import ConverterFromPythonToR, build_r_list

    frame = PLAIN.assign(year=11323.0, geometry=0.0)
    saved = convert_python_to_r_data(frame)
    days = saved.object.value[1]
    days.attributes = build_r_list(
        [(ConverterFromPythonToR().convert_to_r_sym("class"), convert_python_to_r_object("Date"))]
    )
    days.info.attributes = days.info.object = True
    saved.object.value[4] = convert_python_to_r_object([[np.zeros((4, 2))]] * 3)
    rdata.unparser.unparse_file(path := tmp_path / "sf.rds", saved, file_type="rds")
    panel = read(path)
    assert (panel.periods, panel.cases.ravel().tolist()) == (("2001-01-01",), [1, 2, 3])
