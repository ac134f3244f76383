"""The priors of the under-reporting model: one for all outcomes, or one for each."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...data import InputError
from ...data.labels import to_text
from ...messages.errors import listed
from ..description.parts import Hyper, Term
from ..description.setting import Setting
from ..priors import Beta, Normal, Prior, parse
from ..priors.laws import StretchedBeta

type Reporting = str | Prior | Mapping[str, str | Prior] | None
type Level = float | tuple[float, ...] | None
"""The prior mean of the reporting rate: of all outcomes' one, or of each one's own."""

_ENTRY = re.compile(r"\s*(.+?)\s*=\s*([A-Za-z_-]+\s*\([^()]*\))\s*(?:,|$)")


def reporting_priors(setting: Setting, given: Reporting) -> Beta | dict[str, Beta] | None:
    """The prior on the reporting rate, or each outcome's. Outcomes that the panel lacks are passed over."""
    if given is None:
        return None
    override, outcomes = setting.book.override("reporting"), setting.panel.outcomes
    if isinstance(given, str) and "=" in given:
        given = _entries(given)
    if not isinstance(given, Mapping):
        return _informative(override or given, "")
    named = {to_text(name): prior for name, prior in given.items()}
    missing = [name for name in outcomes if name not in named]
    if missing:
        raise InputError(
            f"reporting has no prior for {listed(missing)}; it names {listed(named) or 'no outcome'}. "
            "Give one for every outcome."
        )
    return {name: _informative(override or named[name], f" for {name!r}") for name in outcomes}


def _entries(text: str) -> dict[str, str]:
    """Read ``a=beta(2, 8), b=beta(7, 3)``."""
    if _ENTRY.sub("", text).strip():
        raise InputError(f"Cannot read reporting={text!r}. Write it as 'a=beta(2, 8), b=beta(7, 3)'.")
    found = {}
    for name, prior in _ENTRY.findall(text):
        if name in found:
            raise InputError(f"reporting gives {name!r} two priors.")
        found[name] = prior
    return found


def _informative(given: str | Prior, whose: str) -> Beta:
    prior = parse(given)
    if not isinstance(prior, Beta) or prior.a + prior.b < 5 or min(prior.a, prior.b) <= 1:
        raise InputError(
            "The counts say nothing about the mean reporting rate, so it needs an informative prior: "
            f"beta(a, b) with a and b above 1 and a + b of at least 5; got {prior}{whose}."
        )
    return prior


def as_option(priors: Beta | dict[str, Beta] | None) -> str | dict[str, str] | None:
    """The priors as a fit stores them, and as the factory reads them back."""
    if isinstance(priors, dict):
        return {name: str(prior) for name, prior in priors.items()}
    return None if priors is None else str(priors)


def under_reporting(setting: Setting, priors: Beta | dict[str, Beta]) -> tuple[Level, Term]:
    """The prior mean of the rate, and the parameters of its logit."""
    book, covariates = setting.book, setting.panel.reporting_covariates
    words = ["Only a share of events is reported, which is logistic in its covariates."]
    if isinstance(priors, dict) and len(priors) > 1:
        a, b = np.array([(prior.a, prior.b) for prior in priors.values()], float).T
        level, owners = tuple((a / (a + b)).tolist()), list(priors)
        book.used["reporting"] = ", ".join(f"{prior} for {name}" for name, prior in priors.items())
        hypers = [Hyper("reporting", owners, StretchedBeta(a, b))]
        words.append("Each outcome has its own reporting rate, and its own effects on that rate.")
    else:
        (prior,) = priors.values() if isinstance(priors, dict) else [priors]
        level, owners = prior.a / (prior.a + prior.b), []
        hypers = [Hyper("reporting", None, book.bounded("reporting", prior, prior))]
        if setting.n_outcomes > 1:
            words.append("The outcomes share one reporting rate.")
    names = list(covariates)
    if names:
        law = book.effect("beta_reporting", Normal(0, 1), Normal(0, 1))
        if law.sd is None:
            raise InputError("A flat prior on beta_reporting makes the posterior improper; use a normal.")
        unit = np.repeat(setting.units(covariates)[0], len(owners) or 1)
        law = law.per(unit) if book.is_default("beta_reporting") else law
        labels = [f"{name},{outcome}" for name in names for outcome in owners] or names
        hypers.append(Hyper("beta_reporting", labels, replace(law, step=1 / unit)))
    return level, Term(hypers, words=words)
