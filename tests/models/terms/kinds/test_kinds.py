"""Each kind against its dense textbook formula."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import interpolate, linalg, special

from arealis.data import InputError
from arealis.models import knorr_held, m_model
from arealis.spatial.bases import Basis

ONLY = {"spatial": "none", "temporal": "none", "interaction": "none", "scale": False}
M, RHO = 0.7, 0.6


def covariance(spec, **given):
    """Of the terms over the cells, with every sigma 1 unless it is `given`."""
    values = {
        h.name: np.full(h.size, {"mixing": M, "rho": RHO}.get(h.name.split("_")[0], 1.0))
        for h in spec.term.hypers
    }
    values, n = values | given, spec.shape[0]
    total = (spec.design[n:].T / spec.effect_prior[1][n:]) @ spec.design[n:]
    for c in spec.components:
        for column, row in enumerate(c.matrix(values)):
            space, time = (
                replace(m.axis, basis=None).covariance(
                    m.weight_table(values, c.columns)[column], np.eye(m.axis.size)
                )
                for m in (c.space, c.time)
            )
            design = np.repeat(row, np.prod(spec.shape[1:]))[:, None] * c.unit_design(n).toarray()
            total += design @ np.kron(space, time) @ design.T
    return total


def spread(inner, codes, by=0, times=1):
    by, times = (np.broadcast_to(np.asarray(x), len(codes)) for x in (by, times))
    return inner[np.ix_(codes, codes)] * np.equal.outer(by, by) * np.outer(times, times)


def given_zero(matrix):
    return matrix - np.outer(matrix.sum(axis=1), matrix.sum(axis=1)) / matrix.sum()


def pinv(matrix):
    return np.linalg.pinv(matrix, rcond=1e-10, hermitian=True)


def path(n):
    return np.diff(np.eye(n), axis=0).T @ np.diff(np.eye(n), axis=0)


def truncated_powers(kind, knots, x):
    """The textbook bases of the cubic and the natural cubic splines, with the functions on a last axis."""
    cubes = [np.maximum(x - k, 0) ** 3 for k in knots]
    if kind == "bspline":
        return np.stack([x**0, x, x**2, x**3, *cubes[1:-1]], axis=-1)
    d = [(cube - cubes[-1]) / (knots[-1] - k) for k, cube in zip(knots[:-1], cubes, strict=False)]
    return np.stack([x**0, x, *(each - d[-1] for each in d[:-1])], axis=-1)


@pytest.fixture(scope="module")
def cells(months):
    cells = months.assign(x1=months.groupby("area")["x"].shift()).dropna(subset="a")
    t = np.tile(np.arange(24), 6)
    return cells.assign(
        t=t, month=t % 12, year=t // 12, z=cells["area"] // 2, d=pd.factorize(cells["dose"], sort=True)[0]
    )


def formulas(c):
    h, doses = np.diff([0, 1, 2.5, 6]), np.array([0, 1, 2.5, 6])
    slopes, cycle = np.diff(np.eye(4), axis=0) / h[:, None], np.eye(12) - np.roll(np.eye(12), 1, axis=0)
    bends, trend = np.diff(slopes, axis=0), (doses - doses.mean()) / doses.std(ddof=1)
    scaled = path(6) * np.exp(np.log(np.diag(pinv(path(6)))).mean())
    lags = np.abs(np.subtract.outer(range(24), range(24)))
    zones, two = np.eye(3) - 1 / 3, np.eye(2) - 1 / 2
    walk_in_dose, months = pinv(slopes.T * h @ slopes), RHO ** np.abs(np.subtract.outer(range(12), range(12)))
    pcar = np.linalg.inv(np.diag(np.diag(path(6))) * (1 - M) + M * path(6))
    leroux, steps = np.linalg.inv(M * path(3) + (1 - M) * np.eye(3)), np.eye(12) - RHO * np.eye(12, k=-1)
    return {
        "icar(zone) * rw1(dose)": spread(np.kron(pinv(path(3)), walk_in_dose), 4 * c.z + c.d),
        "season(month) * iid(zone)": spread(pinv(cycle.T @ cycle), c.month, c.z),
        "iid(zone) * iid(year)": spread(np.eye(6) - 1 / 6, 2 * c.z + c.year),
        "iid(zone, centre=True) * iid(year, centre=True)": spread(np.kron(zones, two), 2 * c.z + c.year),
        "iid(zone, times=x) * iid(year)": spread(np.eye(6), 2 * c.z + c.year, times=c.x),
        "iid(area) * ar1(time)": spread(given_zero(np.kron(np.eye(6), RHO**lags)), 24 * c.area + c.t),
        "icar(area) * ar1(time)": spread(np.kron(pinv(path(6)), RHO**lags), 24 * c.area + c.t),
        "pcar(area) * ar1(time)": spread(given_zero(np.kron(pcar, RHO**lags)), 24 * c.area + c.t),
        "leroux(zone) * ar1(month, by=year)": spread(
            given_zero(np.kron(leroux, np.linalg.inv(steps.T @ steps))), 12 * c.z + c.month, c.year
        ),
        "leroux(zone) * ar1(month, stationary=True)": spread(
            given_zero(np.kron(leroux, months)), 12 * c.z + c.month
        ),
        "bym2(area) * iid(year)": spread(M * pinv(scaled) + (1 - M) * (np.eye(6) - 1 / 6), c.area, c.year),
        "icar(zone) * rw2(dose)": spread(
            np.kron(pinv(path(3)), pinv(bends.T * 2 / (h[1:] + h[:-1]) @ bends))
            + np.kron(zones, np.outer(trend, trend)),
            4 * c.z + c.d,
        ),
        "rw1(month, by=[zone, year])": spread(pinv(path(12)), c.month, 2 * c.z + c.year),
        "trend(dose)": spread(np.outer(trend, trend), c.d),
        "linear(log(lag(x, 1)))": spread(np.ones((1, 1)), 0 * c.t, times=np.log(c.x1) - np.log(c.x1).mean()),
        "linear(x, by=zone)": spread(np.eye(3), c.z, times=c.x),
        "iid(zone)": spread(np.eye(3) - 1 / 3, c.z),
        "iid(zone, times=lag(x, 1))": spread(np.eye(3), c.z, times=c.x1),
        "iid(month, by=year, centre=False)": spread(np.eye(12), c.month, c.year),
        "rw1(dose)": spread(pinv(slopes.T * h @ slopes), c.d),
        "rw1(time, by=zone, centre=False)": spread(pinv(path(24)) + 1, c.t, c.z),
        "rw2(dose, by=zone)": spread(
            pinv(bends.T * 2 / (h[1:] + h[:-1]) @ bends) + np.outer(trend, trend), c.d, c.z
        ),
        "ar1(time)": spread(given_zero(RHO**lags), c.t),
        "ar1(time, by=area, times=x)": spread(RHO**lags, c.t, c.area, c.x),
        "season(month, by=zone)": spread(pinv(cycle.T @ cycle), c.month, c.z),
        "season(time, period=12, order=2)": spread(pinv(np.linalg.matrix_power(cycle.T @ cycle, 2)), c.month),
        "icar(zone)": spread(pinv(path(3)), c.z),
        "icar(area, times=x)": spread(pinv(path(6)) + 1, c.area, times=c.x),
        "leroux(area, by=year)": spread(
            given_zero(np.linalg.inv(M * path(6) + (1 - M) * np.eye(6))), c.area, c.year
        ),
        "bym2(area, centre=False)": spread(M * pinv(scaled) + (1 - M) * np.eye(6), c.area),
    }


def unit_priors(panel, terms, factory=knorr_held):
    names = factory.describe(panel, **ONLY, terms=terms).priors
    prior = {name: "normal(0, 1)" for name in names if name.startswith("beta_")}
    return factory.describe(panel, **ONLY, terms=terms, prior=prior)


@pytest.mark.parametrize("k", range(30))
def test_covariances(monthly, cells, k):
    terms, expected = list(formulas(cells).items())[k]
    spec = unit_priors(monthly(), terms)
    found = covariance(spec)
    if any(effect.origin is not None for effect in spec.term.effects) and "linear" not in terms:
        centring = np.eye(144) - 1 / 144
        expected = centring @ expected @ centring
        found = centring @ found @ centring  # The intercept takes the mean of fixed effects.
    assert found == pytest.approx(expected, abs=1e-8), terms


def test_outcomes_share_a_term_unless_told_otherwise(monthly, cells):
    one, panel = formulas(cells)["iid(zone)"], monthly(cases=["a", "b"])
    for option, outcomes in (
        ("", np.ones((2, 2))),
        (", by=outcome", np.eye(2)),
        (", outcomes=[b]", np.diag([0, 1])),
    ):
        spec = unit_priors(panel, f"iid(zone{option})", m_model)
        assert covariance(spec) == pytest.approx(np.kron(outcomes, one))
        spec = unit_priors(panel, f"rw1(time{option})", m_model)
        assert covariance(spec) == pytest.approx(np.kron(outcomes, spread(pinv(path(24)), cells.t)))
    spec = unit_priors(panel, "iid(area, by=[time, outcome])", m_model)
    assert covariance(spec) == pytest.approx(
        np.kron(np.eye(2), spread(np.eye(6) - 1 / 6, cells.area, cells.t))
    )


@pytest.mark.parametrize("by", ["time", "year"])
def test_each_copy_can_have_its_own_sigma(monthly, cells, by):
    spec, copy = (
        unit_priors(monthly(), f"leroux(area, by={by}, shared_sigma=False, name=u)"),
        cells[by[0] if by == "time" else by],
    )
    sigmas = np.linspace(0.5, 2, copy.max() + 1)
    one = given_zero(np.linalg.inv(M * path(6) + (1 - M) * np.eye(6)))
    assert covariance(spec, sigma_u=sigmas) == pytest.approx(spread(one, cells.area, copy, sigmas[copy]))
    assert spec.components[0].is_on_grid == (by == "time")


@pytest.mark.parametrize("terms", ["iid(area, by=dose{})", "rw1(time, by=dose{}) * icar(area)"])
def test_the_sigma_of_a_lone_copy_has_the_density_of_a_shared_one(monthly, months, terms):
    panel = monthly(months.assign(dose=1))
    own, shared = (
        knorr_held.describe(panel, **ONLY, terms=terms.format(option))
        for option in (", shared_sigma=False", "")
    )
    values = own.constrain(np.full(1, -0.7))[0]
    assert covariance(own, **values) == pytest.approx(covariance(shared, **values))
    (component,) = own.components
    weight = component.penalty_weights(values).item()
    assert component.log_det(values) == pytest.approx(component.rank * np.log(weight))


def test_two_smooths_have_a_sigma_each(monthly, cells):
    sides = [knorr_held.describe(monthly(), **ONLY, terms=f"smooth({x}, intervals=2)") for x in ("x", "dose")]
    designs, penalties, identities = [], [], []
    for spec in sides:
        (table,), (component,), effect = spec.term.tables, spec.components, spec.term.effects[1]
        wiggles, line = (table.readouts[part.name].toarray() for part in (component, effect))
        span = linalg.orth(wiggles)
        designs.append(table.reach.toarray() @ np.hstack([line / np.linalg.norm(line), span]))
        penalties.append(linalg.block_diag(0, span.T @ pinv(wiggles @ wiggles.T) @ span))
        identities.append(np.eye(4))
    design = (designs[0][:, :, None] * designs[1][:, None, :]).reshape(144, -1)
    precision = np.kron(penalties[0], identities[1]) / 0.5**2 + np.kron(identities[0], penalties[1]) / 2**2
    terms = "smooth(x, intervals=2, name=u) * smooth(dose, intervals=2)"
    spec = knorr_held.describe(monthly(), **ONLY, terms=terms, prior={"beta_u": "normal(0, 1e-9)"})
    found = covariance(spec, sigma_u_x=np.full(1, 0.5), sigma_u_dose=np.full(1, 2.0))
    assert found == pytest.approx(design @ pinv(precision) @ design.T, abs=1e-8)


@pytest.mark.parametrize(
    "terms",
    [
        "ar1(time, by=zone)",
        "ar1(month, centre=False)",
        "ar1(month, stationary=False)",
        "pcar(area, by=year)",
        "pcar(area) * ar1(month)",
        "ar1(month) * ar1(year, by=zone)",
        "leroux(zone, centre=True) * ar1(month, centre=True)",
        "leroux(area, by=year, shared_sigma=False)",
        "leroux(area, by=time, shared_sigma=False)",
        "iid(area, by=zone, shared_sigma=False)",
        "smooth(x, intervals=1) * smooth(dose, intervals=1)",
    ],
)
def test_log_determinants(monthly, terms):
    spec, gaps = knorr_held.describe(monthly(forecast=2), **ONLY, terms=terms), []
    (c,) = spec.components
    for u in np.random.default_rng(1).standard_normal((3, spec.n_hypers)):
        values, inside = spec.constrain(u)[0], np.kron(c.space.axis.subspace, np.eye(c.shape[2]))
        precision = sum(w * p for (w,), p in zip(c.penalty_weights(values), c.penalties, strict=True))
        gaps.append(c.log_det(values) - np.linalg.slogdet(inside.T @ precision @ inside)[1])
    assert np.ptp(gaps) < 1e-8


def test_a_smooth_is_a_p_spline_apart_from_its_line(monthly, cells):
    x = cells["x"].to_numpy()
    t = (x - x.min()) / np.ptp(x) * 5
    cubic = lambda s: sum((-1) ** k * special.comb(4, k) * np.maximum(s - k, 0) ** 3 for k in range(5)) / 6  # noqa: E731
    b, steps = np.column_stack([cubic(t - j + 3) for j in range(8)]), np.diff(np.eye(8), 2, axis=0)
    line = np.column_stack([np.ones(144), (x - x.mean()) / x.std(ddof=1)])
    rest = (np.eye(144) - line @ np.linalg.pinv(line)) @ b
    expected = rest @ pinv(steps.T @ steps) @ rest.T + np.outer(line[:, 1], line[:, 1])
    assert covariance(unit_priors(monthly(), "smooth(x, intervals=5)")) == pytest.approx(expected, abs=1e-8)


def test_a_lag_surface_is_the_sum_over_lags_of_two_bases(monthly, months):
    lagged = np.array([months.groupby("area")["x"].shift(lag)[months["a"].notna()] for lag in range(1, 7)])
    unit = (lagged - lagged.min()) / np.ptp(lagged)
    bernstein = lambda s: np.array([special.comb(3, j) * s**j * (1 - s) ** (3 - j) for j in range(4)])  # noqa: E731
    expected = np.einsum("jlc,ml->jmc", bernstein(unit)[1:], bernstein(np.arange(6) / 5)).reshape(12, -1)
    spec = knorr_held.describe(monthly(), **ONLY, terms="lags(x, 1, 6, df=3, lag_df=4, basis='bspline')")
    assert spec.term.effects[1].columns.reshape(12, -1) == pytest.approx(expected)


@pytest.mark.parametrize("inner", [[12, 14, 25.5], [15, 15.002, 15.004, 15.006], []])
def test_a_smooth_on_given_knots_is_a_walk_over_the_splines_centres(monthly, cells, inner):
    x = cells["x"].to_numpy()
    knots = np.array([x.min(), *inner, x.max()])
    gaps, more = np.diff(knots), np.arange(1, 4)
    t = np.concatenate([knots[0] - gaps[0] * more[::-1], knots, knots[-1] + gaps[-1] * more])
    b = interpolate.BSpline.design_matrix(x, t, 3).toarray()
    centres = (t[1:-3] + t[2:-2] + t[3:-1]) / 3 / gaps.mean()
    # The slope changes at each inner centre, with a variance of half the two gaps beside it.
    bends = np.maximum(centres[:, None] - centres[1:-1], 0) * np.sqrt((centres[2:] - centres[:-2]) / 2)
    line = np.column_stack([np.ones(144), (x - x.mean()) / x.std(ddof=1)])
    rest = (np.eye(144) - line @ np.linalg.pinv(line)) @ b @ bends
    found = covariance(unit_priors(monthly(), f"smooth(x, knots={inner})"))
    assert found == pytest.approx(rest @ rest.T + np.outer(line[:, 1], line[:, 1]), abs=1e-6)


def test_equally_spaced_knots_give_the_smooth_of_so_many_intervals(monthly, cells):
    inner = np.linspace(cells["x"].min(), cells["x"].max(), 6)[1:-1].tolist()
    placed, counted = (unit_priors(monthly(), f"smooth(x, {o})") for o in (f"knots={inner}", "intervals=5"))
    assert covariance(placed) == pytest.approx(covariance(counted), abs=1e-8)


@pytest.mark.parametrize("kind", ["natural", "bspline"])
def test_a_lag_surface_on_given_knots_spans_the_textbook_one(monthly, months, kind):
    lagged = np.array([months.groupby("area")["x"].shift(lag)[months["a"].notna()] for lag in range(7)])
    in_x = truncated_powers(kind, [lagged.min(), 14, 21.5, lagged.max()], lagged)[..., 1:]
    in_lag = truncated_powers(kind, [0, 1.5, 6], np.arange(7.0))
    expected = np.einsum("lcj,lm->cjm", in_x, in_lag).reshape(144, -1)
    terms = f"lags(x, 0, 6, knots=[14, 21.5], lag_knots=[1.5], basis={kind})"
    found = knorr_held.describe(monthly(), **ONLY, terms=terms).term.effects[1].columns.reshape(-1, 144).T
    assert found.shape == expected.shape
    found, expected = found - found.mean(axis=0), expected - expected.mean(axis=0)  # The intercept has those.
    assert linalg.subspace_angles(found, expected) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("smooth(x, knots=5)", "as a list of values of x.*use intervals"),
        ("smooth(x, knots=c(12, 20))", "as a list"),
        ("smooth(x, knots=[12, median])", "as a list"),
        ("smooth(x, knots=[[12], true])", "as a list"),
        ("smooth(x, knots=[1e999])", "not inside the fitted range"),
        ("smooth(log(x), knots=[18])", r"has 18 in knots, which is not inside the fitted range of log\(x\)"),
        ("smooth(x, knots=[20, 12])", "increasing knots, and has 12 after 20"),
        ("smooth(x, knots=[12, 12])", "increasing"),
        ("smooth(x, knots=[12, 12.000001])", "almost coincide"),
        ("smooth(x, knots=[12], intervals=4)", "knots or intervals, not both"),
        (f"smooth(x, knots={np.linspace(12, 20, 200).tolist()})", "up to 199 knots"),
        ("lags(x, 0, 3, knots=[12], df=2)", "knots or df, not both"),
        (f"lags(x, 0, 3, knots={list(range(10, 30))})", "too many knots"),
        ("lags(dose, 0, 3, knots=[0.5, 2, 4])", "dose has too few distinct values between its knots"),
        ("lags(x, 0, 3, lag_knots=[3])", "not inside the fitted range of the lag, 0 to 3"),
        ("lags(x, 0, 2, lag_knots=[0.5, 1])", "too few distinct values between its lag_knots"),
        ("lags(x, 2, 2, lag_knots=[])", "only one lag"),
        ("lags(x, 0, 3, df=[2])", "must be a number or a word"),
    ],
    ids=lambda text: text[:40],
)
def test_bad_knots_are_refused(monthly, terms, message):
    with pytest.raises(InputError, match=message):
        knorr_held.describe(monthly(), **ONLY, terms=terms)


def test_the_natural_basis_spans_the_natural_cubic_splines():
    knots, x = np.array([0, 1, 3, 4.0]), np.linspace(-2, 6, 30)
    textbook = truncated_powers("natural", knots, x)
    assert linalg.subspace_angles(Basis("natural", knots.tolist())(x), textbook) == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize(
    "terms",
    [
        "iid(year)",
        "rw1(time)",
        "rw2(time)",
        "ar1(time)",
        "season(month)",
        "bym2(area, by=year)",
        "smooth(x)",
        "lags(x, 0, 2)",
        "icar(zone) * rw2(time)",
        "iid(zone) * iid(year)",
        "smooth(x) * rw1(time)",
        "pcar(area) * ar1(time)",
        "smooth(x, knots=[12, 15])",
        "lags(x, 0, 3, knots=[15], lag_knots=[1])",
    ],
)
def test_future_rows_change_nothing_in_the_past(monthly, terms):
    short, long = (
        knorr_held.describe(monthly(forecast=n), **ONLY | {"scale": True}, terms=terms) for n in (0, 3)
    )
    past = np.flatnonzero(np.tile(np.arange(27) < 24, 6))
    assert covariance(long)[np.ix_(past, past)] == pytest.approx(covariance(short), abs=1e-7)


def test_in_a_forecast_a_season_repeats_a_walk_continues_and_a_new_level_is_a_new_draw(monthly):
    def step_variance(terms, a, b):
        found = covariance(knorr_held.describe(monthly(forecast=3), **ONLY, terms=terms))
        return found[a, a] + found[b, b] - 2 * found[a, b]

    assert step_variance("season(month)", 25, 13) == pytest.approx(0, abs=1e-10)
    assert step_variance("rw1(time)", 26, 23) == pytest.approx(3)
    assert step_variance("iid(year)", 24, 23) == pytest.approx(1 + 0.5)


@pytest.mark.parametrize("text", ["trend(east) * rw2(time)", "rw2(time) * trend(east)"])
def test_a_slope_that_follows_a_second_order_walk_can_change_along_a_line(lattice, text):
    panel = lattice(1, 4, 5, columns=["east"])
    east, time = ((x - x.mean()) / x.std(ddof=1) for x in (np.arange(4.0), np.arange(5.0)))
    second_differences = np.diff(np.eye(5), 2, axis=0)
    walk = pinv(second_differences.T @ second_differences) + 2.5**2 * np.outer(time, time)
    found = covariance(knorr_held.describe(panel, terms=text, **ONLY))
    assert found == pytest.approx(np.kron(np.outer(east, east), walk), abs=1e-9)
