"""The five R-INLA models of dengue in Mato Grosso do Sul (Milà, Moirano, Kawiecki and Lowe, GHRmodel 0.1.1).

python benchmarks/dengue.py [--engines nuts,laplace] [--models 1,5]
"""

import argparse
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from reference import DATA

from arealis.data import Panel, read_panel
from arealis.fits import Result, fit
from arealis.models import knorr_held

SEASON, AREA = "season(month, by=region)", "bym2(area, centre=False)"
TERMS = {
    1: f"{SEASON} + iid(year, centre=False) + {AREA}",
    2: f"{SEASON} + iid(year, centre=False) + {AREA} + linear(tmin1) + iid(climate, times=pdsi1)",
    3: f"{SEASON} + rw1(year) + {AREA} + rw2(tmin_bin, times=has_lag, centre=True)",
    4: f"{SEASON} + rw1(year) + bym2(area, by=year, centre=False)",
    5: f"season(month) + rw1(year) + {AREA} + lags(tmin, 1, 6, df=3, lag_df=4, basis=bspline)",
}
DIC = {1: 21017, 2: 20962, 3: 20934, 4: 20060, 5: 20864}
WAIC = {1: 21083, 2: 21036, 3: 20989, 4: 20084, 5: 20907}
"""Those of independent nested Laplace fits."""
# The authors' means and sds, for models 1 to 5.
SHARED = {
    "log rate": [(-8.811, 0.345), (-10.792, 0.418), (-8.862, 0.121), (-9.176, 0.062), (-16.48, 1.86)],
    "season_month 3": [(1.595, 0.183), (1.364, 0.180), (0.866, 0.182), (1.445, 0.154), (0.083, 0.133)],
    "season_month 9": [(-1.903, 0.196), (-1.616, 0.194), (-1.114, 0.194), (-1.767, 0.167), (0.103, 0.163)],
    "year 2004": [(-2.907, 0.359), (-2.874, 0.348), (-2.857, 0.149), (-3.439, 0.286), (-2.637, 0.148)],
    "year 2013": [(1.527, 0.345), (1.552, 0.334), (1.564, 0.107), (1.766, 0.251), (1.464, 0.110)],
    "bym2_area 50004": [(0.379, 0.133), (0.352, 0.134), (0.455, 0.143), (1.222, 0.360), (0.480, 0.155)],
}
SLOPES = {"AF": (0.083, 0.047), "AM": (0.050, 0.033), "AW": (-0.038, 0.030), "CFA": (0.100, 0.033)}
BINS = {1: (-1.727, 0.155), 3: (-0.798, 0.074), 5: (0.115, 0.025), 8: (0.773, 0.069), 10: (1.244, 0.115)}
CURVE = {
    (12, "all"): (-5.55, 0.51),
    (15, "all"): (-3.15, 0.27),
    (22, "all"): (1.72, 0.22),
    (24, "all"): (2.32, 0.48),
    (22, "1"): (0.781, 0.106),
    (22, "2"): (0.510, 0.074),
    (22, "3"): (0.287, 0.062),
    (22, "6"): (0.000, 0.107),
}


@cache
def table() -> pd.DataFrame:
    """The counts, with columns for the authors' lags, which are 0 in January 2001."""
    counts = pd.read_csv(DATA / "dengue" / "counts.csv")
    counts["has_lag"] = 1.0 * (counts["time"] > "2001-01")
    for name in "tmin", "pdsi":
        counts[f"{name}1"] = counts.groupby("area")[name].shift().where(counts["has_lag"] > 0, 0)
    known = counts["tmin1"][counts["has_lag"] > 0]
    bins = np.searchsorted(np.quantile(known, (np.arange(1, 10) - 3 / 8) / 9.25), known)
    counts["tmin_bin"] = known.groupby(bins).transform("median")
    return counts.fillna({"tmin_bin": counts["tmin_bin"].min()})


@cache
def panel() -> Panel:
    columns = ["region", "climate", "tmin", "pdsi", "tmin1", "pdsi1", "tmin_bin", "has_lag"]
    roles: dict[str, Any] = {"area": "area", "time": "time", "cases": "cases", "population": "population"}
    with warnings.catch_warnings(action="ignore"):
        return read_panel(table(), DATA / "dengue" / "areas.geojson", **roles, columns=columns)


def model(number: int) -> Any:
    """The published preset has R-INLA's defaults, which models 1 to 4 replace in part."""
    prior = {"overdispersion": f"pc(1, {np.exp(-7)})", "mixing_bym2_area": "pc(0.5, 0.5)"}
    if number < 5:
        year = "sigma_iid_year" if number < 3 else "sigma_rw1_year"
        prior |= dict.fromkeys(["sigma_season_month", year], "gamma(0.01, 0.01)")
        prior |= {"sigma_bym2_area": f"pc({0.5 / 0.31}, 0.01)", "mixing_bym2_area": "pc(0.5, 2/3)"}
    plain = dict.fromkeys(["spatial", "temporal", "interaction"], "none")
    return knorr_held.describe(
        panel(), **plain, likelihood="negative-binomial", priors="published", prior=prior, terms=TERMS[number]
    )


def gaps(result: Result, number: int) -> Iterator[tuple[str, float]]:
    """Each of our posterior means less the authors', in their posterior sds."""
    draws = result._groups["posterior"].mean(("chain", "draw"))

    def mean(term: str, level: str) -> float:
        found = draws[f"{term}_effect"].sel({f"{term}_level": level})
        by = {"season_month": "5002", "bym2_area": "2007"}.get(term)
        return float(found.sel({f"{term}_by": by}) if found.ndim else found)

    for name, figures in SHARED.items():
        term, level = name.split()
        if name == "log rate":
            assert result.panel.population is not None
            ours = float(draws["intercept"]) + np.log(
                result.panel.cases.sum() / result.panel.population.sum()
            )
        else:
            ours = mean(("iid_year" if number < 3 else "rw1_year") if term == "year" else term, level)
        yield name, (ours - figures[number - 1][0]) / figures[number - 1][1]
    if number == 2:
        yield "tmin", (result.parameters()["mean"]["beta[linear_tmin1]"] - 0.1025) / 0.0132
        yield from ((name, (mean("iid_climate", name) - m) / sd) for name, (m, sd) in SLOPES.items())
    if number == 3:
        yield from (
            (f"bin {k}", (float(draws["rw2_tmin_bin_effect"][k - 1]) - m) / sd) for k, (m, sd) in BINS.items()
        )
    if number == 5:
        curve = result.curve("lags_tmin", at=[12, 15, 22, 24], reference=19).set_index(["value", "lag"])
        yield from (
            (f"{at[0]} C, lag {at[1]}", (np.log(curve["q50"][at]) - m) / sd) for at, (m, sd) in CURVE.items()
        )


def upper_mode(result: Result) -> Result:
    """Model 5's draws with a season, as against those in the peak that its prior has near 0."""
    draws = result._groups["posterior"].stack(sample=("chain", "draw"), create_index=False)
    draws = draws.isel(sample=draws["sigma_season_month"] > 0.04).drop_vars(["chain", "draw"])
    draws = draws.rename(sample="draw").expand_dims("chain").transpose("chain", "draw", ...)
    draws = draws.assign_coords(chain=[0], draw=np.arange(draws.sizes["draw"]))
    return replace(result, _groups=result._groups | {"posterior": draws})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--engines", type=lambda text: text.split(","), default=["nuts", "laplace"])
    parser.add_argument("--models", type=lambda text: list(map(int, text.split(","))), default=list(TERMS))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print(
        "| model | engine | largest gap | in | DIC gap | WAIC gap | passes | reruns | least ESS | seconds |"
    )
    print("|--:|---|--:|---|--:|--:|---|--:|--:|--:|")
    for number in arguments.models:
        for engine in arguments.engines:
            result = fit(model(number), engine=engine, seed=1, progress=False)
            (name, gap), summary = max(gaps(result, number), key=lambda item: abs(item[1])), result.summary()
            row = [number, engine, f"{abs(gap):.2f}", name, f"{summary['dic'] - DIC[number]:+.1f}"]
            row += [
                f"{summary['waic'] - WAIC[number]:+.1f}",
                "yes" if result.converged else " ".join(result.problems),
            ]
            row += [summary.get("reruns", ""), f"{result.record.verdict.min_ess:.0f}" * (engine == "nuts")]
            print("|", " | ".join(map(str, [*row, f"{summary['seconds']['total']:.1f}"])), "|", flush=True)
            if number == 5:
                name, gap = max(gaps(upper := upper_mode(result), 5), key=lambda item: abs(item[1]))
                share = upper._groups["posterior"].sizes["draw"] / len(result.parameter_draws())
                print(f"| 5 | the {share:.0%} of them in the upper mode | {abs(gap):.2f} | {name} |")


if __name__ == "__main__":
    main()
