"""Records array arithmetic as a program for the interpreter in `kernels`.

Compiling a PyTensor graph takes many seconds for each model; recording it takes milliseconds.

The kernels check no bounds, so shapes are checked here. An operation either agrees with NumPy or raises
as it is recorded.
"""

import copy
import itertools
import math
import sys
from collections.abc import Iterator, Sequence
from typing import Any, NoReturn

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple
from scipy import sparse

from . import kernels as k

type Array = Any
"""A traced array, or constant numbers."""

INPUT, CONSTANT, VIEW, JOIN = range(-4, 0)
_LONG_ROW = 16
_serial = itertools.count()
_NO_BYTES = np.dtype([])
"""Arrays of this type take no memory, so NumPy can rule on a shape at no cost."""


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

    def _has_no_value(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("a traced array has no values yet: it cannot be tested, compared or given to NumPy")

    __bool__ = __array__ = __eq__ = __ne__ = __lt__ = __le__ = __gt__ = __ge__ = _has_no_value
    __hash__ = object.__hash__

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("a traced scalar has no length")
        return self.shape[0]

    def __iter__(self) -> Iterator["Traced"]:
        return (self[i] for i in range(len(self)))

    def __add__(self, other: Array) -> "Traced":
        return self if _is_neutral(other, 0, self) else _binary(k.ADD, self, other)

    def __sub__(self, other: Array) -> "Traced":
        return self if _is_neutral(other, 0, self) else _binary(k.SUBTRACT, self, other)

    def __rsub__(self, other: Array) -> "Traced":
        return _binary(k.SUBTRACT, other, self)

    def __mul__(self, other: Array) -> "Traced":
        if _is_neutral(other, 1, self):
            return self
        other = _operand(other)
        shape = np.broadcast_shapes(self.shape, other.shape)
        # A factor that is constant along the last axes scales whole rows, and need not be spread out.
        for wide, narrow in (self, other), (other, self):
            padded = (1,) * (len(shape) - narrow.ndim) + narrow.shape
            lead = max((axis + 1 for axis, n in enumerate(padded) if n > 1), default=0)
            if wide.size == math.prod(shape) and math.prod(shape[lead:]) > 3:
                rows = broadcast(narrow.reshape(padded[:lead]), shape[:lead])
                return Traced(k.SCALE, shape, (lift(wide), rows), (rows.size, 1, math.prod(shape[lead:])))
        return _binary(k.MULTIPLY, self, other)

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, other: Array) -> "Traced":
        return _binary(k.DIVIDE, self, other) if isinstance(other, Traced) else self * (1 / _operand(other))

    def __rtruediv__(self, other: Array) -> "Traced":
        return _binary(k.DIVIDE, other, self)

    def __pow__(self, exponent: Array) -> "Traced":
        if isinstance(exponent, Traced):
            raise TypeError("an exponent must be constant; write exp(exponent * log(base))")
        return _binary(k.POWER, self, exponent)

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

    def reshape(self, shape: int | Sequence[int]) -> "Traced":
        return Traced(VIEW, np.empty(self.size, _NO_BYTES).reshape(shape).shape, (self,), data=0)

    def sum(self, axis: int | tuple[int, ...] | None = None) -> "Traced":
        if axis is None:
            return self.reshape((-1,))._sum_along(0)
        total, axes = self, normalize_axis_tuple(axis if isinstance(axis, tuple) else (axis,), self.ndim)
        for last in sorted(axes, reverse=True):
            total = total._sum_along(last)
        return total

    def _sum_along(self, axis: int) -> "Traced":
        before, length, after = self.shape[:axis], self.shape[axis], self.shape[axis + 1 :]
        if length == 1:
            return self.reshape(before + after)
        return Traced(k.SUM, before + after, (self,), (math.prod(before), length, math.prod(after)))


def _operand(x: Array) -> Array:
    """`x` as a traced array or an array of real numbers."""
    if isinstance(x, Traced):
        return x
    numbers = np.asarray(x)
    if numbers.dtype.kind not in "biuf":
        raise TypeError(f"traced arithmetic takes real numbers, not {type(x).__name__} of {numbers.dtype}")
    return numbers


def _is_neutral(other: Array, value: float, node: Traced) -> bool:
    """Whether `other` is a constant equal to `value` that leaves the shape of `node` alone."""
    other = _operand(other)
    if isinstance(other, Traced):
        return False
    return np.broadcast_shapes(node.shape, other.shape) == node.shape and bool(np.all(other == value))


def variable(size: int) -> Traced:
    """The input vector of a program."""
    return Traced(INPUT, (size,))


def lift(x: Array) -> Traced:
    """`x` as a traced array. A constant is not copied, so it must not change until its program is built."""
    x = _operand(x)
    return x if isinstance(x, Traced) else Traced(CONSTANT, x.shape, data=x)


def broadcast(x: Array, shape: Sequence[int]) -> Traced:
    """As `numpy.broadcast_to`."""
    if not isinstance(x, Traced):
        return lift(np.broadcast_to(x, shape))
    shape = tuple(shape)
    if x.shape != shape and np.broadcast_shapes(x.shape, shape) != shape:
        raise ValueError(f"cannot broadcast shape {x.shape} to {shape}")
    x = x.reshape((1,) * (len(shape) - x.ndim) + x.shape)
    start = 0
    for grows, run in itertools.groupby([n == 1 for n in x.shape]):
        stop = start + len(list(run))
        count = math.prod(shape[start:stop])
        if grows and count != 1:
            sizes = math.prod(shape[:start]), count, math.prod(x.shape[stop:])
            x = Traced(k.REPEAT, (*shape[:stop], *x.shape[stop:]), (x,), sizes)
        start = stop
    return x


def _binary(code: int, a: Array, b: Array) -> Traced:
    a, b = _operand(a), _operand(b)
    shape = np.broadcast_shapes(a.shape, b.shape)
    return Traced(code, shape, (broadcast(a, shape), broadcast(b, shape)))


def _matmul(a: Traced, b: Traced) -> Traced:
    """As ``@`` in NumPy, where at most one side is a stack of matrices."""
    if not (a.ndim and b.ndim) or a.shape[-1] != b.shape[-2 if b.ndim > 1 else 0]:
        raise ValueError(f"cannot multiply matrices of shapes {a.shape} and {b.shape}")
    if a.ndim > 2 and b.ndim > 2:
        raise ValueError(f"only one side of a traced product may be a stack; got {a.shape} and {b.shape}")
    inner, columns = a.shape[-1], b.shape[-1] if b.ndim > 1 else 1
    batch = b.shape[:-2]
    shape = (*batch, *a.shape[:-1], *((columns,) if b.ndim > 1 else ()))
    if not (a.size and b.size):
        return lift(np.zeros(shape))
    return Traced(k.MATMUL, shape, (a, b), (a.size // inner, inner, columns, math.prod(batch)))


def _unary(code: int) -> Any:
    return lambda x: Traced(code, x.shape, (x,))


exp, log, sqrt, softplus, gammaln = map(_unary, (k.EXP, k.LOG, k.SQRT, k.SOFTPLUS, k.GAMMALN))


def concatenate(arrays: Sequence[Array]) -> Traced:
    """Join along the first axis."""
    parts = [lift(array) for array in arrays]
    if len({part.shape[1:] for part in parts}) != 1 or not all(part.ndim for part in parts):
        raise ValueError(f"cannot join shapes {[part.shape for part in parts]} along their first axis")
    return Traced(JOIN, (sum(part.shape[0] for part in parts), *parts[0].shape[1:]), parts)


def sparse_dot(matrix: sparse.sparray, x: Traced) -> Traced:
    """A constant sparse matrix times a vector, a matrix, or each of a stack."""
    csr: Any = sparse.csr_array(matrix)
    if csr.ndim != 2 or not x.ndim or csr.shape[1] != x.shape[-2 if x.ndim > 1 else 0]:
        raise ValueError(f"cannot multiply a sparse matrix of shape {csr.shape} by shape {x.shape}")
    rows, inner = csr.shape
    if x.ndim == 1:
        return sparse_dot(csr, x.reshape((inner, 1))).reshape((rows,))
    *batch, _, columns = x.shape
    shape, sizes = (*batch, rows, columns), (rows, inner, columns, math.prod(batch))
    if columns == 1 and csr.nnz > _LONG_ROW * rows:
        return Traced(k.SPARSE, shape, (lift(csr.data), x), sizes, np.concatenate([csr.indptr, csr.indices]))
    owner = np.repeat(np.arange(rows), np.diff(csr.indptr))
    order = np.arange(csr.nnz)
    if columns == 1:  # Successive entries then go to different rows, so that none waits for the last.
        order = np.argsort(order - csr.indptr[owner], kind="stable")
    return Traced(k.LINKS, shape, (lift(csr.data[order]), x), sizes, _links(owner[order], csr.indices[order]))


def _links(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The table of a sparse matrix: how many entries, and then each one's row and column in one integer."""
    return np.append(len(rows), rows.astype(np.int64) << 32 | columns)


class Triangles:
    """Constant unit triangular factors with one pattern, for arrays of shape (batch, node, column).

    Each is a matrix L with ``L[order][:, order] = I + C``. C is strictly lower triangular, in compressed
    columns with the pattern `start` and `rows`, and `values` holds its entries as (batch, entry, column).
    """

    def __init__(self, order: np.ndarray, start: np.ndarray, rows: np.ndarray, values: np.ndarray) -> None:
        if isinstance(values, Traced):
            raise TypeError("triangular factors must be constant")
        if not _is_triangle(order, start, rows):
            raise ValueError("the pattern is not a strict lower triangle under a permutation")
        if values.ndim != 3 or values.shape[1] != len(rows):
            raise ValueError(f"expected values of shape (batch, {len(rows)}, column), got {values.shape}")
        self.order, self.shape = order, (values.shape[0], len(order), values.shape[2])
        columns = np.repeat(np.arange(len(order)), np.diff(start))
        self.sequence = _wavefronts(start, rows, columns) if values.shape[2] == 1 else np.arange(len(rows))
        """The order in which the entries are used."""
        self._table = _links(order[rows[self.sequence]], order[columns[self.sequence]])
        self._values = lift(values[:, self.sequence])

    def with_values(self, values: Traced) -> "Triangles":
        """Factors of this shape whose entries are traced, each in the order of `sequence`."""
        if self.shape[2] != 1 or values.size != self._values.size:
            raise ValueError(f"cannot put shape {values.shape} in place of shape {self._values.shape}")
        twin = copy.copy(self)
        twin._values = lift(values)
        return twin

    def solve(self, x: Array, *, transposed: bool) -> Traced:
        """``L^-1 x``, or ``L'^-1 x``, with its own L for each batch and column."""
        x = lift(x)
        if x.shape != self.shape:
            raise ValueError(f"these factors solve for shape {self.shape}, not {x.shape}")
        batch, nodes, columns = self.shape
        code = k.BACKWARD if transposed else k.FORWARD
        return Traced(code, self.shape, (self._values, x), (nodes, nodes, columns, batch), self._table)


def _wavefronts(start: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """An order for a solve's entries in which neighbours seldom share a node, so that none waits.

    It is by the sum of the levels of an entry's row and column, where a node's level is above that of
    every node that it depends on.
    """
    level = k.levels(start.astype(np.int64), rows.astype(np.int64))
    time = level[rows] + level[columns]
    keys = time * len(start) + rows
    order = np.argsort(keys, kind="stable")
    repeat = np.arange(len(rows)) - np.searchsorted(keys[order], keys[order])
    return order[np.argsort(time[order] * (len(rows) + 1) + repeat, kind="stable")]


def _is_triangle(order: np.ndarray, start: np.ndarray, rows: np.ndarray) -> bool:
    nodes, lengths = np.arange(len(order)), np.diff(start)
    if len(start) != len(nodes) + 1 or start[0] != 0 or start[-1] != len(rows) or np.any(lengths < 0):
        return False
    below = (np.repeat(nodes, lengths) < rows) & (rows < len(nodes))
    return np.array_equal(np.sort(order), nodes) and bool(below.all())
