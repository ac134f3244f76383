"""The figures of an out-of-sample test. Each is small enough for a phone."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...fits.studies.validation.baseline import NAME
from ...fits.studies.validation.skill import margin
from .. import scales
from ..scales import BLUE, GREY, INK, SERIES_COLOURS, VERMILLION
from .checks import pit_heights
from .maps import ratio_maps
from .style import grid, legend, plain, title

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ...fits.studies.validation.outcome import Validation

_SIZE = (5.2, 2.9)
_MOST_POINTS = 20_000


def _stamped(figure: Figure, validation: Validation, *models: str) -> Figure:
    doubts = [validation.doubts[name] for name in models if name in validation.doubts]
    if doubts:
        text = doubts[0] if len(models) == 1 else "Some refits are doubtful: see the warnings"
        figure.suptitle(plain(text, 64), color="#8f1d00", fontsize=9, fontweight="bold")
    return figure


def _count_axis(ax: Axes, which: str, top: float, least: float = 0) -> None:
    """Linear up to 1 and logarithmic above, if the counts span a wide range."""
    wide = top > 60 + 15 * least
    if wide:
        getattr(ax, f"set_{which}scale")("symlog", linthresh=1, linscale=0.4)
        getattr(ax, f"{which}axis").set_major_formatter("{x:,.0f}")
    getattr(ax, f"set_{which}lim")(-0.15 if wide else -0.02 * top, top * (1.5 if wide else 1.05))


def plot_skill(validation: Validation, models: list[str], skill: str) -> Figure:
    """Each model's skill by horizon, with its 95% interval."""
    figure, (ax,) = grid(1, size=_SIZE)
    scores, handles = validation.scores, {}
    for k, name in enumerate(models):
        rows = scores.loc[scores["model"] == name]
        x = rows["horizon"] + 0.4 * ((k + 0.5) / len(models) - 0.5)
        style = {"color": SERIES_COLOURS[k], "marker": "osD^v<"[k], "markersize": 5, "linewidth": 1.2}
        handles[name] = ax.errorbar(x, rows[skill], np.nan_to_num(margin(rows, skill)), **style)[0]
    handles[NAME] = ax.axhline(0, color=INK, linewidth=1, linestyle="--")
    ax.set_ylabel("CRPS below the baseline's" if skill == "skill" else "Log score below the baseline's")
    if skill == "skill":
        ax.yaxis.set_major_formatter("{x:.0%}")
    horizon = validation.design.horizon
    if horizon is None:
        ax.set(xticks=[], xlim=(-0.5, 0.5), xlabel="Hidden areas")
    else:
        ax.set(
            xticks=range(1, horizon + 1, horizon // 13 + 1), xlim=(0.5, horizon + 0.5), xlabel="Periods ahead"
        )
    legend(figure, handles)
    return _stamped(figure, validation, *models)


def plot_against(validation: Validation, model: str) -> Figure:
    """Every forecast's median against the count."""
    cells = validation.cells.query("model == @model").dropna(subset="cases")
    cells = cells.iloc[:: len(cells) // _MOST_POINTS + 1]
    figure, (ax,) = grid(1, size=(5.2, 3.3))
    inside, handles = cells["coverage_95"] == 1, {}
    for label, rows, colour in ("Within its 95% interval", inside, BLUE), ("Outside", ~inside, VERMILLION):
        handles[label] = ax.scatter(
            cells["q50"][rows], cells["cases"][rows], 9, colour, alpha=0.45, linewidths=0
        )
    top = np.max(cells[["q50", "cases"]].to_numpy(), initial=1)
    ax.plot([0, 2 * top], [0, 2 * top], color=INK, linewidth=0.8)
    ax.set(xlabel="Forecast (median)", ylabel="What happened")
    for which in "xy":
        _count_axis(ax, which, top)
    legend(figure, handles)
    return _stamped(figure, validation, model)


def plot_series(validation: Validation, model: str, area: str, outcome: str) -> Figure:
    """One area's counts, and the forecasts of them at the least horizon that there is for each.

    Of kept strata it shows the one with the most cases.
    """
    panel, cells = validation.panel, validation.cells.query("area == @area and outcome == @outcome")
    series = panel.areas.index(area)
    if panel.kept_strata:
        places = [
            pd.Index(labels).get_indexer(cells[name].to_numpy())
            for name, labels in panel.strata_labels.items()
        ]
        stratum = np.ravel_multi_index(places, [panel.sizes[name] for name in panel.kept_strata])
        largest = int(np.bincount(stratum, cells["cases"].fillna(0) + 1e-9).argmax())
        cells, series = cells.loc[stratum == largest], series * panel.n_strata + largest
    cells = cells.sort_values("horizon").drop_duplicates(["model", "time"])
    cells = cells.assign(t=pd.Index(panel.periods).get_indexer(cells["time"].to_numpy())).sort_values("t")
    own, base = (cells.loc[cells["model"] == name] for name in (model, NAME))
    figure, (ax,) = grid(1, size=(5.2, 2.3))
    t, handles = own["t"].to_numpy(), {}
    for label, low, high, alpha in ("95%", "q025", "q975", 0.2), ("50%", "q25", "q75", 0.4):
        handles[label] = ax.bar(t, own[high] - own[low], 0.9, own[low], color=BLUE, alpha=alpha, linewidth=0)[
            0
        ]
    handles["Median"] = ax.hlines(own["q50"], t - 0.45, t + 0.45, color=BLUE, linewidth=1.6)
    (handles["Baseline"],) = ax.plot(base["t"], base["q50"], "x", color=VERMILLION, markersize=4)
    shown = np.arange(max(t[0] - max(len(t) // 3, 4), 0), t[-1] + 1)
    counts = np.full(len(panel.periods), np.nan)
    if outcome in panel.outcomes:
        counts[:] = panel.cases[series, :, panel.outcomes.index(outcome)]
    counts[t] = own["cases"]
    (handles["Count"],) = ax.plot(shown, counts[shown], "o", color=INK, markersize=3.2)
    ticks = shown[:: len(shown) // max(50 // (len(panel.periods[0]) + 3), 2) + 1]
    ax.set_xticks(ticks, [plain(panel.periods[k]) for k in ticks])
    _count_axis(ax, "y", float(np.nanmax([1, *own["q975"], *counts[shown], *base["q50"]])), min(own["q025"]))
    title(ax, f"{panel.series_name(series)}: {outcome}")
    legend(figure, handles)
    return _stamped(figure, validation, model)


def plot_calibration(validation: Validation, model: str, bins: int = 10) -> Figure:
    """The PIT histogram of the forecasts, beside the baseline's."""
    figure, (ax,) = grid(1, size=(5.2, 3.3))
    own, base = (
        pit_heights(validation.cells.loc[validation.cells["model"] == name], bins) for name in (model, NAME)
    )
    edges = np.linspace(0, 1, bins + 1)
    handles = {
        model: ax.bar(edges[:-1] + 0.5 / bins, own, 0.94 / bins, color=BLUE, alpha=0.6)[0],
        NAME: ax.stairs(base, edges, baseline=None, color=VERMILLION),
    }
    ax.axhline(1, color=GREY, linewidth=1, linestyle="--")
    ax.set(xlim=(0, 1), xlabel="Where the count fell in its forecast (PIT)", ylabel="Density")
    legend(figure, handles)
    return _stamped(figure, validation, model)


def by_area(validation: Validation, model: str) -> pd.DataFrame:
    """Each area's CRPS over the baseline's, and its coverage. Worst first."""
    cells = validation.cells.query("model == @model").dropna(subset="cases")
    sums: Any = cells.assign(n=1).groupby("area")[["n", "crps", "crps_base", "coverage_95"]].sum()
    sums = sums.assign(ratio=sums["crps"] / sums["crps_base"], coverage_95=sums["coverage_95"] / sums["n"])
    return sums.sort_values("ratio", ascending=False)


def plot_areas_missed(validation: Validation, model: str) -> Figure:
    """A map of each area's CRPS over the baseline's."""
    ratio = by_area(validation, model)["ratio"].reindex(validation.panel.areas).to_numpy()
    label = "CRPS / the baseline's: red is worse"
    return _stamped(
        ratio_maps(validation.panel, [""], [ratio], scales.risk_limit(ratio), label), validation, model
    )
