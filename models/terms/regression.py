"""Intercepts and covariate effects, and the treatment of spatial confounding for every linear effect."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ...data import InputError
from ...messages.errors import listed
from ..description.parts import Effect, Table, Term, by_outcome
from ..description.setting import Setting, check_choice
from ..priors import Flat, Normal
from .confounding import without_slow_modes, without_smooth_modes


def intercept(setting: Setting) -> Term:
    """An intercept for each outcome."""
    labels, design = setting.per_outcome(None, np.ones((1, 1, 1, 1)))
    law = setting.book.effect("intercept", Normal(0, 5), Flat())
    return Term(effects=[Effect("intercept", labels, design, law, "intercept")])


def covariates(setting: Setting, effects: str) -> Term:
    """The panel's covariates: a `linear` term in each, with one name and one prior for them all."""
    check_choice("covariate_effects", effects, ("shared", "separate"))
    names = list(setting.panel.covariates)
    if not names:
        return Term()
    unit, origin = setting.units(setting.panel.covariates)
    book, notes = setting.book, []
    if not setting.centres_covariates:
        notes = [far_origin_note(name) for name in np.array(names)[np.abs(origin) > 3 * unit]]
        origin = 0 * origin
    columns = by_outcome(np.stack(list(setting.panel.covariates.values()))).reshape(-1, *setting.grid)
    design = (columns - origin[:, None, None, None]) / unit[:, None, None, None]
    words = [f"The model is linear in {', '.join(names)}."]
    design = deconfounded(setting, names, design, by_outcome(setting.panel.counted).reshape(setting.grid))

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
        unit = np.repeat(unit, setting.n_outcomes)
        origins = np.kron(origin[:, None], np.eye(setting.n_outcomes))
    law = law if book.is_default("beta") else law.per(1 / unit)
    effect = Effect(
        "beta", labels, design, law, "covariates", unit=unit, origin=origins if origin.any() else None
    )
    return Term(effects=[effect], words=words, choices=choices, notes=notes)


def far_origin_note(name: str) -> str:
    """The caveat for a covariate far from 0, under an intercept whose prior refers to 0."""
    return (
        f"The prior on the intercept is for where {name} is 0, which is far from its values. That can "
        "hold its effect near 0; centre it, or leave the intercept its default prior."
    )


def deconfounded(setting: Setting, names: list[str], columns: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """Columns of linear effects, as (column, outcome, area, period), after spatial+ if the model has it."""
    count = setting.spatial_plus
    if not count:
        return columns
    if setting.n_areas == 1:
        rough = without_slow_modes(columns, counted, setting.span, count)
    else:
        rough = without_smooth_modes(columns, counted, setting.panel.graph, count)
    for name, before, after in zip(names, columns, rough, strict=True):
        if after[counted].std() < 1e-8 * before[counted].std():
            raise InputError(f"Nothing is left of {name!r} without its {count} smoothest modes.")
    return rough


def confounding(setting: Setting, term: Term, restricted: bool) -> Term:
    """What `spatial_plus` and `restricted` do to a model's terms, in words.

    With nothing to act on they are refused.
    """
    found = Term()
    in_columns = [table for table in term.tables if is_in_covariate(table.about)]
    adjusted = {
        "spatial_plus": [table.name for table in in_columns if table.about.get("spatial_plus")],
        "restricted": [effect.term for effect in term.effects if effect.title],
    }
    for option, is_asked in ("spatial_plus", setting.spatial_plus), ("restricted", restricted):
        if is_asked and not (setting.panel.covariates or adjusted[option]):
            raise InputError(
                f"{option} concerns linear effects, and this model has no covariates or linear terms"
                f"{' that it can adjust' if in_columns else ''}."
            )
        others = [table.name for table in in_columns if table.name not in adjusted[option]]
        if is_asked and others:
            found.notes.append(
                f"{option} applies to covariates and plain linear terms. It leaves {listed(others)} open to "
                "spatial confounding."
            )
    if setting.spatial_plus:
        found.notes.extend(_modes_brought_back(setting, in_columns))
        names = listed([*setting.panel.covariates, *adjusted["spatial_plus"]], 100)
        kind = "temporal" if setting.n_areas == 1 else "spatial"
        found.words.append(
            f"The {setting.spatial_plus} smoothest {kind} modes of {names} are removed (spatial+)."
        )
    return found


def _modes_brought_back(setting: Setting, in_columns: list[Table]) -> Iterator[str]:
    """A note on each column that spatial+ adjusts in one term, and that another term has as it was."""
    adjusted = [table.about["variable"] for table in in_columns if table.about.get("spatial_plus")]
    for column in dict.fromkeys([*setting.panel.covariates, *adjusted]):
        others = [
            table.name
            for table in in_columns
            if not table.about.get("spatial_plus")
            and column in (table.about.get("variable"), table.about.get("per_unit"))
        ]
        if others:
            yield (
                f"The smooth modes of {column} come back through {listed(others)}, so its linear effect is "
                "no spatial+ estimate, and can have the wrong sign."
            )


def is_in_covariate(about: Mapping[str, Any]) -> bool:
    """Whether a term is a slope or a curve in a covariate, from what its table says about it."""
    return bool(about.keys() & {"per_unit", "basis"})
