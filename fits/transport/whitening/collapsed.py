"""What the counts say about a component once the finer ones are marginalised out (collapsed).

A working response with precision w, to which finer effects add variance v, keeps the precision

    1 / (1 / w + v) = w / (1 + w v)

`cell_discount` is that factor ``1 / (1 + w v)`` for a cell and `discount` for an area. They only choose the
weights of an estimate. `added_variance` then gives the variance that the finer effects add to it.
"""

import numpy as np

from ....models.description.parts import Component, Margin, sandwich, transposed
from ..expansion import ExpansionPoint


def is_confounded_with(rough: Component, smooth: Component) -> bool:
    """Whether these are a small map's independent and linked fields, of which the counts see only the sum."""
    first, second = rough.space.axis, smooth.space.axis
    are_fields = rough.varies == smooth.varies == (True, False) and first.basis is None
    return are_fields and second.links and not (first.links or second.is_sparse)


class Collapsed:
    """The working weights with the `finer` components collapsed out.

    Arrays are (outcome, area or mode, period or mode). A basis of None is the identity.
    """

    def __init__(self, finer: list[Component], expansion: ExpansionPoint, is_level: bool = False) -> None:
        """`is_level` says that the component has one value for each area."""
        self.finer, self.expansion = finer, expansion
        self.cell_discount: np.ndarray | float = 1.0
        """How much of each cell's information survives the finest component, so that no cell dominates."""
        if expansion.uneven and finer:
            finest = finer[-1]
            precision = np.diag(np.linalg.pinv(self._time_covariance(finest), 1e-10, hermitian=True)).mean()
            variance = np.outer(expansion.variance(finest), self._local_variance(finest)) / precision
            self.cell_discount = 1 / (1 + expansion.weights * variance[:, :, None])
        elif is_level:
            for other in finer:
                self.cell_discount = self.cell_discount * self._over_strata(other)
        self.weights = expansion.weights * self.cell_discount
        totals = self.weights.sum(axis=1)
        self.profile = totals / (totals.sum(axis=1, keepdims=True) + 1e-300)
        """Each period's share of an outcome's weight."""

    def _over_strata(self, other: Component) -> np.ndarray | float:
        """A discount that turns a typical area's weights W into those of generalised least squares,

            (diag(1 / W) + covariance of `other`)^-1 1,

        if `other` is constant on sets of cells, as a map by age is. Otherwise the oldest ages set the level.
        """
        sets = other.time.axis.sets
        if sets is None or not 2 < sets.shape[1] <= len(sets) / 2:
            return 1.0
        totals = np.median(self.expansion.weights.mean(axis=0) @ sets, axis=0) + 1e-6
        members = sets.argmax(axis=0)
        variance = self.expansion.variance(other).mean() * self._local_variance(other).mean()
        covariance = variance * self._time_covariance(other)[np.ix_(members, members)]
        kept = np.linalg.solve(np.diag(1 / totals) + covariance, np.ones(len(totals))) / totals
        return sets @ (kept / kept.max()).clip(1e-3)

    def discount(self, time: np.ndarray | None) -> np.ndarray:
        """``1 / (1 + w v)`` as (outcome, area).

        w is the area's total weight, and v the variance that the finer components add to its weighted mean,
        averaged over the modes in `time`.
        """
        time, totals = self._dense(time), self.weights.sum(axis=2)
        noise, share = np.zeros_like(totals), self.profile @ time**2 + 1e-300
        for other in self.finer:
            common = self._common(other, time)
            uneven = (self._unevenness(other, self.weights, time) / share[:, None]).mean(axis=2)
            variance = np.outer(common, self._local_variance(other)) + uneven / (totals**2 + 1e-100)
            noise += self.expansion.variance(other)[:, None] * variance
        return 1 / (1 + totals * noise)

    def discount_in_sets(self, time: np.ndarray | None, sets: np.ndarray) -> np.ndarray:
        """`discount` for a component that is constant on `sets` of areas (area, set), such as a map's pieces.

        A finer field that sums to zero in a set drops out of the set's plain mean. So the weights tend to be
        equal within a set, and they add up to one over the variance of its weighted mean.
        """
        time, totals = self._dense(time), self.weights.sum(axis=2)
        scales = [
            (self.expansion.variance(other) * self._common(other, time))[:, None] for other in self.finer
        ]
        pairs = list(zip(scales, self.finer, strict=True))
        variance = sum(scale * self._local_variance(other).mean() for scale, other in pairs)
        discount = 1 / (1 + totals * variance)
        weights = totals * discount
        noise = (weights * discount) @ sets + 1e-300
        noise += sum(
            scale * self._spread(other.space, other.columns, weights, sets).clip(0) for scale, other in pairs
        )
        return discount * ((weights @ sets / noise) @ sets.T)

    def beside(self, smooth: Component, inside: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For a field that `is_confounded_with` another: a discount that gives all areas one weight, and

            (diag(1 / w) + covariance of the smooth field)^-1,

        the information about it, within its constraints `inside` and for the outcomes' mean w.
        """
        totals, axis = self.weights.sum(axis=2) + 1e-6, smooth.space.axis
        covariance = axis.covariance(
            self.expansion.penalty_weights(smooth.space, smooth.columns), np.eye(axis.length)
        )
        noise = np.diag(1 / totals.mean(axis=0)) + self.expansion.variance(smooth).mean() * covariance
        discount = np.median(totals, axis=1, keepdims=True) / totals
        information = inside @ np.linalg.inv(inside.T @ noise @ inside) @ inside.T
        return discount[:, :, None], information

    def _common(self, other: Component, time: np.ndarray) -> np.ndarray:
        """The variance that `other` adds along the periods, for each outcome and averaged over modes."""
        spread = self._spread(other.time, other.columns, self.profile, time)
        return (spread / (self.profile @ time**2 + 1e-300)).mean(axis=1)

    def added_variance(
        self, other: Component, weights: np.ndarray, space: np.ndarray | None, time: np.ndarray | None
    ) -> np.ndarray:
        """``Var(sum(weights b f))`` for each mode b, where f is the field of `other` at unit scale.

        With ``weights = totals x profile`` and a Kronecker covariance, it is a variance across areas times
        one along periods. Without a basis in space, an area's variance is that given its neighbours.
        """
        time, totals = self._dense(time), weights.sum(axis=2)
        if space is None:
            across = totals**2 * self._local_variance(other)
        else:
            across = self._spread(other.space, other.columns, totals, space)
        along = self._spread(other.time, other.columns, self.profile, time)
        uneven = sandwich(self._unevenness(other, weights, time), transposed(space, 2), None)
        return across[:, :, None] * along[:, None, :] + uneven

    def _dense(self, time: np.ndarray | None) -> np.ndarray:
        return np.eye(self.weights.shape[2]) if time is None else time

    def _spread(self, margin: Margin, columns: int, weights: np.ndarray, basis: np.ndarray) -> np.ndarray:
        """The prior variance, under `margin`, of each outcome's weighted sum along each column of `basis`."""
        sums = (weights.T[:, :, None] * basis[:, None, :]).reshape(len(basis), -1)
        covariance = margin.axis.covariance(self.expansion.penalty_weights(margin, columns), sums)
        return (sums * covariance).sum(axis=0).reshape(len(weights), -1)

    def _time_covariance(self, other: Component) -> np.ndarray:
        axis = other.time.axis
        return axis.covariance(self.expansion.penalty_weights(other.time, other.columns), np.eye(axis.length))

    def _local_variance(self, other: Component) -> np.ndarray:
        """Each area's prior variance under `other`, given its neighbours."""
        axis = other.space.axis
        if axis.basis is not None:
            return np.zeros(axis.length)
        variance = 1 / axis.precision(self.expansion.penalty_weights(other.space, other.columns)).diagonal()
        # Where the counts dominate, equal weights are the ones that a sum-to-zero constraint leaves exact.
        return np.full(axis.length, variance.mean()) if self.expansion.uneven else variance

    def _unevenness(self, other: Component, weights: np.ndarray, time: np.ndarray) -> np.ndarray:
        """The variance that `other` adds to each area's modes, where its weights leave the common profile."""
        if not self.expansion.uneven:
            return np.zeros((*weights.shape[:2], time.shape[1]))
        rest = weights - weights.sum(axis=2, keepdims=True) * self.profile[:, None, :]
        covariance = self._time_covariance(other)
        modes = [((rest * mode) @ covariance * rest) @ mode for mode in time.T]
        return np.stack(modes, axis=2) * self._local_variance(other)[:, None]
