"""The plan of a multifrontal Cholesky factorisation (Duff and Reid 1983), made once for a pattern.

Unknowns are eliminated in groups. A group's front is a dense matrix over its own unknowns and the later ones
that they are linked to, its rows. The unknowns of the tail come last and are not eliminated.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...numerics.cholesky import Cholesky

MAX_WIDTH = 48
"""The most unknowns in a group. Their own triangle is factorised by plain loops."""


class Tree(NamedTuple):
    """The groups, in the order of elimination. The parent of a root is one past the last group: the tail."""

    first: np.ndarray
    """Each group's first unknown, and then the tail's."""
    parent: np.ndarray
    start: np.ndarray
    """Where each group's part of `rows` and `inside` starts."""
    rows: np.ndarray
    inside: np.ndarray
    """The place of each row in the parent's front."""
    offset: np.ndarray
    """Where each group's panel starts. That is its own columns of its front, stored by rows."""


class Fronts:
    """The plan. `tree` is what the kernels read, `entries` the size of all panels, `work` their products."""

    def __init__(self, size: int, tail: int, rows: np.ndarray, columns: np.ndarray) -> None:
        """For a symmetric matrix over ``size + tail`` unknowns, with entries at ``rows <= columns``."""
        self.size, self.tail = size, tail
        inner = columns < size
        order, start, below = _filled(size, rows[inner], columns[inner])
        counts = np.diff(start)
        parents = np.where(counts > 0, np.append(below, 0)[start[:-1]], size)
        reach = np.zeros((size + 1, tail), bool)
        reach[np.argsort(order)[rows[~inner]], columns[~inner] - size] = True
        for column, parent in enumerate(parents):
            reach[parent] |= reach[column]
        tops, group = np.unique(_amalgamate(parents, counts + reach[:-1].sum(axis=1)), return_inverse=True)
        grouped = np.argsort(group, kind="stable")
        self.order = order[grouped]
        self.rank = np.append(np.argsort(self.order), size + np.arange(tail))

        # A group has the rows of its last column.
        moved, ends = np.argsort(grouped), [np.flatnonzero(reach[top]) + size for top in tops]
        lists = [
            np.append(np.sort(moved[below[start[top] : start[top + 1]]]), end)
            for top, end in zip(tops, ends, strict=True)
        ]
        widths, heights = np.bincount(group), np.array([len(each) for each in lists], int)
        owners, later = np.repeat(np.arange(len(tops)), heights), np.concatenate([np.zeros(0, int), *lists])
        self._keys = owners * (size + tail) + later
        self._group = group[grouped]
        self._first, self._start, offset = (
            np.append(0, np.cumsum(each)) for each in (widths, heights, widths * (widths + heights))
        )
        parent = np.append(group, len(tops))[parents[tops]]
        self.tree = Tree(self._first, parent, self._start, later, self._row(parent[owners], later), offset)
        self.entries, self.work = int(offset[-1]), float(widths @ (widths + heights) ** 2.0)

    def _row(self, group: np.ndarray, unknown: np.ndarray) -> np.ndarray:
        """The place of an unknown in a group's front."""
        first, end = self._first[group], np.append(self._first[1:], self.size + self.tail)[group]
        later = np.searchsorted(self._keys, group * (self.size + self.tail) + unknown) - self._start[group]
        return np.where(unknown < end, unknown - first, end - first + later)

    def place(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Where entries of the pattern are among the panels. An entry and its mirror image share a place."""
        i, j = self.rank[rows], self.rank[columns]
        low, high = np.minimum(i, j), np.maximum(i, j)
        group = self._group[low]
        width = np.diff(self._first)[group]
        return self.tree.offset[group] + self._row(group, high) * width + low - self._first[group]


def _filled(size: int, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """QDLDL's minimum degree ordering, and the factor's pattern by columns."""
    if not size:
        return np.zeros(0, int), np.zeros(1, int), np.zeros(0, int)
    links = sparse.csc_array((np.ones(len(rows)), (rows, columns)), shape=(size, size))
    factor = Cholesky(sparse.diags_array(links.sum(axis=0) + links.sum(axis=1) + 1) - links)
    return factor.order.astype(int), factor.start.astype(int), factor.rows.astype(int)


def _cost(width: int, height: int) -> float:
    """The time that a front takes, in multiplications: its calls, its products, and adding up its rows."""
    return 40_000 + width * (width + height) ** 2 + 4 * width**3 + 16 * height**2 + 200 * width * height


def _amalgamate(parents: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """The last column of each column's group. A group joins its parent where that is the cheaper."""
    size, above, height = len(parents), parents.tolist(), heights.tolist()
    top, width = list(range(size)), [1] * size
    for column, parent in enumerate(above):
        if parent >= size:
            continue
        both = width[column] + width[parent]
        if both <= MAX_WIDTH:
            apart = _cost(width[column], height[column]) + _cost(width[parent], height[parent])
            if _cost(both, height[parent]) <= apart:
                top[column], width[parent] = parent, both
    for column in reversed(range(size)):
        top[column] = top[top[column]]
    return np.array(top, int)
