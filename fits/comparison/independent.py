"""A model of several outcomes, taken apart into a model of each with the same structure and priors.

An M-model becomes a Knorr-Held model, and a P-spline model a P-spline model of one outcome. An outcome's sd
in a term is the length of its column of M, and keeps the prior that the joint model implies for it:

    M'M ~ Wishart(df, c I)       sd^2 ~ c chi^2(df), which is ``wishart(df, c)`` on a sigma
    LKJ(eta, c)                  sd ~ half-normal(c)
    K rows of N(0, s^2) cells    E[sd^2 | s] = K s^2, so the sigma has the prior of sqrt(K) s
    flat cells                   improper, so there is no margin; the sigma is flat
"""

from collections import Counter
from dataclasses import replace
from typing import Any

from ...data import InputError, Panel
from ...messages.errors import listed
from ...models import knorr_held, p_spline
from ...models.priors import LKJ, PC, Flat, Gamma, HalfNormal, InverseGamma, Prior, Uniform, Wishart, parse
from ...models.spec import Spec
from ...models.terms.language.calls import named_calls, outcomes_of, rewritten

_FIELDS = ("space", "space_iid", "time", "interaction")


def take_apart(joint: Spec) -> tuple[dict[str, Spec], list[str]]:
    """A model for each outcome, and a sentence for each way that it differs, besides correlation."""
    panel = joint.given or joint.panel
    if len(panel.outcomes) < 2:
        raise InputError(
            f"Separate fits need a model of several outcomes; this has only {listed(panel.outcomes)}."
        )
    sigmas, choices = _sigmas(joint)
    separate = {}
    for outcome in panel.outcomes:
        try:
            separate[outcome] = _alone(joint, panel, outcome, sigmas)
        except InputError as error:
            raise InputError(f"{outcome!r} cannot be fitted alone. {error}") from None
    family = separate[panel.outcomes[0]].family
    opening = f"Each outcome is fitted alone by a {family} model with the joint model's terms and options."
    return separate, [opening, *choices, *_differences(joint, separate)]


def _alone(joint: Spec, panel: Panel, outcome: str, sigmas: dict[str, Prior]) -> Spec:
    """The model of one outcome, with the priors `sigmas` in place of those on M."""
    factory = p_spline if joint.family == p_spline.family else knorr_held
    own = panel.select(outcome)
    if not own.counted.any():
        raise InputError("It has no count.")
    options: dict[str, Any] = {name: x for name, x in joint.options.items() if name in factory.options}
    options |= {"terms": _terms(joint.options["terms"], panel, outcome), "scale": joint.scale_option}
    options |= {name: False for name in ("correlated_interaction", "shared_sigma") if name in options}
    # The default priors are proper, so they show which priors the model has without being refused.
    names = factory.describe(own, **options | {"priors": "default", "prior": None}).priors
    stated = joint.options["prior"] | sigmas
    return factory.describe(own, **options | {"prior": {k: x for k, x in stated.items() if k in names}})


def _terms(text: str | None, panel: Panel, outcome: str) -> list[str]:
    """The terms that apply to an outcome, under the names that they have in the joint model."""
    j = panel.outcomes.index(outcome)
    return [rewritten(call, name) for name, call in named_calls(text).items() if outcomes_of(call, panel)[j]]


def _sigmas(joint: Spec) -> tuple[dict[str, Prior], list[str]]:
    """The prior of one outcome's sd in each of the factory's fields, and words for those made from an M."""
    sigmas: dict[str, Prior] = {}
    words = []
    sizes = {hyper.name: hyper.size for hyper in joint.term.hypers}
    for field in _FIELDS:
        name = f"sigma_{field}"
        if field not in joint.priors:
            if name in joint.priors:
                sigmas[name] = parse(joint.priors[name])
            continue
        if name in joint.priors:
            rows = sizes[f"sd_{field}"]
            sigmas[name] = _times(parse(joint.priors[name]), rows**0.5)
            reason = (
                f"the joint fit's prior on the scale of M's cells, times sqrt({rows}), so that each outcome "
                "has the same prior variance"
            )
        else:
            prior = parse(joint.priors[field])
            sigmas[name] = HalfNormal(prior.sd) if isinstance(prior, LKJ) else prior
            reason = f"what {field} ~ {prior} implies for each outcome"
            if isinstance(prior, Flat):
                reason = "M is flat in the joint fit, which gives more weight to large sds than this does"
        words.append(f"Alone, {name} ~ {sigmas[name]}: {reason}.")
    return sigmas, words


def _times(prior: Prior, factor: float) -> Prior:
    """The prior of ``factor * sigma``, from that of sigma."""
    match prior:
        case HalfNormal(sd):
            return HalfNormal(sd * factor)
        case Uniform(lower, upper):
            return Uniform(lower * factor, upper * factor)
        case PC(value, probability):
            return PC(value * factor, probability)
        case Gamma(rate=rate):
            return replace(prior, rate=rate * factor**2)
        case InverseGamma(scale=scale) | Wishart(scale=scale):
            return replace(prior, scale=scale * factor**2)
    return prior


def _differences(joint: Spec, separate: dict[str, Spec]) -> list[str]:
    """What else the outcomes shared, or have otherwise when alone."""

    def sizes(spec: Spec) -> Counter[str]:
        return Counter({part.name: len(part.elements) for part in (*spec.term.effects, *spec.term.hypers)})

    words = []
    together = sizes(joint)
    apart = sum(map(sizes, separate.values()), Counter[str]())
    of_m = {f"sigma_{field}" for field in _FIELDS if field in joint.priors}
    shared = [name for name, size in together.items() if apart[name] > size and name not in of_m]
    if shared:
        sentence = (
            f"In the joint fit the outcomes share {', '.join(shared)}. Alone, each has its own, and that is "
            "part of the difference between the fits."
        )
        if "beta" in shared:
            sentence += " covariate_effects='separate' gives the joint fit a beta for each too."
        words.append(sentence)
    if (joint.options.get("factors") or len(separate)) < len(separate):
        words.append(
            f"The joint fit has factors={joint.options['factors']}. Alone, each outcome has its own."
        )
    if together["mixing"] > 1:
        words.append(
            "A mixing parameter belongs to a latent field in the joint fit, and to an outcome alone."
        )
    # An outcome keeps its own prior on the reporting rate, which the joint fit lists with the others'.
    for outcome, spec in separate.items():
        words += [
            f"For {outcome!r} alone, {name} ~ {prior}; the joint fit has {joint.priors[name]}."
            for name, prior in spec.priors.items()
            if name not in (*of_m, "reporting") and joint.priors.get(name, prior) != prior
        ]
    early = [name for name, spec in separate.items() if spec.panel.n_future > joint.panel.n_future]
    if early:
        words.append(f"The counts of {listed(early)} end early. Alone, the periods after that are forecasts.")
    return words
