"""A finished fit is never lost, and its small counts stay hidden."""

import errno
import re
import shutil
import signal
import threading
from pathlib import Path
from types import SimpleNamespace

import geopandas
import pandas as pd
import pytest

from arealis.fits import Result, load
from arealis.fits.results.store.hiding import without_small_counts
from arealis.fits.results.store.staging import locked

FIT = "--cases theft --chains 2 --draws 20 --tune 30 --seed 1 --out out"
OTHER_FIT = FIT.replace("--seed 1", "--seed 2")


def contents():
    return {path: path.read_bytes() for path in Path("out").rglob("*") if path.is_file()}


def full(monkeypatch, is_full):
    save = Result.save

    def save_or_fail(result, path):
        if is_full(Path(path).absolute()):
            raise OSError(errno.ENOSPC, "No space left on device")
        save(result, path)

    monkeypatch.setattr(Result, "save", save_or_fail)


def test_a_full_disk_sends_the_fit_elsewhere_and_keeps_the_tables(arealis, data, monkeypatch):
    full(monkeypatch, lambda path: path.is_relative_to(Path("out").absolute()))
    status, output, errors = arealis(f"fit {data} {FIT}")
    assert (status, "sigma_space" in output.partition("Parameters")[2]) == (1, True)
    aside = Path(re.search("The fit is in (.*) instead", errors)[1])
    assert load(aside / "fit.nc").risks()["mean"].to_numpy() == pytest.approx(
        pd.read_csv("out/risks.csv")["mean"]
    )
    assert (aside / "summary.json").exists() and not Path("out/summary.json").exists()


def test_with_no_room_anywhere_the_tables_go_beside_the_earlier_fit(arealis, data, monkeypatch):
    arealis(f"fit {data} {FIT} --no-report")
    before = contents()
    full(monkeypatch, lambda path: True)
    status, output, errors = arealis(f"fit {data} {OTHER_FIT} --overwrite")
    (table,) = Path("out").glob("*/risks.csv")
    assert (status, "DIC" in output, "nowhere" in errors, table.parent.name in errors) == (
        1,
        True,
        True,
        True,
    )
    assert before.items() < contents().items()


def test_space_is_checked_before_the_fit(arealis, data, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=10**6))
    monkeypatch.setattr("arealis.cli.fit.fit", None)
    status, _, errors = arealis(f"fit {data} --cases theft --draws 100000 --out out")
    assert status == 1 and re.search(r"needs about \d+ MB, and out has 1 MB free", errors)


def test_a_table_open_in_excel_costs_neither_fit(arealis, data, monkeypatch):
    arealis(f"fit {data} {FIT} --no-report")
    before, replace = contents(), Path.replace

    def unless_open(path, target):
        if Path("out/shares.csv") in (path, target):
            raise PermissionError(errno.EACCES, "The file is in use", str(path))
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", unless_open)
    status, _, errors = arealis(f"fit {data} {OTHER_FIT} --overwrite")
    (new,) = Path("out").glob("*/fit.nc")
    assert (status, "shares.csv" in errors, load(new).record.seed) == (1, True, 2)
    assert before.items() < contents().items()


@pytest.mark.parametrize("command", ["fit", "report"])
def test_no_other_run_comes_between_a_fit_and_its_report(arealis, data, monkeypatch, command):
    order = []

    def other_run():
        with locked(Path("out")):
            order.append("other")

    other = threading.Thread(target=other_run)

    def report(result, path):
        other.start()
        other.join(0.3)
        order.append("report")

    arealis(f"fit {data} {FIT} --no-report")
    for module in "arealis.cli.report", "arealis.report":
        monkeypatch.setattr(f"{module}.write_report", report)
    arealis("report out/fit.nc" if command == "report" else f"fit {data} {FIT} --overwrite")
    other.join()
    assert order == ["report", "other"]


def hidden_below(page="out/report.html"):
    found = re.search(r"Counts below (\d+) are hidden", Path(page).read_text(encoding="utf-8"))
    return found and int(found[1])


def test_the_threshold_belongs_to_the_fit(arealis, data):
    errors = arealis(f"fit {data} {FIT} --hide-below 25 --no-report")[2]
    assert "read from summary.json, risks.csv, fit.nc." in errors
    assert load("out/fit.nc").record.hide_below == 25 and pd.read_csv("out/risks.csv")["cases"].min() < 25
    errors = arealis("report out/fit.nc --geopackage --hide-in-tables")[2]
    assert hidden_below() == 25 and geopandas.read_file("out/risks.gpkg")["cases"].min() >= 25
    assert "risks.csv" in errors and "risks.gpkg" not in errors
    assert "were hidden below 25" in arealis("report out/fit.nc --hide-below 3")[2]


def test_a_protected_page_is_not_replaced_by_an_open_one(arealis, data):
    arealis(f"fit {data} {FIT} --no-report")
    arealis("report out/fit.nc --hide-below 25")
    assert arealis("report out/fit.nc")[0] == 0 and hidden_below() == 25


def test_counts_can_be_hidden_in_the_tables(arealis, data):
    errors = arealis(
        f"fit {data} {FIT} --forecast 1 --hide-below 25 --hide-in-tables --geopackage --no-report"
    )[2]
    assert "read from summary.json, fit.nc." in errors and not Path("out/predictions.csv").exists()
    cases = load("out/fit.nc").risks()["cases"].astype(float)
    for table in pd.read_csv("out/risks.csv"), geopandas.read_file("out/risks.gpkg"):
        assert table["cases"].astype(float).equals(cases.where(cases >= 25))
        assert list(table["hidden"].eq("<25")) == list(cases < 25)
        assert table[["expected", "rate"]].isna().all(axis=None)


def test_totals_are_hidden_whatever_their_size():
    table = pd.DataFrame({"cases": [3, 400], "expected": [2.0, 300.0], "mean": [1.1, 1.3]})
    assert without_small_counts(table, None) is table
    assert list(without_small_counts(table, 5, totals=True).dropna(axis=1, how="all")) == ["mean", "hidden"]


@pytest.mark.parametrize("presses", [1, 2])
def test_it_takes_a_second_ctrl_c_to_drop_a_finished_fit(arealis, data, monkeypatch, presses):
    save = Result.save

    def interrupted(result, path):
        for _ in range(presses):
            signal.raise_signal(signal.SIGINT)
        save(result, path)

    monkeypatch.setattr(Result, "save", interrupted)
    status, output, errors = arealis(f"fit {data} {FIT}")
    assert (status, "DIC" in output, "Saving the fit first" in errors) == (130, True, True)
    assert (
        {path.name for path in contents()} >= {"fit.nc", "summary.json"} if presses == 1 else not contents()
    )
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_hiding_counts_in_a_written_folder_names_the_files_that_keep_them(arealis, data, recwarn):
    arealis(f"fit {data} {FIT} --no-report --geopackage")
    Path("out/report.html").write_text("every count")
    result = load("out/fit.nc")
    for tables, named in (False, ["report.html"]), (True, ["risks.gpkg"]), (True, []):
        recwarn.clear()
        result.hiding(5, tables=tables).write("out")
        assert re.findall(r"read from (.*) in out", " ".join(str(w.message) for w in recwarn)) == named
