"""Whitening in dense bases, one small Gaussian for each mode."""

from functools import reduce
from operator import add

import numpy as np

from ...models import ops
from ...models.ops import Array, Values
from ...models.parts import Component
from .anchor import Anchor
from .whitening import Whitening

type Triangle = list[list[Array]]
"""The lower triangles of many small symmetric matrices. Each entry is an array over the modes."""


class ModeWhitening(Whitening):
    """Mode by mode: centred where the counts dominate, non-centred where the prior does."""

    def __init__(self, component: Component, finer: list[Component], anchor: Anchor) -> None:
        super().__init__(component, finer, anchor)
        self.linked = [
            (other, np.sqrt(leak))
            for other, leak in zip(self.finer, self.leaks, strict=True)
            if not (other.independent or component.independent)
            and other.term in (component.term, "interaction")
        ]
        """Finer components that make the noise correlated between outcomes."""
        self.root, score = np.sqrt(self.information), self.score
        if anchor.stationary:
            score = self.score * self.inflation(anchor.values)
            for i, row in enumerate(self._covariances(anchor.values) if self.linked else []):
                for j, entry in enumerate(row):
                    score[i] += entry * self.score[j] * self.root[i] / self.root[j]
                    score[j] += entry * self.score[i] * self.root[j] / self.root[i]
        self.target = self.fitted + score

    def _covariances(self, values: Values) -> Triangle:
        """What lies below the diagonal that `inflation` gives."""
        loadings = [(other.loading(values), root) for other, root in self.linked]
        parts = [(loading.T @ loading, root) for loading, root in loadings]
        return [
            [
                reduce(add, (covariance[i, j] * (root[i] * root[j]) for covariance, root in parts))
                for j in range(i)
            ]
            for i in range(len(self.root))
        ]

    def forward(self, z: Array, values: Values, shift: Array) -> tuple[Array, Array]:
        component, columns, z = self.component, self.component.columns, z.reshape(self.centre.shape)
        information, target, loading = (
            self.information,
            self.target - shift * self.information,
            component.loading(values),
        )
        space, time = self.space.diagonal(values), self.time.diagonal(values)
        prior = space.reshape((*space.shape, 1)) * time.reshape((1, 1, -1)) * (1e-6 if component.flat else 1)
        if self.linked:
            precision, target = self._through_correlated_noise(values, target)
        else:
            if self.finer:
                kept = 1 / self.inflation(values)
                information, target = kept * information, kept * target
            target = self.mix(loading, target)
            if component.independent:
                sd = 1 / ops.sqrt(self.mix(loading * loading, information) + prior)
                return sd * (sd * target + z), _log_product(sd)
            pairs = loading.reshape((columns, 1, -1)) * loading.reshape((1, columns, -1))
            precision = self.mix(pairs.reshape((columns * columns, -1)), information).reshape(
                (columns, *z.shape)
            )
        lower = [
            [*(precision[i, j] for j in range(i)), precision[i, i] + prior[i % prior.shape[0]]]
            for i in range(columns)
        ]
        solved = [target[i] for i in range(columns)]
        sds, x = _eliminate(lower, solved), []
        for k in range(columns):
            x.append((solved[k] + z[k] - reduce(add, (lower[k][i] * x[i] for i in range(k)), 0.0)) * sds[k])
        return ops.concatenate(x).reshape(z.shape), _log_product(ops.concatenate(sds))

    def _through_correlated_noise(self, values: Values, target: Array) -> tuple[Array, Array]:
        """The columns' information and its product with their estimate."""
        inflation, loading, shape = self.inflation(values), self.component.loading(values), self.centre.shape
        lower = [[*row, inflation[i]] for i, row in enumerate(self._covariances(values))]
        rows = [
            ops.concatenate(
                [loading[:, j].reshape((-1, 1, 1)) * root, (target[j] / root).reshape((1, *root.shape))]
            )
            for j, root in enumerate(self.root)
        ]
        _eliminate(lower, rows)
        products = reduce(add, (row[:-1].reshape((shape[0], 1, *shape[1:])) * row for row in rows))
        return products, products[:, -1]


def _eliminate(lower: Triangle, right: list[Array]) -> list[Array]:
    """Factorise ``A = U U'`` and replace `right` by ``U^-1 right``, in place. Returns ``1 / diag(U)``.

    U is upper triangular like the loadings, so that well-informed fields do not turn with them.
    """
    sds = []
    for k in reversed(range(len(right))):
        sds.insert(0, 1 / ops.sqrt(lower[k][k]))
        right[k] = right[k] * sds[0]
        lower[k] = [entry * sds[0] for entry in lower[k][:k]]
        for i in range(k):
            right[i] = right[i] - lower[k][i] * right[k]
            lower[i] = [lower[i][j] - lower[k][i] * lower[k][j] for j in range(i + 1)]
    return sds


def _log_product(x: Array) -> Array:
    """``sum(log(x))``. Multiplying eight at a time first saves most of the logarithms."""
    x = x.reshape((-1,))
    n = x.size // 8
    if n < 16:
        return ops.log(x).sum()
    rest, x = x[8 * n :], x[: 8 * n]
    for half in 4 * n, 2 * n, n:
        x = x[:half] * x[half:]
    return ops.log(ops.concatenate([x, rest])).sum()
