"""Terms of the zoo in both engines, in PyMC, in files, in the command and in studies."""

import json
from dataclasses import replace

import dengue
import numpy as np
import pandas as pd
import pymc as pm
import pytest

from arealis.cli import main
from arealis.data import InputError
from arealis.fits import ReliabilityWarning, compare, fit, load, run_study
from arealis.fits.laplace.marginal import Marginal
from arealis.fits.transport import joint
from arealis.fits.transport.pilot import fit_pilot
from arealis.models import knorr_held, m_model, simulate

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
QUIET = {"seed": 1, "progress": False}
ONLY = {"spatial": "none", "temporal": "none", "interaction": "none"}
MIXED = "ar1(month, by=outcome) + bym2(zone, times=x)"
MIXED += " + smooth(x, intervals=3, outcomes=a) + linear(dose, by=zone)"


def dense_log_density(spec, point):
    values, total = spec.constrain(point["u"])
    eta = spec.predictor(values, point["coefficients"], point) + spec.observations.offset(values)
    total += spec.observations.log_likelihood(eta, values)
    total -= (point["coefficients"] - spec.effect_prior[0]) ** 2 @ spec.effect_prior[1] / 2
    for c in spec.components:
        inside = np.kron(c.space.axis.subspace, np.eye(c.shape[2]))
        for k, x in enumerate(point[c.name].reshape(c.columns, -1)):
            q = np.kron(
                *(m.axis.precision(m.weight_table(values, c.columns)[k]).toarray() for m in (c.space, c.time))
            )
            assert inside @ (inside.T @ x) == pytest.approx(x, abs=1e-9)
            total += (np.linalg.slogdet(inside.T @ q @ inside)[1] - x @ q @ x) / 2
    return total


def slopes(function, x):
    return np.array([(function(x + step) - function(x - step)) / 2e-5 for step in 1e-5 * np.eye(len(x))])


@pytest.mark.parametrize("route", ["exact", "interpolated", "border", "banded"])
def test_the_density_of_a_model_with_terms_is_the_dense_one(monthly, monkeypatch, route):
    monkeypatch.setattr(joint, "MAX_WORK", 0 if route == "interpolated" else joint.MAX_WORK)
    monkeypatch.setattr("arealis.fits.transport.pilot.needs_joint", lambda spec: route != "border")
    monkeypatch.setattr("arealis.models.terms.placing.grid.LONG", 5 if route == "banded" else 48)
    options = {
        "spatial": "leroux",
        "temporal": "rw1" if route == "banded" else "none",
        "interaction": "linear",
        "likelihood": "negative-binomial",
    }
    spec = m_model.describe(monthly(cases=["a", "b"]), **options, reporting="beta(7, 3)", terms=MIXED)
    transport, gaps = fit_pilot(spec), []
    assert isinstance(transport, joint.JointTransport) == (route != "border")

    def place(z):
        point = transport.point.run(z).outputs()
        inside = [(c.space.axis.subspace.T @ point[c.name]).ravel() for c in spec.components]
        return np.concatenate([point["u"], point["coefficients"], *inside])

    for z in 0.7 * np.random.default_rng(1).standard_normal((2, transport.size)):
        value, gradient = transport.density.value_and_gradient(z)
        volume = np.linalg.slogdet(slopes(place, z))[1]
        gaps.append(value - dense_log_density(spec, transport.point.run(z).outputs()) - volume)
        assert gradient == pytest.approx(
            slopes(lambda x: transport.density.value_and_gradient(x)[0], z), abs=1e-4
        )
    assert gaps[0] == pytest.approx(gaps[1], abs=1e-5)


def test_laplace_gives_the_same_fit_in_banded_coefficients(monthly, monkeypatch):
    def summary(longest):
        monkeypatch.setattr("arealis.models.terms.placing.grid.LONG", longest)
        spec = knorr_held.describe(monthly(forecast=2), temporal="ar1", terms="rw1(time) + iid(zone)")
        marginal = Marginal(spec)
        modes = [marginal.mode(np.full(spec.n_hypers, u), np.zeros(156), 1e-6) for u in (-1, 0.2)]
        latent = marginal.latent
        found = {c.name: c.from_banded(latent.part(c, modes[0].x[None]))[0] for c in spec.components}
        eta = spec.predictor(modes[0].gaussian.hypers.values, modes[0].x[latent.effects], found)
        return [modes[0].log_density - modes[1].log_density, *marginal.slope(modes[0]).gradient, *eta]

    assert summary(5) == pytest.approx(summary(48), abs=1e-4)


def test_the_laplace_marginal_and_its_gradient_are_the_dense_ones(monthly):
    spec = m_model.describe(monthly(cases=["a", "b"]), temporal="none", interaction="linear", terms=MIXED)
    marginal, gaps = Marginal(spec), []
    latent, near = marginal.latent, np.zeros(288)
    for u in 0.3 * np.random.default_rng(1).standard_normal((2, spec.n_hypers)):
        mode = marginal.mode(u, near, 1e-6)
        hypers, inside = mode.gaussian.hypers, np.linalg.svd(latent.constraints.toarray())[2]
        basis = np.eye(latent.size)[latent.constraints.shape[0] :]
        basis[: latent.n_sparse - latent.constraints.shape[0], : latent.n_sparse] = inside[
            latent.constraints.shape[0] :
        ]
        design = latent.predictor(hypers, basis)
        prior = np.array([latent.penalise(hypers, x) for x in basis]) @ basis.T
        hessian = design * mode.gaussian.weights @ design.T + prior
        point = {c.name: latent.part(c, mode.x[None])[0] for c in spec.components}
        dense = dense_log_density(spec, point | {"u": u, "coefficients": mode.x[latent.effects]})
        gaps.append(mode.log_density - dense + np.linalg.slogdet(hessian)[1] / 2)
    assert gaps[0] == pytest.approx(gaps[1], abs=1e-4)
    slope = marginal.slope(mode)
    assert slope.variance == pytest.approx((design * np.linalg.solve(hessian, design)).sum(axis=0), rel=1e-4)
    numerical = [
        (
            marginal.mode(u + step, mode.eta, 1e-6).log_density
            - marginal.mode(u - step, mode.eta, 1e-6).log_density
        )
        / 2e-3
        for step in 1e-3 * np.eye(len(u))
    ]
    assert slope.gradient == pytest.approx(numerical, abs=2e-3)


@pytest.fixture(scope="module")
def counts(monthly, months):
    """A season, a curve in last month's x, and a slope on dose in one zone."""
    x1, month = months.groupby("area")["x"].shift(), months["time"].str[-2:].astype(int)
    truth = (
        0.5 * np.cos(month * np.pi / 6)
        + np.log(x1.fillna(18) / 18)
        + 0.1 * months["dose"] * (months["zone"] == "q")
    )
    return monthly(
        months.assign(a=np.random.default_rng(1).poisson(600 * np.exp(truth)) + 0 * months["a"]), forecast=2
    )


TERMS = "season(month) + smooth(lag(x, 1)) + linear(dose, by=zone) + iid(zone)"


@pytest.fixture(scope="module", params=["nuts", "laplace"])
def result(request, counts):
    return fit(
        knorr_held.describe(counts, temporal="none", interaction="none", terms=TERMS),
        engine=request.param,
        **QUIET,
    )


def test_the_truth_is_recovered(result):
    assert result.converged and not result.misfit
    season = result.effects("season_month")
    assert np.log(season["q50"]).to_numpy() == pytest.approx(
        0.5 * np.cos(np.arange(1, 13) * np.pi / 6), abs=0.1
    )
    assert result.curve("smooth_x", at=[12, 27], reference=18)["q50"].to_numpy() == pytest.approx(
        [2 / 3, 1.5], rel=0.08
    )
    slopes = result.parameters()["mean"].filter(like="beta[linear_dose,")
    assert slopes.to_numpy() == pytest.approx([0, 0.1, 0], abs=0.02)
    shares = result.shares().set_index("term")["mean"]
    assert (
        shares.sum() == pytest.approx(1) and shares["season_month"] > 0.3 and len(result.predictions()) == 12
    )


def test_a_stored_fit_has_its_terms(result, tmp_path):
    result.write(tmp_path)
    loaded = load(tmp_path / "fit.nc")
    assert loaded.terms == ("space", "season_month", "smooth_x", "linear_dose", "iid_zone")
    assert loaded.curve("smooth_x").equals(result.curve("smooth_x"))
    risk = loaded.trace["posterior"]["risk"].mean(("chain", "draw")).to_numpy()
    assert risk.ravel() == pytest.approx(result.risks()["mean"].to_numpy())
    assert {path.stem for path in (tmp_path / "effects").iterdir()} == set(loaded.terms)
    assert (
        (tmp_path / "effects" / "linear_dose.csv")
        .read_text()
        .startswith("level,by,mean,sd,q025,q50,q975,p_exceed\n")
    )
    with pytest.warns(ReliabilityWarning, match="outside its fitted range"):
        assert loaded.curve("smooth_x", at=[18, 500])["outside_range"].to_list() == [False, True]
    with pytest.raises(InputError, match="it has smooth_x"):
        loaded.curve("iid_zone")


def test_the_pymc_model_has_the_same_prior_and_risks(monthly):
    terms = (
        "season(month, by=zone) + ar1(time) + linear(x) + smooth(x, intervals=3) + leroux(zone, times=dose)"
    )
    model = knorr_held(monthly(), **ONLY, terms=terms)
    spec, names = model.spec, [h.name for h in model.spec.term.hypers]
    fixed = pm.do(model, dict.fromkeys(names, 0.3))
    wanted = ["risk", "intercept", *(s.variable for s in spec.summands if s.table)]
    risk, intercept, *levels = pm.draw(
        [fixed[name] for name in wanted], 400, random_seed=1, mode="FAST_COMPILE"
    )
    eta = intercept + sum(
        t.reach @ u.reshape(400, -1).T for t, u in zip(spec.term.tables, levels, strict=True)
    )
    assert np.log(risk).reshape(400, -1) == pytest.approx(eta.T, abs=1e-8)
    season = spec.term.components[0].space.axis.covariance([1], np.eye(36))
    assert np.square(levels[0]).mean() == pytest.approx(0.09 * np.diag(season).mean(), rel=0.1)
    assert np.abs(levels[1].sum(axis=1)).max() < 1e-10


def test_simulate_takes_a_terms_parameters(monthly):
    spec = knorr_held.describe(monthly(), **ONLY, terms="linear(x) + season(month)")
    found = simulate(spec, {"intercept": -2, "beta[linear_x]": 0.1, "sigma_season_month": 0}, seed=1)
    assert np.log(found.risk) == pytest.approx(0.1 * found.panel.columns["x"].lagged() - 2, abs=1e-9)


def test_fits_that_lack_different_lags_are_compared_on_shared_cells(counts):
    fits = {
        k: fit(knorr_held.describe(counts, **ONLY, terms=f"linear(lag(x, {k}))"), engine="laplace", **QUIET)
        for k in (1, 9)
    }
    table, kept = compare(fits), fits[1].pointwise().query("time > '2001-03'")
    assert table["log_score"][1] == pytest.approx(-np.log(kept["cpo"]).mean())
    assert table["note"][1].startswith("Scored on the 126 cells that the fits share, of its 144.")
    assert "Scored on" not in table["note"][9]
    other = fit(
        knorr_held.describe(replace(counts, cases=counts.cases + 1), **ONLY, terms="linear(lag(x, 9))"),
        **QUIET,
    )
    with pytest.raises(InputError, match="different observations"):
        compare({"one": fits[9], "other": other})


@pytest.fixture
def files(months, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    months.to_csv("counts.csv", index=False)
    pd.DataFrame({"from": range(5), "to": range(1, 6)}).to_csv("edges.csv", index=False)
    return tmp_path


def test_the_command_reads_the_columns_that_the_terms_name(files, capsys):
    flags = "fit counts.csv --map edges.csv --area area --time time --cases a --population people --out out"
    flags = [*flags.split(), "--engine", "laplace", "--no-report", "--overwrite", "--interaction", "none"]
    assert main([*flags, "--terms", "season(month, by=zone)", "--terms", "lags(x, 1, 3)"]) in (0, 3)
    (files / "out" / "effects" / "mine.csv").write_text("kept")
    assert main([*flags, "--terms", "iid(zone)"]) in (0, 3)
    assert {path.stem for path in (files / "out").glob("*/*.csv")} == {"space", "time", "iid_zone", "mine"}
    assert (files / "out" / "shares.csv").exists()
    assert main([*flags, "--terms", "iid(year) + smooth(dos)"]) == 2
    assert "character 20" in (error := capsys.readouterr().err) and "Did you mean 'dose'" in error


def test_a_study_takes_terms_and_keeps_its_jobs_when_one_is_added(files):
    data = {
        "counts": "counts.csv",
        "map": "edges.csv",
        "area": "area",
        "time": "time",
        "cases": "a",
        "population": "people",
    }
    model = ONLY | {
        "model": "knorr-held",
        "engine": "laplace",
        "terms": ["linear(lag(x, 1))", "linear(lag(x, 8))"],
    }
    study = {"data": data, "models": [model]}
    table = run_study(study, "out", cores=1, progress=False).comparison
    assert table["group"].nunique() == 1 and table["note"].count() == 1 and np.ptp(table["dic"]) < 10
    assert json.loads(next((files / "out").glob("*/summary.json")).read_text())["terms"] == ["linear_x"]
    study["models"].append(model | {"terms": "iid(zone)"})
    assert len(run_study(study, "out", cores=1, progress=False).fitted) == 1


@pytest.mark.parametrize(("number", "engine"), [(2, "nuts"), (3, "laplace"), (4, "laplace"), (5, "laplace")])
@pytest.mark.long
def test_the_dengue_models_match_r_inla(shared_data, number, engine):
    result = fit(dengue.model(number), engine=engine, **QUIET)
    published = dengue.upper_mode(result) if number == 5 else result
    assert max(abs(gap) for _, gap in dengue.gaps(published, number)) < 0.25
    assert result.criteria()["dic"] == pytest.approx(dengue.DIC[number], abs=10)
    assert result.converged
    assert result.summary()["mode_shares"] == pytest.approx([0.71, 0.29] if number == 5 else [1], abs=0.03)


def test_restricted_effects_stay_adjusted_for_a_smooth_confounder(monthly, months):
    rng = np.random.default_rng(1)
    frame = months.assign(w=months["x"] / 6 + rng.normal(0, 0.7, 180))
    frame["a"] += rng.poisson(200 * np.exp(0.05 * (frame["x"] - 18))) - frame["a"]
    spec = knorr_held.describe(
        monthly(frame, covariates="w"), interaction="none", restricted=True, terms="smooth(x)"
    )
    assert fit(spec, engine="laplace", **QUIET).parameters()["mean"]["beta_restricted[w]"] == pytest.approx(
        0, abs=0.03
    )


def test_a_column_of_the_counts_raises_no_misfit_and_groups_have_their_own_range(monthly, months):
    panel = monthly(months.assign(x=months["x"] + 30 * (months["zone"] == "p")), columns=["a", "x", "zone"])
    result = fit(
        knorr_held.describe(panel, **ONLY, terms="linear(lag(a, 1)) + smooth(x, by=zone)"),
        engine="laplace",
        **QUIET,
    )
    assert not result.misfit
    assert result.curve("smooth_x", at=[50], reference=45)["outside_range"].to_list() == [False, True, True]
