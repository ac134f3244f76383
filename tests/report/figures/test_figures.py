from io import StringIO
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib.colors import to_hex

from arealis import report
from arealis.data import InputError, read_panel
from arealis.fits import fit
from arealis.models import p_spline
from arealis.report.scales import EXCEEDANCE_COLOURS

FIGURES = {
    "risks": report.plot_risks,
    "exceedance": report.plot_exceedance,
    "spatial_pattern": report.plot_spatial_pattern,
    "trends": report.plot_trends,
    "areas": lambda result: report.plot_areas(result, ["$x_1$", r"$\frac{$"]),
    "interaction": lambda result: report.plot_interaction(result, "<b>x</b>"),
    "functional_boxplot": lambda result: report.plot_functional_boxplot(result, factor=0),
    "correlations": report.plot_correlations,
    "covariates": report.plot_covariates,
    "shares": report.plot_shares,
    "prior_posterior": lambda result: report.plot_prior_posterior(result, ["beta", "corr_space"]),
    "pit": report.plot_pit,
    "trace": lambda result: report.plot_trace(result, "intercept"),
    "rank": lambda result: report.plot_rank(result, "intercept"),
}


def drawn_text(figure):
    """The lines of text as they are drawn. Mathematics would come out in pieces."""
    image = StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(image, format="svg")
    return "\n".join(
        node.text or "" for node in ElementTree.fromstring(image.getvalue()).findall(".//{*}text")
    )


def cells(result, **labels):
    rows = result.risks()
    return rows[np.all([rows[name] == label for name, label in labels.items()], axis=0)]


@pytest.mark.parametrize("name", FIGURES)
def test_a_figure_of_an_unconverged_fit_says_so_and_keeps_names_as_text(short, name):
    text = drawn_text(FIGURES[name](short))
    assert "NOT CONVERGED" in text
    assert ("$poverty$" if name == "covariates" else "$a,b^$") in text
    assert (name in ("risks", "exceedance", "trends", "areas", "interaction")) == ("forecast" in text)


def test_a_figure_of_a_reliable_fit_has_no_warning_and_shows_in_a_notebook(joint):
    figure = report.plot_shares(joint)
    assert figure.get_suptitle() == ""
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_risk_maps_share_one_log_scale_centred_on_one(joint):
    figure = report.plot_risks(joint, periods=[2002, "2006"])
    *maps, _ = figure.axes
    assert [ax.get_title() for ax in maps[:2]] == ["2002", "2006 (forecast)"]
    layer = maps[2].collections[0]
    np.testing.assert_allclose(layer.get_array(), cells(joint, time="2002", outcome="$a,b^$")["q50"])
    assert all(ax.collections[0].norm is layer.norm for ax in maps)
    assert layer.norm(1.0) == pytest.approx(0.5)
    assert layer.norm(1.5) + layer.norm(1 / 1.5) == pytest.approx(1)


def test_each_value_is_painted_on_its_own_area(joint):
    paths = report.plot_spatial_pattern(joint).axes[0].collections[0].get_paths()
    corners = [4 * path.vertices.min(axis=0) for path in paths]
    np.testing.assert_allclose(corners, joint.panel.geometry.bounds[["minx", "miny"]], atol=1e-9)


def test_exceedance_maps_use_the_five_classes(joint):
    p = cells(joint, time="2003", outcome="$a,b^$")["p_exceed"].to_numpy()
    layer = report.plot_exceedance(joint, periods=2003, outcomes="$a,b^$").axes[0].collections[0]
    classes = np.sum([p >= 0.1, p >= 0.2, p > 0.8, p > 0.9], axis=0)
    assert {0, 4} < set(classes)
    assert [to_hex(colour) for colour in layer.get_facecolor()] == [EXCEEDANCE_COLOURS[k] for k in classes]


def test_an_area_is_drawn_with_its_crude_ratio(joint):
    rows = cells(joint, area="area 0", outcome="<i>theft</i>")
    median, crude, _ = report.plot_areas(joint, "area 0", outcomes="<i>theft</i>").axes[0].lines
    np.testing.assert_allclose(median.get_ydata(), rows["q50"])
    np.testing.assert_allclose(crude.get_ydata(), rows["cases"] / rows["expected"])


def test_covariate_effects_are_ratios(joint):
    (segment,) = report.plot_covariates(joint).axes[0].collections[0].get_segments()
    np.testing.assert_allclose(
        np.log(segment[:, 0]), joint.parameters().loc["beta[$poverty$]", ["q025", "q975"]]
    )


def test_the_functional_boxplot_names_its_outliers(joint):
    outliers = report.functional_outliers(joint, factor=0.2)["<i>theft</i>"]
    ax = report.plot_functional_boxplot(joint, outcomes="<i>theft</i>", factor=0.2).axes[0]
    assert 0 < len(outliers) <= 8
    assert {text.get_text().replace(r"\$", "$") for text in ax.texts} == set(outliers)


def test_a_trace_has_a_line_for_each_chain(short):
    lines = report.plot_trace(short, "beta").axes[0].lines
    chains = short.trace["posterior"]["beta"].squeeze()
    np.testing.assert_allclose([line.get_ydata() for line in lines], chains, rtol=1e-6)


def test_a_comparison_marks_the_unconverged_fit(joint, short):
    text = drawn_text(report.plot_comparison({"$good$": joint, "hasty": short})).splitlines()
    assert {"$good$", "hasty (not converged)"} <= set(text)


def test_interval_widths_pair_the_same_cells(joint, single, short):
    (points, _) = report.plot_interval_widths(joint, [single]).axes[0].lines
    for result, drawn in ((single, points.get_xdata()), (joint, points.get_ydata())):
        rows = cells(result, outcome="<i>theft</i>").query("time != '2006'")
        np.testing.assert_allclose(drawn, rows["q975"] - rows["q025"])
    assert "NOT CONVERGED" in report.plot_interval_widths(short, [single]).get_suptitle()
    with pytest.raises(InputError, match="one outcome"):
        report.plot_interval_widths(joint, [short])


def test_induced_correlation_by_distance(panel):
    icar, iid = (ax.lines[1] for ax in report.plot_induced_correlation(panel, ["icar", "iid"]).axes)
    assert list(icar.get_xdata()) == [1, 2, 3]
    assert np.all(np.diff(icar.get_ydata()) < 0)
    assert list(iid.get_ydata()) == [0, 0, 0]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("risks", "shapes"),
        ("trends", "no temporal term"),
        ("areas", "two periods"),
        ("interaction", "no interaction"),
        ("functional_boxplot", "two observed periods"),
        ("correlations", "no correlations"),
        ("covariates", "no covariates"),
        ("trace", "Laplace"),
    ],
)
def test_a_figure_that_a_fit_cannot_give_is_refused(bare, name, message):
    with pytest.raises(InputError, match=message):
        FIGURES[name](bare)


def test_an_unknown_label_is_named(joint):
    with pytest.raises(InputError, match="no period '1999'.*'2001'"):
        report.plot_risks(joint, periods=1999)


def test_the_outliers_of_maharashtra_are_the_published_ones(shared_data):
    folder = shared_data / "maharashtra"
    columns = {
        "area": "district",
        "time": "year",
        "outcome": "crime",
        "cases": "cases",
        "expected": "expected",
    }
    panel = read_panel(folder / "counts.csv", folder / "districts.geojson", **columns)
    result = fit(p_spline.describe(panel, priors="published"), engine="laplace", seed=1, progress=False)
    published = {"rape": ("Wardha",), "assault": ("Wardha",), "cruelty": (), "kidnapping": ()}
    assert report.functional_outliers(result) == published
