"""Curves against plain dense formulas."""

import numpy as np
import pytest

from arealis.fits import fit, load
from arealis.models import knorr_held

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ONLY = {"spatial": "none", "temporal": "none", "interaction": "none"}


def fitted(panel, terms):
    model = knorr_held.describe(panel, **ONLY, terms=terms)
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
