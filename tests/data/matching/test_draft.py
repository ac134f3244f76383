import warnings

import pandas as pd
import pytest
from geopandas import GeoDataFrame
from shapely import box

from arealis.data import DataWarning, InputError, draft_crosswalk, write_csv
from arealis.data.matching.names import words

pytestmark = pytest.mark.filterwarnings("ignore::arealis.data.DataWarning")


def map_of(names, **columns):
    return GeoDataFrame({"area": names, **columns}, geometry=[box(k, 0, k + 1, 1) for k in range(len(names))])


def table_of(*years):
    """A table with the given names in each year, whose counts are never the sums of one another."""
    rows = [(name, year) for year, names in enumerate(years, 2001) for name in names]
    return pd.DataFrame(rows, columns=["area", "year"]).assign(cases=[2**k for k in range(len(rows))])


def targets(table, map, **options):
    draft = draft_crosswalk(table, map, **{"area": "area", "time": "year", "cases": "cases"} | options)
    assert ((draft["to"] == "") == (draft["status"] == "unsettled")).all()
    return dict(zip(draft["from"], draft["to"], strict=True))


def test_a_draft_lists_unmatched_names_by_their_cases_with_years_and_candidates():
    first = table_of(["Bareilly", "RAIBAREILLY"], ["Bareilly", "RAIBAREILLY", "Agra Rural"])
    second = pd.DataFrame({"AREA": ["raibareilly", "Source: police"], "Year": 2004, "Cases": ["<5", ""]})
    map = map_of(["Agra", "Bareilly", "Rae Bareli"])
    draft = draft_crosswalk([first, second], map, area="area", time="year", cases="cases")
    assert draft.iloc[:, :5].to_dict("list") == {
        "from": ["Agra Rural", "RAIBAREILLY"],
        "to": ["Agra", ""],
        "cases": [16, 10],
        "years": ["2002", "2001 to 2002; 2004"],
        "candidates": ["Agra", "Rae Bareli | Bareilly"],
    }


@pytest.mark.parametrize(
    ("names", "areas", "expected"),
    [
        (["KAMENG EAST"], ["East Kameng", "West Kameng"], ["East Kameng"]),
        (["Lahaul & Spiti", "AVILA"], ["Lahaul and Spiti", "Ávila"], ["Lahaul and Spiti", "Ávila"]),
        (["PUNE COMMR.", "PUNE RURAL", "PUNE RLY.", "NAVI PUNE"], ["Pune"], ["Pune", "Pune", "", ""]),
        (["Cook", "Lake Parish"], ["Cook County", "Lake"], ["Cook County", "Lake"]),
        (["Ahr"], ["Kreis Ahr", "Kreis Birk", "Kreis Kleve"], ["Kreis Ahr"]),
        (["Aso shi", "Ube shi", "Ome shi"], ["Aso", "Ube", "Ome"], ["Aso", "Ube", "Ome"]),
        (["Aso pt", "Ube pt", "Ome pt", "Aso"], ["Aso", "Ube", "Ome"], ["", "", ""]),
        (["Baltimore"], ["Baltimore County", "Baltimore City"], [""]),
        (["Mexico City"], ["México", "Ciudad de México"], [""]),
        (["Kansas City", "Kansas"], ["Kansas"], [""]),
        (["Virginia"], ["West Virginia"], [""]),
        (["Zone 1-12", "Ward E", "Hill"], ["Zone 11-2", "Zone 12-1", "Ward A", "Hill"], ["", ""]),
        (["Bulandshahar", "Agra"], ["Bulandshahr", "Agra"], ["Bulandshahr"]),
        (["Rampura", "Rampur"], ["Rampur", "Agra"], [""]),
        (["Rampura", "Rampuri", "Agra"], ["Rampur", "Agra"], ["", ""]),
        (["Rampura"], ["Rampur", "Agra", "Etah", "Mau"], [""]),
        (["110001", "110002"], ["1100015", "1100023", "1100031"], ["1100015", "1100023"]),
        (["1100015", "1100023"], ["110001", "110002"], ["110001", "110002"]),
        (["1101", "1102"], ["11011", "11012", "11021"], ["", ""]),
        (["1101", "1207", "1309"], ["11011", "12081", "13101"], ["", "", ""]),
    ],
)
def test_an_area_is_filled_in_only_where_it_is_sure(names, areas, expected):
    assert targets(table_of(names), map_of(areas)) == dict(zip(names, expected, strict=False))


def test_a_spelling_may_follow_another_in_time_but_not_stand_beside_it():
    assert targets(table_of(["Hissar"], ["Hisar"]), map_of(["Hisar"])) == {"Hissar": "Hisar"}
    assert targets(table_of(["Hissar", "Hisar"]), map_of(["Hisar"])) == {"Hissar": ""}


def test_parts_beside_their_sum_are_not_added_to_it():
    table = table_of(["Kota", "Kota City", "Kota Rural"]).assign(cases=[7, 3, 4])
    assert targets(table, map_of(["Kota"])) == {"Kota City": "", "Kota Rural": ""}


def test_only_a_total_that_adds_up_is_left_off_the_list():
    table = table_of(["a", "b", "Total", "Total Valley"]).assign(cases=[1, 2, 3, 9])
    with pytest.warns(DataWarning, match="being totals: 'Total'"):
        assert targets(table, map_of(["a", "b"])) == {"Total Valley": ""}


STATES = {
    "Hill & Dale": ["Ash", "Elm", "Oak Rural", "North", "Fir"],
    "COAST": ["Bay", "Cove", "Oak", "North", "Dune"],
    "Capital": ["Inner", "Outer"],
}
IN_STATES = pd.DataFrame([(s, a) for s, names in STATES.items() for a in names], columns=["state", "area"])
STATE_MAP = map_of(
    ["Ash", "Elm", "Oak", "Bay", "Cove", "Oak", "North Coast", "Dune", "Fir", "Capital"],
    st=["Hill and Dale"] * 3 + ["Coast"] * 6 + ["Capital"],
)


def test_names_are_matched_within_their_state():
    found = targets(
        IN_STATES.assign(year=1, cases=range(5, 17)), STATE_MAP, area=["state", "area"], map_id=["st", "area"]
    )
    assert found == {
        "Hill & Dale, Ash": "Hill and Dale, Ash",
        "Hill & Dale, Elm": "Hill and Dale, Elm",
        "Hill & Dale, Oak Rural": "Hill and Dale, Oak",
        "Hill & Dale, North": "",
        "Hill & Dale, Fir": "",
        "COAST, North": "Coast, North Coast",
        "Capital, Inner": "Capital, Capital",
        "Capital, Outer": "Capital, Capital",
    }


def test_states_that_are_not_named_are_found_and_keep_namesakes_apart():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = targets(IN_STATES.assign(year=1, cases=range(5, 17)), STATE_MAP)
    assert found == {"Oak Rural": "", "North": "", "Fir": "", "Inner": "Capital", "Outer": "Capital"}
    said = " ".join(str(each.message) for each in caught)
    assert "within 'state', which is the map's 'st'" in said
    assert "'Oak' in several states" in said


def test_the_names_of_a_population_table_are_listed_too():
    people = pd.DataFrame({"name": ["Ash District", "Elm", "Moor"], "women": [10, 20, 30]})
    draft = draft_crosswalk(
        table_of(["Ash", "Moor"]),
        map_of(["Ash", "Elm"]),
        area="area",
        cases="cases",
        population_table=people,
        population="women",
        rename={"name": "area"},
    )
    assert draft[["from", "to", "cases", "tables"]].to_numpy().tolist() == [
        ["Moor", "", 2, "counts and population"],
        ["Ash District", "Ash", 0, "population"],
    ]


def test_columns_for_each_period_chosen_rows_and_a_graph_as_the_map():
    table = pd.DataFrame({"area": ["b city", "zz"], "sex": ["F", "M"], "2001": [1, 2], "2002": [3, 4]})
    draft = draft_crosswalk(table, ([[0, 1], [1, 0]], ["a", "b"]), area="area", cases="{time}", where="sex=F")
    assert draft.iloc[:, :4].to_numpy().tolist() == [["b city", "b", 4, "2001 to 2002"]]
    with pytest.raises(InputError, match="no table has"):
        draft_crosswalk(table, map_of(["a"]), area="area", where="age=1")


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    write_csv(draft_crosswalk(table_of(["=1+1 city"]), map_of(["=1+1"]), area="area"), tmp_path / "draft.csv")
    assert (tmp_path / "draft.csv").read_text().splitlines()[1].startswith("'=1+1 city,'=1+1,,,'=1+1,sure")


def test_the_vowels_of_other_scripts_are_kept():
    assert words("पुरी") != words("पारा")
    assert words("S. A. S. Nagar") == words("SAS NAGAR")


def test_the_police_units_of_uttar_pradesh(shared_data):
    folder = shared_data / "ncrb"
    found = targets(
        sorted(folder.glob("crimes_*.csv")),
        folder / "uttar_pradesh_75.geojson",
        area="DISTRICT",
        cases="Rape",
        where="STATE/UT=UTTAR PRADESH",
    )
    known = pd.read_csv(folder / "crosswalk_uttar_pradesh.csv", index_col="from")["to"]
    filled = {name: area for name, area in found.items() if area}
    assert len(filled) >= 5
    assert filled == known[list(filled)].to_dict()
    assert found["RAIBAREILLY"] != "Bareilly"
