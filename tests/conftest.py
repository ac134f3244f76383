import gc
import os
import signal
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from arealis.data import read_panel
from arealis.spatial import Graph

# The libraries and their compilers leave millions of objects, which the collector would keep searching.
gc.set_threshold(50_000, 20, 20)


@pytest.fixture(scope="session")
def shared_data():
    """The folder of reference data, which is not part of the repository."""
    folder = Path(os.environ.get("AREALIS_DATA") or Path(__file__).parents[2] / "shared" / "data")
    if not folder.is_dir():
        reason = f"no reference data at {folder}; set AREALIS_DATA"
        if os.environ.get("CI") == "true":
            pytest.fail(reason)
        pytest.skip(reason)
    return folder


@pytest.fixture(scope="session")
def lattice():
    """Makes a panel on a grid of squares; `broken=True` adds a second piece and an island."""
    from lattice import lattice_panel

    def make(*arguments, **options):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Islands")
            return lattice_panel(*arguments, **options)

    return make


@pytest.fixture
def sparse_path(monkeypatch):
    """Treat every map as a large one."""
    monkeypatch.setattr("arealis.spatial.spectrum.DENSE_LIMIT", 5)


@pytest.fixture
def without_flock(monkeypatch):
    """Call it with an errno, and flock fails with that from then on."""

    def refuse_with(code):
        def flock(*arguments):
            raise OSError(code, os.strerror(code))

        monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)

    return refuse_with


@pytest.fixture(scope="session")
def months():
    """Six areas in a row, with half a year of history and two years of monthly counts of two outcomes."""
    rng, (area, month) = np.random.default_rng(1), np.divmod(np.arange(180), 30)
    frame = pd.DataFrame(
        {"area": area, "time": [f"{2000 + (m + 6) // 12}-{(m + 6) % 12 + 1:02}" for m in month]}
    )
    frame = frame.assign(zone=np.array(list("pqr"))[area // 2], x=rng.gamma(9, 2, 180), people=20_000)
    frame["dose"] = rng.choice([0, 1, 2.5, 6], 180)
    return frame.assign(**{name: np.where(month < 6, np.nan, rng.poisson(20, 180)) for name in "ab"})


@pytest.fixture(scope="session")
def monthly(months):
    def read(frame=months, cases="a", **options):
        graph = Graph.from_edges("012345", ["01", "12", "23", "34", "45"])
        roles = {"area": "area", "time": "time", "population": "people", "columns": ["zone", "x", "dose"]}
        with warnings.catch_warnings(action="ignore"):
            return read_panel(frame, graph, cases=cases, **roles | options)

    return read


@pytest.fixture(scope="session")
def deaths():
    """Six areas in a row, with four years of deaths by age and sex. The young die more in the last areas."""
    ages = {"0": 0.004, "1-4": 0.0005, "5-44": 0.001, "45-84": 0.015, "85+": 0.17}
    cells = pd.MultiIndex.from_product(
        [list("012345"), ages, list("fm"), range(2001, 2005)], names=["area", "age", "sex", "year"]
    )
    rng, (area, age, sex, _) = np.random.default_rng(1), np.indices(cells.levshape).reshape(4, -1)
    people = np.array([800, 3000, 20_000, 5000, 300])[age] * (1 + area % 3)
    rate = np.array(list(ages.values()))[age] * (1 + 0.3 * sex) * np.exp(0.08 * (area - 2.5) * (3 - age))
    frame = cells.to_frame(index=False).assign(people=people, x=rng.normal(size=len(cells)))
    return frame.assign(a=rng.poisson(people * rate), b=rng.poisson(people * rate / 2))


@pytest.fixture(scope="session")
def by_age(deaths):
    """Reads `deaths`, or a table like it, with its strata kept."""

    def read(frame=deaths, cases="a", **options):
        import geopandas
        import shapely

        squares = geopandas.GeoDataFrame(
            {"area": list("012345")},
            geometry=[shapely.box(x, x % 2 / 2, x + 1, x % 2 / 2 + 1) for x in range(6)],
        )
        roles = {"area": "area", "time": "year", "population": "people", "strata": ["age", "sex"]}
        with warnings.catch_warnings(action="ignore"):
            return read_panel(frame, squares, cases=cases, **roles | {"keep_strata": True} | options)

    return read


@pytest.fixture(autouse=True, scope="session")
def ctrl_c():
    """A shell starts a background job with SIGINT ignored, and the tests of Ctrl-C need it."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
