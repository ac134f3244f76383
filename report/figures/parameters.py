"""Figures of a model's parameters and priors."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import permutations
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...data import InputError, Panel
from ..cells import INTERVAL, Labels, positions
from ..scales import BLUE, GREY, INK, VERMILLION
from ..term_values import added_terms, unit_of
from .style import forest, grid, label_left, legend, ratio_axis, stamp, title

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.figure import Figure

    from ...fits import Result


def correlations(result: Result) -> dict[str, pd.DataFrame]:
    """For each term that has them, the rows of the correlations between outcomes, indexed by "a and b"."""
    table = result._own_parameters()
    pairs = {f"{a},{b}": f"{a} and {b}" for a, b in permutations(result.panel.outcomes, 2)}
    terms = dict.fromkeys(name.partition("[")[0] for name in table.index if name.startswith("corr_"))
    return {term.removeprefix("corr_"): _family(table, term).rename(index=pairs) for term in terms}


def rate_ratios(result: Result) -> pd.DataFrame:
    """Quantiles of exp(beta), indexed by covariate (and outcome, where the effects are separate).

    A covariate whose sd is far from 1 is shown for a power of ten near it, and its label says so.
    A linear term is in its column's own units, and its label always gives them.
    """
    table = _family(result._own_parameters(), "beta")
    panel = result.panel
    labels = {}
    for found in result.record.covariates:
        family, _, label = found.parameter.removesuffix("]").partition("[")
        x = panel.covariates.get(found.name)
        if family.endswith("beta") and x is not None and len(np.unique(x)) > 2 and not 0.1 < x.std() < 10:
            step = 10 ** np.floor(np.log10(x.std()))
            table.loc[label] *= step
            labels[label] = f"{label}, per {step:,g}"
    for name in added_terms(result):
        for label in [row for row in table.index if row.partition(",")[0] == name]:
            step, per = unit_of(panel, result.about(name))
            group = label.partition(",")[2]
            table.loc[label] *= step
            labels[label] = ", ".join(filter(None, [name, group, per]))
    return table.rename(index=labels).map(np.exp)


def plot_correlations(result: Result) -> Figure:
    """The correlations between outcomes in each term, with 95% intervals.

    Parameters
    ----------
    result : Result
        The fit.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each term, with a row for each pair of outcomes.
    """
    terms = correlations(result)
    if not terms:
        raise InputError("This model has no correlations between outcomes.")
    figure, axes = grid(len(terms), size=(3.6, 0.4 * max(map(len, terms.values())) + 0.6), share_y=True)
    for ax, (term, rows) in zip(axes, terms.items(), strict=True):
        ax.axvline(0, color=GREY, linewidth=0.8, linestyle=":")
        forest(ax, list(rows.index), rows.to_numpy())
        ax.set(xlim=(-1, 1), xticks=[-1, -0.5, 0, 0.5, 1], xlabel="Correlation (95% interval)")
        title(ax, term.capitalize())
    return stamp(figure, result)


def plot_covariates(result: Result) -> Figure:
    """exp(beta) with 95% intervals: the factor on the risk or odds for a unit of each covariate as fitted.

    Parameters
    ----------
    result : Result
        The fit.

    Returns
    -------
    matplotlib.figure.Figure
        One panel, with a row for each coefficient.
    """
    ratios = rate_ratios(result)
    if ratios.empty:
        raise InputError("This model has no covariates.")
    figure, (ax,) = grid(1, size=(5.8, 0.4 * len(ratios) + 0.6))
    forest(ax, list(ratios.index), ratios.to_numpy())
    ratio_axis(ax, "x")
    ax.set_xlabel(f"{result.record.model.ratio.capitalize()} ratio, exp(beta) (95% interval)")
    return stamp(figure, result)


def plot_shares(result: Result) -> Figure:
    """Each term's share of the variability of the log risk, with 95% intervals.

    A diamond marks ``of_means``, the share among the posterior means of the random effects.

    Parameters
    ----------
    result : Result
        The fit.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each outcome.
    """
    shares = result.shares()
    if shares.empty:
        raise InputError("This model has no term that varies.")
    groups = list(shares.groupby("outcome", sort=False))
    figure, axes = grid(len(groups), size=(3.2, 0.4 * len(groups[0][1]) + 0.7), share_y=True)
    handles: dict[str, Artist] = {}
    for ax, (outcome, rows) in zip(axes, groups, strict=True):
        percent = 100 * np.asarray(rows[INTERVAL])
        ax.barh(range(len(rows)), percent[:, 1], height=0.6, color=BLUE, alpha=0.18)
        forest(ax, list(rows["term"]), percent)
        ax.set(xlim=(0, 100), xlabel="Share of variability (%)")
        title(ax, str(outcome))
        handles["Draw by draw, among all terms"] = ax.lines[-1]
        if rows["of_means"].notna().to_numpy().any():
            (handles["Of the random effects' means"],) = ax.plot(
                100 * rows["of_means"],
                np.arange(len(rows)) + 0.25,
                "D",
                color=VERMILLION,
                ms=4,
                clip_on=False,
            )
    legend(figure, handles)
    return stamp(figure, result)


def plot_prior_posterior(result: Result, parameters: Labels = None) -> Figure:
    """Each parameter's posterior, with its prior's density over the same range. The first 24 by default.

    A prior that looks flat has left the answer to the data. An improper prior has no density to draw.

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
    posterior, prior = result.parameter_draws(), result.prior_draws()
    names = choose_parameters(posterior, parameters, 24)
    figure, axes = grid(len(names), columns=4 if len(names) > 9 else None, size=(2.8, 1.8))
    handles: dict[str, Artist] = {}
    for ax, name in zip(axes, names, strict=True):
        draws = np.asarray(posterior[name])
        if not np.abs(draws).max() < 1e100:
            title(ax, f"{name} (draws overflow)")
            continue
        low, high = np.quantile(draws, [0.002, 0.998])
        margin = 0.6 * (high - low) or 0.5
        low, high = low - margin, high + margin
        if name in prior:
            before = np.asarray(prior[name])
            # Stop at the ends of the support, for which the range of both sets of draws stands in.
            low, high = max(low, min(before.min(), draws.min())), min(high, max(before.max(), draws.max()))
            inside = np.count_nonzero((low <= before) & (before <= high))
            density = _density(before, low, high, int(np.clip(inside // 70, 1, 12)))
            handles["Prior"] = ax.stairs(*density, baseline=None, color=INK, linewidth=1.3, zorder=3)
        handles["Posterior"] = ax.stairs(*_density(draws, low, high, 40), fill=True, color=BLUE, alpha=0.45)
        ax.set_yticks([])
        ax.spines["left"].set_visible(False)
        ax.locator_params(axis="x", nbins=4)
        title(ax, name if name in prior else f"{name} (improper prior)")
    legend(figure, handles)
    return stamp(figure, result)


def plot_induced_correlation(
    panel: Panel, spatial: str | Sequence[str] = ("leroux", "dean", "bym2"), *, mixing: float = 0.8
) -> Figure:
    """The correlation that each spatial prior puts between two areas, against the borders between them.

    The line is the mean over the pairs at that distance and the band is their range. `mixing` applies to the
    priors that have such a parameter. Proper priors such as ``leroux`` are shown before the sum-to-zero
    constraint, which a fit applies.

    Parameters
    ----------
    panel : Panel
        The counts, as `read_panel` gives them.
    spatial : str or list of str
        The spatial priors, each of which gets a panel.
    mixing : float
        The mixing parameter, from 0 to 1.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each spatial prior.
    """
    from scipy.sparse.csgraph import shortest_path

    from ...models import induced_correlation

    names = [spatial] if isinstance(spatial, str) else list(spatial)
    mixed = {name: mixing if name not in ("icar", "iid") else None for name in names}
    matrices = [induced_correlation(panel.graph, name, mixing=mixed[name]).to_numpy() for name in names]
    steps = shortest_path(panel.graph.adjacency, unweighted=True)
    linked = np.triu(np.isfinite(steps), 1)
    if not linked.any():
        raise InputError("No two areas of this map are neighbours.")
    figure, axes = grid(len(names), share_y=True)
    handles: dict[str, Artist] = {}
    for ax, name, matrix in zip(axes, names, matrices, strict=True):
        by_step = pd.Series(matrix[linked]).groupby(steps[linked]).agg(["min", "mean", "max"])
        low, mean, high = by_step.to_numpy().T
        ax.axhline(0, color=GREY, linewidth=0.8, linestyle=":")
        (handles["Mean"],) = ax.plot(by_step.index, mean, "o-", color=BLUE, markersize=3.5)
        handles["Range over pairs"] = ax.fill_between(by_step.index, low, high, color=BLUE, alpha=0.22, lw=0)
        ax.set_xlabel("Distance (borders crossed)")
        ax.locator_params(axis="x", integer=True, nbins=6)
        title(ax, name if mixed[name] is None else f"{name}, mixing {mixing:g}")
    label_left(axes, "Prior correlation")
    legend(figure, handles)
    return figure


def choose_parameters(draws: pd.DataFrame, parameters: Labels, most: int) -> list[str]:
    """The chosen columns of `draws`, or the first `most`. The name "beta" stands for every beta[...]."""
    names = [str(name) for name in draws.columns]
    if parameters is None:
        return names[:most]
    choices = list(dict.fromkeys([name.partition("[")[0] for name in names] + names))
    chosen = [choices[k] for k in positions(parameters, choices, "parameter")]
    return [name for choice in chosen for name in names if choice in (name, name.partition("[")[0])]


def _family(table: pd.DataFrame, family: str) -> pd.DataFrame:
    """The quantiles of every family[...] in a table of parameters, indexed by the text in brackets."""
    names = [name for name in table.index if name.startswith(f"{family}[")]
    return table.loc[names, INTERVAL].set_axis([name[len(family) + 1 : -1] for name in names])


def _density(draws: np.ndarray, low: float, high: float, bins: int) -> tuple[np.ndarray, np.ndarray]:
    """A histogram between two limits, scaled by all the draws so that it shows the true density there."""
    counts, edges = np.histogram(draws, bins, (low, high))
    return counts / (len(draws) * np.diff(edges)), edges
