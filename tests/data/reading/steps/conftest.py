import warnings

import pandas as pd
import pytest

from arealis.data import open_table
from arealis.data.reading.in_steps import read_in_steps
from arealis.spatial import Graph

ROLES = {"area": "area", "time": "year", "cases": "cases", "population": "pop"}


@pytest.fixture
def frame():
    """A table from rows of area, year, cases and people, and any further columns."""

    def frame(rows, *more):
        return pd.DataFrame(rows, columns=["area", "year", "cases", "pop", *more])

    return frame


@pytest.fixture
def opened():
    return lambda tables, **options: open_table(tables, **ROLES | options)


@pytest.fixture
def steps():
    """Read tables as the command does, by default on the path a - b - c."""

    def steps(tables, **options):
        with warnings.catch_warnings(action="ignore"):
            return read_in_steps(tables, **{"map": Graph.from_edges("abc", ["ab", "bc"])} | ROLES | options)

    return steps
