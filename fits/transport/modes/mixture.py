"""A posterior with several modes, cut into one part for each.

With g_k a normal density around mode k, the weights ``w_k(u) = g_k(u) / sum of g_j(u)`` add up to 1, so

    p(u, x | y) = sum over k of  w_k(u) p(u, x | y)

exactly, however rough the g_k are. Each part has one mode, which an engine treats as it would a whole
posterior. NUTS draws k along with everything else, and Laplace integrates each part.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ....models import ops
from ....models.ops import Array
from ....models.spec import Spec
from ..base import BaseTransport

APART = 3.0
"""Points belong to one mode unless some hyperparameter differs by this many posterior sds."""


@dataclass(frozen=True, eq=False)
class Peak:
    """A mode of the unconstrained hyperparameters, with the normal approximation around it."""

    u: np.ndarray
    covariance: np.ndarray
    log_density: float

    @property
    def sd(self) -> np.ndarray:
        return np.sqrt(np.diag(self.covariance))

    @property
    def log_mass(self) -> float:
        """The log of the mode's share of the posterior, up to a constant that all modes have."""
        return self.log_density + np.linalg.slogdet(self.covariance)[1] / 2


def identified(spec: Spec) -> np.ndarray:
    """Which elements tell modes apart. The others may differ between copies of one state."""
    hypers = spec.term.hypers
    return np.array([h.reported and not h.exchangeable for h in hypers for _ in range(h.size)], bool)


class Mixture:
    """Two or more `peaks`, the heaviest first, and their `shares` by the normal approximations."""

    def __init__(self, spec: Spec, peaks: Sequence[Peak]) -> None:
        self.spec, self.peaks = spec, peaks
        self.shares = special.softmax([peak.log_mass for peak in peaks])
        self._centres, self._sds = np.array([peak.u for peak in peaks]), np.array([peak.sd for peak in peaks])
        # Only elements that differ between modes count, or one mode's tail in another would go to the rest.
        self._gaps = np.ptp(self._centres, axis=0) / self._sds.min(axis=0) * identified(spec)
        self._differing = np.flatnonzero(self._gaps >= min(APART, self._gaps.max()))

    def log_weight(self, k: int, u: Array) -> Array:
        """``log w_k(u)``, for one point, which may be traced."""
        z = (u[self._differing] - self._centres[:, self._differing]) / self._sds[:, self._differing]
        log_normals = -0.5 * (z * z).sum(axis=1)
        total = log_normals[:1]
        for j in range(1, len(self.peaks)):
            total = total + ops.softplus(log_normals[j : j + 1] - total)  # log(exp(a) + exp(b))
        return (log_normals[k : k + 1] - total).sum()

    def part(self, k: int, transport: BaseTransport) -> BaseTransport:
        """The transport of part k, with its leading coordinates centred on that mode."""
        return transport.reparameterised(_Part(self, k, transport.expansion.u, transport.hyper_scale))

    def describe(self, shares: np.ndarray) -> str:
        """A sentence on the modes with these shares, by the two hyperparameters that differ most."""
        names = [name for hyper in self.spec.term.hypers for name in hyper.elements]
        shown = sorted(sorted(self._differing, key=lambda k: -self._gaps[k])[:2])
        places = []
        for peak, share in zip(self.peaks, shares, strict=True):
            values = np.concatenate(list(self.spec.constrain(peak.u)[0].values()))
            where = " and ".join(f"{names[k]} {values[k]:.2g}" for k in shown)
            places.append(f"{share:.0%} near {where}")
        return f"The posterior has {len(self.peaks)} modes: {'; '.join(places)}."

    def note(self, shares: np.ndarray) -> str:
        """What to tell the reader of a fit that holds the modes in these shares."""
        return f"{self.describe(shares)} The fit holds them in proportion, so a mean may lie between them."


@dataclass(frozen=True, eq=False)
class _Part:
    """A change of leading coordinates that shifts them to a mode, and weights the density by its w_k."""

    mixture: Mixture
    k: int
    origin: np.ndarray
    scale: np.ndarray

    def forward(self, s: Array) -> tuple[Array, Array]:
        centre, d = self.mixture.peaks[self.k].u, len(self.origin)
        shift = np.append(np.linalg.solve(self.scale, centre - self.origin), np.zeros(s.size - d))
        return s + shift, self.mixture.log_weight(self.k, self.scale @ s[:d] + centre)
