"""The sampler's parts, on densities whose exact draws are known."""

import numpy as np
import pytest
from scipy import stats

from arealis.fits.nuts import trajectory
from arealis.fits.nuts.adaptation import WindowAdaptation
from arealis.fits.nuts.integrator import Hamiltonian, lobatto_rule
from arealis.fits.nuts.kernel import transition
from arealis.models import ops
from arealis.numerics.autodiff.program import Program
from arealis.numerics.autodiff.tracing import variable


def hamiltonian_on(log_density, size, centre=0.0, scale=1.0):
    x = variable(size)
    return Hamiltonian(Program(x, {"density": log_density(x)}), np.full(size, centre), np.full(size, scale))


def with_momentum(state, rng):
    p = rng.standard_normal(len(state.y))
    return state._replace(p=p, energy=p @ p / 2 - state.log_density)


def funnel(x):
    """x[0] ~ N(0, 1.5^2), and the two others are N(0, exp(x[0])^2)."""
    return (-x[:1] * x[:1] / 4.5 - 2 * x[:1]).sum() - (x[1:] * x[1:] * ops.exp(-2 * x[:1])).sum() / 2


@pytest.mark.parametrize("gradients", [3, 4, 5, 7, 12])
def test_a_rule_is_symmetric_and_exact_for_quintics(gradients):
    gaps, weights = lobatto_rule(gradients)
    assert len(gaps) >= gradients
    assert gaps == pytest.approx(gaps[::-1]) and weights == pytest.approx(weights[::-1])
    nodes = np.append(0, np.cumsum(gaps))
    assert [weights @ nodes**k for k in range(6)] == pytest.approx(1 / np.arange(1, 7))


def test_a_step_is_kicks_and_rotations_and_can_be_retraced():
    hamiltonian, (gaps, weights) = hamiltonian_on(funnel, 3, 0.2, 0.7), lobatto_rule(4)
    start = with_momentum(hamiltonian.state_at(np.array([0.3, -0.5, 1.0])), np.random.default_rng(1))

    def force(y):
        return 0.7 * hamiltonian.density.value_and_gradient(0.2 + 0.7 * y)[1] + y

    y, p = start.y, start.p + 1.6 * weights[0] * force(start.y)
    for angle, weight in zip(1.6 * gaps, weights[1:], strict=True):
        y, p = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]) @ [y, p]
        p = p + 1.6 * weight * force(y)
    end = hamiltonian.step(start, 1.6, 4)
    assert end.x == pytest.approx(0.2 + 0.7 * y) and end.p == pytest.approx(p)
    assert end.energy == pytest.approx(p @ p / 2 - funnel(end.x))
    back = hamiltonian.step(end, -1.6, 4)
    assert back.x == pytest.approx(start.x) and back.energy == pytest.approx(start.energy)


@pytest.mark.parametrize(("depth", "tolerance"), [(1, 2.0), (3, 2.0), (2, 0.2)])
def test_transitions_leave_a_funnel_as_it_is(monkeypatch, depth, tolerance):
    """Exact draws stay exact, neck and all. The small tolerance makes most steps halve."""
    monkeypatch.setattr(trajectory, "TOLERANCE", tolerance)
    hamiltonian, rng = hamiltonian_on(funnel, 3), np.random.default_rng(depth)
    starts = rng.standard_normal((3000, 3)) * [1.5, 1, 1]
    starts[:, 1:] *= np.exp(starts[:, :1])
    ends, steps = [], []
    for x in starts:
        state = hamiltonian.state_at(x)
        for _ in range(2):
            state, info = transition(hamiltonian, with_momentum(state, rng), rng, 3, depth, 1)
        ends.append(state.x)
        steps.append(info.n_steps)
    ends = np.array(ends)
    scores = np.column_stack([ends[:, 0] / 1.5, ends[:, 1:] * np.exp(-ends[:, :1])])
    assert min(stats.kstest(column, "norm").pvalue for column in scores.T) > 0.01
    change = ends[:, 0] - starts[:, 0]
    assert abs(change.mean()) < 3 * stats.sem(change) and change.std() > 1
    assert max(steps) > 3 * 2**4


def test_a_step_that_no_halving_can_hold_diverges_and_stays():
    hamiltonian, rng = hamiltonian_on(lambda x: -(x * x).sum() * 1e8, 2), np.random.default_rng(1)
    start = with_momentum(hamiltonian.state_at(np.zeros(2)), rng)
    end, info = transition(hamiltonian, start, rng, 3, 3, 2)
    assert info.diverging and end is start


def test_warm_up_finds_independent_normals_and_then_needs_three_gradients():
    mean, sd, rng = np.array([3.0, -1, 0]), np.array([0.05, 1, 6]), np.random.default_rng(1)
    hamiltonian = hamiltonian_on(lambda x: -((x - mean) * (x - mean) / sd**2).sum() / 2, 3)
    adaptation, state = WindowAdaptation(hamiltonian, 120, 0.8, 0), hamiltonian.state_at(np.zeros(3))
    for _ in range(120):
        state, info = transition(
            adaptation.hamiltonian, with_momentum(state, rng), rng, adaptation.gradients, 1, 0
        )
        state = adaptation.update(state, info.acceptance)
    assert adaptation.hamiltonian.scale == pytest.approx(sd, rel=0.01)
    assert (adaptation.hamiltonian.centre - mean) / sd == pytest.approx(np.zeros(3), abs=0.01)
    assert adaptation.gradients == 3
