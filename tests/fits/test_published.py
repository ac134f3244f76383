"""The fast subset of benchmarks/reproduce.py."""

from functools import cache

import pytest
from forecasts import uttar_pradesh
from reference import ROWS, ours

from arealis.fits import fit, validate

pytestmark = pytest.mark.usefixtures("shared_data")
MAIN = ["dowry icar rw1 II", "joint RE icar II"]


@cache
def fitted(name, engine="nuts"):
    return fit(ROWS[name].model(), engine=engine, seed=1, progress=False)


@pytest.mark.parametrize(
    "name", [*MAIN, "dowry icar rw2 II", "dowry icar rw1 IV", "apulia icar", "scotland bym2"]
)
def test_published_figures(name):
    result = fitted(name)
    sd = result.parameters()["sd"]
    assert result.converged
    for quantity, published in ROWS[name].published.items():
        if "log score" in quantity.replace("_", " "):
            allowed = 0.002 * published
        else:
            criteria = {"dic": 6, "mean_deviance": 6, "p_d": 6, "waic": 8}
            allowed = criteria.get(quantity) or sd[quantity.replace("log rate", "intercept")] / 4
        assert ours(result, quantity) == pytest.approx(published, abs=allowed), quantity


def test_the_joint_correlations_match_an_independent_nuts_fit():
    """None are published for the RE model."""
    table = fitted("joint RE icar II").parameters()
    for name, expected in {
        "corr_space[rape,dowry_deaths]": 0.29,
        "corr_time[rape,dowry_deaths]": 0.82,
    }.items():
        assert table["mean"][name] == pytest.approx(expected, abs=table["sd"][name] / 4)


@pytest.mark.parametrize("name", MAIN)
def test_the_main_fits_mix_well(name):
    summary = fitted(name).summary()
    assert (summary["chains"], summary["draws"], summary["thin"]) == (4, 1000, 1)
    assert summary["steps_per_draw"] <= 16
    assert min(summary["min_ess_bulk"], summary["min_ess_tail"]) >= 800


@pytest.mark.long
def test_the_p_spline_matches_an_independent_nuts_fit():
    result = fitted("maharashtra P-spline 1,1")
    medians, criteria = result.parameters()["q50"], result.criteria()
    assert result.converged
    assert criteria["dic"] == pytest.approx(13097, abs=6) and criteria["waic"] == pytest.approx(13115, abs=8)
    assert medians.filter(like="sigma_interaction").to_list() == pytest.approx(
        [0.108, 0.133, 0.150, 0.180], abs=0.003
    )
    assert medians["corr_space[rape,assault]"] == pytest.approx(0.76, abs=0.025)


@pytest.mark.parametrize("name", [*MAIN, "apulia icar"])
def test_laplace_agrees_with_nuts(name):
    nuts, laplace = fitted(name), fitted(name, "laplace")
    ours, theirs = laplace.risks(), nuts.risks()
    assert laplace.converged
    assert (((ours["mean"] - theirs["mean"]) / theirs["sd"]) ** 2).mean() ** 0.5 <= 0.05
    assert ((ours["sd"] / theirs["sd"] - 1) ** 2).mean() ** 0.5 <= 0.05
    assert laplace.criteria()["dic"] == pytest.approx(nuts.criteria()["dic"], abs=10)
    assert (ours["mean"] * ours["expected"]).sum() == pytest.approx(ours["cases"].sum(), rel=0.003)
    assert (
        (laplace.parameters()["q50"] - nuts.parameters()["q50"]) / nuts.parameters()["sd"]
    ).abs().max() <= 0.25


def test_forecast_intervals_cover_the_held_out_year():
    models = {"joint": uttar_pradesh()["type II"]}
    found = validate(models, horizon=1, origins=1, engine="laplace", cores=1, progress=False).scores.iloc[0]
    assert found["n"] == 140 and found["coverage_95"] >= 0.9
