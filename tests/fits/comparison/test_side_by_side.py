"""Two fits side by side."""

from dataclasses import replace

import numpy as np
import pytest

from arealis.data import InputError, load_example
from arealis.fits import compare_estimates, fit
from arealis.models import knorr_held, m_model

pytestmark = pytest.mark.filterwarnings("ignore::arealis.fits.MisfitWarning")


def fitted(panel, **options):
    factory = knorr_held if len(panel.outcomes) == 1 else m_model
    return fit(factory.describe(panel, **options), engine="laplace", draws=50, seed=1)


def test_estimates_are_compared_cell_by_cell_whatever_the_order_of_outcomes():
    panel = load_example("simulated").select(["burglary", "robbery"])
    first = fitted(panel, interaction="none")
    second = fitted(panel.select(["robbery", "burglary"]), interaction="none", spatial="none")
    both = compare_estimates({"icar": first, "$no$": second})
    a, b = first.risks(), second.risks().iloc[np.arange(576) ^ 1].reset_index(drop=True)
    assert both.risks["mean_$no$"].equals(b["mean"]) and both.risks["high_icar"].equals(a["p_exceed"] > 0.9)
    row, widths = both.table.loc["risk"], [x["q975"] - x["q025"] for x in (a, b)]
    assert row["gap"] == pytest.approx(np.sqrt((((b["mean"] - a["mean"]) / a["sd"]) ** 2).mean()))
    assert row["width_ratio"] == pytest.approx((widths[1] / widths[0]).mean())
    assert {"exp(time)", "intercept[robbery]"} <= set(
        both.table.index
    ) and "exp(space)" not in both.table.index
    lost = ((a["p_exceed"] > 0.9) & (b["p_exceed"] <= 0.9)).sum()
    assert both.labels.loc["high risk", "not"] == lost > 0
    assert both.agreement == pytest.approx(np.trace(both.labels) / 576)
    figure = both.plot()
    np.testing.assert_allclose(
        sum(x.get_offsets().sum(axis=0) for x in figure.axes[1].collections), np.sum(widths, axis=1)
    )
    for text in figure.get_suptitle(), repr(both), both.risks["warning"][0], row["warning"]:
        assert ": POOR FIT" in text


def test_other_counts_are_refused_and_other_expected_counts_are_told(lattice):
    panel = lattice(3, 3, 2)
    first = fitted(panel)
    rescaled = compare_estimates({"a": first, "b": fitted(replace(panel, expected=2 * panel.expected))})
    assert "expected counts differ" in rescaled.warning
    with pytest.raises(InputError, match="different observations"):
        compare_estimates({"a": first, "b": fitted(replace(panel, cases=panel.cases + 1))})
    with pytest.raises(InputError, match="a dict of two results"):
        compare_estimates({"a": first})
