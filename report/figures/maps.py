"""Maps of a fit, and of the data before any fit."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from math import ceil
from typing import TYPE_CHECKING

import numpy as np

from ...data import InputError, Panel
from ...data.strata.summed import with_strata_summed
from .. import scales
from ..by_area import area_lacks_a_lag, area_risks
from ..cells import Labels, caveat, crude, cube, n_past, period_labels, positions
from ..main_effects import effect_cube, required_term
from ..shapes import Shapes, shapes
from .style import correlation_colours, factor_label, grid, legend, plain, stamp, title

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ...fits import Result

_DETAIL = 1 / 2000


def plot_risks(
    result: Result, *, periods: Labels = None, outcomes: Labels = None, limit: float | None = None
) -> Figure:
    """Maps of the posterior median risk by period, on one log scale from 1/limit to limit.

    By default up to 20 periods of one outcome are shown, or 5 of several, spread evenly. The default limit
    comes from the whole fit, so that figures of different periods and outcomes share it.

    Parameters
    ----------
    result : Result
        The fit.
    periods : str or list of str, optional
        The periods to draw. A year may be given as a number.
    outcomes : str or list of str, optional
        The outcomes to draw; all by default.
    limit : float, optional
        The colours run from ``1 / limit`` to `limit`. By default that holds 95% of the values.

    Returns
    -------
    matplotlib.figure.Figure
        A map for each outcome and period.
    """
    risk = cube(area_risks(result), result.panel, "q50")
    figure, axes, values = _by_period(result, risk, periods, outcomes)
    _paint_ratios(figure, axes, values, scales.risk_limit(risk) if limit is None else limit, "Relative risk")
    return stamp(figure, result)


def plot_exceedance(result: Result, *, periods: Labels = None, outcomes: Labels = None) -> Figure:
    """Maps of P(risk > 1) with breaks at 0.1, 0.2, 0.8 and 0.9, laid out as in `plot_risks`.

    Parameters
    ----------
    result : Result
        The fit.
    periods : str or list of str, optional
        The periods to draw. A year may be given as a number.
    outcomes : str or list of str, optional
        The outcomes to draw; all by default.

    Returns
    -------
    matplotlib.figure.Figure
        A map for each outcome and period.
    """
    from matplotlib.patches import Patch

    probability = cube(area_risks(result), result.panel, "p_exceed")
    classes = np.digitize(probability, scales.EXCEEDANCE_BREAKS, right=True)
    figure, axes, values = _by_period(result, classes, periods, outcomes)
    for ax, chosen in zip(axes, values, strict=True):
        ax.collections[0].set(facecolor=[scales.EXCEEDANCE_COLOURS[k] for k in chosen], edgecolor="black")
    keys = zip(scales.EXCEEDANCE_LABELS, scales.EXCEEDANCE_COLOURS, strict=True)
    handles = {label: Patch(facecolor=colour, edgecolor=scales.GREY) for label, colour in keys}
    legend(figure, handles, "Probability that the risk is above 1")
    return stamp(figure, result)


def plot_spatial_pattern(result: Result, *, outcomes: Labels = None, limit: float | None = None) -> Figure:
    """A map of exp(space) for each outcome: the part of the risk that lasts through all periods.

    Parameters
    ----------
    result : Result
        The fit.
    outcomes : str or list of str, optional
        The outcomes to draw; all by default.
    limit : float, optional
        The colours run from ``1 / limit`` to `limit`. By default that holds 95% of the values.

    Returns
    -------
    matplotlib.figure.Figure
        A map for each outcome.
    """
    term = required_term(result, "space")
    pattern = effect_cube(result, term, "q50")
    figure, axes, values = _by_outcome(result.panel, pattern, outcomes)
    limit = scales.risk_limit(pattern) if limit is None else limit
    _paint_ratios(figure, axes, values, limit, f"Spatial pattern, {factor_label(result, term)}")
    return stamp(figure, result)


def plot_crude_ratios(panel: Panel, *, outcomes: Labels = None, limit: float | None = None) -> Figure:
    """A map of cases over expected cases for each outcome, all periods pooled. Grey areas have no count.

    Parameters
    ----------
    panel : Panel
        The counts, as `read_panel` gives them.
    outcomes : str or list of str, optional
        The outcomes to draw; all by default.
    limit : float, optional
        The colours run from ``1 / limit`` to `limit`. By default that holds 95% of the values.

    Returns
    -------
    matplotlib.figure.Figure
        A map for each outcome.
    """
    panel = with_strata_summed(panel)
    ratio = crude(panel, 1)
    figure, axes, values = _by_outcome(panel, ratio, outcomes)
    limit = scales.risk_limit(ratio) if limit is None else limit
    _paint_ratios(figure, axes, values, limit, "Cases / expected, all periods" + caveat(panel))
    return figure


def plot_crude_rates(panel: Panel, *, outcomes: Labels = None) -> Figure:
    """A map of cases per 100,000 people and period for each outcome, in quintiles of the areas.

    Parameters
    ----------
    panel : Panel
        The counts, as `read_panel` gives them.
    outcomes : str or list of str, optional
        The outcomes to draw; all by default.

    Returns
    -------
    matplotlib.figure.Figure
        A map for each outcome.
    """
    from mapclassify import Quantiles
    from matplotlib import colormaps

    panel = with_strata_summed(panel)
    figure, axes, values = _by_outcome(panel, crude(panel, 1, rate=True), outcomes)
    for ax, rate in zip(axes, values, strict=True):
        known = np.isfinite(rate)
        layer = ax.collections[0]
        if not known.any():
            continue
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Not enough unique values")  # ties give fewer classes
            classes = Quantiles(rate[known], k=5)
        rank = np.full(len(rate), np.nan)
        rank[known] = classes.yb
        palette = colormaps["YlGnBu"].resampled(max(classes.k, 2)).with_extremes(bad=scales.NO_DATA)
        layer.set(array=np.ma.masked_invalid(rank + 0.5), cmap=palette, clim=(0, classes.k))
        label = plain(f"Cases {panel.calendar.rate_unit()}{caveat(panel)}", 45)
        bar = figure.colorbar(layer, ax=ax, location="bottom", shrink=0.85, label=label)
        edges = [rate[known].min(), *classes.bins]
        digits = [np.format_float_positional(edge, 3, fractional=False, trim="-") for edge in edges]
        bar.set_ticks(range(len(edges)), labels=digits, fontsize=9)
    return figure


def plot_graph(panel: Panel) -> Figure:
    """The neighbour graph on the map, with islands marked and the first ten named.

    Parameters
    ----------
    panel : Panel
        The counts, as `read_panel` gives them.

    Returns
    -------
    matplotlib.figure.Figure
        One map, headed by the numbers of areas, links, pieces and islands.
    """
    from matplotlib.collections import LineCollection

    drawn = shapes(panel, _DETAIL)
    figure, (ax,) = _outlines(drawn, 1, 1, 7)
    ax.collections[0].set(facecolor="#f3f3f3", edgecolor=scales.NO_DATA)
    pairs = np.column_stack(panel.graph.adjacency.nonzero())
    pairs = pairs[pairs[:, 0] < pairs[:, 1]]
    weight = min(1, 12 / len(panel.areas) ** 0.5)
    ax.add_collection(LineCollection(list(drawn.centres[pairs]), color=scales.BLUE, linewidth=weight))
    ax.plot(*drawn.centres.T, "o", color=scales.INK, markersize=3 * weight, markeredgewidth=0)
    islands = np.flatnonzero(panel.graph.degrees == 0)
    ax.plot(*drawn.centres[islands].T, "D", color=scales.VERMILLION, markersize=6)
    for i in islands[:10]:
        place = tuple(drawn.centres[i])
        ax.annotate(plain(panel.areas[i]), place, (0, 6), textcoords="offset points", ha="center", fontsize=9)
    counts = {"Areas": len(panel.areas), "links": len(pairs), "pieces": len(set(panel.graph.pieces))}
    ax.set_title(", ".join(f"{name}: {n:,}" for name, n in (counts | {"islands": len(islands)}).items()))
    return figure


def ratio_maps(
    panel: Panel, titles: Sequence[str], values: Sequence[np.ndarray], limit: float, label: str
) -> Figure:
    """A map for each title, on one scale."""
    count = len(titles)
    if count <= 6:
        columns = None
        inches = 4.4 if count == 1 else 3
    else:
        rows = ceil(count / 5)
        columns = ceil(count / rows)
        inches = 2.1
    figure, axes = _outlines(shapes(panel, _DETAIL), count, columns, inches)
    for ax, text in zip(axes, titles, strict=True):
        title(ax, text)
    _paint_ratios(figure, axes, values, limit, label)
    return figure


def value_map(panel: Panel, values: np.ndarray, label: str) -> Figure:
    """A map on a linear scale around 0."""
    figure, axes = _outlines(shapes(panel, _DETAIL), 1, None, 4.4)
    layer, limit = axes[0].collections[0], np.abs(values).max()
    layer.set(array=values, cmap=correlation_colours(), clim=(-limit, limit))
    figure.colorbar(layer, ax=axes, location="bottom", shrink=0.8, aspect=35, label=label)
    return figure


def correlation_maps(panel: Panel, titles: Sequence[str], values: Sequence[np.ndarray], label: str) -> Figure:
    """A map for each title, on a scale from -1 to 1."""
    figure, axes = _outlines(shapes(panel, _DETAIL), len(titles), None, 3.2 if len(titles) > 1 else 5.2)
    for ax, text, r in zip(axes, titles, values, strict=True):
        ax.collections[0].set(array=np.ma.masked_invalid(r), cmap=correlation_colours(), clim=(-1, 1))
        title(ax, text)
    if np.isnan(values).any():
        label += " (grey: none)"
    shrink, ticks = min(0.8, 4.5 / figure.get_figwidth()), [-1, -0.5, 0, 0.5, 1]
    layer = axes[0].collections[0]
    figure.colorbar(layer, ax=axes, location="bottom", shrink=shrink, aspect=35, label=label, ticks=ticks)
    return figure


def spread_periods(panel: Panel, most: int) -> list[int]:
    """At most `most` periods, evenly spread, with the last observed one and the last forecast among them."""
    total, past = len(panel.periods), n_past(panel)
    if total <= most:
        return list(range(total))
    future = [total - 1] if past < total else []
    return sorted({*np.linspace(0, past - 1, most - len(future)).round().astype(int).tolist(), *future})


def _by_period(
    result: Result, values: np.ndarray, periods: Labels, outcomes: Labels
) -> tuple[Figure, list[Axes], list[np.ndarray]]:
    """Blank maps with a row for each outcome and a column for each period, and the values for each map."""
    panel = result.panel
    rows = positions(outcomes, panel.outcomes, "outcome")
    if len(panel.periods) == 1:
        positions(periods, panel.periods, "period")
        return _by_outcome(panel, values[:, 0], outcomes)
    default = spread_periods(panel, 20 if len(rows) == 1 else 5)
    times = default if periods is None else positions(periods, panel.periods, "period")
    columns = len(times) if len(rows) > 1 else ceil(len(times) / ceil(len(times) / 5))
    cells = [(t, j) for j in rows for t in times]
    figure, axes = _outlines(shapes(panel, _DETAIL), len(cells), columns, 2.1 if columns > 3 else 3)
    labels, lacking = period_labels(panel), area_lacks_a_lag(result).sum(axis=0)
    for k, (ax, (t, j)) in enumerate(zip(axes, cells, strict=True)):
        if k < len(times):
            title(ax, labels[t])
        if lacking[t, j]:
            ax.set_xlabel(f"A lag is lacking in {lacking[t, j]:,} of {len(panel.areas):,}", fontsize=8)
        if k % columns == 0:
            ax.set_ylabel(plain(panel.outcomes[j], 15), fontsize=10)
    return figure, axes, [values[:, t, j] for t, j in cells]


def _by_outcome(
    panel: Panel, values: np.ndarray, outcomes: Labels
) -> tuple[Figure, list[Axes], list[np.ndarray]]:
    """A blank map for each outcome, and the values for each map."""
    chosen = positions(outcomes, panel.outcomes, "outcome")
    figure, axes = _outlines(shapes(panel, _DETAIL), len(chosen), None, 3.4 if len(chosen) > 1 else 5.2)
    for ax, j in zip(axes, chosen, strict=True):
        title(ax, panel.outcomes[j])
    return figure, axes, [values[:, j] for j in chosen]


def _outlines(drawn: Shapes, count: int, columns: int | None, inches: float) -> tuple[Figure, list[Axes]]:
    """`count` copies of the map. The first collection of each panel holds a path for each area."""
    from matplotlib.collections import PathCollection
    from matplotlib.path import Path

    paths = [Path.make_compound_path(*(Path(ring, closed=True) for ring in area)) for area in drawn.rings]
    size = (inches * max(drawn.width, 0.65), inches * max(drawn.height, 0.35) + 0.1)
    figure, axes = grid(count, columns=columns, size=size)
    border = min(0.35, inches / len(paths) ** 0.5) if len(paths) < 1500 else 0
    for ax in axes:
        layer = PathCollection(paths, facecolor=scales.NO_DATA, edgecolor="#555555", linewidth=border)
        layer.set_antialiased(border > 0)  # without borders, smoothing leaves pale seams between areas
        ax.add_collection(layer, autolim=False)
        ax.set(xlim=(-0.01, drawn.width + 0.01), ylim=(-0.01, drawn.height + 0.01), xticks=[], yticks=[])
        ax.set_aspect("equal")
        ax.spines[:].set_visible(False)
    return figure, axes


def _paint_ratios(
    figure: Figure, axes: Sequence[Axes], values: Sequence[np.ndarray], limit: float, label: str
) -> None:
    """Colour the maps on one diverging log scale, with an arrow on each end that some value passes."""
    from matplotlib.colors import LinearSegmentedColormap, LogNorm

    if not limit > 1:
        raise InputError(f"The scale runs from 1/limit to limit, so limit must be above 1, not {limit}.")
    palette = LinearSegmentedColormap.from_list("risk", scales.RISK_COLOURS).with_extremes(bad=scales.NO_DATA)
    norm = LogNorm(1 / limit, limit)
    for ax, ratio in zip(axes, values, strict=True):
        positive = np.where(ratio == 0, 0.1 / limit, ratio)  # a ratio of 0 is the lowest, not a missing one
        ax.collections[0].set(array=np.ma.masked_invalid(positive), cmap=palette, norm=norm)
    below, above = np.any(np.less(values, 1 / limit)), np.any(np.greater(values, limit))
    arrows = {(False, False): "neither", (True, False): "min", (False, True): "max", (True, True): "both"}
    bar = figure.colorbar(
        axes[0].collections[0],
        ax=axes,
        location="bottom",
        shrink=min(0.8, 4.5 / figure.get_figwidth()),
        aspect=35,
        pad=0.15 / figure.get_figheight(),
        extend=arrows[bool(below), bool(above)],
        label=label + (" (grey: no count)" if np.isnan(values).any() else ""),
    )
    ticks = scales.risk_ticks(limit)
    bar.set_ticks(list(ticks), labels=list(ticks.values()), fontsize=9)
    bar.minorticks_off()
