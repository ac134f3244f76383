"""What is refused, and how lags and history are read."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from arealis.data import InputError, Panel
from arealis.models import knorr_held
from arealis.models.zoo import TERMS, Block, Shape, columns_named, over_levels, white


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("iid(zone) + seasn(month)", r"character 13 .*no term 'seasn'. Did you mean 'season'"),
        ("iid(zome)", r"character 5 .*no column 'zome'. Did you mean 'zone'"),
        ("season(mnth)", "Did you mean 'month'"),
        ("iid(zone, tims=x)", r"character 11 .*Did you mean 'times'"),
        ("lags(x, 1, 3, basis=natrual)", "Did you mean 'natural'"),
        ("smooth(lg(x))", "Did you mean 'l[ao]g'"),
        ("iid(zone, outcomes=[aa])", "no outcome 'aa'"),
        ("iid(zone", "cannot be read"),
        ("iid(zone) / iid(year)", "is not allowed"),
        ("iid(zone) * iid(year) * iid(month)", "a product has two sides"),
        ("iid(zone) * linear(x)", "no side of a product"),
        ("iid(zone) * icar(area)", "levels that cross"),
        ("iid(zone, name=u) * iid(year, name=v)", "Give it on one side"),
        ("iid(zone) * rw1(year, centre=False)", "always sums to zero over year"),
        ("iid(zone) * iid(year) + iid(year) * iid(zone)", "repeats iid_zone_iid_year"),
        ("trend(time) * trend(dose)", "has no random side"),
        ("iid(zone, shared_sigma=False)", "has no copies"),
        ("linear(x, by=zone, shared_sigma=False)", "has no sigma"),
        ("iid(zone, by=[])", "by needs a column"),
        ("iid(zone) + iid()", r"write iid\(COLUMN\)"),
        ("__import__('os').getcwd()", "is not allowed"),
        ("x", r"such as linear\(x\)"),
        ("lags(x)", r"write lags\(COLUMN, first, last\)"),
        ("linear(lag(x, -1))", "a lag is a whole number"),
        ("linear(log(dose))", "'dose' is not positive"),
        ("linear(zone)", "has text"),
        ("rw1(zone)", "needs ordered levels"),
        ("ar1(x)", "equal steps"),
        ("season(month, order=2.0)", "has order 1 or 2"),
        ("season(month, period=0)", "needs a cycle of 2"),
        ("lags(area, 0, 3)", "'area' is not a number"),
        ("season(time)", "period=12"),
        ("season(week)", "do not give a week"),
        ("icar(dose)", "more than one dose"),
        ("iid(outcome)", "iid_outcome cannot be identified"),
        ("iid(zone, by=area)", "each area has only one zone"),
        ("iid(zone) + iid(zone, name=again)", "again repeats iid_zone"),
        ("iid(zone, name=u) + iid(year, name=U)", "two terms are called U"),
        ("linear(x) + linear(lag(x, 0), name=now)", r"beta\[now\] is collinear with beta\[linear_x\]"),
        ("iid(zone, name=space)", "is taken"),
        ("iid(zone, name='../up')", "one short word"),
        ("linear(lag(x, 40))", "no cell with a count has a value"),
    ],
)
def test_refusals_name_the_term_and_its_place(monthly, terms, message):
    with pytest.raises(InputError, match=message):
        knorr_held.describe(monthly(), terms=terms)


def test_overlapping_terms_need_proper_priors(monthly):
    terms, flat = "linear(x) + smooth(x)", {"beta_linear_x": "flat", "beta_smooth_x": "flat"}
    assert len(knorr_held.describe(monthly(), terms=terms).term.tables) == 2
    with pytest.raises(InputError, match=r"flat prior on beta_smooth_x .* from .*beta\[linear_x\]"):
        knorr_held.describe(monthly(), terms=terms, prior=flat)


def test_history_serves_lags_and_is_no_period(monthly, months):
    panel = Panel.from_dataset(monthly().to_dataset())
    assert panel.periods[0] == "2001-01" and "(2000-07 to 2000-12) are history" in panel.notes[0]
    assert panel.columns["x"].lagged(6)[:, 0, 0] == pytest.approx(months["x"][::30])
    assert knorr_held.describe(panel, terms="linear(lag(x, 6))").panel is panel


def test_a_lag_before_the_data_is_unknown_and_a_gap_is_refused(monthly, months):
    spec = knorr_held.describe(monthly(), terms="linear(lag(x, 8))")
    assert np.isnan(spec.panel.cases[:, :2]).all() and spec.panel.observed[:, 2:].all()
    assert spec.term.notes[0].startswith("12 cells lack a lag")
    with pytest.raises(InputError, match=r"'x' is missing in a cell with a count: \(0, 2001-02, a\)"):
        knorr_held.describe(monthly(months.assign(x=months["x"].where(months.index != 7))), terms="smooth(x)")


def test_a_forecast_uses_known_lags_as_far_as_they_reach(monthly, months):
    spec = knorr_held.describe(monthly(forecast=3), terms="linear(lag(x, 2))")
    assert spec.term.effects[1].columns[0, 0, 0, 24:] == pytest.approx(months["x"][[28, 29, 29]])
    assert "takes the area's last earlier value" in spec.term.notes[0]


def test_the_columns_that_terms_name():
    text = ["season(month, by='health region')", "lags(log(tmin), 1, 3, basis=bspline) + iid(area, times=é)"]
    assert list(columns_named(text)) == ["month", "health region", "tmin", "é"]


def test_a_new_kind_is_one_entry(monthly, monkeypatch):
    def steps(use):
        levels = use.ordered()[0]
        return over_levels(levels, [white(np.tri(len(levels.labels))[:, 1:], use.sigma(3))], "steps", "line")

    monkeypatch.setitem(TERMS, "steps", steps)
    spec = knorr_held.describe(monthly(), terms="steps(dose, by=zone)")
    assert "sigma_steps_dose" in spec.priors and spec.term.tables[0].size == 12


def test_a_new_kind_with_a_view_of_its_own_cannot_be_a_product(monthly, monkeypatch):
    def totals(use):
        levels = use.ordered()[0]
        shape = over_levels(levels, [white(np.eye(4), use.sigma(4))], "steps", "line")
        return replace(shape, view=np.tri(4))

    monkeypatch.setitem(TERMS, "totals", totals)
    assert knorr_held.describe(monthly(), terms="totals(dose, by=zone)").term.tables[0].size == 12
    for terms in "totals(dose) * iid(zone)", "iid(zone) * totals(dose)", "smooth(x) * totals(dose)":
        with pytest.raises(InputError, match="cannot be a product, since totals reports other values"):
            knorr_held.describe(monthly(), terms=terms)


def test_a_new_kind_without_a_sigma_gets_a_slope_for_each_level_in_a_product(monthly, months, monkeypatch):
    def slope(use):
        return Shape(use.numbers()[:, None], [Block(np.ones((1, 1)))], ("slope",), "a slope")

    monkeypatch.setitem(TERMS, "slope", slope)
    (component,) = (
        c for c in knorr_held.describe(monthly(), terms="iid(zone) * slope(x)").components if not c.is_on_grid
    )
    cells = months.dropna()
    x_by_zone = pd.get_dummies(cells["zone"]).mul(cells["x"], axis=0).to_numpy()
    assert component.design.toarray() == pytest.approx(x_by_zone)
    assert component.space.axis.groups.tolist() == [0, 0, 0]


def test_a_default_name_that_is_taken_gives_way_to_the_text(monthly):
    spec = knorr_held.describe(monthly(), terms="linear(lag(x, 1)) + linear(lag(x, 2))")
    assert [table.name for table in spec.term.tables] == ["linear_x", "linear_lag_x_2"]


def test_slopes_that_meet_far_from_the_data_get_a_note(monthly, months):
    spec = knorr_held.describe(monthly(months.assign(x=months["x"] + 2000)), terms="iid(zone, times=x)")
    assert "Write centred(x)" in spec.term.notes[0]
    centred = knorr_held.describe(spec.panel, terms="iid(zone, times=centred(x))")
    assert centred.term.tables[0].reach.sum() == pytest.approx(0, abs=1e-8) and not centred.term.notes
    stated = knorr_held.describe(spec.panel, terms="linear(x)", prior={"intercept": "normal(0, 5)"})
    assert "is for where x is 0" in stated.term.notes[0]


def level_of(spec, period):
    table = spec.term.tables[0]
    return table.levels[table.reach[[period]].indices[0]]


@pytest.mark.parametrize("spelling", ["-", ""])
def test_a_time_column_called_month_still_gives_the_calendar(monthly, months, spelling):
    frame = months.assign(month=months["time"].str.replace("-", spelling))
    panel = monthly(frame, time="month", columns=["month"], forecast=3)
    assert level_of(knorr_held.describe(panel, terms="season(month)"), 26) == "3"


def test_a_seasons_levels_keep_their_own_names_and_repeat(monthly, months):
    t, names = np.tile(np.arange(30), 6), list("JFMAYUlgSOND")
    numbered = months.assign(time=t + 1, month=pd.Categorical.from_codes((t + 6) % 12, names, ordered=True))
    spec = knorr_held.describe(
        monthly(numbered[t % 12 != 8], columns=["month"], forecast=3), terms="season(month)"
    )
    assert spec.term.tables[0].levels == tuple(names) and level_of(spec, 26) == "M" and not spec.term.notes
    fiscal = monthly(months.assign(month=t % 12 + 1), columns=["month"])
    assert level_of(knorr_held.describe(fiscal, terms="season(month)"), 0) == "7"
    lagged = knorr_held.describe(monthly(), terms="season(time, period=12) + linear(lag(x, 8))")
    assert level_of(lagged, 12) == "1"


@pytest.mark.parametrize("history", [0, 4, 6])
@pytest.mark.parametrize("term", ["season(time, period=12)", "season(count, period=12)"])
def test_a_season_does_not_move_with_history_or_gaps(monthly, months, history, term):
    t = np.tile(np.arange(30), 6)  # From July 2000.
    frame = months.assign(a=np.where(t < history, np.nan, 20), count=t + 7)[t != 9]
    spec = knorr_held.describe(monthly(frame, columns=["count"], forecast=2), terms=term)
    assert spec.term.tables[0].levels == tuple(map(str, range(1, 13)))
    found = [int(level_of(spec, k)) for k in range(len(spec.panel.periods))]
    assert found == [int(label[-2:]) for label in spec.panel.periods]


def test_a_season_follows_numbered_periods_weeks_and_a_time_column_by_its_name(monthly, months):
    t = np.tile(np.arange(30), 6)
    numbered = knorr_held.describe(monthly(months.assign(time=t + 1)), terms="season(time, period=12)")
    assert numbered.panel.periods[0] == level_of(numbered, 0) == "7"
    named = monthly(months.assign(when=months["time"]), time="when", columns=["when"])
    assert level_of(knorr_held.describe(named, terms="season(when, period=12)"), 0) == "1"
    days = pd.Timestamp("2020-11-02") + pd.to_timedelta(7 * t, "D")
    weekly = monthly(months.assign(time=days), time_unit="iso-week")
    spec = knorr_held.describe(weekly, terms="season(time, period=52)")
    assert weekly.periods[:4] == ("2020-W51", "2020-W52", "2020-W53", "2021-W01")
    assert [level_of(spec, k) for k in range(4)] == ["51", "52", "52", "1"]


def test_a_year_column_goes_on_into_a_forecast(monthly, months):
    panel = monthly(months.assign(year=months["time"].str[:4]), columns=["year"], forecast=1)
    assert knorr_held.describe(panel, terms="linear(year)").term.effects[1].columns[
        0, 0, 0, -1
    ] == pytest.approx(2003)


@pytest.mark.parametrize(
    "codes", [("1.1", "1.10", "2"), ("01", "02", "2A"), ("1000000000001", "1000000000002", "3")]
)
def test_codes_stay_as_they_are_written(monthly, months, codes):
    panel = Panel.from_dataset(monthly(months.assign(zone=np.array(codes)[months["area"] // 2])).to_dataset())
    assert set(knorr_held.describe(panel, terms="iid(zone)").term.tables[0].levels) == set(codes)


def test_a_blank_in_a_cell_with_a_count_is_never_filled_in(monthly, months):
    panel = monthly(months.assign(x=(months.index % 30).where(months["area"] < 2)))
    with pytest.raises(InputError, match="'x' is missing in a cell with a count"):
        knorr_held.describe(panel, terms="linear(x)")


def test_a_column_with_the_name_of_a_dimension_is_ambiguous(monthly, months):
    panel = monthly(months.assign(period=months["time"], time=months["x"]), time="period", columns=["time"])
    with pytest.raises(InputError, match="both a column and the panel's own time"):
        knorr_held.describe(panel, terms="linear(time)")


def test_nested_levels_sum_to_zero_in_their_own_group(monthly):
    groups = knorr_held.describe(monthly(), terms="iid(area, by=zone)").term.components[-1].space.axis.groups
    assert np.array_equal(groups.reshape(3, 6) >= 0, np.kron(np.eye(3), [1, 1]))
