"""Two treatments of spatial confounding: spatial+ and restricted spatial regression."""

import numpy as np
from scipy import linalg, sparse

from ...data import InputError
from ...spatial import Graph, areas
from ...spatial.constraints import centre
from ...spatial.spectrum import is_large


def smooth_modes(graph: Graph, count: int) -> np.ndarray:
    """The `count` smoothest eigenvectors of Q that sum to zero in each piece, as columns."""
    structure, groups = areas.laplacian(graph), areas.piece_groups(graph)
    linked = np.flatnonzero(groups >= 0)
    structure = structure[linked][:, linked]
    skip = groups.max() + 1  # Each piece has a constant eigenvector.
    if count + skip >= len(linked):
        raise InputError(f"spatial_plus must be below {len(linked) - skip} on this map.")
    if is_large(len(linked)):
        from scipy.sparse.linalg import eigsh

        start = np.random.default_rng(0).standard_normal(len(linked))
        values, vectors = eigsh(sparse.csc_array(structure), count + skip, sigma=-1e-6, v0=start)
    else:
        values, vectors = linalg.eigh(structure.toarray())
    smooth = np.zeros((len(groups), count))
    smooth[linked] = vectors[:, np.argsort(values)[skip : skip + count]]
    return centre(smooth, groups)


def without_smooth_modes(x: np.ndarray, counted: np.ndarray, graph: Graph, count: int) -> np.ndarray:
    """Simplified spatial+ (Urdangarin, Goicoa, Kneib and Ugarte 2024): ``x - U (U'U)^-1 U' x`` in each map.

    `x` is (covariate, outcome, area, period), and keeps its units. The regression on the smooth modes U
    uses the `counted` cells alone, since the others' covariates may be filled in. An uncounted cell takes
    the regression over the areas that have any count, and an area with none takes the mean.
    """
    smooth, groups = smooth_modes(graph, count), areas.piece_groups(graph)
    rough = x - smooth @ (smooth.T @ x)
    n_fitted = np.flatnonzero(counted.any(axis=(0, 1))).max() + 1
    if counted[..., :n_fitted].all():
        return rough

    def residuals(maps: np.ndarray, used: np.ndarray) -> np.ndarray:
        """Of maps as columns, in the areas `used`. The modes are centred on those, so levels stay."""
        present = np.unique(np.append(groups[used], -1), return_inverse=True)[1][:-1] - 1
        modes = centre(smooth[used], present)
        return maps[used] - modes @ np.linalg.lstsq(modes, maps[used], rcond=1e-10)[0]

    for j, cells in enumerate(counted):
        ever = cells.any(axis=1)
        if not ever.any():
            continue
        maps = x[:, j].transpose(1, 0, 2)
        found = np.empty_like(maps)
        found[ever] = residuals(maps.reshape(len(maps), -1), ever).reshape(-1, *maps.shape[1:])
        found[~ever] = found[ever].mean(axis=0)
        for t in np.flatnonzero(cells.any(axis=0) & (cells != ever[:, None]).any(axis=0)):
            found[cells[:, t], :, t] = residuals(maps[:, :, t], cells[:, t])
        rough[:, j] = found.transpose(1, 0, 2)
    return rough


def without_slow_modes(x: np.ndarray, counted: np.ndarray, span: tuple[int, int], count: int) -> np.ndarray:
    """Spatial+ over time, for a panel of one area (Adin et al. 2025): the periods are a chain of neighbours.

    The modes are then those of a first-order walk. `span` has the numbers of fitted and of future periods,
    and a future period loses as much as the last fitted one.
    """
    n_fitted, n_future = span
    series = x.reshape(*x.shape[:2], -1, n_fitted + n_future).swapaxes(2, 3)
    seen = counted.reshape(len(counted), -1, n_fitted + n_future).swapaxes(1, 2)
    chain = Graph.from_positions(range(n_fitted), np.arange(n_fitted - 1), np.arange(1, n_fitted))
    fitted = series[:, :, :n_fitted]
    slow = fitted - without_smooth_modes(fitted, seen[:, :n_fitted], chain, count)
    slow = np.pad(slow, ((0, 0), (0, 0), (0, n_future), (0, 0)), "edge")
    return (series - slow).swapaxes(2, 3).reshape(x.shape)


def restricted_shift(design: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The matrix that regresses random effects on the rows of `design`, by weighted least squares.

    Adding that regression to the coefficients gives restricted spatial regression (Adin et al. 2023).
    """
    weighted = design * weights
    return np.linalg.lstsq(weighted @ design.T, weighted)[0]
