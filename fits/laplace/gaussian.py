"""The Gaussian with precision ``P + A' W A`` under the exact constraints.

The sparse part is factorised by QDLDL and constrained by kriging (Rue and Held 2005, section 2.3.3).
The border is eliminated last, through its dense Schur complement.
"""

import numpy as np
from scipy import linalg

from ...spatial.cholesky import Cholesky
from .latent import Hypers, Latent


def _lower(factor: np.ndarray, x: np.ndarray, transposed: bool = False) -> np.ndarray:
    return linalg.solve_triangular(factor, x, lower=True, trans=int(transposed), check_finite=False)


class Gaussian:
    def __init__(self, latent: Latent, hypers: Hypers, weights: np.ndarray, like: "Gaussian | None") -> None:
        self.latent, self.hypers, self.weights = latent, hypers, weights
        weighted = latent.border_design * weights
        schur, self.log_det, self.factor = weighted @ latent.border_design.T, 0.0, None
        self.kriging, self.spill = np.zeros((0, 0)), np.zeros((0, len(schur)))
        if latent.n_sparse:
            self.factor = Cholesky(latent.sparse_hessian(hypers, weights), like=like.factor if like else None)
            directions = self.factor.solve(latent.constraints.T.toarray())
            self._sums = np.linalg.cholesky(latent.constraints @ directions)
            self.kriging = _lower(self._sums, directions.T).T
            cross = latent.pull_sparse(hypers, weighted)
            self.spill = self._solve_sparse(cross.T)
            schur -= cross @ self.spill
            self.log_det = self.factor.log_det + 2 * np.log(np.diag(self._sums)).sum()
        self.map = latent.border_map(hypers)
        self.root = linalg.cholesky(
            self.map @ schur @ self.map.T + latent.border_precision(hypers), lower=True, check_finite=False
        )
        self.log_det += 2 * np.log(np.diag(self.root)).sum()

    @property
    def nbytes(self) -> int:
        dense = (
            self.root.nbytes
            + self.map.nbytes
            + self.spill.nbytes
            + self.kriging.nbytes
            + 4 * self.weights.nbytes
        )
        return dense + (2 * self.factor.values.nbytes if self.factor else 0)

    def _krige(self, x: np.ndarray) -> np.ndarray:
        return x - self.kriging @ _lower(self._sums, self.latent.constraints @ x) if self.kriging.size else x

    def _solve_sparse(self, x: np.ndarray) -> np.ndarray:
        return self._krige(self.factor.solve(x)) if self.factor else x

    def _join(self, inner: np.ndarray | float, z: np.ndarray) -> np.ndarray:
        border = _lower(self.root, z, transposed=True)
        return np.concatenate([inner - self.spill @ (self.map.T @ border), border]).T

    def solve(self, x: np.ndarray) -> np.ndarray:
        """The covariance times each row."""
        inner, border = np.split(x.T, [self.latent.n_sparse])
        return self._join(
            self._solve_sparse(inner), _lower(self.root, border - self.map @ (self.spill.T @ inner))
        )

    def colour(self, z: np.ndarray) -> np.ndarray:
        """Draws with mean zero, from rows of standard normal numbers."""
        inner, border = np.split(z.T, [self.latent.n_sparse])
        return self._join(self._krige(self.factor.colour(inner)) if self.factor else inner, border)

    def traces(self) -> tuple[np.ndarray, dict[str, np.ndarray], dict[str, np.ndarray]]:
        """The predictor's variance in each cell, and the gradient of ``log_det / 2`` in each component's M
        and penalty weights.

        The covariance is the sparse part's inverse, needed only where that part has entries, less a
        low-rank term for the constraints and plus one for the border.
        """
        latent, hypers, n_outcomes = self.latent, self.hypers, self.latent.spec.shape[0]
        removed = np.pad(self.kriging.T, ((0, 0), (0, len(self.root))))
        low_rank = np.concatenate([self._join(0.0, np.eye(len(self.root))), removed])
        signs = np.repeat([1.0, -1.0], [len(self.root), len(removed)])
        eta = latent.push(hypers, low_rank)
        variance, matrices, weights = signs @ eta**2, {}, {}
        weighted = (eta * self.weights * signs[:, None]).reshape(len(eta), *latent.spec.shape)
        for c in latent.components:
            x = latent.part(c, low_rank)
            matrices[c.name] = np.tensordot(x, c.contract(weighted), ((0, 2, 3), (0, 2, 3)))
            weights[c.name] = latent.quadratic_forms(c, x * signs[:, None, None, None], x) / 2
        if self.factor is None:
            return variance, matrices, weights

        blocks = iter(np.split(self.factor.inverse_at(*latent.pattern)[latent.places], latent.splits))
        for pair in latent.coupled:
            first, second = pair.loadings(hypers)
            block = next(blocks).reshape(-1, pair.products.shape[1]) @ pair.products.T
            block = block.reshape(len(first), -1) * (1 if pair.first is pair.second else 2)
            variance += ((first * second).T @ block).ravel()
            totals = block @ self.weights.reshape(n_outcomes, -1).T / 2
            np.add.at(matrices[pair.first.name], pair.columns[0], totals * second)
            np.add.at(matrices[pair.second.name], pair.columns[1], totals * first)
        for c in latent.sparse:
            weights[c.name] += [
                next(blocks).reshape(c.columns, -1) @ p.data / 2 for p in latent.penalties[c.name]
            ]
        return variance, matrices, weights
