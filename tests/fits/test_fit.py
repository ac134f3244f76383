import json
import subprocess
import sys
import warnings
from dataclasses import replace
from functools import partial

import h5netcdf
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from arealis.data import InputError
from arealis.fits import ReliabilityWarning, compare, fit, load
from arealis.fits.engine import resources
from arealis.fits.transport import pilot
from arealis.models import knorr_held, m_model, p_spline, simulate

TRUTH = {"intercept": 0, "sd_space": 0.4, "sd_time": 0.2, "sigma_interaction": 0.15}
QUIET = {"seed": 1, "progress": False}


@pytest.fixture(scope="module")
def counts(lattice):
    panel = lattice(4, 4, 5, 2, broken=True, covariates=["x"], population="population")
    panel = simulate(m_model.describe(panel), TRUTH | {"beta": 0.1}, seed=1).panel
    panel.cases[3, 2, 1] = np.nan
    return panel


@pytest.fixture(scope="module", params=["nuts", "laplace"])
def result(request, counts):
    return fit(m_model.describe(counts), engine=request.param, **QUIET)


def test_a_seed_gives_one_fit_on_any_number_of_cores(result):
    again = fit(m_model.describe(result.panel), engine=result.engine, cores=1, **QUIET)
    assert result.converged
    pd.testing.assert_frame_equal(again.risks(), result.risks(), check_exact=True)
    assert again.criteria() == result.criteria()


@pytest.mark.filterwarnings("ignore::arealis.fits.ReliabilityWarning")
def test_constraints_hold_in_every_draw(result):
    posterior = result.trace["posterior"]
    space = posterior["space_effect"].to_numpy()
    assert np.abs(space[:, :, :16].sum(axis=2)).max() > 0.1
    tied = fit(m_model.describe(result.panel, priors="published"), engine=result.engine, draws=20, **QUIET)
    space = tied.trace["posterior"]["space_effect"].to_numpy()
    assert np.abs([space[:, :, :16].sum(axis=2), space[:, :, 16:19].sum(axis=2)]).max() < 1e-8
    assert space[:, :, 19].std() > 0.01
    assert np.abs(posterior["time_effect"].sum("time")).max() < 1e-10
    assert np.abs(posterior["interaction_effect"].sum("time")).max() < 1e-6


def test_a_stored_fit_opens_whole(result, tmp_path):
    result.write(tmp_path)
    loaded = load(tmp_path / "fit.nc")
    for table in (
        "risks",
        "parameters",
        "shares",
        "pointwise",
        "predictions",
        "parameter_draws",
        "prior_draws",
    ):
        pd.testing.assert_frame_equal(getattr(loaded, table)(), getattr(result, table)(), check_exact=True)
    assert loaded.summary() == result.summary() == json.loads((tmp_path / "summary.json").read_text())
    assert loaded.trace.equals(result.trace)
    assert loaded.panel.geometry.equals(result.panel.geometry)
    with xr.open_datatree(tmp_path / "fit.nc") as tree:
        assert tree.attrs["arealis_format"] == 3
    headers = {
        name: (tmp_path / f"{name}.csv").read_text().split()[0]
        for name in ("risks", "parameters", "predictions")
    }
    assert headers == {
        "risks": "area,time,outcome,cases,expected,mean,sd,q025,q50,q975,p_exceed,rate,rate_unit",
        "parameters": "parameter,mean,sd,q025,q50,q975,ess_bulk,ess_tail,r_hat",
        "predictions": "area,time,outcome,mean,q025,q50,q975",
    }


def test_a_fit_of_format_1_still_opens(request):
    stored = load(request.path.with_name("format_1.nc"))
    assert stored.risks()["mean"].to_numpy() == pytest.approx(
        stored.trace["posterior"]["risk"].mean(("chain", "draw")).to_numpy().ravel()
    )
    assert stored.summary()["model"]["family"] == "m-model"
    assert len(stored.predictions()) == 8 and "beta[x]" in stored.prior_draws()
    assert stored.panel.calendar.periods == stored.panel.periods and stored.panel.calendar.years == 1


def test_damaged_and_newer_files_are_refused(result, tmp_path):
    path = tmp_path / "fit.nc"
    result.save(path)
    (tmp_path / "cut.nc").write_bytes(path.read_bytes()[:50_000])
    with h5netcdf.File(path, "a") as file:
        file.attrs["arealis_format"] = 99
    xr.Dataset({"x": 1}).to_netcdf(tmp_path / "other.nc")
    for name, message in (
        ("cut", "truncated"),
        ("fit", "format 99"),
        ("other", "not an arealis fit"),
        ("none", "no fit file"),
    ):
        with pytest.raises(InputError, match=message):
            load(tmp_path / f"{name}.nc")


def test_a_failed_write_keeps_the_old_file(result, tmp_path):
    path = tmp_path / "fit.nc"
    result.save(path)
    before = path.read_bytes()
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))"
    script = (
        f"import sys; from arealis.fits import load; fit = load(sys.argv[1]); {limit}; fit.save(sys.argv[1])"
    )
    done = subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True)
    assert done.returncode == 1 and "File too large" in done.stderr
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]


def test_an_unconverged_fit_says_so_everywhere(counts, tmp_path):
    with pytest.warns(ReliabilityWarning, match="ESS"):
        short = fit(m_model.describe(counts), draws=20, **QUIET)
    short.write(tmp_path)
    assert not load(tmp_path / "fit.nc").converged and not compare({"short": short})["converged"].any()
    assert all(
        "NOT CONVERGED" in text
        for text in (repr(short), short._repr_html_(), (tmp_path / "risks.csv").read_text())
    )


def test_compare_ranks_only_fits_of_the_same_counts(result):
    plain = fit(
        m_model.describe(result.panel, spatial="none", temporal="none", interaction="none"),
        engine=result.engine,
        **QUIET,
    )
    table = compare({"plain": plain, "full": result})
    assert list(table.index) == ["full", "plain"]
    assert table["elpd_diff"]["plain"] == pytest.approx(
        plain.criteria()["elpd_loo"] - result.criteria()["elpd_loo"]
    )
    other = replace(result, panel=replace(result.panel, cases=result.panel.cases + 1))
    with pytest.raises(InputError, match="different observations"):
        compare({"one": result, "other": other})


def test_a_job_too_big_for_memory_is_refused_with_advice(counts, monkeypatch):
    monkeypatch.setattr(resources, "available_memory", lambda: 10**9)
    with pytest.raises(InputError, match=r"needs about \d+\.\d GB .* at most \d+ draws"):
        fit(m_model.describe(counts), draws=10**6)


def assert_same_posterior(first, second):
    assert first.converged and second.converged
    for ours, theirs in (first.risks(), second.risks()), (first.parameters(), second.parameters()):
        assert ((ours["mean"] - theirs["mean"]) / theirs["sd"]).abs().max() < 0.2
        assert (ours["sd"] / theirs["sd"]).mean() == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize(
    ("outcomes", "options"),
    [
        ("ab", {"interaction": "IV"}),
        ("ab", {"spatial": "leroux", "interaction": "I"}),
        ("a", {"spatial": "bym2"}),
    ],
)
@pytest.mark.long
def test_the_large_map_path_has_the_same_posterior(lattice, request, outcomes, options):
    model = m_model.describe(lattice(8, 8, 3, 2, level=4, broken=True))
    counts = simulate(model, TRUTH | {"corr_space": 0.5}, seed=1).panel.select(list(outcomes))
    dense = fit(m_model.describe(counts, **options), **QUIET)
    request.getfixturevalue("sparse_path")
    spec = m_model.describe(counts, **options)
    assert any(component.space.axis.is_sparse for component in spec.components)
    large = fit(spec, **QUIET)
    assert_same_posterior(large, dense)


@pytest.mark.parametrize("options", [{"interaction": "III"}, {"interaction": "IV"}, {"temporal": "rw2"}])
@pytest.mark.long
def test_the_outbreak_path_has_the_same_posterior(lattice, monkeypatch, options):
    model = m_model.describe(lattice(3, 3, 4, 2, level=30, broken=True))
    counts = simulate(model, TRUTH | {"sigma_interaction": 0.3}, seed=1).panel
    spec, fits = m_model.describe(counts, **options), []
    monkeypatch.setattr(pilot, "FEW", 0)  # A refit must keep to the path under test.
    for uneven in False, True:
        monkeypatch.setattr(
            "arealis.fits.nuts.transported.fit_pilot", partial(pilot.fit_sequential, uneven=uneven)
        )
        fits.append(fit(spec, chains=6, **QUIET))
    assert_same_posterior(*fits)


@pytest.mark.parametrize("interaction", ["I", "II", "IV"])
@pytest.mark.long
def test_an_outbreak_converges_at_once_and_the_engines_agree(lattice, interaction):
    panel = lattice(5, 5, 6, level=10)
    cases = panel.cases.copy()
    cases[7, 3] *= 1000
    spec = knorr_held.describe(replace(panel, cases=cases), interaction=interaction)
    exact = fit(spec, draws=1500, **QUIET)
    assert exact.converged
    risks, approximate = exact.risks(), fit(spec, engine="laplace", **QUIET).risks()
    assert ((risks["mean"] - approximate["mean"]) / risks["sd"]).abs().max() < 0.2


@pytest.mark.parametrize("factory", [m_model, p_spline])
def test_ten_outcomes_start_finite_from_every_seed(lattice, factory):
    density = pilot.fit_pilot(factory.describe(lattice(4, 4, 4, 10, level=2))).density
    for seed in range(20):
        value, gradient = density.value_and_gradient(
            np.random.default_rng(seed).choice([-1.0, 1.0], density.size)
        )
        assert np.isfinite(value) and np.isfinite(gradient).all()


@pytest.mark.parametrize("engine", ["nuts", "laplace"])
def test_gaps_in_the_counts_are_estimated(counts, engine):
    cases, expected = counts.cases.copy(), counts.expected.copy()
    cases[5], expected[5], cases[:, 2], cases[0, 0], expected[0, 0] = np.nan, np.nan, np.nan, 0, 0
    result = fit(m_model.describe(replace(counts, cases=cases, expected=expected)), engine=engine, **QUIET)
    sd = result.risks()["sd"].to_numpy().reshape(counts.shape)
    assert result.converged and np.isfinite(sd).all()
    assert sd[5].mean() > 1.3 * np.median(sd)
    assert result.criteria()["n_observed"] == 2 * (19 * 4 - 1)
    assert set(result.predictions()["time"]) == {"2003"}


@pytest.mark.parametrize("engine", ["nuts", "laplace"])
@pytest.mark.parametrize("spatial", ["icar", "leroux", "bym2", "none"])
def test_a_map_without_borders_over_two_periods(lattice, spatial, engine):
    panel = lattice(2, 3, 2, level=200)
    panel = replace(panel, graph=type(panel.graph).from_edges(panel.areas, []))
    with warnings.catch_warnings(action="ignore", category=ReliabilityWarning):
        risks = fit(knorr_held.describe(panel, spatial=spatial), engine=engine, draws=200, **QUIET).risks()
    assert risks["mean"].to_numpy() == pytest.approx(1, abs=0.2)


def test_risks_a_million_times_apart_give_a_warning_and_no_crash(lattice):
    panel = lattice(3, 4, 5, 2, level=10, broken=True)
    cases = panel.cases.copy()
    cases[12:15, :, 0] *= 10**6
    with pytest.warns(ReliabilityWarning, match="has not converged"):
        fit(m_model.describe(replace(panel, cases=cases), spatial="leroux"), draws=20, tune=20, **QUIET)
