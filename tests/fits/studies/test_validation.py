"""A study's [validation] table, and the agreement of its jobs."""

import pickle

import numpy as np
import pandas as pd
import pytest

from arealis.data import InputError
from arealis.fits import compare_estimates, load, run_study
from arealis.fits.studies.jobs.job import run_job
from arealis.fits.studies.planning.study_file import read_study, read_validation
from arealis.fits.studies.validation.refits import plan

LAPLACE = 'model = "knorr-held"\nengine = "laplace"\ndraws = 10\ninteraction = "none"\ntemporal = "none"\n'
MODELS = '[[models]]\noutcomes = "flu"\nspatial = ["icar", "none"]\n'
TEST = "[validation]\nhorizon = 1\norigins = 2\nhubverse = true\n"
OPTIONS = {"cores": 1, "progress": False}


def test_refits_are_jobs_that_shard_and_resume(write_study, out, finished):
    run_study(write_study(MODELS, LAPLACE), out, **OPTIONS)
    before, study = finished(out), write_study(MODELS + TEST, LAPLACE)
    assert list(run_study(study, out, dry_run=True).own["status"]) == ["done"] * 2 + ["pending"] * 4
    half = run_study(study, out, shard=(1, 2), **OPTIONS)
    assert half.fitted == tuple(f"{name}_origin-2003" for name in sorted(before))
    assert "NOT FINISHED in 1 of 2" in half.validation.scores["warning"][0]
    whole = run_study(study, out, shard=(2, 2), **OPTIONS)
    assert len(whole.comparison) == 2 and list(whole.validation.scores["n"]) == [16] * 3
    assert 'href="scores.csv"' in (out / "comparison.html").read_text()

    (out / half.fitted[0] / "forecasts.parquet").write_bytes(b"damaged")
    files, scores = finished(out), (out / "scores.csv").read_text()
    assert run_study(study, out, **OPTIONS).fitted == ()
    assert finished(out) == files and {name: files[name] for name in before} == before
    assert (out / "scores.csv").read_text() == scores

    more = run_study(write_study(MODELS + "[validation]\nhorizon = 1\norigins = 3", LAPLACE), out, **OPTIONS)
    assert [name[-4:] for name in more.fitted] == ["2002"] * 2
    assert not (out / "hubverse.csv").exists()


def test_a_worker_gets_a_refit_without_the_table_and_scores_it(write_study, out):
    study = write_study('[[models]]\noutcomes = "flu"\n[validation]\nhorizon = 1\norigins = 1', LAPLACE)
    (job,) = read_study(study)
    (refit,) = plan({"m": job}, read_validation(study)[0]).refits
    assert job.panel.recount is not None and pickle.loads(pickle.dumps(job)).panel.recount is None
    run_job(pickle.loads(pickle.dumps(refit)), out, None)
    assert refit.forecasts(out)["cases"].tolist() == job.panel.cases[:, -1, 0].tolist()


def test_a_corrected_hidden_count_is_scored_again(write_study, out):
    study = write_study(
        '[[models]]\noutcomes = "=1+1<b>"\n[validation]\nhorizon = 1\norigins = 1',
        LAPLACE,
    )
    before = run_study(study, out, **OPTIONS).validation.forecasts
    counts = pd.read_csv(study.with_name("counts.csv"))
    counts.loc[counts["year"] == 2005, "=1+1<b>"] = 3
    counts.to_csv(study.with_name("counts.csv"), index=False)
    after = run_study(study, out, **OPTIONS)
    assert [name[-4:] for name in after.fitted] == ["lace", "2004"]
    assert set(after.validation.forecasts.query("time == '2005'")["cases"]) == {3}
    assert after.validation.forecasts["mean"].equals(before["mean"])
    assert "'=1+1<b>" in set(pd.read_csv(out / "forecasts.csv")["outcome"])


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("[validation]\nhorizons = 1", r"In \[validation\]: unknown key 'horizons'. Did you mean 'horizon'"),
        ("[[validation]]\narea_folds = 2", "single brackets"),
        ('[validation]\narea_folds = 2\nblocks = "no"', "blocks must be one of"),
        ("[validation]\nhorizon = 1\norigins = 4", "Too few periods"),
        ('[validation]\narea_folds = 2\n[simulation]\nmodel = "knorr-held"', "scored against its truth"),
    ],
)
def test_a_wrong_table_is_refused_before_any_fit(write_study, out, table, message):
    with pytest.raises(InputError, match=message):
        run_study(write_study(MODELS + table, LAPLACE), out)
    assert not out.exists()


def test_a_file_of_the_user_is_not_replaced(write_study, out):
    out.mkdir()
    (out / "scores.csv").write_text("mine")
    with pytest.raises(InputError, match=r"holds other results \(scores.csv\)"):
        run_study(write_study(MODELS + TEST, LAPLACE), out)
    assert [path.read_text() for path in out.iterdir()] == ["mine"]


def test_each_job_is_set_against_the_best(write_study, out):
    study = write_study(MODELS, LAPLACE)
    table = run_study(study, out, **OPTIONS).comparison
    both = compare_estimates({name: load(out / name / "fit.nc") for name in table.index})
    columns = ["risk_gap", "width_ratio", "agreement", "labels_gained", "labels_lost"]
    wanted = [
        *both.table.loc["risk", ["gap", "width_ratio"]],
        both.agreement,
        *both.labels.to_numpy().flat[[2, 1]],
    ]
    np.testing.assert_allclose(table[columns].astype(float), [[0, 1, 1, 0, 0], wanted])
    assert both.agreement < 1 and f"<td>{both.agreement:.1%}</td>" in (out / "comparison.html").read_text()
    (out / table.index[1] / "risks.csv").write_text("edited")
    assert run_study(study, out, **OPTIONS).comparison["agreement"].isna().tolist() == [False, True]
