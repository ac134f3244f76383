"""Coordinates for the hyperparameters of an M-model whose fields each have a mixing parameter.

With ``M = T U``, T orthogonal and U upper triangular, spatial mode k has the covariance
``U' T' diag(v[:, k]) T U`` between outcomes. The posterior has J! copies of each state, since the
fields can swap labels. T is tight where their mixing parameters differ and free where they agree, and it is
tied to U by a strong, curved dependence. Two changes leave one mode, which is nearly normal:

1. The sampler moves the entries of a symmetric matrix. Its eigenvectors are T's rows, and its eigenvalues
   are the mixing parameters, in order and on a scale of even information. The volume of symmetric matrices
   vanishes where two eigenvalues meet and the prior does not, so a gap g stands for ``sqrt(g^2 + r^2) - r``.
2. The counts fix the covariance of a typical informed mode. With c the typical v and ``R'R = T' diag(c) T``,
   the sampler moves W in ``U = R^-1 R0 W``, where R0 is R at the expansion point.
"""

import numpy as np
from scipy import special

from ....models import ops
from ....models.description.parts import Component, Spectra
from ....models.ops import Array
from ....models.spec import Spec
from ....models.terms.loadings import givens_sines
from ....numerics.autodiff.factor import eigen
from ....numerics.autodiff.program import Program
from ....numerics.autodiff.tracing import variable
from ..expansion import ExpansionPoint
from .factors import back_substitute, cholesky_rows, factor_at, factor_coordinates, log_cosine, to_logits
from .splines import KNOTS, LinearSplines

ROUNDING = 0.8
"""r. A smaller one makes a spike at a tie, and a larger one a funnel."""
GRID = np.arange(-7, 9, 0.1)
"""Unconstrained values of a mixing parameter."""
LEAST_GAP = 0.3
"""Between the expansion point's mixing parameters, since a tie has no eigenvectors."""


class RotationMap:
    """A change of a transport's leading coordinates, which leaves the expansion point about where it is.

    `moved` has the indices of the hyperparameters that it maps: U's, T's angles, and the mixing parameters.
    """

    def __init__(
        self,
        spec: Spec,
        component: Component,
        expansion: ExpansionPoint,
        u: np.ndarray,
        hyper_scale: np.ndarray,
    ) -> None:
        assert component.rotation and component.spectra
        n = self._n = component.columns
        names = [hyper.name for hyper in spec.term.hypers for _ in range(hyper.size)]
        sizes = n * (n + 1) // 2, n * (n - 1) // 2, n
        self._cuts = np.cumsum([names.index(component.spectra.first), *sizes])
        """Where U's coordinates, the angles and the mixing parameters start, and where the last end."""
        self.moved = np.arange(self._cuts[0], self._cuts[-1])
        self._u = u
        self._scale = hyper_scale

        mixing = slice(*self._cuts[2:])
        lengths, typical = _even_scale(spec, component.spectra, expansion, mixing)
        self._mixing = LinearSplines.elementwise(np.interp(KNOTS, lengths, GRID), n)
        self._log_typical = LinearSplines.elementwise(np.interp(KNOTS, lengths, typical), n)

        # The symmetric matrix and R at the expansion point, with the fields in decreasing order of mixing.
        even = np.interp(expansion.u[mixing], GRID, lengths)
        self._order = np.eye(n)[np.argsort(-even, kind="stable")]
        rotation = self._order @ component.rotation(expansion.values)
        gaps = np.maximum(-np.diff(self._order @ even), LEAST_GAP)
        eigenvalues = _spaced(even.mean(), np.sqrt(gaps * (gaps + 2 * ROUNDING)))
        self._matrix = ((rotation.T * eigenvalues) @ rotation)[np.triu_indices(n)]
        self._first_root = np.array(self._root(rotation, self._order @ even))

    def forward(self, s: Array) -> tuple[Array, Array]:
        """The leading coordinates, and the log Jacobian up to a constant.

        With eigenvalues l, and c the cosines of the angles,

            d matrix = dl d angles prod of (l[i] - l[j]) c[i, j]^(j - i)
            d even = dl prod of g / sqrt(g^2 + r^2)
        """
        start, first_angle, _, end = self._cuts
        n, size = self._n, len(self._u)
        change = self._scale @ s[:size]
        u = change + self._u
        eigenvalues, rotation = eigen(change[first_angle:end] + self._matrix, n)
        gaps = eigenvalues[:-1] - eigenvalues[1:]
        rounded = ops.sqrt(gaps * gaps + ROUNDING**2)
        even = _spaced(eigenvalues.sum() / n, rounded - ROUNDING)
        angles = to_logits(givens_sines(self._order.T @ rotation))

        # The gaps between neighbouring eigenvalues are in both volumes, and cancel.
        i, j = np.triu_indices(n, 1)
        by_gaps = ops.log(eigenvalues[i] - eigenvalues[j]) * np.where(j > i + 1, 1.0, 0.0)
        log_volume = (by_gaps + log_cosine(angles) * (j - i)).sum()
        mixing, slopes = self._mixing.evaluate(self._order.T @ even)
        by_mixing = ops.log(slopes).sum()
        factor, by_factor = self._factor(u[start:first_angle], self._root(rotation, even))

        mapped = ops.concatenate([u[:start], factor, angles, mixing, u[end:]])
        leading = ops.concatenate([np.linalg.inv(self._scale) @ (mapped - self._u), s[size:]])
        return leading, by_mixing + by_factor - log_volume - ops.log(rounded).sum()

    def _root(self, rotation: Array, even: Array) -> list[Array]:
        """The rows of R, for the mixing parameters on their `even` scale."""
        return cholesky_rows((rotation.T * ops.exp(self._log_typical.evaluate(even)[0])) @ rotation)

    def _factor(self, w: Array, root: list[Array]) -> tuple[Array, Array]:
        """The coordinates of ``U = R^-1 R0 W`` from those of W, and the log Jacobian.

        Row k of a triangle has n - k entries, and each is scaled by ``R0[k, k] / R[k, k]``.
        """
        n = self._n
        triangle, log_volume = factor_at(w, n)
        coordinates = factor_coordinates(back_substitute(root, self._first_root @ triangle))
        ratios = np.diag(self._first_root) / ops.concatenate([root[k][k : k + 1] for k in range(n)])
        log_jacobian = log_volume + (ops.log(ratios) * (n - np.arange(n))).sum()
        return coordinates, log_jacobian - factor_at(coordinates, n)[1]


def rotation_map(
    spec: Spec, expansion: ExpansionPoint, u: np.ndarray, hyper_scale: np.ndarray
) -> RotationMap | None:
    """The map of a description's rotated fields, if it has any.

    `u` and `hyper_scale` cover all of a transport's hyperparameters, and the description's come first.
    """
    component = next((c for c in spec.components if c.spectra), None)
    return None if component is None else RotationMap(spec, component, expansion, u, hyper_scale)


def _even_scale(
    spec: Spec, spectra: Spectra, expansion: ExpansionPoint, mixing: slice
) -> tuple[np.ndarray, np.ndarray]:
    """At each of `GRID`: the distance along it in the Fisher metric, scaled to the `KNOTS`, and log c.

    A mode's information about its log variance is ``(signal / (1 + signal))^2 / 2``. Those are the weights of
    log c, and the counts see each log variance less log c. The prior counts as a normal score.
    """
    variance = sum(expansion.variance(c).mean() for c in spec.components if c.spectra is spectra)
    signal = variance * np.median(expansion.weights.sum(axis=2)) * spectra.variances(expansion.values)
    information = spectra.counts * ((signal / (1 + signal)) ** 2).mean(axis=0) / 2 + 1e-100
    points, source = np.tile(expansion.u, (len(GRID), 1)), variable(len(expansion.u))
    points[:, mixing] = GRID[:, None]
    logs = ops.log(spectra.variances(spec.constrain(source)[0])[0])
    logs = Program(source, {"logs": logs}).run_many(points)["logs"]
    typical = logs @ information / information.sum()
    by_counts = np.diff(logs - typical[:, None], axis=0) ** 2 @ information
    by_prior = np.diff(special.ndtri(special.expit(GRID))) ** 2
    lengths = np.append(0, np.cumsum(np.sqrt(by_counts + by_prior)))
    return KNOTS[0] + lengths / lengths[-1] * np.ptp(KNOTS), typical


def _spaced(mean: Array, gaps: Array) -> Array:
    """The decreasing numbers with this mean and these gaps."""
    below = np.tri(gaps.size + 1, gaps.size, -1)
    return (below.mean(axis=0) - below) @ gaps + mean
