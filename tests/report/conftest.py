"""Small real fits of a 4 x 4 map whose names would be markup, mathematics or formulas if not kept as text."""

import base64
import gzip
import json
import re
import warnings

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from shapely import box

from arealis.data import Panel, read_panel
from arealis.fits import fit
from arealis.models import knorr_held, m_model

AREAS = [
    "<b>x</b>",
    "$x_1$",
    "=1+1",
    "</script><script>window.attacked = 1</script>",
    '<img src=x onerror="window.attacked = 1">',
    r"$\frac{$",
    "{{ 7 * 7 }}",
    "Ávila & Sons",
    *(f"area {k}" for k in range(8)),
]
OUTCOMES = ["<i>theft</i>", "$a,b^$"]


@pytest.fixture(scope="session")
def panel():
    """2001 to 2005 and a forecast, with small counts, a blank cell and a suppressed one."""
    rng = np.random.default_rng(3)
    squares = [box(k % 4, k // 4, k % 4 + 1, k // 4 + 1) for k in range(16)]
    areas = gpd.GeoDataFrame({"name": AREAS}, geometry=squares, crs="EPSG:3857")
    k, t = np.divmod(np.arange(80), 5)
    counts = pd.DataFrame({"name": np.array(AREAS)[k], "year": 2001 + t, "$poverty$": rng.normal(size=80)})
    counts["people"] = np.where(k % 5 == 2, 2_000, 30_000)
    for outcome in OUTCOMES:
        log_risk = 0.35 * (k % 4) + 0.1 * t + 0.15 * counts["$poverty$"] + 0.12 * rng.normal(size=80)
        counts[outcome] = rng.poisson(counts["people"] * 6e-4 * np.exp(log_risk)).astype(str)
    counts.loc[44, OUTCOMES[0]] = ""
    counts.loc[64, OUTCOMES[0]] = "1-4"
    columns = {"area": "name", "time": "year", "cases": OUTCOMES, "population": "people"}
    with warnings.catch_warnings(action="ignore"):
        return read_panel(counts, areas, **columns, covariates="$poverty$", forecast=1)


@pytest.fixture(scope="session")
def joint(panel):
    """A reliable fit of both outcomes."""
    return fit(m_model.describe(panel), engine="laplace", seed=1, progress=False)


@pytest.fixture(scope="session")
def single(panel):
    """A reliable fit of the first outcome."""
    return fit(knorr_held.describe(panel.select(OUTCOMES[:1])), engine="laplace", seed=1, progress=False)


@pytest.fixture(scope="session")
def short(panel):
    """A NUTS fit of both outcomes that is far too short to converge."""
    with warnings.catch_warnings(action="ignore"):
        return fit(m_model.describe(panel), chains=2, draws=60, tune=100, seed=1, cores=1, progress=False)


@pytest.fixture(scope="session")
def bare(panel):
    """A fit of one outcome in one period, with a neighbour graph but no shapes and no population."""
    one = Panel(panel.graph, ("2001",), ("theft",), panel.cases[:, :1, :1], panel.expected[:, :1, :1])
    return fit(knorr_held.describe(one), engine="laplace", seed=1, progress=False)


@pytest.fixture(scope="session")
def embedded():
    """A function from a page's text to the data packed in it."""

    def unpack(page):
        (packed,) = re.findall(r'<script id="packed"[^>]*>([^<]*)<', page)
        return json.loads(gzip.decompress(base64.b64decode(packed)))

    return unpack


@pytest.fixture(scope="session")
def seasonal():
    """A fit of terms alone to 36 months and a forecast of two. Heat acts a month later."""
    rng = np.random.default_rng(5)
    squares = [box(k % 4, k // 4, k % 4 + 1, k // 4 + 1) for k in range(16)]
    areas = gpd.GeoDataFrame({"name": AREAS}, geometry=squares, crs="EPSG:3857")
    k, t = np.divmod(np.arange(16 * 38), 38)
    months = pd.period_range("2000-11", periods=38, freq="M")[t]
    heat, income = rng.normal(20, 3, len(k)), rng.normal(30_000, 2_000, len(k))
    log_risk = np.cos(np.pi * (months.month - np.where(k < 8, 3, 8)) / 6) + 0.2 * (k // 4)
    log_risk += 0.1 * (np.roll(heat, 1) - 20) + 1e-4 * (income - 30_000)
    columns = {"zone": np.where(k < 8, "<b>south</b>", "$a^$"), "row": k // 4, "heat": heat, "income": income}
    counts = pd.DataFrame(
        {"name": np.array(AREAS)[k], "time": months.astype(str), "people": 50_000} | columns
    )
    counts["cases"] = np.where(t < 2, np.nan, rng.poisson(30 * np.exp(log_risk)))
    roles = {"area": "name", "time": "time", "cases": "cases", "population": "people"}
    terms = "season(month, by=zone) + rw1(year) + icar(row) + lags(heat, 0, 2) + linear(income)"
    with warnings.catch_warnings(action="ignore"):
        panel = read_panel(counts, areas, **roles, columns=list(columns), forecast=2)
        model = knorr_held.describe(panel, spatial="none", temporal="none", interaction="none", terms=terms)
        return fit(model, engine="laplace", seed=1, progress=False)
