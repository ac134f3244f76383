import numpy as np
import peer_mgcv
import pytest
from scipy import linalg, optimize, special

from arealis.data import InputError
from arealis.fits import ReliabilityWarning, compare_engines, fit
from arealis.fits.laplace import search
from arealis.fits.laplace.marginal import Marginal
from arealis.models import knorr_held, m_model, p_spline, simulate


@pytest.mark.parametrize(
    ("factory", "outcomes", "options"),
    [
        (knorr_held, 1, {"spatial": "bym2", "temporal": "rw2", "priors": "published"}),
        (knorr_held, 1, {"spatial": "none", "interaction": "none", "temporal": "ar1"}),
        (
            m_model,
            2,
            {"spatial": "leroux", "temporal": "ar1", "interaction": "IV", "likelihood": "negative-binomial"},
        ),
        (m_model, 3, {"factors": 2, "interaction": "III"}),
        (m_model, 2, {"spatial": "bym", "interaction": "I", "correlated_interaction": True}),
        (p_spline, 2, {"spatial": "rw2", "interaction": "leroux-ar1"}),
        (p_spline, 3, {"space_intervals": 1, "degree": 2, "correlated_interaction": True}),
        (p_spline, 2, {"interaction": "none"}),
    ],
)
def test_the_marginal_and_its_gradient_match_dense_algebra(lattice, factory, outcomes, options):
    spec = factory.describe(lattice(2, 3, 4, outcomes, broken=True, covariates=["x"]), **options)
    marginal, rng, seen = Marginal(spec), np.random.default_rng(1), spec.observations
    gaps = []
    for u in 0.4 * rng.standard_normal((2, spec.n_hypers)):
        mode, (values, log_prior) = marginal.mode(u, np.zeros(np.prod(spec.shape)), 1e-7), spec.constrain(u)
        designs, precisions, x, insides = [], [], [], []
        for c in marginal.latent.components:
            inside = np.kron(c.space.axis.subspace, np.eye(c.shape[2]))
            insides += [inside] * c.columns
            bases = [margin.axis.expand(np.eye(margin.axis.size)) for margin in (c.space, c.time)]
            designs.append(np.kron(c.matrix(values).T, np.kron(*bases) @ inside))
            x.append((marginal.latent.part(c, mode.x[None]).reshape(c.columns, -1) @ inside).ravel())
            for s, t in zip(
                *(margin.weight_table(values, c.columns) for margin in (c.space, c.time)), strict=True
            ):
                dense = (
                    inside.T
                    @ np.kron(c.space.axis.precision(s).toarray(), c.time.axis.precision(t).toarray())
                    @ inside
                )
                precisions.append(dense * (not c.flat))
                log_prior += np.linalg.slogdet(dense)[1] / 2
        design, x = (
            np.hstack([*designs, spec.design.T]),
            np.concatenate([*x, mode.x[marginal.latent.effects]]),
        )
        precision = linalg.block_diag(*precisions, np.diag(spec.effect_prior[1]))
        score, curvature, _ = seen.derivatives(design @ x, values)
        hessian = precision - (design.T * curvature) @ design
        assert design.T @ score == pytest.approx(precision @ x, abs=2e-3)
        joint = log_prior + seen.log_likelihood(design @ x, values) - x @ precision @ x / 2
        gaps.append(mode.log_density - joint + np.linalg.slogdet(hessian)[1] / 2)
        slope, step = marginal.slope(mode), 1e-3 * rng.standard_normal(len(u))
        assert slope.variance == pytest.approx(np.diag(design @ np.linalg.solve(hessian, design.T)), rel=1e-3)
        inside, identity = linalg.block_diag(*insides, np.eye(len(spec.design))), np.eye(marginal.latent.size)
        covariance, root = inside @ np.linalg.solve(hessian, inside.T), mode.gaussian.colour(identity)
        scale = np.sqrt(np.outer(*[covariance.diagonal() + 1e-6] * 2))
        for ours in root.T @ root, mode.gaussian.solve(identity):
            assert np.abs((ours - covariance) / scale).max() < 1e-3
        assert (marginal.latent.predictor(mode.gaussian.hypers, root) ** 2).sum(axis=0) == pytest.approx(
            slope.variance, rel=1e-3
        )
        up, down = (marginal.mode(u + sign * step, mode.eta, 1e-7).log_density for sign in (1, -1))
        assert 2 * slope.gradient @ step == pytest.approx(up - down, rel=1e-3, abs=1e-6)
    assert gaps[0] == pytest.approx(gaps[1], abs=1e-3)


def test_the_engines_agree_and_laplace_invents_no_diagnostics(lattice):
    truth = {"intercept": 0, "sigma_space": 0.4, "sigma_time": 0.2, "sigma_interaction": 0.2}
    counts = simulate(knorr_held.describe(lattice(5, 5, 6, level=5)), truth, seed=1).panel
    both = compare_engines(knorr_held.describe(counts), seed=1, progress=False)
    table, summary = both.table, both.laplace.summary()
    assert both.nuts.converged and both.laplace.converged
    assert table["gap"]["risk"] < 0.05 and table["gap"].abs().max() < 0.25
    assert table["sd_ratio"]["risk"] == pytest.approx(1, abs=0.03)
    assert both.agreement > 0.97
    assert len(both.plot().axes) == 2 and "agrees in" in repr(both)
    assert summary["max_r_hat"] is summary["min_ess_bulk"] is summary["divergences"] is None
    assert both.laplace.parameters()[["ess_bulk", "ess_tail", "r_hat"]].isna().all(axis=None)


@pytest.mark.filterwarnings("ignore::arealis.fits.ReliabilityWarning")
def test_a_seed_fixes_the_fit_whatever_the_cores_and_the_memory(lattice, monkeypatch):
    model = m_model.describe(lattice(3, 3, 4, 2), interaction="IV")
    alone = fit(model, engine="laplace", seed=3, cores=1, progress=False)
    monkeypatch.setattr(search, "THREADED_WORK", 0)
    monkeypatch.setattr(search, "KEPT_BYTES", 0)
    shared = fit(model, engine="laplace", seed=3, cores=3, progress=False)
    assert shared.risks().equals(alone.risks()) and shared.parameters().equals(alone.parameters())


def test_newton_starts_from_a_good_prediction_of_the_mode(lattice, monkeypatch):
    truth = {"intercept": 0, "sigma_space": 0.5, "sigma_time": 0.2, "sigma_interaction": 0.3}
    counts = simulate(knorr_held.describe(lattice(4, 4, 5, level=3)), truth, seed=1).panel
    marginal = Marginal(knorr_held.describe(counts))
    found = search.Search(marginal)
    u = found.mode.u + 0.5 * np.sqrt(found.covariance.diagonal())
    exact, starts, newton = marginal.mode(u, found.mode.eta, 1e-7), [], marginal.mode
    monkeypatch.setattr(
        marginal, "mode", lambda u, near, limit: starts.append(near) or newton(u, near, limit)
    )
    assert found.mode_at(u).log_density == pytest.approx(exact.log_density, abs=0.005)
    assert np.abs(starts[0] - exact.eta).max() < np.abs(found.mode.eta - exact.eta).max() / 5


def test_the_marginal_peaks_where_mgcv_finds_its_maximum(lattice):
    if not peer_mgcv.has_mgcv():
        pytest.skip("needs R with mgcv")
    options = {"interaction": "none", "priors": "published"}
    truth = {"intercept": 0, "beta": 0.1, "sigma_space": 0.5, "sigma_time": 0.2}
    counts = simulate(knorr_held.describe(lattice(4, 4, 6, covariates=["x"]), **options), truth, seed=1).panel
    peer = peer_mgcv.by_mgcv(counts)
    sigmas, log_risks = peer_mgcv.restricted_maximum(knorr_held.describe(counts, **options))
    assert sigmas == pytest.approx(peer.sigmas, rel=1e-3)
    assert log_risks == pytest.approx(peer.risks["log_risk"].to_numpy(), abs=1e-4)


def test_the_mgcv_benchmark_says_that_it_skips_without_r(monkeypatch, tmp_path, capsys):
    monkeypatch.setenv("PATH", str(tmp_path))
    peer_mgcv.main()
    assert "Skipped: this needs R with mgcv" in capsys.readouterr().out


def test_sparse_counts_are_flagged(lattice):
    truth = {"intercept": 0, "sigma_space": 0.7, "sigma_time": 0.2, "sigma_interaction": 1.5}
    counts = simulate(knorr_held.describe(lattice(8, 8, 6, level=0.1), interaction="I"), truth, seed=1).panel
    with pytest.warns(ReliabilityWarning, match="Use NUTS"):
        result = fit(knorr_held.describe(counts, interaction="I"), engine="laplace", seed=1)
    assert not result.converged and "UNRELIABLE" in repr(result)


@pytest.mark.parametrize("seed", [2, 3])
def test_a_sigma_of_sparse_counts_keeps_its_upper_tail(lattice, seed):
    """Against the marginal on a grid, with a fresh factorisation at every point."""
    model = knorr_held.describe(lattice(8, 8, 1, level=0.5), spatial="iid")
    counts = simulate(model, {"intercept": 0, "sigma_space": 0.3}, seed=seed).panel
    model, grid = knorr_held.describe(counts, spatial="iid"), np.arange(-6, 2.2, 0.2)
    marginal = Marginal(model)
    mass = special.softmax([marginal.mode(u[None], np.zeros(64), 1e-4).log_density for u in grid])
    sigma = fit(model, engine="laplace", seed=1, progress=False).parameters()["mean"]["sigma_space"]
    assert sigma == pytest.approx(mass @ np.exp(grid - 1), abs=0.02)


def test_under_reporting_is_refused(lattice):
    with pytest.raises(InputError, match="cannot fit under-reporting"):
        fit(knorr_held.describe(lattice(2, 3, 3), reporting="beta(7, 3)"), engine="laplace")


def test_the_variance_is_right_beyond_first_order(lattice):
    """Independent areas with a known sigma have one-dimensional posteriors, but for the zero sum."""
    panel, sigma = lattice(12, 12, 1, level=4), 0.7
    prior = {"intercept": "normal(0, 0.001)", "sigma_space": f"uniform({sigma - 1e-3}, {sigma + 1e-3})"}
    options = {"spatial": "iid", "prior": prior}
    counts = simulate(knorr_held.describe(panel, **options), seed=1).panel
    result = fit(knorr_held.describe(counts, **options), engine="laplace", draws=2000, seed=1, progress=False)
    grid = np.linspace(-5, 5, 2001)[:, None]
    log_density = (
        counts.cases.ravel() * grid - counts.expected.ravel() * np.exp(grid) - (grid / sigma) ** 2 / 2
    )
    # To first order in 1 / areas, the zero sum tilts every posterior alike and takes a share of its variance.
    tilt = optimize.brentq(lambda t: (special.softmax(log_density + t * grid, axis=0) * grid).sum(), -3, 3)
    mass = special.softmax(log_density + tilt * grid, axis=0)
    exact = (mass * grid**2).sum(axis=0) - (mass * grid).sum(axis=0) ** 2
    exact -= exact**2 / exact.sum()
    ours = result.trace["posterior"]["space_effect"].var(("chain", "draw")).to_numpy().ravel()
    assert (ours / exact).mean() == pytest.approx(1, abs=0.012)


def test_many_mixing_parameters_are_unreliable(lattice):
    model = m_model.describe(lattice(4, 4, 1, 3), spatial="leroux")
    with pytest.warns(ReliabilityWarning, match="many modes"):
        fit(model, engine="laplace", seed=1, progress=False)
