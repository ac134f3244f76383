"""How much a fit owes to its priors, by power-scaling (Kallioinen et al. 2024).

Raising a prior p to the power alpha gives each draw the weight ``p(draw)^(alpha - 1)``.
"""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ....data import InputError
from ....numerics.psis import PARETO_LIMIT, log_sum, smooth
from ..checks.verdict import ReliabilityWarning
from ..posterior.layout import SAMPLE
from ..posterior.log_prior import GROUP, POINTS
from ..posterior.predictor import Predictor
from ..record import Record
from .agreement import HIGH_RISK, label_changes

THRESHOLD = 0.05
"""The paper's, for the sensitivity."""
LEAST_ESS, LEAST_SHARE = 100, 0.2
ALL = "all"
_WAYS = ("weaker", "stronger")


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity:
    """What moves when a prior is raised to the power ``1 / power`` (weaker) or `power` (stronger).

    Attributes
    ----------
    parameters
        A row for each prior and parameter. ``sensitivity`` is ArviZ's, and ``moves`` marks those
        above 0.05. ``weaker`` and ``stronger`` are the means then, and the shifts are in posterior sds.
    labels
        A row for each prior and change, with the cells that gain or lose the label of high risk, the
        largest change in ``p_exceed``, and whether the weights are ``reliable``.
    high_risk
        The number of cells with that label in the fit.
    """

    power: float
    parameters: pd.DataFrame
    labels: pd.DataFrame
    high_risk: int
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        moved = self.parameters.loc[self.parameters["moves"]].drop(columns="moves")
        style: dict[str, Any] = {"index": False, "float_format": "{:.3g}".format}
        powers = f"{1 / self.power:.3g} (weaker) and {self.power:.3g} (stronger)"
        return "\n".join(
            [
                *self.notes,
                f"Each prior is raised to the powers {powers}.",
                f"Parameters that move:\n{moved.to_string(**style)}" if len(moved) else "No parameter moves.",
                f"{self.high_risk:,} cells are at high risk, with P(risk > 1) > {HIGH_RISK}. Changes:",
                self.labels.to_string(**style),
            ]
        )


def power_scale(predictor: Predictor, record: Record, power: float) -> Sensitivity:
    """`Result.sensitivity`, from the log priors that a fit stored with its draws."""
    if isinstance(power, bool) or not isinstance(power, int | float) or not 1 < power <= 100:
        raise InputError(f"power must be a number above 1, and at most 100; got {power!r}.")
    if GROUP not in predictor.groups:
        raise InputError(
            "This fit was stored without the densities of its priors, so it cannot tell. Refit it."
        )
    stored = {str(name): x.to_numpy().ravel() for name, x in predictor.groups[GROUP].items()}
    fixed = [name for name, density in stored.items() if not np.ptp(density)]
    stored = {name: density for name, density in stored.items() if name not in fixed}
    if not stored and record.model.is_changed:
        raise InputError("A power changes none of arealis's priors in this fit, and yours cannot be tested.")
    if not stored:
        raise InputError("Every prior of this fit is flat or uniform, and a power leaves those as they are.")
    draws, priors = _with_fields(predictor, stored)
    if len(priors) > 1:
        for group in stored, priors:
            group[ALL] = np.sum(list(group.values()), axis=0)
    labels = pd.MultiIndex.from_product([priors, _WAYS], names=["prior", "change"]).to_frame(index=False)
    ratios, own = _log_ratios(stored, power), _log_ratios(priors, power)
    log_weights, pareto_k = smooth(ratios)
    # The few points of Laplace's mixture have no tail to smooth, so its reported draws are asked about that.
    weights = np.exp(own - log_sum(own)[:, None] if POINTS in predictor.groups else log_weights)
    ess = 1 / np.maximum(*(np.square(x).sum(axis=1) for x in (weights, np.exp(log_weights))))
    n = predictor.n_draws
    high, changes = _labels(predictor, weights)
    # Nearly equal weights have no tail that matters, whatever its shape.
    reliable = ((pareto_k <= PARETO_LIMIT) | (ess > 0.9 * n)) & (ess >= max(LEAST_ESS, LEAST_SHARE * n))
    labels = labels.assign(**changes, pareto_k=pareto_k, ess=ess.round().astype(int), reliable=reliable)
    pairs = zip(priors.items(), weights.reshape(-1, 2, n), reliable.reshape(-1, 2).all(axis=1), strict=True)
    tables = [_parameters(draws, x, w).assign(prior=name, reliable=ok) for (name, x), w, ok in pairs]
    parameters = pd.concat(tables, ignore_index=True)
    parameters.insert(0, "prior", parameters.pop("prior"))

    doubts = []
    if record.flags:
        doubts.append(f"This fit is flagged ({record.warning}), and so are these figures.")
    names = [f"{name} ({way})" for name, way in labels.loc[~reliable, ["prior", "change"]].to_numpy()]
    if names:
        doubts.append(
            f"The weights cannot be trusted for {', '.join(names)}: the posterior would move beyond these "
            "draws, and further than shown. Refit with that prior, or try a power nearer 1."
        )
        warnings.warn(doubts[-1], ReliabilityWarning, stacklevel=3)
    if fixed:
        doubts.append(
            f"A power leaves flat and uniform priors as they are, so {', '.join(fixed)} went untested."
        )
    if record.model.is_changed:
        doubts.append("Any priors in your own PyMC code went untested.")
    if "risk" in record.left_out:
        doubts.append("This fit has no risks. Read P(risk > 1) as the probability that its field is above 0.")
    if record.warning:
        parameters["warning"] = labels["warning"] = record.warning
    return Sensitivity(float(power), parameters, labels, high, tuple(doubts))


def _log_ratios(log_priors: dict[str, np.ndarray], power: float) -> np.ndarray:
    """``(alpha - 1) log p`` as (row, draw), with a weaker and then a stronger row for each prior."""
    return np.array([(alpha - 1) * x for x in log_priors.values() for alpha in (1 / power, power)])


def _with_fields(
    predictor: Predictor, stored: dict[str, np.ndarray]
) -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
    """The parameters and the log priors that go with each draw of the fields."""
    groups, priors = predictor.groups, dict(stored)
    tables = [groups[name]["draws"] for name in ("summaries/parameters", POINTS) if name in groups]
    draws = {str(x["parameter"].item()): x.to_numpy().ravel() for table in tables for x in table}
    if POINTS in groups:
        priors |= {str(x["prior"].item()): x.to_numpy() for x in groups[POINTS]["log_prior"]}
        priors = {name: priors[name] for name in stored}
    return pd.DataFrame({name: x for name, x in draws.items() if np.ptp(x)}), priors


def _sensitivity(x: np.ndarray, log_prior: np.ndarray) -> np.ndarray:
    """ArviZ's, for each column: how fast the cumulative Jensen-Shannon distance grows with log2(alpha)."""
    import arviz

    posterior, density = (
        xr.Dataset({"x": ((*SAMPLE, "k"), x[None])}),
        xr.DataArray(log_prior[None], dims=SAMPLE),
    )
    tree = xr.DataTree.from_dict({"posterior": posterior, GROUP: xr.Dataset({"x": density})})
    with warnings.catch_warnings(action="ignore", category=FutureWarning):  # ArviZ's use of xarray
        try:
            found = arviz.psense(tree, sample_dims=SAMPLE)
        except ValueError:  # One repeated draw fills the tail, which then needs no smoothing.
            alphas = 0.99, 1.01
            lower, upper = (np.exp((alpha - 1) * (density - density.mean())) for alpha in alphas)
            found = posterior.azstats.power_scale_sense(
                lower_w=lower, upper_w=upper, lower_alpha=alphas[0], upper_alpha=alphas[1], sample_dims=SAMPLE
            )
    return found["x"].to_numpy()


def _parameters(draws: pd.DataFrame, log_prior: np.ndarray, weights: np.ndarray) -> pd.DataFrame:
    x = draws.to_numpy()
    sensitivity = _sensitivity(x, log_prior)
    mean, means = x.mean(axis=0), dict(zip(_WAYS, weights @ x, strict=True))
    shifts = {f"shift_{way}": (moved - mean) / x.std(axis=0, ddof=1) for way, moved in means.items()}
    first = {"parameter": draws.columns, "sensitivity": sensitivity, "moves": sensitivity >= THRESHOLD}
    return pd.DataFrame(first | {"mean": mean} | means | shifts)


def _labels(predictor: Predictor, weights: np.ndarray) -> tuple[int, dict[str, np.ndarray]]:
    """The number of cells at high risk, and for each row of weights how that changes."""
    before, after = [], []
    for areas in predictor.blocks():
        with np.errstate(over="ignore"):
            above = predictor.risk(predictor.cells(areas), predictor.eta(areas)) > 1
        before.append(above.mean(axis=1, keepdims=True))
        after.append(above @ weights.T)
    before, after = np.concatenate(before), np.concatenate(after)
    was, now = before > HIGH_RISK, after > HIGH_RISK
    changes = label_changes(was, now)
    largest = np.abs(after - before).max(axis=0)
    return int(was.sum()), {"gained": changes["gained"], "lost": changes["lost"], "largest_change": largest}
