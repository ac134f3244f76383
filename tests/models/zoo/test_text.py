"""What is refused, and how lags and history are read."""

import numpy as np
import pytest

from arealis.data import InputError, Panel
from arealis.models import knorr_held
from arealis.models.zoo import TERMS, columns_named, over_levels, white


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
        ("iid(zone) * iid(year)", "is not allowed"),
        ("__import__('os').getcwd()", "is not allowed"),
        ("x", r"such as linear\(x\)"),
        ("lags(x)", r"write lags\(COLUMN, first, last\)"),
        ("linear(lag(x, -1))", "a lag is a whole number"),
        ("linear(log(dose))", "'dose' is not positive"),
        ("linear(zone)", "has text"),
        ("rw1(zone)", "needs ordered levels"),
        ("ar1(x)", "equal steps"),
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


def test_a_default_name_that_is_taken_gives_way_to_the_text(monthly):
    spec = knorr_held.describe(monthly(), terms="linear(lag(x, 1)) + linear(lag(x, 2))")
    assert [table.name for table in spec.term.tables] == ["linear_x", "linear_lag_x_2"]


def test_slopes_that_meet_far_from_the_data_get_a_note(monthly, months):
    spec = knorr_held.describe(monthly(months.assign(x=months["x"] + 2000)), terms="iid(zone, times=x)")
    assert "x is far from 0" in spec.term.notes[0]
