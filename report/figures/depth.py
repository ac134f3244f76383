"""The functional boxplot: which curves are central and which are outliers."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class FunctionalBox:
    """A functional boxplot of curves that are the rows of a matrix."""

    median: int
    """The row of the deepest curve."""
    central: np.ndarray
    """Lower and upper envelope of the deepest half of the curves."""
    whiskers: np.ndarray
    """Lower and upper envelope of the curves that are not outliers."""
    outliers: np.ndarray
    """Rows of the outliers, those furthest beyond the fences first."""


def band_depth(curves: np.ndarray) -> np.ndarray:
    """Modified band depth (López-Pintado and Romo 2009), computed from ranks.

    It is the share of time that a curve spends between two curves, averaged over all pairs.
    """
    n = len(curves)
    outside = np.zeros(n)
    for values in curves.T:
        ordered = np.sort(values)
        below, above = np.searchsorted(ordered, values), n - np.searchsorted(ordered, values, side="right")
        outside += below * (below - 1) + above * (above - 1)
    return 1 - outside / (n * (n - 1) * curves.shape[1])


def functional_box(curves: np.ndarray, factor: float) -> FunctionalBox:
    """Sun and Genton (2011): an outlier passes the central region by `factor` times its height, somewhere."""
    order = np.argsort(-band_depth(curves), kind="stable")
    central = _envelope(curves[order[: (len(curves) + 1) // 2]])
    reach = factor * (central[1] - central[0])
    excess = np.maximum(central[0] - reach - curves, curves - central[1] - reach).max(axis=1)
    outliers = np.argsort(-excess, kind="stable")[: np.count_nonzero(excess > 0)]
    return FunctionalBox(int(order[0]), central, _envelope(curves[excess <= 0]), outliers)


def _envelope(curves: np.ndarray) -> np.ndarray:
    return np.stack([curves.min(axis=0), curves.max(axis=0)])
