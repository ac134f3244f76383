"""Exposure-response curves and lag surfaces, against the median exposure."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..scales import BLUE, GREY, INK, ORANGE, RISK_COLOURS, SKY, VERMILLION, risk_limit, risk_ticks
from ..term_values import TermValues
from .style import band, grid, label_left, legend, multiples, plain, ratio_axis, title

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SLICES = {5: (BLUE, "-"), 25: (SKY, "--"), 75: (ORANGE, "--"), 95: (VERMILLION, "-")}
"""The percentiles at which a surface is cut along the lags."""


def draw_curves(term: TermValues, chosen: list[int], caption: str) -> Figure:
    """A panel for each of the `chosen` copies, with its curve over the range in which it has counts."""
    x = _span(term)
    curves, titles = term.curve(x), term.copies.titles
    figure, axes = multiples(len(chosen))
    handles: dict[str, Artist] = {}
    for ax, copy in zip(axes, chosen, strict=True):
        # Beyond a group's own data its curve can run off, and would flatten every panel.
        fitted = term.is_fitted(copy, x)
        curve = np.where(fitted[:, None], curves[copy, 0], np.nan) if fitted.sum() > 1 else curves[copy, 0]
        handles = _response(ax, term, x, curve)
        title(ax, titles[copy])
    for ax in axes:
        ratio_axis(ax, few=len(axes) > 6)
    label_left(axes, term.measure)
    legend(figure, handles, plain(caption, 70))
    return figure


def draw_surfaces(term: TermValues, chosen: list[int], caption: str) -> Figure:
    """A row for each copy: the sum over the lags, the surface, and its slices along the lags."""
    x, lags = _span(term), np.array(term.about["lags"])
    at = [term.percentile(percent) for percent in _SLICES]
    surfaces, slices = term.curve(x), term.curve(at)
    figure, axes = grid(3 * len(chosen), columns=3, size=(3.6, 3))
    figure.set_layout_engine("constrained", h_pad=0.07, w_pad=0.07)
    handles: dict[str, Artist] = {}
    for row, copy in enumerate(chosen):
        (overall, surface, along), group = axes[3 * row : 3 * row + 3], term.copies.titles[copy]
        handles |= _response(overall, term, x, surfaces[copy, 0])
        _surface(surface, term, x, surfaces[copy, 1:, :, 1], risk_limit(surfaces[:, 1:, :, 1]))
        for k, (percent, (colour, dashes)) in enumerate(_SLICES.items()):
            low, median, high = slices[copy, 1:, k].T
            along.fill_between(lags, low, high, color=colour, alpha=0.18, linewidth=0)
            (line,) = along.plot(lags, median, dashes, color=colour, marker="o", markersize=3)
            handles[f"{at[k]:,.10g} ({percent}th percentile)"] = line
        along.set_xlabel("Lag (periods)", fontsize=9)
        along.locator_params(axis="x", integer=True, min_n_ticks=1)
        if row:
            overall.sharey(axes[0])
            along.sharey(axes[2])
        title(overall, group, "All lags together")
        title(surface, group, f"{term.measure} at each lag")
        title(along, group, "By lag, at four values")
    for ax in axes[::3] + axes[2::3]:
        ratio_axis(ax)
        ax.set_ylabel(term.measure)
    legend(figure, handles, plain(caption, 120))
    return figure


def _span(term: TermValues) -> np.ndarray:
    """The fitted range, with the reference in it so that the band closes there."""
    low, *_, high = term.about["percentiles"]
    return np.union1d(np.linspace(low, high, 60), term.percentile(50))


def _response(ax: Axes, term: TermValues, x: np.ndarray, interval: np.ndarray) -> dict[str, Artist]:
    """A curve with its band, over a histogram of the exposure that is rebuilt from its percentiles."""
    handles, reference = band(ax, interval, x), term.percentile(50)
    handles[f"Reference: the median, {reference:,.10g}"] = ax.axvline(
        reference, color=INK, linewidth=0.7, linestyle="--"
    )
    edges = np.linspace(x[0], x[-1], 25)
    shares = np.diff([0, *np.interp(edges[1:-1], term.about["percentiles"], np.arange(101)), 100])
    handles["Where the data lie"] = ax.fill_between(
        edges,
        0.14 * np.append(shares, 0) / shares.max(),
        step="post",
        transform=ax.get_xaxis_transform(),
        color=GREY,
        alpha=0.3,
        linewidth=0,
        zorder=0,
    )
    ax.set_xlim(x[0], x[-1])
    ax.margins(y=0.15)
    ax.set_xlabel(plain(term.levels.variable), fontsize=9)
    return handles


def _surface(ax: Axes, term: TermValues, x: np.ndarray, median: np.ndarray, limit: float) -> None:
    from matplotlib.colors import LinearSegmentedColormap, LogNorm

    lags, palette = term.about["lags"], LinearSegmentedColormap.from_list("risk", RISK_COLOURS)
    across, up = [x[0], *(x[1:] + x[:-1]) / 2, x[-1]], np.arange(lags[0], lags[-1] + 2) - 0.5
    mesh = ax.pcolormesh(across, up, median, cmap=palette, norm=LogNorm(1 / limit, limit))
    bar, ticks = ax.figure.colorbar(mesh, ax=ax, extend="both", pad=0.02), risk_ticks(limit)
    bar.set_ticks(list(ticks), labels=list(ticks.values()), fontsize=9)
    bar.minorticks_off()
    ax.set_xlabel(plain(term.levels.variable), fontsize=9)
    ax.set_ylabel("Lag (periods)")
    ax.locator_params(axis="y", integer=True, min_n_ticks=1)
