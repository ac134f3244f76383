"""The figures of terms, and their place in the page."""

import html
import re
import warnings
from dataclasses import replace
from io import StringIO
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from numpy.testing import assert_allclose

from arealis import report
from arealis.data import InputError
from arealis.fits import fit
from arealis.models import knorr_held
from arealis.report.figures.parameters import rate_ratios
from arealis.report.pages.words import prior_in_words


def drawn_text(figure):
    image = StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(image, format="svg")
    return [node.text or "" for node in ElementTree.fromstring(image.getvalue()).findall(".//{*}text")]


@pytest.fixture(scope="module")
def page(seasonal, tmp_path_factory):
    path = tmp_path_factory.mktemp("terms") / "report.html"
    report.write_report(seasonal, path)
    return path.read_text()


def card(page, name):
    return html.unescape(re.search(f'(?s)id="term-{name}">(.*?)</article>', page)[1])


def test_a_season_has_a_panel_for_each_group_with_its_estimates(seasonal):
    figure, groups = (
        report.plot_term(seasonal, "season_month"),
        seasonal.effects("season_month").groupby("by"),
    )
    for ax, (_, rows) in zip(figure.axes, groups, strict=True):
        assert_allclose(ax.lines[0].get_ydata(), rows["q50"])
    assert {"$a^$", "<b>south</b>", "J", "D"} <= set(drawn_text(figure))
    assert "Dec" in drawn_text(report.plot_term(seasonal, "season_month", by="$a^$"))


def test_a_lag_surface_draws_the_curves_of_the_result(seasonal):
    overall, surface, along, _ = report.plot_term(seasonal, "lags_heat").axes
    (x, y), reference = overall.lines[0].get_data(), overall.lines[1].get_xdata()[0]
    curve = seasonal.curve("lags_heat", at=x, reference=reference).pivot(index="lag", columns="value")["q50"]
    assert_allclose(y, curve.loc["all"])
    assert_allclose(surface.collections[0].get_array(), curve.loc[["0", "1", "2"]])
    assert list(along.lines[0].get_xdata()) == [0, 1, 2]


def test_a_map_of_groups_gives_each_area_its_groups_value(seasonal):
    values = report.plot_term(seasonal, "icar_row").axes[0].collections[0].get_array()
    rows = seasonal.panel.columns["row"].lagged()[:, 0, 0].astype(int)
    assert_allclose(values, seasonal.effects("icar_row")["q50"].to_numpy()[rows])


def test_a_forecast_level_is_marked_and_is_no_finding(seasonal, page):
    (marks,) = [
        line for line in report.plot_term(seasonal, "rw1_year").axes[0].lines if line.get_marker() == "o"
    ]
    assert list(marks.get_xdata()) == [2004]
    assert "2004" not in card(page, "rw1_year").partition("<img")[0]


def test_a_slope_in_large_units_is_shown_for_a_legible_step(seasonal, page):
    expected = np.exp(1000 * seasonal.parameters()["q50"]["beta[linear_income]"])
    assert rate_ratios(seasonal)["q50"]["linear_income, per 1,000 of income"] == pytest.approx(expected)
    assert report.plot_term(seasonal, "linear_income").axes[0].lines[0].get_xdata() == pytest.approx(expected)
    assert re.search(r"A factor of 1\.[01]\d+ .* per 1,000 of income", card(page, "linear_income"))


def test_the_page_gives_each_terms_finding_and_keeps_names_as_text(seasonal, page):
    assert page.count("data:image/png") == len(seasonal.terms)
    assert "<b>south</b>" not in page
    assert re.search("south</b>: highest for March, .* lowest for September", card(page, "season_month"))
    assert re.search(r"95th percentile, the factor is 1\.[3-9].* strongest at lag 1", card(page, "lags_heat"))
    assert "Risk includes the trend over time and the season" in page
    assert "Each coefficient of the lag surface lags_heat" in page


def test_priors_of_terms_are_not_taken_for_the_factorys():
    terms = {"bym_area": {"figure": "map"}, "slopes": {"figure": "line", "per_unit": "rain"}}
    subjects = {
        "sigma_bym_area_iid": "Size of the differences in bym_area that neighbours do not share",
        "beta_slopes": "Straight-line trend or overall level of slopes, per unit of rain",
        "beta": "Effect of a covariate on the log risk",
    }
    assert {name: prior_in_words(name, "flat", "risk", terms)[0] for name in subjects} == subjects


def test_a_doubtful_binomial_fit_without_shapes_says_what_it_shows(seasonal):
    panel = replace(seasonal.panel, outlines=None)
    plain = dict.fromkeys(["spatial", "temporal", "interaction"], "none")
    terms = "icar(row) + iid(area, by=month) + smooth(heat)"
    with warnings.catch_warnings(action="ignore"):
        model = knorr_held.describe(panel, **plain, likelihood="binomial", terms=terms)
        result = fit(model, engine="laplace", seed=1, progress=False)
    assert result.misfit
    for name in "icar_row", "smooth_heat":
        text = "\n".join(drawn_text(report.plot_term(result, name)))
        assert "Odds ratio" in text and "POOR FIT" in text
    assert "(2 of 12 shown)" in report.plot_term(result, "iid_area", by=[1, 7]).get_supxlabel()


def test_the_factorys_terms_have_their_own_figures_and_a_wrong_choice_is_refused(single, seasonal):
    assert "exp(time)" in report.plot_term(single, "time").axes[0].get_ylabel()
    for result, name, by, message in (
        (single, "interaction", None, "plot_interaction"),
        (seasonal, "season", None, "choices are 'season_month'"),
        (seasonal, "season_month", "east", "no zone 'east'"),
        (seasonal, "rw1_year", 2001, "only one panel"),
    ):
        with pytest.raises(InputError, match=message):
            report.plot_term(result, name, by=by)
