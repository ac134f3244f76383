"""Two ways to take a block's sum-to-zero constraints into its basis. The distribution stays the same.

For any N whose columns span the vectors that obey the constraints, ``x = N w`` and w has the penalties
``N' K N``, with no constraint.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ....spatial import walks
from ....spatial.axis import Axis
from ...description.parts import Margin
from ..shape import Block


def without_constraints(block: Block) -> Block:
    """The same block with a dense N in its basis. If it has one penalty, w is standard normal too."""
    margin, axis = block.prior, block.prior.axis
    if axis.is_white:
        return block
    if not margin.is_fixed and not block.is_constrained:
        return block
    penalties = [penalty.toarray() for penalty in axis.penalties]
    null_basis = _null_basis(axis, penalties[0])
    within = [null_basis.T @ penalty @ null_basis for penalty in penalties]
    if not margin.is_fixed:
        reduced = Axis.from_basis(null_basis, within)
        margin = Margin(replace(reduced, basis=None), margin.weights, margin.log_det)
        return replace(block, basis=block.basis @ null_basis, margin=margin)
    if not np.allclose(within[0], np.eye(len(within[0])), rtol=0, atol=1e-7):
        null_basis = null_basis @ np.linalg.inv(np.linalg.cholesky(within[0])).T
    return replace(block, basis=block.basis @ null_basis, margin=Margin(Axis.white(null_basis.shape[1])))


def _null_basis(axis: Axis, penalty: np.ndarray) -> np.ndarray:
    """N: contrasts within each group that sums to zero, then the coefficients that are in no group.

    The contrasts of an intrinsic prior are a root of its covariance, so they are standard normal already.
    """
    columns = []
    for group in range(axis.groups.max() + 1):
        inside = axis.groups == group
        contrasts = np.zeros((axis.size, inside.sum() - 1))
        if axis.intrinsic:
            structure = penalty[np.ix_(inside, inside)]
            contrasts[inside] = walks.root(structure / structure[0, 0], 1) / np.sqrt(structure[0, 0])
        else:
            contrasts[inside] = linalg.helmert(inside.sum()).T
        columns.append(contrasts)
    return np.hstack([*columns, np.eye(axis.size)[:, axis.groups < 0]])


def banded(block: Block) -> Axis | None:
    """The block's axis with differences of successive coefficients as N, which keeps its penalties banded.

    It is None if the block has several sums, a dense basis, or nothing to gain.
    """
    axis = block.prior.axis
    basis: Any = sparse.csr_array(block.basis)
    has_several_sums = axis.groups.max() > 0
    is_dense = basis.nnz > 10 * basis.shape[0]
    if has_several_sums or is_dense or axis.is_white:
        return None
    summed = np.flatnonzero(axis.groups == 0)
    identity = sparse.csc_array(sparse.eye_array(axis.size))
    steps = identity[:, summed[:-1]] - identity[:, summed[1:]]
    null_basis: Any = sparse.hstack([steps, identity[:, axis.groups < 0]], "csr")
    penalties = tuple(sparse.csr_array(null_basis.T @ penalty @ null_basis) for penalty in axis.penalties)
    return Axis(penalties, np.full(null_basis.shape[1], -1), (basis @ null_basis).toarray())
