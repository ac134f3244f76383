"""Figures that judge a fit, or one fit against others."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...data import InputError
from ...fits.results.left_out import require
from ...fits.results.summaries.agreement import paired_widths
from ...fits.results.summaries.criteria import pit_distribution
from ..cells import Labels, n_past, positions
from ..scales import BLUE, GREY, INK, SERIES_COLOURS
from .parameters import choose_parameters
from .style import forest, grid, label_left, legend, stamp, title

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ...fits import Result


def pit_heights(cells: pd.DataFrame, bins: int = 10) -> np.ndarray:
    """The PIT histogram, as a density."""
    inner = pit_distribution(
        cells["pit_lower"].to_numpy(), cells["pit_upper"].to_numpy(), np.arange(1, bins) / bins
    )
    return bins * np.diff([0, *inner, 1])


def plot_pit(result: Result, *, outcomes: Labels = None, bins: int = 10) -> Figure:
    """Leave-one-out PIT histograms. Flat is calibrated; a U means that predictions are too sure.

    Parameters
    ----------
    result : Result
        The fit.
    outcomes : str or list of str, optional
        The outcomes to draw; all by default.
    bins : int
        The number of bars.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each outcome.
    """
    if bins < 2:
        raise InputError(f"A histogram needs at least 2 bins, not {bins}.")
    require("pit", result.record.left_out)
    cells, names = result.pointwise(), result.panel.outcomes
    chosen = positions(outcomes, names, "outcome")
    figure, axes = grid(len(chosen), share_y=True)
    for ax, j in zip(axes, chosen, strict=True):
        rows = cells.loc[cells["outcome"] == names[j]]
        if len(rows):
            centres = (np.arange(bins) + 0.5) / bins
            ax.bar(centres, pit_heights(rows, bins), width=0.94 / bins, color=BLUE, alpha=0.6)
        ax.axhline(1, color=INK, linewidth=1, linestyle="--")
        ax.set(xlim=(0, 1), xlabel="Leave-one-out PIT")
        title(ax, names[j])
    label_left(axes, "Density")
    return stamp(figure, result)


def plot_comparison(results: Mapping[str, Result]) -> Figure:
    """How far each fit is behind the best: LOO with two standard errors of the difference, DIC and WAIC.

    Parameters
    ----------
    results : mapping of str to Result
        Fits of the same counts, by name.

    Returns
    -------
    matplotlib.figure.Figure
        Two panels, with a row for each fit.
    """
    from ...fits import compare

    table = compare(dict(results))
    ranked = {str(name): results[name] for name in table.index}
    labels = [f"{name} ({fit.record.flags[0]})" if fit.record.flags else name for name, fit in ranked.items()]
    figure, (left, right) = grid(2, size=(4.2, 0.42 * len(table) + 0.8), share_y=True)
    gap, error = np.abs(np.asarray(table["elpd_diff"])), 2 * np.asarray(table["elpd_diff_se"])
    forest(left, labels, np.column_stack([gap - error, gap, gap + error]))
    doubtful = max(table["high_pareto_k"])
    if doubtful:
        left.set_title(f"LOO is optimistic: Pareto k > 0.7 in up to {doubtful:,} cells", fontsize=9)
    left.set_xlabel("LOO elpd behind the best (± 2 se)")
    for name, marker, shift, colour in zip(
        ("dic", "waic"), "s^", (-0.12, 0.12), SERIES_COLOURS[1:], strict=False
    ):
        values = np.asarray(table[name])
        right.plot(
            values - values.min(), np.arange(len(table)) + shift, marker, color=colour, label=name.upper()
        )
    right.set_xlabel("Criterion above the best")
    right.tick_params(axis="y", length=0)
    right.spines["left"].set_visible(False)
    right.grid(axis="y", color="#ececec")
    right.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False, fontsize=9, borderpad=0)
    for ax in (left, right):
        ax.axvline(0, color=GREY, linewidth=0.8, linestyle=":")
    return stamp(figure, *ranked.values())


def plot_interval_widths(joint: Result, separate: Iterable[Result] | Mapping[str, Result]) -> Figure:
    """Widths of the 95% intervals of the risks in a multivariate fit, against fits of one outcome each.

    Points under the diagonal are cells that gain from the other outcomes. Forecasts, and cells with nobody at
    risk, are left out. `compare_separate` makes the fits.

    Parameters
    ----------
    joint : Result
        The fit of several outcomes.
    separate : iterable or mapping of Result
        Fits of one of those outcomes each.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each separate fit.
    """
    separate = list(separate.values() if isinstance(separate, Mapping) else separate)
    if not separate:
        raise InputError("Give at least one fit of a single outcome to compare with.")
    risks = joint.risks()
    past = risks.loc[risks["time"].isin(joint.panel.periods[: n_past(joint.panel)])]
    figure, axes = grid(len(separate), size=(3.3, 3.3))
    for ax, single in zip(axes, separate, strict=True):
        name = single.panel.outcomes[0]
        positions(name, joint.panel.outcomes, "outcome")
        if single.panel.fingerprint() != joint.panel.select([name]).fingerprint():
            raise InputError(
                f"A separate fit must be of one outcome, with the joint fit's counts: see {name!r}."
            )
        alone, joined = paired_widths(past, single.risks())[["separate", "joint"]].to_numpy().T
        ax.plot(alone, joined, "o", color=BLUE, alpha=0.4, markersize=3, markeredgewidth=0)
        ax.axline((0, 0), slope=1, color=INK, linewidth=0.8)
        top = 1.05 * max(alone.max(), joined.max())
        ax.set(xlim=(0, top), ylim=(0, top), aspect="equal", xlabel="Width, fitted alone")
        title(ax, name, f"median ratio {np.median(joined / alone):.2f}")
    label_left(axes, "Width, fitted jointly")
    return stamp(figure, joint, *separate)


def plot_trace(result: Result, parameters: Labels = None) -> Figure:
    """ArviZ's trace plot of the chosen parameters, or of the first 12.

    Parameters
    ----------
    result : Result
        The fit.
    parameters : str or list of str, optional
        Rows of `Result.parameters`. A name such as "beta" stands for every ``beta[...]``.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each parameter.
    """
    return _chains(result, parameters, "plot_trace")


def plot_rank(result: Result, parameters: Labels = None) -> Figure:
    """ArviZ's rank plot of the chosen parameters, or of the first 12. Chains that agree stay near 0.

    Parameters
    ----------
    result : Result
        The fit.
    parameters : str or list of str, optional
        Rows of `Result.parameters`. A name such as "beta" stands for every ``beta[...]``.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each parameter.
    """
    return _chains(result, parameters, "plot_rank")


def _chains(result: Result, parameters: Labels, plot: str) -> Figure:
    """One of ArviZ's plots of chains, drawn on a figure of ours with a panel for each parameter."""
    import arviz
    import xarray as xr
    from matplotlib.lines import Line2D

    if not result.record.is_sampled:
        raise InputError("Trace and rank plots need Markov chains, and this fit used the Laplace engine.")
    draws = result.parameter_draws()
    names = choose_parameters(draws, parameters, 12)
    chains = result.trace["posterior"].sizes["chain"]
    if chains < 2 and plot == "plot_rank":
        raise InputError("A rank plot compares chains, and this fit has one.")
    values = np.asarray(draws[names]).reshape(chains, -1, len(names))
    coords = {
        "chain": np.arange(chains),
        "draw": np.arange(values.shape[1]),
        "parameter": np.arange(len(names)),
    }
    posterior = xr.Dataset({"value": (tuple(coords), values)}, coords)
    tree = xr.DataTree.from_dict({"posterior": posterior})

    figure, axes = grid(len(names), size=(3.4, 1.9))
    targets = xr.Dataset({"value": ("parameter", np.array(axes))}, {"parameter": coords["parameter"]})
    layout = xr.DataTree.from_dict({"/": xr.Dataset({"figure": np.array(figure)}), "plot": targets})
    colours = [SERIES_COLOURS[k % len(SERIES_COLOURS)] for k in range(chains)]
    collection = arviz.PlotCollection(
        posterior, layout, aes={"color": ["chain"]}, backend="matplotlib", color=colours
    )
    visuals = {"trace": {"width": 0.5, "alpha": 0.7}, "divergence": False} if plot == "plot_trace" else {}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=FutureWarning, module="arviz_plots")  # its use of xarray
        getattr(arviz, plot)(tree, plot_collection=collection, visuals=visuals | {"title": False})
    for ax, name in zip(axes, names, strict=True):
        title(ax, name)
    legend(figure, {f"Chain {k}": Line2D([], [], color=colour) for k, colour in enumerate(colours)})
    return stamp(figure, result)
