"""The basis of one axis in which a component is whitened.

With P the prior precision and W the counts' information along the axis, its vectors V solve the generalised
eigenproblem ``W V = P V diag(values)``, within the constraints. Both are then diagonal, so the coefficients
in this basis, the modes, are nearly independent a posteriori.
"""

from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np
from scipy import linalg

from ....models.description.parts import Margin, sandwich
from ....models.ops import Array, Values


@dataclass(frozen=True, eq=False)
class WorkingBasis:
    """A working basis of one axis. None stands for the identity."""

    margin: Margin
    coefficients: np.ndarray | None
    """From working coordinates to the axis's coefficients."""
    inverse: np.ndarray | None
    basis: np.ndarray | None
    """From working coordinates to areas or periods."""
    penalties: list[np.ndarray]
    information: np.ndarray
    reference: np.ndarray | None = None
    """The weights with which the `penalties` add up to the identity."""

    @classmethod
    def of(
        cls,
        margin: Margin,
        reference: np.ndarray,
        information: np.ndarray,
        keep: bool = False,
        joint: np.ndarray | None = None,
    ) -> "WorkingBasis":
        """The basis in which the prior at `reference` and the `information` are both diagonal.

        With `keep`, and on large maps, it is the axis's own. `joint` is the information as a matrix.
        """
        axis = margin.axis
        if keep or axis.is_sparse or (axis.is_white and (axis.basis is None or axis.size == 1)):
            return cls(margin, None, None, axis.basis, [], information)
        inside = axis.subspace
        penalties = [inside.T @ (penalty @ inside) for penalty in axis.penalties]
        precision, basis = np.tensordot(reference, penalties, 1), axis.expand(inside)
        # The second summand fixes directions without information by diagonalising the prior there.
        weighted = basis.T * information if joint is None else basis.T @ joint
        vectors = linalg.eigh(weighted @ basis + 1e-6 * information.mean() * penalties[0], precision)[1]
        working = [] if margin.is_fixed else [vectors.T @ penalty @ vectors for penalty in penalties]
        inverse = vectors.T @ precision @ inside.T
        return cls(margin, inside @ vectors, inverse, basis @ vectors, working, information, reference)

    def products(self, x: Array) -> list[Array]:
        """Each penalty times the rows of `x`. The heaviest follows from the others, which saves a product."""
        assert self.reference is not None
        heaviest = np.argmax([w * np.trace(p) for w, p in zip(self.reference, self.penalties, strict=True)])
        found = {k: sandwich(x, p, None) for k, p in enumerate(self.penalties) if k != heaviest}
        rest = reduce(add, (product * -self.reference[k] for k, product in found.items()), x)
        return [found[k] if k in found else rest / self.reference[k] for k in range(len(self.penalties))]

    def regress(self, length: int) -> np.ndarray | None:
        """The weighted left inverse of `basis`, for values that are constant if `length` is 1."""
        if self.basis is None:
            return None
        weighted = self.basis.T * self.information
        totals = (weighted * self.basis.T).sum(axis=1, keepdims=True) + 1e-9 * self.information.mean()
        inverse = weighted / totals
        return inverse.sum(axis=1, keepdims=True) if length == 1 else inverse

    def diagonal(self, values: Values) -> Array:
        """The diagonal of the prior precision, as (column, mode)."""
        if not self.penalties:
            return np.ones((1, 1))
        pairs = zip(self.margin.weights(values), self.penalties, strict=True)
        return reduce(add, (weight.reshape((-1, 1)) * np.diag(penalty) for weight, penalty in pairs))
