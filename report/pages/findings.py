"""A term's place in the report: what it is, how to read it, what it found, and its figure."""

from __future__ import annotations

import base64
from collections import Counter
from io import BytesIO
from typing import TYPE_CHECKING, Any

import numpy as np

from ..figures.terms import draw_term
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
    """They hold estimates only, so there is no count to hide."""
    cards = []
    for name in added_terms(result):
        term = term_values(result, name)
        what = term.about["words"].removeprefix(f"{name}: ")
        found = _on_curve(term) if term.figure in ("curve", "surface") else _on_levels(term)
        if term.copies.variable:
            copies = zip(term.copies.names, found, term.copies.counted, strict=True)
            found = [f"{group}: {text[0].lower()}{text[1:]}" for group, text, has in copies if has]
        cards.append(
            {
                "name": name,
                "what": what[:1].upper() + what[1:],
                "reading": _reading(term),
                "overall": _usual_peak(term),
                "findings": found[:_MOST_LISTED],
                "unlisted": len(found[_MOST_LISTED:]),
                **_picture(draw_term(term)),
            }
        )
    return cards


def changes_with_time(result: Result) -> list[str]:
    """What in the model can raise every area's risk at once."""
    facts = [result.about(name) for name in result.terms]
    fields = [about for about in facts if "per_unit" not in about]
    used = {
        name
        for about in fields
        for name in (about.get("variable"), *about.get("groupings", [about.get("by")]))
    }
    is_seasonal = any("a season that repeats" in about.get("words", "") for about in facts)
    found = {
        "the trend over time": "time" in result.terms or used & {"time", "year"},
        "the season": is_seasonal or used & {"quarter", "month", "week"},
    }
    return [words for words, present in found.items() if present]


def _reading(term: TermValues) -> str:
    ratio = term.result.record.model.ratio
    text = f"Values are factors on the {ratio}" + " (odds ratios)" * (ratio == "odds")
    text += f", {term.per}" * bool(term.per)
    if term.figure in ("curve", "surface"):
        text += f", against the median of {term.levels.variable}, {term.percentile(50):,.10g}"
    text += f": 1 changes nothing, and 2 doubles the {ratio}. {_READING[term.figure]}"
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


def _level_names(term: TermValues) -> list[str]:
    """A bare number needs its variable."""
    levels = term.levels
    is_bare = not levels.is_months and all(
        label.lstrip("-").replace(".", "").isdigit() for label in levels.labels
    )
    if is_bare and levels.variable == "time" and tuple(levels.labels) != term.result.panel.periods:
        return [f"step {name}" for name in levels.names]
    needs_variable = is_bare and levels.variable not in ("year", "time")
    return [f"{levels.variable} {name}" if needs_variable else name for name in levels.names]


def _extremes(term: TermValues) -> tuple[np.ndarray, np.ndarray]:
    """Each copy's highest and lowest level, of those with counts."""
    median = np.where(term.levels.counted, term.interval[..., 1], np.nan)
    return np.nan_to_num(median, nan=0).argmax(axis=1), np.nan_to_num(median, nan=np.inf).argmin(axis=1)


def _on_levels(term: TermValues) -> list[str]:
    """A sentence for each copy."""
    names, found = _level_names(term), []
    for rows, high, low in zip(term.interval, *_extremes(term), strict=True):
        if len(rows) == 1:
            found.append(f"A factor of {_estimate(rows[0])} {term.per}".rstrip() + ".")
            continue
        text = f"Highest for {names[high]}, at {_estimate(rows[high])}, "
        text += f"and lowest for {names[low]}, at {_estimate(rows[low])}"
        text += f", {term.per}." if term.per else "."
        counted = rows[term.levels.counted]
        found.append(
            text + " Every interval holds 1." * bool(np.all((counted[:, 0] < 1) & (counted[:, 2] > 1)))
        )
    return found


def _usual_peak(term: TermValues) -> str:
    """Where most copies of a line have their peak and their trough."""
    total, names = int(term.copies.counted.sum()), _level_names(term)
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
    for copy in term.curve(list(at.values())):
        parts = []
        for (percent, value), (overall, *lagged) in zip(at.items(), copy.swapaxes(0, 1), strict=True):
            text = f"At {value:,.10g}, the {percent}th percentile, the factor is {_estimate(overall)}"
            clear = [abs(np.log(median)) * (low > 1 or high < 1) for low, median, high in lagged]
            if len(clear) > 1 and max(clear) > 0:
                text += f" over all lags, and is strongest at lag {term.about['lags'][np.argmax(clear)]}"
            parts.append(f"{text}.")
        found.append(" ".join(parts))
    return found


def _picture(figure: Figure) -> dict[str, Any]:
    """The figure as a PNG, and its width and height on the page."""
    image = BytesIO()
    figure.savefig(image, format="png", dpi=130, metadata={"Software": None})
    width, height = (round(96 * inches) for inches in figure.get_size_inches())
    return {"png": base64.b64encode(image.getvalue()).decode(), "width": width, "height": height}
