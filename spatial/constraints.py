"""Exact sum-to-zero constraints. `groups` labels each node with its constraint, or -1 for none."""

import numpy as np
from scipy import linalg, sparse


def indicator(groups: np.ndarray) -> sparse.csr_array:
    """The constraint matrix, with a row for each group."""
    nodes = np.flatnonzero(groups >= 0)
    shape = (groups.max(initial=-1) + 1, len(groups))
    return sparse.csr_array((np.ones(len(nodes)), (groups[nodes], nodes)), shape=shape)


def subspace(groups: np.ndarray) -> np.ndarray:
    """A dense orthonormal basis of the vectors that satisfy the constraints."""
    sums = indicator(groups)
    return linalg.null_space(sums.toarray()) if sums.nnz else np.eye(len(groups))


def centre(x: np.ndarray, groups: np.ndarray, direction: np.ndarray | None = None) -> np.ndarray:
    """Shift each group of rows along `direction` (default: evenly) until it sums to zero."""
    sums = indicator(groups)
    along = np.ones(len(x)) if direction is None else direction
    flat = x.reshape(len(x), -1)
    shift = sums.T @ ((sums @ flat) / (sums @ along)[:, None])
    return (flat - along[:, None] * shift).reshape(x.shape)


def pins(groups: np.ndarray) -> sparse.dia_array:
    """A unit penalty on one node of each group.

    It makes an intrinsic structure invertible, and centring that inverse gives the pseudo-inverse.
    """
    labels, first = np.unique(groups, return_index=True)
    return sparse.diags_array(np.isin(np.arange(len(groups)), first[labels >= 0]).astype(float))
