"""Coordinates for the hyperparameters of an M-model whose fields each have a mixing parameter.

With ``M = T U``, T orthogonal and U upper triangular, spatial mode k has the covariance
``U' T' diag(v[:, k]) T U`` between outcomes. The posterior has J! copies of each state, since the
fields can swap labels. T is tight where their mixing parameters differ and free where they agree, and it is
tied to U by a narrow, curved ridge. Two changes make it one round hill:

1. The sampler moves the entries of a symmetric matrix. Its eigenvectors are T's rows, and its eigenvalues
   are the mixing parameters, in order and on a scale of even information. The volume of symmetric matrices
   vanishes where two eigenvalues meet and the prior does not, so a gap g stands for ``sqrt(g^2 + r^2) - r``.
2. The counts fix the covariance of a typical informed mode. With c the typical v and ``R'R = T' diag(c) T``,
   the sampler moves W in ``U = R^-1 R0 W``, where R0 is the anchor's R.
"""

from functools import reduce
from operator import add

import numpy as np
from scipy import special

from ...models import ops
from ...models.ops import Array
from ...models.parts import Component, Spectra
from ...models.spec import Spec
from ...models.terms.loadings import givens_sines
from ...numerics.autodiff.factor import eigen
from ...numerics.autodiff.program import Program
from ...numerics.autodiff.tracing import variable
from .expansion import Anchor
from .triangular import KNOTS, Ridges

ROUNDING = 0.8
"""r. A smaller one makes a spike at a tie, and a larger one a funnel."""
GRID = np.arange(-7, 9, 0.1)
"""Unconstrained values of a mixing parameter."""
LEAST_GAP = 0.3
"""Between the anchor's mixing parameters, since a tie has no eigenvectors."""


class Turning:
    """A change of a transport's leading coordinates, which leaves the anchor about where it is."""

    def __init__(self, spec: Spec, component: Component, anchor: Anchor, hyper_scale: np.ndarray) -> None:
        assert component.rotation and component.spectra
        names, n = [hyper.name for hyper in spec.term.hypers for _ in range(hyper.size)], component.columns
        sizes = n * (n + 1) // 2, n * (n - 1) // 2, n
        self._n, self._cuts = n, np.cumsum([names.index(component.spectra.first), *sizes])
        self._u, self._scale, self.moved = anchor.u, hyper_scale, np.arange(self._cuts[0], self._cuts[-1])
        lengths, typical = _even_scale(spec, component.spectra, anchor, slice(*self._cuts[2:]))
        self._mixing, self._log_typical = (
            Ridges(np.zeros(n), np.eye(n), np.eye(n)[:, :, None] * np.interp(KNOTS, lengths, x))
            for x in (GRID, typical)
        )
        even = np.interp(anchor.u[slice(*self._cuts[2:])], GRID, lengths)
        self._order = np.eye(n)[np.argsort(-even, kind="stable")]
        turn, gaps = self._order @ component.rotation(anchor.values), -np.diff(self._order @ even)
        gaps = np.maximum(gaps, LEAST_GAP)
        values = _spaced(even.mean(), np.sqrt(gaps * (gaps + 2 * ROUNDING)))
        self._matrix = ((turn.T * values) @ turn)[np.triu_indices(n)]
        self._anchored = np.array(self._root(turn, self._order @ even))

    def place(self, s: Array) -> tuple[Array, Array]:
        """The leading coordinates, and the log Jacobian up to a constant.

        With eigenvalues l, and c the cosines of the angles,

            d matrix = dl d angles prod of (l[i] - l[j]) c[i, j]^(j - i)
            d even = dl prod of g / sqrt(g^2 + r^2)
        """
        (a, b, _, d), n, size = self._cuts, self._n, len(self._u)
        u = (change := self._scale @ s[:size]) + self._u
        values, turn = eigen(change[b:d] + self._matrix, n)
        (i, j), gaps = np.triu_indices(n, 1), values[:-1] - values[1:]
        rounded = ops.sqrt(gaps * gaps + ROUNDING**2)
        even = _spaced(values.sum() / n, rounded - ROUNDING)
        angles = _logits(givens_sines(self._order.T @ turn))
        log_volume = (ops.log(values[i] - values[j]) * (j > i + 1) + _log_cosine(angles) * (j - i)).sum()
        mixing, by_mixing = self._mixing.place(self._order.T @ even)
        factor, by_factor = self._held(u[a:b], self._root(turn, even))
        found = np.linalg.inv(self._scale) @ (
            ops.concatenate([u[:a], factor, angles, mixing, u[d:]]) - self._u
        )
        return ops.concatenate([found, s[size:]]), by_mixing + by_factor - log_volume - ops.log(rounded).sum()

    def _root(self, turn: Array, even: Array) -> list[Array]:
        """The rows of R."""
        with np.errstate(all="ignore"):  # The Jacobian of a falling curve, which is not used.
            rest, rows = (turn.T * ops.exp(self._log_typical.place(even)[0])) @ turn, []
        for k in range(self._n):
            rows.append(rest[k] * (np.arange(self._n) >= k) / ops.sqrt(rest[k, k : k + 1]))
            rest = rest - rows[k].reshape((-1, 1)) * rows[k]
        return rows

    def _held(self, u: Array, root: list[Array]) -> tuple[Array, Array]:
        """Row k of a triangle has n - k entries, and each is stretched by ``R0[k, k] / R[k, k]``."""
        n, (moved, log_volume) = self._n, _triangle(u, self._n)
        moved, rows = self._anchored @ moved, {}
        for k in reversed(range(n)):
            known = reduce(add, (root[k][j : j + 1] * row for j, row in rows.items()), 0.0)
            rows[k] = (moved[k] - known) / root[k][k : k + 1]
        found = _coordinates(ops.concatenate([rows[k] for k in range(n)]).reshape((n, n)))
        pivots = np.diag(self._anchored) / ops.concatenate([root[k][k : k + 1] for k in range(n)])
        return found, log_volume + (ops.log(pivots) * (n - np.arange(n))).sum() - _triangle(found, n)[1]


def _even_scale(spec: Spec, spectra: Spectra, anchor: Anchor, mixing: slice) -> tuple[np.ndarray, np.ndarray]:
    """At each of `GRID`: the distance along it in the Fisher metric, scaled to the `KNOTS`, and log c.

    A mode's information about its log variance is ``(signal / (1 + signal))^2 / 2``. Those are the weights of
    log c, and the counts see each log variance less log c. The prior counts as a normal score.
    """
    variance = sum(anchor.variance(c).mean() for c in spec.components if c.spectra is spectra)
    signal = variance * np.median(anchor.weights.sum(axis=2)) * spectra.variances(anchor.values)
    information = spectra.counts * ((signal / (1 + signal)) ** 2).mean(axis=0) / 2 + 1e-100
    points, source = np.tile(anchor.u, (len(GRID), 1)), variable(len(anchor.u))
    points[:, mixing] = GRID[:, None]
    logs = ops.log(spectra.variances(spec.constrain(source)[0])[0])
    logs = Program(source, {"logs": logs}).run_many(points)["logs"]
    typical = logs @ information / information.sum()
    by_counts = np.diff(logs - typical[:, None], axis=0) ** 2 @ information
    by_prior = np.diff(special.ndtri(special.expit(GRID))) ** 2
    lengths = np.append(0, np.cumsum(np.sqrt(by_counts + by_prior)))
    return KNOTS[0] + lengths / lengths[-1] * np.ptp(KNOTS), typical


def _log_cosine(logits: Array) -> Array:
    """``log sqrt(1 - z^2)``, for ``z = 2 sigmoid(logits) - 1``."""
    return logits / 2 + np.log(2) - ops.softplus(logits)


def _logits(z: Array) -> Array:
    return ops.log((1 + z) / (1 - z))


def _spaced(mean: Array, gaps: Array) -> Array:
    """The decreasing numbers with this mean and these gaps."""
    below = np.tri(gaps.size + 1, gaps.size, -1)
    return (below.mean(axis=0) - below) @ gaps + mean


def _triangle(u: Array, n: int) -> tuple[Array, Array]:
    """U from n log sds and the logits of the partial correlations z, and that map's log Jacobian.

    U[i, j] = sd[j] z[i, j] prod over l < i of c[l, j],     c = sqrt(1 - z^2),  z[j, j] = 1
    Jacobian = prod of sd[j]^(j + 1) c[i, j]^(j - i), up to a constant
    """
    (i, j), logits = np.triu_indices(n, 1), u[n:]
    place = np.eye(n * n)[:, i * n + j]
    log_c = _log_cosine(logits)
    z = (place @ (2 * ops.sigmoid(logits) - 1)).reshape((n, n)) + np.eye(n)
    lengths = ops.exp(np.tri(n, k=-1) @ (place @ log_c).reshape((n, n)) + u[:n])
    return z * lengths, (u[:n] * np.arange(1, n + 1)).sum() + (log_c * (j - i)).sum()


def _coordinates(triangle: Array) -> Array:
    """The inverse of `_triangle`. ``tails[i, j]`` is the length of column j from row i down."""
    n = triangle.shape[0]
    (i, j), tails = np.triu_indices(n, 1), np.tri(n).T @ (triangle * triangle)
    return ops.concatenate([ops.log(tails[0]) / 2, _logits(triangle[i, j] / ops.sqrt(tails[i, j]))])
