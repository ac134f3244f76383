"""The compiled interpreter of traced programs: a forward pass and its reverse-mode gradient.

A program is data, so these loops compile once and then serve every model and data set. Each
instruction is ``(code, out, a, b, rows, inner, columns, batch, table, wants_a, wants_b)``: `out`, `a` and
`b` are offsets into one array of numbers, and `table` is an offset into one array of indices. Three more
numbers are the offsets of the gradients of `out`, `a` and `b`.

The values are `v` and their gradients, or adjoints, are `g`. In a reverse step, `seed` is the adjoint of the
result, and the step adds its share of that to the `adjoint` of each argument.
"""

import math
from functools import partial
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from ..caching import cached

ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, SCALE = range(6)
EXP, LOG, SQRT, SOFTPLUS, GAMMALN = range(6, 11)
COPY, REPEAT, SUM, GATHER, MATMUL, SPARSE, LINKS, FORWARD, BACKWARD, FACTOR, EIGEN, CLEAR = range(11, 23)
CALL = 23
HEADER, WIDTH = 12, 14

# NaN and infinity keep their meaning, since the sampler relies on them to reject a step.
_FAST = {"reassoc", "contract", "arcp", "nsz"}
_numba: Any = numba
_jit = partial(_numba.njit, nogil=True, fastmath=_FAST, error_model="numpy")
compiled = cached(_jit)
_with_views = _jit(_nrt=True)
# These allocate nothing, so they do without reference counts, which add 18% to 32% to the time of a
# gradient. Numba has no public option for that, so pyproject.toml caps its version.
_inner = _jit(_nrt=False)
_inlined = _jit(_nrt=False, forceinline=True)
_interpreter = cached(_jit, _nrt=False)


@_inner
def _digamma(x: float) -> float:
    """By the recurrence up to 10, and the asymptotic series from there."""
    total = 0.0
    while 0 < x < 10:
        total -= 1 / x
        x += 1
    r = 1 / (x * x)
    return total + math.log(x) - 0.5 / x - r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r / 240)))


@_inner
def _exp(x: float) -> float:
    """``exp`` with a relative error near 1e-16 |x|, in a form that the compiler can vectorise."""
    n = np.floor(min(max(x, -708.0), 709.0) * 1.4426950408889634 + 0.5)
    r = x - n * 0.6931471805599453
    series = 1.0
    for k in range(13, 0, -1):
        series = 1 + series * r * (1 / k)
    power = np.int64((np.int64(n) + 1023) << 52).view(np.float64)
    return 0.0 if x < -708 else np.inf if x > 709 else series * power


@_inlined
def _add(out: np.ndarray, scale: float, a: np.ndarray) -> None:
    for i in range(len(out)):
        out[i] += scale * a[i]


@_inner
def _add_product(out: np.ndarray, a: np.ndarray, b: np.ndarray) -> None:
    for i in range(len(out)):
        out[i] += a[i] * b[i]


@_inner
def _set(out: np.ndarray, scale: float, a: np.ndarray) -> None:
    for i in range(len(out)):
        out[i] = scale * a[i]


@_inner
def _elementwise(code: int, out: np.ndarray, a: np.ndarray, b: np.ndarray) -> None:
    n = len(out)
    if code == ADD:
        for i in range(n):
            out[i] = a[i] + b[i]
    elif code == SUBTRACT:
        for i in range(n):
            out[i] = a[i] - b[i]
    elif code == MULTIPLY:
        for i in range(n):
            out[i] = a[i] * b[i]
    elif code == DIVIDE:
        for i in range(n):
            out[i] = a[i] / b[i]
    elif code == POWER:
        for i in range(n):
            out[i] = a[i] ** b[i]
    elif code == EXP:
        for i in range(n):
            out[i] = _exp(a[i])
    elif code == LOG:
        for i in range(n):
            out[i] = np.log(a[i])
    elif code == SQRT:
        for i in range(n):
            out[i] = np.sqrt(a[i])
    elif code == SOFTPLUS:
        for i in range(n):
            out[i] = max(a[i], 0.0) + math.log1p(_exp(-abs(a[i])))
    elif code == GAMMALN:
        for i in range(n):
            out[i] = math.lgamma(a[i])
    else:
        _set(out, 1.0, a)


@_inner
def _adjoint_of_first(
    code: int, adjoint: np.ndarray, seed: np.ndarray, out: np.ndarray, a: np.ndarray, b: np.ndarray
) -> None:
    """Add to the adjoint of `a`, for an elementwise ``out = f(a, b)``."""
    n = len(out)
    if code == MULTIPLY:
        _add_product(adjoint, seed, b)
    elif code == DIVIDE:
        for i in range(n):
            adjoint[i] += seed[i] / b[i]
    elif code == POWER:
        for i in range(n):
            adjoint[i] += seed[i] * b[i] * a[i] ** (b[i] - 1)
    elif code == EXP:
        _add_product(adjoint, seed, out)
    elif code == LOG:
        for i in range(n):
            adjoint[i] += seed[i] / a[i]
    elif code == SQRT:
        for i in range(n):
            adjoint[i] += 0.5 * seed[i] / out[i]
    elif code == SOFTPLUS:
        for i in range(n):
            adjoint[i] += seed[i] * _exp(a[i] - out[i])
    elif code == GAMMALN:
        for i in range(n):
            adjoint[i] += seed[i] * _digamma(a[i])
    else:
        _add(adjoint, 1.0, seed)


@_inner
def _adjoint_of_second(
    code: int, adjoint: np.ndarray, seed: np.ndarray, out: np.ndarray, a: np.ndarray, b: np.ndarray
) -> None:
    """Add to the adjoint of `b`, for an elementwise ``out = f(a, b)``."""
    if code == MULTIPLY:
        _add_product(adjoint, seed, a)
    elif code == DIVIDE:
        for i in range(len(out)):
            adjoint[i] -= seed[i] * out[i] / b[i]
    else:
        _add(adjoint, 1.0 if code == ADD else -1.0, seed)


@_inner
def _spread(wide: np.ndarray, narrow: np.ndarray, rows: int, inner: int, columns: int) -> None:
    """Add (rows, 1, columns) to (rows, inner, columns)."""
    for r in range(rows):
        if columns == 1:
            run, value = wide[r * inner :], narrow[r]
            for k in range(inner):
                run[k] += value
        else:
            for start in range(r * inner * columns, (r + 1) * inner * columns, columns):
                _add(wide[start : start + columns], 1.0, narrow[r * columns :])


@_inner
def _reduce(narrow: np.ndarray, wide: np.ndarray, rows: int, inner: int, columns: int) -> None:
    """Add (rows, inner, columns), summed over its middle, to (rows, 1, columns)."""
    for r in range(rows):
        if columns == 1:
            run, total = wide[r * inner :], 0.0
            for k in range(inner):
                total += run[k]
            narrow[r] += total
        else:
            for start in range(r * inner * columns, (r + 1) * inner * columns, columns):
                _add(narrow[r * columns : (r + 1) * columns], 1.0, wide[start:])


@_inner
def _sparse(
    out: np.ndarray, x: np.ndarray, values: np.ndarray, table: np.ndarray, rows: int, transpose: bool
) -> None:
    """Add a CSR matrix, or its transpose, times a vector. `table` has the row starts, then the columns."""
    for row in range(rows):
        first, last = np.uint64(table[row]), np.uint64(table[row + 1])
        others, entries, total = table[rows + 1 :][first:last], values[first:last], 0.0
        if transpose:
            source = x[row]
            for k in range(len(others)):
                out[np.uint64(others[k])] += entries[k] * source
        else:
            for k in range(len(others)):
                total += entries[k] * x[np.uint64(others[k])]
            out[row] += total


@_inlined
def _ends(link: int, transpose: bool) -> tuple[Any, Any]:
    """A link is an entry's row and column in one integer."""
    row, column = np.uint64(link) >> np.uint64(32), np.uint64(link) & np.uint64(0xFFFFFFFF)
    return (column, row) if transpose else (row, column)


@_inlined
def _apply_links(
    out: np.ndarray, x: np.ndarray, values: np.ndarray, links: np.ndarray, sign: float, transpose: bool
) -> None:
    """``out[row] += sign value x[column]`` for each link in turn. The transpose takes them in reverse.

    With `out` as `x` this solves a unit triangular system. One flat loop has no branch to mispredict at the
    end of each short row. `values` has one column, or one for each column of `x`.
    """
    n, width = len(links), x.shape[1]
    if width == 1:
        for step in range(n):
            k = np.uint64(n - 1 - step if transpose else step)
            row, column = _ends(links[k], transpose)
            out[row, 0] += sign * values[k, 0] * x[column, 0]
        return
    for step in range(n):
        k = np.uint64(n - 1 - step if transpose else step)
        row, column = _ends(links[k], transpose)
        target, source, entries = out[row], x[column], values[k]
        if len(entries) == 1:
            _add(target, sign * entries[0], source)
        else:
            for c in range(width):
                target[c] += sign * entries[c] * source[c]


@_inner
def _apply_table(
    out: np.ndarray, x: np.ndarray, values: np.ndarray, table: np.ndarray, sign: float, transpose: bool
) -> None:
    """`_apply_links`, compiled for each direction. `table` has the number of links, and then the links."""
    if transpose:
        _apply_links(out, x, values, table[1 : table[0] + 1], sign, True)
    else:
        _apply_links(out, x, values, table[1 : table[0] + 1], sign, False)


@_inner
def _triangular_adjoint(g: np.ndarray, left: np.ndarray, right: np.ndarray, table: np.ndarray) -> None:
    """Subtract ``left[row] right[column]`` from the gradient of each entry of one factor."""
    links = table[1 : table[0] + 1]
    for k in range(len(links)):
        row, column = _ends(links[k], False)
        g[k] -= left[row] * right[column]


@compiled
def levels(start: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The longest chain of entries that leads to each node of a lower triangle in compressed columns."""
    found = np.zeros(len(start) - 1, np.int64)
    for column in range(len(found)):
        for row in rows[start[column] : start[column + 1]]:
            found[row] = max(found[row], found[column] + 1)
    return found


@_inner
def _factor(x: np.ndarray, table: np.ndarray, n: int) -> None:
    """Right-looking ``L D L'`` in place. `table` has the column starts, then each update's target."""
    t = n + 1
    for k in range(n):
        column, inverse = x[n + table[k] : n + table[k + 1]], 1 / x[k]
        for p in range(len(column)):
            entry, targets = column[p], table[t : t + p + 1]
            column[p] = entry * inverse
            for q in range(p + 1):
                x[np.uint64(targets[q])] -= entry * column[q]
            t += p + 1


@_inner
def _factor_adjoint(g: np.ndarray, x: np.ndarray, table: np.ndarray, n: int, updates: int) -> None:
    """Turn the gradient in the factor `x` into that in its matrix, in place, by undoing `_factor`."""
    t = n + 1 + updates
    for k in range(n - 1, -1, -1):
        column, adjoints = x[n + table[k] : n + table[k + 1]], g[n + table[k] : n + table[k + 1]]
        for p in range(len(column) - 1, -1, -1):
            t -= p + 1
            entry, targets, total = column[p] * x[k], table[t : t + p + 1], 0.0
            for q in range(p + 1):
                adjoint = g[np.uint64(targets[q])]
                total += adjoint * column[q]
                adjoints[q] -= adjoint * entry
            g[k] -= adjoints[p] * column[p] / x[k]
            adjoints[p] = adjoints[p] / x[k] - total


@_inner
def _rotate(x: np.ndarray, first: int, second: int, stride: int, n: int, cos: float, sin: float) -> None:
    """A Givens rotation of two rows or columns, which start at `first` and `second`."""
    for k in range(0, n * stride, stride):
        a, b = x[first + k], x[second + k]
        x[first + k], x[second + k] = cos * a + sin * b, cos * b - sin * a


@_inner
def _eigen(x: np.ndarray, n: int) -> None:
    """Jacobi's method, in place. `x` has a symmetric matrix, and then room for its eigenvectors as rows.

    Each rotation puts the larger eigenvalue first, so the diagonal ends in decreasing order.
    """
    for k in range(n * n):
        x[n * n + k] = 1.0 if k % (n + 1) == 0 else 0.0
    for _ in range(50):
        moved = 0.0
        for i in range(n):
            for j in range(i + 1, n):
                angle = math.atan2(2 * x[i * n + j], x[i * n + i] - x[j * n + j]) / 2
                cos, sin = math.cos(angle), math.sin(angle)
                moved += abs(angle)
                _rotate(x, i * n, j * n, 1, n, cos, sin)
                _rotate(x, i, j, n, n, cos, sin)
                _rotate(x, (n + i) * n, (n + j) * n, 1, n, cos, sin)
        if not moved > 1e-9:
            return


@_inner
def _eigen_adjoint(adjoint: np.ndarray, seed: np.ndarray, x: np.ndarray, n: int) -> None:
    """``d value[i] = v[i]' dA v[i]``, and ``d v[i] = sum of v[j] v[j]' dA v[i] / (value[i] - value[j])``."""
    for i in range(n):
        for j in range(n):
            own, other = x[(n + i) * n :], x[(n + j) * n :]
            weight = 0.0
            if i == j:
                weight = seed[i * n + i]
            else:
                for k in range(n):
                    weight += seed[(n + i) * n + k] * other[k] / (x[i * n + i] - x[j * n + j])
            for k in range(n):
                _add(adjoint[k * n : (k + 1) * n], weight * other[k], own)


@intrinsic
def _call(typing_context: Any, address: Any, source: Any, target: Any) -> Any:
    """Call the C function ``void f(double *source, double *target)``. All three are given by address."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = ir.DoubleType().as_pointer()
        function = builder.inttoptr(arguments[0], ir.FunctionType(ir.VoidType(), [pointer] * 2).as_pointer())
        builder.call(function, [builder.inttoptr(place, pointer) for place in arguments[1:]])

    return _numba.void(address, source, target), generate


@_with_views
def _block(v: np.ndarray, start: int, k: int, rows: int, columns: int) -> np.ndarray:
    """The `k`-th matrix of a stack that begins at `start`."""
    return v[start + k * rows * columns : start + (k + 1) * rows * columns].reshape(rows, columns)


@_with_views
def _matrix_step(step: np.ndarray, indices: np.ndarray, v: np.ndarray) -> None:
    """Run one matrix product or triangular solve, for each matrix of its batch."""
    code, out, a, b, rows, inner, columns, batch, table, _, _, _, _, _ = step
    for k in range(batch):
        x, result = _block(v, b, k, inner, columns), _block(v, out, k, rows, columns)
        if code == MATMUL:
            np.dot(_block(v, a, 0, rows, inner), x, result)
        elif code == SPARSE:
            result.ravel()[:] = 0
            _sparse(result.ravel(), x.ravel(), v[a:], indices[table:], rows, False)
        elif code == LINKS:
            result.ravel()[:] = 0
            _apply_table(result, x, _block(v, a, 0, indices[table], 1), indices[table:], 1.0, False)
        else:
            _set(result.ravel(), 1.0, x.ravel())
            values = _block(v, a, k, indices[table], columns)
            _apply_table(result, result, values, indices[table:], -1.0, code == BACKWARD)


@_with_views
def _matrix_adjoint(
    step: np.ndarray, indices: np.ndarray, v: np.ndarray, g: np.ndarray, spare: np.ndarray
) -> None:
    """The reverse of `_matrix_step`."""
    code, out, a, b, rows, inner, columns, batch, table, wants_a, wants_b, g_out, g_a, g_b = step
    for k in range(batch):
        seeds = _block(g, g_out, k, rows, columns)
        if code >= FORWARD:
            _apply_table(
                seeds, seeds, _block(v, a, k, indices[table], columns), indices[table:], -1.0, code == FORWARD
            )
            if wants_a:
                ends = seeds.ravel(), _block(v, out, k, rows, 1).ravel()
                left, right = ends if code == FORWARD else (ends[1], ends[0])
                _triangular_adjoint(g[g_a + k * indices[table] :], left, right, indices[table:])
        elif wants_a:
            np.dot(seeds, _block(v, b, k, inner, columns).T, _block(spare, 0, 0, rows, inner))
            _add(g[g_a : g_a + rows * inner], 1.0, spare)
        if not wants_b:
            continue
        adjoint = _block(g, g_b, k, inner, columns)
        if code == MATMUL:
            np.dot(_block(v, a, 0, rows, inner).T, seeds, _block(spare, 0, 0, inner, columns))
            _add(adjoint.ravel(), 1.0, spare)
        elif code == SPARSE:
            _sparse(adjoint.ravel(), seeds.ravel(), v[a:], indices[table:], rows, True)
        elif code == LINKS:
            _apply_table(adjoint, seeds, _block(v, a, 0, indices[table], 1), indices[table:], 1.0, True)
        else:
            _add(adjoint.ravel(), 1.0, seeds.ravel())


@_interpreter
def forward(program: np.ndarray, indices: np.ndarray, v: np.ndarray) -> None:
    """Run the instructions, as (step, `WIDTH`), filling in the values `v`."""
    for step in range(len(program)):
        code, out, a, b, rows, inner, columns, _, table, _, _, _, _, _ = program[step]
        if code == SCALE:
            for r in range(rows):
                o, i = out + r * columns, a + r * columns
                _set(v[o : o + columns], v[b + r], v[i : i + columns])
        elif code <= COPY:
            _elementwise(code, v[out : out + rows], v[a : a + rows], v[b : b + rows])
        elif code == REPEAT:
            v[out : out + rows * inner * columns] = 0
            _spread(v[out:], v[a:], rows, inner, columns)
        elif code == SUM:
            v[out : out + rows * columns] = 0
            _reduce(v[out:], v[a:], rows, inner, columns)
        elif code == GATHER:
            for i in range(rows):
                v[out + i] = v[a + indices[table + i]]
        elif code == FACTOR:
            _set(v[out : out + rows], 1.0, v[a:])
            _factor(v[out : out + rows], indices[table:], inner)
        elif code == EIGEN:
            _set(v[out : out + rows], 1.0, v[a:])
            _eigen(v[out:], inner)
        elif code == CALL:
            _call(indices[table], v[a:].ctypes.data, v[out:].ctypes.data)  # pyright: ignore[reportCallIssue]
        else:
            _matrix_step(program[step], indices, v)


@_interpreter
def reverse(
    program: np.ndarray, indices: np.ndarray, v: np.ndarray, g: np.ndarray, spare: np.ndarray
) -> None:
    """Run the reverse instructions, which carry the adjoints `g` from the outputs back to the input."""
    for step in range(len(program)):
        code, out, a, b, rows, inner, columns, _, table, wants_a, wants_b, g_out, g_a, g_b = program[step]
        if code == SCALE:
            for r in range(rows):
                o, i = r * columns, (r + 1) * columns
                seed, source = g[g_out + o : g_out + i], v[a + o : a + i]
                if wants_a:
                    _add(g[g_a + o : g_a + i], v[b + r], seed)
                if wants_b:
                    total = 0.0
                    for c in range(columns):
                        total += seed[c] * source[c]
                    g[g_b + r] += total
        elif code <= COPY:
            seed, value = g[g_out : g_out + rows], v[out : out + rows]
            first, second = v[a : a + rows], v[b : b + rows]
            if wants_a:
                _adjoint_of_first(code, g[g_a : g_a + rows], seed, value, first, second)
            if wants_b:
                _adjoint_of_second(code, g[g_b : g_b + rows], seed, value, first, second)
        elif code == CLEAR:
            g[g_out : g_out + rows] = 0
        elif code == REPEAT:
            _reduce(g[g_a:], g[g_out:], rows, inner, columns)
        elif code == SUM:
            _spread(g[g_a:], g[g_out:], rows, inner, columns)
        elif code == GATHER:
            for i in range(rows):
                g[g_a + indices[table + i]] += g[g_out + i]
        elif code == FACTOR:
            _factor_adjoint(g[g_out : g_out + rows], v[out : out + rows], indices[table:], inner, columns)
            _add(g[g_a : g_a + rows], 1.0, g[g_out:])
        elif code == EIGEN:
            _eigen_adjoint(g[g_a:], g[g_out:], v[out:], inner)
        elif code == CALL:  # Its result is a value and then that value's gradient.
            _add(g[g_a : g_a + rows - 1], g[g_out], v[out + 1 :])
        else:
            _matrix_adjoint(program[step], indices, v, g, spare)


@compiled
def forward_many(
    program: np.ndarray,
    indices: np.ndarray,
    v: np.ndarray,
    points: np.ndarray,
    where: np.ndarray,
    out: np.ndarray,
) -> None:
    """The values at the places `where`, for each row of `points`."""
    for row in range(len(points)):
        _set(v[: points.shape[1]], 1.0, points[row])
        forward(program, indices, v)
        for i in range(len(where)):
            out[row, i] = v[where[i]]


@compiled
def value_and_gradient(memory: np.ndarray, x: np.ndarray, gradient: np.ndarray) -> float:
    """A program's scalar output at `x`, writing its gradient. `memory` is laid out by `Program`."""
    steps, active, indices, v, g, spare, end, result, seed, cleared, early, _ = memory[:HEADER]
    program, numbers = memory[steps:active].reshape(-1, WIDTH), memory.view(np.float64)
    values, adjoints = numbers[v:g], numbers[g:spare]
    _set(values[: len(x)], 1.0, x)
    forward(program[:early], memory[indices:v], values)
    adjoints[:cleared] = 0
    adjoints[seed] = 1
    reverse(
        memory[active:indices].reshape(-1, WIDTH), memory[indices:v], values, adjoints, numbers[spare:end]
    )
    _set(gradient, 1.0, adjoints)
    return float(values[result])


@compiled
def generate(memory: np.ndarray, out: np.ndarray) -> None:
    """Write a program's generated quantities to `out`, at the point of its last run."""
    steps, active, indices, v, g, _, _, _, _, _, early, generated = memory[:HEADER]
    values = memory.view(np.float64)[v:g]
    forward(memory[steps:active].reshape(-1, WIDTH)[early:], memory[indices:v], values)
    _set(out, 1.0, values[generated:])
