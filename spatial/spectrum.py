"""The eigenvalues of one structure relative to another, exact or as a quadrature rule.

A prior with precision ``u A + v B`` needs its log determinant at every u and v that a sampler tries. With
the generalised eigenvalues of the sparse (n, n) matrices A and B, found once, that is a sum of logarithms.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse, special

from ..numerics.cholesky import Cholesky
from .constraints import indicator, subspace

DENSE_LIMIT = 400
"""Maps with more areas than this never meet a dense areas x areas matrix."""


def is_large(n_areas: int) -> bool:
    """Whether a map has too many areas for dense matrices."""
    return n_areas > DENSE_LIMIT


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Eigenvalues ``a`` in [0, 1] of ``A`` relative to ``A + B``, each with its multiplicity.

    Up to a constant, ``log det(u A + v B) = sum(counts * log(u a + v (1 - a)))``.
    """

    values: np.ndarray
    counts: np.ndarray


def spectrum(first: sparse.csr_array, second: sparse.csr_array, groups: np.ndarray) -> Spectrum:
    """The spectrum of a pair of structures on the vectors that satisfy the constraints."""
    total = sparse.csr_array(first + second)
    if total.count_nonzero() == len(groups) and groups.max() < 0:
        return Spectrum(sparse.csr_array(first).diagonal() / total.diagonal(), np.ones(len(groups)))
    if is_large(len(groups)):
        return _quadrature(first, second, groups)
    basis = subspace(groups)
    values = linalg.eigvalsh(basis.T @ (first @ basis), basis.T @ (total @ basis))
    return Spectrum(np.where(values < 1e-11, 0, np.minimum(values, 1)), np.ones(len(values)))


def _quadrature(first: sparse.csr_array, second: sparse.csr_array, groups: np.ndarray) -> Spectrum:
    """Fit multiplicities on a fixed grid of eigenvalues to exact sparse log determinants.

    The log determinant is analytic in the ratio of the two weights, so the error falls
    exponentially with the density of the grid.
    """
    from scipy.optimize import nnls

    sums = indicator(groups)

    def log_det(ratio: float) -> float:
        factor = Cholesky(first + ratio * second)
        return factor.log_det + np.log(sums @ factor.solve((groups >= 0).astype(float))).sum()

    ratios = np.exp(np.arange(-16, 12.1, 0.5))
    grid = np.append(0, special.expit(np.arange(-15, 8, 0.1)))
    # The last row, heavily weighted, makes the multiplicities add up to the rank.
    design = np.vstack([np.log(grid + ratios[:, None] * (1 - grid)), np.full(len(grid), 100.0)])
    exact = np.array([log_det(ratio) for ratio in ratios]) - log_det(1.0)
    counts, _ = nnls(design, np.append(exact, 100.0 * (len(groups) - groups.max() - 1)), maxiter=100_000)
    return Spectrum(grid[counts > 0], counts[counts > 0])
