"""What format 2 stored, from simulated counts.

format_2.nc is a short NUTS fit of an M-model to monthly counts from May 2021, with a covariate, an
interaction, a season, a smooth of a lag and a forecast. format_2.tar.xz is a finished study of
epidemiological weeks across 2025-W53, with a suppressed count and a forecast.
"""

import json
import tarfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from arealis.data import DataWarning
from arealis.fits import load, run_study
from arealis.fits.results.store.migration import from_format_2
from arealis.report import write_report

pytestmark = pytest.mark.filterwarnings(
    "ignore::arealis.data.DataWarning",
    "ignore::arealis.fits.ReliabilityWarning",
    "ignore::arealis.fits.MisfitWarning",
)


@pytest.fixture
def old(request, tmp_path):
    with tarfile.open(request.path.with_name("format_2.tar.xz")) as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


@pytest.fixture
def path(request):
    return request.path.parents[1] / "format_2.nc"


def test_the_study_resumes_with_its_keys(old, finished):
    before = finished(old / "out")
    table = run_study(old / "study.toml", old / "out", cores=1, progress=False).comparison
    assert len(before) == 2 and finished(old / "out") == before and set(table["status"]) == {"done"}


def test_its_jobs_keep_their_tables_and_get_the_dates_of_their_weeks(old):
    for name in old.glob("out/*/fit.nc"):
        result, was = load(name), pd.read_csv(name.with_name("risks.csv"))
        for column in "mean", "q975", "rate":
            assert result.risks()[column].to_numpy() == pytest.approx(was[column], rel=1e-5)
        assert set(result.hubverse()["target_end_date"]) == {"2026-01-24"}
    assert result.panel.calendar.unit == "epi-week" and not result.panel.calendar.assumed


def test_stored_weeks_without_a_week_53_are_assumed_and_say_so(old):
    result = load(next(old.glob("out/*icar*/fit.nc")))
    weeks = tuple(f"2026-W{k}" for k in range(42, 51))
    for notes, end in ((), "2026-12-13"), (("The weeks were read as epidemiological ones.",), "2026-12-19"):
        panel, _ = from_format_2(replace(result.panel, periods=weeks, notes=notes), {}, result.record)
        with pytest.warns(DataWarning, match=f"assumed to be .* 2026-W50 ends on {end}"):
            assert set(replace(result, panel=panel).hubverse()["target_end_date"]) == {end}
    without_53 = (*(f"2015-W{k}" for k in range(45, 53)), "2016-W01")  # ISO's 2015 has one.
    panel, _ = from_format_2(replace(result.panel, periods=without_53, notes=()), {}, result.record)
    assert str(panel.calendar.last_days[-1]) == "2016-01-09"


def test_the_fit_opens_whole(path, tmp_path):
    result = load(path)
    with xr.open_datatree(path) as tree:
        assert tree.attrs["arealis_format"] == 2
        was, season = json.loads(tree.attrs["summary"]), tree["summaries/season_time"]["mean"].to_numpy()
    now = result.summary()
    assert now["notes"][:-1] == was.pop("notes") and {key: now[key] for key in was} == was
    assert "Level 1 of season_time is that of the first period, 2021-05" in now["notes"][-1]
    assert result.effects("season_time")["mean"].tolist() == season.ravel().tolist()
    assert {"space", "time", "interaction", "season_time", "smooth_heat"} <= set(result.terms)
    means = result.trace["posterior"]["risk"].mean(("chain", "draw")).to_numpy().ravel()
    assert result.risks()["mean"].to_numpy() == pytest.approx(means)
    assert np.isfinite(result.attributable({"heat": 20, "x": 10})["mean"]).all()
    assert set(result.hubverse()["target_end_date"]) == {"2022-07-31", "2022-08-31"}
    yearly = result.pool(["area", "time"], measure="rate", per="year")
    assert yearly["mean"].to_numpy() == pytest.approx(12 * result.risks()["rate"])

    result.write(tmp_path)
    again = load(tmp_path / "fit.nc")
    assert again.summary() == now and again.panel.calendar == result.panel.calendar
    write_report(again, tmp_path / "report.html")
    assert "per 100,000 per month" in (tmp_path / "report.html").read_text(encoding="utf-8")
