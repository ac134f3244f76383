"""How much `arealis match` fills in, on the police units of India and today's districts.

    python benchmarks/matching.py FOLDER [--show]

FOLDER has the crime bureau's tables `crimes_*.csv`, the maps `india.geojson` and `uttar_pradesh_75.geojson`,
and `crosswalk_uttar_pradesh.csv`, against which that state's draft is scored. All India has no such key, so
`--show` prints its filled names to be read. docs/benchmarks.md has the figures.
"""

import argparse
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from arealis.data import DataWarning, draft_crosswalk
from arealis.data.labels import loose

type Labels = dict[str, str]


def read_labels(path: Path) -> Labels:
    table = pd.read_csv(path, dtype=str, keep_default_na=False)
    return {loose(name): area for name, area in zip(table["from"], table["to"], strict=True)}


def print_shares(title: str, draft: pd.DataFrame, groups: Mapping[str, Any]) -> None:
    """Print each group's share of the names and of the cases. A group is a mask over the draft's rows."""
    print(f"{title}: {len(draft)} names with {draft['cases'].sum():,} rapes")
    for name, rows in groups.items():
        share_of_cases = draft["cases"][rows].sum() / draft["cases"].sum()
        print(f"  {name:46}{rows.sum():5}{rows.mean():7.1%} of names{share_of_cases:7.1%} of cases")


def score(title: str, draft: pd.DataFrame, is_right: Callable[[str, str], bool], show: bool) -> None:
    """Print the share of names and of cases that are filled in rightly, and every wrong guess."""
    filled = draft["to"] != ""
    right = pd.Series([is_right(*row) for row in zip(draft["from"], draft["to"], strict=True)])
    offered = pd.Series(
        [
            any(is_right(name, area) for area in candidates.split(" | ") if area)
            for name, candidates in zip(draft["from"], draft["candidates"], strict=True)
        ]
    )
    groups = {
        "filled in, right": filled & right,
        "filled in, wrong": filled & ~right,
        "unsettled, and in no one area": ~filled & right,
        "unsettled, with its area among the candidates": ~filled & ~right & offered,
        "unsettled, without it": ~filled & ~right & ~offered,
    }
    print_shares(title, draft, groups)
    shown = filled & ~right | show
    if shown.any():
        print(draft.loc[shown, ["from", "to", "cases", "candidates", "reason"]].to_string(index=False))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--show", action="store_true", help="print the names, to check them")
    arguments = parser.parse_args()
    folder = arguments.folder
    tables = sorted(folder.glob("crimes_*.csv"))
    warnings.simplefilter("ignore", DataWarning)

    # That crosswalk leads to the districts of 2001, so a guess is right if it leads to the same one.
    in_2001 = read_labels(folder / "crosswalk_uttar_pradesh.csv")

    def district_in_2001(name: str) -> str:
        return loose(in_2001.get(loose(name), name))

    draft = draft_crosswalk(
        tables,
        folder / "uttar_pradesh_75.geojson",
        area="DISTRICT",
        time="YEAR",
        cases="Rape",
        where="STATE/UT=UTTAR PRADESH",
    )
    score("Uttar Pradesh", draft, lambda a, b: district_in_2001(a) == district_in_2001(b), arguments.show)

    draft = draft_crosswalk(
        tables,
        folder / "india.geojson",
        area=["STATE/UT", "DISTRICT"],
        map_id=["st_nm", "district"],
        time="YEAR",
        cases="Rape",
    )
    filled = draft["to"] != ""
    print_shares("India", draft, {"filled in": filled, "unsettled": ~filled})
    if arguments.show:
        print(draft.loc[filled, ["from", "to", "cases", "years"]].sort_values("from").to_string(index=False))


if __name__ == "__main__":
    main()
