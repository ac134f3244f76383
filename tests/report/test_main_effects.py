"""A model is reported alike however it was written, and products and crossed copies have readable names."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

from arealis import report
from arealis.data import InputError
from arealis.fits import fit
from arealis.models import knorr_held
from arealis.report.groupings import split_labels
from arealis.report.pages.findings import changes_with_time
from arealis.report.term_values import term_values


def fit_terms(panel, terms):
    with warnings.catch_warnings(action="ignore"):
        model = knorr_held.describe(panel, spatial="none", temporal="none", interaction="none", terms=terms)
        return fit(model, engine="laplace", seed=1, progress=False)


@pytest.fixture(scope="module")
def products(seasonal):
    terms = "season(time, period=12) + smooth(heat, intervals=3) * smooth(income, intervals=3)"
    return fit_terms(
        seasonal.panel, terms + " + linear(heat, by=[zone, row]) + iid(zone) * smooth(income, intervals=3)"
    )


def test_the_default_model_in_terms_has_the_default_report(single, embedded, tmp_path):
    spelt = fit_terms(single.panel, "icar(area) + rw1(time) + iid(area) * rw1(time)")
    pages = []
    for result in single, spelt:
        report.write_report(result, tmp_path / "report.html")
        pages.append((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert "no interaction" not in pages[1]
    for view in "Lasting spatial pattern", "<h2>Trends</h2>", '<option value="interaction">':
        assert view in pages[1]
    for effect in "space", "time", "interaction":
        assert_allclose(*(embedded(page)[effect] for page in pages), rtol=0.03)
    (ax,) = report.plot_interaction(spelt, "area 3").axes
    assert_allclose(
        ax.lines[0].get_ydata(), spelt.effects("iid_area_rw1_time").query("by == 'area 3'")["q50"]
    )


def test_a_figure_that_no_one_term_gives_names_the_terms_to_draw(seasonal):
    for plot, name in (report.plot_trends, "rw1_year"), (report.plot_spatial_pattern, "icar_row"):
        with pytest.raises(InputError, match=f"plot_term with '{name}'"):
            plot(seasonal)


def test_a_cycle_of_twelve_months_has_their_names_and_is_no_trend(products):
    levels = term_values(products, "season_time").levels
    assert (levels.labels[6], levels.full_names[6]) == ("7", "July")
    assert changes_with_time(products) == ["the season"]


def test_crossed_copies_and_the_slices_of_a_surface_say_what_they_are(products):
    assert "$a^$, row 2" in term_values(products, "linear_heat").levels.titles
    figure = report.plot_term(products, "smooth_heat_smooth_income")
    assert [ax.get_title()[:7] for ax in figure.axes] == ["heat = "] * 6


def test_a_comma_in_a_level_does_not_split_it(panel):
    found = split_labels(panel, ["outcome", "time"], ["$a,b^$,2001", "<i>theft</i>,2002"])
    assert found == [["$a,b^$", "<i>theft</i>"], ["2001", "2002"]]


def test_a_groups_curve_stops_where_its_data_do(products):
    name = "iid_zone_smooth_income"
    for ax, (low, high) in zip(
        report.plot_term(products, name).axes, products.about(name)["ranges"], strict=True
    ):
        x, y = ax.lines[0].get_data()
        assert np.array_equal(np.isfinite(y), (low <= x) & (x <= high))
