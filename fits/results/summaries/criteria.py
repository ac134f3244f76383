"""DIC, WAIC, PSIS-LOO, the log score and the PIT. A censored cell scores by its range's probability.

With l a cell's log likelihood in a draw, means and variances over the draws, and sums over the cells:

    DIC  = D + p_D,    D = -2 sum mean(l),    p_D = D + 2 sum l(at the mean predictor and parameters)
    WAIC = -2 sum (log mean(exp l) - var(l))
    log score = -(mean over the cells of log CPO)

`pointwise` gives each cell's part, which a fit stores, and `totals` adds up those of any set of cells.
"""

from collections.abc import Mapping

import numpy as np

from ....models.counts.observations import Observations
from ....numerics.psis import PARETO_LIMIT, log_sum, smooth

POINTWISE = (
    "mean_log",
    "plug_in",
    "lppd",
    "p_waic",
    "elpd_loo",
    "pareto_k",
    "log_cpo",
    "pit_lower",
    "pit_upper",
)
OPTIMISTIC = "The log score is optimistic"


def pointwise(
    seen: Observations,
    cells: np.ndarray,
    eta: np.ndarray,
    values: dict[str, np.ndarray],
    pit_range: np.ndarray,
    integrated: np.ndarray | None,
) -> np.ndarray:
    """`POINTWISE` for each cell, from draws `eta` of shape (cell, draw).

    `integrated` has the CPO and the PIT of the cells that `leave_one_out` serves. The others get PSIS.
    """
    log_likelihood = seen.log_probability(cells, eta, values)
    means = {name: value.mean(axis=1, keepdims=True) for name, value in values.items()}
    plug_in = seen.log_probability(cells, eta.mean(axis=1, keepdims=True), means)
    table, log_weights = from_log_likelihood(log_likelihood, plug_in)
    found = np.full((3, len(cells)), np.nan) if integrated is None else integrated[:, cells]
    log_cpo, lower, upper = np.log(found[0]), found[1], found[2]
    plain = np.isnan(log_cpo)
    if plain.any():
        some = slice(None, None, max(eta.shape[1] // 500, 1))
        weights = log_weights[plain, some]
        weights = np.exp(weights - weights.max(axis=1, keepdims=True))
        thinned = {name: x[:, some] for name, x in values.items()}
        ends = pit_ends(seen, cells[plain], pit_range, eta[plain, some], thinned)
        log_cpo[plain] = table[plain, POINTWISE.index("elpd_loo")]
        lower[plain], upper[plain] = (ends * weights).sum(axis=2) / weights.sum(axis=1)
    exact, cpo = seen.exact[cells], np.exp(log_cpo)
    lower = np.where(exact, np.minimum(lower, 1 - cpo), lower)
    table[:, -3:] = np.column_stack([log_cpo, lower, np.where(exact, lower + cpo, upper)])
    return table


def from_log_likelihood(log_likelihood: np.ndarray, plug_in: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`POINTWISE` from draws of shape (observation, draw), and the log weights that leave each one out.

    The CPO is by PSIS, and the PIT is NaN.
    """
    log_weights, pareto_k = smooth(-log_likelihood)
    elpd = log_sum(log_weights + log_likelihood)
    columns = [
        log_likelihood.mean(axis=1),
        plug_in,
        log_sum(log_likelihood) - np.log(log_likelihood.shape[1]),
        log_likelihood.var(axis=1, ddof=1),
        elpd,
        pareto_k,
        elpd,
        np.full((len(elpd), 2), np.nan),
    ]
    return np.column_stack(columns), log_weights


def pit_ends(
    seen: Observations,
    cells: np.ndarray,
    pit_range: np.ndarray,
    eta: np.ndarray,
    values: dict[str, np.ndarray],
) -> np.ndarray:
    """``P(Y < least)`` and, for a censored cell, ``P(Y <= greatest)``, as (end, cell, draw)."""
    (least, greatest), ends, hidden = pit_range[:, cells], np.zeros((2, *eta.shape)), ~seen.exact[cells]
    ends[0] = seen.probability_below(cells, least, eta, values)
    ends[1, hidden] = seen.probability_below(cells[hidden], greatest[hidden] + 1, eta[hidden], values)
    return ends


def pit_distribution(lower: np.ndarray, upper: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The share of the non-randomised PIT below each edge (Czado, Gneiting and Held 2009).

    Each cell spreads its weight evenly between its two ends.
    """
    width = np.maximum(upper - lower, 1e-12)
    return np.array([np.clip((edge - lower) / width, 0, 1).mean() for edge in edges])


def totals(columns: Mapping[str, np.ndarray]) -> dict[str, float]:
    """The criteria, with DIC and WAIC on the deviance scale."""
    deviance, elpd = -2 * columns["mean_log"].sum(), columns["elpd_loo"]
    p_d = deviance + 2 * columns["plug_in"].sum()
    found = {
        "mean_deviance": deviance,
        "p_d": p_d,
        "dic": deviance + p_d,
        "waic": -2 * (columns["lppd"] - columns["p_waic"]).sum(),
        "p_waic": columns["p_waic"].sum(),
        "elpd_loo": elpd.sum(),
        "elpd_loo_se": np.sqrt(len(elpd) * elpd.var()),
        "log_score": -columns["log_cpo"].mean(),
    }
    counts = {"high_pareto_k": int((columns["pareto_k"] > PARETO_LIMIT).sum()), "n_observed": len(elpd)}
    return {name: float(value) for name, value in found.items()} | counts


def optimism(columns: Mapping[str, np.ndarray]) -> str:
    """A warning if the log score rests on PSIS where that fails, or else nothing."""
    fails = (columns["pareto_k"] > PARETO_LIMIT) & (columns["log_cpo"] == columns["elpd_loo"])
    if not fails.any():
        return ""
    cells = f"{fails.sum():,} of {np.isfinite(columns['log_cpo']).sum():,} cells"
    return f"{OPTIMISTIC}: {cells} have a Pareto k above {PARETO_LIMIT}."
