"""The Gaussian with precision ``P + A' W A`` under the exact constraints ``G x = 0``.

With S the sparse part, and f the weights of the border's design, the system to solve is

    [ S  G'  C' ]   x
    [ G  0   0  ]   the constraints' multipliers
    [ C  0   B  ]   f

S is eliminated first. Then go the multipliers, which is kriging (Rue and Held 2005, section 2.3.3), and last
the border:

    Q = G S^-1 G',      K = -Q^-1 G S^-1 C'              `_sums` is a root of Q^-1, and `_kriging` is K
    information on f = B - C S^-1 C' + K' Q K
    log_det = log det(S) + log det(Q) + the border's
"""

import numpy as np

from .border import BorderGaussian, inverse_root
from .coupling import Coupled
from .elimination import Elimination
from .latent import Hypers, Latent


class Gaussian:
    """The factorised Gaussian at one point, for a working weight in each cell. Vectors are rows."""

    def __init__(self, latent: Latent, hypers: Hypers, weights: np.ndarray) -> None:
        self.latent, self.hypers, self.weights = latent, hypers, weights
        self._factor = Elimination(latent.fronts, latent.panels(hypers, weights))
        schur, m = self._factor.schur, latent.n_constraints
        self._sums, log_det = inverse_root(-schur[:m, :m])
        link = self._sums @ schur[:m, m:]
        self._kriging = self._sums.T @ link
        information = latent.border.information(weights) + schur[m:, m:] + link.T @ link
        self._border = BorderGaussian(latent.border, hypers.matrices, hypers.weights, information)
        self.log_det = self._factor.log_det + log_det + self._border.log_det

    @property
    def nbytes(self) -> int:
        arrays = self._factor.values, self._factor.schur, self._sums, self._kriging
        return sum(array.nbytes for array in arrays) + self._border.nbytes + 4 * self.weights.nbytes

    def _join(self, inner: np.ndarray, sums: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Substitute back, from the whitened parts and from what G makes of ``L'^-1 inner``."""
        border, f = self._border.colour(z)
        multipliers = sums @ self._sums.T @ self._sums + f @ self._kriging.T
        return np.hstack([self._factor.backward(inner, np.hstack([multipliers, f])), border])

    def solve(self, x: np.ndarray) -> np.ndarray:
        """The covariance times each row."""
        n, m = self.latent.n_sparse, len(self._sums)
        inner, tail = self._factor.forward(x[:, :n])
        z = self._border.whiten(x[:, n:], tail[:, m:] + tail[:, :m] @ self._kriging)
        return self._join(inner, -tail[:, :m], z)

    def colour(self, z: np.ndarray) -> np.ndarray:
        """Draws with mean zero, from rows of standard normal numbers."""
        inner, border = np.split(z, [self.latent.n_sparse], axis=1)
        return self._join(inner, (self.latent.constraints @ self._factor.backward(inner, 0.0).T).T, border)

    def traces(self) -> tuple[np.ndarray, dict[str, np.ndarray], dict[str, np.ndarray]]:
        """The predictor's variance in each cell, and the gradient of ``log_det / 2`` in each component's M
        and penalty weights, with W held still. For the covariance V, they are

            diag(A V A'),      trace(V A'W dA/dM),      trace(V penalty) / 2

        They need V only on the border, and where S and C have entries.
        """
        latent, m = self.latent, len(self._sums)
        covariance, matrices, weights = self._border.traces()
        variance = latent.border.variance(covariance)
        both = np.concatenate([self._kriging, np.eye(len(covariance))])
        tail = both @ covariance @ both.T
        tail[:m, :m] -= self._sums.T @ self._sums
        *blocks, cross, _ = np.split(self._factor.inverse(tail)[latent.places], latent.splits)

        vectors = np.zeros((len(latent.probes), latent.size))
        vectors[latent.probed] = cross
        variance += 2 * np.einsum("pc,pc->c", latent.predictor(self.hypers, vectors), latent.probes)
        weighted, blocks = latent.probes * self.weights, iter(blocks)
        matrices |= {
            c.name: latent.loading_forms(c, latent.part(c, vectors), weighted) for c in latent.sparse
        }
        for pair in latent.coupled:
            self._add_coupled(pair, next(blocks), variance, matrices)
        for c in latent.sparse:
            weights[c.name] = np.array(
                [next(blocks).reshape(c.columns, -1) @ p.data / 2 for p in c.penalties]
            )
        return variance, matrices, weights

    def _add_coupled(
        self, pair: Coupled, inverse: np.ndarray, variance: np.ndarray, matrices: dict[str, np.ndarray]
    ) -> None:
        """Add to the first two traces the entries of V that link a pair of components."""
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
