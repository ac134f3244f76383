"""The Gaussian approximation to all coefficients at once, as a function of the hyperparameters.

    precision H = P + kappa A'W A,      H mean = P m + kappa A' (W eta0 + score)

W, eta0 and the score are the expansion point's, and kappa follows the overdispersion. A depends on the
hyperparameters through the loadings alone, and P through the penalties' weights. So the entries of H are a
constant sparse matrix times a short vector of `features`.

Constraints are eliminated: the coefficients are ``N x``, where each column of N is a difference of two
coefficients of one group.
"""

from typing import Any

import numpy as np
from scipy import sparse

from ...models import ops
from ...models.ops import Array, Values
from ...models.spec import Spec
from ...numerics.cholesky import Cholesky
from .expansion import ExpansionPoint


class System:
    """Coefficients run through the components, column by column, and then the effects.

    The `components` are in their banded form.
    """

    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self.components = spec.banded.components
        self.penalties = []
        """Each penalty matrix, after the index of the first coefficient that it acts on."""
        n_outcomes = spec.shape[0]
        designs, groups = [], []
        start = 0
        for c in self.components:
            size, unit = c.shape[1] * c.shape[2], c.unit_design(n_outcomes)
            own = c.space.axis.groups[:, None] * c.shape[2] + np.arange(c.shape[2])
            for column in range(c.columns):
                reached = np.eye(n_outcomes)[column] if c.independent else np.ones(n_outcomes)
                designs.append(sparse.diags_array(np.repeat(reached, np.prod(spec.shape[1:]))) @ unit)
                groups.append(np.where(own < 0, -1, start + own).ravel())
                self.penalties += [(start, penalty) for penalty in c.penalties]
                start += size
        designs.append(sparse.csr_array(spec.design.T))
        self.penalties.append((start, sparse.coo_array(sparse.diags_array(spec.effect_prior[1]))))
        design: Any = sparse.hstack(designs, "csr")
        blocks = np.repeat(np.arange(len(designs)), [d.shape[1] for d in designs])
        self.null_basis = self._differences(np.concatenate([*groups, np.full(len(spec.design), -1)]), design)
        self.blocks = blocks[self.null_basis.argmax(axis=0)]
        """The component's column that each free coefficient is in. The last stands for the effects."""
        self.n_blocks, self.size = len(designs), len(self.blocks)
        self.design = design @ self.null_basis
        self.priors = []
        for at, penalty in self.penalties:
            basis = self.null_basis[at : at + penalty.shape[0]]
            self.priors.append(sparse.coo_array(sparse.triu(basis.T @ penalty @ basis)))
        self.prior_target = self.null_basis[start:].T @ np.multiply(*spec.effect_prior)
        """``P m``"""

    def _differences(self, groups: np.ndarray, design: Any) -> Any:
        """N. Each group is chained in the order of a sparse elimination, so that N adds little fill."""
        links: Any = abs(design).T @ abs(design)
        for at, p in self.penalties:
            links = links + sparse.coo_array((abs(p.data), (p.row + at, p.col + at)), links.shape)
        order = Cholesky(links + sparse.diags_array(links.sum(axis=1) + 1)).order
        chained = order[np.argsort(groups[order], kind="stable")]
        following = np.full(len(groups), -1)
        following[chained[:-1]] = np.where(np.diff(groups[chained]) == 0, chained[1:], -1)
        kept = np.flatnonzero((groups < 0) | (following >= 0))
        tied = np.flatnonzero(groups[kept] >= 0)
        places = np.append(kept, following[kept[tied]]), np.append(np.arange(len(kept)), tied)
        return sparse.csr_array(
            (np.repeat([1.0, -1.0], [len(kept), len(tied)]), places), (len(groups), len(kept))
        )

    def coefficients(self, x: Array) -> dict[str, Array]:
        """Each component's coefficients, and the effects' under "coefficients"."""
        whole = ops.sparse_dot(self.null_basis, x)
        found = {}
        start = 0
        for c in self.spec.components:
            size = int(np.prod(c.shape))
            found[c.name] = whole[start : start + size].reshape(c.shape)
            start += size
        return found | {"coefficients": whole[start:]}


class Linearised:
    """The system at an expansion point. `table` gives H's upper triangle, at `rows` and `columns`."""

    def __init__(self, system: System, expansion: ExpansionPoint) -> None:
        self.system, self.expansion = system, expansion
        spec, n, k = system.spec, system.size, system.n_blocks
        eta = spec.predictor(expansion.values, expansion.coefficients, expansion.latent)
        self._share = self._dispersed_share(eta)
        step, weights = int(np.prod(spec.shape[1:])), expansion.weight_matrix
        response = weights @ eta + expansion.score.ravel()
        parts = [(p.row, p.col, p.data, np.full(p.nnz, f)) for f, p in enumerate(system.priors)]
        self._sums, self._weighted = [], []
        for j in range(spec.shape[0]):
            cells = slice(j * step, (j + 1) * step)
            design = system.design[cells]
            weighted = sparse.csr_array(design.T @ weights[cells, cells])
            g = sparse.coo_array(sparse.triu(weighted @ design))
            feature = len(system.priors) + (j * k + system.blocks[g.row]) * k + system.blocks[g.col]
            parts.append((g.row, g.col, g.data, feature))
            self._sums.append(design.T @ response[cells])
            if spec.observations.reporting_level is not None:
                self._weighted.append(weighted)
        # The last prior has the constant weight 1. A little on its diagonal keeps H invertible.
        parts.append((np.arange(n), np.arange(n), np.full(n, 1e-9), np.full(n, len(system.priors) - 1)))
        rows, columns, data, features = map(np.concatenate, zip(*parts, strict=True))
        keys, places = np.unique(columns.astype(np.int64) * n + rows, return_inverse=True)
        self.columns, self.rows = np.divmod(keys, n)
        self.table: Any = sparse.csr_array(
            (data, (places, features)), (len(keys), len(system.priors) + spec.shape[0] * k * k)
        )

    def _dispersed_share(self, eta: np.ndarray) -> float:
        """s in ``1 / kappa = 1 - s + s (overdispersion / the expansion point's)^2``."""
        seen, values = self.system.spec.observations, self.expansion.values
        if seen.likelihood.dispersion is None:  # A user's field may be too large to exponentiate.
            return 0.0
        mean, variance, _ = seen.likelihood.cumulants(eta + seen.offset(values), seen.exposure, values)
        share = np.maximum(variance - mean, 0) / (variance + 1e-300)
        return float(np.average(share, weights=self.expansion.weights.ravel() + 1e-300))

    def _kappa(self, values: Values) -> Array:
        name = self.system.spec.observations.likelihood.dispersion
        if name is None:
            return np.ones(1)
        ratio = values[name] / self.expansion.values[name]
        return 1 / (ratio * ratio * self._share + (1 - self._share))

    def _loadings(self, values: Values) -> Array:
        """As (outcome, block)."""
        spec = self.system.spec
        return ops.concatenate([*(c.matrix(values) for c in spec.components), np.ones((1, spec.shape[0]))]).T

    def features(self, values: Values) -> Array:
        """Each penalty's weight, then kappa times each product of two loadings on one outcome."""
        m, k = self._loadings(values), self.system.n_blocks
        weights = [c.penalty_weights(values).T.reshape((-1,)) for c in self.system.spec.components]
        products = (m.reshape((-1, k, 1)) * m.reshape((-1, 1, k))).reshape((-1,)) * self._kappa(values)
        return ops.concatenate([*weights, np.ones(1), products])

    def target(self, values: Values) -> Array:
        """``H mean``"""
        observations, sums = self.system.spec.observations, np.array(self._sums)
        if self._weighted:
            change = (observations.offset(values) - observations.offset(self.expansion.values)) * np.ones(
                len(observations.exact)
            )
            sums = sums - ops.sparse_dot(sparse.block_diag(self._weighted), change).reshape(sums.shape)
        return self._through_loadings(sums, values) + self.system.prior_target

    def target_change(self, score_change: Array, values: Values) -> Array:
        """``kappa A' score_change``"""
        design, n_outcomes = self.system.design, self.system.spec.shape[0]
        step = design.shape[0] // n_outcomes
        by_outcome = sparse.block_diag([design[j * step : (j + 1) * step].T for j in range(n_outcomes)])
        sums = ops.sparse_dot(by_outcome, score_change).reshape((n_outcomes, -1))
        return self._through_loadings(sums, values)

    def _through_loadings(self, sums: Array, values: Values) -> Array:
        """From each outcome's sums over its cells at unit loadings, to ``kappa A'`` times those cells."""
        loadings = (self._loadings(values) * self._kappa(values))[:, self.system.blocks]
        return (loadings * sums).sum(axis=0)

    def matrix(self, entries: np.ndarray) -> sparse.csc_array:
        """H's upper triangle, from its `entries`."""
        starts = np.searchsorted(self.columns, np.arange(self.system.size + 1))
        return sparse.csc_array((entries, self.rows, starts), shape=(self.system.size,) * 2)
