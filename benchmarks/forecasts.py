"""Out-of-sample tests on real data: `python benchmarks/forecasts.py [dengue|years|folds|blocks ...]`."""

import argparse
import time
import warnings
from pathlib import Path
from typing import Any

from reference import DATA, PANELS

from arealis.data import read_panel
from arealis.fits import validate
from arealis.models import knorr_held, m_model
from arealis.report import write_validation

SEASON = "season(month, by=region) + iid(year) + bym2(area)"
DESIGNS: dict[str, dict[str, Any]] = {
    "dengue": {"horizon": 3, "origins": 24},
    "years": {"horizon": 2, "origins": 5},
    "folds": {"area_folds": 10},
    "blocks": {"area_folds": 10, "blocks": True},
}


def dengue() -> dict[str, Any]:
    """The weather is lagged by 3 months or more, so a forecaster would have it at every horizon."""
    roles: dict[str, Any] = {"area": "area", "time": "time", "cases": "cases", "population": "population"}
    files = DATA / "dengue" / "counts.csv", DATA / "dengue" / "areas.geojson"
    panel = read_panel(*files, **roles, columns=["region", "tmin", "pdsi"])
    plain = dict.fromkeys(["spatial", "temporal", "interaction"], "none") | {
        "likelihood": "negative-binomial"
    }
    terms = {"season": SEASON, "weather": f"{SEASON} + lags(tmin, 3, 6) + lags(pdsi, 3, 6)"}
    return {name: knorr_held.describe(panel, **plain, terms=text) for name, text in terms.items()}


def uttar_pradesh() -> dict[str, Any]:
    counts, areas, options = PANELS["joint"]
    panel = read_panel(DATA / counts, DATA / areas, **options)
    return {"additive": m_model.describe(panel, interaction="none"), "type II": m_model.describe(panel)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tests", nargs="*", choices=list(DESIGNS))
    parser.add_argument("--engine", default="laplace")
    parser.add_argument("--cores", type=int)
    parser.add_argument("--out", type=Path, help="keep each test's refits and page in a folder of this")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in arguments.tests or DESIGNS:
        start, models = time.perf_counter(), dengue() if name == "dengue" else uttar_pradesh()
        kept = {"out": arguments.out / name, "page": write_validation} if arguments.out else {}
        found = validate(models, **DESIGNS[name], **kept, engine=arguments.engine, cores=arguments.cores)
        print(f"\n{name}: {time.perf_counter() - start:.0f} s\n{found!r}", flush=True)


if __name__ == "__main__":
    main()
