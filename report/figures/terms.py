"""The figure of any term, chosen by what the fit says about it and never by its kind."""

from __future__ import annotations

from math import ceil
from typing import TYPE_CHECKING

import numpy as np

from ...data import InputError
from ..cells import Labels, positions
from ..scales import BLUE, GREY, risk_limit
from ..term_values import TermValues, term_values
from .curves import plot_trends
from .exposure import draw_curves, draw_surfaces
from .maps import plot_spatial_pattern, ratio_maps
from .predictors import draw_effect
from .style import band, forest, label_left, legend, multiples, period_axis, plain, ratio_axis, stamp, title

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ...fits import Result

MOST_COPIES = {"line": 30, "curve": 30, "map": 20, "points": 12, "surface": 4}
_MOST_NAMED = 40


def plot_term(result: Result, name: str, *, by: Labels = None) -> Figure:
    """The figure that suits one of ``result.terms``, with a panel for each copy that ``by=`` made.

    By default up to 30 lines or curves, 20 maps, 12 sets of points or 4 lag surfaces are shown, spread evenly
    over the copies, and the figure says if there are more. `by` chooses others.

    Parameters
    ----------
    result : Result
        The fit.
    name : str
        The term.
    by : str or list of str, optional
        The copies to draw, as the column ``by`` of `Result.effects` labels them.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each copy that is shown.
    """
    located = result._locate(name)
    if located is None:
        positions(name, result.terms, "term")
    part, own = located or (result, name)
    if part.about(own):
        return draw_term(term_values(part, own), by)
    if name not in result._own_terms and by is None:
        return draw_effect(part, own, name)
    if name not in ("space", "time") or by is not None:
        raise InputError(
            f"For {name!r}, use plot_spatial_pattern, plot_trends or plot_interaction(result, areas)."
        )
    return plot_spatial_pattern(result) if name == "space" else plot_trends(result)


def draw_term(term: TermValues, by: Labels = None) -> Figure:
    """The figure of `plot_term`, from a term's estimates."""
    total, variable = len(term.copies.labels), term.copies.variable
    if by is None:
        chosen = np.linspace(0, total - 1, min(total, MOST_COPIES[term.figure])).round().astype(int).tolist()
    elif not variable:
        raise InputError(f"{term.name} has only one panel, so there is nothing for by= to choose.")
    else:
        chosen = positions(by, term.copies.labels, variable)
        if len(chosen) > 100:
            raise InputError(f"That is {len(chosen):,} panels. Choose at most 100.")
    caption = f"{term.name}, by {variable}" if variable else term.name
    if len(chosen) < total:
        caption += f" ({len(chosen)} of {total:,} shown)"
    if term.per:
        caption += f": {term.measure.lower()} {term.per}"
    draw = {"line": _lines, "points": _points, "map": _maps, "curve": draw_curves, "surface": draw_surfaces}
    return stamp(draw[term.figure](term, chosen, caption), term.result)


def _lines(term: TermValues, chosen: list[int], caption: str) -> Figure:
    levels, panel, titles = term.levels, term.result.panel, term.copies.titles
    x = np.array(term.about.get("positions", range(len(levels.labels))), float)
    figure, axes = multiples(len(chosen))
    handles: dict[str, Artist] = {}
    for ax, copy in zip(axes, chosen, strict=True):
        handles = band(ax, term.interval[copy], x)
        title(ax, titles[copy])
        if levels.variable != "step" and tuple(levels.names) == panel.periods:
            period_axis(ax, panel, room=30 if len(axes) < 7 else 18)
            continue
        _level_axis(ax, term, x, wide=len(axes) == 1)
        if not levels.counted.all():
            median = term.interval[copy, ~levels.counted, 1]
            (handles["No counts"],) = ax.plot(x[~levels.counted], median, "o", color=BLUE, mfc="white")
    for ax in axes:
        ratio_axis(ax, few=len(axes) > 6)
    label_left(axes, term.measure)
    legend(figure, handles, plain(caption, 70))
    return figure


def _level_axis(ax: Axes, term: TermValues, x: np.ndarray, wide: bool) -> None:
    names = term.levels.names
    if term.levels.is_months:
        ax.set_xticks(x, [name[: 3 if wide else 1] for name in names])
        return
    if "positions" in term.about and names == [f"{value:.12g}" for value in x]:
        ax.locator_params(axis="x", nbins=8 if wide else 4, integer=not np.any(x % 1), steps=[1, 2, 5, 10])
        ax.ticklabel_format(axis="x", useOffset=False)
    else:
        every = ceil(len(x) / max(2, (60 if wide else 24) // (max(map(len, names)) + 2)))
        ax.set_xticks(x[::every], [plain(name) for name in names[::every]])
    ax.set_xlabel(plain(term.levels.variable), fontsize=9)


def _points(term: TermValues, chosen: list[int], caption: str) -> Figure:
    """Named rows, or where they are too many to name, the levels in order of their estimates."""
    count, titles = len(term.levels.labels), term.copies.titles
    is_named = count <= _MOST_NAMED
    figure, axes = multiples(len(chosen), height=0.24 * count + 0.9 if is_named else None)
    for ax, copy in zip(axes, chosen, strict=True):
        rows = term.interval[copy]
        title(ax, titles[copy])
        if is_named:
            forest(ax, term.levels.titles, rows)
            ax.set_xlabel(f"{term.measure} (95% interval)", fontsize=9)
            if ax is not axes[0]:
                ax.sharex(axes[0])
        else:
            low, median, high = rows[np.argsort(rows[:, 1])].T
            ax.vlines(np.arange(count) + 1, low, high, color=BLUE, alpha=0.3, linewidth=0.8)
            ax.plot(np.arange(count) + 1, median, ".", color=BLUE, markersize=3)
            ax.set_xlabel(plain(f"Rank of {term.levels.variable}"), fontsize=9)
    for ax in axes:
        ratio_axis(ax, "x" if is_named else "y", few=len(axes) > 1)
    if not is_named:
        label_left(axes, term.measure)
    figure.supxlabel(plain(caption, 70), fontsize=9.5, color=GREY)
    return figure


def _maps(term: TermValues, chosen: list[int], caption: str) -> Figure:
    panel, index = term.result.panel, {label: k for k, label in enumerate(term.levels.labels)}
    own = np.array(term.about.get("areas") or [index.get(area, -1) for area in panel.areas])
    median, titles = term.interval[..., 1], term.copies.titles
    values = [np.where(own < 0, np.nan, median[copy, own]) for copy in chosen]
    label = caption if term.per else f"{caption}: {term.measure.lower()}"
    # A slope for one unit is often too near 1 for the scales of risks.
    fine = (limit for limit in (1.02, 1.04) if term.per and np.all(np.abs(np.log(median)) <= np.log(limit)))
    limit = next(fine, risk_limit(median))
    return ratio_maps(panel, [titles[copy] for copy in chosen], values, limit, plain(label, 60))
