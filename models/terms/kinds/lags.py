"""``lags(X, first, last)``: a distributed-lag non-linear surface (Gasparrini, Armstrong and Kenward 2010)."""

from dataclasses import asdict
from typing import Any

import numpy as np

from ....spatial.bases import Basis
from ..language.variables import MAX_LAG
from ..shape import Block, Shape
from ..use import Use
from .smooth import curve_facts

MAX_DF = 20


def lags(
    use: Use, first: int, last: int, *, df: int = 3, lag_df: int | None = None, basis: str = "natural"
) -> Shape:
    """``sum over lags l, and j and m, of  u[j, m] B_j(x[t - l]) C_m(l)``, with the prior ``beta_NAME`` on u.

    B has `df` functions without a constant, and knots at equally spaced quantiles of X. C has `lag_df`
    functions with a constant, 3 by default, and equally spaced knots.
    """
    if type(first) is not int or type(last) is not int or not 0 <= first <= last <= MAX_LAG:
        use.refuse(f"needs whole lags with 0 <= first <= last <= {MAX_LAG}.")
    steps = np.arange(first, last + 1)
    lag_df = min(3, len(steps)) if lag_df is None else lag_df
    for option, value, most in ("df", df, MAX_DF), ("lag_df", lag_df, min(len(steps), MAX_DF)):
        if type(value) is not int or not 1 <= value <= most:
            use.refuse(f"takes {option} from 1 to {most}, not {value!r}.")
    if "basis" in use.call.options:
        use.call.options["basis"][1].choose("basis", ("natural", "bspline"))
    x = np.array([use.numbers(lag=lag) for lag in steps.tolist()])
    sample = x[:, use.counted]
    in_x, in_lag = _basis(basis, sample, df + 1, skip=1), _basis(basis, steps, lag_df, skip=0)
    if len(set(in_x.knots)) < len(in_x.knots):
        use.refuse(f"cannot be identified: {use.subject.source} has too few distinct values for df={df}.")
    weights = in_lag(steps.astype(float))
    design = cross_basis(in_x, in_lag, x, steps)
    if np.linalg.matrix_rank(np.atleast_2d(np.cov(design[use.counted].T)), hermitian=True) < df * lag_df:
        use.refuse(f"cannot be identified: {use.subject.source} varies too little over time. Try smooth.")
    grid, about = curve_facts(use, x, in_x)
    view = np.kron(in_x(grid) - in_x(np.median(sample)[None]), weights.sum(axis=0))
    about |= {"figure": "surface", "lag_basis": asdict(in_lag), "lags": steps.tolist()}
    words = f"a curve in {use.subject.source} that changes smoothly over lags {first} to {last}"
    labels = tuple(f"{v:.6g}" for v in grid)
    return Shape(design, [Block(np.eye(df * lag_df))], labels, words, view, about)


def cross_basis(in_x: Basis, in_lag: Basis, x: Any, steps: Any) -> np.ndarray:
    """``sum over l of  B_j(x[l]) C_m(l)``, as (cell, j and m). `x` has a row for each of the lags `steps`."""
    weights = in_lag(np.array(steps, float))
    design = sum(in_x(values)[:, :, None] * row for values, row in zip(x, weights, strict=True))
    return np.reshape(design, (len(x[0]), -1))


def _basis(kind: Any, sample: np.ndarray, size: int, skip: int) -> Basis:
    degree = min(3, size - 1)
    n_knots = size if kind == "natural" or size == 1 else size - degree + 1
    return Basis(kind, np.quantile(sample, np.linspace(0, 1, n_knots)).tolist(), degree, skip)
