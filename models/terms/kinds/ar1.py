"""``ar1(G)``: a stationary first-order autoregression over ordered levels."""

import numpy as np
from scipy import sparse

from ....spatial.axis import Axis
from ... import ops
from ...ops import Array, Values
from ...parts import Hyper, Margin
from ...priors import Beta, Uniform
from ..use import Block, Shape, Use, over_levels
from .walk import MAX_LEVELS


def ar1(use: Use) -> Shape:
    """``corr(u[a], u[b]) = rho^(|a - b| / step)``; a step is the least gap between levels with a count."""
    levels, positions = use.ordered()
    fitted = levels.among(use.counted)
    steps = (positions - positions[0]) / np.diff(positions[fitted]).min()
    if np.abs(steps - steps.round()).max() > 1e-6 or steps[-1] >= MAX_LEVELS:
        use.refuse(
            f"needs levels a whole number of equal steps apart, at most {MAX_LEVELS:,} in all. Try rw1."
        )
    nodes, name = steps.round().astype(int), f"rho_{use.name}"
    n, summed = nodes[-1] + 1, nodes[fitted]
    sigma = use.sigma(fitted.sum() - 1)
    use.hypers.append(Hyper(name, None, use.setting.book.bounded(name, Beta(3, 2), Uniform(-1, 1), lower=-1)))
    pairs = np.bincount(np.abs(np.subtract.outer(summed, summed)).ravel())

    def weights(values: Values) -> list[Array]:
        rho = values[name]
        return [part / (1 - rho * rho) for part in (np.ones(1), rho, rho * rho)]

    def determinant(values: Values) -> Array:
        """Conditioning on the sum adds its log variance, ``log(sum of rho^|a - b|)``."""
        rho = values[name]
        free = ops.log(1 - rho * rho) * (1.0 - n)
        variance = (rho ** np.arange(1, len(pairs)) * pairs[1:]).sum() + float(pairs[0])
        return free + ops.log(variance) if use.centre else free

    beside, inner = sparse.eye_array(n, k=1), sparse.diags_array(np.pad(np.ones(n - 2), 1))
    penalties = tuple(map(sparse.csr_array, (sparse.eye_array(n), -beside - beside.T, inner)))
    axis = Axis(penalties, np.where(np.isin(np.arange(n), summed) & use.centre, 0, -1))
    block = Block(sparse.csr_array(sparse.eye_array(n))[nodes], Margin(axis, weights, determinant), sigma)
    return over_levels(levels, [block], f"a first-order autoregression over {use.subject.source}", "line")
