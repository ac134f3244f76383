"""A simulated country of 558 areas x 228 months: `python benchmarks/country.py laplace|nuts`.

The model has a season for each of 27 regions, a BYM2 field for each year, and two lag surfaces.
"""

import resource
import sys
import time
import warnings

import geopandas
import numpy as np
import pandas as pd
import shapely

from arealis.data import Panel, read_panel
from arealis.fits import fit
from arealis.models import knorr_held, simulate

TERMS = "season(month, by=region) + bym2(area, by=year) + iid(year) + lags(tmin, 1, 6) + lags(pdsi, 1, 6)"
MODEL = dict.fromkeys(["spatial", "temporal", "interaction"], "none") | {"likelihood": "negative-binomial"}
TRUTH = {"intercept": -1, "overdispersion": 0.7, "sigma_season_month": 0.6, "sigma_iid_year": 0.6}
TRUTH |= {"sigma_bym2_area": 0.8, "mixing_bym2_area": 0.6, "beta_lags_tmin": 0.12, "beta_lags_pdsi": -0.05}


def country(rows: int = 18, columns: int = 31, years: int = 19) -> Panel:
    """Squares in 3 x 9 regions, with a year of weather before the counts."""
    rng, n = np.random.default_rng(1), rows * columns
    y, x = np.divmod(np.arange(n), columns)
    area, month = np.divmod(np.arange(n * 12 * (years + 1)), 12 * (years + 1))
    table = pd.DataFrame({"area": area, "time": [f"{2000 + m // 12}-{m % 12 + 1:02}" for m in month]})
    table["region"] = (3 * y // rows * 9 + 9 * x // columns)[area]
    table["tmin"] = 15 + 8 * y[area] / rows + 3 * np.cos(month * np.pi / 6) + rng.normal(0, 1.5, len(area))
    table["pdsi"] = rng.normal(0, 1, 12 * (years + 1))[month] + rng.normal(0, 1, len(area))
    table["expected"] = rng.lognormal(2.5, 1, n)[area]
    table["cases"] = table["expected"].round().where(month >= 12)
    shapes = geopandas.GeoDataFrame({"area": range(n)}, geometry=shapely.box(x, y, x + 1, y + 1))
    roles = {name: name for name in ("area", "time", "cases", "expected")}
    return read_panel(table, shapes, **roles, columns=["region", "tmin", "pdsi"])


def main() -> None:
    warnings.simplefilter("ignore")
    truth = simulate(knorr_held.describe(country(), **MODEL, terms=TERMS), TRUTH, seed=1)
    start = time.perf_counter()
    result = fit(knorr_held.describe(truth.panel, **MODEL, terms=TERMS), engine=sys.argv[1], seed=1)
    seconds, risks = time.perf_counter() - start, result.risks()
    covered = ((risks["q025"] <= truth.risk.ravel()) & (truth.risk.ravel() <= risks["q975"])).mean()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(result, result.record.seconds, result.record.details, result.record.verdict, sep="\n")
    print(f"{seconds:.0f} s, {peak:.1f} GB; {covered:.1%} of the true risks lie in their 95% intervals")


if __name__ == "__main__":
    main()
