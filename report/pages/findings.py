"""A term's place in the report: what it is, how to read it, what it found, and its figure."""

from __future__ import annotations

import base64
from collections import Counter
from io import BytesIO
from typing import TYPE_CHECKING, Any

import numpy as np

from ...models.description.parts import CELLS
from ...models.fields import FIELD
from ..cells import INTERVAL
from ..figures.predictors import draw_effect
from ..figures.terms import draw_term
from ..groupings import copy_variables
from ..term_values import TermValues, added_terms, term_values

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ...fits import Result

_MOST_LISTED = 60
_READING = {
    "line": "The line is the estimate, and the band its 95% interval.",
    "points": "Each dot is an estimate, and its bar the 95% interval.",
    "map": "Red is above 1 and blue below. The map does not show how sure the estimates are.",
    "curve": "The band is the 95% interval, and the grey bars show where the data lie.",
    "surface": "The first panel is for a value that lasts through all the lags, with its 95% band and, in "
    "grey, where the data lie. The other two split that effect by the number of periods that it takes.",
}


def term_cards(result: Result) -> list[dict[str, Any]]:
    """A card of the page for each term from ``terms=``, and for each of a PyMC model's further predictors.

    It holds only estimates, so no count to hide.
    """
    cards = []
    for name in result.terms:
        part, own = result._locate(name) or (result, name)
        if part.about(own):
            cards.append({"name": name} | _written_card(term_values(part, own)))
        elif name not in result._own_terms:
            cards.append({"name": name} | _predictor_card(part, own, name))
    return cards


def _written_card(term: TermValues) -> dict[str, Any]:
    what = term.about["words"].removeprefix(f"{term.name}: ")
    found = _on_curve(term) if term.figure in ("curve", "surface") else _on_levels(term)
    if term.copies.variable:
        copies = zip(term.copies.names, found, term.copies.counted, strict=True)
        found = [f"{group}: {text[0].lower()}{text[1:]}" for group, text, has in copies if has]
    return {
        "what": what[:1].upper() + what[1:],
        "reading": _reading(term),
        "overall": _usual_peak(term),
        "findings": found[:_MOST_LISTED],
        "unlisted": len(found[_MOST_LISTED:]),
        **picture(draw_term(term)),
    }


def _predictor_card(part: Result, own: str, name: str) -> dict[str, Any]:
    table = part._effects(own)
    labels = table[[dim for dim in CELLS if dim in table and len(set(table[dim])) > 1]].to_numpy()
    interval = table[INTERVAL].to_numpy()
    high, low = interval[:, 1].argmax(), interval[:, 1].argmin()
    finding = (
        f"Highest for {', '.join(labels[high])}, at {_estimate(interval[high])}, "
        f"and lowest for {', '.join(labels[low])}, at {_estimate(interval[low])}."
    )
    figure = "line" if "area" not in table else "points" if part.panel.geometry is None else "map"
    what = "A spatial field" if part.record.model.family == FIELD else "A term of a predictor"
    return {
        "what": f"{what if own in part._own_terms else 'A predictor'} in the user's PyMC model.",
        "reading": f"Values are exp({name}): odds or factors on them if the model reads it as a logit, and "
        f"factors on a mean if as a logarithm. {_READING[figure]}",
        "overall": "",
        "findings": [finding] if labels.size else [],
        "unlisted": 0,
        **picture(draw_effect(part, own, name)),
    }


def changes_with_time(result: Result) -> list[str]:
    """What in the model can raise every area's risk at once, in words."""
    has_trend = "time" in result.terms
    has_season = False
    for name in added_terms(result):
        about = result.about(name)
        is_season = "a season that repeats" in about.get("words", "")
        used = [] if "per_unit" in about else [about.get("variable"), *copy_variables(about)]
        if is_season and "time" in used:
            used.remove("time")  # A cycle of the periods is no trend.
        has_trend |= not {"time", "year"}.isdisjoint(used)
        has_season |= is_season or not {"quarter", "month", "week"}.isdisjoint(used)
    found = {"the trend over time": has_trend, "the season": has_season}
    return [words for words, present in found.items() if present]


def _reading(term: TermValues) -> str:
    ratio = term.result.record.model.ratio
    text = f"Values are factors on the {ratio}"
    if ratio == "odds":
        text += " (odds ratios)"
    if term.per:
        text += f", {term.per}"
    if term.figure in ("curve", "surface"):
        text += f", against the median of {term.levels.variable}, {term.percentile(50):,.10g}"
    text += f": 1 changes nothing, and 2 doubles the {ratio}. {_READING[term.figure]}"
    if "by_basis" in term.about:
        other = copy_variables(term.about)[-1]
        text += f" Each panel cuts the surface at one value of {other}, where there may be few data."
    if ": the product of " in term.about["words"]:
        text += " These factors come on top of those of any other term in the same variables."
    if term.per or term.figure in ("curve", "surface"):
        text += " It is an association, and does not show a cause."
    if term.per and np.isnan(term.interval).any():
        text += " Some factors for one whole unit overflow and are missing: rescale the column and fit again."
    return text


def _estimate(interval: np.ndarray) -> str:
    def text(x: float) -> str:
        if not np.isfinite(x):
            return "–"
        decimals = 0 if x >= 100 else 3 if np.ptp(interval) < 0.05 else 2
        return f"{x:,.{decimals}f}" if 0.1 <= x < 1e6 else f"{x:.2g}"

    low, median, high = map(text, interval)
    return f"{median} (95% interval {low} to {high})"


def _extremes(term: TermValues) -> tuple[np.ndarray, np.ndarray]:
    """Each copy's highest and lowest level, of those with counts."""
    median = np.where(term.levels.counted, term.interval[..., 1], np.nan)
    return np.nan_to_num(median, nan=0).argmax(axis=1), np.nan_to_num(median, nan=np.inf).argmin(axis=1)


def _on_levels(term: TermValues) -> list[str]:
    """A sentence for each copy."""
    names, found = term.levels.full_names, []
    for rows, high, low in zip(term.interval, *_extremes(term), strict=True):
        if len(rows) == 1:
            found.append(f"A factor of {_estimate(rows[0])} {term.per}".rstrip() + ".")
            continue
        text = f"Highest for {names[high]}, at {_estimate(rows[high])}, "
        text += f"and lowest for {names[low]}, at {_estimate(rows[low])}"
        text += f", {term.per}." if term.per else "."
        counted = rows[term.levels.counted]
        if np.all((counted[:, 0] < 1) & (counted[:, 2] > 1)):
            text += " Every interval holds 1."
        found.append(text)
    return found


def _usual_peak(term: TermValues) -> str:
    """Where most copies of a line have their peak and their trough."""
    total, names = int(term.copies.counted.sum()), term.levels.full_names
    if term.figure != "line" or total < 4:
        return ""
    (high, peaks), (low, troughs) = (
        Counter(levels[term.copies.counted].tolist()).most_common(1)[0] for levels in _extremes(term)
    )
    if min(peaks, troughs) < 2:
        return ""
    return (
        f"The commonest peak is {names[high]} ({peaks:,} of {total:,} groups), "
        f"and the commonest trough {names[low]} ({troughs:,})."
    )


def _on_curve(term: TermValues) -> list[str]:
    """For each copy, a low and a high exposure against the median."""
    at = {percent: term.percentile(percent) for percent in (5, 95)}
    found = []
    for copy, curve in enumerate(term.curve(list(at.values()))):
        parts = []
        for (percent, value), (overall, *lagged) in zip(at.items(), curve.swapaxes(0, 1), strict=True):
            text = f"At {value:,.10g}, the {percent}th percentile, the factor is {_estimate(overall)}"
            clear = [abs(np.log(median)) if low > 1 or high < 1 else 0 for low, median, high in lagged]
            if len(clear) > 1 and max(clear) > 0:
                text += f" over all lags, and is strongest at lag {term.about['lags'][np.argmax(clear)]}"
            if len(term.copies.labels) > 1 and not term.is_fitted(copy, [value, term.percentile(50)]).all():
                text += ", which reaches beyond this group's data"
            parts.append(f"{text}.")
        found.append(" ".join(parts))
    return found


def picture(figure: Figure) -> dict[str, Any]:
    """The figure as a PNG, and its width and height on the page."""
    image = BytesIO()
    figure.savefig(image, format="png", dpi=130, metadata={"Software": None})
    width, height = (round(96 * inches) for inches in figure.get_size_inches())
    return {"png": base64.b64encode(image.getvalue()).decode(), "width": width, "height": height}
