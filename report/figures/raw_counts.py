"""Figures of the counts before any fit, other than maps, and the set that `arealis check` saves."""

from __future__ import annotations

from functools import partial
from itertools import combinations
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...data import InputError, Panel, atomic_path
from ...data.strata.summed import with_strata_summed
from ..association import pearson
from ..cells import Labels, caveat, crude, n_past, positions
from ..exploration import (
    cell_ratios,
    covariate_columns,
    covariate_correlations,
    moran_by_period,
    outcome_correlations,
)
from ..scales import BLUE, GREY, INK
from .maps import correlation_maps, plot_crude_rates, plot_crude_ratios, plot_graph
from .style import correlation_colours, grid, label_left, legend, period_axis, plain, title

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.figure import Figure

_MOST_PAIRS = 15


def plot_crude_trends(panel: Panel) -> Figure:
    """Each outcome's crude rate by period (its ratio, without a population), with the areas' quartiles.

    Parameters
    ----------
    panel : Panel
        The counts, as `read_panel` gives them.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each outcome.
    """
    panel = with_strata_summed(panel)
    past, rate = n_past(panel), panel.population is not None
    if past < 2:
        raise InputError("A trend needs at least two observed periods.")
    overall, cells = crude(panel, 0, rate=rate)[:past], crude(panel, rate=rate)[:, :past]
    figure, axes = grid(len(panel.outcomes))
    handles: dict[str, Artist] = {}
    for j, ax in enumerate(axes):
        low, high = pd.DataFrame(cells[:, :, j]).quantile([0.25, 0.75]).to_numpy()
        (handles["All areas pooled"],) = ax.plot(overall[:, j], "o-", color=BLUE, markersize=3.5)
        handles["Middle half of the areas"] = ax.fill_between(
            range(past), low, high, color=BLUE, alpha=0.2, lw=0
        )
        ax.set_ylim(bottom=0)
        period_axis(ax, panel, past)
        title(ax, panel.outcomes[j])
    label_left(axes, plain(f"Cases {panel.calendar.rate_unit()}", 35) if rate else "Cases / expected")
    legend(figure, handles)
    return figure


def plot_crude_correlations(panel: Panel, *, by: str | None = None, outcomes: Labels = None) -> Figure:
    """How the ratios of cases to expected cases go together, for each pair of outcomes.

    Parameters
    ----------
    panel : Panel
        The counts.
    by : {None, "time", "area"}
        By default, one outcome's pooled ratios against the other's. "time" gives their correlation over the
        areas in each period. "area" gives a map of their correlation over the periods, or a histogram if the
        panel has no shapes. Those two show the first 15 pairs.
    outcomes : list of str, optional
        The outcomes to pair; all by default.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each pair of outcomes.
    """
    if by not in (None, "time", "area"):
        raise InputError(f"by is 'time', 'area' or None; got {by!r}.")
    panel = with_strata_summed(panel).select(
        [panel.outcomes[j] for j in positions(outcomes, panel.outcomes, "outcome")]
    )
    pairs = list(combinations(range(len(panel.outcomes)), 2))
    if not pairs:
        raise InputError("Correlations between outcomes need at least two outcomes.")
    if by is None:
        return _pooled_pairs(panel, pairs)
    if by == "area" and n_past(panel) < 3:
        raise InputError("A correlation within an area needs at least three observed periods.")
    table = outcome_correlations(panel, cell_ratios(panel), by)
    values = list(table["correlation"].to_numpy().reshape(len(pairs), -1)[:_MOST_PAIRS])
    titles = [f"{panel.outcomes[a]} and {panel.outcomes[b]}" for a, b in pairs[:_MOST_PAIRS]]
    figure = (_in_periods if by == "time" else _in_areas)(panel, titles, values)
    if len(pairs) > _MOST_PAIRS:
        figure.suptitle(f"The first {_MOST_PAIRS} of {len(pairs):,} pairs of outcomes", fontsize=10)
    return figure


def _pooled_pairs(panel: Panel, pairs: list[tuple[int, int]]) -> Figure:
    ratio = crude(panel, 1)
    figure, axes = grid(len(pairs), columns=3 if len(pairs) < 13 else 5, size=(3.1, 2.8))
    for ax, (a, b) in zip(axes, pairs, strict=True):
        ax.axhline(1, color=GREY, linewidth=0.8, linestyle=":")
        ax.axvline(1, color=GREY, linewidth=0.8, linestyle=":")
        size = 5 if len(ratio) < 500 else 2
        ax.plot(ratio[:, a], ratio[:, b], "o", color=BLUE, alpha=0.6, markersize=size, markeredgewidth=0)
        ax.set(xlabel=plain(panel.outcomes[a], 32), ylabel=plain(panel.outcomes[b], 32))
        r = pearson(ratio[:, a], ratio[:, b])
        title(ax, f"Cases / expected, r = {r:.2f}" if np.isfinite(r) else "Cases / expected")
    return figure


def _in_periods(panel: Panel, titles: list[str], values: list[np.ndarray]) -> Figure:
    figure, axes = grid(len(titles), share_y=True)
    for ax, text, r in zip(axes, titles, values, strict=True):
        ax.plot(r, "o-", color=BLUE, markersize=3.5 if len(r) < 60 else 1.5, linewidth=1)
        ax.axhline(0, color=GREY, linewidth=0.8, linestyle=":")
        ax.set_ylim(-1.03, 1.03)
        period_axis(ax, panel, len(r))
        title(ax, text)
    label_left(axes, plain("Correlation over the areas" + caveat(panel), 30))
    return figure


def _in_areas(panel: Panel, titles: list[str], values: list[np.ndarray]) -> Figure:
    label = "Correlation over the periods" + caveat(panel)
    if panel.outlines is not None:
        return correlation_maps(panel, titles, values, label)
    figure, axes = grid(len(titles), share_y=True)
    for ax, text, r in zip(axes, titles, values, strict=True):
        ax.hist(r[np.isfinite(r)], bins=20, range=(-1, 1), color=BLUE, alpha=0.6)
        ax.axvline(0, color=GREY, linewidth=0.8, linestyle=":")
        ax.set_xlabel(plain(label, 30))
        title(ax, text)
    label_left(axes, "Areas")
    return figure


def plot_covariate_correlations(panel: Panel) -> Figure:
    """The correlations between the covariates and numeric ``columns``, where there are counts.

    Parameters
    ----------
    panel : Panel
        The counts, as `read_panel` gives them.

    Returns
    -------
    matplotlib.figure.Figure
        The lower triangle of the correlation matrix, in colour.
    """
    panel = with_strata_summed(panel)
    names = list(covariate_columns(panel))
    n = len(names) - 1
    if n < 1:
        raise InputError("Correlations between covariates need at least two covariates or numeric columns.")
    r = covariate_correlations(panel)["correlation"].to_numpy()
    first, second = np.triu_indices(n)
    side = min(2.2 + 0.5 * n, 14)
    matrix = np.full((n, n), np.nan)
    matrix[second, first] = r
    figure, (ax,) = grid(1, size=(side + 1.5, side))
    image = ax.imshow(matrix, cmap=correlation_colours().with_extremes(bad="white"), vmin=-1, vmax=1)
    if n <= 20:  # More numbers would not be legible.
        for x, y, value in zip(first.tolist(), second.tolist(), r, strict=True):
            text = "-" if np.isnan(value) else f"{value:.2f}"
            colour = "white" if abs(value) > 0.7 else INK
            ax.text(x, y, text, ha="center", va="center", fontsize=9, color=colour)
    labels = [plain(name, 28) for name in names]
    ax.set_xticks(range(n), labels[:-1], rotation=40, ha="right", rotation_mode="anchor")
    ax.set_yticks(range(n), labels[1:])
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    figure.colorbar(image, ax=ax, shrink=0.8, label="Correlation", ticks=[-1, -0.5, 0, 0.5, 1])
    return figure


def plot_moran(panel: Panel, *, outcomes: Labels = None) -> Figure:
    """Moran's I of the ratios of cases to expected cases in each period. Above 0, neighbours are alike.

    Parameters
    ----------
    panel : Panel
        The counts, as `read_panel` gives them.
    outcomes : str or list of str, optional
        The outcomes to draw; all by default.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each outcome.
    """
    panel = with_strata_summed(panel).select(
        [panel.outcomes[j] for j in positions(outcomes, panel.outcomes, "outcome")]
    )
    table = moran_by_period(panel, cell_ratios(panel))
    figure, axes = grid(len(panel.outcomes), share_y=True)
    handles: dict[str, Artist] = {}
    for ax, (outcome, rows) in zip(axes, table.groupby("outcome", sort=False), strict=True):
        found, clear = rows["moran_i"].to_numpy(), rows["p_value"].to_numpy() < 0.05
        ax.plot(found, color=BLUE, linewidth=1)
        for label, chosen, face in ("p < 0.05", clear, BLUE), ("Could be chance", ~clear, "white"):
            size = 4.5 if len(found) < 60 else 2.5
            (handles[label],) = ax.plot(np.where(chosen, found, np.nan), "o", color=BLUE, mfc=face, ms=size)
        ax.axhline(0, color=GREY, linewidth=0.8, linestyle=":")
        period_axis(ax, panel, len(found))
        title(ax, str(outcome))
    label_left(axes, plain("Moran's I" + caveat(panel), 30))
    legend(figure, handles)
    return figure


def write_check_figures(panel: Panel, folder: str | PathLike[str]) -> list[Path]:
    """Save as PNG files those figures of the counts that this panel allows, and return their paths.

    Parameters
    ----------
    panel : Panel
        The counts, as `read_panel` gives them.
    folder : path
        Where to save them. It is made if need be.

    Returns
    -------
    list of pathlib.Path
        The files that were written.
    """
    panel = with_strata_summed(panel)
    mapped, several, past = panel.geometry is not None, len(panel.outcomes) > 1, n_past(panel)
    figures = {
        "graph": (plot_graph, mapped),
        "crude_ratios": (plot_crude_ratios, mapped),
        "crude_rates": (plot_crude_rates, mapped and panel.population is not None),
        "crude_trends": (plot_crude_trends, past > 1),
        "crude_correlations": (plot_crude_correlations, several),
        "correlations_by_period": (partial(plot_crude_correlations, by="time"), several and past > 1),
        "correlations_by_area": (partial(plot_crude_correlations, by="area"), several and past > 2),
        "covariate_correlations": (plot_covariate_correlations, len(covariate_columns(panel)) > 1),
        "moran": (plot_moran, past > 1 and panel.graph.n_edges > 1),
    }
    Path(folder).mkdir(parents=True, exist_ok=True)
    plots = {Path(folder, f"{name}.png"): plot for name, (plot, possible) in figures.items() if possible}
    for path, plot in plots.items():
        with atomic_path(path) as temporary:
            plot(panel).savefig(temporary, format="png")
    return list(plots)
