"""Intercepts and covariate effects."""

import numpy as np

from ...data import InputError
from ..parts import Effect, Term, by_outcome
from ..priors import Flat, Normal
from ..setting import Setting, check_choice, check_count
from .confounding import without_smooth_modes


def intercept(setting: Setting) -> Term:
    labels, design = setting.per_outcome(None, np.ones((1, 1, 1, 1)))
    law = setting.book.effect("intercept", Normal(0, 5), Flat())
    return Term(effects=[Effect("intercept", labels, design, law, "intercept")])


def covariates(setting: Setting, effects: str, spatial_plus: int) -> Term:
    check_choice("covariate_effects", effects, ("shared", "separate"))
    check_count("spatial_plus", spatial_plus, 0, max(min(setting.n_areas - 3, 2000), 0))
    names = list(setting.panel.covariates)
    if not names:
        if spatial_plus:
            raise InputError("spatial_plus alters covariates, and this panel has none.")
        return Term()
    unit, origin = setting.units(setting.panel.covariates)
    book, notes = setting.book, []
    if not setting.centres_covariates:
        notes = [far_origin_note(name) for name in np.array(names)[np.abs(origin) > 3 * unit]]
        origin = 0 * origin
    columns = by_outcome(np.stack(list(setting.panel.covariates.values())))
    design = (columns - origin[:, None, None, None]) / unit[:, None, None, None]
    words = [f"The model is linear in {', '.join(names)}."]
    if spatial_plus:
        design = _spatial_plus(setting, design, spatial_plus)
        words.append(f"Each covariate's {spatial_plus} smoothest spatial modes are removed (spatial+).")

    law, choices = book.effect("beta", Normal(0, 2.5), Normal(0, 1000**0.5)), []
    for name, size in zip(names, unit, strict=True):
        if size != 1 and book.is_default("beta"):
            choices.append(
                f"The prior on beta is for a change of {size:.4g} in {name}; beta is for a change of 1."
            )
        elif law.sd and size != 1 and law.sd * size < 0.5:
            notes.append(
                f"{name} varies by about {size:.3g}, so the prior {book.used['beta']} allows it only a small "
                "effect. Standardise it or widen the prior, unless that is meant."
            )
    labels, origins = names, np.outer(origin, np.ones(setting.n_outcomes))
    if effects == "separate":
        labels, design = setting.per_outcome(names, design)
        unit, origins = (
            np.repeat(unit, setting.n_outcomes),
            np.kron(origin[:, None], np.eye(setting.n_outcomes)),
        )
    law = law if book.is_default("beta") else law.per(1 / unit)
    effect = Effect(
        "beta", labels, design, law, "covariates", unit=unit, origin=origins if origin.any() else None
    )
    return Term(effects=[effect], words=words, choices=choices, notes=notes)


def far_origin_note(name: str) -> str:
    return (
        f"The prior on the intercept is for where {name} is 0, which is far from its values. That can "
        "hold its effect near 0; centre it, or leave the intercept its default prior."
    )


def _spatial_plus(setting: Setting, design: np.ndarray, count: int) -> np.ndarray:
    counted = by_outcome(setting.panel.counted)
    rough = without_smooth_modes(design, counted, setting.panel.graph, count)
    for name, before, after in zip(setting.panel.covariates, design, rough, strict=True):
        if after[counted].std() < 1e-8 * before[counted].std():
            raise InputError(f"Nothing is left of {name!r} without its {count} smoothest modes.")
    return rough
