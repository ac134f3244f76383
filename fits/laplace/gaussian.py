"""The Gaussian with precision ``P + A' W A`` under the exact constraints.

The sparse part is factorised by QDLDL and constrained by kriging (Rue and Held 2005, section 2.3.3).
The border is eliminated last, through its dense Schur complement. With G the constraints,

    H = [[S, C'], [C, B]]
    S* = S^-1 - K K'                  `kriging` is K = S^-1 G' chol(G S^-1 G')'^-1
    R R' = B - C S* C'                `root` is R, and `spill` times the transposed `map` is S* C'
    covariance = [[S*, 0], [0, 0]] + J J',      J = [-S* C'; I] R'^-1
    log_det = log det(S) + log det(G S^-1 G') + log det(R R')
"""

import numpy as np
from scipy import linalg

from ...spatial.cholesky import Cholesky
from .coupling import Coupled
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
        """``x - S^-1 G' (G S^-1 G')^-1 G x``"""
        return x - self.kriging @ _lower(self._sums, self.latent.constraints @ x) if self.kriging.size else x

    def _solve_sparse(self, x: np.ndarray) -> np.ndarray:
        """``S* x``"""
        return self._krige(self.factor.solve(x)) if self.factor else x

    def _join(self, inner: np.ndarray | float, z: np.ndarray) -> np.ndarray:
        """``[inner; 0] + J z``, as rows."""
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
        and penalty weights, with W held still. For the covariance V, they are

            diag(A V A'),      trace(V A'W dA/dM),      trace(V penalty) / 2

        Each is linear in V, which is ``J J' - K K'`` of low rank, plus ``S^-1``. That is needed only where S
        has entries.
        """
        variance, matrices, weights = self._low_rank_traces()
        if self.factor is None:
            return variance, matrices, weights
        latent = self.latent
        blocks = iter(np.split(self.factor.inverse_at(*latent.pattern)[latent.places], latent.splits))
        for pair in latent.coupled:
            self._add_coupled(pair, next(blocks), variance, matrices)
        for c in latent.sparse:
            weights[c.name] += [
                next(blocks).reshape(c.columns, -1) @ p.data / 2 for p in latent.penalties[c.name]
            ]
        return variance, matrices, weights

    def _low_rank_traces(self) -> tuple[np.ndarray, dict[str, np.ndarray], dict[str, np.ndarray]]:
        """The traces for ``J J' - K K'``, as signed sums over the columns of J and K."""
        latent = self.latent
        removed = np.pad(self.kriging.T, ((0, 0), (0, len(self.root))))
        vectors = np.concatenate([self._join(0.0, np.eye(len(self.root))), removed])
        signs = np.repeat([1.0, -1.0], [len(self.root), len(removed)])
        eta = latent.push(self.hypers, vectors)
        weighted, matrices, weights = eta * self.weights * signs[:, None], {}, {}
        for c in latent.components:
            x = latent.part(c, vectors)
            matrices[c.name] = latent.loading_forms(c, x, weighted)
            weights[c.name] = latent.quadratic_forms(c, x * signs[:, None, None, None], x) / 2
        return signs @ eta**2, matrices, weights

    def _add_coupled(
        self, pair: Coupled, inverse: np.ndarray, variance: np.ndarray, matrices: dict[str, np.ndarray]
    ) -> None:
        """Add to the first two traces the entries of ``S^-1`` that link a pair of components."""
        first, second = pair.loadings(self.hypers.matrices)
        # Two components meet on both sides of the diagonal.
        covariance = pair.covariances(inverse) * (1 if pair.first is pair.second else 2)
        weights = self.weights.reshape(first.shape[1], -1)
        if covariance.shape[1] == 1:
            variance += ((first * second).T @ covariance[:, 0]).ravel()
            totals = covariance[:, 0] @ weights.T / 2
        else:
            variance += np.einsum("pj,pjc->jc", first * second, covariance).ravel()
            totals = np.einsum("pjc,jc->pj", covariance, weights) / 2
        np.add.at(matrices[pair.first.name], pair.columns[0], totals * second)
        np.add.at(matrices[pair.second.name], pair.columns[1], totals * first)
