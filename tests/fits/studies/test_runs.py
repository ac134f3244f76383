import errno
import json
import re

import pandas as pd
import pytest

from arealis.data import InputError, read_panel
from arealis.fits import Result, compare, fit, load, run_study
from arealis.models import knorr_held

TWO = '[[models]]\nspatial = ["none", "icar"]\ninteraction = "none"\n'
FLAT, SMOOTH = "knorr-held_none_rw1_none_nuts", "knorr-held_icar_rw1_none_nuts"


def run(study, out, **options):
    return run_study(study, out, cores=1, **options)


def test_a_job_is_the_fit_that_its_settings_describe(write_study, out):
    study = write_study("[[models]]\nseed = 5")
    (name,) = run(study, out).fitted
    columns = {"area": "area", "time": "year", "cases": "flu", "expected": "expected", "covariates": "x"}
    panel = read_panel(study.parent / "counts.csv", study.parent / "ring.gal", **columns)
    with pytest.warns(match="not converged"):
        direct = fit(knorr_held.describe(panel), chains=2, draws=60, tune=60, seed=5, progress=False)
    pd.testing.assert_frame_equal(load(out / name / "fit.nc").risks(), direct.risks())
    written = {path.name: path.stat().st_mtime_ns for path in (out / name).rglob("*.*")}
    assert set(written) == {
        *(f"{term}.csv" for term in ("space", "time", "interaction")),
        "shares.csv",
        "fit.nc",
        "job.json",
        "parameters.csv",
        "pointwise.csv",
        "risks.csv",
        "summary.json",
    }
    assert written["summary.json"] == max(written.values())


def test_the_ranking_agrees_with_compare_and_keeps_observations_apart(write_study, out):
    study = run(write_study(TWO + 'outcomes = [["flu"], ["=1+1<b>"]]'), out)
    table = pd.read_csv(out / "comparison.csv", index_col="job")
    assert list(table["group"]) == [1, 1, 2, 2]
    assert list(table["rank"]) == [1, 2, 1, 2]
    assert list(table["spatial"]) == ["icar", "none", "icar", "none"]
    assert list(table["outcomes"]) == ["flu", "flu", "'=1+1<b>", "'=1+1<b>"]
    for _, rows in table.groupby("group"):
        expected = compare({name: load(out / name / "fit.nc") for name in rows.index})
        expected = expected.drop(columns=["warning", "note"])
        pd.testing.assert_frame_equal(rows[expected.columns], expected, check_names=False, check_dtype=False)
    assert set(study.unconverged) == set(table.index)
    page = (out / "comparison.html").read_text()
    assert page.count("<table>") == 2
    assert "4 did not converge" in page
    assert f"{table['dic'].iloc[0]:.1f}" in page
    assert all((out / link).is_file() for link in re.findall(r'<a href="([^"]+)"', page))


def test_running_again_redoes_only_what_changed(write_study, out, finished):
    study = write_study(TWO)
    assert run(study, out).fitted == (FLAT, SMOOTH)
    before = finished(out)
    assert run(study, out).fitted == ()
    assert finished(out) == before

    assert run(write_study(TWO + "seed = 2"), out).fitted == (FLAT, SMOOTH)
    assert json.loads((out / FLAT / "summary.json").read_text())["seed"] == 2

    (out / FLAT / "summary.json").unlink()
    (out / FLAT / "notes.txt").write_text("mine")
    assert run(study, out).fitted == (FLAT,)
    assert (out / FLAT / "notes.txt").read_text() == "mine"

    counts = pd.read_csv(study.parent / "counts.csv")
    counts.assign(flu=counts["flu"] + 1).to_csv(study.parent / "counts.csv", index=False)
    assert run(study, out).fitted == (FLAT, SMOOTH)
    assert load(out / FLAT / "fit.nc").panel.cases.sum() == counts["flu"].sum() + 40


def test_a_new_axis_leaves_finished_jobs_where_they_are(write_study, out, finished):
    (first,) = run(write_study("[[models]]"), out).fitted
    before = finished(out)
    study = run(write_study("[[models]]\nseed = [1, 2]"), out)
    assert study.fitted == (f"{first}_seed-2",)
    assert dict(study.comparison["seed"]) == {first: 1, f"{first}_seed-2": 2}
    assert finished(out)[first] == before[first]


def test_shards_part_the_jobs_and_the_last_completes_the_comparison(write_study, out):
    study = write_study(TWO)
    second = run(study, out, shard=(2, 2))
    assert dict(second.comparison["status"]) == {SMOOTH: "done", FLAT: "pending"}
    assert run(study, out, shard=(3, 3)).assigned == ()
    assert run(study, out, shard=(1, 2)).fitted == (FLAT,)
    assert list(pd.read_csv(out / "comparison.csv")["rank"]) == [1, 2]
    with pytest.raises(InputError, match="0/2"):
        run(study, out, shard=(0, 2))


def test_a_full_disk_fails_one_job_and_keeps_its_earlier_fit(write_study, out, monkeypatch, finished, capsys):
    run(write_study(TWO), out)
    before, save = finished(out), Result.save

    def save_or_fill(result, path):
        if result.summary()["model"]["spatial"] == "none":
            path.write_bytes(b"half a file")
            raise OSError(errno.ENOSPC, "No space left on <device>")
        save(result, path)

    study = write_study(TWO + "seed = 2")
    with monkeypatch.context() as patch:
        patch.setattr(Result, "save", save_or_fill)
        result = run(study, out)
    assert result.fitted == (SMOOTH,)
    assert "No space left" in result.failed[FLAT]
    assert f"[1/2] {FLAT}: FAILED: OSError" in capsys.readouterr().err
    assert "No space left on &lt;device&gt;" in (out / "comparison.html").read_text()
    assert before[FLAT].items() < finished(out)[FLAT].items()
    assert len(list(out.rglob("fit.nc"))) == 2
    assert dict(run(study, out, dry_run=True).comparison["status"]) == {SMOOTH: "done", FLAT: "failed"}

    assert run(study, out).fitted == (FLAT,)
    assert not (out / FLAT / "error.txt").exists()


def test_a_failing_report_does_not_cost_the_fit(write_study, out, capsys):
    def report(result, path):
        path.write_text("half a page")
        raise RuntimeError("no fonts")

    (name,) = run(write_study("[[models]]"), out, report=report).fitted
    assert (out / name / "summary.json").exists()
    assert not (out / name / "report.html").exists()
    assert "report.html was not written: no fonts" in capsys.readouterr().err


def test_results_that_no_study_made_are_not_replaced(write_study, out):
    (out / FLAT).mkdir(parents=True)
    (out / "comparison.csv").write_text("mine")
    with pytest.raises(InputError, match="holds other results"):
        run(write_study(TWO), out)
    (out / "comparison.csv").rename(out / FLAT / "summary.json")
    assert "no study made" in run(write_study(TWO), out).failed[FLAT]
    assert (out / FLAT / "summary.json").read_text() == "mine"
