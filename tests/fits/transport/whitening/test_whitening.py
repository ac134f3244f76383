"""The maps against dense Gaussian algebra in the model's own coefficients."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg

from arealis.fits.transport.expansion import ExpansionPoint
from arealis.fits.transport.whitening.by_areas import SparseWhitening
from arealis.fits.transport.whitening.by_cells import CellWhitening
from arealis.fits.transport.whitening.by_modes import ModeWhitening
from arealis.models import knorr_held, m_model
from arealis.numerics.autodiff.program import Program
from arealis.numerics.autodiff.tracing import variable

RIDGE = 1e-5
"""The maps add 1e-6 to precisions of order one, which most of the dense formulas leave out."""


def basis(margin):
    return margin.axis.expand(np.eye(margin.axis.size))


class Case:
    """The map of a model's finest component around a made-up expansion point, and its dense Gaussian
    posterior.

    The weights are an area's level times a period's. An `outbreak` makes them uneven from cell to cell.
    """

    def __init__(self, kind, spec, outbreak=False):
        rng, self.spec, self.component = np.random.default_rng(0), spec, spec.components[-1]
        component, u = self.component, rng.normal(0, 0.3, spec.n_hypers)
        weights = np.outer(*(rng.uniform(2, 6, n) for n in spec.shape[1:])) * np.ones(spec.shape)
        if outbreak:
            weights *= rng.lognormal(0, 1, spec.shape)
            weights[:, 4, 2] *= 1000
            weights[:, 1] = 0
        each = np.kron(component.space.axis.subspace, component.time.axis.subspace)
        self.inside = np.kron(np.eye(component.columns), each)
        self.centre = self.inside @ rng.standard_normal(self.inside.shape[1])
        latent, score = (
            {component.name: self.centre.reshape(component.shape)},
            rng.standard_normal(spec.shape),
        )
        self.expansion = ExpansionPoint(
            u, spec.constrain(u)[0], np.zeros(0), latent, score * np.sqrt(weights), weights
        )
        nearby = [[self.values(-1), self.values(1)]] * (kind is SparseWhitening)
        self.whitening = kind(component, [], replace(self.expansion, uneven=outbreak), *nearby)
        self.coarser = rng.normal(0, 0.1, spec.shape)
        """How far the rest of the predictor has moved from the expansion point."""

    def values(self, step):
        """The hyperparameters, each moved from the expansion point by about `step`."""
        return self.spec.constrain(self.expansion.u + step * np.linspace(0.7, 1.3, self.spec.n_hypers))[0]

    def map(self, values):
        """A program from z to the coefficients and the log Jacobian."""
        z, whitening = variable(self.whitening.size), self.whitening
        x, log_jacobian = whitening.forward(z, values, whitening.overlap([self.coarser]))
        return Program(z, {"log_jacobian": log_jacobian, "x": whitening.latent(x).reshape((-1,))})

    def affine(self, values):
        """The map as ``x = mean + root z``."""
        size = self.whitening.size
        x = self.map(values).run_many(np.vstack([np.zeros(size), np.eye(size)]))["x"]
        return x[0], (x[1:] - x[0]).T

    def design(self, values):
        component = self.component
        return np.kron(component.matrix(values).T, np.kron(basis(component.space), basis(component.time)))

    def prior(self, values):
        component = self.component
        space, time = (
            [margin.axis.precision(row).toarray() for row in margin.weight_table(values, component.columns)]
            for margin in (component.space, component.time)
        )
        return linalg.block_diag(*map(np.kron, space, time))

    def posterior(self, values):
        """The mean and covariance under the constraints, with the likelihood taken to be Gaussian."""
        design, weights, inside = self.design(values), self.expansion.weights.ravel(), self.inside
        precision = self.prior(values) + design.T * weights @ design
        covariance = inside @ np.linalg.inv(inside.T @ precision @ inside) @ inside.T
        field = self.design(self.expansion.values) @ self.centre - self.coarser.ravel()
        return covariance @ design.T @ (self.expansion.score.ravel() + weights * field), covariance

    def check_posterior(self, values):
        (mean, root), (expected, covariance) = self.affine(values), self.posterior(values)
        np.testing.assert_allclose(mean, expected, rtol=0, atol=RIDGE * np.abs(expected).max())
        np.testing.assert_allclose(root @ root.T, covariance, rtol=0, atol=RIDGE * covariance.max())

    def log_volume(self, values, z):
        """The log density that ``exp(log Jacobian) dz`` puts on x, with spare directions integrated out.

        It is the same everywhere if, and only if, the sampled density is exact.
        """
        program, root = self.map(values), self.inside.T @ self.affine(values)[1]
        np.testing.assert_allclose(self.inside @ root, self.affine(values)[1], atol=1e-10)
        spare, (value, gradient) = linalg.null_space(root), program.value_and_gradient(z)
        slopes = np.reshape([program.value_and_gradient(z + step)[1] for step in spare.T], spare.T.shape)
        curvature, slope = (gradient - slopes) @ spare, gradient @ spare
        top = value + slope @ np.linalg.solve(curvature, slope) / 2
        return top - (np.linalg.slogdet(curvature)[1] + np.linalg.slogdet(root @ root.T)[1]) / 2

    def check_jacobian(self):
        rng = np.random.default_rng(1)
        first, *others = (
            self.log_volume(self.values(step), rng.standard_normal(self.whitening.size))
            for step in (0, 0, -1, 0.8)
        )
        assert others == pytest.approx([first] * 3, rel=0, abs=1e-8)
        # At the expansion point the spare directions are standard normal, as the sampler takes z to be.
        values, z = self.expansion.values, rng.standard_normal(self.whitening.size)
        spare = linalg.null_space(self.inside.T @ self.affine(values)[1])
        np.testing.assert_allclose(self.map(values).value_and_gradient(z)[1], -spare @ spare.T @ z, atol=1e-8)


@pytest.fixture(
    scope="module",
    params=[(kind, pieces) for kind in ("II", "III", "IV") for pieces in (False, True)],
    ids=lambda case: case[0] + "-in-pieces" * case[1],
)
def outbreak(request, lattice):
    kind, pieces = request.param
    options = {"priors": "published"} if pieces else {}
    spec = knorr_held.describe(lattice(3, 3, 4, broken=pieces), interaction=kind, **options)
    return Case(CellWhitening, spec, outbreak=True)


def test_an_outbreak_gets_its_gaussian_posterior_at_the_expansion_point(outbreak):
    outbreak.check_posterior(outbreak.expansion.values)


def test_the_jacobian_of_an_outbreak_is_exact_for_every_sigma(outbreak):
    outbreak.check_jacobian()


@pytest.mark.parametrize("step", [-1, 0.8])
def test_the_pivots_of_an_outbreak_follow_sigma(outbreak, step):
    component, expansion, whitening = outbreak.component, outbreak.expansion, outbreak.whitening
    values, modes = outbreak.values(step), whitening.time.coefficients
    ratio = (component.loading(expansion.values) / component.loading(values)).item()
    assert abs(np.log(ratio)) > 0.3
    # The factor depends on its coordinates: the time modes, in the order of elimination.
    modes = np.eye(component.shape[2]) if modes is None else modes
    change = np.kron(np.eye(component.shape[1]), modes)[:, whitening.factors.order]
    design, weights = outbreak.design(expansion.values) @ change, expansion.weights.ravel()
    prior, identity = change.T @ outbreak.prior(expansion.values) @ change, np.eye(whitening.size)
    counts = design.T * weights @ design + 1e-6 * identity
    root, stiffer = np.linalg.cholesky(prior + counts), np.linalg.cholesky(1.01 * prior + counts)
    share = ((np.diag(stiffer) / np.diag(root)) ** 2 - 1) / 0.01
    scale = np.diag((ratio**2 * share + 1 - share) ** -0.5)

    colour, centre = np.linalg.inv(root).T, np.linalg.solve(change, outbreak.centre)
    sums = np.kron(component.space.axis.sums.toarray(), np.eye(component.shape[2])) @ change @ colour
    constrain = identity - np.linalg.pinv(sums) @ sums
    gradient = (
        design.T @ (expansion.score - expansion.weights * outbreak.coarser).ravel()
        - ratio**2 * prior @ centre
    )
    spread = ratio * change @ colour @ constrain @ scale
    expected = ratio * outbreak.centre + spread @ scale @ constrain @ colour.T @ gradient

    mean, found = outbreak.affine(values)
    np.testing.assert_allclose(mean, expected, rtol=0, atol=1e-8)
    np.testing.assert_allclose(found @ found.T, spread @ spread.T, rtol=0, atol=1e-8)


def test_each_outcome_of_an_outbreak_has_its_own_factor(lattice):
    case = Case(CellWhitening, m_model.describe(lattice(3, 3, 4, 2), interaction="IV"), outbreak=True)
    assert case.component.independent and case.component.columns == 2
    case.check_posterior(case.expansion.values)
    case.check_jacobian()


MODELS = {
    "III": lambda lattice: knorr_held.describe(lattice(3, 3, 4), interaction="III"),
    "IV-in-pieces": lambda lattice: knorr_held.describe(
        lattice(3, 3, 4, broken=True), interaction="IV", priors="published"
    ),
    "correlated": lambda lattice: m_model.describe(lattice(3, 3, 1, 3), spatial="icar"),
}


@pytest.mark.parametrize("name", MODELS)
def test_modes_give_the_gaussian_posterior_for_every_loading(lattice, name):
    case = Case(ModeWhitening, MODELS[name](lattice))
    for step in 0, -1, 0.8:
        case.check_posterior(case.values(step))
    case.check_jacobian()


@pytest.mark.parametrize("name", MODELS)
def test_sparse_factors_give_the_gaussian_posterior_at_the_expansion_point(
    lattice, sparse_path, monkeypatch, name
):
    monkeypatch.setattr("arealis.fits.transport.whitening.by_areas.NEGLIGIBLE", 0)
    case = Case(SparseWhitening, MODELS[name](lattice))
    assert case.component.space.axis.is_sparse
    case.check_posterior(case.expansion.values)
    case.check_jacobian()


@pytest.mark.parametrize("spatial", ["icar", "leroux", "pcar", "iid"])
def test_sparse_factors_follow_the_hyperparameters_with_an_exact_jacobian(lattice, sparse_path, spatial):
    panel = lattice(5, 5, 1, broken=True)
    case = Case(SparseWhitening, knorr_held.describe(panel, spatial=spatial, priors="published"))
    case.check_jacobian()
    for step in -1, 0.8:
        (mean, root), (expected, covariance) = (
            case.affine(values := case.values(step)),
            case.posterior(values),
        )
        white = np.linalg.inv(np.linalg.cholesky(case.inside.T @ covariance @ case.inside)) @ case.inside.T
        fixed_root = case.affine(case.expansion.values)[1]
        left, whole = (np.abs(np.log(np.linalg.svdvals(white @ x))).max() for x in (root, fixed_root))
        assert left < whole / 10
        gradient = white.T @ white @ (expected - case.centre)
        np.testing.assert_allclose(mean, case.centre + root @ root.T @ gradient, atol=1e-8)


@pytest.mark.parametrize("kind", [ModeWhitening, SparseWhitening])
def test_the_jacobian_is_exact_as_the_loadings_turn(lattice, monkeypatch, kind):
    if kind is SparseWhitening:
        monkeypatch.setattr("arealis.spatial.spectrum.DENSE_LIMIT", 5)
    case = Case(kind, m_model.describe(lattice(3, 3, 1, 3), spatial="leroux"))
    assert case.component.rotation is not None
    case.check_jacobian()


def test_a_small_independent_field_gets_its_posterior_with_the_smooth_one_integrated_out(lattice):
    spec = knorr_held.describe(lattice(3, 3, 1), spatial="bym2")
    (smooth, rough), rng, u = spec.components, np.random.default_rng(0), np.array([0.0, 2.0])
    weights, latent = rng.uniform(2, 40, spec.shape), {c.name: np.zeros(c.shape) for c in spec.components}
    expansion = ExpansionPoint(u, spec.constrain(u)[0], np.zeros(0), latent, 0 * weights, weights)
    whitening, z = ModeWhitening(rough, [smooth], expansion), variable(rough.rank)
    x = whitening.latent(whitening.forward(z, expansion.values, 0.0)[0]).reshape((-1,))
    root, inside = Program(z, {"x": x}).run_many(np.eye(rough.rank))["x"].T, rough.space.axis.subspace
    covariance = np.linalg.pinv(smooth.space.axis.penalties[0].toarray())
    noise = inside.T @ (np.diag(1 / weights.ravel()) + expansion.variance(smooth) * covariance) @ inside
    expected = (
        inside
        @ np.linalg.inv(np.eye(rough.rank) + expansion.variance(rough) * np.linalg.inv(noise))
        @ inside.T
    )
    np.testing.assert_allclose(root @ root.T, expected, atol=RIDGE)
