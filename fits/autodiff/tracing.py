"""Records array arithmetic as a program for the interpreter in `kernels`.

Compiling a PyTensor graph takes many seconds for each model; recording it takes milliseconds.
"""

import itertools
import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ...models.ops import Array
from . import kernels as k

INPUT, CONSTANT, VIEW, JOIN = range(-4, 0)
_serial = itertools.count()


class Traced:
    """An array that remembers how it was computed. It supports the part of NumPy that terms use."""

    __array_ufunc__ = None
    namespace = sys.modules[__name__]

    def __init__(
        self,
        code: int,
        shape: Sequence[int],
        inputs: Sequence["Traced"] = (),
        sizes: Sequence[int] = (),
        data: Any = None,
    ) -> None:
        self.code, self.shape, self.inputs, self.data = code, tuple(shape), tuple(inputs), data
        self.size, self.ndim, self.serial = math.prod(shape), len(shape), next(_serial)
        self.sizes = (*sizes, 1, 1, 1, 1)[:4] if sizes else (self.size, 1, 1, 1)

    def __add__(self, other: Array) -> "Traced":
        return self if _all(other, 0, self) else _binary(k.ADD, self, other)

    def __sub__(self, other: Array) -> "Traced":
        return self if _all(other, 0, self) else _binary(k.SUBTRACT, self, other)

    def __rsub__(self, other: Array) -> "Traced":
        return _binary(k.SUBTRACT, other, self)

    def __mul__(self, other: Array) -> "Traced":
        if _all(other, 1, self):
            return self
        if not isinstance(other, Traced) and np.size(other) == 1:
            other = np.full(np.shape(other), other, float)
        shape = np.broadcast_shapes(self.shape, other.shape)
        for wide, narrow in (self, other), (other, self):
            padded = (1,) * (len(shape) - narrow.ndim) + narrow.shape
            lead = max((axis + 1 for axis, n in enumerate(padded) if n > 1), default=0)
            if wide.size == math.prod(shape) and math.prod(shape[lead:]) > 3:
                rows = broadcast(narrow.reshape(padded[:lead]), shape[:lead])
                return Traced(k.SCALE, shape, (lift(wide), rows), (rows.size, 1, math.prod(shape[lead:])))
        return _binary(k.MULTIPLY, self, other)

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, other: Array) -> "Traced":
        return _binary(k.DIVIDE, self, other) if isinstance(other, Traced) else self * (1 / np.asarray(other))

    def __rtruediv__(self, other: Array) -> "Traced":
        return _binary(k.DIVIDE, other, self)

    def __pow__(self, exponent: np.ndarray) -> "Traced":
        return _binary(k.POWER, self, np.asarray(exponent))

    def __neg__(self) -> "Traced":
        return self * -1.0

    def __matmul__(self, other: Array) -> "Traced":
        return _matmul(self, lift(other))

    def __rmatmul__(self, other: Array) -> "Traced":
        return _matmul(lift(other), self)

    def _take(self, positions: np.ndarray) -> "Traced":
        flat = positions.ravel()
        if np.all(np.diff(flat) == 1):
            return Traced(VIEW, positions.shape, (self,), data=int(flat[0]) if flat.size else 0)
        return Traced(k.GATHER, positions.shape, (self,), data=flat)

    def __getitem__(self, index: Any) -> "Traced":
        return self._take(np.asarray(np.arange(self.size).reshape(self.shape)[index]))

    @property
    def T(self) -> "Traced":
        return self._take(np.arange(self.size).reshape(self.shape).T)

    def reshape(self, shape: Sequence[int]) -> "Traced":
        known = math.prod(n for n in shape if n >= 0)
        return Traced(VIEW, [n if n >= 0 else self.size // known for n in shape], (self,), data=0)

    def sum(self, axis: int | None = None) -> "Traced":
        if axis is None:
            return self.reshape((-1,)).sum(0)
        before, length, after = self.shape[:axis], self.shape[axis], self.shape[axis + 1 :]
        if length == 1:
            return self.reshape(before + after)
        return Traced(k.SUM, before + after, (self,), (math.prod(before), length, math.prod(after)))


def _all(other: Array, value: float, node: Traced) -> bool:
    """Whether `other` is a constant equal to `value` that leaves the shape of `node` alone."""
    if isinstance(other, Traced):
        return False
    return np.broadcast_shapes(node.shape, np.shape(other)) == node.shape and bool(np.all(other == value))


def variable(size: int) -> Traced:
    return Traced(INPUT, (size,))


def lift(x: Array) -> Traced:
    return x if isinstance(x, Traced) else Traced(CONSTANT, np.shape(x), data=x)


def broadcast(x: Array, shape: Sequence[int]) -> Traced:
    if not isinstance(x, Traced):
        return lift(np.broadcast_to(x, shape))
    x = x.reshape((1,) * (len(shape) - x.ndim) + x.shape)
    start = 0
    for grows, run in itertools.groupby([n == 1 for n in x.shape]):
        stop = start + len(list(run))
        if grows and (count := math.prod(shape[start:stop])) > 1:
            sizes = math.prod(shape[:start]), count, math.prod(x.shape[stop:])
            x = Traced(k.REPEAT, (*shape[:stop], *x.shape[stop:]), (x,), sizes)
        start = stop
    return x


def _binary(code: int, a: Array, b: Array) -> Traced:
    shape = np.broadcast_shapes(*(getattr(x, "shape", ()) for x in (a, b)))
    return Traced(code, shape, (broadcast(a, shape), broadcast(b, shape)))


def _matmul(a: Traced, b: Traced) -> Traced:
    """As ``@`` in NumPy, where at most one side is a stack of matrices."""
    inner, columns = a.shape[-1], b.shape[-1] if b.ndim > 1 else 1
    batch = b.shape[:-2]
    shape = (*batch, *a.shape[:-1], *((columns,) if b.ndim > 1 else ()))
    return Traced(k.MATMUL, shape, (a, b), (a.size // inner, inner, columns, math.prod(batch)))


def _unary(code: int) -> Any:
    return lambda x: Traced(code, x.shape, (x,))


exp, log, sqrt, softplus, gammaln = map(_unary, (k.EXP, k.LOG, k.SQRT, k.SOFTPLUS, k.GAMMALN))


def concatenate(arrays: Sequence[Array]) -> Traced:
    parts = [lift(array) for array in arrays]
    return Traced(JOIN, (sum(part.shape[0] for part in parts), *parts[0].shape[1:]), parts)


def sparse_dot(matrix: sparse.sparray, x: Traced) -> Traced:
    """A constant sparse matrix times a matrix, or times each of a stack."""
    csr = sparse.csr_array(matrix)
    *batch, inner, columns = x.shape
    rows = len(csr.indptr) - 1
    table = np.concatenate([csr.indptr, csr.indices])
    return Traced(
        k.SPARSE,
        (*batch, rows, columns),
        (lift(csr.data), x),
        (rows, inner, columns, math.prod(batch)),
        table,
    )


@dataclass(frozen=True, eq=False)
class Triangles:
    """Unit lower triangular factors with one pattern, for arrays of shape (batch, node, column)."""

    table: np.ndarray
    values: Traced

    def solve(self, x: Array, *, transposed: bool) -> Traced:
        batch, nodes, columns = x.shape
        code = k.BACKWARD if transposed else k.FORWARD
        return Traced(code, x.shape, (self.values, lift(x)), (nodes, nodes, columns, batch), self.table)
