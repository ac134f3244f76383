"""Rank-normalised split R-hat and bulk and tail ESS (Vehtari et al. 2021), for many quantities at once.

They equal ArviZ's, with the tails at the paper's 5% and 95%. Autocorrelations are summed lag by lag and
stop at Geyer's cut-off, which comes within a few lags for a chain that mixes well.
"""

import numpy as np
from scipy import special

from ....numerics.autodiff.kernels import compiled
from ....numerics.sorting import ascending

DIAGNOSTICS = ("ess_bulk", "ess_tail", "r_hat")


@compiled
def _scores(ordered: np.ndarray, order: np.ndarray, table: np.ndarray, out: np.ndarray) -> None:
    """Normal scores of the ranks, with ties averaged."""
    for k in range(len(order)):
        out[order[k]] = table[np.uint32(2 * k)]
    later, last = ordered[1:], -1
    for first in range(len(later)):
        if ordered[first] == later[first] and first > last:
            last = first + 1
            while last < len(later) and later[last] == ordered[first]:
                last += 1
            for k in range(first, last + 1):
                out[order[k]] = table[first + last]


@compiled
def _autocovariance(x: np.ndarray, lag: int) -> float:
    total = 0.0
    for chain in range(len(x)):
        early, late = x[chain], x[chain, lag:]
        for i in range(len(late)):
            total += early[i] * late[i]
    return total / x.size


@compiled
def _variances(x: np.ndarray) -> tuple[float, float]:
    """Centre the chains in place, and return the within-chain and the pooled variance."""
    chains, n = x.shape
    total = squares = 0.0
    for chain in range(chains):
        row, mean = x[chain], 0.0
        for i in range(n):
            mean += row[i] / n
        for i in range(n):
            row[i] -= mean
        total, squares = total + mean, squares + mean * mean
    spread = _autocovariance(x, 0)
    return spread * n / (n - 1), spread + (squares - total * total / chains) / (chains - 1)


@compiled
def _ess(x: np.ndarray, within: float, pooled: float) -> float:
    """The effective sample size of centred chains, as (chain, draw), by Geyer's initial monotone sequence."""
    if pooled < 1e-15:
        return float(x.size)
    even, odd = 1.0, 1 - (within - _autocovariance(x, 1)) / pooled
    total, bound, lag = 0.0, np.inf, 1
    while lag < x.shape[1] - 3 and even + odd > 0:
        bound = min(bound, even + odd)
        total += bound
        even = 1 - (within - _autocovariance(x, lag + 1)) / pooled
        odd = 1 - (within - _autocovariance(x, lag + 2)) / pooled
        lag += 2
    time = -1 + 2 * total + (even if even > 0 or even + odd >= 0 else 0.0)
    return x.size / max(time, 1 / np.log10(x.size))


@compiled
def _diagnose(draws: np.ndarray, orders: np.ndarray, table: np.ndarray, halves: int, out: np.ndarray) -> None:
    """Fill `out` with `DIAGNOSTICS`.

    `orders` sorts each row of `draws`, and `table` has the normal scores.
    """
    n = draws.shape[1]
    flat, ordered, folded = np.empty(n), np.empty(n), np.empty(n)
    work, fold_order = flat.reshape(halves, n // halves), np.empty_like(orders[0])
    for row in range(len(draws)):
        x, order = draws[row], orders[row]
        for k in range(n):
            ordered[k] = x[order[k]]
        if ordered[n - 1] - ordered[0] <= 1e-12 * abs(ordered[0]):
            continue
        _scores(ordered, order, table, flat)
        within, pooled = _variances(work)
        out[row, 0], ratio = _ess(work, within, pooled), pooled / within
        out[row, 1] = np.inf
        for probability in 0.05, 0.95:
            cut = ordered[int(probability * (n - 1))]
            for k in range(n):
                flat[k] = x[k] <= cut
            within, pooled = _variances(work)
            out[row, 1] = min(out[row, 1], _ess(work, within, pooled))
        median = (ordered[n // 2 - 1] + ordered[n // 2]) / 2
        # Merge the two sides from the outside in. A branch here would be mispredicted half the time.
        below, above = 0, n - 1
        for k in range(n - 1, -1, -1):
            left, right = median - ordered[np.uint32(below)], ordered[np.uint32(above)] - median
            is_left = left > right
            folded[k], fold_order[k] = max(left, right), order[np.uint32(above + is_left * (below - above))]
            below, above = below + is_left, above - 1 + is_left
        _scores(folded, fold_order, table, flat)
        within, pooled = _variances(work)
        out[row, 2] = np.sqrt(max(ratio, pooled / within))


def diagnose(draws: np.ndarray, order: np.ndarray | None = None) -> np.ndarray:
    """`DIAGNOSTICS` for each row of (quantity, chain, draw). They are NaN for a constant, or given a NaN."""
    rows, chains, length = draws.shape
    has_nan = np.isnan(draws).any(axis=(1, 2))
    if length % 2:
        draws = np.delete(draws, length // 2, axis=2)
    flat = np.ascontiguousarray(draws, dtype=float).reshape(rows, -1)
    n = flat.shape[1]
    if has_nan.any():  # The compiled loops would rank a NaN as the largest draw.
        flat = np.where(has_nan[:, None], 0.0, flat)
    table = special.ndtri((np.arange(2 * n - 1) / 2 + 5 / 8) / (n + 1 / 4))
    out = np.full((rows, 3), np.nan)
    _diagnose(flat, ascending(flat)[1] if order is None or length % 2 else order, table, 2 * chains, out)
    return out
