"""The five recipes of notebooks/pymc.ipynb, on real data or a known truth, each with its check."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from lattice import lattice_panel
from reference import DATA
from scipy import linalg, special

from arealis.data import read_panel
from arealis.fits import Result
from arealis.models import field, knorr_held
from arealis.spatial import Graph

IN_SPACE: dict[str, Any] = {"temporal": "none", "interaction": "none"}


@dataclass(frozen=True)
class Recipe:
    model: pm.Model
    check: Callable[[Result], str]
    """The fit beside the reference or the truth, in words."""
    has_field: bool = True


def draws_of(result: Result, name: str) -> np.ndarray:
    """A variable's draws, with the chains end to end."""
    x = result.trace["posterior"][name].to_numpy()
    return x.reshape(-1, *x.shape[2:])


def beside(result: Result, name: str, reference: str, scale: Callable[[Any], Any] = np.asarray) -> str:
    x = scale(draws_of(result, name))
    low, middle, high = np.quantile(x, [0.025, 0.5, 0.975])
    return f"{name} {middle:.3g} ({low:.3g}, {high:.3g}), sd {x.std():.2g}, against {reference}"


def coverage(draws: np.ndarray, truth: np.ndarray) -> str:
    low, high = np.quantile(draws.reshape(len(draws), -1), [0.025, 0.975], axis=0)
    return f"{np.mean((low <= truth.ravel()) & (truth.ravel() <= high)):.0%}"


def smooth_map(graph: Graph, sd: float, rng: np.random.Generator) -> np.ndarray:
    """A draw of the intrinsic CAR prior, from the dense eigenvectors of its precision."""
    links = graph.adjacency.toarray().astype(float)
    values, vectors = linalg.eigh(np.diag(links.sum(axis=1)) - links)
    x = vectors[:, 1:] @ (rng.standard_normal(len(values) - 1) / np.sqrt(values[1:]))
    return sd * x / x.std()


def navarre_without_field() -> Recipe:
    roles = {"area": "area", "cases": "OBSERVED", "expected": "EXPECTED"}
    panel = read_panel(DATA / "navarre/counts.csv", DATA / "navarre/areas.gal", **roles)
    with pm.Model() as model:
        eta = knorr_held.predictor(panel, spatial="none", **IN_SPACE)
        zero = pm.Normal("logit_zero", 0, 2.5)
        mean = panel.expected * pm.math.exp(eta)
        pm.ZeroInflatedPoisson("cases", pm.math.sigmoid(-zero), mean, observed=panel.cases)
    references = {"intercept": "0.093 (se 0.095)", "logit_zero": "-1.62 (se 0.64)"}
    return Recipe(model, lambda fit: "; ".join(beside(fit, *pair) for pair in references.items()), False)


def _hurdle(panel: Any) -> pm.Model:
    with pm.Model() as model:
        size = knorr_held.predictor(panel, spatial="bym2", **IN_SPACE)
        any_case = knorr_held.predictor(panel, name="any", spatial="bym2", **IN_SPACE)
        mean = panel.expected * pm.math.exp(size)
        pm.HurdlePoisson("cases", pm.math.sigmoid(any_case), mean, observed=panel.cases)
    return model


def hurdle_navarre() -> Recipe:
    roles = {"area": "area", "cases": "OBSERVED", "expected": "EXPECTED"}
    panel = read_panel(DATA / "navarre/counts.csv", DATA / "navarre/areas.gal", **roles)
    crude = f"{special.logit(np.mean(panel.cases > 0)):.2f}, the logit of the share with a case"
    return Recipe(_hurdle(panel), lambda fit: beside(fit, "any_intercept", crude))


def hurdle(seed: int = 1) -> Recipe:
    panel, rng = lattice_panel(10, 10, 10, level=5), np.random.default_rng(seed)
    size = smooth_map(panel.graph, 0.4, rng)[:, None, None]
    any_case = 0.5 + smooth_map(panel.graph, 1.0, rng)[:, None, None]
    cases = np.zeros(panel.shape)
    while (cases == 0).any():
        cases = np.where(cases == 0, rng.poisson(panel.expected * np.exp(size)), cases)
    cases *= rng.random(panel.shape) < special.expit(any_case)

    def check(result: Result) -> str:
        sizes = coverage(draws_of(result, "intercept")[:, None] + _by_area(result, "space_effect"), size)
        levels = draws_of(result, "any_intercept")[:, None] + _by_area(result, "any_space_effect")
        return f"the two maps' 95% intervals cover {sizes} and {coverage(levels, any_case)}"

    return Recipe(_hurdle(replace(panel, cases=cases)), check)


def _by_area(result: Result, name: str) -> np.ndarray:
    x = draws_of(result, name)
    return x.reshape(len(x), -1)


def measurement_error() -> Recipe:
    table = pd.read_csv(DATA / "georgia/counts.csv")
    roles = {"area": "GEOID", "cases": "deaths.male", "population": "pop.at.risk.male"}
    panel = read_panel(table, DATA / "georgia/areas.gal", **roles)
    table = table.set_index(table["GEOID"].astype(str)).loc[list(panel.areas)]
    measured, errors = table["insurance"].to_numpy() / 100, table["insurance.se"].to_numpy() / 100
    with pm.Model() as model:
        eta = knorr_held.predictor(panel, spatial="pcar", **IN_SPACE)
        spread = field("insured", panel.graph, "pcar")
        pm.Normal("measured", pm.Normal("level", 0.8, 0.2) + spread, errors, observed=measured)
        log_risk = eta + pm.Normal("slope", 0, 5) * spread[:, None, None]
        risk = pm.Deterministic("risk", pm.math.exp(log_risk))
        pm.Poisson("cases", panel.expected * risk, observed=panel.cases)
    return Recipe(model, lambda fit: beside(fit, "slope", "-2.75 (-4.32, -1.19)"))


def _endemic_epidemic(spatial: str) -> Recipe:
    table = pd.read_csv(DATA / "weser_ems/counts.csv", dtype={"district": str})
    angle = 2 * np.pi * table["t"] / 52
    table = table.assign(trend=table["t"], sine=np.sin(angle), cosine=np.cos(angle))
    roles = {"area": "district", "time": "t", "cases": "cases", "population": "population"}
    panel = read_panel(table, DATA / "weser_ems/areas.gal", covariates=["trend", "sine", "cosine"], **roles)
    before = panel.cases[:, :-1, 0]
    with pm.Model() as model:
        eta = knorr_held.predictor(panel, spatial=spatial, **IN_SPACE)
        endemic = (panel.expected * pm.math.exp(eta))[:, 1:, 0]
        own, neighbours = pm.HalfNormal("own", 1), pm.HalfNormal("neighbours", 1)
        mean = endemic + own * before + neighbours * (panel.graph.adjacency @ before)
        overdispersion = pm.HalfNormal("dispersion", 5)
        pm.NegativeBinomial("cases", mu=mean, alpha=1 / overdispersion, observed=panel.cases[:, 1:, 0])
    references = {"own": "0.645 (se 0.079)", "neighbours": "0.0158 (se 0.0042)", "dispersion": "2.01"}

    def check(result: Result) -> str:
        return "; ".join(beside(result, *pair) for pair in references.items())

    return Recipe(model, check, spatial != "none")


def sums(seed: int = 1) -> Recipe:
    panel, rng = lattice_panel(15, 15, 1, level=30), np.random.default_rng(seed)
    row, column = np.divmod(np.arange(225), 15)
    membership = np.eye(40)[row // 3 * 8 + column // 2].T
    truth = smooth_map(panel.graph, 0.4, rng)
    totals = membership @ rng.poisson(panel.expected[:, 0, 0] * np.exp(truth))
    with pm.Model() as model:
        eta = knorr_held.predictor(replace(panel, cases=np.nan * panel.cases), spatial="icar", **IN_SPACE)
        pm.Poisson("totals", membership @ (panel.expected * pm.math.exp(eta))[:, 0, 0], observed=totals)

    def check(result: Result) -> str:
        log_risks = draws_of(result, "intercept")[:, None] + _by_area(result, "space_effect")
        return f"95% intervals cover {coverage(log_risks, truth)} of 225 areas, from 40 sums"

    return Recipe(model, check)


def fay_herriot(seed: int = 1) -> Recipe:
    graph, rng = lattice_panel(12, 12, 1).graph, np.random.default_rng(seed)
    errors = rng.uniform(0.5, 3, 144)
    estimates = 20 + smooth_map(graph, 2, rng) + errors * rng.standard_normal(144)
    with pm.Model() as model:
        mean = pm.Normal("level", 0, 100) + field("map", graph, "icar", sigma="half-normal(5)", scale=False)
        pm.Normal("estimates", pm.Deterministic("mean", mean), errors, observed=estimates)

    def check(result: Result) -> str:
        means, sds = _exact_fay_herriot(graph, estimates, errors)
        x = draws_of(result, "mean")
        gap, ratios = np.abs(x.mean(axis=0) - means) / sds, x.std(axis=0) / sds
        return f"means within {gap.max():.2f} sd of exact, sds within {np.abs(ratios - 1).max():.0%}"

    return Recipe(model, check)


def _exact_fay_herriot(graph: Graph, y: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The means and sds of the Gaussian posterior, with sigma integrated over a grid."""
    links = graph.adjacency.toarray().astype(float)
    structure, rows = np.linalg.pinv(np.diag(links.sum(axis=1)) - links, 1e-10), []
    for sigma in np.linspace(0.05, 10, 200):
        prior = 100**2 + sigma**2 * structure
        total = prior + np.diag(errors**2)
        gain = np.linalg.solve(total, prior).T
        log_weight = -(np.linalg.slogdet(total)[1] + y @ np.linalg.solve(total, y) + (sigma / 5) ** 2) / 2
        rows.append((log_weight, gain @ y, np.diag(gain) * errors**2 + (gain @ y) ** 2))
    log_weights, first, second = map(np.array, zip(*rows, strict=True))
    weights = special.softmax(log_weights)
    return weights @ first, np.sqrt(weights @ second - (weights @ first) ** 2)


RECIPES: dict[str, Callable[[], Recipe]] = {
    "zero-inflated, Navarre, no field": navarre_without_field,
    "hurdle, Navarre": hurdle_navarre,
    "hurdle, known truth": hurdle,
    "measurement error, Georgia": measurement_error,
    "endemic-epidemic, Weser-Ems, no field": lambda: _endemic_epidemic("none"),
    "endemic-epidemic, Weser-Ems": lambda: _endemic_epidemic("bym2"),
    "sums of areas, known truth": sums,
    "Fay-Herriot, exact posterior": fay_herriot,
}
