"""A factory's option and the term that it stands for are one model: one density, criteria and checks."""

from dataclasses import replace

import numpy as np
import pytest

from arealis.fits import compare, fit, load
from arealis.fits.transport.pilot import fit_pilot
from arealis.fits.transport.sequential import SequentialTransport
from arealis.models import knorr_held, m_model

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
NONE = {"spatial": "none", "temporal": "none", "interaction": "none"}
QUICK = {"engine": "laplace", "draws": 60, "seed": 1, "progress": False}
PRODUCTS = {
    "I": ["iid(area, name=z) * iid(time)"],
    "II": ["iid(area) * {walk}(time, centre=True, name=z)", "{walk}(time, by=area, name=z)"],
    "III": ["icar(area, name=z) * iid(time)", "icar(area, by=time, name=z)"],
    "IV": [
        "icar(area, name=z) * {walk}(time, centre=True)",
        "{walk}(time, centre=True) * icar(area, name=z)",
    ],
    "linear": ["iid(area, name=z) * trend(time)"],
    "leroux-ar1": ["leroux(area, name=z) * ar1(time)"],
}
# The default priors that differ between the spellings, set to the factories'.
SAME_PRIORS = {"beta_t": "normal(0, 1)"}


def random_model(lattice, seed):
    """A panel, a factory's options, and the same model as terms."""
    rng = np.random.default_rng(seed)

    def one_of(*choices):
        return choices[rng.integers(len(choices))]

    interaction = list(PRODUCTS)[seed % len(PRODUCTS)]
    spatial = one_of("icar", "leroux", "pcar", "dean", "bym2", "bym", "iid")
    temporal = one_of("rw1", "rw2", "ar1", *["iid", "linear"] * (interaction not in ("II", "IV")))
    panel = lattice(
        2, 3, 5, broken=one_of(True, False), forecast=one_of(0, 2), covariates=["x"], columns=["x"]
    )
    cases = rng.poisson(np.nan_to_num(panel.cases) * rng.lognormal(0, 0.3, panel.shape)) + 0 * panel.cases
    cases[one_of((0, 1), (slice(None), 2), (1, slice(None)), (slice(0), 0))] = np.nan
    panel = replace(panel, cases=cases)

    product = (
        PRODUCTS[interaction][0]
        if (interaction, temporal) == ("II", "rw2")
        else one_of(*PRODUCTS[interaction])
    )
    terms = [f"{spatial}(area, name=s)", f"{temporal.replace('linear', 'trend')}(time, name=t)"]
    common = {"likelihood": one_of("poisson", "negative-binomial"), "scale": one_of(None, False)}
    short = {"spatial": spatial, "temporal": temporal, "interaction": interaction, **common}
    written = NONE | common | {"terms": [*terms, product.format(walk=temporal)]}
    return panel, short, written | {"prior": SAME_PRIORS if temporal in ("rw2", "linear") else {}}


@pytest.mark.parametrize("seed", range(18))
def test_both_spellings_have_one_density_in_the_same_coordinates(lattice, seed):
    panel, short, written = random_model(lattice, seed)
    first, second = (fit_pilot(knorr_held.describe(panel, **options)) for options in (short, written))
    assert type(first) is type(second) and first.size == second.size
    for z in 0.5 * np.random.default_rng(seed).standard_normal((2, first.size)):
        value, gradient = first.density.value_and_gradient(z)
        assert second.density.value_and_gradient(z)[0] == pytest.approx(value, abs=1e-5)
        assert second.density.value_and_gradient(z)[1] == pytest.approx(gradient, abs=1e-5)


@pytest.mark.parametrize("seed", range(18, 24))
def test_both_spellings_have_the_same_criteria_checks_and_forecasts(lattice, seed):
    panel, short, written = random_model(lattice, seed)
    first, second = (fit(knorr_held.describe(panel, **options), **QUICK) for options in (short, written))
    assert second.criteria() == pytest.approx(first.criteria(), abs=1e-3)
    assert second.checks()["z"].to_numpy() == pytest.approx(first.checks()["z"].to_numpy(), abs=1e-3)
    assert second.risks()["q975"].to_numpy() == pytest.approx(first.risks()["q975"].to_numpy(), rel=1e-4)
    assert second.misfit == first.misfit
    own, written = first.effects("interaction"), second.effects("z")
    is_by_area = set(written["by"]) == set(panel.areas)
    written = written.sort_values(["by", "level"] if is_by_area else ["level", "by"])
    assert written["mean"].to_numpy() == pytest.approx(own["mean"].to_numpy(), rel=1e-4)


def test_a_sigma_for_each_outcome_is_an_m_models_interaction(lattice, tmp_path):
    panel, term = lattice(2, 3, 4, 2), "iid(area) * rw1(time, by=outcome, shared_sigma=False, name=z)"
    first = fit(m_model.describe(panel), **QUICK)
    fit(m_model.describe(panel, interaction="none", terms=term), **QUICK).save(tmp_path / "fit.nc")
    second = load(tmp_path / "fit.nc")
    assert second.criteria() == pytest.approx(first.criteria(), abs=1e-3)
    sigmas = second.parameters()["mean"].filter(like="sigma_z[")
    assert sigmas.to_numpy() == pytest.approx(
        first.parameters()["mean"].filter(like="sigma_interaction["), 1e-4
    )
    assert "z_1_modes" in second.trace["posterior"]


@pytest.fixture(scope="module")
def cells(lattice):
    """Counts with an independent effect in each cell, and a column that names the cells."""
    panel, rng = lattice(4, 4, 6, level=60, columns=["x"]), np.random.default_rng(2)
    panel = replace(panel, cases=1.0 * rng.poisson(panel.expected * rng.lognormal(0, 0.4, panel.shape)))
    return replace(panel, columns={"cell": panel.columns["x"]})


def test_an_effect_for_each_cell_scores_as_interaction_i_and_fits(cells):
    fits = {
        "I": fit(knorr_held.describe(cells, **NONE | {"interaction": "I"}), **QUICK | {"draws": 1000}),
        "cell": fit(knorr_held.describe(cells, **NONE, terms="iid(cell)"), **QUICK | {"draws": 1000}),
    }
    table = compare(fits)
    assert table["log_score"]["cell"] == pytest.approx(table["log_score"]["I"], abs=0.01)
    assert not fits["cell"].misfit and not table["note"].any()


def test_a_log_score_that_could_not_be_integrated_says_so_in_the_table(cells):
    wide = fit(knorr_held.describe(cells, **NONE, terms="smooth(cell, intervals=90)"), **QUICK)
    assert compare({"wide": wide})["note"]["wide"].startswith("The log score is optimistic")


def test_a_small_term_leaves_the_large_ones_their_own_maps(lattice, monkeypatch):
    monkeypatch.setattr("arealis.fits.transport.choice.MAX_FACTORISED", 10)
    monkeypatch.setattr("arealis.fits.engine.resources.MAX_FACTORISED", 10)
    spec = knorr_held.describe(
        lattice(3, 3, 4, columns=["x"]), interaction="IV", terms="smooth(x, intervals=3)"
    )
    assert isinstance(fit_pilot(spec), SequentialTransport)
    assert fit(spec, seed=1, progress=False).converged


@pytest.mark.parametrize("option", [{"spatial_plus": 3}, {"restricted": True}])
def test_confounding_is_treated_alike_in_covariates_and_linear_terms(lattice, option):
    panel = lattice(4, 4, 3, covariates=["east"], columns=["east"])
    column = replace(panel.columns["east"], values=panel.covariates["east"] + panel.expected / 50)
    column = replace(column, values=(column.values - column.values.mean()) / column.values.std(ddof=1))
    first = replace(panel, covariates={"east": column.values})
    second = replace(panel, covariates={}, columns={"east": column})
    own = fit(knorr_held.describe(first, **option), **QUICK).parameters().filter(like="beta", axis=0)
    written = fit(knorr_held.describe(second, **option, terms="linear(east)"), **QUICK)
    assert written.parameters().filter(like="beta", axis=0)["mean"].to_numpy() == pytest.approx(
        own["mean"], abs=1e-4
    )
    assert len(own) == 1 + ("restricted" in option)
    assert np.isfinite(written.attributable({"east": 0})["mean"]).all()


def test_confounding_names_the_terms_that_it_cannot_adjust(lattice):
    spec = knorr_held.describe(
        lattice(3, 3, 3, covariates="east", columns="x"), spatial_plus=1, terms="smooth(x)"
    )
    assert "It leaves 'smooth_x' open to spatial confounding" in spec.term.notes[-1]
    assert "modes of 'east' are removed" in spec.term.words[-1]


@pytest.mark.parametrize("other", ["smooth(x)", "rw1(time, times=x)"])
def test_spatial_plus_says_when_another_term_has_the_unadjusted_column(lattice, other):
    spec = knorr_held.describe(lattice(3, 3, 3, columns="x"), spatial_plus=1, terms=["linear(x)", other])
    assert "The smooth modes of x come back" in spec.term.notes[-1]
