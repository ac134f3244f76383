"""A model's spatial pattern, trend and interaction, whether a factory's option or ``terms=`` gave them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..data import InputError
from .cells import cube
from .groupings import column_levels, copy_variables, split_labels

if TYPE_CHECKING:
    from ..fits import Result

DIMENSIONS = {"space": {"area"}, "time": {"time"}, "interaction": {"area", "time"}}
"""What each effect varies over. The keys are also the names of the factories' own terms."""
_KINDS = {"space": "spatial", "time": "temporal", "interaction": "interaction"}


def terms_of(result: Result, effect: str) -> list[str]:
    """The terms that vary over the effect's dimensions, by whatever columns: a walk over years is in time."""
    return [name for name in result._own_terms if _varies_over(result, name) == DIMENSIONS[effect]]


def sole_term(result: Result, effect: str) -> str | None:
    """The term that stands for the effect: the factory's own, or else one like it if there is only one."""
    if effect in result._own_terms:
        return effect
    alike = [name for name in result._own_terms if _dimensions(result, name) == DIMENSIONS[effect]]
    return alike[0] if len(alike) == 1 else None


def required_term(result: Result, effect: str) -> str:
    """The `sole_term`, or an `InputError` that says what the model has in its place."""
    name = sole_term(result, effect)
    if name is not None:
        return name
    others = terms_of(result, effect)
    if others:
        raise InputError(f"For this model, use plot_term with {' or '.join(map(repr, others))}.")
    raise InputError(f"This model has no {_KINDS[effect]} term.")


def effect_cube(result: Result, name: str, columns: str | list[str]) -> np.ndarray:
    """Columns of a `sole_term`'s table, with axes for its areas or periods or both, and then outcomes."""
    table, about, panel = result.effects(name), result.about(name), result.panel
    if not about:
        return cube(table, panel, columns)
    keys = {about["variable"]: list(table["level"])}
    names = copy_variables(about)
    if names:
        keys |= dict(zip(names, split_labels(panel, names, list(table["by"])), strict=True))
    table = table.assign(**keys)
    if "outcome" not in keys:  # The outcomes share the term.
        table = table.merge(pd.DataFrame({"outcome": panel.outcomes}), how="cross")
    return cube(table, panel, columns)


def _dimensions(result: Result, name: str) -> set[str]:
    """The variables but ``outcome`` of a term that has a plain factor for every cell. Empty for any other."""
    about, panel = result.about(name), result.panel
    if "variable" not in about or "per_unit" in about or "basis" in about or "by_basis" in about:
        return set()
    call = result._calls.get(name)
    if call is None or "outcomes" in call.options or any(side.value == "season" for side in call.sides):
        return set()
    names = {about["variable"], *copy_variables(about)} - {"outcome"}
    if names & panel.columns.keys():  # A column may be called "area" or "time" too.
        return set()
    return names


def _varies_over(result: Result, name: str) -> set[str]:
    """Which of "area" and "time" a term varies over. A number that differs in both is a plain covariate."""
    about, panel = result.about(name), result.panel
    if not about:
        return DIMENSIONS.get(name, set())
    variable, slope = about.get("variable"), about.get("per_unit")
    groups = copy_variables(about)
    numbers = {slope}
    if "basis" in about:
        numbers.add(variable)
    if "by_basis" in about:
        numbers.add(groups[-1])

    found = set()
    for each in filter(None, {variable, slope, *groups}):
        levels = column_levels(panel, each)
        if levels is None:
            continue
        codes = levels.codes.reshape(len(panel.outcomes), len(panel.areas), panel.n_strata, -1)
        known = np.ma.masked_less(codes, 0)
        own = {
            dimension
            for dimension, axis in (("area", 1), ("strata", 2), ("time", 3))
            if known.ptp(axis=axis).any()
        }
        if each not in numbers or len(own) == 1:
            found |= own
    return found
