"""The report as a file, and the GeoPackage."""

import warnings
from dataclasses import replace
from html import unescape

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

from arealis.data import InputError
from arealis.fits import fit, load
from arealis.fits.results.record import ADDITIONS
from arealis.models import knorr_held
from arealis.report import write_geopackage, write_report


@pytest.fixture
def page_of(tmp_path):
    def write(result, **options):
        write_report(result, tmp_path / "report.html", **options)
        return (tmp_path / "report.html").read_text(encoding="utf-8")

    return write


def test_the_page_holds_the_fit(joint, page_of, embedded):
    page = page_of(joint)
    data, risks = embedded(page), joint.risks()
    for name, column in {"risk": "q50", "riskLow": "q025", "riskHigh": "q975", "rate": "rate"}.items():
        np.testing.assert_allclose(np.array(data[name], dtype=float), risks[column], atol=0.00501)
    np.testing.assert_array_equal(np.array(data["cases"], dtype=float), risks["cases"])
    summary = joint.summary()
    for text in (
        *joint.panel.notes,
        *joint.notes,
        *summary["model"]["description"],
        *summary["priors"].values(),
    ):
        assert text in unescape(page)
    assert "passed its checks" in page
    assert "risks of <em>reported</em> events" in page


def test_a_saved_fit_gives_the_same_page(joint, page_of, tmp_path):
    joint.save(tmp_path / "fit.nc")
    assert page_of(load(tmp_path / "fit.nc")) == page_of(joint)


def test_the_page_of_an_unconverged_fit_opens_with_why(short, page_of):
    opening = unescape(page_of(short).partition('<section id="stand-out">')[0])
    assert "cannot be trusted" in opening and "passed its checks" not in opening
    assert short.problems and all(problem in opening for problem in short.problems)


def test_a_page_with_a_threshold_shows_only_the_counts_that_reach_it(joint, page_of, embedded):
    cases, page = joint.panel.cases, page_of(joint, hide_below=5)
    shown = np.array(embedded(page)["cases"], dtype=float)
    np.testing.assert_array_equal(shown, np.where(cases < 5, np.nan, cases).ravel())
    np.testing.assert_array_equal(embedded(page)["hidden"], ((cases < 5) | joint.panel.suppressed).ravel())
    assert "told only that each of them is from 0 to 4" in page


def test_the_page_credits_nutpie_only_for_what_it_sampled(joint, short, page_of):
    def footer(result):
        return page_of(result).partition("<footer")[2].partition("</footer>")[0]

    assert "nutpie" not in footer(joint) + footer(short) and "numba" in footer(short)
    changed = replace(short.record.model, description=(*short.record.model.description, ADDITIONS))
    record = replace(short.record, model=changed)
    assert "nutpie" not in footer(replace(short, record=record))
    fallen_back = replace(record, details=record.details | {"sampler": "nutpie"})
    assert "sampled by nutpie" in footer(replace(short, record=fallen_back))
    released = replace(record, verdict=replace(record.verdict, halved_steps=None))
    assert "nutpie" in footer(replace(short, record=released))
    first_release = short.record.versions | {"arealis": "0.1.0"}
    assert "nutpie" in footer(replace(short, record=replace(short.record, versions=first_release)))


@pytest.mark.parametrize("threshold", [1, -3, 2.5])
def test_a_threshold_that_hides_nothing_is_refused(joint, page_of, threshold):
    with pytest.raises(InputError, match="whole number from 2"):
        page_of(joint, hide_below=threshold)


def test_the_geopackage_joins_each_risk_to_its_area(short, tmp_path):
    write_geopackage(short, tmp_path / "risks.gpkg")
    layer, risks = gpd.read_file(tmp_path / "risks.gpkg", layer="risks"), short.risks()
    pd.testing.assert_frame_equal(layer[risks.columns], risks, check_dtype=False)
    assert layer.crs == "EPSG:3857"
    assert set(layer[layer["area"] == "=1+1"].geometry.map(lambda shape: shape.bounds)) == {(2, 0, 3, 1)}
    assert set(layer[layer["forecast"]]["time"]) == {"2006"}
    assert not layer["converged"].any()
    assert [path.name for path in tmp_path.iterdir()] == ["risks.gpkg"]


def test_a_geopackage_needs_shapes_and_its_suffix(bare, joint, tmp_path):
    with pytest.raises(InputError, match="shapes"):
        write_geopackage(bare, tmp_path / "risks.gpkg")
    with pytest.raises(InputError, match=r"\.gpkg"):
        write_geopackage(joint, tmp_path / "risks.shp")
    assert not list(tmp_path.iterdir())


def test_the_fastest_areas_are_those_with_the_steepest_slopes_against_the_others(joint, page_of, embedded):
    logs = np.log(joint.risk_draws({"time": "2001:2005"}).to_numpy()[0])
    slopes = np.polyfit(np.arange(5), np.moveaxis(logs, 2, 0).reshape(5, -1), 1)[0].reshape(-1, 16, 2)
    shares = joint.panel.expected[:, 0] / joint.panel.expected[:, 0].sum(axis=0)
    trend = np.exp(slopes - (slopes * shares).sum(axis=1, keepdims=True))
    page = page_of(joint)
    assert embedded(page)["trend"] == pytest.approx(np.median(trend, axis=0).ravel(), abs=1e-4)
    p = (trend[..., 0] > 1).mean(axis=0)
    assert f"Rising in <b>{(p > 0.9).sum()}</b> areas, falling in <b>{(p < 0.1).sum()}</b>" in page


def test_a_model_with_one_trend_and_one_level_singles_out_no_area(panel, page_of):
    one = replace(panel.select(panel.outcomes[:1]), covariates={})
    with warnings.catch_warnings(action="ignore"):
        model = knorr_held.describe(one, spatial="none", interaction="none")
        page = " ".join(page_of(fit(model, engine="laplace", seed=1, progress=False)).split())
    assert "gives every area the same trend" in page
    assert "Above the map in <b>0</b> of 16 areas, below it in 0." in page
