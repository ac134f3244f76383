"""Elimination along a plan of `fronts`, by dense products and without the GIL.

A group with the front ``[[F, C'], [C, U]]`` and ``F = L L'`` hands ``U - C F^-1 C'`` to its parent. Its panel
``[F; C]`` becomes ``E = [L^-1; -C F^-1]``, so that each step of a solve is one product with E.
"""

import numba
import numpy as np

from ...numerics.caching import cached
from .fronts import Fronts, Tree

STRIP = 32
"""``C F^-1 C'`` is formed this many rows at a time, which skips most of its upper triangle."""

_kernel = cached(numba.njit, nogil=True, fastmath={"reassoc", "contract"}, error_model="numpy")


@_kernel
def _panel(tree: Tree, values: np.ndarray, group: int) -> np.ndarray:
    width = tree.first[group + 1] - tree.first[group]
    height = tree.start[group + 1] - tree.start[group]
    return values[tree.offset[group] : tree.offset[group + 1]].reshape((width + height, width))


@_kernel
def _invert_root(block: np.ndarray) -> float:
    """Replace the lower triangle of F by ``L^-1``. Returns ``log det(F)``, which is NaN if there is no L."""
    log_det, row = 0.0, np.empty(len(block))
    for i in range(len(block)):
        target, pivot = block[i], block[i, i]
        for j in range(i):
            source, total = block[j], 0.0
            for k in range(j + 1):
                total += source[k] * target[k]
            row[j] = total
            pivot -= total * total
        if not pivot > 0:
            return np.nan
        log_det += np.log(pivot)
        scale = 1 / np.sqrt(pivot)
        for j in range(i):
            source, weight = block[j], -scale * row[j]
            target[j] = 0.0
            for k in range(j + 1):
                target[k] += weight * source[k]
        target[i] = scale
    return log_det


@_kernel
def _factorise(tree: Tree, values: np.ndarray, schur: np.ndarray) -> float:
    """Overwrite the panels with E, and add to the lower triangle of `schur` what the roots hand on."""
    groups, nothing, log_det = len(tree.parent), np.zeros((0, 0)), 0.0
    updates = [nothing for _ in range(groups + 1)]
    updates[groups] = schur
    for group in range(groups):
        panel, parent = _panel(tree, values, group), tree.parent[group]
        root, cross = panel[: panel.shape[1]], panel[panel.shape[1] :]
        log_det += _invert_root(root)
        if np.isnan(log_det):
            break
        if not len(cross):
            continue
        lower = np.dot(cross, root.T)
        np.dot(lower, root, cross)
        for i in range(len(cross)):
            for j in range(len(root)):
                cross[i, j] = -cross[i, j]
        above = _panel(tree, values, parent) if parent < groups else nothing
        width, own = above.shape[1], updates[group]
        if parent < groups and not len(updates[parent]):
            updates[parent] = np.zeros((len(above) - width, len(above) - width))
        update, inside = updates[parent], tree.inside[tree.start[group] : tree.start[group + 1]]
        split, square = 0, nothing
        for i in range(len(inside)):
            if not i % STRIP:
                square = np.dot(lower[i : i + STRIP], lower[: i + STRIP].T)
            source = square[i % STRIP]
            if len(own):
                for j in range(i + 1):
                    source[j] -= own[i, j]
            split += inside[i] < width
            for j in range(split):
                above[np.uint64(inside[i]), np.uint64(inside[j])] -= source[j]
            for j in range(np.uint64(split), np.uint64(i + 1)):
                update[np.uint64(inside[i] - width), np.uint64(inside[j] - width)] -= source[j]
        updates[group] = nothing
    return log_det


@_kernel
def _forward(tree: Tree, values: np.ndarray, x: np.ndarray) -> None:
    for group in range(len(tree.parent)):
        own = x[tree.first[group] : tree.first[group + 1]]
        rows = tree.rows[tree.start[group] : tree.start[group + 1]]
        front = np.dot(_panel(tree, values, group), own)
        for i in range(len(own)):
            for k in range(x.shape[1]):
                own[i, k] = front[i, k]
        for i in range(len(rows)):
            target, source = x[rows[i]], front[len(own) + i]
            for k in range(x.shape[1]):
                target[k] += source[k]


@_kernel
def _backward(tree: Tree, values: np.ndarray, x: np.ndarray) -> None:
    for group in range(len(tree.parent) - 1, -1, -1):
        own = x[tree.first[group] : tree.first[group + 1]]
        rows = tree.rows[tree.start[group] : tree.start[group + 1]]
        front = np.empty((len(own) + len(rows), x.shape[1]))
        for i in range(len(front)):
            source = own[i] if i < len(own) else x[rows[i - len(own)]]
            for k in range(x.shape[1]):
                front[i, k] = source[k]
        np.dot(_panel(tree, values, group).T, front, own)


@_kernel
def _select(tree: Tree, values: np.ndarray, tail: np.ndarray) -> np.ndarray:
    """Takahashi's recursion by blocks. With V the inverse on a group's rows and ``G = -C F^-1``, the inverse
    on its panel is ``[F^-1 + G' V G; V G]``.
    """
    groups, nothing, found = len(tree.parent), np.zeros((0, 0)), values.copy()
    inverses: list[np.ndarray] = [nothing for _ in range(groups + 1)]
    waiting = np.zeros(groups + 1, np.int64)
    inverses[groups] = tail
    for parent in tree.parent:
        waiting[parent] += 1
    for group in range(groups - 1, -1, -1):
        panel, out, parent = _panel(tree, values, group), _panel(tree, found, group), tree.parent[group]
        inside, above = tree.inside[tree.start[group] : tree.start[group + 1]], inverses[parent]
        width, known = panel.shape[1], np.empty((len(inside), len(inside)))
        for i in range(len(inside)):
            for j in range(len(inside)):
                known[i, j] = above[np.uint64(inside[i]), np.uint64(inside[j])]
        if len(inside):
            np.dot(known, panel[width:], out[width:])
        corner = np.dot(panel.T, out)
        for i in range(width):
            for j in range(width):
                out[i, j] = corner[i, j]
        if waiting[group]:
            inverses[group] = front = np.empty((len(out), len(out)))
            for i in range(len(out)):
                for j in range(width):
                    front[i, j] = front[j, i] = out[i, j]
            for i in range(len(inside)):
                for j in range(len(inside)):
                    front[width + i, width + j] = known[i, j]
        waiting[parent] -= 1
        if not waiting[parent]:
            inverses[parent] = nothing
    return found


class Elimination:
    """Of S from ``[[S, C'], [C, 0]]``, with ``S = L L'``. It leaves ``schur = -C S^-1 C'`` on the tail.

    Vectors are rows.
    """

    def __init__(self, fronts: Fronts, values: np.ndarray) -> None:
        """`values` holds the entries of S and C at `Fronts.place`, and is overwritten."""
        self.fronts, self.values = fronts, values
        lower = np.zeros((fronts.tail, fronts.tail))
        self.log_det: float = _factorise(fronts.tree, values, lower)
        if not np.isfinite(self.log_det):
            raise np.linalg.LinAlgError("the matrix is not positive definite")
        self.schur = lower + lower.T
        np.fill_diagonal(self.schur, lower.diagonal())

    def forward(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """``L^-1 x`` and ``-C S^-1 x``"""
        fronts = self.fronts
        work = np.zeros((fronts.size + fronts.tail, len(x)))
        work[: fronts.size] = x.T[fronts.order]
        _forward(fronts.tree, self.values, work)
        return work[: fronts.size].T, work[fronts.size :].T

    def backward(self, z: np.ndarray, tail: np.ndarray | float) -> np.ndarray:
        """``L'^-1 z - S^-1 C' tail``"""
        fronts = self.fronts
        work = np.empty((fronts.size + fronts.tail, len(z)))
        work[: fronts.size], work[fronts.size :] = z.T, np.transpose(tail)
        _backward(fronts.tree, self.values, work)
        return work[fronts.rank[: fronts.size]].T

    def inverse(self, tail: np.ndarray) -> np.ndarray:
        """The inverse of ``[[S, C'], [C, B]]`` at `Fronts.place`, from ``tail = (B + schur)^-1``."""
        return _select(self.fronts.tree, self.values, np.ascontiguousarray(tail))
