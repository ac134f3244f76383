import numpy as np
import pytest
from scipy import special, stats

from arealis.fits.transport.hypers.triangular import fit_triangular_map
from arealis.fits.transport.pilot import fit_pilot, refit
from arealis.fits.transport.variational import normalise_hypers
from arealis.models import knorr_held
from arealis.numerics.autodiff.program import Program
from arealis.numerics.autodiff.tracing import variable


def banana(x):
    """exp(x[0]) is exponential, and x[1] is standard normal about exp(x[0])."""
    gap = x[1] - np.exp(x[0])
    return x[0] - np.exp(x[0]) - gap**2 / 2, np.array([1 + (gap - 1) * np.exp(x[0]), -gap])


def test_a_skewed_and_curved_density_becomes_standard_normal():
    mapping = fit_triangular_map(banana, np.array([[1.0, 0], [1, 1]]), 2)
    for score in -2, -1, 0, 1, 2:
        first, second = mapping.forward(np.array([score, 0.7]))[0]
        assert special.ndtri(stats.expon.cdf(np.exp(first))) == pytest.approx(score, abs=0.1)
        assert second - np.exp(first) == pytest.approx(0.7, abs=0.35)


def test_the_jacobian_is_that_of_the_map():
    mapping, s = fit_triangular_map(banana, np.array([[1.0, 0], [1, 1]]), 2), variable(2)
    program = Program(s, dict(zip(("x", "log_jacobian"), mapping.forward(s), strict=True)))
    gaps = []
    for point in np.random.default_rng(0).normal(0, 3, (6, 2)):
        log_jacobian = program.run(point)["log_jacobian"].item()
        matrix = [program.pull_back({"x": row}) for row in np.eye(2)]
        gaps.append(log_jacobian - np.linalg.slogdet(matrix)[1])
    assert np.ptp(gaps) < 1e-10


@pytest.mark.parametrize("options", [{}, {"constrained": False}, {"terms": "iid(east)"}])
def test_a_refit_is_expanded_at_the_draws(lattice, options):
    spec = knorr_held.describe(lattice(3, 3, 3, columns=["east"]), spatial="leroux", **options)
    first = fit_pilot(spec)
    u = first.expansion.u + 0.5 + np.random.default_rng(0).normal(0, 0.2, (200, spec.n_hypers))
    second = refit(normalise_hypers(first), u)
    assert second.spec is spec
    assert second.expansion.u == pytest.approx(np.median(u, axis=0))
