"""The Gaussian approximation to a composed model's remainder, one block of its vector after another.

The user's parameters come first, then each predictor, and last the user's long vectors. A block b is
approximated given the earlier variables e, so its score is

    g[b] - H[b, e] (v[e] - v0[e])

The later blocks are collapsed out of H beforehand. Each is taken to have independent elements with the
posterior precision D, so that H loses ``H[:, b] D^-1 H[b, :]``.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..expansion import ExpansionPoint
from .hessian import curvature
from .layout import Layout

MAX_LINKED = 500
"""The largest group of cells whose joint curvature is kept."""
LEAST_LINKS = 0.1
"""Links between cells are ignored if they add up to less than this share of the weights."""


@dataclass(frozen=True, eq=False)
class ComposedExpansion:
    """A point near the posterior mean, with the remainder's curvature there."""

    vector: np.ndarray
    """v0"""
    u: np.ndarray
    """The unconstrained hyperparameters of each predictor in turn, and then the user's."""
    predictors: list[ExpansionPoint]
    couplings: list[sparse.csr_array]
    """``H[b, :]`` for each predictor and then for the long vectors."""
    long_precision: np.ndarray
    """D of the long vectors."""


def own_variables(point: dict[str, Any], k: int) -> dict[str, Any]:
    """Predictor k's variables, under their usual names."""
    return {name.partition("/")[2]: x for name, x in point.items() if name.startswith(f"{k}/")}


def expand_between(layout: Layout, points: list[dict[str, np.ndarray]], uneven: bool) -> ComposedExpansion:
    """The expansion at the mean of some points, with their mean score.

    One point is a first guess, from which a Newton step may overshoot, so it gets no score.
    """
    mean = {name: np.mean([point[name] for point in points], axis=0) for name in points[0]}
    vectors, is_guess = np.array([point["vector"] for point in points]), len(points) == 1
    score = np.zeros(layout.size) if is_guess else np.mean([layout.gradient(v) for v in vectors], axis=0)
    hessian: Any = curvature(layout.gradient, mean["vector"], [slot.place for slot in layout.slots])

    couplings = [hessian[layout.long]]
    long_precision = np.maximum(np.abs(hessian.diagonal()[layout.long]), 1e-12)
    hessian = _collapsed(hessian, layout.long, 1e-12)
    predictors = []
    for k, (spec, cells) in reversed(list(enumerate(zip(layout.specs, layout.cells, strict=True)))):
        own, block = own_variables(mean, k), hessian[cells][:, cells]
        u, coefficients = own.pop("u"), own.pop("coefficients")
        linked = _linked_weights(block, spec.shape[0])
        weights = np.maximum((block if linked is None else linked).diagonal(), 0)
        by_cell = score[cells].reshape(spec.shape), weights.reshape(spec.shape)
        values = spec.constrain(u)[0]
        predictors.append(
            ExpansionPoint(u, values, coefficients, own, *by_cell, uneven=uneven, linked_weights=linked)
        )
        couplings.append(hessian[cells])
        if k:  # The spread of its values stands in for its prior.
            hessian = _collapsed(hessian, cells, 1 / (1.0 if is_guess else vectors[:, cells].var() + 1e-100))

    predictors.reverse()
    all_u = np.concatenate([*(point.u for point in predictors), mean["vector"][layout.hypers]])
    return ComposedExpansion(mean["vector"], all_u, predictors, couplings[::-1], long_precision)


def _collapsed(hessian: Any, block: np.ndarray, prior_precision: float) -> Any:
    """H without what a block can take up. D has each row's absolute sum, so it never takes too much."""
    rows = hessian[block]
    precision = abs(rows[:, block]).sum(axis=1) + prior_precision
    outside = np.ones(hessian.shape[0])
    outside[block] = 0
    rows = rows @ sparse.diags_array(outside)
    return sparse.csr_array(hessian - rows.T @ (sparse.diags_array(1 / precision) @ rows))


def _linked_weights(block: Any, n_outcomes: int) -> sparse.csr_array | None:
    """A predictor's curvature within each outcome, less any negative part. None if it is nearly diagonal."""
    step = block.shape[0] // n_outcomes
    within = [block[start : start + step, start : start + step] for start in range(0, block.shape[0], step)]
    block = sparse.csr_array(sparse.block_diag(within))
    on_diagonal = np.abs(block.diagonal()).sum()
    if abs(block).sum() <= (1 + LEAST_LINKS) * on_diagonal:
        return None
    labels = connected_components(block != 0, directed=False)[1]
    sizes, order = np.bincount(labels), np.argsort(labels, kind="stable")
    if sizes.max() > MAX_LINKED:
        return None
    ordered, ends, groups = block[order][:, order], np.cumsum(sizes), []
    for start, end in zip(ends - sizes, ends, strict=True):
        values, vectors = np.linalg.eigh(ordered[start:end, start:end].toarray())
        groups.append(sparse.coo_array(vectors * np.maximum(values, 0) @ vectors.T))
    back = np.argsort(order)
    return sparse.csr_array(sparse.csr_array(sparse.block_diag(groups))[back][:, back])
