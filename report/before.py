"""Figures of the counts before any fit, other than maps, and the set that `arealis check` saves."""

from __future__ import annotations

from itertools import combinations
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from ..data import InputError, Panel, atomic_path
from .cells import crude, n_past
from .exploration import pearson
from .maps import plot_crude_rates, plot_crude_ratios, plot_graph
from .scales import BLUE, GREY
from .style import grid, label_left, legend, period_axis, plain, title

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.figure import Figure


def plot_crude_trends(panel: Panel) -> Figure:
    """Each outcome's crude rate by period (its ratio, without a population), with the areas' quartiles."""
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
    label_left(axes, "Cases per 100,000" if rate else "Cases / expected")
    legend(figure, handles)
    return figure


def plot_crude_correlations(panel: Panel) -> Figure:
    """The areas' pooled ratios of cases to expected cases, for each pair of outcomes."""
    pairs = list(combinations(range(len(panel.outcomes)), 2))
    if not pairs:
        raise InputError("Correlations between outcomes need at least two outcomes.")
    ratio = crude(panel, 1)
    figure, axes = grid(len(pairs), columns=3 if len(pairs) < 13 else 5, size=(3.1, 2.8))
    for ax, (a, b) in zip(axes, pairs, strict=True):
        ax.axhline(1, color=GREY, linewidth=0.8, linestyle=":")
        ax.axvline(1, color=GREY, linewidth=0.8, linestyle=":")
        size = 5 if len(ratio) < 500 else 2
        ax.plot(ratio[:, a], ratio[:, b], "o", color=BLUE, alpha=0.6, markersize=size, markeredgewidth=0)
        ax.set(xlabel=plain(panel.outcomes[a], 32), ylabel=plain(panel.outcomes[b], 32))
        title(ax, f"Cases / expected, r = {pearson(ratio[:, a], ratio[:, b]):.2f}")
    return figure


def write_check_figures(panel: Panel, folder: str | PathLike[str]) -> list[Path]:
    """Save as PNG files those figures of the counts that this panel allows, and return their paths."""
    mapped = panel.geometry is not None
    figures = {
        "graph": (plot_graph, mapped),
        "crude_ratios": (plot_crude_ratios, mapped),
        "crude_rates": (plot_crude_rates, mapped and panel.population is not None),
        "crude_trends": (plot_crude_trends, n_past(panel) > 1),
        "crude_correlations": (plot_crude_correlations, len(panel.outcomes) > 1),
    }
    Path(folder).mkdir(parents=True, exist_ok=True)
    plots = {Path(folder, f"{name}.png"): plot for name, (plot, possible) in figures.items() if possible}
    for path, plot in plots.items():
        with atomic_path(path) as temporary:
            plot(panel).savefig(temporary, format="png")
    return list(plots)
