import numpy as np
import pytest
from scipy import sparse

from arealis.fits.autodiff.program import Program
from arealis.fits.autodiff.tracing import variable
from arealis.models import ops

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
