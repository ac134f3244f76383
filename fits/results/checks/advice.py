"""The flagged checks as sentences: where the model misses, and what to try."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ....models.terms.shorthand import in_short

MOST_SENTENCES = 5
"""For each outcome. One cause trips many checks, and the first in `ORDER` say most about it."""
ORDER = (
    *(
        "total",
        "piece",
        "piece by period",
        "month",
        "period",
        "stratum",
        "stratum by period",
        "stratum by area",
    ),
    *("category", "dispersion", "zeros", "surface"),
    *("area", "cell", "neighbourhood", "spatial correlation", "temporal correlation", "pit"),
)
_LOOSER = "any I nb space bym2"
_REMEDIES = {
    "total": ("Check the expected counts and the prior on the intercept.", ""),
    "piece": ("", "space default bym2"),
    "piece by period": ("", "III default"),
    "month": ("", "season time"),
    "period": ("Check that period's counts and population.", "time"),
    "stratum": ("Give the strata a term, such as rw1(age) or iid(sex).", ""),
    "stratum by period": ("Let the trend differ by stratum, with a term such as rw1(time) * rw1(age).", ""),
    "stratum by area": ("Let the map differ by stratum, with a term such as icar(area) * rw1(age).", ""),
    "category": ("Check that column's prior, or give it a term: smooth() for numbers, iid() for groups.", ""),
    "zeros": ("Check that no 0 stands for a missing count.", _LOOSER),
    "surface": ("", "areas"),
    "area": ("Check that area's figures.", "space areas bym2"),
    "cell": ("Check that count: if it is right, the map smooths a real extreme away.", _LOOSER),
    "neighbourhood": ("The map smooths a local extreme away.", "space III areas"),
    "spatial correlation": ("", "space III areas"),
    "temporal correlation": ("", "space II time"),
}
"""For each check: what to look at, and the `_changes` to try."""


def sentences(checks: pd.DataFrame, options: Mapping[str, Any], shape: tuple[int, int, int]) -> Iterator[str]:
    """A sentence for the worst group of each flagged check. `options` are the factory's."""
    table = checks.loc[checks["flagged"]]
    table = table.iloc[np.argsort(-table["z"].abs().to_numpy(), kind="stable")]
    worst = {(row["outcome"], row["check"]): row for row in reversed(table.to_dict("records"))}
    for outcome in dict.fromkeys(checks["outcome"].to_numpy()):
        for row in [worst[outcome, check] for check in ORDER if (outcome, check) in worst][:MOST_SENTENCES]:
            text = f"{_finding(row)}. {_remedy(row, options, shape[1] > 1)}"
            yield f"{outcome}: {text}" if shape[2] > 1 else text


def _finding(row: Mapping[Any, Any]) -> str:
    check, observed, expected, more = row["check"], row["observed"], row["expected"], row["z"] > 0
    unit = "cell" if check == "zeros" else "case"
    if round(observed) != 1:
        unit += "s"
    usual = format(expected, ",.1f" if expected < 10 else ",.0f" if expected < 1e12 else ".2g")
    counts = f" ({observed:,.0f} {unit} where the model expects {usual})"
    if check == "zeros":
        return f"There are too {'many' if more else 'few'} zeros{counts}"
    if check == "dispersion":
        way = "more" if more else "less"
        return (
            f"The counts vary {way} than the model allows: their dispersion is {observed:.2f} times its own"
        )
    if check.endswith("correlation"):
        pairs = "Neighbours" if check.startswith("spatial") else "Successive periods"
        way = "the same direction" if more else "opposite directions"
        return f"{pairs} miss the model in {way}: the residuals' {check} is {observed:.2f}"
    if check == "surface":
        return "The areas differ more sharply than the spline surface can follow, so intervals are too narrow"
    if check == "pit":
        return (
            f"Predictions of left-out counts are not calibrated: the PIT is up to {observed:.0%} from uniform"
        )
    others = f", and misses {row['misses'] - 1:,} more like it" if row["misses"] > 1 else ""
    return f"The model is too {'low' if more else 'high'} for {row['where']}{counts}{others}"


def _remedy(row: Mapping[Any, Any], options: Mapping[str, Any], is_timed: bool) -> str:
    check, more = row["check"], row["z"] > 0
    if (check, more, options["likelihood"]) == ("zeros", False, "negative-binomial"):
        return "The overdispersion is standing in for structure. Try a term for it, such as one by year."
    if (check, more) in (("dispersion", False), ("zeros", False)):
        return "Check that the counts are raw: not smoothed, rounded, repeated or stripped of their zeros."
    changes = _changes(options, is_timed)
    first, wanted = _REMEDIES.get(check if more or "correlation" not in check else "", ("", _LOOSER))
    tries = [changes[key] for key in wanted.split() if key in changes][:2]
    if first and not tries:
        return first
    return f"{first} Try {' or '.join(tries) or 'a covariate or a term that explains it'}.".strip()


def _changes(options: Mapping[str, Any], is_timed: bool) -> dict[str, str]:
    """The changes that this model can take and does not have yet, in words, by their keys in `_REMEDIES`."""
    options = in_short(options)
    spatial, temporal, interaction = options["spatial"], options["temporal"], options["interaction"]
    is_spline, has_walk = "space_intervals" in options, temporal in ("rw1", "rw2", "ar1")
    terms = options.get("terms") or ""
    has_areas = "(area" in terms.replace(" ", "")
    is_additive = interaction in ("none", "linear")
    candidates = {
        "default": ("the default priors, which free the pieces of a map", options["priors"] == "published"),
        "any": ("an interaction", is_timed and is_additive),
        "I": ("interaction I", is_timed and interaction != "I" and not is_additive),
        "II": ("interaction II or IV", is_timed and has_walk and interaction not in ("II", "IV")),
        "III": (
            "interaction III or IV" if has_walk else "interaction III",
            is_timed and interaction not in ("III", "IV"),
        ),
        "nb": ("the negative-binomial likelihood", options["likelihood"] == "poisson"),
        "space": ("a spatial term", spatial == "none" and not has_areas),
        "bym2": ("spatial='bym2'", not is_spline and spatial not in ("bym", "bym2", "dean", "none")),
        "areas": ("more space_intervals, or the term iid(area)", is_spline and not has_areas),
        "time": ("the term iid(time)", temporal != "iid" and "iid(time)" not in terms),
        "season": ("the term season(month)", "season(" not in terms),
    }
    return {key: words for key, (words, applies) in candidates.items() if applies}
