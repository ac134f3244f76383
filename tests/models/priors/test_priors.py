import numpy as np
import pytest
import reference
from scipy import special, stats

from arealis.data import InputError
from arealis.models import LKJ, PC, HalfNormal, Wishart, draw_prior, knorr_held, m_model, simulate
from arealis.models.priors import parse
from arealis.models.priors.pc_mixing import PCMixing, distance, full_spectrum
from arealis.spatial import areas


@pytest.mark.parametrize("prior", [PC(0.6, 0.9), HalfNormal(2), Wishart(8, 0.1), LKJ(2)])
def test_a_prior_reads_back_from_its_text(prior):
    assert parse(str(prior)) == prior


@pytest.mark.parametrize(
    "text", ["cauchy(1)", "pc(0.5)", "pc(0.5, 2)", "beta(a, b)", "uniform(2, 1)", "gamma(1, nan)", ""]
)
def test_bad_priors_are_refused(text):
    with pytest.raises(InputError):
        parse(text)


def log_jacobian(function, u):
    columns = [(function(u + step) - function(u - step)) / 2e-6 for step in 1e-6 * np.eye(len(u))]
    return np.linalg.slogdet(np.array(columns))[1]


def assert_density(spec, natural, log_density):
    """The prior of the unconstrained point is the textbook density of `natural`, up to a constant."""

    def at(u):
        return natural(spec.constrain(u)[0])

    points = 0.7 * np.random.default_rng(1).standard_normal((5, spec.n_hypers))
    assert (
        np.ptp([spec.constrain(u)[1] - log_jacobian(at, u) - np.sum(log_density(at(u))) for u in points])
        < 1e-6
    )


@pytest.mark.parametrize(
    ("text", "log_density"),
    [
        ("flat", lambda x: 0),
        ("uniform(0, 100)", lambda x: 0),
        ("half-normal(2)", stats.halfnorm(scale=2).logpdf),
        ("gamma(2, 0.5)", lambda x: stats.gamma(2, scale=2).logpdf(x**-2) - 3 * np.log(x)),
        ("pc(1, 0.01)", stats.expon(scale=1 / np.log(100)).logpdf),
        ("wishart(3, 0.1)", stats.chi(3, scale=0.1**0.5).logpdf),
    ],
)
def test_priors_on_a_standard_deviation(lattice, text, log_density):
    spec = knorr_held.describe(lattice(2, 3, 1), prior={"sigma_space": text})
    assert_density(spec, lambda values: values["sigma_space"], log_density)


def square(cells):
    matrix = np.zeros((3, 3))
    matrix[np.triu_indices(3)] = cells
    return matrix + np.triu(matrix, 1).T


def lkj(cells):
    sd = np.sqrt(np.diag(square(cells)))
    return 1.5 * np.linalg.slogdet(square(cells) / np.outer(sd, sd))[1] + np.sum(
        -(sd**2) / 8 - 3 * np.log(sd)
    )


@pytest.mark.parametrize(
    ("text", "log_density"),
    [
        ("wishart(5, 0.3)", lambda cells: stats.wishart(5, 0.3 * np.eye(3)).logpdf(square(cells))),
        ("flat", lambda cells: -0.5 * np.linalg.slogdet(square(cells))[1]),
        ("lkj(2.5, 2)", lkj),
    ],
)
def test_priors_on_a_covariance(lattice, text, log_density):
    spec = m_model.describe(lattice(3, 3, 1, 3), prior={"space": text})
    matrix = spec.components[0].matrix
    assert_density(spec, lambda values: (matrix(values).T @ matrix(values))[np.triu_indices(3)], log_density)


def test_random_effects_with_a_rotation_are_normal_cells(lattice):
    spec = m_model.describe(lattice(2, 3, 1, 3), spatial="pcar", prior={"mixing": "beta(2, 3)"})

    def natural(values):
        return np.concatenate(
            [values["sigma_space"], values["mixing"], spec.components[0].matrix(values).ravel()]
        )

    def log_density(x):
        return (
            -(x[0] ** 2) / 2 + stats.beta(2, 3).logpdf(x[1:4]).sum() + stats.norm(0, x[0]).logpdf(x[4:]).sum()
        )

    assert_density(spec, natural, log_density)


def test_fewer_factors_are_normal_cells_too(lattice):
    spec = m_model.describe(
        lattice(2, 3, 1, 3), factors=2, effects="fixed", prior={"space": "wishart(2, 0.25)"}
    )
    cells = np.random.default_rng(1).normal(0, 0.5, (4000, 2, 3))
    unit, draws = cells / np.linalg.norm(cells, axis=1, keepdims=True), draw_prior(spec, 4000, seed=1)
    assert stats.ks_2samp(draws["corr_space[b,c]"], (unit[..., 1] * unit[..., 2]).sum(axis=1)).pvalue > 0.01
    assert stats.ks_2samp(draws["sd_space[b]"], np.linalg.norm(cells[..., 1], axis=1)).pvalue > 0.01


STRUCTURES = [
    (areas.pcar, False, 3.88571564),
    (areas.leroux, False, 11.69734931),
    (areas.leroux, True, 11.65908796),
]


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize(("build", "bym2", "published"), STRUCTURES)
def test_pc_distances_on_apulia(shared_data, request, build, bym2, published, large):
    if large:
        request.getfixturevalue("sparse_path")
    eigen = full_spectrum(build(reference.panel("apulia").graph, bym2))
    assert distance(np.array(0.6), eigen, bym2) == pytest.approx(published, rel=1e-4 if large else 1e-8)


@pytest.mark.parametrize("prior", [PC(0.5, 2 / 3), PC(0.6, 0.9), PC(0.8, 0.3)])
@pytest.mark.parametrize(("build", "bym2"), [row[:2] for row in STRUCTURES])
def test_pc_mixing_is_exponential_in_the_distance(lattice, build, bym2, prior):
    axis = build(lattice(8, 8, 1).graph, bym2)
    law, u = PCMixing.build(prior, axis, bym2), np.linspace(-12, 12, 2001)
    m = law.value(u)
    below = m <= prior.value
    d = distance(np.append(m[below], prior.value), full_spectrum(axis), bym2)
    assert special.expit(u[below]) == pytest.approx(1 - (1 - prior.probability) ** (d[:-1] / d[-1]), abs=2e-3)
    assert np.all(np.diff(m) >= 0)
    assert m[-1] > 0.9


def test_simulate_uses_the_values_given(lattice):
    model = m_model.describe(lattice(20, 20, 1, 3), spatial="iid")
    given = {
        "intercept": 0.5,
        "sd_space": 0.4,
        "corr_space[a,b]": 0.8,
        "corr_space[a,c]": -0.3,
        "corr_space[b,c]": 0.1,
    }
    truth = simulate(model, given, seed=1)
    log_risk = np.log(truth.risk[:, 0])
    assert truth.parameters["corr_space[b,c]"] == pytest.approx(0.1)
    assert log_risk.mean(axis=0) == pytest.approx(0.5)
    assert log_risk.std(axis=0) == pytest.approx(0.4, rel=0.1)
    assert np.corrcoef(log_risk.T)[np.triu_indices(3, 1)] == pytest.approx([0.8, -0.3, 0.1], abs=0.12)
    assert truth.panel.cases.sum() == pytest.approx((truth.risk * truth.panel.expected).sum(), rel=0.02)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"sigma_spac": 1}, "nearest are sigma_space"),
        ({"sigma_space": -1}, "between 0 and inf"),
        ({}, "Give values for"),
    ],
)
def test_simulate_refuses_what_it_cannot_draw(lattice, given, message):
    with pytest.raises(InputError, match=message):
        simulate(knorr_held.describe(lattice(2, 3, 1), priors="published"), given)
