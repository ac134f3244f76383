"""Figures of a fit over time."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ...data import InputError
from ..by_area import area_counts, area_lacks_a_lag, area_risks
from ..cells import INTERVAL, Labels, crude, cube, n_past, positions
from ..main_effects import effect_cube, required_term
from ..scales import BLUE, INK, VERMILLION
from .depth import FunctionalBox, functional_box
from .style import band, factor_label, grid, label_left, legend, period_axis, plain, ratio_axis, stamp, title

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ...fits import Result

_MOST_NAMED = 8


def plot_trends(result: Result, *, outcomes: Labels = None) -> Figure:
    """exp(time) for each outcome, the trend that all areas share, with its 95% band.

    Parameters
    ----------
    result : Result
        The fit.
    outcomes : str or list of str, optional
        The outcomes to draw; all by default.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each outcome.
    """
    term = required_term(result, "time")
    panel = result.panel
    chosen = positions(outcomes, panel.outcomes, "outcome")
    trend = effect_cube(result, term, INTERVAL)
    figure, axes = grid(len(chosen), share_y=True)
    handles: dict[str, Artist] = {}
    for ax, j in zip(axes, chosen, strict=True):
        handles = band(ax, trend[:, j])
        title(ax, panel.outcomes[j])
        period_axis(ax, panel)
    for ax in axes:
        ratio_axis(ax)
    label_left(axes, f"Trend, {factor_label(result, term)}")
    legend(figure, handles)
    return stamp(figure, result)


def plot_areas(result: Result, areas: Labels, *, outcomes: Labels = None) -> Figure:
    """The chosen areas' risk over time, with the crude ratio. The axis is linear, since a ratio can be 0.

    Parameters
    ----------
    result : Result
        The fit.
    areas : str or list of str
        The areas to draw.
    outcomes : str or list of str, optional
        The outcomes to draw; all by default.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each area and outcome.
    """
    panel, lacks_a_lag = area_counts(result), area_lacks_a_lag(result)
    risk, ratio = cube(area_risks(result), panel, INTERVAL), crude(panel)
    figure, cells, handles = _area_bands(result, risk, areas, outcomes)
    for ax, (i, j) in cells.items():
        (handles["Cases / expected"],) = ax.plot(
            ratio[i, :, j], "o", color=INK, markersize=3.5, clip_on=False
        )
        lacking = np.flatnonzero(lacks_a_lag[i, :, j])
        if len(lacking):
            (handles["Lacks a lag"],) = ax.plot(lacking, risk[i, lacking, j, 1], "x", color=VERMILLION)
        ax.axhline(1, color=INK, linewidth=0.6, linestyle=":")
    figure.axes[0].set_ylim(bottom=0)
    label_left(list(cells), "Relative risk")
    legend(figure, handles)
    return stamp(figure, result)


def plot_interaction(result: Result, areas: Labels, *, outcomes: Labels = None) -> Figure:
    """exp(interaction) of the chosen areas: how each departs from its own level and the shared trend.

    Parameters
    ----------
    result : Result
        The fit.
    areas : str or list of str
        The areas to draw.
    outcomes : str or list of str, optional
        The outcomes to draw; all by default.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each area and outcome.
    """
    term = required_term(result, "interaction")
    interaction = effect_cube(result, term, INTERVAL)
    figure, cells, handles = _area_bands(result, interaction, areas, outcomes)
    for ax in cells:
        ratio_axis(ax)
    label_left(list(cells), factor_label(result, term))
    legend(figure, handles)
    return stamp(figure, result)


def functional_outliers(result: Result, *, factor: float = 1.5) -> dict[str, tuple[str, ...]]:
    """For each outcome, the areas that `plot_functional_boxplot` finds outlying, most extreme first.

    Parameters
    ----------
    result : Result
        The fit.
    factor : float
        An outlier passes the central half of the curves by this many times its height, in some period.

    Returns
    -------
    dict of str to tuple of str
        The outlying areas of each outcome.
    """
    panel = result.panel
    return {
        outcome: tuple(panel.areas[i] for i in box.outliers)
        for outcome, (_, box) in zip(panel.outcomes, _boxes(result, factor), strict=True)
    }


def plot_functional_boxplot(result: Result, *, outcomes: Labels = None, factor: float = 1.5) -> Figure:
    """The functional boxplot (Sun and Genton 2011) of the areas' median risk curves, without forecasts.

    The eight most extreme outliers of each outcome are named; `functional_outliers` lists them all.

    Parameters
    ----------
    result : Result
        The fit.
    outcomes : str or list of str, optional
        The outcomes to draw; all by default.
    factor : float
        An outlier passes the central half of the curves by this many times its height, in some period.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each outcome.
    """
    panel = result.panel
    chosen = positions(outcomes, panel.outcomes, "outcome")
    boxes = _boxes(result, factor)
    figure, axes = grid(len(chosen), size=(3.9, 3))
    handles: dict[str, Artist] = {}
    for ax, j in zip(axes, chosen, strict=True):
        curves, box = boxes[j]
        times = range(curves.shape[1])
        (handles["Median curve"],) = ax.plot(curves[box.median], color=INK, linewidth=1.8)
        handles["Central 50%"] = ax.fill_between(times, *box.central, color=BLUE, alpha=0.3, linewidth=0)
        handles["Range without outliers"] = ax.plot(box.whiskers.T, color=BLUE, linewidth=1.1)[0]
        if box.outliers.size:
            width = 1.3 if box.outliers.size <= _MOST_NAMED else 0.5
            handles["Outlier"] = ax.plot(curves[box.outliers].T, "--", color=VERMILLION, linewidth=width)[0]
        period_axis(ax, panel, len(times))
        _name_curves(ax, {panel.areas[i]: curves[i, -1] for i in box.outliers[:_MOST_NAMED]})
        title(ax, f"{panel.outcomes[j]} (outliers: {box.outliers.size or 'none'})")
    label_left(axes, "Relative risk")
    legend(figure, handles)
    return stamp(figure, result)


def _boxes(result: Result, factor: float) -> list[tuple[np.ndarray, FunctionalBox]]:
    """Each outcome's curves and their boxplot."""
    panel = result.panel
    if n_past(panel) < 2 or len(panel.areas) < 4:
        raise InputError("A functional boxplot needs at least four areas and two observed periods.")
    if not factor >= 0:
        raise InputError(f"factor must be 0 or more, not {factor}.")
    risk = cube(area_risks(result), panel, "q50")[:, : n_past(panel)]
    if not np.isfinite(risk).all():
        raise InputError("Some of this fit's risks are not finite, so its curves cannot be ordered.")
    return [(curves, functional_box(curves, factor)) for curves in risk.transpose(2, 0, 1)]


def _name_curves(ax: Axes, ends: dict[str, float]) -> None:
    """Write names to the right of the panel, level with the curves' ends but clear of each other."""
    bottom, top = ax.get_ylim()
    ceiling = 1.05
    for rank, name in enumerate(sorted(ends, key=ends.__getitem__, reverse=True)):
        level = max((ends[name] - bottom) / (top - bottom), 0.07 * (len(ends) - rank - 1))
        ceiling = min(level, ceiling - 0.07)
        ax.text(1, ceiling, plain(name), transform=ax.transAxes, color="#a04400", fontsize=8.5, va="center")


def _area_bands(
    result: Result, interval: np.ndarray, areas: Labels, outcomes: Labels
) -> tuple[Figure, dict[Axes, tuple[int, int]], dict[str, Artist]]:
    """A band for each chosen area and outcome: the figure, each panel's cell, and the legend's entries."""
    panel = result.panel
    if len(panel.periods) < 2:
        raise InputError("A figure over time needs at least two periods, and this panel has one.")
    rows, columns = positions(areas, panel.areas, "area"), positions(outcomes, panel.outcomes, "outcome")
    cells = [(i, j) for i in rows for j in columns]
    if len(cells) > 100:
        raise InputError(f"That is {len(cells):,} panels. Choose at most 100 pairs of area and outcome.")
    across = len(columns) if len(columns) > 1 else None
    figure, axes = grid(len(cells), columns=across, size=(3.2, 2.4), share_y=True)
    handles: dict[str, Artist] = {}
    for ax, (i, j) in zip(axes, cells, strict=True):
        handles = band(ax, interval[i, :, j])
        title(ax, f"{panel.areas[i]}: {panel.outcomes[j]}")
        period_axis(ax, panel)
    return figure, dict(zip(axes, cells, strict=True)), handles
