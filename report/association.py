"""Pearson's correlation and Moran's I, of values that have gaps."""

import numpy as np

from ..spatial import Graph


def varies(x: np.ndarray) -> np.ndarray:
    """Whether the known values along the first axis differ by more than rounding."""
    low, high = np.fmin.reduce(x, initial=np.nan), np.fmax.reduce(x, initial=np.nan)
    return high - low > 1e-12 * np.maximum(np.abs(low), np.abs(high))


def pearson(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The correlation along the first axis, where both are known; NaN for under three pairs or a constant.

    r = sum(u v) / sqrt(sum(u^2) sum(v^2)),    u = x - mean(x),    v = y - mean(y)
    """
    known = np.isfinite(x) & np.isfinite(y)
    n = known.sum(axis=0)
    x, y = np.where(known, x, np.nan), np.where(known, y, np.nan)
    u, v = (np.where(known, z - np.nansum(z, axis=0) / np.maximum(n, 1), 0) for z in (x, y))
    size = np.sqrt((u * u).sum(axis=0) * (v * v).sum(axis=0))
    is_defined = (n >= 3) & varies(x) & varies(y)
    return np.clip((u * v).sum(axis=0) / np.where(is_defined, size, np.nan), -1, 1)


def linked(graph: Graph, values: np.ndarray) -> np.ndarray:
    """The areas that have a value and a neighbour with one, in each column of (area, column)."""
    known = np.isfinite(values)
    return known & (graph.adjacency @ known.astype(float) > 0)


def moran(graph: Graph, values: np.ndarray) -> np.ndarray:
    """Moran's I of each column over its `linked` areas, with row-standardised weights.

    The rows are I, and its z and two-sided p-value under randomisation. They are NaN for under four areas or
    a constant.
    """
    from esda import Moran
    from libpysal.weights import W
    from scipy.sparse import csr_matrix

    used = linked(graph, values)
    found = np.full((3, values.shape[1]), np.nan)
    possible = (used.sum(axis=0) >= 4) & varies(np.where(used, values, np.nan))
    alike: dict[bytes, list[int]] = {}
    for k in np.flatnonzero(possible).tolist():
        alike.setdefault(used[:, k].tobytes(), []).append(k)
    for columns in alike.values():
        areas = np.flatnonzero(used[:, columns[0]])
        neighbours = dict(enumerate(csr_matrix(graph.adjacency[areas][:, areas]).tolil().rows))
        weights = W(neighbours, silence_warnings=True)
        for k in columns:
            with np.errstate(invalid="ignore", divide="ignore"):
                test = Moran(values[areas, k], weights, permutations=0)
            found[0, k] = test.I
            # Where every order of the values gives the same I, as on a complete graph, there is no test.
            if test.VI_rand > 1e-12:
                found[1:, k] = test.z_rand, test.p_rand
    return found
