"""Curves against plain dense formulas."""

import numpy as np
import pytest
from scipy.special import comb

from arealis.data import InputError
from arealis.fits import ReliabilityWarning, fit, load
from arealis.models import knorr_held, m_model

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ONLY = {"spatial": "none", "temporal": "none", "interaction": "none"}


def fitted(panel, terms):
    model = (knorr_held if len(panel.outcomes) == 1 else m_model).describe(panel, **ONLY, terms=terms)
    return fit(model, engine="laplace", draws=200, seed=1, progress=False)


def test_a_curve_and_attributable_each_say_their_scale(monthly):
    result = fitted(monthly(), "smooth(centred(log(x)))")
    x = result.panel.columns["x"].lagged()
    at = np.log([x[0, 0, 0], 20]) - np.log(x).mean()
    curve = result.curve("smooth_x", at=at, reference=at[1])
    assert set(curve["scale"]) == {"centred(log(x))"} and curve["value"].to_numpy() == pytest.approx(at)
    assert curve["in_table_units"].to_numpy() == pytest.approx([x[0, 0, 0], 20])
    cell = result.attributable({"x": 20}, where={"area": "0", "time": "2001-01"}).iloc[0]
    assert cell["share_q50"] == pytest.approx(1 - 1 / curve["q50"][0], abs=1e-6)
    assert f"table's units: for smooth_x that is centred(log(x)) = {at[1]:.4g}." in cell["note"]
    ends = result.effects("smooth_x")["in_table_units"].to_numpy()[[0, -1]]
    assert ends == pytest.approx([x.min(), x.max()], rel=1e-5)


@pytest.mark.parametrize(
    "terms", ["smooth(x, knots=[12, 14, 25])", "lags(x, 0, 3, knots=[14], lag_knots=[1])"]
)
def test_a_stored_fit_keeps_its_knots(monthly, months, tmp_path, terms):
    """An area whose x stays at 30, to the forecast's end, has the risk that the curve gives for 30."""
    steady = months.assign(x=months["x"].mask(months["area"] == 0, 30).mask(months["area"] == 1, 13))
    fitted(monthly(steady, forecast=2), terms).save(tmp_path / "fit.nc")
    result = load(tmp_path / "fit.nc")
    (name,) = result.terms
    assert 14 in result.about(name)["basis"]["knots"] and "knots at" in result.about(name)["words"]
    risk = result.risk_draws({"time": "2003-02"})
    ratio = (risk.sel(area="0") / risk.sel(area="1")).to_numpy()
    assert result.curve(name, at=30, reference=13)["mean"][0] == pytest.approx(ratio.mean())
    tied = result.attributable({"x": 13}, where={"area": "0", "time": "2002-12"})
    assert tied["share_mean"][0] == pytest.approx(np.mean(1 - 1 / ratio))


def bernstein(s, degree):
    """The B-splines without inner knots, with the functions on a last axis."""
    return np.stack([comb(degree, j) * s**j * (1 - s) ** (degree - j) for j in range(degree + 1)], axis=-1)


def test_a_surface_at_a_value_of_its_modifier_is_the_dense_sum(monthly):
    main = "lags(x, 0, 3, df=2, lag_df=3, basis=bspline)"
    companion = "lags(x, 1, 2, df=3, lag_df=2, basis=bspline, times=centred(dose), name=by_dose)"
    result = fitted(monthly(), f"{main} + {companion}")
    at, mean_dose = np.array([12.0, 25]), result.panel.columns["dose"].lagged().mean()

    def surface(name, degree, lags, lag_degree):
        """As (value, lag 0 to 3, draw)."""
        low, high = result.about(name)["basis"]["knots"]
        in_x = bernstein((at - low) / (high - low), degree) - bernstein((18 - low) / (high - low), degree)
        in_lag = np.zeros((4, lag_degree + 1))
        in_lag[lags] = bernstein(np.linspace(0, 1, len(lags)), lag_degree)
        u = result.trace["posterior"][f"{name}_effect"].to_numpy().reshape(-1, degree, lag_degree + 1)
        return np.einsum("vj,djm,lm->vld", in_x[:, 1:], u, in_lag)

    table = result.curve("lags_x", at, 18, times={"dose": [0, 5]})
    for dose in 0, 5:
        each = surface("lags_x", 2, [0, 1, 2, 3], 2) + (dose - mean_dose) * surface("by_dose", 3, [1, 2], 1)
        ratio = np.exp(np.concatenate([each.sum(axis=1), *each.swapaxes(0, 1)]))
        rows = table[table["times_dose"] == dose]
        assert rows["lag"].to_list()[::2] == ["all", "0", "1", "2", "3"]
        assert (
            pytest.approx(np.quantile(ratio, [0.025, 0.5, 0.975], axis=1))
            == rows[["q025", "q50", "q975"]].to_numpy().T
        )
        assert rows["sd"].to_numpy() == pytest.approx(ratio.std(axis=1, ddof=1))
    assert "note" not in table and not table["outside_range"].any()
    assert "where centred(dose) is 0" in result.curve("lags_x")["note"][0]
    assert "each unit of centred(dose)" in result.curve("by_dose")["note"][0]
    with pytest.warns(ReliabilityWarning, match="outside its fitted range"):
        assert result.curve("lags_x", 12, times={"dose": 7})["outside_range"].all()
    for term, times, message in (
        ("lags_x", {"zone": 1}, "modifiers of lags_x are: 'dose'"),
        ("lags_x", 5, "each modifier's value"),
        ("lags_x", {"dose": "high"}, "finite numbers"),
        ("by_dose", {"dose": 1}, "itself a times= term"),
    ):
        with pytest.raises(InputError, match=message):
            result.curve(term, times=times)


def test_a_smooth_with_a_slope_for_each_group_agrees_with_attributable(monthly, months):
    result = fitted(monthly(), "smooth(x) + linear(x, times=dose, by=zone)")
    cell = months.query("zone == 'q' and dose == 6 and a > 0").iloc[0]
    curve = result.curve("smooth_x", 18, cell["x"], times={"dose": 6}).set_index("by")
    tied = result.attributable({"x": 18}, where={"area": cell["area"], "time": cell["time"]})
    assert tied["share_mean"][0] == pytest.approx(1 - curve["mean"]["q"])


def test_terms_that_have_no_one_curve_are_refused(monthly):
    terms = "smooth(x, by=zone) + linear(x, times=dose, by=outcome) + linear(x, times=month, outcomes=a)"
    result = fitted(monthly(cases=["a", "b"]), terms)
    for column, message in ("dose", "different groups"), ("month", "only some outcomes"):
        with pytest.raises(InputError, match=message):
            result.curve("smooth_x", times={column: 1})
