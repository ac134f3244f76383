"""Temporal main effects."""

import numpy as np

from ...data import InputError
from ...spatial import periods
from ...spatial.axis import Axis
from .. import ops
from ..ops import Array, Values
from ..parts import Effect, Hyper, Labels, Margin, Term
from ..priors import Beta, Flat, Normal, Uniform
from ..setting import Setting, check_choice
from .loadings import Coupling

ORDERS = {"iid": 0, "rw1": 1, "rw2": 2}
TEMPORAL = {
    "rw1": "Time follows a first-order random walk.",
    "rw2": "Time follows a second-order random walk around a linear trend.",
    "ar1": "Time follows a first-order autoregression.",
    "iid": "Each period has an independent effect.",
    "linear": "Time has a linear trend.",
    "none": "",
}


def check_periods(setting: Setting, kind: str) -> None:
    n_fitted, n_future = setting.span
    if n_fitted == 1 and n_future:
        raise InputError("A forecast needs at least two periods with counts; this panel has one.")
    if kind == "rw2" and n_fitted == 2:
        raise InputError("rw2 needs at least three periods with counts; this panel has two. Use rw1.")


def autoregressive(setting: Setting, name: str, *, stationary: bool, centred: bool) -> Margin:
    """AR(1), either stationary with unit variance, or started from one unit innovation."""
    n_fitted, n_future = setting.span
    lags = np.arange(1, n_fitted)

    def weights(values: Values) -> list[Array]:
        rho = values[name]
        scale = 1 / (1 - rho * rho) if stationary else np.ones(1)
        return [scale, scale * rho, scale * rho * rho]

    def determinant(values: Values) -> Array:
        rho = values[name]
        free = ops.log(1 - rho * rho) * (1 - n_fitted - n_future) * stationary
        if not centred:
            return free
        powers = ops.concatenate([np.ones(1), rho**lags]).reshape((-1, 1))
        if stationary:
            return free + ops.log((powers[:, 0] * np.append(n_fitted, 2 * (n_fitted - lags))).sum())
        reach = (powers * np.triu(np.ones((n_fitted, n_fitted)))).sum(axis=0)
        return free + ops.log((reach * reach).sum())  # conditioning on the sum adds its log variance

    axis = periods.autoregression(n_fitted, n_future, stationary=stationary, centred=centred)
    return Margin(axis, weights, determinant)


def time_margin(setting: Setting, kind: str, rho: str, centred: bool = True) -> tuple[Margin, Term]:
    """The temporal structure, and its hyperparameter if it has one. A random walk is always centred."""
    if kind == "iid" and not centred:
        return Margin(Axis.from_basis(np.eye(sum(setting.span)))), Term()
    if kind in ORDERS:
        return Margin(periods.random_walk(*setting.span, ORDERS[kind], setting.scale)), Term()
    law = setting.book.bounded(rho, Beta(3, 2), Uniform(-1, 1), lower=-1)
    return autoregressive(setting, rho, stationary=True, centred=centred), Term([Hyper(rho, None, law)])


def free_trends(setting: Setting, name: str, term: str, names: Labels, design: np.ndarray) -> Term:
    """Unpenalised trends, a coefficient for each outcome. `design` is (trend, area, period)."""
    if not len(design):
        return Term()
    labels, design = setting.per_outcome(names, design[:, None])
    law = setting.book.effect(name, Normal(0, 1), Flat())
    return Term(effects=[Effect(name, labels, design, law, term, in_field=True)])


def time(setting: Setting, kind: str, coupling: Coupling) -> Term:
    """The temporal main effect. A panel of one period has none."""
    check_choice("temporal", kind, TEMPORAL)
    check_periods(setting, kind)
    if kind == "none" or setting.span[0] == 1:
        return Term()
    term = Term(words=[TEMPORAL[kind]])
    if kind in ("linear", "rw2"):
        term += free_trends(setting, "slope", "time", None, periods.trend(*setting.span)[None, None])
    if kind != "linear":
        margin, rho = time_margin(setting, kind, "rho", setting.constrained)
        loading = coupling.build(setting, "time", margin.axis.rank - setting.span[1])
        term += loading.term + rho + loading.on("time", "time", setting.everywhere, margin)
    return term
