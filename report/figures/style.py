"""What all figures share: the grid of panels, the axes, literal text and the warning on a doubtful fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from math import ceil
from textwrap import fill
from typing import TYPE_CHECKING

import numpy as np

from ...data import Panel
from ..cells import n_past
from ..scales import BLUE, EXCEEDANCE_COLOURS, GREY, INK, NO_DATA

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap
    from matplotlib.figure import Figure

    from ...fits import Result


def plain(text: str, width: int | None = None) -> str:
    """The user's text, wrapped at `width`, in a form that matplotlib does not take for mathematics."""
    return (fill(text, width) if width else text).replace("$", r"\$")


def grid(
    count: int, *, columns: int | None = None, size: tuple[float, float] = (3.4, 2.7), share_y: bool = False
) -> tuple[Figure, list[Axes]]:
    """A figure of `count` panels, each `size` inches, with room for a legend."""
    from .canvas import Canvas

    columns = min(count, columns or (2 if count == 4 else 3))
    rows = ceil(count / columns)
    figure = Canvas(figsize=(max(columns * size[0], 5.2), rows * size[1] + 0.7), dpi=150)
    figure.set_layout_engine("compressed", h_pad=0.07, w_pad=0.07)
    axes = list(figure.subplots(rows, columns, sharey=share_y, squeeze=False).flat)
    for spare in axes[count:]:
        spare.remove()
    for ax in axes[:count]:
        ax.spines[["top", "right"]].set_visible(False)
        ax.spines[["left", "bottom"]].set_color(GREY)
        ax.tick_params(labelsize=9, color=GREY)
    return figure, axes[:count]


def multiples(count: int, height: float | None = None) -> tuple[Figure, list[Axes]]:
    """Panels on one vertical scale, which get smaller as they get more."""
    columns = None if count <= 6 else 4 if count <= 16 else 5
    width, usual = (5.8, 3.1) if count == 1 else (3.3, 2.5) if count <= 6 else (2.1, 1.65)
    return grid(count, columns=columns, size=(width, height or usual), share_y=True)


def title(ax: Axes, *lines: str) -> None:
    """Head a panel with the user's text."""
    ax.set_title("\n".join(plain(line, 36) for line in lines if line), fontsize=10)


def label_left(axes: Sequence[Axes], text: str) -> None:
    """Label the vertical axis of the first panel in each row."""
    for ax in axes:
        place = ax.get_subplotspec()
        if place is not None and place.is_first_col():
            ax.set_ylabel(text)


def legend(figure: Figure, handles: Mapping[str, Artist], heading: str | None = None) -> None:
    """One legend under all the panels, in as many columns as fit."""
    longest = max(map(len, handles), default=0)
    figure.legend(
        list(handles.values()),
        [plain(label) for label in handles],
        title=heading,
        loc="outside lower center",
        ncols=max(1, min(len(handles), int(figure.get_figwidth() / (0.45 + 0.056 * longest)))),
        frameon=False,
        fontsize=8.5,
        title_fontsize=9.5,
        handlelength=1.5,
        handletextpad=0.5,
        columnspacing=1.2,
    )


def correlation_colours() -> Colormap:
    """A diverging palette that is not taken for that of risks."""
    from matplotlib.colors import LinearSegmentedColormap

    return LinearSegmentedColormap.from_list("correlation", EXCEEDANCE_COLOURS).with_extremes(bad=NO_DATA)


def factor_label(result: Result, term: str) -> str:
    """The label of an axis or a colour bar that shows a term's factors."""
    return f"exp({term}) (odds ratio)" if result.record.model.ratio == "odds" else f"exp({term})"


def stamp(figure: Figure, *results: Result) -> Figure:
    """Say on a figure that a fit behind it failed its checks, if one did."""
    flags = list(dict.fromkeys(flag for result in results for flag in result.record.flags))
    if not flags:
        return figure
    subject = "this fit" if len(results) == 1 else "a fit shown here"
    advice = f"{subject} misses the counts" if flags == ["poor fit"] else f"do not rely on {subject}"
    figure.suptitle(
        f"{'; '.join(flags).upper()}: {advice}",
        color="#8f1d00",
        fontsize=10,
        fontweight="bold",
        bbox={"facecolor": "#ffe9e0", "edgecolor": "none", "pad": 2.5},
    )
    return figure


def ratio_axis(ax: Axes, which: str = "y", *, few: bool = False) -> None:
    """A log axis with plain numbers and a line at 1. Call it after drawing, since it reads the limits."""
    from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

    (ax.axhline if which == "y" else ax.axvline)(1, color=GREY, linewidth=0.8, linestyle=":", zorder=1)
    ax.set(**{f"{which}scale": "log"})
    axis = ax.yaxis if which == "y" else ax.xaxis
    low, high = axis.get_view_interval()
    steps = (1, 1.5, 2, 3, 5, 7) if high / low < 12 else (1, 2, 5) if high / low < 500 else (1,)
    if few:
        steps = (1, 2, 5) if high / low < 30 else (1, 3) if high / low < 300 else (1,)
    even = MaxNLocator(4 if few else 7, steps=[1, 2, 5, 10])
    axis.set_major_locator(even if high / low < 4 else LogLocator(subs=steps))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())


def period_axis(ax: Axes, panel: Panel, count: int | None = None, room: int = 30) -> None:
    """Label positions 0, 1, ... with the first `count` periods, and shade those that are forecasts.

    The axis has `room` for that many characters. A long run of months or weeks is labelled by its years.
    """
    labels, past = panel.periods[:count], n_past(panel)
    marks = dict(enumerate(labels))
    if "year" in panel.calendar.parts:
        year = panel.calendar.parts["year"]
        years = {t: str(year[t]) for t in marks if t and year[t] != year[t - 1]}
        marks = years if 2 <= len(years) <= len(labels) / 3 else marks
    room = max(2, room // (max(map(len, marks.values())) + 2))
    ticks = list(marks)[:: ceil(len(marks) / room)]
    ax.set_xticks(ticks, [plain(marks[t]) for t in ticks])
    ax.set_xlim(-0.4, len(labels) - 0.6)
    if past < len(labels):
        ax.axvspan(past - 0.5, len(labels), color="#ececec", linewidth=0, zorder=0)
        ax.text(
            0.99, 0.02, "forecast", transform=ax.transAxes, ha="right", va="bottom", fontsize=8, color=INK
        )


def band(ax: Axes, interval: np.ndarray, x: np.ndarray | None = None) -> dict[str, Artist]:
    """Draw rows of (lower, median, upper), one for each period or `x`, and return the legend's entries."""
    lower, median, upper = interval.T
    x = np.arange(len(median)) if x is None else x
    shade = ax.fill_between(x, lower, upper, color=BLUE, alpha=0.22, linewidth=0)
    (line,) = ax.plot(x, median, color=BLUE, linewidth=1.8 if len(x) < 100 else 1)
    return {"Posterior median": line, "95% interval": shade}


def forest(ax: Axes, labels: Sequence[str], interval: np.ndarray) -> None:
    """Draw rows of (lower, centre, upper) from the top down."""
    rows = np.arange(len(labels))
    ax.hlines(rows, interval[:, 0], interval[:, 2], color=BLUE, linewidth=2)
    ax.plot(interval[:, 1], rows, "o", color=BLUE, markeredgecolor="white", markersize=7.5, clip_on=False)
    ax.set_yticks(rows, [plain(label, 34) for label in labels])
    ax.set_ylim(len(labels) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    ax.grid(axis="y", color="#ececec")
    ax.set_axisbelow(True)
