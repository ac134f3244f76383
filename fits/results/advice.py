"""The flagged checks as sentences: where the model misses, and what to try."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from .misfit import as_frame

MOST_SENTENCES = 5
"""For each outcome. One cause trips many checks, and the first in `ORDER` say most about it."""
ORDER = (
    *("total", "piece", "piece by period", "period", "category", "dispersion", "zeros", "surface"),
    *("area", "cell", "neighbourhood", "spatial correlation", "temporal correlation", "pit"),
)
_COUNTS = re.compile(r" \([\d,]+ (?:cases?|cells?) where the model expects [\d,.]+\)")


def without_totals(sentence: str) -> str:
    """A sentence without the counts that it quotes."""
    return _COUNTS.sub("", sentence)


def sentences(checks: xr.Dataset, options: Mapping[str, Any], shape: tuple[int, int, int]) -> Iterator[str]:
    """A sentence for the worst group of each flagged check. `options` are the factory's."""
    if not checks["flagged"].any():
        return
    table = as_frame(checks).query("flagged")
    table = table.iloc[np.argsort(-table["z"].abs().to_numpy(), kind="stable")]
    worst = {(row["outcome"], row["check"]): row for row in reversed(table.to_dict("records"))}
    for outcome in dict.fromkeys(checks["outcome"].to_numpy()):
        for row in [worst[outcome, check] for check in ORDER if (outcome, check) in worst][:MOST_SENTENCES]:
            text = f"{_finding(row)}. {_remedy(row, options, shape[1] > 1)}"
            yield f"{outcome}: {text}" if shape[2] > 1 else text


def _finding(row: Mapping[Any, Any]) -> str:
    check, observed, expected, more = row["check"], row["observed"], row["expected"], row["z"] > 0
    unit = ("cell" if check == "zeros" else "case") + "s" * (round(observed) != 1)
    counts = f"({observed:,.0f} {unit} where the model expects {expected:,.{int(expected < 10)}f})"
    if check == "zeros":
        return f"There are too {'many' if more else 'few'} zeros {counts}"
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
    others = f", and misses {row['misses'] - 1:,} more like it" * (row["misses"] > 1)
    return f"The model is too {'low' if more else 'high'} for {row['where']} {counts}{others}"


def _remedy(row: Mapping[Any, Any], options: Mapping[str, Any], is_timed: bool) -> str:
    check, more, interaction = row["check"], row["z"] > 0, options["interaction"]
    own_effect = "interaction I" if is_timed else "spatial='bym2'"
    looser = [own_effect] * (interaction != "I" if is_timed else options["spatial"] != "bym2")
    looser += ["the negative-binomial likelihood"] * (options["likelihood"] == "poisson")
    if is_timed and interaction in ("none", "linear"):
        looser[0] = "an interaction (I to IV)"
    loosen = f"Try {' or '.join(looser) or 'a covariate that explains it'}."
    if check.startswith("piece") and options["priors"] == "published":
        also = "" if check == "piece" else ", with interaction III or IV"
        return f"Try the default priors, which free the pieces of a map{also}."
    if check in ("surface", "area") and "space_intervals" in options:
        return "Try more space_intervals, or a model with an effect for each area: knorr-held or m-model."
    if (check, more) in (("dispersion", False), ("zeros", False)):
        return "Check that the counts are raw: not smoothed, rounded, repeated or stripped of their zeros."
    return {
        "total": "Check the expected counts and the prior on the intercept.",
        "piece": "Try a spatial term, or a covariate that marks the piece.",
        "piece by period": "Try interaction III or IV, which give each piece its own course.",
        "period": "Check that period's counts and population, or try a freer temporal term, such as iid.",
        "category": "Check the prior on beta, or try the covariate transformed or cut into categories.",
        "zeros": f"Check that no 0 stands for a missing count. {loosen}",
        "area": "Check that area's figures, or try spatial='bym2', which lets an area stand alone.",
        "cell": f"Check that count: if it is right, the map smooths a real extreme away. {loosen}",
        "neighbourhood": "The map smooths a local extreme away. Try "
        + ("interaction III or IV." if is_timed else "spatial='bym2'."),
        "spatial correlation": "Try "
        + ("interaction III or IV." if is_timed and more else "spatial='bym2'."),
        "temporal correlation": "Try " + ("interaction II or IV." if more else "interaction I."),
    }.get(check, loosen)
