"""Two tables that differ only in their hidden counts give the same published bytes."""

import json
import re
import shutil
import tarfile
from dataclasses import replace
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pytest

from arealis.data import PrivacyWarning, hide_counts, read_panel
from arealis.fits import fit, load
from arealis.fits.results.record import ADDITIONS
from arealis.models import knorr_held
from arealis.report import write_report

READ = "counts.csv --map map.geojson --map-id code --area district --time year --population people"
SIMPLE = f"{READ} --strata age --cases theft --temporal none --interaction none"
LAPLACE = "--engine laplace --chains 1 --draws 50 --seed 1 --no-progress"
NUTS = "--chains 2 --draws 20 --tune 30 --seed 1 --cores 1 --no-progress"
STUDY = """
engine = "laplace"
draws = 20
[data]
counts = "counts.csv"
map = "map.geojson"
map_id = "code"
area = "district"
time = "year"
strata = "age"
cases = "theft"
population = "people"
[[models]]
model = "knorr-held"
temporal = "none"
interaction = "none"
"""
pytestmark = pytest.mark.filterwarnings("ignore::arealis.fits.ReliabilityWarning")


@pytest.fixture(autouse=True)
def no_clock(data, monkeypatch):
    monkeypatch.setattr("arealis.fits.fitting._Clock.seconds", lambda clock: {"total": 1.0})
    monkeypatch.setenv("OGR_CURRENT_DATE", "2000-01-01T00:00:00.000Z")


def write_table(secret, ages=("young", "old")):
    """The counts from 5 up are always the same, and `secret` seeds the others."""
    levels = [list("abcdefghi"), range(2001, 2005), ages]
    rows = pd.MultiIndex.from_product(levels, names=["district", "year", "age"]).to_frame(index=False)
    rng, other = np.random.default_rng(0), np.random.default_rng(secret)
    rows["people"] = rng.integers(500, 5000, len(rows))
    for name in "theft", "arson":
        counts = rng.poisson(rows["people"] / 400 * np.linspace(0.5, 2, len(rows)))
        rows[name] = np.where(counts < 5, other.integers(0, 5, len(rows)), counts)
    rows.to_csv("counts.csv", index=False)
    return rows


def files(folder):
    paths = (path for path in Path(folder).rglob("*") if path.is_file() and path.suffix != ".checked")
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def on_both_tables(arealis, line, **table):
    """The files that a command writes for each table, and the names of those that differ."""
    found = []
    for secret in 1, 2:
        write_table(secret, **table)
        status, _, errors = arealis(line.format(out=f"out{secret}"))
        assert status in (0, 3), errors
        found.append(files(f"out{secret}"))
    assert found[0].keys() == found[1].keys()
    return found[0], {name for name in found[0] if found[0][name] != found[1][name]}


@pytest.mark.parametrize("engine", [LAPLACE, NUTS], ids=["laplace", "nuts"])
def test_the_whole_folder_is_the_same_with_strata_outcomes_and_a_forecast(arealis, engine):
    model = f"{READ} --strata age --cases theft,arson --forecast 1 --interaction none"
    flags = "--hide-below 5 --hide-in-tables --geopackage --out {out}"
    written, different = on_both_tables(arealis, f"fit {model} {engine} {flags}")
    assert {"fit.nc", "summary.json", "predictions.csv", "report.html", "risks.gpkg"} < written.keys()
    assert not different
    for table in pd.read_csv("out1/risks.csv"), geopandas.read_file("out1/risks.gpkg"):
        assert table["cases"].min() >= 10 and "0 to 8" in set(table["hidden"])
    assert arealis("pool out1/fit.nc --by area --measure cases --out pooled.csv")[2] == ""


def test_a_lag_of_the_counts_works_with_strata_and_a_sources_ranges(arealis):
    model = f"{SIMPLE} --terms linear(lag(Theft,1)) {LAPLACE} --hide-below 5 --hide-in-tables --no-report"
    assert not on_both_tables(arealis, f"fit {model} --out {{out}}")[1]
    rows = write_table(1)
    rows.assign(theft=rows["theft"].astype(str).mask(rows["theft"] < 5, "<5")).to_csv("counts.csv")
    assert arealis(f"fit {model} --out ranges")[0] in (0, 3)
    assert files("ranges")["risks.csv"] == files("out1")["risks.csv"]


def test_a_count_among_the_covariates_is_refused(arealis):
    write_table(1, ["all"])
    model = f"{READ} --cases theft,arson --covariates arson"
    status, _, errors = arealis(f"fit {model} --hide-below 5 --out out")
    assert status == 2 and "'arson' follows the counts" in errors and not Path("out").exists()


@pytest.mark.parametrize("command", [f"fit {SIMPLE} --overwrite", "study study.toml"])
def test_a_folder_to_hand_over_holds_no_other_file(arealis, command):
    write_table(1)
    Path("study.toml").write_text(STUDY)
    Path("out/mine").mkdir(parents=True)
    Path("out/mine/pool.csv").write_text("3")
    status, _, errors = arealis(f"{command} --hide-below 5 --hide-in-tables --out out")
    assert status == 2 and "mine/pool.csv" in errors and files("out") == {"mine/pool.csv": b"3"}


def test_a_study_that_gets_a_threshold_later_leaves_nothing_exact_unsaid(arealis):
    write_table(1)
    Path("study.toml").write_text(STUDY)
    arealis("study study.toml --cores 1 --out out")
    (job,) = Path("out").glob("*/fit.nc")
    Path("study.toml").write_text(STUDY + 'spatial = "iid"')
    line = "study study.toml --cores 1 --hide-below 5 --no-report --out out"
    status, _, errors = arealis(line)
    assert status == 2 and "report.html" in errors
    job.with_name("report.html").unlink()
    assert arealis(line)[0] in (0, 3)
    assert "worked back from pooled.csv" in arealis(f"pool {job} --out pooled.csv")[2]
    arealis(f"report {job} --out page.html")
    assert "told only that each" in Path("page.html").read_text()


def test_lags_of_the_counts_and_binomial_trials_give_nothing_away(arealis):
    model = f"{READ} --cases theft --likelihood binomial --terms linear(lag(theft,1)) --interaction none"
    line = f"fit {model} {LAPLACE} --hide-below 5 --hide-in-tables --no-report --out {{out}}"
    assert not on_both_tables(arealis, line, ages=["all"])[1]
    assert "<5" in set(pd.read_csv("out1/risks.csv")["hidden"])


def test_a_threshold_alone_protects_the_report_however_it_is_made(arealis):
    written, different = on_both_tables(arealis, f"fit {SIMPLE} {LAPLACE} --hide-below 5 --out {{out}}")
    assert "report.html" not in different and {"risks.csv", "fit.nc"} <= different
    exact = load("out2/fit.nc")
    assert exact.record.hide_below == 5 and not exact.panel.suppressed.any()

    status, _, errors = arealis("report out2/fit.nc --geopackage --hide-in-tables")
    assert status == 0 and "risks.csv" in errors and not re.search(r"risks\.gpkg|report\.html", errors)
    assert geopandas.read_file("out2/risks.gpkg")["cases"].min() >= 10
    write_report(exact.hiding(None), "python.html", hide_below=5)
    assert Path("out2/report.html").read_bytes() == Path("python.html").read_bytes() == written["report.html"]

    exact.hiding(5, tables=True).write("second")
    load("out1/fit.nc").hiding(5, tables=True).write("first")
    assert files("first") == files("second")
    assert "worked back from pooled.csv" in arealis("pool out2/fit.nc --out pooled.csv")[2]
    assert "were hidden below 5" in arealis("report out2/fit.nc --hide-below 3")[2]
    assert "stay hidden" in arealis("report first/fit.nc --hide-below 3")[2]


def test_a_protected_page_is_not_replaced_by_an_open_one(arealis):
    write_table(1)
    arealis(f"fit {SIMPLE} {LAPLACE} --no-report --geopackage --out out")
    arealis("report out/fit.nc --hide-below 5")
    page = Path("out/report.html").read_bytes()
    assert arealis("report out/fit.nc")[0] == 0 and Path("out/report.html").read_bytes() == page
    with pytest.warns(PrivacyWarning, match="may still be read from report.html and risks.gpkg"):
        load("out/fit.nc").hiding(5, tables=True).write("out")


@pytest.fixture
def exact(no_clock):
    roles = {"area": "district", "time": "year", "cases": "theft", "population": "people"}
    panel = read_panel(write_table(1, ["all"]), "map.geojson", map_id="code", **roles)

    def fitted(panel=panel, **options):
        model = knorr_held.describe(panel, temporal="none", interaction="none", **options)
        return fit(model, engine="laplace", draws=20, seed=1, progress=False)

    return fitted


@pytest.mark.parametrize("scale", [None, True])
def test_a_refit_is_of_the_same_model(exact, scale):
    options = {"spatial": "dean", "scale": scale, "prior": {"mixing": "beta(2, 2)"}}
    result = exact(**options)
    direct = exact(hide_counts(result.panel, 5), **options)
    assert result.hiding(5, tables=True).summary() == direct.summary()


def test_a_fit_that_cannot_be_made_again_says_so_everywhere(exact, arealis):
    result = exact()
    model = replace(result.record.model, description=(*result.record.model.description, ADDITIONS))
    changed = replace(result, record=replace(result.record, model=model))
    with pytest.warns(PrivacyWarning, match="can be worked back.*PyMC code of your own"):
        marked = changed.hiding(5, tables=True)
    with pytest.warns(PrivacyWarning, match="can be worked back"):
        marked.write("out")
    table = pd.read_csv("out/risks.csv")
    assert table["cases"].min() >= 5 and table["privacy"].str.contains("WORKED BACK").all()
    assert "can be worked back" in repr(load("out/fit.nc"))
    assert arealis("pool out/fit.nc --out pooled.csv")[0] == 1
    status, _, errors = arealis("report out/fit.nc")
    assert status == 1 and "DO NOT PUBLISH" in errors and "report.html" in errors
    assert "Do not publish: the hidden counts can be worked back" in Path("out/report.html").read_text()


def test_a_fit_that_only_blanked_its_counts_is_made_again(exact, arealis):
    """As format 2 stored one: the threshold is in its record, and its panel does not know its rates."""
    result = exact()
    record = replace(result.record, hide_below=5, hide_in_tables=True, settings={})
    replace(result, panel=replace(result.panel, own_rates=None), record=record).save("old.nc")
    assert "can be worked back" in " ".join(load("old.nc").notes)
    assert "from old.nc." in arealis("report old.nc")[2]
    assert "told only that each" in Path("old.html").read_text()
    assert arealis("pool old.nc --by area --out pooled.csv")[2] == ""


def test_a_fit_of_format_1_is_made_again(request):
    with tarfile.open(request.path.parents[2] / "fits" / "studies" / "format_1.tar.xz") as archive:
        archive.extractall("old", filter="data")
    (path,) = Path("old/out").glob("*iid*plain/fit.nc")
    earlier = load(path)
    below = int(np.median(earlier.panel.cases))
    hidden = earlier.hiding(below, tables=True)
    np.testing.assert_array_equal(hidden.panel.suppressed, earlier.panel.cases < below)
    assert hidden.record.priors == earlier.record.priors and hidden.record.seed == earlier.record.seed
    write_report(hidden, "page.html")
    assert "whether its table had strata" in Path("page.html").read_text("utf-8")


def test_check_describes_the_hidden_table(arealis):
    line = f"check {READ} --strata age --cases theft --hide-below 5 --figures {{out}} --out {{out}}/panel.csv"
    written, different = on_both_tables(arealis, line)
    assert any(name.endswith(".png") for name in written) and not different


def test_validate_scores_the_hidden_table(arealis):
    test = "--horizon 1 --origins 1 --hubverse --cores 1 --hide-below 5 --hide-in-tables --out {out}"
    written, different = on_both_tables(arealis, f"validate {SIMPLE} {LAPLACE} {test}")
    assert {"scores.csv", "hubverse.csv"} < written.keys() and not different
    assert b"Counts below 5 are hidden" in written["validation.html"]


def test_the_baseline_does_not_take_the_middle_of_many_strata(arealis):
    rows = write_table(1, ["adult"])
    empty = [rows.assign(age=f"child {k}", people=1, theft=0) for k in range(10)]
    pd.concat([rows, *empty]).to_csv("counts.csv", index=False)
    test = "--horizon 1 --origins 1 --cores 1 --hide-below 5 --hide-in-tables --no-report --out out"
    arealis(f"validate {SIMPLE} {LAPLACE} {test}")
    means = pd.read_csv("out/forecasts.csv").groupby("model")["mean"].mean()
    assert means["baseline"] == pytest.approx(means["knorr-held"], rel=0.2)  # The middles add up to 26.


def test_a_studys_pages_are_of_the_hidden_table_and_stay_so(arealis):
    Path("study.toml").write_text(STUDY)
    written, different = on_both_tables(arealis, "study study.toml --cores 1 --hide-below 5 --out {out}")
    pages = {name for name in written if name.endswith(".html") and not name.startswith("published")}
    assert len(pages) == 2 and "comparison.csv" in different
    assert not any(name in pages or name.startswith("published") for name in different)

    assert "worked back from the tables" in arealis("study study.toml --cores 1 --out out2")[2]
    assert all(files("out2")[name] == written[name] for name in pages)
    for flags in "--hide-below 5 --hide-in-tables", "--hide-below 3":
        status, _, errors = arealis(f"study study.toml --out out2 {flags}")
        assert status == 2 and "Choose another folder" in errors

    # The folder of the hidden table resumes as one, without the flags.
    shutil.move("out2/published", "whole")
    before = files("whole")
    arealis("study study.toml --cores 1 --out whole")
    assert files("whole") == before
    (summary,) = Path("whole").glob("*/summary.json")
    assert json.loads(summary.read_text())["hide_in_tables"]


def test_the_small_parts_of_a_crosswalks_sums_give_nothing_away(arealis):
    Path("crosswalk.csv").write_text("from,to\na,b\ni,\n")
    model = f"{SIMPLE} --crosswalk crosswalk.csv {LAPLACE} --hide-below 5"
    assert not on_both_tables(arealis, f"fit {model} --hide-in-tables --out {{out}}")[1]
    assert json.loads(Path("out1/summary.json").read_text())["account"] is None


def test_only_an_exact_fit_shows_the_account(arealis):
    total = int(write_table(1)["theft"].sum())
    line = f"theft: {total:,} cases in the files"
    assert line in arealis(f"check {READ} --strata age --cases theft")[1]
    arealis(f"fit {SIMPLE} {LAPLACE} --out exact")
    assert json.loads(Path("exact/summary.json").read_text())["account"]["theft"]["in_files"] == [total] * 2
    assert line in Path("exact/report.html").read_text()
    assert load("exact/fit.nc").panel.account.in_panel == {"theft": (total, total)}
    arealis("report exact/fit.nc --hide-below 5")
    assert "cases in the files" not in Path("exact/report.html").read_text()
