from itertools import product

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from shapely import box

from arealis.data import InputError

TOWN = {"city": "a", "rural": "a"}


def test_counts_and_people_are_summed_and_covariates_averaged_by_people(frame, opened):
    rows = frame([("city", 2001, 4, 30, 1.0), ("rural", 2001, 1, 10, 5.0), ("b", 2001, 2, 20, 7.0)], "x")
    table = opened(rows, covariates="x")
    merged = table.merge_areas(TOWN).to_frame()
    assert merged.to_numpy().tolist() == [["a", 2001, 5, 40, 2.0], ["b", 2001, 2, 20, 7.0]]
    assert merged.index[0] == "row 0 and row 1"
    assert len(table.to_frame()) == 3


def test_the_other_tables_are_merged_too(frame, steps):
    rows = frame([("city", 2001, 4, 30, 1.0), ("rural", 2001, 1, 10, 5.0), ("b", 2001, 2, 20, 7.0)], "x")
    tables = {"population_table": rows[["area", "pop"]], "covariate_table": rows[["area", "x"]]}
    panel = steps(rows.iloc[:, :3], crosswalk=TOWN, covariates="x", standardise=False, **tables)
    assert panel.population[:2].ravel().tolist() == [40, 20]
    assert panel.covariates["x"][:2].ravel().tolist() == [2, 7]


def test_a_suppressed_part_makes_a_range_and_a_blank_one_no_count(frame, steps):
    counts = {("city", 2001): 40, ("rural", 2001): "1-4", ("city", 2002): 7, ("rural", 2002): ""}
    panel = steps(frame([(*key, n, 100) for key, n in counts.items()]), crosswalk=TOWN)
    assert_array_equal(np.stack(panel.bounds)[:, 0, :, 0], [[41, np.nan], [44, np.nan]])
    assert panel.account.left_out == {"in sums that lack a part": {"cases": (7, 7)}}


def test_a_blank_target_leaves_a_unit_out_and_says_how_many(frame, steps):
    panel = steps(frame([("a", 2001, 4, 30), ("railway", 2001, 3, None)]), crosswalk={"railway": ""})
    assert panel.account.left_out == {"left out by the crosswalk": {"cases": (3, 3)}}
    assert any("'railway', with 3 cases" in note for note in panel.notes)


def test_a_unit_missing_in_the_middle_of_its_run_gives_no_sum(frame, steps):
    years = {"city": [2001, 2002, 2003, 2004], "rural": [2001, 2003]}
    panel = steps(frame([(unit, y, 5, 100) for unit in years for y in years[unit]]), crosswalk=TOWN)
    assert_array_equal(panel.cases[0].ravel(), [10, np.nan, 10, 5])
    assert any("'rural in 2002'" in note for note in panel.notes)
    assert any("'rural (2001 to 2003)'" in note for note in panel.notes)


def test_another_name_may_stand_in_for_a_unit(frame, steps):
    rows = frame([("city", 2001, 1, 9), ("rural", 2002, 2, 9), ("city", 2003, 3, 9)])
    assert steps(rows, crosswalk=TOWN).cases[0].ravel().tolist() == [1, 2, 3]


SQUARES = gpd.GeoDataFrame(
    {"area": ["north", "south", "b"]}, geometry=[box(k, 0, k + 1, 1) for k in range(3)]
)
SPLIT = [("old", 2001, 9, 20), ("north", 2002, 4, 10), ("south", 2002, 6, 11)]
SPLIT += [("b", 2001, 1, 30), ("b", 2002, 2, 30)]


@pytest.mark.parametrize(
    ("links", "name"),
    [({"old": ["north", "south"]}, "north + south"), ({"north": "old", "south": "old"}, "old")],
)
def test_a_district_that_split_is_one_area_in_all_periods(frame, steps, links, name):
    panel = steps(frame(SPLIT), map=SQUARES, crosswalk=links)
    assert panel.areas == ("b", name)
    assert panel.cases[1].ravel().tolist() == [9, 10]
    assert panel.geometry[name].equals(box(0, 0, 2, 1))
    assert len(panel.graph.edges) == 1


def test_a_district_that_the_map_has_beside_its_parts_keeps_its_years(frame, steps):
    both = pd.concat([SQUARES, gpd.GeoDataFrame({"area": ["old"]}, geometry=[box(0, 0, 2, 1)])])
    with pytest.raises(InputError, match=r"row 0 \(old, 2001\).*crosswalk"):
        steps(frame(SPLIT), map=both)
    assert steps(frame(SPLIT), map=both, crosswalk={"north": "old", "south": "old"}).cases.sum() == 22


@pytest.mark.parametrize(
    ("links", "message"),
    [
        ({"a": "b", "b": "a"}, "circle"),
        (pd.DataFrame({"from": ["a", "a"], "to": ["b", ""]}), "Keep one of the two"),
        (pd.DataFrame({"from": [""], "to": ["b"]}), "'from' is empty"),
        (pd.DataFrame({"old": ["a"], "to": ["b"]}), "no column 'from'"),
        ({"city": "bb"}, "match none in the map.*'bb'"),
    ],
)
def test_a_crosswalk_that_cannot_be_followed(frame, steps, links, message):
    with pytest.raises(InputError, match=message):
        steps(frame([("a", 2001, 1, 9), ("city", 2001, 2, 9)]), crosswalk=links)


def test_a_states_total_is_known_although_the_crosswalk_leaves_its_parts_out(frame, steps):
    rows = frame(
        [("a", 2001, 4, 30), ("b", 2001, 2, 30), ("railway", 2001, 9, 0), ("ZZ TOTAL", 2001, 15, 60)]
    )
    left_out = steps(rows, crosswalk={"railway": ""}).account.left_out
    assert left_out["in rows that total other rows"] == {"cases": (15, 15)}


@pytest.mark.parametrize("role", ["outcome", "strata"])
def test_a_unit_that_never_has_an_outcome_or_stratum_leaves_the_sum_unobserved(steps, role):
    rows = [(unit, 2001, kind, 3 + k, 100 + 7 * k) for k, (unit, kind) in enumerate(product("abcd", "xy"))]
    both = pd.DataFrame(rows, columns=["area", "year", "kind", "cases", "pop"])
    counts, people = both.drop(columns="pop").iloc[:-1], both.drop(columns="cases")
    panel = steps(counts, **{role: "kind"}, population_table=people, crosswalk={"d": "c"})
    assert_array_equal(panel.cases[2, 0], [16, np.nan] if role == "outcome" else [np.nan])
    assert any("lacks a row" in note and "d in 2001" in note for note in panel.notes)


@pytest.mark.parametrize(("units", "warns"), [("adbc", True), ("debc", False)])
def test_a_unit_that_the_table_of_people_lacks_is_named(steps, units, warns):
    counts = pd.DataFrame({"area": list(units), "year": 2001, "cases": [5, 50, 9, 2]})
    people = pd.DataFrame({"area": list("abc"), "pop": [100, 200, 300]})
    panel = steps(counts, population_table=people, crosswalk={"d": "a", "e": "a"})
    assert any("cases of 'd'" in note and "too high" in note for note in panel.notes) == warns


@pytest.mark.parametrize(
    ("first", "second", "warns"),
    [([15, 25], [15, 25], True), ([15, 25], [15, 26], False), ([1, 0], [1, 0], False)],
)
def test_a_unit_that_repeats_the_only_other_is_named(frame, steps, first, second, warns):
    series = {"a": first, "d": second, "b": [3, 1]}
    rows = [(unit, 2001 + t, n, 100 + ord(unit)) for unit in series for t, n in enumerate(series[unit])]
    panel = steps(frame(rows), crosswalk={"d": "a"})
    assert any("counted twice" in note for note in panel.notes) == warns


def test_a_unit_that_a_table_of_covariates_lacks_is_named(frame, steps):
    counts = frame([("d", 2001, 5, 100), ("e", 2001, 9, 900), ("b", 2001, 3, 50), ("c", 2001, 3, 70)])
    values = pd.DataFrame({"area": list("dbc"), "x": [1.5, 2, 4]})
    panel = steps(counts, covariates="x", covariate_table=values, crosswalk={"d": "a", "e": "a"})
    assert any("cases of 'e'" in note and "stand for the whole" in note for note in panel.notes)
