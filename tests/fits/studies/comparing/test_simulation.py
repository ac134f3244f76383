import numpy as np
import pandas as pd
import pytest

from arealis.fits import load, run_study
from arealis.fits.studies.jobs.recovery import score_risks

SIMULATION = """
[simulation]
model = "m-model"
interaction = "none"
parameters = { intercept = 0.0, beta = 0.3, sigma_space = 0.5, sigma_time = 0.1 }
expected_factor = 2
replicates = 3

[[models]]
interaction = "none"
engine = ["nuts", "laplace"]
"""


def test_scores_of_a_small_table():
    risks = pd.DataFrame(
        {
            "risk": [2.0, 1.25, 0.5, 0.8],
            "mean": [1.5, 1.25, 1.0, 1.2],
            "q025": [1.2, 0.9, 0.4, 1.0],
            "q975": [1.8, 1.5, 1.4, 1.4],
            "p_exceed": [0.99, 0.9, 0.5, 0.95],
        }
    )
    errors = {"bias": 0.1, "relative_error": 1.75 / 4, "mse": 0.66 / 4, "coverage": 0.5, "width": 0.65}
    detection = dict.fromkeys(["true_positive_rate", "false_positive_rate", "false_discovery_rate"], 0.5)
    assert score_risks(risks) == pytest.approx(errors | detection)
    assert score_risks(risks.assign(p_exceed=0.0))["false_discovery_rate"] is None


def test_both_engines_are_scored_on_the_same_replicates(write_study, out):
    study = run_study(write_study(SIMULATION), out, cores=1)
    table = study.comparison
    assert table.groupby("group")["replicate"].agg(list).tolist() == [[1, 1], [2, 2], [3, 3]]

    scores = pd.read_csv(out / "risk_scores.csv", index_col="engine")
    effects = study.parameter_scores.query("parameter == 'beta[x]'").set_index("engine")
    for engine, jobs in table.groupby("engine"):
        fits = [load(out / name / "fit.nc") for name in jobs.index]
        truths = [pd.read_csv(out / name / "truth.csv")["risk"] for name in jobs.index]
        errors = np.array([fit.risks()["mean"] - truth for fit, truth in zip(fits, truths, strict=True)])
        assert scores.at[engine, "replicates"] == 3
        assert scores.at[engine, "bias"] == pytest.approx(errors.mean())
        assert scores.at[engine, "bias_se"] == pytest.approx(errors.mean(axis=1).std(ddof=1) / np.sqrt(3))
        assert scores.at[engine, "rmse"] == pytest.approx(np.sqrt(np.mean(errors**2)))
        assert scores.at[engine, "coverage"] > 0.8
        estimates = [fit.parameters().at["beta[x]", "mean"] for fit in fits]
        assert effects.at[engine, "bias"] == pytest.approx(np.mean(estimates) - 0.3)
        assert {fit.panel.expected.max() for fit in fits} == {60}
    assert "Recovery of the true risks" in (out / "comparison.html").read_text()

    more = run_study(write_study(SIMULATION.replace("replicates = 3", "replicates = 4")), out, dry_run=True)
    assert list(more.comparison.query("status == 'pending'")["replicate"]) == [4, 4]
