"""Pareto-smoothed importance sampling (Vehtari et al. 2024), for many cells at once.

It equals ArviZ's with ``reff=1``: the length of the tail does not allow for autocorrelation.
"""

import numpy as np

PARETO_LIMIT = 0.7


def log_sum(x: np.ndarray) -> np.ndarray:
    """``log(sum(exp(x)))`` along each row."""
    top = x.max(axis=1)
    return top + np.log(np.exp(x - top[:, None]).sum(axis=1))


def _fit_tail(excess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The generalised Pareto shape and scale of each sorted row (Zhang and Stephens 2009)."""
    n = excess.shape[1]
    count = 30 + int(n**0.5)
    quartile = excess[:, [int(n / 4 + 0.5) - 1]]
    grid = 1 / excess[:, -1:] + (1 - np.sqrt(count / (np.arange(count) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-grid[:, :, None] * excess[:, None, :]).mean(axis=2)
    profile = n * (np.log(-grid / shapes) - shapes - 1)
    best = (grid * np.exp(profile - log_sum(profile)[:, None])).sum(axis=1)
    shape = np.log1p(-best[:, None] * excess).mean(axis=1)
    shape[quartile[:, 0] <= excess[:, 0]] = np.nan
    return (n * shape + 5) / (n + 10), -shape / best


def smooth(log_weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's normalised, smoothed log weights and its Pareto k, which is infinite if no tail fits."""
    rows, n = log_weights.shape
    smoothed = log_weights - log_weights.max(axis=1, keepdims=True)
    pareto_k = np.full(rows, np.inf)
    length = int(min(3 * n**0.5, n / 5))  # of the tail
    if length >= 5:
        row = np.arange(rows)[:, None]
        top = np.argpartition(log_weights, -length - 1)[:, -length - 1 :]
        top = top[row, np.argsort(log_weights[row, top])]
        cutoff, tail = np.split(np.exp(smoothed[row, top]), [1], axis=1)
        with np.errstate(all="ignore"):
            shape, scale = (x[:, None] for x in _fit_tail(tail - cutoff))
            levels = (np.arange(length) + 0.5) / length
            quantiles = cutoff + scale * np.expm1(-shape * np.log1p(-levels)) / shape
            fitted = np.isfinite(shape[:, 0])
            smoothed[row[fitted], top[fitted, 1:]] = np.log(np.minimum(quantiles[fitted], 1))
        pareto_k[fitted] = shape[fitted, 0]
    return smoothed - log_sum(smoothed)[:, None], pareto_k
