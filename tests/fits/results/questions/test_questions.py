"""Every question against plain arithmetic on the trace's draws."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special

from arealis.data import DataWarning, InputError
from arealis.fits import fit, load
from arealis.fits.results.posterior.predictor import StoredTerm, listed, listing
from arealis.models import knorr_held, m_model
from arealis.spatial.bases import Basis

ESTIMATES = ["mean", "sd", "q025", "q50", "q975", "p_exceed"]
GROUPS = pd.DataFrame({"area": ["05", "4", "3", "2", "1", "0"], "side": list("eeewww")})


def quick(model, **options):
    with warnings.catch_warnings(action="ignore"):
        return fit(model, **{"engine": "laplace", "draws": 250} | options, seed=1, progress=False)


def draws(result):
    risk = result.trace["posterior"]["risk"].to_numpy()
    return risk.reshape(-1, *risk.shape[2:])


def plain(x, exceeds, method="linear"):
    x, exceeds = x.reshape(len(x), -1), exceeds.reshape(len(x), -1)
    quantiles = np.quantile(x, [0.025, 0.5, 0.975], axis=0, method=method)
    return np.column_stack([x.mean(axis=0), x.std(axis=0, ddof=1), *quantiles, exceeds.mean(axis=0)])


def agrees(table, x, exceeds, method="linear"):
    return table[ESTIMATES].to_numpy() == pytest.approx(plain(x, exceeds, method), rel=1e-7, abs=1e-9)


@pytest.fixture(scope="module")
def table(months):
    people = 20_000 + 9_000 * months["area"] + 200 * np.arange(180)
    frame = months.assign(people=people, a=(months["a"] * people / 20_000 * (1 + months["area"] / 9)).round())
    frame = frame.astype({"a": object})
    frame.loc[10, "a"], frame.loc[40, "a"] = np.nan, "10-40"
    return frame


@pytest.fixture(scope="module")
def joint(monthly, table):
    """2001-01 to 2002-12 and a month's forecast, with a blank cell and a suppressed one."""
    panel = monthly(table, cases=["a", "b"], forecast=1)
    return quick(m_model.describe(panel, interaction="I", likelihood="negative-binomial"))


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr("arealis.fits.results.questions.reduction.BLOCK", 7_000)
    monkeypatch.setattr("arealis.fits.results.questions.reduction.HELD", 3_000)


@pytest.mark.parametrize("measure", ["risk", "rate", "cases", "excess"])
def test_a_pool_is_the_sum_in_each_draw(joint, measure):
    expected, people = (
        x[:, 12:24].reshape(2, 3, 12, 2) for x in (joint.panel.expected, joint.panel.population)
    )
    cases = (draws(joint)[:, :, 12:24].reshape(-1, 2, 3, 12, 2) * expected).sum(axis=(2, 3))
    total, people = expected.sum(axis=(1, 2)), people.sum(axis=(1, 2))
    value = {"risk": cases / total, "rate": 1e5 * cases / people, "cases": cases, "excess": cases - total}
    found = joint.pool("side", {"year": 2002}, GROUPS, measure)
    assert found[["side", "outcome"]].to_numpy().tolist() == [["e", "a"], ["e", "b"], ["w", "a"], ["w", "b"]]
    assert agrees(found, value[measure][:, ::-1], (cases > total)[:, ::-1])
    assert list(found["cases"]) == list(
        joint.panel.cases[:, 12:24].reshape(2, 36, 2).sum(axis=1)[::-1].ravel()
    )
    assert found["expected"].to_numpy() == pytest.approx(total[::-1].ravel())
    limit = value[measure].mean()
    assert agrees(
        joint.pool("side", {"year": 2002}, GROUPS, measure, limit),
        value[measure][:, ::-1],
        value[measure][:, ::-1] > limit,
    )


def test_a_pool_of_single_cells_is_the_table_of_risks(joint):
    pooled, risks = joint.pool(["area", "time"]), joint.risks()
    shared = risks.columns.drop(["rate", "rate_unit"])
    pd.testing.assert_frame_equal(pooled[shared], risks[shared])
    assert joint.pool(["area", "time"], measure="rate")["mean"].to_numpy() == pytest.approx(risks["rate"])


def test_a_rate_states_its_unit_of_time_and_can_be_yearly(joint):
    panel, year = joint.panel, {"year": 2001}
    cases = (draws(joint) * panel.expected)[:, :, :12].sum(axis=(1, 2)).mean(axis=0)
    people = panel.population[:, :12].mean(axis=1).sum(axis=0)
    monthly, yearly = (joint.pool("year", year, measure="rate", per=per) for per in ("period", "year"))
    assert yearly["mean"].to_numpy() == pytest.approx(1e5 * cases / people)
    assert yearly["q975"].to_numpy() == pytest.approx(12 * monthly["q975"])
    assert yearly["p_exceed"].tolist() == monthly["p_exceed"].tolist()
    assert set(monthly["rate_unit"]) == set(joint.risks()["rate_unit"]) == {"per 100,000 per month"}
    assert set(yearly["rate_unit"]) == {"per 100,000 per year"}
    middle = joint.pool("year", year, measure="rate", per="year", threshold=yearly["q50"][0])
    assert middle["p_exceed"][0] == pytest.approx(0.5, abs=0.02)

    change = joint.contrast({"year": 2002}, year, measure="rate", kind="difference", per="year")
    later = joint.pool(where={"year": 2002}, measure="rate", per="year")
    assert change["mean"].to_numpy() == pytest.approx(later["mean"] - yearly["mean"])
    assert set(change["rate_unit"]) == {"per 100,000 per year"}
    assert "rate_unit" not in joint.contrast({"year": 2002}, year, measure="rate")


def test_a_yearly_rate_is_refused_where_it_has_no_meaning(joint):
    def labelled(label):
        periods = tuple(map(label, range(len(joint.panel.periods))))
        return replace(joint, panel=replace(joint.panel, periods=periods))

    with pytest.raises(InputError, match="not of 'cases'"):
        joint.pool(measure="cases", per="year")
    with pytest.raises(InputError, match="per"):
        joint.pool(measure="rate", per="decade")
    with pytest.raises(InputError, match="needs the length of a period"):
        labelled(str).pool(measure="rate", per="year")
    with pytest.raises(InputError, match="person-years"):
        labelled(lambda t: f"{1900 + 3 * t}-{1902 + 3 * t}").pool(measure="rate", per="year")


def test_sets_say_which_cells_have_no_count(joint):
    found = joint.pool(["zone", "year"], {"outcome": "a"}).set_index(["zone", "year"])
    assert found["no_count"].tolist() == [2, 0, 2, 0, 0, 2, 0, 0, 2]
    assert found.loc[("p", 2001), "note"] == "No exact count in 2 of 24 cells."
    assert found.loc[("p", 2002), "note"] == ""
    assert found["cases"].isna().tolist() == [False, False, True] * 3


def test_cells_without_a_population_are_left_out_and_named(monthly, table):
    frame = table.assign(people=table["people"].where(table.index != 10))
    result = quick(knorr_held.describe(monthly(frame), interaction="none"))
    expected = result.panel.expected.copy()
    expected[0, 4] = np.nan
    result = replace(result, panel=replace(result.panel, expected=expected))
    found = result.pool("area", measure="cases")
    assert found["mean"].to_numpy() == pytest.approx(
        np.nansum(draws(result) * expected, axis=2).mean(axis=0).ravel()
    )
    assert "Left out" in found["note"][0]
    one = {"area": 0, "time": "2001-05"}
    assert result.pool(where=one, measure="rate")[ESTIMATES].isna().all(axis=None)
    assert result.pool(where=one)["mean"][0] == pytest.approx(draws(result)[:, 0, 4].mean())
    assert result.count_draws(one).isnull().all()
    # An additive model has no change of its own, and equal values do not exceed each other.
    same = result.contrast({"time": "2002-01"}, {"time": "2001-01"}, "area")
    assert np.ptp(same["mean"]) < 1e-12


def test_a_standard_gives_directly_standardised_rates(joint, tmp_path):
    panel = joint.panel
    rates = 1e5 * (draws(joint) * panel.expected).sum(axis=2) / panel.population.sum(axis=1)
    value = rates @ [0.75, 0.25]
    (tmp_path / "standard.csv").write_text("outcome,weight\nb,1000\na,3000\n")
    for standard in {"a": 3, "b": 1}, tmp_path / "standard.csv":
        found = joint.pool("area", measure="rate", threshold=60, standard=standard)
        assert "outcome" not in found
        assert agrees(found, value, value > 60)
    found = joint.contrast({"area": 5}, {"area": 0}, measure="rate", standard={"a": 3, "b": 1})
    assert agrees(found, value[:, 5] / value[:, 0], value[:, 5] > value[:, 0])
    both = joint.pool(measure="cases", standard={"a": 1, "b": 1})
    assert both["mean"][0] == pytest.approx(joint.pool(measure="cases")["mean"].sum())


def test_a_contrast_pairs_the_draws(joint):
    cases, expected = draws(joint) * joint.panel.expected, joint.panel.expected
    a, b = (cases[:, :, k].sum(axis=2) / expected[:, k].sum(axis=1) for k in (slice(20, 24), slice(0, 2)))
    later, earlier = {"time": "2002-09:2002-12"}, {"year": 2001, "month": [1, 2]}
    assert agrees(joint.contrast(later, earlier, "area"), a / b, a > b)
    assert agrees(joint.contrast(later, earlier, "area", kind="difference"), a - b, a > b)
    total = cases.sum(axis=(1, 2))
    found = joint.contrast({"outcome": "a"}, {"outcome": "b"}, measure="cases")
    assert agrees(found, total[:, 0] / total[:, 1], total[:, 0] > total[:, 1])
    with pytest.warns(DataWarning, match="only one selection.*'2, a'"):
        assert len(joint.contrast({"area": "0:2", "year": 2002}, {"zone": "p", "year": 2001}, "area")) == 4


def test_a_contrast_of_totals_says_when_their_periods_differ_in_number(joint):
    sides = {"time": "2002-02:2002-04"}, {"time": "2002-01"}
    assert joint.contrast(*sides, measure="cases")["note"].str.endswith("periods, 3 and 1.").all()
    assert "note" not in joint.contrast(*sides, measure="rate")


def test_risks_against_the_map(joint):
    risk, expected = draws(joint), joint.panel.expected
    value = risk / ((risk * expected).sum(axis=1) / expected.sum(axis=0))[:, None]
    assert agrees(joint.risks(reference="period"), value, value > 1)
    assert agrees(joint.risks("period", 1.1), value, value > 1.1)
    assert agrees(joint.risks(threshold=1.2), risk, risk > 1.2)


def test_ranks(joint):
    cases, expected = draws(joint) * joint.panel.expected, joint.panel.expected
    ranks = (-cases[:, :, :12].sum(axis=2) / expected[:, :12].sum(axis=1)).argsort(axis=1).argsort(axis=1) + 1
    found = joint.ranks({"year": 2001}, top=2)
    assert found.groupby("outcome")["mean"].is_monotonic_increasing.all()
    found = found.sort_values(["area", "outcome"]).rename(columns={"p_top": "p_exceed"})
    assert agrees(found, ranks, ranks <= 2, "inverted_cdf")


def test_areas_that_the_model_makes_equal_are_tied(monthly, table):
    result = quick(knorr_held.describe(monthly(table), spatial="none", interaction="none"))
    assert result.ranks({"time": "2001-03"})["q50"].tolist() == [3.5] * 6
    assert len(result.hotspots(0.9, reference="period")) == 0


@pytest.mark.parametrize("top", [1, 3])
def test_tied_areas_share_the_top_places(monthly, table, top):
    nothing = dict.fromkeys(["spatial", "temporal", "interaction"], "none")
    result = quick(knorr_held.describe(monthly(table), terms="iid(zone)", **nothing))
    ahead = 2 * (-draws(result)[:, ::2, 0, 0]).argsort(axis=1).argsort(axis=1)
    share = {1: 0.5 * (ahead == 0), 3: (ahead == 0) + 0.5 * (ahead == 2)}[top].mean(axis=0)
    found = result.ranks(top=top).sort_values("area")
    assert found["p_top"].to_numpy() == pytest.approx(np.repeat(share, 2))


def test_an_area_with_nobody_takes_no_place_and_says_so(joint):
    expected = joint.panel.expected.copy()
    expected[5], expected[4] = 0, np.nan
    result = replace(joint, panel=replace(joint.panel, expected=expected))
    found = result.ranks({"outcome": "a"}, top=2).set_index("area")
    assert found.loc["5", ["mean", "p_top"]].isna().all()
    assert found.loc["5", "note"] == "Nobody is at risk here."
    assert "equal weights" in found.loc["4", "note"]
    assert [found["p_top"].sum(), found["mean"].sum()] == pytest.approx([2, 15])
    assert "5" in set(joint.hotspots(0.2)["area"]) - set(result.hotspots(0.2)["area"])
    with pytest.raises(InputError, match="Nobody is at risk in the selection area=5"):
        result.hotspots(where={"area": 5})


def test_hotspots_mark_the_doubtful_and_the_uncounted(joint):
    found = joint.hotspots(0.4)
    for words, marked in ("Probably not", found["p_exceed"] < 0.5), ("No exact", found["no_count"] == 1):
        assert marked.any() and found["note"].str.contains(words).equals(marked.rename("note"))


def test_a_standard_says_which_outcomes_a_set_lacks(joint):
    sex = replace(joint.panel.columns["dose"], values=np.indices(joint.panel.shape)[2] * 1.0, history=0)
    result = replace(joint, panel=replace(joint.panel, columns={"sex": sex}))
    found = result.pool("sex", measure="rate", standard={"a": 1, "b": 0})
    assert found["mean"][0] == pytest.approx(joint.pool(measure="rate")["mean"][0])
    assert np.isnan(found["mean"][1]) and "lacks an outcome" in found["note"][1]
    one = result.pool(where={"sex": 0}, measure="rate", standard={"a": 1, "b": 1})
    assert "The standard is used without 'b'." in one["note"][0]


@pytest.mark.parametrize("options", [{}, {"reference": "period", "threshold": 1.05}])
def test_hotspots_are_the_largest_set_within_the_rate(joint, options):
    found, risks = joint.hotspots(0.1, {"year": 2002}, **options), joint.risks(**options)
    for outcome, cells in risks[risks["time"].str.startswith("2002")].groupby("outcome"):
        false = np.sort(1 - cells["p_exceed"].to_numpy())
        size = max(k for k in range(len(false) + 1) if false[:k].sum() <= 0.1 * k + 1e-12)
        mine = found[found["outcome"] == outcome]
        assert 0 < size == len(mine) < len(cells)
        assert 1 - mine["p_exceed"].to_numpy() == pytest.approx(false[:size])
        assert mine["fdr"].iloc[-1] == pytest.approx(false[:size].mean())
        assert len(mine.merge(cells, on=["area", "time", "p_exceed"])) == size


def test_draws_are_labelled_and_counts_add_up_to_the_pools(joint):
    where = {"zone": "q", "time": "2003-01"}
    risk = joint.risk_draws(where)
    assert risk.dims == ("chain", "draw", "area", "time", "outcome")
    assert risk.to_numpy() == pytest.approx(joint.trace["posterior"]["risk"].sel(risk.coords).to_numpy())
    counts = joint.count_draws(where)
    assert counts.equals(joint.count_draws().sel(counts.coords))
    assert not counts.equals(joint.count_draws(where, seed=2))
    total = counts.sum(("area", "time")).to_numpy().reshape(-1, 2)
    assert agrees(joint.pool(where=where, measure="count", threshold=50), total, total > 50, "inverted_cdf")
    part = counts.sel(area="2").to_numpy().reshape(-1, 2)
    rest = joint.contrast(where, where | {"area": 2}, measure="count", kind="difference")
    assert agrees(rest, total - part, total > part, "inverted_cdf")
    ragged = joint.risk_draws({"dose": 6})
    assert np.array_equal(
        ragged[0, 0].notnull(), (joint.panel.columns["dose"].lagged() == 6)[:, ragged_times(joint)]
    )


def ragged_times(result):
    return (result.panel.columns["dose"].lagged() == 6).any(axis=(0, 2))


def test_each_count_has_the_dispersion_of_its_own_draw(joint):
    posterior = joint._groups["posterior"]
    wide = np.arange(1000) % 2 == 1
    dispersion = posterior["overdispersion"].copy(data=np.where(wide, 0.8, 1e-3)[None])
    result = replace(
        joint, _groups=joint._groups | {"posterior": posterior.assign(overdispersion=dispersion)}
    )
    mean = result.risk_draws().to_numpy() * joint.panel.expected
    variance = mean + (dispersion.to_numpy()[..., None, None, None] * mean) ** 2
    squares = (result.count_draws().to_numpy() - mean) ** 2 / variance
    assert [squares[:, wide].mean(), squares[:, ~wide].mean()] == pytest.approx([1, 1], abs=0.03)


def test_under_reporting_counts_all_events_but_predicts_the_reported(monthly, table):
    result = quick(
        knorr_held.describe(monthly(table), interaction="none", reporting="beta(60,40)"), engine="nuts"
    )
    reported = result.pool(measure="count").iloc[0]
    assert reported["mean"] == pytest.approx(result.panel.expected.sum(), rel=0.01)
    assert result.pool(measure="cases")["mean"][0] == pytest.approx(reported["mean"] / 0.6, rel=0.03)
    assert "Of reported events" in reported["note"]
    assert result.pool(["area", "time"], measure="rate")["mean"].to_numpy() == pytest.approx(
        result.risks()["rate"]
    )


def parameter(result, name):
    return result.parameter_draws()[name].to_numpy()[:, None, None]


def check_attributable(result, values, shift):
    """`shift` is the change of the linear predictor, as (draw, area, period, outcome)."""
    risk, expected = draws(result), result.panel.expected
    otherwise = risk * np.exp(shift)
    if result.record.model.likelihood == "binomial":
        rate = expected / result.panel.population
        otherwise = special.expit(special.logit(risk * rate) + shift) / rate
    cases, avoided = ((x * expected).sum(axis=2) for x in (risk, risk - otherwise))
    found = result.attributable(values, by="area")
    assert agrees(found, avoided, avoided > 1e-9)
    assert found.filter(like="share_").to_numpy() == pytest.approx(
        plain(avoided / cases, cases)[:, :5], abs=1e-9
    )


@pytest.mark.parametrize("likelihood", ["poisson", "binomial"])
def test_cases_attributable_to_covariates_in_the_tables_units(monthly, months, likelihood):
    frame = months.assign(
        kind=np.where(months["dose"] > 2, "high", np.where(months["dose"] > 0, "mid", "base"))
    )
    panel = monthly(
        frame[frame["a"].notna()], cases=["a", "b"], covariates=["x", "kind"], columns=["x", "dose"]
    )
    options = {"interaction": "none", "covariate_effects": "separate", "likelihood": likelihood}
    result = quick(m_model.describe(panel, **options))
    x, dose = (panel.columns[name].lagged() for name in ("x", "dose"))
    beta = {
        name: np.stack([parameter(result, f"beta[{name},{j}]") for j in "ab"], axis=-1)
        for name in panel.covariates
    }
    check_attributable(result, {"x": 15}, beta["x"] / panel.scales["x"][1] * (15 - x))
    to_base = -beta["kind=high"] * (dose > 2) - beta["kind=mid"] * (dose == 1)
    check_attributable(result, {"kind": "mid"}, to_base + beta["kind=mid"])
    with pytest.raises(InputError, match="Write {'kind': 'mid'}"):
        result.attributable({"kind=mid": 1})
    with pytest.warns(DataWarning, match="'base' is taken to be the category of kind besides"):
        check_attributable(result, {"kind": "base"}, to_base)
    with pytest.warns(DataWarning, match="x = 500 is outside the fitted range"):
        assert "outside the fitted range" in result.attributable({"x": 500})["note"][0]


def test_cases_attributable_to_a_column_in_terms(monthly):
    terms = (
        "linear(centred(log(lag(x, 1))), name=l) + lags(x, 2, 4, df=2, lag_df=2, name=g) + smooth(x, name=s)"
        " + iid(zone, times=dose, name=z) + rw1(dose, by=zone, name=w)"
    )
    result = quick(knorr_held.describe(panel := monthly(), interaction="none", terms=terms))
    u = {name: result.trace["posterior"][f"{name}_effect"].to_numpy().reshape(1000, -1) for name in "lgszw"}
    x, dose, zone = panel.columns["x"], panel.columns["dose"].lagged(), np.arange(6)[:, None, None] // 2

    def curve(name, lag):
        about = result.about(name)
        basis = Basis(**about["basis"])
        change = basis(np.array([17.0])) - basis(x.lagged(lag).ravel())
        if name == "g":
            change = np.kron(change, Basis(**about["lag_basis"])(np.array([float(lag)])))
        return (u[name] @ change.T).reshape(-1, *panel.shape)

    shift = u["l"][..., None, None] * np.log(17 / x.lagged(1)) + curve("s", 0)
    check_attributable(result, {"x": 17}, shift + sum(curve("g", lag) for lag in (2, 3, 4)))
    walk = u["w"].reshape(-1, 3, 4)
    now = walk[:, zone, np.searchsorted([0, 1, 2.5, 6], dose)]
    check_attributable(result, {"dose": 2.5}, u["z"][:, zone] * (2.5 - dose) + walk[:, zone, 2] - now)
    with pytest.raises(InputError, match="w has no level '2'"):
        result.attributable({"dose": 2})
    with pytest.raises(InputError, match="must be positive"):
        result.attributable({"x": 0})


def test_cases_attributable_to_the_calendar_and_under_spatial_plus(monthly, months):
    panel = monthly(months[months["a"].notna()], covariates="x")
    terms = "season(month, name=s) + linear(centred(year), name=y)"
    result = quick(
        knorr_held.describe(panel, temporal="none", interaction="none", terms=terms, spatial_plus=1)
    )
    u = {name: result.trace["posterior"][f"{name}_effect"].to_numpy().reshape(1000, -1) for name in "sy"}
    check_attributable(result, {"month": 7}, np.tile(u["s"][:, [6]] - u["s"], 2)[:, None, :, None])
    check_attributable(result, {"year": 2001}, (u["y"] * np.repeat([0, -1], 12))[:, None, :, None])
    slope = parameter(result, "beta[x]")[..., None] / panel.scales["x"][1]
    check_attributable(result, {"x": 15}, slope * (15 - panel.columns["x"].lagged()))
    assert "spatial+" in result.attributable({"x": 15})["note"][0]
    unitless = replace(result, panel=replace(panel, scales={}))
    assert "in the panel: mean 0, sd 1." in unitless.attributable({"x": 0})["note"][0]


def test_attributable_warns_that_an_extra_term_stays_as_fitted(monthly, months):
    panel = monthly(months[months["a"].notna()], covariates="x")
    result = quick(knorr_held.describe(panel, interaction="none"))
    constants = result._groups["constant_data"]
    terms = listing([*listed(result._groups), StoredTerm("extra", "time_effect")])
    changed = replace(result, _groups=result._groups | {"constant_data": constants.assign_attrs(terms)})
    with pytest.warns(DataWarning, match="extra term stays as fitted"):
        assert "extra term" in changed.attributable({"x": 15})["note"][0]


def test_a_loaded_fit_gives_the_same_answers_with_its_warning(monthly, table, tmp_path):
    result = quick(knorr_held.describe(monthly(table, covariates="x")), engine="nuts", draws=20, tune=50)
    result.save(tmp_path / "fit.nc")
    for ask in (
        lambda r: r.pool("zone", measure="count"),
        lambda r: r.contrast({"year": 2002}, {"year": 2001}, "zone"),
        lambda r: r.risks("period"),
        lambda r: r.ranks(),
        lambda r: r.hotspots(0.2),
        lambda r: r.attributable({"x": 18}),
    ):
        pd.testing.assert_frame_equal(found := ask(load(tmp_path / "fit.nc")), ask(result))
        assert found["warning"].str.startswith("NOT CONVERGED").all() and len(found)
    assert result.risk_draws().attrs["warning"].startswith("NOT CONVERGED")


def test_a_fit_of_format_1_answers_as_far_as_it_can():
    with warnings.catch_warnings(action="ignore"):
        old = load(Path(__file__).parents[2] / "format_1.nc")
    expected = np.nan_to_num(old.panel.expected)
    value = (draws(old) * expected).sum(axis=1) / expected.sum(axis=0)
    assert agrees(old.pool("time"), value, value > 1)
    with pytest.raises(InputError, match="did not keep the units"):
        old.attributable({next(iter(old.panel.covariates)): 0})
    # Selecting an outcome can leave a standardised covariate with any mean.
    moved = {name: x + 1 for name, x in old.panel.covariates.items()}
    with pytest.warns(DataWarning, match="in the panel: mean 1, sd 1. If those are not the table's"):
        replace(old, panel=replace(old.panel, covariates=moved)).attributable({next(iter(moved)): 1})


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda r: r.pool("side", groups=GROUPS[1:]), "gives no side for the area '5'"),
        (
            lambda r: r.pool("side", groups=GROUPS.replace("e", None)),
            "gives no side for the area '3', '4', '5'",
        ),
        (lambda r: r.pool("side", groups=GROUPS.replace("4", "44")), "the fit has no area '44'"),
        (lambda r: r.pool("side", groups=GROUPS.replace("4", "5")), "area '5' is repeated"),
        (lambda r: r.pool("side", groups=GROUPS.rename(columns={"area": "id"})), "'area' or 'time'"),
        (lambda r: r.pool("sid", groups=GROUPS), "Name a column of the groups.*'side'"),
        (lambda r: r.pool("zome"), "no column 'zome' .nearest: 'zone'"),
        (lambda r: r.pool(where={"year": 1999}), "No cell has the year '1999'"),
        (lambda r: r.pool(where={"year": "2001:2009"}), "No cell has the year '2009'"),
        (lambda r: r.pool(where={"month": "11:2"}), "runs backwards"),
        (lambda r: r.pool(where={"zone": "p:q"}), "no range of numbers"),
        (lambda r: r.pool(where={"area": []}), "lists no area"),
        (lambda r: r.pool(where={"zone": "p", "area": 5}), "No cell matches the selection zone=p and area=5"),
        (lambda r: r.pool(where="2001"), "A selection is a dict"),
        (lambda r: r.pool(measure="rat"), "measure"),
        (lambda r: r.pool(threshold=-1), "positive number"),
        (lambda r: r.pool(standard={"a": 1}), "no weight for 'b'"),
        (lambda r: r.pool(standard={"a": 1, "b": -1}), "from 0 up"),
        (lambda r: r.pool(standard={"a": 1, "c": 1}), "names 'c'"),
        (lambda r: r.pool("outcome", standard={"a": 1, "b": 1}), "combines the outcomes"),
        (lambda r: r.contrast({"year": 2002}, {"year": 2001}, "time"), "no time and outcome in common"),
        (lambda r: r.contrast({"outcome": "a"}, {"year": 2001}), "Outcomes stay apart"),
        (lambda r: r.contrast({"area": 1}, {"area": 0}, measure="excess"), "can be negative"),
        (lambda r: r.risks(reference="map"), "reference"),
        (lambda r: r.ranks(top=0), "top"),
        (lambda r: r.hotspots(5), "between 0 and 1"),
        (lambda r: r.attributable({"x": 1}), "'x' is neither"),
    ],
)
def test_a_bad_question_is_refused_by_name(joint, ask, message):
    with pytest.raises(InputError, match=message):
        ask(joint)


def test_groups_of_periods_need_cover_only_the_selection(joint, tmp_path):
    (tmp_path / "waves.csv").write_text("time;wave\n2001-01;first\n2001-02;first\n2001-03;second\n")
    found = joint.pool("wave", {"time": "2001-01:2001-03"}, tmp_path / "waves.csv")
    assert found["mean"][0] == joint.pool(where={"time": ["2001-01", "2001-02"]})["mean"][0]


@pytest.mark.long
def test_pooled_intervals_cover_and_hotspots_hold_their_rate():
    """A short run of benchmarks/pooling.py, within three standard errors."""
    from pooling import FDR, replicate

    table = pd.DataFrame([replicate("the priors", "laplace", seed) for seed in range(20)])
    assert table.pop("areas listed").mean() > 3
    assert table["false discoveries"].mean() < FDR + 3 * table.pop("false discoveries").sem()
    assert 0.95 - 3 * table.mean(axis=1).sem() < table.to_numpy().mean() < 1
