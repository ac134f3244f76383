"""Minimisation for losses that are undefined in places."""

from collections.abc import Callable

import numpy as np


def minimise(
    loss: Callable[[np.ndarray], tuple[float, np.ndarray]], start: np.ndarray, *, steps: int, tolerance: float
) -> np.ndarray:
    """SciPy's L-BFGS on a loss that returns its gradient too, until no slope exceeds `tolerance`.

    Where the loss is not finite it reports a steep bowl around the best point, so that the line
    search backs off instead of giving up.
    """
    from scipy.optimize import minimize

    best, best_point = np.inf, start

    def guarded(x: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal best, best_point
        with np.errstate(all="ignore"):
            value, gradient = loss(x)
        if not (value < best + 1e6 and np.isfinite(value) and np.isfinite(gradient).all()):
            gap = x - best_point
            return best + 10 * (1 + float(gap @ gap)), 20 * gap
        if value < best:
            best, best_point = value, x.copy()
        return value, gradient

    if len(start):
        options = {
            "maxiter": steps,
            "maxfun": 2 * steps,
            "gtol": tolerance,
            "ftol": 0,
            "maxcor": 10 if len(start) > 200 else 40,
        }
        minimize(guarded, start, jac=True, method="L-BFGS-B", options=options)
    return best_point
