"""A finished fit is never lost."""

import errno
import re
import shutil
import signal
import threading
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

from arealis.fits import Result, load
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
    monkeypatch.setattr("arealis.cli.commands.fit.fit", None)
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
    for module in "arealis.cli.commands.report", "arealis.report":
        monkeypatch.setattr(f"{module}.write_report", report)
    arealis("report out/fit.nc" if command == "report" else f"fit {data} {FIT} --overwrite")
    other.join()
    assert order == ["report", "other"]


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
