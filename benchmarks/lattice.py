"""Made-up maps and panels for benchmarks, calibration and tests."""

from typing import Any

import numpy as np

from arealis.data import Panel, read_panel


def lattice_panel(
    rows: int,
    columns: int,
    /,
    periods: int,
    outcomes: int = 1,
    *,
    level: float = 20,
    broken: bool = False,
    **options: Any,
) -> Panel:
    """Squares with uneven expected counts around `level`, and Poisson counts at risk 1.

    `broken` adds a separate row of three squares and an island. The table has the covariates ``x``, which
    varies from cell to cell, and ``east``, which is smooth over the map. `options` go to `read_panel`.
    """
    import geopandas
    import pandas as pd
    import shapely

    corners = [(x, y) for y in range(rows) for x in range(columns)]
    corners += [(0, rows + 1), (1, rows + 1), (2, rows + 1), (columns + 2, 0.5)] * broken
    ids, rng = [f"a{k:04d}" for k in range(len(corners))], np.random.default_rng(0)
    shapes = geopandas.GeoDataFrame(
        {"area": ids}, geometry=[shapely.box(x, y, x + 1, y + 1) for x, y in corners]
    )
    table = pd.MultiIndex.from_product([ids, range(2001, 2001 + periods)], names=["area", "year"]).to_frame(
        index=False
    )
    table["expected"] = np.repeat(level * rng.lognormal(0, 0.5, len(ids)), periods)
    table["population"] = np.ceil(4 * table["expected"] + 10)
    table["x"], table["east"] = rng.standard_normal(len(table)), np.repeat([x for x, _ in corners], periods)
    names = list("abcdefghij"[:outcomes])
    for name in names:
        table[name] = np.minimum(rng.poisson(table["expected"]), table["population"])
    exposure = {} if "population" in options else {"expected": "expected"}
    return read_panel(table, shapes, area="area", time="year", cases=names, **exposure, **options)
