"""Text for the page: priors in plain words."""

from collections.abc import Mapping
from typing import Any

from ...data import InputError
from ...models import priors
from ...models.counts.likelihoods import LIKELIHOODS

_SUBJECTS = {
    "intercept": "Overall level of the log risk",
    "beta": "Effect of a covariate on the log risk",
    "beta_reporting": "Effect of a covariate on the log odds of reporting",
    "slope": "Linear trend over time",
    "slope_space": "Linear trend across the map",
    "space": "Spatial patterns of the outcomes",
    "time": "Trends of the outcomes",
    "interaction": "Areas' own courses in the outcomes",
    "sigma_space": "Size of the differences between areas",
    "sigma_space_iid": "Size of the differences that neighbours do not share",
    "sigma_time": "Size of the changes over time",
    "sigma_interaction": "Size of the areas' departures from the shared trend",
    "sigma_trend": "Size of the areas' own linear trends",
    "sigma_piece": "Size of the differences between the pieces of the map",
    "sigma_piece_time": "Size of the pieces' departures from the shared trend",
    "sigma_piece_trend": "Size of the pieces' own linear trends",
    "mixing": "How alike neighbours are, from 0 to 1",
    "rho": "How alike successive periods are",
    "anisotropy": "Smoothness north to south against east to west",
    "reporting": "Mean share of events that is reported",
}
_OF_TERMS = {
    "sigma_{}": "Size of the differences in {}",
    "sigma_{}_iid": "Size of the differences in {} that neighbours do not share",
    "sigma_{}_piece": "Size of the differences in {} between the pieces of the map",
    "sigma_{}_trend": "Size of the differences between the linear trends in {}",
    "mixing_{}": "How alike neighbours are in {}, from 0 to 1",
    "rho_{}": "How alike successive levels of {} are",
}


def prior_in_words(
    name: str, text: str, ratio: str = "risk", terms: Mapping[str, Mapping[str, Any]] | None = None
) -> tuple[str, str]:
    """What a prior is on, and what it says. Either is empty where the prior's own text has to do.

    `terms` has what the fit says about each term from ``terms=``.
    """
    of_terms = {}
    for term, about in sorted((terms or {}).items(), key=lambda item: len(item[0])):
        of_terms |= _subjects_of(term, about)
    subjects = _of_likelihoods() | _SUBJECTS | of_terms
    subject = subjects.get(name) or _SUBJECTS.get(name.partition("_")[0], "")
    subject = subject.replace("log risk", f"log {ratio}")
    if text.startswith("cells of M"):
        return subject, "They may be correlated either way, and their sizes have a common scale."
    try:
        prior = priors.parse(text)
    except InputError:
        return subject, ""
    return subject, _belief(name, prior)


def _of_likelihoods() -> dict[str, str]:
    """What each likelihood's parameters mean. Of two with one name, the earlier entry's is kept."""
    found = {}
    for likelihood in LIKELIHOODS.values():
        for parameter in likelihood.parameters:
            found.setdefault(parameter.name, parameter.meaning)
    return found


def _subjects_of(term: str, about: Mapping[str, Any]) -> dict[str, str]:
    subjects = {name.format(term): words.format(term) for name, words in _OF_TERMS.items()}
    per = f", per unit of {about['per_unit']}" if "per_unit" in about else ""
    if about.get("is_coefficient"):
        beta = f"Effect of {term} on the log risk"
    elif about.get("figure") == "surface":
        beta = f"Each coefficient of the lag surface {term}"
    elif "by_basis" in about:
        beta = f"Product of the two linear trends in {term}"
        for side in about["groupings"][-1], about["variable"]:
            subjects[f"sigma_{term}_{side}"] = f"How far {term} bends along {side}"
    else:
        beta = f"Straight-line trend or overall level of {term}"
    if about.get("figure") == "curve":
        subjects[f"sigma_{term}"] = f"How far {term} bends from a straight line"
    subjects[f"sigma_{term}"] += per
    return subjects | {f"beta_{term}": beta + per}


def _belief(name: str, prior: priors.Prior) -> str:
    match prior:
        case priors.Flat():
            return "No value is favoured."
        case priors.Normal(mean, sd):
            return f"95% sure to be from {mean - 1.96 * sd:.3g} to {mean + 1.96 * sd:.3g}."
        case priors.Uniform(lower, upper):
            return f"Any value from {lower:g} to {upper:g} is equally likely."
        case priors.HalfNormal(sd):
            return f"95% sure to be below {1.96 * sd:.3g}."
        case priors.Gamma(shape, rate):
            return f"Its precision, one over its square, is {shape / rate:,.6g} on average."
        case priors.InverseGamma(shape, scale):
            return f"Its square, the variance, is most likely {scale / (shape + 1):.3g}."
        case priors.Beta(a, b):
            mean = (a - b) / (a + b) if name.startswith("rho") else a / (a + b)
            return f"{mean:.2g} on average."
        case priors.PC(value, probability):
            side = "at most" if name.startswith("mixing") else "above"
            return f"A {100 * probability:.3g}% chance of being {side} {value:g}."
        case priors.Wishart(df, scale):
            return f"A variance of {df * scale:.3g} on average, and no correlation on average."
        case priors.LKJ(_, sd):
            return f"Each size 95% sure to be below {1.96 * sd:.3g}, and no correlation on average."
    return ""
