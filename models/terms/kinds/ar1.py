"""``ar1(G)``: a first-order autoregression over ordered levels, ``u[k] = rho u[k - 1] + innovation``.

With unit innovations, ``u'K u = sum of (u[k] - rho u[k - 1])^2`` plus the first step's term, so

    K = I - rho (first off-diagonals) + rho^2 diag(e)

The stationary process has ``e = 1`` at all steps but the first and the last, and K is divided by
``1 - rho^2`` so that sigma is its marginal sd. The other starts from one innovation (Rushworth, Lee and
Mitchell 2014): ``e = 1`` at all steps but the last, and sigma is the innovations' sd.
"""

import numpy as np
from scipy import sparse

from ....spatial.axis import Axis
from ... import ops
from ...description.parts import Hyper, Margin
from ...ops import Array, Values
from ...priors import Beta, Uniform
from ..shape import Block, Shape, over_levels
from ..use import Use
from .walk import MAX_LEVELS


def ar1(use: Use, *, stationary: bool | None = None) -> Shape:
    """A step is the least gap between fitted levels.

    It is stationary by default, except in a product with ``leroux``, which is then the published model.
    """
    if use.call.flag("stationary") is None:
        stationary = use.other is None or use.other.value != "leroux"
    levels, positions = use.ordered()
    fitted = use.fitted(levels)
    steps = (positions - positions[0]) / np.diff(positions[fitted]).min()
    if np.abs(steps - steps.round()).max() > 1e-6 or steps[-1] >= max(MAX_LEVELS, len(steps)):
        use.refuse(
            f"needs levels a whole number of equal steps apart, at most {MAX_LEVELS:,} in all. Try rw1."
        )
    steps = steps.round().astype(int)

    n_constraints = 1 if use.centre else 0
    sigma = use.sigma(fitted.sum() - n_constraints)
    rho, book = use.named("rho"), use.setting.book
    if stationary:
        law = book.bounded(rho, Beta(3, 2), Uniform(-1, 1), lower=-1)
    else:
        law = book.bounded(rho, Uniform(), Uniform())
    use.hypers.append(Hyper(rho, None, law))

    summed = np.isin(np.arange(steps[-1] + 1), steps[fitted]) & use.centre
    at_levels = sparse.csr_array(sparse.eye_array(len(summed)))[steps]
    block = Block(at_levels, autoregression(rho, summed, bool(stationary)), sigma)
    words = f"a first-order autoregression over {use.subject.source}"
    if not stationary:
        words += " that starts from one innovation (stationary=False)"
    return over_levels(levels, [block], words, "line")


def autoregression(name: str, summed: np.ndarray, stationary: bool) -> Margin:
    """The prior over all steps, whose hyperparameter is called `name`. The steps `summed` sum to zero."""
    n = len(summed)
    beside = sparse.eye_array(n, k=1)
    followed = np.arange(n) < n - 1
    followed[0] &= not stationary
    penalties = sparse.eye_array(n), -beside - beside.T, sparse.diags_array(1.0 * followed)
    # summed[k + lag], as (lag, k)
    ahead = np.lib.stride_tricks.sliding_window_view(np.pad(1.0 * summed, (0, n - 1)), n)
    pairs_at_lag = (ahead @ summed) * np.where(np.arange(n) > 0, 2, 1)

    def weights(values: Values) -> list[Array]:
        rho = values[name]
        scale = 1 / (1 - rho * rho) if stationary else np.ones(1)
        return [scale, scale * rho, scale * rho * rho]

    def variance_of_sum(rho: Array) -> Array:
        powers = ops.concatenate([np.ones(1), rho ** np.arange(1, n)])
        if stationary:
            return (powers * pairs_at_lag).sum()
        of_each_innovation = powers @ np.array(ahead)
        return (of_each_innovation * of_each_innovation).sum()

    def log_det(values: Values) -> Array:
        """Conditioning on the sum adds the log of its variance."""
        rho = values[name]
        free = ops.log(1 - rho * rho) * (1.0 - n if stationary else 0.0)
        return free + ops.log(variance_of_sum(rho)) if summed.any() else free

    axis = Axis(tuple(map(sparse.csr_array, penalties)), np.where(summed, 0, -1))
    return Margin(axis, weights, log_det)
