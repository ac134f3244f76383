"""The cases in the files are those in the panel and those left out, each for the reason that it has."""

import warnings
from collections import Counter

import numpy as np
import pandas as pd
import pytest

from arealis.data import Panel, hide_counts
from arealis.data.reading.cleaning import tallies
from arealis.data.reading.in_steps import read_in_steps
from arealis.spatial import Graph

GRAPH = Graph.from_edges("abcd", ["ab", "bc", "cd"])


def messy_tables(rng):
    """Yearly tables with some of the usual troubles, the options to read them, and where each case goes."""
    has = dict(
        zip(["where", "units", "rail", "lost", "total", "parts", "blank"], rng.random(7) < 0.5, strict=True)
    )
    units = {area: area for area in "abcd"} | ({"a city": "a"} if has["units"] else {})
    fates = {"rail": tallies.BY_CROSSWALK, "lost": tallies.UNMATCHED}
    units |= {unit: unit for unit in fates if has[unit]}
    kinds = ["knife", "gun"] if has["parts"] else ["any"]
    tables, cases = [], Counter()
    for year in 2001, 2002, 2003:
        rows, blank = [], "a" if has["blank"] and year == 2002 else None
        for unit, area in units.items():
            people = rng.integers(1000, 9000)
            for kind in kinds:
                count = np.nan if unit == blank and kind == kinds[0] else rng.integers(1, 60)
                rows.append(("here", unit, year, kind, count, people))
                fate = tallies.LACKS_A_PART if area == blank else fates.get(unit, "panel")
                cases[fate] += np.nan_to_num(count)
        if has["total"]:
            rows.append(("here", "TOTAL", year, "any", np.nansum([row[4] for row in rows]), 50_000))
            cases[tallies.TOTALS] += rows[-1][4]
        if has["where"]:
            rows.append(("there", "a", year, "any", rng.integers(1, 60), 700))
            cases[tallies.NOT_CHOSEN] += rows[-1][4]
        columns = ["state", "area", "year", "kind", "cases", "pop"]
        tables.append(pd.DataFrame(rows, columns=columns).sample(frac=1, random_state=rng))
    options = {"where": "state=here", "drop_unmatched": True, "add_up": has["parts"]}
    if has["units"] or has["rail"]:
        options["crosswalk"] = {"a city": "a", "rail": ""}
    return tables if rng.random() < 0.5 else pd.concat(tables, ignore_index=True), options, +cases


def read(tables, **options):
    roles = {"area": "area", "time": "year", "cases": "cases", "population": "pop"}
    with warnings.catch_warnings(action="ignore"):
        return read_in_steps(tables, map=GRAPH, **roles | options)


@pytest.mark.parametrize("seed", range(40))
def test_the_account_adds_up(seed):
    tables, options, cases = messy_tables(np.random.default_rng(seed))
    panel = read(tables, **options)
    account = panel.account.to_dict()["cases"]
    in_files = (pd.concat(tables) if isinstance(tables, list) else tables)["cases"].sum()
    assert account["in_files"] == [in_files] * 2
    assert account["in_panel"] == [np.nansum(panel.cases)] * 2 == [cases.pop("panel")] * 2
    assert account["left_out"] == {reason: [n, n] for reason, n in cases.items()}
    assert in_files == np.nansum(panel.cases) + cases.total()


def test_the_account_is_stored_and_goes_with_the_counts_that_it_is_of():
    tables, options, _ = messy_tables(np.random.default_rng(3))
    panel = read(tables, **options)
    assert Panel.from_dataset(panel.to_dataset()).account == panel.account
    assert "account: cases:" in repr(panel)
    assert hide_counts(panel, 2).account is None


def test_the_cases_beside_a_blank_stratum_are_counted():
    rows = pd.DataFrame({"area": list("aabb"), "year": 2001, "age": [1, 2] * 2, "cases": [7, None, 2, 3]})
    panel = read(rows.assign(pop=[50, 60, 70, 90]), strata="age")
    assert panel.account.left_out == {tallies.BESIDE_A_BLANK: {"cases": (7, 7)}}


def test_dropping_unmatched_areas_says_how_many_cases_went():
    rows = pd.DataFrame({"area": ["a", "b", "e city"], "year": 2001, "cases": [5, 13, 70], "pop": 900})
    assert any("70 of 88 cases (80%)" in note for note in read(rows, drop_unmatched=True).notes)
