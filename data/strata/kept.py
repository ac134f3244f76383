"""Strata that a panel keeps apart, such as age and sex.

Each area has a series of periods for every combination of the strata's labels. These series are the first
axis of the panel's arrays, area after area, so an array has two shapes without being copied:

    (area x strata, period, outcome)      for whatever runs along time: lags, forecasts, origins
    (area, strata x period, outcome)      for the model, whose parts are products of a map and a short side
"""

from collections.abc import Mapping, Sequence

import numpy as np

from ...messages.errors import InputError
from ..columns import Column
from ..labels import in_order
from .ages import are_ages, bands, is_called_age

type KeptStrata = Mapping[str, Column]
"""For each column, its labels in order as the `levels` of a `Column` without values."""

_TAKEN = {
    *(
        "area",
        "time",
        "outcome",
        "series",
        "chain",
        "draw",
        "cell",
        "by",
        "level",
        "model",
        "origin",
        "horizon",
    ),
    *("cases", "expected", "population", "risk", "rate", "mean", "sd", "note", "warning", "hidden", "weight"),
    *("intercept", "beta", "slope", "mixing", "rho", "reporting", "overdispersion", "forecast", "location"),
}
"""The names of a fit's own columns, dimensions and parameters."""


def check_name(name: str) -> None:
    """Refuse a column whose name cannot be that of a dimension in a fit's tables and file."""
    if name in _TAKEN or "/" in name:
        raise InputError(f"A stratum that is kept cannot be called {name!r}. Rename the column.")


def in_own_order(labels: Sequence[str], declared: Sequence[str] = ()) -> Column:
    """A stratum's labels in the order of their numbers, of their ages, or as `declared` by a categorical."""
    empty = np.empty((0, 0, 0))
    try:
        numbers = sorted((float(label), label) for label in labels)
    except ValueError:
        numbers = []
    if numbers and np.isfinite([x for x, _ in numbers]).all():
        return Column(empty, levels=tuple(x for _, x in numbers), numbers=tuple(x for x, _ in numbers))
    ages = sorted(band for band in bands(labels) if band)
    if len(ages) < len(labels) and set(labels) <= set(declared):
        return Column(empty, levels=tuple(label for label in declared if label in labels), ordered=True)
    known = [band.label for band in ages]
    others = in_order(label for label in labels if label not in known)
    return Column(empty, levels=(*known, *others), ordered=not others)


def age_column(labels: Mapping[str, Sequence[str]]) -> str | None:
    """Which of some columns holds the ages, if it is clear."""
    found = [name for name, levels in labels.items() if are_ages(name, levels)]
    if len(found) > 1:
        found = [name for name in found if is_called_age(name)]
    return found[0] if len(found) == 1 else None
