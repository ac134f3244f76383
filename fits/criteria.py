"""Deviance, DIC, WAIC, PSIS-LOO and the log score, over the cells with an exact count."""

from collections.abc import Mapping

import numpy as np

from ..models.observations import Observations

POINTWISE = ("mean_log", "plug_in", "lppd", "p_waic", "elpd_loo", "pareto_k", "log_cpo", "pit_lower")
PARETO_LIMIT = 0.7


def smoothed_weights(log_likelihood: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """ArviZ's normalised PSIS log weights, proportional to ``1 / likelihood``, and Pareto k for each row."""
    from arviz_stats.base import array_stats

    log_weights = log_likelihood.min(axis=1, keepdims=True) - log_likelihood
    pareto_k = np.full(len(log_weights), np.inf)
    tail = np.partition(log_weights, -5, axis=1)[:, -5:]
    usable = (np.ptp(tail, axis=1) > 1e-12) & (log_weights.shape[1] >= 50)
    if usable.any():
        log_weights[usable], pareto_k[usable] = array_stats.psislw(log_likelihood[usable])
    log_weights[~usable] -= _log_sum(log_weights[~usable])[:, None]
    return log_weights, np.nan_to_num(pareto_k, nan=np.inf, posinf=np.inf)


def _log_sum(x: np.ndarray) -> np.ndarray:
    top = x.max(axis=1)
    return top + np.log(np.exp(x - top[:, None]).sum(axis=1))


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
    log_weights, pareto_k = smoothed_weights(log_likelihood)
    elpd = _log_sum(log_weights + log_likelihood)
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
            _log_sum(log_likelihood) - np.log(eta.shape[1]),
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
