import numpy as np
import pytest
from scipy import sparse

from arealis.fits.transport.pilot import fit_pilot
from arealis.models import m_model, ops
from arealis.numerics.autodiff.factor import Factorisation
from arealis.numerics.autodiff.kernels import generate
from arealis.numerics.autodiff.program import Program
from arealis.numerics.autodiff.tracing import lift, variable
from arealis.numerics.cholesky import Cholesky

RNG = np.random.default_rng(1)
LEFT, RIGHT, WIDE = RNG.standard_normal((5, 3)), RNG.standard_normal((4, 2)), RNG.standard_normal((2, 3, 4))
THIN = sparse.random_array((5, 6), density=0.5, rng=RNG, format="csr")


@pytest.mark.parametrize(
    "function",
    [
        lambda x: (1 - x) / (x + 2) * -x - 3 / x,
        lambda x: (
            ops.exp(30 * x - 20)
            + ops.log(x) * ops.sqrt(x)
            + ops.gammaln(9 * x)
            + ops.sigmoid(x)
            + x ** np.arange(24)
        ),
        lambda x: LEFT @ x.reshape((2, 3, 4)) @ RIGHT,
        lambda x: x[:6].reshape((2, 3)) @ x[6:].reshape((6, 3)).T,
        lambda x: (
            x[:2].reshape((2, 1, 1)) * WIDE + x[2:5].reshape((3, 1)) * x[5:9] - x[9:17].reshape((2, 1, 4))
        ),
        lambda x: x.reshape((2, 3, 4)).sum(axis=1) * x.reshape((2, 3, 4)).sum(axis=2).sum(),
        lambda x: ops.concatenate([x[np.array([3, 3, 1])], np.ones(2), x[::5]]),
        lambda x: ops.sparse_dot(THIN, x.reshape((6, 4))) + ops.sparse_dot(THIN, x[:6].reshape((6, 1))),
    ],
)
def test_a_program_is_numpy_with_gradients(function):
    source, x = variable(24), np.random.default_rng(2).uniform(0.2, 1.1, 24)
    program = Program(source, {"out": function(source)}).run(x)
    assert program["out"] == pytest.approx(function(x), rel=1e-12)
    seed = np.random.default_rng(3).standard_normal(program["out"].shape)
    numerical = [
        np.sum(seed * (function(x + step) - function(x - step))) / 2e-6 for step in 1e-6 * np.eye(24)
    ]
    assert program.pull_back({"out": seed}) == pytest.approx(numerical, rel=1e-5, abs=1e-5)


def test_exp_keeps_its_limits():
    source, x = variable(6), np.array([-np.inf, -800, -700, 700, 800, np.nan])
    with np.errstate(over="ignore"):
        assert Program(source, {"out": ops.exp(source)}).run(x)["out"] == pytest.approx(
            np.exp(x), rel=1e-12, abs=0, nan_ok=True
        )


@pytest.mark.parametrize("x", [1.0, np.ones(1), np.ones(2), np.ones(4), np.ones((3, 1))])
def test_a_program_refuses_an_input_of_another_shape(x):
    source = variable(3)
    program = Program(source, {"out": source.sum()})
    for call in program.run, program.value_and_gradient, lambda x: program.run_many([x]):
        with pytest.raises(ValueError, match="a vector of 3 numbers"):
            call(x)


def test_a_program_takes_any_real_vector():
    source = variable(3)
    program = Program(source, {"out": (source * source).sum()})
    for x in [0, 2, 4], np.arange(6.0)[::2]:
        value, gradient = program.value_and_gradient(x)
        assert (value, gradient.tolist()) == (20, [0, 4, 8])
    with pytest.raises(TypeError):
        program.run(np.full(3, 1j))


def test_a_gradient_needs_a_scalar_first():
    source = variable(3)
    for outputs in {"vector": source, "scalar": source.sum()}, {"empty": source[:0]}, {}:
        with pytest.raises(ValueError, match="scalar"):
            Program(source, outputs).value_and_gradient(np.ones(3))


@pytest.mark.parametrize("constant", [7.0, lift(np.arange(1000.0))[7]], ids=["number", "view"])
def test_a_constant_has_no_gradient(constant):
    program = Program(variable(2), {"out": constant})
    for _ in range(2):
        value, gradient = program.value_and_gradient(np.ones(2))
        assert (value, gradient.tolist()) == (7, [0, 0])
    assert program.pull_back({"out": np.ones(())}).tolist() == [0, 0]


@pytest.mark.parametrize("shape", [(), (1,), (6,), (3, 2)])
def test_a_seed_has_the_shape_of_its_output(shape):
    source = variable(6)
    program = Program(source, {"out": source.reshape((2, 3))}).run(np.ones(6))
    with pytest.raises(ValueError, match="must have shape"):
        program.pull_back({"out": np.ones(shape)})


def test_a_program_has_one_variable():
    source = variable(2)
    for first, output in (source, source + variable(2)), (source * 2, source):
        with pytest.raises(ValueError, match="the only one"):
            Program(first, {"out": output})


@pytest.mark.parametrize("count", [0, 3])
def test_many_runs_keep_empty_axes(count):
    source, points = variable(2), np.arange(2.0 * count).reshape(count, 2)
    found = Program(source, {"none": source[:0], "twice": 2 * source}).run_many(points)
    assert found["none"].shape == (count, 0)
    assert np.array_equal(found["twice"], 2 * points)


def test_a_traced_factorisation_is_the_dense_one_with_gradients():
    pattern = sparse.random_array((9, 9), density=0.2, rng=np.random.default_rng(4)).toarray() > 0
    i, j = np.nonzero(np.triu(pattern | pattern.T | np.eye(9, dtype=bool)))

    def matrix(x):
        upper = sparse.coo_array((x[9:] + 9 * (i == j), (i, j))).toarray()
        return upper + np.triu(upper, 1).T

    def dense(x):
        return np.append(np.linalg.solve(matrix(x), x[:9]), np.linalg.slogdet(matrix(x))[1])

    x = np.random.default_rng(5).standard_normal(9 + len(i))
    factor, source = Cholesky(matrix(x)), variable(len(x))
    factorise = Factorisation(factor.order, factor.start, factor.rows)
    pivots, lower = factorise(np.eye(factorise.size)[:, factorise.place(i, j)] @ (source[9:] + 9 * (i == j)))
    halfway = lower.solve(source[:9].reshape(lower.shape), transposed=False) / pivots.reshape(lower.shape)
    out = ops.concatenate(
        [lower.solve(halfway, transposed=True).reshape(9), ops.log(pivots).sum().reshape(1)]
    )
    program, seed = Program(source, {"out": out}).run(x), np.arange(10.0)
    assert program["out"] == pytest.approx(dense(x))
    numerical = [seed @ (dense(x + step) - dense(x - step)) / 2e-6 for step in 1e-6 * np.eye(len(x))]
    assert program.pull_back({"out": seed}) == pytest.approx(numerical, abs=1e-6)


@pytest.mark.parametrize("options", [{"spatial": "bym2", "interaction": "IV"}, {"terms": "iid(east)"}])
def test_sharing_places_changes_no_value_or_gradient(lattice, sparse_path, monkeypatch, options):
    panel, programs = lattice(3, 3, 3, 2, columns=["east"]), []
    transport = fit_pilot(m_model.describe(panel, likelihood="negative-binomial", **options))
    for small in 1, 10**9:
        monkeypatch.setattr("arealis.numerics.autodiff.layout.SMALL", small)
        programs.append(transport.reparameterised().density)
    assert len(programs[0]._gradients) < len(programs[1]._gradients)
    for x in np.random.default_rng(0).standard_normal((2, transport.size)):
        shared, apart = (np.append(*program.value_and_gradient(x)) for program in programs)
        np.testing.assert_allclose(shared, apart, rtol=1e-12, atol=1e-12)


def test_generated_quantities_follow_from_the_last_run_and_leave_the_gradient_alone():
    """The arrays are long enough to share their places, and their gradients' too."""
    source, x = variable(600), np.random.default_rng(3).uniform(0.2, 1.1, 600)
    first = ops.exp(source) + source
    second = (first + first) - (source * source + first)
    program = Program(source, {"out": (second * second).sum()}, ops.concatenate([first * 2, second[:3] + 1]))
    expected, generated = np.exp(x) + x - x * x, np.empty(603)
    assert program.value_and_gradient(x)[1] == pytest.approx(2 * expected * (np.exp(x) + 1 - 2 * x))
    generate(program.memory, generated)
    assert generated == pytest.approx(np.append(2 * (np.exp(x) + x), expected[:3] + 1))
