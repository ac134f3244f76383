"""Space-time interactions (Knorr-Held 2000), constrained as in Goicoa et al. 2018."""

from dataclasses import replace

import numpy as np

from ...data import InputError
from ...spatial import areas, periods
from ...spatial.axis import Axis, constant, independent
from .. import ops
from ..parts import Component, Hyper, Margin, Term
from ..priors import Flat, Uniform
from ..setting import Setting, check_choice
from .kinds.spatial_priors import exchangeable, mixed
from .loadings import DEFAULT_SD, Coupling, Independent
from .pieces import pieces
from .time import autoregressive, time_margin

NAME = "interaction"
INTERACTIONS = {
    "none": "",
    "I": "Each area and period has an independent departure (interaction I).",
    "II": "Each area has its own smooth course over time (interaction II).",
    "III": "Each period has its own smooth pattern over the map (interaction III).",
    "IV": "Neighbouring areas have similar smooth courses over time (interaction IV).",
    "linear": "Each area has its own linear trend.",
    "leroux-ar1": "A Leroux pattern over the map evolves as a first-order autoregression.",
}


def interaction(setting: Setting, kind: str, temporal: str, coupling: Coupling) -> Term:
    """The interaction. Types II and IV take their structure in time from `temporal`."""
    check_choice("interaction", kind, INTERACTIONS)
    if kind == "none" or setting.span[0] == 1:
        return Term()
    if setting.n_areas < 2:
        raise InputError("An interaction needs at least two areas; use interaction='none'.")
    special = {"I": _unstructured, "leroux-ar1": _leroux_ar1}
    term = (
        special[kind](setting, coupling) if kind in special else _product(setting, kind, temporal, coupling)
    )
    return term + Term(words=[INTERACTIONS[kind]])


def _trend(setting: Setting) -> Margin:
    return Margin(Axis.from_basis(periods.trend(*setting.span)[:, None]))


def _product(setting: Setting, kind: str, temporal: str, coupling: Coupling) -> Term:
    graph, rest = setting.panel.graph, Term()
    if kind == "linear":
        space, time = exchangeable(graph), _trend(setting)
    elif kind == "III":
        space, time = areas.icar(graph, setting.scale), Margin(Axis.white(sum(setting.span)))
    elif temporal in ("rw1", "rw2", "ar1"):
        space = Axis.white(setting.n_areas) if kind == "II" else areas.icar(graph, setting.scale)
        time, rest = time_margin(setting, temporal, "rho_interaction")
        if temporal == "rw2":
            rest += _area_trends(setting, exchangeable(graph) if kind == "II" else independent(space.groups))
    else:
        raise InputError(
            f"Interaction {kind} takes its structure from the temporal effect, which must then be rw1, "
            f"rw2 or ar1; got {temporal!r}. Use interaction none, I, III or linear."
        )
    if kind in ("III", "IV"):
        same = "every piece follows the same course over time, whatever its counts"
        rest += pieces(setting, "piece_time", NAME, time, "the pieces' courses over time", same)
        if (kind, temporal) == ("IV", "rw2"):
            rest += pieces(setting, "piece_trend", NAME, _trend(setting), "the pieces' linear trends", "")
    loading = coupling.build(setting, NAME, space.rank * max(time.axis.rank - setting.span[1], 1))
    return loading.term + rest + loading.on(NAME, NAME, Margin(space), time)


def _area_trends(setting: Setting, space: Axis) -> Term:
    """The areas' linear trends, which a second-order walk does not penalise."""
    margins, n = (Margin(space), _trend(setting)), setting.n_outcomes
    if not isinstance(setting.book.choose("sigma_trend", DEFAULT_SD, Flat()), Flat):
        loading = Independent(Flat()).build(setting, "trend", space.rank)
        return loading.term + loading.on("trend", NAME, *margins)
    setting.book.used["sigma_trend"] = "none: the areas' trends are flat"
    panel = setting.panel
    positive = panel.bounds[0] > 0
    counts = positive.sum(axis=1)
    # One positive period pins a trend down only if zeros were seen on both sides of it.
    seen, before = panel.counted, np.cumsum(positive, axis=1) == 0
    flanked = (seen & before).any(axis=1) & (seen & ~before & ~positive).any(axis=1)
    for area, outcome in np.argwhere((counts < 2) & ~((counts == 1) & flanked))[:1]:
        raise InputError(
            f"Flat trends for the areas make the posterior improper: {panel.areas[area]!r} has too few "
            f"periods with cases of {panel.outcomes[outcome]!r}. Give them a scale, with a prior such as "
            "sigma_trend=half-normal(1)."
        )
    return Term(components=[Component("trend", NAME, *margins, n, lambda _: np.ones(n), True, flat=True)])


def _unstructured(setting: Setting, coupling: Coupling) -> Term:
    """Independent cells with a zero sum: contrasts between the areas' means, and contrasts within areas."""
    n_fitted, n_future = setting.span
    loading = coupling.build(setting, NAME, setting.n_areas * n_fitted - 1)
    means = loading.times(lambda _: np.full(1, n_fitted**-0.5))
    level = Margin(constant(n_fitted + n_future, n_future))
    return (
        loading.term
        + means.on("interaction_mean", NAME, Margin(setting.freed(exchangeable(setting.panel.graph))), level)
        + loading.on(NAME, NAME, Margin(Axis.white(setting.n_areas)), time_margin(setting, "iid", "")[0])
    )


def _leroux_ar1(setting: Setting, coupling: Coupling) -> Term:
    """Rushworth, Lee and Mitchell 2014, summing to zero over all cells.

    The mean over areas is a mode of the Leroux structure, with variance ``1 / (1 - m)``, so it splits
    off as a component of its own and carries the constraint.
    """
    book, mixing, rho = setting.book, "mixing_interaction", "rho_interaction"
    space = areas.leroux(setting.panel.graph, setting.scale)
    linked = 1.0 * (space.groups >= 0)
    loading = coupling.build(setting, NAME, setting.n_areas * setting.span[0] - 1)
    hypers = [
        Hyper(mixing, None, book.mixing(mixing, Uniform(), space, False)),
        Hyper(rho, None, book.bounded(rho, Uniform(), Uniform())),
    ]
    mean = loading.times(lambda values: 1 / ops.sqrt((1 - values[mixing]) * max(linked.sum(), 1)))
    course = autoregressive(setting, rho, stationary=False, centred=setting.constrained)
    return (
        replace(loading.term, hypers=loading.term.hypers + hypers)
        + mean.on("interaction_mean", NAME, Margin(Axis.from_basis(linked[:, None])), course)
        + loading.on(
            NAME, NAME, mixed(space, mixing), autoregressive(setting, rho, stationary=False, centred=False)
        )
    )
