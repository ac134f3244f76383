"""Every traced operation agrees with NumPy, or is refused as it is recorded."""

import operator
from collections import Counter

import numpy as np
import pytest
from scipy import sparse

from arealis.models import ops
from arealis.numerics.autodiff.program import Program
from arealis.numerics.autodiff.tracing import Traced, Triangles, broadcast, lift, sparse_dot, variable

SIZE = 12
REFUSALS = (ValueError, TypeError, IndexError)


def pick(rng, options):
    return options[rng.integers(len(options))]


def any_length(rng):
    return pick(rng, [0, 1, 1, 1, 2, 2, 2, 3, 3, 4, 5])


def any_shape(rng):
    return tuple(any_length(rng) for _ in range(rng.integers(4)))


def near(rng, shape):
    """Mostly this shape, but some lengths become 1 or arbitrary, and leading axes may come or go."""
    lengths = tuple(pick(rng, [n, n, n, n, 1, any_length(rng)]) for n in shape)
    return pick(rng, [lengths, lengths, lengths[1:], (any_length(rng), *lengths)])


def any_operand(rng, shape):
    """A function of the source with this shape: elements of it, or constants in one of several forms."""
    positions, numbers = rng.integers(SIZE, size=shape), rng.uniform(0.5, 1.5, shape)
    constant = pick(rng, [numbers, numbers.tolist(), np.ones(shape, int)])
    return pick(rng, [lambda source: source[positions], lambda source: constant])


# Each of these draws an operation for an array of some shape, as a function of that array and the source.


def arithmetic(rng, shape):
    other = any_operand(rng, near(rng, shape))
    operations = [
        operator.add,
        operator.sub,
        operator.mul,
        operator.truediv,
        lambda x, y: y + x,
        lambda x, y: y - x,
        lambda x, y: y * x,
        lambda x, y: y / (1 + x * x),
    ]
    operation = pick(rng, operations)
    return lambda x, source: operation(x, other(source))


def power(rng, shape):
    exponent = rng.uniform(-1, 1, near(rng, shape))
    return lambda x, _: (1 + x * x) ** exponent


def function(rng, shape):
    chosen = pick(rng, [ops.exp, ops.log, ops.sqrt, ops.softplus, ops.gammaln, operator.neg])
    return lambda x, _: chosen(0.5 + ops.sigmoid(x))


def total(rng, shape):
    axes = rng.integers(-len(shape) - 1, len(shape) + 1, 2).tolist()
    axis = pick(rng, [None, (), axes, tuple(axes), *axes * bool(shape)])
    return lambda x, _: x.sum(axis)


def reshape(rng, shape):
    lengths = [pick(rng, [n, n, -1]) for n in rng.permutation(np.array(shape, int)).tolist()]
    target = pick(rng, [lengths, (*lengths, 1), (2, -1), -1, any_shape(rng)])
    return lambda x, _: x.reshape(target)


def index(rng, shape):
    def along(n):
        start, stop = rng.integers(-n - 1, n + 2, 2).tolist()
        stepped, mask = slice(None, None, pick(rng, [-1, 2])), rng.random(n) < 0.6
        return pick(rng, [start, slice(start, stop), stepped, mask, rng.integers(-1, n + 1, 3), None, ...])

    key = tuple(map(along, near(rng, shape)))
    return pick(rng, [lambda x, _: x[key], lambda x, _: x.T[key]])


def product(rng, shape):
    stack, outer = (any_length(rng),) * (len(shape) < 3 and rng.random() < 0.4), any_length(rng)
    last, first = (pick(rng, [n, n, n, (any_length(rng),)]) for n in (shape[-1:], shape[-2:][:1]))
    right, left = (
        any_operand(rng, pick(rng, s))
        for s in ([last, (*stack, *last, outer)], [first, (*stack, outer, *first)])
    )
    return pick(rng, [lambda x, source: x @ right(source), lambda x, source: left(source) @ x])


def sparse_product(rng, shape):
    size = any_length(rng), pick(rng, [*shape[-2:][:1] * 3, any_length(rng)])
    matrix = rng.standard_normal(size) * (rng.random(size) < 0.6)
    return lambda x, _: sparse_dot(sparse.coo_array(matrix), x) if isinstance(x, Traced) else matrix @ x


def join(rng, shape):
    other = any_operand(rng, near(rng, shape))
    return lambda x, source: ops.concatenate([x, other(source), x])


def spread(rng, shape):
    target = near(rng, [any_length(rng) if n == 1 else n for n in shape])
    return lambda x, _: (broadcast if isinstance(x, Traced) else np.broadcast_to)(x, target)


KINDS = [arithmetic, power, function, total, reshape, index, product, sparse_product, join, spread]


def evaluate(steps, source):
    x = None
    for step in steps:
        x = step(x, source)
        x = x if isinstance(x, Traced) else np.asarray(x)
    return x


def check_against_numpy(steps, rng):
    source, point, direction = variable(SIZE), rng.uniform(0.5, 1.5, SIZE), rng.standard_normal(SIZE)
    program, expected = Program(source, {"out": evaluate(steps, source)}).run(point), evaluate(steps, point)
    np.testing.assert_allclose(program["out"], expected, rtol=1e-11, atol=1e-11, strict=True)
    seed = rng.standard_normal(expected.shape)
    up, down = (np.sum(seed * evaluate(steps, point + h * direction)) for h in (1e-6, -1e-6))
    assert program.pull_back({"out": seed}) @ direction == pytest.approx(
        (up - down) / 2e-6, rel=1e-6, abs=1e-6
    )


@pytest.mark.parametrize("kind", KINDS)
def test_random_expressions_are_computed_and_refused_as_in_numpy(kind):
    rng, seen = np.random.default_rng(KINDS.index(kind)), Counter()
    for _ in range(150):
        positions = rng.integers(SIZE, size=any_shape(rng))
        steps = [lambda _, source, positions=positions: source[positions]]
        for draw in pick(rng, KINDS), kind, pick(rng, KINDS):
            longer = [*steps, draw(rng, evaluate(steps, np.ones(SIZE)).shape)]
            try:
                seen[draw, "filled" if evaluate(longer, np.ones(SIZE)).size else "empty"] += 1
            except REFUSALS:
                seen[draw, "refused"] += 1
                with pytest.raises(REFUSALS):
                    evaluate(longer, variable(SIZE))
            else:
                steps = longer
        check_against_numpy(steps, rng)
    assert seen[kind, "filled"] > 30 and seen[kind, "empty"]
    assert seen[kind, "refused"] or kind is function


@pytest.mark.parametrize(
    ("operation", "error", "words"),
    [
        (lambda x: x.reshape((2, 1, 3)) @ np.ones((2, 3, 1)), ValueError, "only one side"),
        (lambda x: x**x, TypeError, "exponent must be constant"),
        (lambda x: 2**x, TypeError, "unsupported"),
        (lambda x: x + 1j, TypeError, "real numbers"),
        (lambda x: x * None, TypeError, "real numbers"),
        (lambda x: x @ sparse.eye_array(3), TypeError, "real numbers"),
        (lambda x: x + [x[0], x[1]], TypeError, "no values"),
        (lambda x: x[x[0, 0]], TypeError, "no values"),
        (lambda x: bool(x[0, 0]), TypeError, "no values"),
        (lambda x: x == 0, TypeError, "no values"),
        (lambda x: np.ones(3) != x, TypeError, "no values"),
        (lambda x: x > 0, TypeError, "no values"),
        (lambda x: 1 in x, TypeError, "no values"),
        (lambda x: np.where(True, x, 0), TypeError, "no values"),
        (lambda x: list(x[0, 0]), TypeError, "no length"),
    ],
)
def test_what_cannot_be_traced_is_refused(operation, error, words):
    with pytest.raises(error, match=words):
        operation(variable(6).reshape((2, 3)))


def test_iteration_gives_the_rows():
    source = variable(6)
    first, second = source.reshape((2, 3))
    assert Program(source, {"out": first * second}).run(np.arange(6.0))["out"].tolist() == [0, 4, 10]


PATTERN = {"order": np.array([2, 0, 1]), "start": np.array([0, 2, 3, 3]), "rows": np.array([1, 2, 2])}


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("columns", [1, 2])
def test_triangles_solve_with_a_factor_for_each_batch_and_column(transposed, columns):
    rng = np.random.default_rng(0)
    values, order = rng.standard_normal((2, 3, columns)), PATTERN["order"]
    dense = np.tile(np.eye(3), (2, columns, 1, 1))
    dense[..., order[[1, 2, 2]], order[[0, 0, 1]]] = values.mT

    def solve(_, source):
        x = source[: 6 * columns].reshape((2, 3, columns))
        if isinstance(x, Traced):
            return Triangles(**PATTERN, values=values).solve(x, transposed=transposed)
        return np.linalg.solve(dense.mT if transposed else dense, x.mT[..., None])[..., 0].mT

    check_against_numpy([solve], rng)


@pytest.mark.parametrize("shape", [(3, 3, 2), (2, 4, 2), (2, 3, 1), (3, 2)])
def test_triangles_refuse_another_shape(shape):
    with pytest.raises(ValueError, match="solve for shape"):
        Triangles(**PATTERN, values=np.ones((2, 3, 2))).solve(np.ones(shape), transposed=False)


@pytest.mark.parametrize(
    ("change", "error"),
    [
        ({"order": np.array([0, 1, 3])}, ValueError),
        ({"start": np.array([0, 2, 3])}, ValueError),
        ({"start": np.array([0, 2, 3, 4])}, ValueError),
        ({"rows": np.array([1, 2, 1])}, ValueError),
        ({"rows": np.array([1, 3, 2])}, ValueError),
        ({"values": np.ones((1, 2, 1))}, ValueError),
        ({"values": lift(np.ones((1, 3, 1)))}, TypeError),
    ],
)
def test_triangles_refuse_a_faulty_factor(change, error):
    with pytest.raises(error):
        Triangles(**PATTERN | {"values": np.ones((1, 3, 1))} | change)
