import numpy as np
import pytest
from scipy import stats

from arealis.fits.transport.expansion import ExpansionPoint
from arealis.fits.transport.hypers.factors import (
    back_substitute,
    cholesky_rows,
    factor_at,
    factor_coordinates,
)
from arealis.fits.transport.hypers.rotation import RotationMap
from arealis.models import m_model
from arealis.models.terms.loadings import _correlation_factor, givens, givens_sines
from arealis.numerics.autodiff.factor import eigen
from arealis.numerics.autodiff.program import Program
from arealis.numerics.autodiff.tracing import variable


def jacobian(program, name, x):
    rows = np.eye(program.run(x)[name].size).reshape(-1, *program[name].shape)
    return np.array([program.pull_back({name: row}) for row in rows])


@pytest.mark.parametrize("n", [2, 3, 6])
def test_eigenproblems_are_numpys_with_gradients(n):
    rng, source = np.random.default_rng(n), variable(n * (n + 1) // 2)
    values, vectors = eigen(source, n)
    program = Program(source, {"values": values, "squares": vectors * vectors})

    def dense(upper):
        matrix = np.zeros((n, n))
        matrix[np.triu_indices(n)] = upper
        values, vectors = np.linalg.eigh(matrix, "U")
        return {"values": values[::-1], "squares": vectors.T[::-1] ** 2}

    for x in rng.standard_normal((20, source.size)):
        for name, expected in dense(x).items():
            assert program.run(x)[name] == pytest.approx(expected, abs=1e-12)
    for name in "values", "squares":
        slopes = [(dense(x + h)[name] - dense(x - h)[name]).ravel() / 2e-6 for h in 1e-6 * np.eye(len(x))]
        assert jacobian(program, name, x) == pytest.approx(np.transpose(slopes), abs=1e-6)


def test_sines_give_back_a_rotation():
    for rotation in stats.ortho_group.rvs(4, size=5, random_state=1):
        assert np.abs(givens(givens_sines(rotation), 4) @ rotation.T) == pytest.approx(np.eye(4))


@pytest.mark.parametrize(
    ("outcomes", "options"),
    [(2, {"spatial": "pcar"}), (3, {"spatial": "bym2", "effects": "random"}), (4, {"spatial": "leroux"})],
)
def test_the_jacobian_is_exact_and_the_informed_covariance_stays_still(lattice, outcomes, options):
    spec, rng = m_model.describe(lattice(3, 4, 3, outcomes), **options), np.random.default_rng(1)
    d, component = spec.n_hypers, next(c for c in spec.components if c.spectra)
    u, scale = rng.normal(0, 0.5, d), np.eye(d) / 2 + rng.normal(0, 0.03, (d, d))
    expansion = ExpansionPoint(
        u, spec.constrain(u)[0], np.zeros(0), {}, np.zeros(spec.shape), np.full(spec.shape, 1e4)
    )
    mapping, source = RotationMap(spec, component, expansion, expansion.u, scale), variable(d + 1)
    program = Program(source, dict(zip(("leading", "log"), mapping.forward(source), strict=True)))
    gaps = [
        np.linalg.slogdet(jacobian(program, "leading", s))[1] - program["log"]
        for s in rng.normal(0, 1.5, (6, d + 1))
    ]
    assert np.ptp(gaps) < 1e-7

    covariances, orders = [], set()
    for _ in range(4):
        change = np.zeros(d)
        change[mapping.moved[outcomes * (outcomes + 1) // 2 :]] = rng.normal(0, 2, len(mapping.moved) // 2)
        moved = program.run(np.append(np.linalg.solve(scale, change), 0))["leading"][:d]
        values = spec.constrain(u + scale @ moved)[0]
        variances, counts = component.spectra.variances(values), component.spectra.counts
        typical = np.exp(np.log(variances) @ counts / counts.sum())
        loading = component.loading(values)
        if options["spatial"] == "bym2":
            loading = loading / np.sqrt(values["mixing"])[:, None]
        covariances.append(loading.T * typical @ loading)
        orders.add(tuple(np.argsort(values["mixing"])))
    assert np.ptp(covariances, axis=0).max() < 0.03 * np.max(covariances)  # c is a smoothed table
    assert orders == {tuple(np.argsort(expansion.values["mixing"]))}


def test_small_factors_are_the_models_own_and_numpys():
    u = np.random.default_rng(0).standard_normal(10)
    factor, _ = factor_at(u, 4)
    assert factor == pytest.approx(_correlation_factor(np.tanh(u[4:] / 2), 4) * np.exp(u[:4]))
    assert factor_coordinates(factor) == pytest.approx(u)
    rows = cholesky_rows(factor.T @ factor)
    assert np.array(rows) == pytest.approx(factor)
    assert back_substitute(rows, np.eye(4)) == pytest.approx(np.linalg.inv(factor))
