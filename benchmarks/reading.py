"""How the CPU time of reading raw tables grows with their rows.

    python benchmarks/reading.py [AREAS ...]

Two files of running totals, by police unit, month and weapon, go through every step: they are stacked,
added up, merged by a crosswalk and differenced, and the people come from two censuses.
"""

import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from arealis.data.reading.in_steps import read_in_steps
from arealis.spatial import Graph

MONTHS = pd.period_range("2019-01", "2020-12", freq="M").astype(str)


def write_tables(folder: Path, n_areas: int) -> tuple[int, dict[str, Any]]:
    """Write the files for a chain of areas of two units each. Returns their rows, and how to read them."""
    rng = np.random.default_rng(1)
    areas = [f"district {k}" for k in range(n_areas)]
    crosswalk = {f"{area} {part}": area for area in areas for part in ("city", "rural")}
    keys = pd.MultiIndex.from_product(
        [crosswalk, ["knife", "gun"], MONTHS], names=["unit", "weapon", "month"]
    )
    rows = keys.to_frame(index=False)
    rows["cases"] = rng.poisson(5, (len(rows) // len(MONTHS), len(MONTHS))).cumsum(axis=1).ravel()
    for year, table in rows.groupby(rows["month"].str[:4]):
        table.to_csv(folder / f"crimes_{year}.csv", index=False)
    censuses = pd.MultiIndex.from_product([areas, [2011, 2021]], names=["unit", "year"]).to_frame(index=False)
    censuses["people"] = rng.integers(50_000, 60_000, len(censuses))
    return len(rows), {
        "counts": sorted(folder.glob("crimes_*.csv")),
        "map": Graph.from_edges(areas, list(zip(areas, areas[1:], strict=False))),
        "population_table": censuses,
        "crosswalk": crosswalk,
    }


def seconds_to_read(n_areas: int) -> tuple[int, float]:
    """The number of rows, and the CPU seconds that reading them takes."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        n_rows, tables = write_tables(Path(folder), n_areas)
        roles = {"area": "unit", "time": "month", "cases": "cases", "population": "people"}
        start = time.process_time()
        read_in_steps(**tables, **roles, add_up=True, cumulative=True, interpolate="linear")
        return n_rows, time.process_time() - start


if __name__ == "__main__":
    seconds_to_read(10)  # The first read imports what it needs.
    for size in map(int, sys.argv[1:] or [100, 1_000, 10_000]):
        print("{:>9,} rows {:7.2f} s".format(*seconds_to_read(size)))
