"""The latent Gaussian vector of the Laplace engine: its layout, design and prior precision.

    eta = A x,      x ~ N(prior mean, P^-1) under sum-to-zero constraints

A component's block of A is ``M' x B_s x B_t``. Its block of P is, for each column, a weighted sum of the
Kronecker products of its penalties in space and in time.

Components with a coefficient for each area, and those with a sparse design, come first as the sparse part.
The others and the fixed effects are a thin dense border. Vectors are rows: a batch is (vector, element).
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy import linalg, sparse

from ...models.mapped import Mapped
from ...models.parts import Component
from ...models.spec import Spec
from .coupling import couple, time_basis

JITTER = 1e-6
"""Added to the diagonal of an intrinsic structure, whose null space the constraints then remove."""


@dataclass(frozen=True, eq=False)
class Hypers:
    """What the latent model needs at one point: each component's M and penalty weights."""

    values: dict[str, np.ndarray]
    matrices: dict[str, np.ndarray]
    weights: dict[str, np.ndarray]
    """(penalty, column) for each component."""


def _is_border(component: Component) -> bool:
    if not isinstance(component, Mapped):
        return component.space.axis.basis is not None
    return component.space.axis.is_white and component.is_dense


class Latent:
    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self.sparse = [c for c in spec.components if not _is_border(c)]
        self.border = [c for c in spec.components if _is_border(c)]
        self.components = self.sparse + self.border
        ends = np.cumsum([0, *(int(np.prod(c.shape)) for c in self.components)])
        self.slices = {c.name: slice(a, b) for c, a, b in zip(self.components, ends, ends[1:], strict=False)}
        self.n_sparse, self.size = int(ends[len(self.sparse)]), int(ends[-1]) + len(spec.design)
        self.effects = slice(int(ends[-1]), self.size)
        self.penalties = {c.name: c.penalties for c in self.components}
        sums = [
            sparse.kron(
                sparse.eye_array(c.columns), sparse.kron(c.space.axis.sums, sparse.eye_array(c.shape[2]))
            )
            for c in self.sparse
        ]
        self.constraints = sparse.csr_array(sparse.block_diag(sums) if sums else (0, 0))
        self.coupled = [
            couple(first, second, self._positions(first), self._positions(second))
            for first, second in combinations_with_replacement(self.sparse, 2)
        ]
        self._index_pattern()
        self.border_design = np.concatenate([*map(self._field_design, self.border), spec.design])

    def _positions(self, component: Component) -> np.ndarray:
        return np.arange(self.size)[self.slices[component.name]].reshape(component.shape)

    def _index_pattern(self) -> None:
        """Give every contribution to the sparse part its place in the upper triangle."""
        entries = [(pair.rows, pair.others) for pair in self.coupled]
        for component in self.sparse:
            positions = self._positions(component).reshape(component.columns, -1)
            entries += [(positions[:, p.row], positions[:, p.col]) for p in self.penalties[component.name]]
        rows, columns = (np.concatenate([np.zeros(0, int), *(e[k].ravel() for e in entries)]) for k in (0, 1))
        keys, self.places = np.unique(
            np.maximum(rows, columns) * self.size + np.minimum(rows, columns), return_inverse=True
        )
        self.pattern = keys % self.size, keys // self.size
        self._targets = np.where(rows <= columns, self.places, len(keys))
        self._starts = np.searchsorted(self.pattern[1], np.arange(self.n_sparse + 1))
        self.splits = np.cumsum([e[0].size for e in entries])[:-1]
        jitter = [np.full(np.prod(c.shape), JITTER * (c.space.axis.intrinsic or c.flat)) for c in self.sparse]
        self._jitter = np.concatenate([np.zeros(0), *jitter])

    def _is_wide(self, component: Component) -> bool:
        return component.shape[1] > self.spec.shape[1]

    def _field_design(self, component: Component) -> np.ndarray:
        """Rows that span a border component's field. A basis wider than the map gives way to the areas."""
        if isinstance(component, Mapped):
            return component.design.T.toarray()
        space = np.eye(self.spec.shape[1]) if self._is_wide(component) else component.space.axis.basis
        assert space is not None
        return np.kron(np.eye(self.spec.shape[0]), np.kron(space, time_basis(component))).T

    def border_map(self, hypers: Hypers) -> np.ndarray:
        """From the border's coefficients to the rows of `border_design`, as (coefficient, row)."""
        blocks = []
        for component in self.border:
            axis = component.space.axis
            if isinstance(component, Mapped):
                blocks.append(hypers.matrices[component.name][0, 0] * np.eye(axis.size))
                continue
            space = axis.expand(np.eye(axis.size)).T if self._is_wide(component) else np.eye(axis.size)
            blocks.append(
                np.kron(hypers.matrices[component.name], np.kron(space, np.eye(component.shape[2])))
            )
        return np.asarray(linalg.block_diag(*blocks, np.eye(len(self.spec.design))))

    def border_precision(self, hypers: Hypers) -> np.ndarray:
        precision = np.diag(
            np.append(np.zeros(self.effects.start - self.n_sparse), self.spec.effect_prior[1])
        )
        for component in self.border:
            positions = self._positions(component).reshape(component.columns, -1) - self.n_sparse
            for weights, p in zip(
                hypers.weights[component.name], self.penalties[component.name], strict=True
            ):
                precision[positions[:, p.row], positions[:, p.col]] += np.outer(weights, p.data)
        return precision

    def sparse_hessian(self, hypers: Hypers, weights: np.ndarray) -> sparse.csc_array:
        """The upper triangle of ``P + A' diag(weights) A`` over the sparse part."""
        parts = [pair.entries(hypers.matrices, weights.reshape(self.spec.shape)) for pair in self.coupled]
        for c in self.sparse:
            parts += [
                np.outer(w, p.data)
                for w, p in zip(hypers.weights[c.name], self.penalties[c.name], strict=True)
            ]
        data = np.bincount(
            self._targets, np.concatenate([part.ravel() for part in parts]), len(self.pattern[0]) + 1
        )[:-1]
        data[self._starts[1:] - 1] += self._jitter
        return sparse.csc_array((data, self.pattern[0], self._starts), shape=(self.n_sparse, self.n_sparse))

    def part(self, component: Component, x: np.ndarray) -> np.ndarray:
        return x[:, self.slices[component.name]].reshape(len(x), *component.shape)

    def push(self, hypers: Hypers, x: np.ndarray) -> np.ndarray:
        """``A x``, the linear predictor."""
        eta = (x[:, self.effects] @ self.spec.design).reshape(len(x), *self.spec.shape)
        for component in self.components:
            eta += component.fields(hypers.matrices[component.name], self.part(component, x))
        return eta.reshape(len(x), -1)

    def pull_sparse(self, hypers: Hypers, cells: np.ndarray) -> np.ndarray:
        return self._pull(hypers, cells, self.sparse, np.zeros((len(cells), 0)))

    def pull(self, hypers: Hypers, cells: np.ndarray) -> np.ndarray:
        """``A' cells``"""
        return self._pull(hypers, cells, self.components, cells @ self.spec.design.T)

    def _pull(
        self, hypers: Hypers, cells: np.ndarray, components: list[Component], last: np.ndarray
    ) -> np.ndarray:
        n, grid = len(cells), cells.reshape(len(cells), *self.spec.shape)
        parts = [
            hypers.matrices[c.name] @ c.contract(grid).reshape(n, self.spec.shape[0], -1) for c in components
        ]
        return np.concatenate([*(part.reshape(n, -1) for part in parts), last], axis=1)

    def loading_forms(self, component: Component, x: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """``cells' (dA/dM) x`` summed over a batch, as (column, outcome). `x` is the component's `part`."""
        contracted = component.contract(cells.reshape(len(cells), *self.spec.shape))
        return np.tensordot(x, contracted, ((0, 2, 3), (0, 2, 3)))

    def quadratic_forms(self, component: Component, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """``left' penalty right`` summed over a batch, as (penalty, column)."""
        a, b = (x.reshape(len(x), component.columns, -1).T for x in (left, right))
        flat = b.reshape(len(b), -1)
        return np.array(
            [np.einsum("ecn,ecn->c", a, (p @ flat).reshape(b.shape)) for p in self.penalties[component.name]]
        )

    def penalise(self, hypers: Hypers, x: np.ndarray) -> np.ndarray:
        """``P (x - prior mean)`` for one vector."""
        mean, precision = self.spec.effect_prior
        parts = []
        for c in self.components:
            columns = x[self.slices[c.name]].reshape(c.columns, -1).T
            pairs = zip(hypers.weights[c.name], self.penalties[c.name], strict=True)
            parts.append(np.sum([p @ columns * w for w, p in pairs], axis=0).T.ravel())
        return np.concatenate([*parts, precision * (x[self.effects] - mean)])
