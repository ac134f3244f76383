"""Deviance, DIC, WAIC, PSIS-LOO and the log score, over the cells with an exact count."""

from collections.abc import Mapping

import numpy as np

from ...models.counts.observations import Observations
from ..engine.psis import PARETO_LIMIT, log_sum, smooth

POINTWISE = ("mean_log", "plug_in", "lppd", "p_waic", "elpd_loo", "pareto_k", "log_cpo", "pit_lower")


def pointwise(
    seen: Observations,
    cells: np.ndarray,
    eta: np.ndarray,
    values: dict[str, np.ndarray],
    integrated: tuple[np.ndarray, np.ndarray] | None,
) -> np.ndarray:
    """`POINTWISE` for each cell, from draws `eta` of shape (cell, draw)."""
    log_likelihood = seen.log_probability(cells, eta, values)
    means = {name: value.mean(axis=1, keepdims=True) for name, value in values.items()}
    log_weights, pareto_k = smooth(-log_likelihood)
    elpd = log_sum(log_weights + log_likelihood)
    if integrated is None:
        some = slice(None, None, max(eta.shape[1] // 500, 1))
        weights = np.exp(log_weights[:, some] - log_weights[:, some].max(axis=1, keepdims=True))
        below = seen.probability_below(cells, eta[:, some], {name: x[:, some] for name, x in values.items()})
        log_cpo, below = elpd, np.average(below, axis=1, weights=weights)
    else:
        log_cpo, below = np.log(integrated[0][cells]), integrated[1][cells]
    return np.column_stack(
        [
            log_likelihood.mean(axis=1),
            seen.log_probability(cells, eta.mean(axis=1, keepdims=True), means),
            log_sum(log_likelihood) - np.log(eta.shape[1]),
            log_likelihood.var(axis=1, ddof=1),
            elpd,
            pareto_k,
            log_cpo,
            np.minimum(below, 1 - np.exp(log_cpo)),
        ]
    )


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
