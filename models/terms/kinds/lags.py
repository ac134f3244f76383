"""``lags(X, first, last)``: a distributed-lag non-linear surface (Gasparrini, Armstrong and Kenward 2010)."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ....spatial.bases import Basis
from ..language.variables import MAX_LAG
from ..shape import Block, Shape
from ..use import Use
from .knots import in_words, placed_knots
from .smooth import curve_facts

MAX_DF = 20


def lags(
    use: Use,
    first: int,
    last: int,
    *,
    df: int = 3,
    lag_df: int | None = None,
    basis: str = "natural",
    knots: list[float] | None = None,
    lag_knots: list[float] | None = None,
) -> Shape:
    """``sum over lags l, and j and m, of  u[j, m] B_j(x[t - l]) C_m(l)``, with the prior ``beta_NAME`` on u.

    B has `df` functions without a constant, and knots at equally spaced quantiles of X. C has `lag_df`
    functions with a constant, 3 by default, and equally spaced knots. Interior `knots` in X and `lag_knots`
    over the lags take the place of `df` and `lag_df`.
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
    words = f"a curve in {use.subject.source} that changes smoothly over lags {first} to {last}"
    if knots is not None:
        in_x = Basis(in_x.kind, placed_knots(use, "knots", knots, sample, use.subject.source, "df"), skip=1)
        df = _checked_size(use, "knots", in_x, sample, use.subject.source)
        words += f", with {in_words(in_x.knots)}"
    if lag_knots is not None:
        if first == last:
            use.refuse("has only one lag, so it takes no lag_knots.")
        in_lag = Basis(in_lag.kind, placed_knots(use, "lag_knots", lag_knots, steps, "the lag", "lag_df"))
        lag_df = _checked_size(use, "lag_knots", in_lag, steps, "the lag")
        words += f", with {in_words(in_lag.knots)} over the lags"
    if len(set(in_x.knots)) < len(in_x.knots):
        use.refuse(f"cannot be identified: {use.subject.source} has too few distinct values for df={df}.")
    weights = in_lag(steps.astype(float))
    design = cross_basis(in_x, in_lag, x, steps)
    if np.linalg.matrix_rank(np.atleast_2d(np.cov(design[use.counted].T)), hermitian=True) < df * lag_df:
        use.refuse(f"cannot be identified: {use.subject.source} varies too little over time. Try smooth.")
    grid, about = curve_facts(use, x, in_x)
    view = np.kron(in_x(grid) - in_x(np.median(sample)[None]), weights.sum(axis=0))
    about |= {"figure": "surface", "lag_basis": asdict(in_lag), "lags": steps.tolist()}
    labels = tuple(f"{v:.6g}" for v in grid)
    return Shape(design, [Block(np.eye(df * lag_df))], labels, words, view, about)


def cross_basis(in_x: Basis, in_lag: Basis, x: Any, steps: Any) -> np.ndarray:
    """``sum over l of  B_j(x[l]) C_m(l)``, as (cell, j and m). `x` has a row for each of the lags `steps`."""
    weights = in_lag(np.array(steps, float))
    design = sum(in_x(values)[:, :, None] * row for values, row in zip(x, weights, strict=True))
    return np.reshape(design, (len(x[0]), -1))


def _checked_size(use: Use, option: str, basis: Basis, sample: np.ndarray, variable: str) -> int:
    """The number of functions on a user's knots. With no penalty, the `sample` must tell them apart."""
    size = basis(np.array(basis.knots[:1])).shape[1]
    if size > MAX_DF:
        use.refuse(f"has too many {option}: they give {size} functions, and the most is {MAX_DF}.")
    values = np.unique(sample).astype(float)
    if np.linalg.matrix_rank(replace(basis, skip=0)(values)) < size + basis.skip:
        use.refuse(
            f"cannot be identified: {variable} has too few distinct values between its {option}. "
            "Use fewer, or spread them out."
        )
    return size


def _basis(kind: Any, sample: np.ndarray, size: int, skip: int) -> Basis:
    degree = min(3, size - 1)
    n_knots = size if kind == "natural" or size == 1 else size - degree + 1
    return Basis(kind, np.quantile(sample, np.linspace(0, 1, n_knots)).tolist(), degree, skip)
