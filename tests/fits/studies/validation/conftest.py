import warnings

import numpy as np
import pandas as pd
import pytest

from arealis.data import read_panel
from arealis.spatial import Graph

RING = Graph.from_edges("abcdefgh", ["ab", "bc", "cd", "de", "ef", "fg", "gh", "ha"])


@pytest.fixture
def table():
    """Eight areas in a ring over eight years, with an uneven risk."""
    rng = np.random.default_rng(5)
    rows = pd.MultiIndex.from_product([list("abcdefgh"), range(2001, 2009)], names=["area", "year"])
    rows = rows.to_frame(index=False).assign(people=rng.integers(5000, 9000, 64), x=rng.normal(3, 2, 64))
    risk = np.exp(0.7 * np.sin(np.arange(64) // 8 * np.pi / 4) + 0.1 * rows["x"])
    return rows.assign(cases=rng.poisson(0.003 * rows["people"] * risk), zone=np.repeat(list("pq" * 4), 8))


@pytest.fixture
def read():
    def panel(table, **options):
        roles = {"area": "area", "time": "year", "cases": "cases", "population": "people"}
        with warnings.catch_warnings(action="ignore"):
            return read_panel(table, RING, **roles | options)

    return panel
