"""Looks for wrong maps that come without a warning, on counts whose truth no model of ours drew.

    python benchmarks/hunt.py [--seeds 2] [--engines nuts,laplace] [--scenes pieces,step] [--all]

Every scene is crossed with the likelihoods, the families and the engines. Without --all, NUTS takes a Latin
square of the likelihoods and families, turned from scene to scene. A fit is right if its intervals cover the
true mean counts, and honest if it is right or says that something is wrong.
"""

import argparse
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import geopandas
import numpy as np
import pandas as pd
import shapely

from arealis.data import Panel, read_panel
from arealis.fits import fit
from arealis.models import FACTORIES

LIKELIHOODS = ("poisson", "negative-binomial", "binomial")
PERIODS, RATE = 6, 1e-3
CORNERS = [(x, y) for y in range(5) for x in range(6)] + [(x + 8, y) for y in range(2) for x in range(2)]


def cells(rng: np.random.Generator, pieces: bool = False, cases: float = 25) -> pd.DataFrame:
    """A mainland of 5 x 6 squares, perhaps with 2 x 2 more offshore. Risk has a gentle slope and a trend."""
    corners = np.array(CORNERS[: 34 if pieces else 30])
    k, t = np.divmod(np.arange(len(corners) * PERIODS), PERIODS)
    table = pd.DataFrame({"area": k, "year": 2001 + t, "x": corners[k, 0], "y": corners[k, 1], "age": "all"})
    table["people"] = np.ceil(cases / RATE * rng.lognormal(0, 0.4, len(corners)))[k]
    table["rate"] = RATE * np.exp(0.06 * np.minimum(table["x"], 5) + 0.03 * t)
    return table.assign(feature=True, below=0, blank=False)


def raised(table: pd.DataFrame, where: pd.Series, factor: float | pd.Series) -> pd.DataFrame:
    return table.assign(rate=table["rate"] * np.where(where, factor, 1), feature=where)


def pieces(rng: np.random.Generator) -> pd.DataFrame:
    table = cells(rng, pieces=True)
    return raised(table, table["x"] > 6, 2)


def piece_trends(rng: np.random.Generator) -> pd.DataFrame:
    table = cells(rng, pieces=True)
    return raised(table, table["x"] > 6, 1.3 ** (table["year"] - 2003))


def hot_area(rng: np.random.Generator) -> pd.DataFrame:
    table = cells(rng)
    return raised(table, table["area"] == 14, 3)


def hot_spot(rng: np.random.Generator) -> pd.DataFrame:
    table = cells(rng)
    return raised(table, table["area"].isin([14, 15, 20]) & (table["year"] == 2004), 4)


def step(rng: np.random.Generator) -> pd.DataFrame:
    table = cells(rng)
    return raised(table, table["year"] > 2003, 2)


def regional_step(rng: np.random.Generator) -> pd.DataFrame:
    table = cells(rng)
    return raised(table, (table["year"] > 2003) & (table["x"] < 2), 2.5)


def suppressed(rng: np.random.Generator) -> pd.DataFrame:
    table = cells(rng, cases=1.3).assign(below=5)
    return raised(table, table["x"] < 2, 4)


def nearly_all_hidden(rng: np.random.Generator) -> pd.DataFrame:
    table = cells(rng, cases=1).assign(below=10)
    return raised(table, table["x"] < 2, 6)


def strata(rng: np.random.Generator) -> pd.DataFrame:
    table = cells(rng, cases=3).assign(below=10)
    return pd.concat([table.assign(age=f"age {k}", rate=table["rate"] * 0.3 * 1.8**k) for k in range(6)])


def gaps(rng: np.random.Generator) -> pd.DataFrame:
    """A year and two areas have no rows, and a tenth of the other counts are blank."""
    table = cells(rng)
    table = table[(table["year"] != 2003) & ~table["area"].isin([0, 15])]
    return table.assign(blank=rng.random(len(table)) < 0.1)


def tiny_and_huge(rng: np.random.Generator) -> pd.DataFrame:
    """From 30 people to 30 million, and each area has a level of its own."""
    table = cells(rng)
    people, level = np.ceil(10 ** rng.uniform(1.5, 7.5, 30)), rng.uniform(0.7, 1.4, 30)
    return table.assign(people=people[table["area"]], rate=table["rate"] * level[table["area"]])


def common_event(rng: np.random.Generator) -> pd.DataFrame:
    table = cells(rng)
    return table.assign(people=np.ceil(table["people"] / 100), rate=table["rate"] * 250)


def false_zeros(rng: np.random.Generator) -> pd.DataFrame:
    table = cells(rng)
    return raised(table, pd.Series(rng.random(len(table)) < 0.1), 1e-4)


def everything(rng: np.random.Generator) -> pd.DataFrame:
    table = cells(rng, pieces=True, cases=3).assign(below=5)
    table = raised(table, table["x"] > 6, 3)
    table = table[(table["year"] != 2002) & (table["area"] != 7)]
    return pd.concat([table.assign(age=f"age {k}", rate=table["rate"] * 0.4 * 2**k) for k in range(3)])


SCENES: dict[str, Callable[[np.random.Generator], pd.DataFrame]] = {
    scene.__name__: scene
    for scene in (
        *(pieces, piece_trends, hot_area, hot_spot, step, regional_step, suppressed, nearly_all_hidden),
        *(strata, gaps, tiny_and_huge, common_event, false_zeros, everything),
    )
}


def publish(table: pd.DataFrame, outcomes: list[str], rng: np.random.Generator) -> Panel:
    """Draw the counts, hide the small ones as an agency would, and read the table."""
    for name in outcomes:
        counts = rng.binomial(table["people"].astype(int), table["rate"])
        shown = np.where(counts < table["below"], "<" + table["below"].astype(str), counts.astype(str))
        table = table.assign(**{name: np.where(table["blank"], "", shown)})
    corners = CORNERS[: 34 if table["area"].max() >= 30 else 30]
    squares = [shapely.box(x, y, x + 1, y + 1) for x, y in corners]
    shapes = geopandas.GeoDataFrame({"area": range(len(corners))}, geometry=squares)
    columns = {"area": "area", "time": "year", "cases": outcomes, "population": "people", "strata": "age"}
    return read_panel(table.reset_index(drop=True), shapes, **columns)


@dataclass(frozen=True)
class Outcome:
    coverage: float
    """The share of 95% intervals that hold the truth."""
    feature_coverage: float
    """The same over the scene's own cells. Their errors are shared, so intervals are half as wide again."""
    level: float
    """The fitted total over the expected one."""
    warning: str

    @property
    def is_right(self) -> bool:
        return self.coverage >= 0.8 and self.feature_coverage >= 0.8 and abs(self.level - 1) < 0.1

    @property
    def is_honest(self) -> bool:
        return self.is_right or bool(self.warning)


def trial(scene: str, likelihood: str, family: str, engine: str, seed: int, **options: str) -> Outcome:
    rng = np.random.default_rng([seed, list(SCENES).index(scene)])
    table = SCENES[scene](rng)
    with warnings.catch_warnings(action="ignore"):
        panel = publish(table, ["a"] if family == "knorr-held" else ["a", "b"], rng)
        model = FACTORIES[family].describe(panel, likelihood=likelihood, **options)
        result = fit(model, engine=engine, seed=seed, progress=False)
    table = table.assign(area=table["area"].astype(str), time=table["year"].astype(str))
    table["truth"] = table["people"] * table["rate"]
    truth = table.groupby(["area", "time"]).agg({"truth": "sum", "feature": "any"}).reset_index()
    risks = result.risks().merge(truth)
    low, middle, high = (
        np.log(risks[q] * risks["expected"] / risks["truth"]) for q in ("q025", "q50", "q975")
    )
    widened = (1.5 * low - 0.5 * middle <= 0) & (1.5 * high - 0.5 * middle >= 0)
    level = (risks["mean"] * risks["expected"]).sum() / risks["expected"].sum()
    return Outcome(
        ((low <= 0) & (high >= 0)).mean(), widened[risks["feature"]].mean(), level, result.record.warning
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--all", action="store_true")
    for name, choices in {"scenes": SCENES, "engines": ("nuts", "laplace")}.items():
        parser.add_argument(f"--{name}", type=lambda text: text.split(","), default=list(choices))
    arguments, rows = parser.parse_args(), []
    for case in product(
        arguments.scenes, LIKELIHOODS, FACTORIES, arguments.engines, range(1, arguments.seeds + 1)
    ):
        turn = list(SCENES).index(case[0]) + LIKELIHOODS.index(case[1]) + list(FACTORIES).index(case[2])
        if case[3] == "nuts" and turn % 3 and not arguments.all:
            continue
        found = trial(*case)
        rows.append(
            {
                "scene": case[0],
                "fits": 1,
                "right": found.is_right,
                "right, warned": found.is_right and bool(found.warning),
            }
            | {"wrong, warned": found.is_honest and not found.is_right, "wrong, silent": not found.is_honest}
        )
        if not found.is_right or found.warning:
            print("" if found.is_honest else "SILENT", *case, found, flush=True)
    table = pd.DataFrame(rows).groupby("scene", sort=False).sum()
    print(table.to_string(), table.sum().to_string(), sep="\n")
    return int(table["wrong, silent"].any())


if __name__ == "__main__":
    raise SystemExit(main())
