import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import PurePosixPath

import numpy as np
import pytest
import requests
from numpy.testing import assert_allclose, assert_array_equal

from arealis.data import InputError, load_example
from arealis.data.examples import downloads, monthly
from arealis.fits import fit
from arealis.models import knorr_held


@pytest.fixture(autouse=True)
def served(monkeypatch, tmp_path):
    """Point downloads at a loopback server with this dict's files, and at an empty cache."""
    files = {}

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            content = files.get(PurePosixPath(self.path).name)
            self.send_response(404 if content is None else 200)
            self.end_headers()
            self.wfile.write(content or b"")

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setattr(downloads, "BASE_URL", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("AREALIS_CACHE", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield files
        server.shutdown()


def test_the_simulated_example_is_repeatable_and_has_signal():
    panel = load_example("simulated")
    assert panel.to_dataset().identical(load_example("simulated").to_dataset())
    assert (panel.shape, panel.graph.pieces.max(), panel.notes) == ((36, 8, 3), 0, ())
    assert panel.geometry.is_valid_coverage()
    z = np.log(panel.cases.sum(axis=1) / panel.expected.sum(axis=1))
    z -= z.mean(axis=0)
    moran = (z * (panel.graph.adjacency @ z)).sum(axis=0) / z.var(axis=0) / panel.graph.degrees.sum()
    assert moran.min() > 0.3
    assert np.corrcoef(z.T).min() > 0.3


@pytest.mark.filterwarnings("error::arealis.data.DataWarning")
def test_a_fit_of_the_monthly_example_recovers_its_season_and_lag():
    panel = load_example("monthly")
    assert (panel.shape, panel.columns["temperature"].history) == ((36, 60, 1), 12)
    assert panel.cases.sum() == 37_320
    terms = "season(month, by=region) + lags(temperature, 0, 4)"
    model = knorr_held.describe(panel, spatial="bym2", temporal="none", interaction="none", terms=terms)
    result = fit(model, engine="laplace", seed=1, progress=False)
    assert result.converged and not result.misfit

    for region, rows in result.effects("season_month").groupby("by"):
        assert_allclose(np.log(rows["q50"]), monthly.season(region, rows["level"].astype(int)), atol=0.12)
    curve = result.curve("lags_temperature", at=[17, 20, 27], reference=23)
    share = curve["lag"].map({"all": 1} | {str(lag): w for lag, w in enumerate(monthly.LAG_WEIGHTS)})
    truth = share * (monthly.warmth(curve["value"]) - monthly.warmth(23))
    assert_allclose(np.log(curve["q50"]), truth, atol=0.06)
    assert load_example("simulated", covariates=False).covariates == {}


def test_st_louis():
    panel = load_example("st_louis")
    assert (panel.shape, panel.periods) == ((78, 3, 1), ("1979-84", "1984-88", "1988-93"))
    logan = panel.areas.index("Logan, IL")
    assert panel.cases[logan].ravel().tolist() == [4, 2, 3]
    assert panel.population[logan].ravel().tolist() == [189087, 154952, 184677]


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        (
            "uttar_pradesh",
            {
                "cases": ["rape", "dowry_deaths"],
                "population": "population",
                "covariates": ["sex_ratio", "murder_rate", "burglary_rate"],
            },
        ),
        ("maharashtra", {"outcome": "crime", "population": None, "expected": "expected"}),
    ],
)
def test_the_authors_files_are_downloaded_once_and_match_the_tables(read, served, shared_data, name, columns):
    served.update({path.name: path.read_bytes() for path in (shared_data / "original").iterdir()})
    load_example(name)
    served.clear()
    panel = load_example(name)
    table = read(
        shared_data / name / "counts.csv",
        shared_data / name / "districts.geojson",
        area="district",
        **columns,
    )
    assert (panel.graph, panel.periods, panel.outcomes) == (table.graph, table.periods, table.outcomes)
    assert_array_equal(panel.cases, table.cases)
    assert_allclose(panel.expected, table.expected)
    # The reference GeoJSON leaves out a small hole that the authors' map has in Banda.
    alike = np.array(panel.areas) != "Banda"
    assert_allclose(panel.centroids()[alike], table.centroids()[alike], atol=1e-6)
    for covariate, values in table.covariates.items():
        assert_allclose(panel.covariates[covariate], values, atol=1e-10)


def test_offline_says_what_to_fetch_and_where_to_put_it(monkeypatch, tmp_path):
    def offline(*args, **kwargs):
        raise requests.ConnectionError

    monkeypatch.setattr(requests, "get", offline)
    with pytest.raises(InputError) as error:
        load_example("uttar_pradesh")
    for part in downloads.DOWRY.url, downloads.M_MODELS.url, str(tmp_path / "cache"), "AREALIS_CACHE":
        assert part in str(error.value)


def test_a_changed_file_is_not_kept(served, tmp_path):
    served[downloads.P_SPLINES.name] = b"something else"
    with pytest.raises(InputError, match="not the expected one"):
        load_example("maharashtra")
    assert list((tmp_path / "cache").iterdir()) == []


def test_an_unknown_name_lists_the_examples():
    with pytest.raises(InputError, match="'st_louis'"):
        load_example("stlouis")


def test_reading_a_csv_and_geojson_imports_nothing_heavy(shared_data):
    script = (
        "import sys; from arealis.data import read_panel; read_panel('counts.csv', 'districts.geojson', "
        "area='district', time='year', cases='rape', population='population'); print(*sys.modules)"
    )
    modules = subprocess.check_output(
        [sys.executable, "-c", script], cwd=shared_data / "uttar_pradesh", text=True
    )
    assert not {"libpysal", "geopandas", "pyogrio", "scipy", "xarray"} & set(modules.split())
