"""The dense part of the latent vector: components with few coefficients, and the fixed effects.

Its field is ``design' f``, where the design does not change and ``f = map' a``. For most components, a is the
coefficients themselves. A spline with more coefficients than the map has areas is narrowed first:

    x = keep a + rest z

The counts see a alone, and z is standard normal and independent of a, before and after them.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ...models.description.mapped import Mapped
from ...models.description.parts import Component
from ...models.spec import Spec
from .coupling import time_basis


def is_border(component: Component) -> bool:
    """Whether a component's design is dense. That of a long walk is not, even if all areas share it."""
    if not isinstance(component, Mapped):
        return component.space.axis.basis is not None and component.time.banded is None
    return component.space.axis.is_white and component.is_dense


def inverse_root(matrix: np.ndarray) -> tuple[np.ndarray, float]:
    """``L^-1`` for ``L L' = matrix``, and ``log det(matrix)``."""
    if not len(matrix):
        return matrix, 0.0
    root, failed = linalg.lapack.dpotrf(matrix, lower=True)  # pyright: ignore[reportAttributeAccessIssue]
    log_det = np.nan if failed else 2 * np.log(root.diagonal()).sum()
    if not np.isfinite(log_det):
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    return linalg.lapack.dtrtri(root, lower=True, overwrite_c=True)[0], log_det  # pyright: ignore[reportAttributeAccessIssue]


@dataclass(frozen=True, eq=False)
class _Column:
    """The prior of one column: the `precision` of a, and the log determinant that z takes away."""

    precision: np.ndarray
    keep: np.ndarray
    rest: np.ndarray
    log_det: float


class _Block:
    """A component of the border. `spread` takes a column's a to one outcome's rows of the design."""

    def __init__(self, component: Component, spec: Spec) -> None:
        self.component, self.size = component, component.shape[1] * component.shape[2]
        self.outcomes = 1 if isinstance(component, Mapped) else spec.shape[0]
        self.spread = self._axes = np.eye(self.size)
        self.penalties = self._rotated = np.array([p.toarray() for p in component.penalties])
        self._space = component.space.axis.expand(np.eye(component.shape[1]))
        if not isinstance(component, Mapped) and component.shape[1] > spec.shape[1]:
            wide = np.kron(self._space, np.eye(component.shape[2]))
            self._space = np.eye(spec.shape[1])
            self._axes = linalg.svd(wide)[2].T
            self.spread = (wide @ self._axes[:, : len(wide)]).T
            self._rotated = self._axes.T @ self.penalties @ self._axes

    def design(self) -> np.ndarray:
        """Rows that span its field, outcome by outcome."""
        if isinstance(self.component, Mapped):
            return self.component.design.T.toarray()
        return np.kron(np.eye(self.outcomes), np.kron(self._space, time_basis(self.component))).T

    def columns(self, weights: np.ndarray) -> list[_Column]:
        """For penalty weights as (penalty, column). Columns with equal weights share the work."""
        each = list(map(tuple, weights.T))
        found = {key: self._column(np.array(key)) for key in set(each)}
        return [found[key] for key in each]

    def _column(self, weights: np.ndarray) -> _Column:
        """On axes ``[R, N]`` where the basis is zero on N, and with ``L L' = P_NN``:

        rest = N L'^-1,      keep = R - N P_NN^-1 P_NR,      precision = P_RR - P_RN P_NN^-1 P_NR
        """
        k, size = len(self.spread), self.size
        precision = (weights @ self._rotated.reshape(len(weights), -1)).reshape(size, size)
        if k == size:
            return _Column(precision, self._axes, np.zeros((size, 0)), 0.0)
        root, log_det = inverse_root(precision[k:, k:])
        link, rest = root @ precision[k:, :k], self._axes[:, k:] @ root.T
        return _Column(precision[:k, :k] - link.T @ link, self._axes[:, :k] - rest @ link, rest, log_det)


def _slices(sizes: list[int]) -> list[slice]:
    ends = np.cumsum([0, *sizes]).tolist()
    return [slice(a, b) for a, b in zip(ends, ends[1:], strict=False)]


class Border:
    """The border's layout. `design` is (element of f, cell); `rows` and `seen` are each block's f and a."""

    def __init__(self, spec: Spec) -> None:
        self.spec, self.components = spec, [c for c in spec.components if is_border(c)]
        self.blocks = [_Block(c, spec) for c in self.components]
        designs = [block.design() for block in self.blocks]
        self.design = np.concatenate([*designs, spec.design])
        self.rows = _slices(list(map(len, designs)))
        self.seen = _slices([block.component.columns * len(block.spread) for block in self.blocks])
        self.n_seen = sum(part.stop - part.start for part in self.seen) + len(spec.design)
        sizes = [(b.spread.shape[0], b.size) for b in self.blocks for _ in range(b.component.columns)]
        self.places = [
            _slices([size for _, size in sizes]),
            _slices([seen for seen, _ in sizes]),
            _slices([size - seen for seen, size in sizes]),
        ]
        """For each column, where its coefficients, its a and its z are."""
        self._by_outcome = []
        for part in np.split(self.design, spec.shape[0], axis=1):
            used = np.flatnonzero(part.any(axis=1))
            self._by_outcome.append((np.ix_(used, used), part if len(used) == len(part) else part[used]))

    def information(self, weights: np.ndarray) -> np.ndarray:
        """``design W design'``, outcome by outcome, since most rows belong to one."""
        total = np.zeros((len(self.design), len(self.design)))
        for (used, part), w in zip(self._by_outcome, weights.reshape(self.spec.shape[0], -1), strict=True):
            total[used] += part * w @ part.T
        return total

    def variance(self, covariance: np.ndarray) -> np.ndarray:
        """``diag(design' covariance design)``"""
        return np.concatenate(
            [np.einsum("rc,rc->c", covariance[used] @ part, part) for used, part in self._by_outcome]
        )


class BorderGaussian:
    """The border at one point, given the `information` on f. Vectors are rows.

    The covariance of a is ``root' root = (precision + map information map')^-1``.
    """

    def __init__(
        self,
        border: Border,
        matrices: Mapping[str, np.ndarray],
        weights: Mapping[str, np.ndarray],
        information: np.ndarray,
    ) -> None:
        self.border, self._information = border, information
        effects = len(border.spec.design)
        self.map = np.zeros((border.n_seen, len(information)))
        self.map[-effects:, -effects:] = np.eye(effects)
        self._columns: list[_Column] = []
        for block, seen, rows in zip(border.blocks, border.seen, border.rows, strict=True):
            matrix = matrices[block.component.name][:, None, : block.outcomes, None]
            self.map[seen, rows] = (matrix * block.spread[:, None]).reshape(seen.stop - seen.start, -1)
            self._columns += block.columns(weights[block.component.name])
        self._parts = list(zip(self._columns, *border.places, strict=True))
        self._effects = slice(-effects, None)
        precision = self.map @ information @ self.map.T
        precision[self._effects, self._effects] += np.diag(border.spec.effect_prior[1])
        for column, _, seen, _ in self._parts:
            precision[seen, seen] += column.precision
        self.root, self.log_det = inverse_root(precision)
        self.log_det += sum(column.log_det for column in self._columns)

    @property
    def nbytes(self) -> int:
        return 3 * self.map.nbytes + sum(c.keep.nbytes + c.rest.nbytes for c in set(self._columns))

    def whiten(self, x: np.ndarray, extra: np.ndarray) -> np.ndarray:
        """The z at which `colour` gives the covariance times x, with `extra` added to f's right-hand side."""
        a = np.hstack([*(x[:, own] @ column.keep for column, own, _, _ in self._parts), x[:, self._effects]])
        hidden = (x[:, own] @ column.rest for column, own, _, _ in self._parts)
        return np.hstack([(a + extra @ self.map.T) @ self.root.T, *hidden])

    def colour(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients and f, from standard normal numbers."""
        a, z = z[:, : len(self.root)] @ self.root, z[:, len(self.root) :]
        x = (
            a[:, seen] @ column.keep.T + z[:, hidden] @ column.rest.T
            for column, _, seen, hidden in self._parts
        )
        return np.hstack([*x, a[:, self._effects]]), a @ self.map

    def traces(self) -> tuple[np.ndarray, dict[str, np.ndarray], dict[str, np.ndarray]]:
        """The covariance of f, and the gradient of ``log_det / 2`` in each M and in the penalty weights.

        With V the covariance of a, the gradient in `map` is ``V map information``.
        """
        border, parts = self.border, iter(self._parts)
        covariance = self.root.T @ self.root
        carried = covariance @ self.map
        matrices, weights = {}, {}
        slope = carried @ self._information
        for block, seen, rows in zip(border.blocks, border.seen, border.rows, strict=True):
            c = block.component
            matrices[c.name] = np.zeros((c.columns, border.spec.shape[0]))
            own = slope[seen, rows].reshape(c.columns, len(block.spread), block.outcomes, -1)
            matrices[c.name][:, : block.outcomes] = np.einsum("cajr,ar->cj", own, block.spread)
            weights[c.name] = np.empty((len(block.penalties), c.columns))
            for k, (column, _, a, _) in zip(range(c.columns), parts, strict=False):
                of_x = column.keep @ covariance[a, a] @ column.keep.T + column.rest @ column.rest.T
                weights[c.name][:, k] = np.tensordot(block.penalties, of_x) / 2
        return self.map.T @ carried, matrices, weights
