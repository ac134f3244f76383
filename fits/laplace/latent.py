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
from scipy import sparse

from ...models.description.parts import Component
from ...models.spec import Spec
from .border import Border, is_border
from .coupling import couple
from .fronts import Fronts

JITTER = 1e-6
"""Added to the diagonal of an intrinsic structure, whose null space the constraints then remove."""


@dataclass(frozen=True, eq=False)
class Hypers:
    """What the latent model needs at one point: each component's M and penalty weights."""

    values: dict[str, np.ndarray]
    matrices: dict[str, np.ndarray]
    weights: dict[str, np.ndarray]
    """(penalty, column) for each component."""


class Latent:
    """The layout of x, and its products with A and P. `slices` and `effects` say where each part is."""

    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self.sparse, self.border = [c for c in spec.components if not is_border(c)], Border(spec)
        self.components = self.sparse + self.border.components
        ends = np.cumsum([0, *(int(np.prod(c.shape)) for c in self.components)])
        self.slices = {c.name: slice(a, b) for c, a, b in zip(self.components, ends, ends[1:], strict=False)}
        self.n_sparse, self.size = int(ends[len(self.sparse)]), int(ends[-1]) + len(spec.design)
        self.effects = slice(int(ends[-1]), self.size)
        self.penalties = {c.name: [p.tocsr() for p in c.penalties] for c in self.components}
        sums = [
            sparse.kron(
                sparse.eye_array(c.columns), sparse.kron(c.space.axis.sums, sparse.eye_array(c.shape[2]))
            )
            for c in self.sparse
        ]
        self.constraints = sparse.csr_array(sparse.block_diag(sums) if sums else (0, 0))
        self.n_constraints = len(self.constraints.indptr) - 1
        self.coupled = [
            couple(first, second, spec.shape[0], self._positions(first), self._positions(second))
            for first, second in combinations_with_replacement(self.sparse, 2)
        ]
        self._index_pattern(self._probe())

    def _positions(self, component: Component) -> np.ndarray:
        return np.arange(self.size)[self.slices[component.name]].reshape(component.shape)

    def _probe(self) -> tuple[np.ndarray, np.ndarray]:
        """Find the entries of ``C = design W A`` that link the border's design to the sparse part.

        Rows of the design that reach no coefficient in common are added into one probe, and one product gives
        the entries of them all (Curtis, Powell and Reid 1974). Random weights show what each reaches.
        """
        rng, design, outcomes = np.random.default_rng(0), self.border.design, self.spec.shape[0]
        links = {
            c.name: np.eye(outcomes) if c.independent else np.ones((c.columns, outcomes)) for c in self.sparse
        }
        weights = rng.uniform(1, 2, design.shape[1])
        reach = self.project_sparse(Hypers({}, links, {}), np.abs(design) * weights) != 0
        taken, probe = np.zeros_like(reach), np.zeros(len(design), int)
        for row, reached in enumerate(reach):
            probe[row] = np.argmin((taken[: probe.max() + 2] & reached).any(axis=1))
            taken[probe[row]] |= reached
        self.probes = (probe == np.arange(probe.max() + 1)[:, None]) @ design
        rows, coefficients = np.nonzero(reach)
        self.probed = probe[rows], coefficients
        return coefficients, self.n_sparse + self.n_constraints + rows

    def _index_pattern(self, cross: tuple[np.ndarray, np.ndarray]) -> None:
        """Plan the elimination of the sparse part, and give every contribution to S, C and G its place."""
        n, sums = self.n_sparse, self.constraints.tocoo()
        entries = [(pair.rows, pair.others) for pair in self.coupled]
        for component in self.sparse:
            positions = self._positions(component).reshape(component.columns, -1)
            entries += [(positions[:, p.row], positions[:, p.col]) for p in component.penalties]
        entries += [cross, (sums.col, n + sums.row)]
        rows, columns = (np.concatenate([e[k].ravel() for e in entries]).astype(int) for k in (0, 1))
        upper = rows <= columns
        self.fronts = Fronts(n, self.n_constraints + len(self.border.design), rows[upper], columns[upper])
        self.places = self.fronts.place(rows, columns)
        self._targets = np.where(upper, self.places, self.fronts.entries)
        self.splits = np.cumsum([e[0].size for e in entries])[:-1]
        jitter = [
            np.full(np.prod(c.shape), JITTER if c.space.axis.intrinsic or c.flat else 0.0)
            for c in self.sparse
        ]
        self._diagonal = self.fronts.place(np.arange(n), np.arange(n))
        self._jitter, self._sums = np.concatenate([np.zeros(0), *jitter]), sums.data

    def panels(self, hypers: Hypers, weights: np.ndarray) -> np.ndarray:
        """The sparse part of ``P + A' diag(weights) A`` and its links to the tail, laid out for `fronts`."""
        parts = [pair.entries(hypers.matrices, weights.reshape(self.spec.shape)) for pair in self.coupled]
        for c in self.sparse:
            parts += [np.outer(w, p.data) for w, p in zip(hypers.weights[c.name], c.penalties, strict=True)]
        parts += [self.project_sparse(hypers, self.probes * weights)[self.probed], self._sums]
        values = np.concatenate([part.ravel() for part in parts])
        panels = np.bincount(self._targets, values, self.fronts.entries + 1)[:-1].astype(float, copy=False)
        panels[self._diagonal] += self._jitter
        return panels

    def part(self, component: Component, x: np.ndarray) -> np.ndarray:
        """A component's coefficients in a batch, as (vector, column, space, time)."""
        return x[:, self.slices[component.name]].reshape(len(x), *component.shape)

    def predictor(self, hypers: Hypers, x: np.ndarray) -> np.ndarray:
        """``A x``, the linear predictor."""
        eta = (x[:, self.effects] @ self.spec.design).reshape(len(x), *self.spec.shape)
        for component in self.components:
            eta += component.fields(hypers.matrices[component.name], self.part(component, x))
        return eta.reshape(len(x), -1)

    def project_sparse(self, hypers: Hypers, cells: np.ndarray) -> np.ndarray:
        """``A' cells``, for the sparse part alone."""
        return self._project(hypers, cells, self.sparse, np.zeros((len(cells), 0)))

    def project(self, hypers: Hypers, cells: np.ndarray) -> np.ndarray:
        """``A' cells``"""
        return self._project(hypers, cells, self.components, cells @ self.spec.design.T)

    def _project(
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
            parts.append(np.ravel(sum(p @ columns * w for w, p in pairs), order="F"))
        return np.concatenate([*parts, precision * (x[self.effects] - mean)])
