"""Structure matrices of conditional autoregressive (CAR) priors on a neighbour graph.

W is the 0/1 neighbour matrix, D the diagonal matrix of the numbers of neighbours, and m a mixing
parameter. The matrices are sparse and (areas, areas). The graph's connected components, or pieces, are
constrained and scaled one by one, and an island is an independent unit-variance effect (Freni-Sterrantino,
Ventrucci and Rue 2018).
"""

import numpy as np
from scipy import sparse

from ..numerics.cholesky import Cholesky
from .axis import Axis
from .constraints import indicator, pins
from .graph import Graph


def piece_groups(graph: Graph) -> np.ndarray:
    """A constraint for each piece of two or more areas."""
    linked = graph.degrees > 0
    groups = np.full(len(linked), -1)
    groups[linked] = np.unique(graph.pieces[linked], return_inverse=True)[1]
    return groups


def linked_group(graph: Graph) -> np.ndarray:
    """One constraint over all areas but the islands, which lets pieces differ in level."""
    return np.where(graph.degrees > 0, 0, -1)


def laplacian(graph: Graph) -> sparse.csr_array:
    """``Q = D - W``, with 1 on the diagonal for an island."""
    return sparse.csr_array(sparse.diags_array(np.maximum(graph.degrees, 1.0)) - graph.adjacency)


def scaling(graph: Graph) -> np.ndarray:
    """For each area, the geometric mean of ``diag(Q^+)`` over its piece."""
    groups = piece_groups(graph)
    sums = indicator(groups)
    sizes = sums.sum(axis=1)

    def piece_mean(x: np.ndarray) -> np.ndarray:
        return sums.T @ (sums @ x / sizes)

    # With S the inverse of the pinned Q, and C the centring of each piece, Q^+ = C S C.
    factor = Cholesky(laplacian(graph) + pins(groups))
    nodes = np.arange(len(groups))
    row_means = factor.solve(sums.T @ (1 / sizes))
    variances = factor.inverse_at(nodes, nodes) - 2 * row_means + piece_mean(row_means)
    return np.exp(piece_mean(np.log(variances)))


def _scaled(graph: Graph, scale: bool) -> tuple[sparse.csr_array, sparse.csr_array]:
    """``Q`` and its diagonal ``D``."""
    structure = laplacian(graph)
    if scale:
        structure = sparse.csr_array(sparse.diags_array(scaling(graph)) @ structure)
    return structure, sparse.csr_array(sparse.diags_array(structure.diagonal()))


def icar(graph: Graph, scale: bool) -> Axis:
    """The intrinsic CAR prior, with precision ``Q``. With `scale`, Q is multiplied by `scaling`."""
    return Axis((_scaled(graph, scale)[0],), piece_groups(graph), intrinsic=True)


def leroux(graph: Graph, scale: bool) -> Axis:
    """The Leroux prior, with precision ``m Q + (1 - m) I``."""
    identity = sparse.csr_array(sparse.eye_array(len(graph.ids)))
    return Axis((_scaled(graph, scale)[0], identity), linked_group(graph))


def pcar(graph: Graph, scale: bool) -> Axis:
    """The proper CAR prior, with precision ``D - m W``, which is ``m Q + (1 - m) D``."""
    return Axis(_scaled(graph, scale), linked_group(graph))
