"""Each term's covariance, density and constraints against its dense textbook formula."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg

from arealis.data import InputError
from arealis.models import induced_correlation, knorr_held, m_model, p_spline

M, RHO = 0.7, 0.6


def values_of(spec):
    given = {"mixing": M, "mixing_interaction": M, "rho": RHO, "rho_interaction": RHO}
    return {hyper.name: np.full(hyper.size, given.get(hyper.name, 1.0)) for hyper in spec.term.hypers}


def covariance(spec, term, values=None):
    """Of a term over (outcome, area, period)."""
    values, total = values or values_of(spec), 0
    for c in spec.components:
        for column, row in enumerate(c.matrix(values) if c.term == term else []):
            space, time = (
                m.axis.covariance(m.weight_table(values, c.columns)[column], np.eye(m.axis.length))
                for m in (c.space, c.time)
            )
            total += np.kron(np.outer(row, row), np.kron(space, time))
    return total


def given_zero(matrix, sums):
    """A covariance conditioned on ``sums @ x = 0``."""
    sums = np.atleast_2d(sums)
    return matrix - matrix @ sums.T @ np.linalg.solve(sums @ matrix @ sums.T, sums @ matrix)


def walk(length, order):
    steps = np.diff(np.eye(length), order, axis=0)
    return steps.T @ steps


def scaled(structure):
    return structure * np.exp(np.log(np.diag(np.linalg.pinv(structure))).mean())


def pinv(matrix):
    return np.linalg.pinv(matrix, rcond=1e-10, hermitian=True)


@pytest.mark.parametrize("broken", [False, True])
@pytest.mark.parametrize("kind", ["icar", "leroux", "pcar", "dean", "bym2", "bym", "iid"])
def test_spatial_priors(lattice, kind, broken):
    panel = lattice(2, 3, 1, broken=broken)
    w = panel.graph.adjacency.toarray()
    d, eye, linked = np.diag(np.maximum(w.sum(axis=1), 1)), np.eye(len(w)), 1.0 * w.any(axis=1)
    q = d - w
    q_scaled = linalg.block_diag(
        *(scaled(q[a:b, a:b]) for a, b in [(0, 6), (6, 9), (9, 10)][: 1 + 2 * broken])
    )
    expected = {
        "icar": pinv(q),
        "leroux": given_zero(np.linalg.inv(M * q + (1 - M) * eye), linked),
        "pcar": given_zero(np.linalg.inv(d - M * w), linked),
        "dean": M * pinv(q) + (1 - M) * given_zero(eye, linked),
        "bym2": M * pinv(q_scaled) + (1 - M) * given_zero(eye, linked),
        "bym": pinv(q) + eye - 1 / len(w),
        "iid": eye - 1 / len(w),
    }[kind]
    spec = knorr_held.describe(panel, spatial=kind, priors="published")
    assert covariance(spec, "space") == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("kind", ["rw1", "rw2", "iid", "ar1"])
def test_temporal_priors(lattice, kind):
    lags = np.abs(np.subtract.outer(range(6), range(6)))
    expected = {
        "rw1": pinv(scaled(walk(6, 1))),
        "rw2": pinv(scaled(walk(6, 2))),
        "iid": np.eye(6) - 1 / 6,
        "ar1": given_zero(RHO**lags, np.ones(6)),
    }[kind]
    spec = knorr_held.describe(lattice(1, 2, 6), temporal=kind, interaction="none")
    assert covariance(spec, "time")[:6, :6] == pytest.approx(expected, abs=1e-10)
    assert ("slope" in spec.priors) == (kind == "rw2")


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("kind", ["I", "II", "III", "IV", "linear", "leroux-ar1"])
def test_interactions(lattice, kind, order):
    panel = lattice(2, 3, 5)
    q, centred = np.diag(panel.graph.degrees) - panel.graph.adjacency.toarray(), np.eye(6) - 1 / 6
    t = (np.arange(5) - 2) / np.arange(5).std(ddof=1)
    slopes, steps = np.kron(centred, np.outer(t, t)), np.eye(5) - RHO * np.eye(5, k=-1)
    expected = {
        "I": np.eye(30) - 1 / 30,
        "II": pinv(np.kron(np.eye(6), walk(5, order))) + slopes * (order == 2),
        "III": pinv(np.kron(q, np.eye(5))),
        "IV": pinv(np.kron(q, walk(5, order))) + slopes * (order == 2),
        "linear": slopes,
        "leroux-ar1": given_zero(
            np.linalg.inv(np.kron(M * q + (1 - M) * np.eye(6), steps.T @ steps)), np.ones(30)
        ),
    }[kind]
    spec = knorr_held.describe(panel, temporal=f"rw{order}", interaction=kind, scale=False)
    assert covariance(spec, "interaction") == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(
    ("factory", "options"),
    [
        (m_model, {"spatial": "leroux", "temporal": "ar1", "interaction": "leroux-ar1"}),
        (m_model, {"spatial": "pcar", "temporal": "ar1", "interaction": "IV"}),
        (p_spline, {}),
    ],
)
def test_log_determinants(lattice, factory, options):
    spec, rng = (
        factory.describe(lattice(2, 3, 4, 2, broken=True, forecast=2), **options),
        np.random.default_rng(1),
    )
    for c in spec.components:
        inside, gaps = np.kron(c.space.axis.subspace, c.time.axis.subspace), []
        for _ in range(3):
            values = spec.constrain(rng.standard_normal(spec.n_hypers))[0]
            tables = zip(
                *(margin.weight_table(values, c.columns) for margin in (c.space, c.time)), strict=True
            )
            dense = [
                np.kron(c.space.axis.precision(s).toarray(), c.time.axis.precision(t).toarray())
                for s, t in tables
            ]
            gaps.append(c.log_det(values) - sum(np.linalg.slogdet(inside.T @ p @ inside)[1] for p in dense))
        assert np.ptp(gaps) < 1e-8


def test_an_m_model_is_columns_times_m(lattice):
    panel = lattice(2, 3, 1, 3)
    spec = m_model.describe(panel, spatial="leroux", scale=False)
    values = spec.constrain(np.random.default_rng(1).standard_normal(spec.n_hypers))[0]
    q, matrix = (
        np.diag(panel.graph.degrees) - panel.graph.adjacency.toarray(),
        spec.components[0].matrix(values),
    )
    columns = linalg.block_diag(
        *(given_zero(np.linalg.inv(m * q + (1 - m) * np.eye(6)), np.ones(6)) for m in values["mixing"])
    )
    mix, product = np.kron(matrix.T, np.eye(6)), matrix.T @ matrix
    assert covariance(spec, "space", values) == pytest.approx(mix @ columns @ mix.T)
    sd, reported = np.sqrt(np.diag(product)), spec.reported(values)
    assert reported["sd_space"] == pytest.approx(sd)
    assert reported["corr_space"] == pytest.approx((product / np.outer(sd, sd))[np.triu_indices(3, 1)])


@pytest.mark.filterwarnings("ignore::arealis.data.DataWarning")
@pytest.mark.parametrize(
    ("factory", "options"),
    [
        *(
            (knorr_held, {"temporal": "rw2", "interaction": kind})
            for kind in ("I", "II", "III", "IV", "linear")
        ),
        (knorr_held, {"temporal": "ar1", "interaction": "leroux-ar1"}),
        (p_spline, {"temporal": "rw2"}),
    ],
)
def test_future_periods_change_nothing_in_the_past(lattice, factory, options):
    short, long = (factory.describe(lattice(2, 3, 6, forecast=n), **options) for n in (0, 3))
    past = np.flatnonzero(np.tile(np.arange(9) < 6, 6))
    assert long.design[:, past] == pytest.approx(short.design)
    for term in (summand.name for summand in short.fields):
        assert covariance(long, term)[np.ix_(past, past)] == pytest.approx(covariance(short, term), abs=1e-10)


def test_dean_and_bym2_make_distant_areas_opposite_and_leroux_does_not(lattice):
    graph = lattice(6, 6, 1).graph
    leroux = induced_correlation(graph, "leroux", 0.8)
    dense = np.linalg.inv(0.8 * (np.diag(graph.degrees) - graph.adjacency.toarray()) + 0.2 * np.eye(36))
    assert leroux.to_numpy() == pytest.approx(dense / np.sqrt(np.outer(np.diag(dense), np.diag(dense))))
    assert leroux.to_numpy().min() > 0
    assert induced_correlation(graph, "leroux", 0.8, constrained=True).to_numpy().min() < 0
    assert all(induced_correlation(graph, kind, 0.8).iloc[0, -1] < -0.1 for kind in ("dean", "bym2"))
    assert induced_correlation(list("abcd"), "ar1", 0.5).iloc[0].to_list() == pytest.approx(
        [1, 0.5, 0.25, 0.125]
    )


@pytest.mark.parametrize(
    ("factory", "shape", "options", "message"),
    [
        (knorr_held, (2, 1), {"temporal": "rw2"}, "at least three periods"),
        (knorr_held, (4, 2), {}, "one outcome"),
        (knorr_held, (4, 1), {"spatial": "car"}, "spatial must be one of icar"),
        (knorr_held, (4, 1), {"temporal": "iid"}, "rw1, rw2 or ar1"),
        (knorr_held, (4, 1), {"spatail": "icar"}, "Did you mean 'spatial'"),
        (knorr_held, (4, 1), {"prior": {"sigma_spce": "flat"}}, "Did you mean 'sigma_space'"),
        (knorr_held, (4, 1), {"prior": {"mixing": "beta(1, 1)"}}, "no prior named 'mixing'"),
        (knorr_held, (4, 1), {"prior": {"sigma_space": "beta(1, 1)"}}, "does not suit sigma_space"),
        (knorr_held, (2, 1), {"priors": "published"}, "sigma_time makes the posterior improper"),
        (knorr_held, (4, 1), {"likelihood": "binomial"}, "needs a population"),
        (knorr_held, (4, 1), {"reporting": "beta(1, 1)"}, "informative prior"),
        (knorr_held, (4, 1), {"restricted": True}, "no covariates"),
        (
            m_model,
            (4, 2),
            {"effects": "fixed", "priors": "published"},
            "has 3 free values for each outcome and needs 4",
        ),
        (m_model, (4, 3), {"prior": {"space": "wishart(2, 1)"}}, "df must be above 2"),
        (m_model, (4, 2), {"factors": 3}, "from 1 to 2"),
        (p_spline, (4, 2), {"spatial": "icar"}, "rw1, rw2"),
    ],
)
def test_refusals_name_the_cause(lattice, factory, shape, options, message):
    with pytest.raises(InputError, match=message):
        factory.describe(lattice(2, 3, *shape), **options)


def test_flat_priors_need_counts_to_pin_them_down(lattice):
    panel = lattice(2, 3, 5)
    cases = panel.cases.copy()
    cases[2, 1:] = 0
    with pytest.raises(InputError, match="'a0002' has too few periods"):
        knorr_held.describe(replace(panel, cases=cases), temporal="rw2", priors="published")
    with pytest.raises(InputError, match="flat prior on intercept"):
        knorr_held.describe(replace(panel, cases=0 * cases), priors="published")


@pytest.mark.parametrize("kind", ["III", "IV"])
def test_pieces_have_effects_of_their_own_under_the_default_priors(lattice, kind):
    panel = lattice(2, 3, 4, broken=True)
    same, centring = 1.0 * np.equal.outer(panel.graph.pieces, panel.graph.pieces), np.eye(10) - 1 / 10
    free, tied = (
        knorr_held.describe(panel, interaction=kind, priors=priors, scale=False)
        for priors in ("default", "published")
    )
    for term, time in (
        ("space", np.ones((4, 4))),
        ("interaction", np.eye(4) if kind == "III" else pinv(walk(4, 1))),
    ):
        gained = covariance(free, term) - covariance(tied, term)
        assert gained == pytest.approx(np.kron(centring @ same @ centring, time), abs=1e-10)


def test_proper_fields_can_go_unconstrained(lattice):
    panel, lags = lattice(2, 3, 4), np.abs(np.subtract.outer(range(4), range(4)))
    w = panel.graph.adjacency.toarray()
    options = {"spatial": "pcar", "temporal": "ar1", "interaction": "I", "scale": False}
    spec = knorr_held.describe(panel, constrained=False, **options)
    assert covariance(spec, "space")[::4, ::4] == pytest.approx(np.linalg.inv(np.diag(w.sum(axis=1)) - M * w))
    assert covariance(spec, "time")[:4, :4] == pytest.approx(RHO**lags)
    assert covariance(spec, "interaction") == pytest.approx(np.eye(24))
    assert "changes nothing here" in repr(knorr_held.describe(panel, constrained=False))
