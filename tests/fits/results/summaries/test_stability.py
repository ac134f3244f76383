"""A mean that rests on a few extreme draws says so wherever it appears."""

import numpy as np
import pandas as pd
import pytest

from arealis.fits import fit, load
from arealis.fits.results.questions.reduction import as_table, estimates
from arealis.fits.results.summaries.stability import UNSTABLE, is_unstable
from arealis.models import knorr_held

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SIZE = (100, 4000)


def summary(draws):
    return as_table([estimates(1.0 * draws, draws > 1, whole=draws.dtype.kind == "i")])


@pytest.mark.parametrize(
    ("draw", "expected"),
    [
        (lambda rng: rng.normal(0, 1, SIZE), False),
        (lambda rng: rng.lognormal(0, 1, SIZE), False),
        (lambda rng: rng.poisson(0.005, SIZE), False),
        (lambda rng: rng.negative_binomial(0.3, 0.1, SIZE), False),
        (lambda rng: np.full(SIZE, 0.1), False),
        (lambda rng: np.exp(rng.standard_t(2, SIZE).clip(-50, 50) / 2), True),
        (lambda rng: -rng.lognormal(0, 3, SIZE), True),
    ],
)
def test_the_rule(draw, expected):
    assert (is_unstable(summary(draw(np.random.default_rng(1)))) == expected).all()


def test_the_means_that_pass_are_near_the_true_one():
    sigma = np.linspace(0.1, 4, 400)
    table = summary(np.random.default_rng(1).lognormal(0, sigma[:, None], (400, 4000)))
    error, unstable = np.abs(table["mean"] / np.exp(sigma**2 / 2) - 1), is_unstable(table)
    assert error[~unstable].max() < 0.25 and error[unstable].max() > 1
    assert is_unstable(table.assign(mean=np.inf, sd=np.nan)).all()
    assert is_unstable(table.drop(columns="sd").assign(mean=table["q975"])).all()


def test_a_forecast_from_two_periods_is_marked_in_every_table(lattice, tmp_path):
    panel = lattice(4, 4, 2, forecast=3, population="population")
    fit(knorr_held.describe(panel), engine="laplace", seed=1, progress=False).write(tmp_path)
    result = load(tmp_path / "fit.nc")
    tables = [result.risks(), result.risks(threshold=2), result.predictions(), result.effects("time")]
    tables += [result.pool("time", measure=name) for name in ("risk", "rate", "cases", "excess", "count")]
    tables += [
        pd.read_csv(tmp_path / name, dtype=str).fillna("") for name in ("risks.csv", "predictions.csv")
    ]
    for table in tables:
        marked = table["note"].str.contains(UNSTABLE)
        assert marked[table["time"] == "2005"].all() and not marked[table["time"] <= "2002"].any()
    assert UNSTABLE in result.contrast({"time": 2005}, {"time": 2002})["note"][0]
    assert "note" not in result.pool(where={"time": 2002})
    assert "The rate is a mean that is unstable" in result.risks("period")["note"].iloc[-1]
    for text in repr(result), (tmp_path / "summary.json").read_text():
        assert text.count("The mean is unstable for") == 1
