"""Neighbours as R and other programs write them, and maps that need sorting out."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from shapely import box

from arealis.data import InputError
from arealis.spatial import Graph

TABLE = pd.DataFrame({"area": [1, 2, 3, 4], "year": 2001, "cases": [1, 2, 4, 8], "pop": 10})
GRAPH = Graph.from_edges("1234", ["13", "14", "24"])
MATRIX = pd.DataFrame(GRAPH.adjacency.toarray().astype(int), index=list("1234"), columns=list("1234"))
SHUFFLED = MATRIX.loc[list("3142"), list("2431")]
SAME = {
    "write.csv": '"","V1","V2"\n"1",1,3\n"2",1,4\n"3",2,4\n',
    "write.csv of a subset": '"","a","b"\n"2",1,3\n"5",1,4\n"9",2,4\n',
    "write.table": '"from" "to"\n"1" 1 3\n"2" 1 4\n"3" 2 4\n',
    "write.table with weights": '"from" "to" "weights"\n"1" 1 3 1\n"2" 1 4 1\n"3" 2 4 1\n',
    "write.table without headings": '"1" 1 3\n"2" 1 4\n"3" 2 4\n',
    "write.table without quotes": "a b\n1 1 3\n2 1 4\n3 2 4\n",
    "which with arr.ind": '"","row","col"\n"3",3,1\n"4",4,1\n"4",4,2\n',
    "pandas": ",0,1\n0,1,3\n1,1,4\n2,2,4\n",
    "savetxt": "1.000000000000000000e+00 3.000000000000000000e+00\n1.0e+00 4.0e+00\n2.0e+00 4.0e+00\n",
    "some decimals": "from,to\n1,3.0\n4,1.0\n2,4.0\n",
    "matrix": SHUFFLED.to_csv(),
    "matrix with trailing commas": SHUFFLED.to_csv(lineterminator="\n").replace("\n", ",\n"),
    "matrix by write.table": SHUFFLED.add_prefix("X").to_csv(sep=" ", index_label=False),
    "matrix of nb2mat": MATRIX.loc[list("3142"), list("3142")]
    .set_axis(["V1", "V2", "V3", "V4"], axis=1)
    .to_csv(),
    "matrix with a header alone": MATRIX.to_csv(index=False),
    "geobugs": "list(num = c(2, 1, 1, 2),\nadj = c(\n3, 4,\n4,\n1,\n1, 2\n),\nsumNumNeigh = 6)",
    "dput": "list(adj = c(3L, 4L, 4L, 1L, 1L, 2L), weights = c(1, 1, 1, 1, 1, 1), num = c(2L, 1L, 1L, 2L))",
    "inla from 0": "4\n0 2 2 3\n1 1 3\n2 1 0\n3 2 0 1\n",
    "inla in decimals": "4\n1.0 2.0 3 4\n2 1 4.0\n3 1 1\n4 2 1 2\n",
}


@pytest.fixture
def with_text(read, tmp_path):
    def with_text(text, table=TABLE, **options):
        (tmp_path / "map.txt").write_text(text)
        return read(table, tmp_path / "map.txt", **options)

    return with_text


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_same_graph(with_text, form):
    panel = with_text(SAME[form], drop_unmatched=True)
    assert (panel.graph, panel.cases.ravel().tolist()) == (GRAPH, [1, 2, 4, 8])
    assert len(panel.notes) == (form == "inla from 0")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 1 3\n2 1 4\n3 2 4\n", "row names, or its third may be weights"),
        ('"","V1","V2"\n"1",2,3\n"2",1,3\n"3",2,4\n"4",3,2\n', "nn1 and nn2"),
        (MATRIX.to_csv(index=False, header=False), "matrix without ids"),
        (MATRIX.set_axis(list("wxyz")).set_axis(list("wxyq"), axis=1).to_csv(), "not the same areas"),
        (MATRIX.assign(total=2).to_csv(index_label="id"), "too wide for an edge list"),
        ("list(num = c(1, 2), adj = c(2, 1))", "GeoBUGS.*adds up to 3"),
    ],
)
def test_doubtful_neighbours_are_refused(with_text, text, message):
    with pytest.raises(InputError, match=message):
        with_text(text)


def test_a_graph_from_0_is_not_shifted_onto_part_of_a_table(with_text):
    with pytest.raises(InputError, match="one out"):
        with_text(SAME["inla from 0"], TABLE[1:], drop_unmatched=True)
    assert with_text(SAME["inla from 0"], TABLE.assign(area=range(4))).areas == tuple("0123")


def test_a_matrix_is_read_by_its_own_labels(read):
    for source in SHUFFLED, (SHUFFLED, [1, 2, 3, 4]), pd.DataFrame({"from": [1, 1, 2], "to": [3, 4, 4]}):
        assert read(TABLE, source).graph == GRAPH
    assert Graph.from_sparse(SHUFFLED, "1234") == GRAPH
    assert "order of the ids" in read(TABLE, (MATRIX.add_prefix("V").reset_index(drop=True), "1234")).notes[0]
    with pytest.raises(InputError, match="disagree with the ids"):
        read(TABLE, (SHUFFLED, [1, 2, 3, 5]))


def test_weights_that_are_not_used_are_noted(read, with_text):
    assert "weights, from 0.5 to 1," in read(TABLE, MATRIX / MATRIX.sum().to_numpy()[:, None]).notes[0]
    assert "weights, from 2 to 7," in with_text("from,to,weight\n1,3,2\n1,4,7\n2,4,2\n").notes[0]


@pytest.mark.parametrize(
    "text",
    [
        "4\n1 2\n2 3\n2 2\n1 3\n3 2\n2 4\n4 2\n3 2\n",
        "from,to\n1,2\n1,3\n2,1\n2,3\n3,2\n3,4\n4,3\n4,2\n",
        "id,nn1,nn2\n1,2,3\n2,1,3\n3,2,4\n4,3,2\n",
    ],
)
def test_nearest_neighbours_are_made_symmetric_on_request(with_text, text):
    with pytest.raises(InputError, match="set symmetrise"):
        with_text(text)
    panel = with_text(text, symmetrise=True)
    assert panel.graph == Graph.from_edges("1234", ["12", "13", "23", "24", "34"])
    assert "2 of the 5 links" in panel.notes[0]


def test_a_list_with_a_few_links_both_ways_is_noted(with_text):
    assert "made symmetric" in with_text("1,3\n3,1\n1,4\n2,4\n").notes[0]


def squares(names, spans=None):
    spans = spans or [(k, k + 1) for k in range(len(names))]
    return gpd.GeoDataFrame({"area": names}, geometry=[box(a, 0, b, 1) for a, b in spans], crs=3857)


def counts(names):
    return pd.DataFrame({"area": names, "year": 2001, "cases": range(1, len(names) + 1), "pop": 10})


@pytest.mark.parametrize(
    ("rows", "areas"),
    [("X X1 X2 X11 X12 X21", "X11 X12 X21"), ("X11 X12 X21", "X11 X12 X21"), ("X X1 X2", "X1 X2")],
)
def test_a_map_of_several_levels_keeps_the_finest_in_the_table(read, rows, areas):
    levels = squares(["X", "X1", "X2", "X11", "X12", "X21"], [(0, 3), (0, 2), (2, 3), (0, 1), (1, 2), (2, 3)])
    panel = read(counts(rows.split()), levels)
    assert (panel.areas, panel.graph.n_edges) == (tuple(areas.split()), len(panel.areas) - 1)
    assert panel.observed.all()
    assert "covering other areas" in panel.notes[0]


def test_a_town_within_its_county_stays(read):
    panel = read(counts(["county", "town"]), squares(["county", "town"], [(0, 9), (1, 2)]))
    assert panel.cases.sum() == 3
    assert "'town in county'" in panel.notes[0]


def test_rows_and_shapes_without_an_id_can_be_dropped(read):
    panel = read(counts(["a", "b", None]), squares(["a", None, "b"]), drop_unmatched=True)
    assert (panel.areas, panel.graph.n_edges, panel.cases.sum()) == (("a", "b"), 0, 3)
    assert "no id: row '2'" in panel.notes[0]
    assert "'area' is empty" in panel.notes[-1]


@pytest.mark.parametrize(
    ("names", "written", "declared", "option"),
    [
        (["Peña", "Río"], "UTF-8", None, None),
        (["Peña", "Río"], "UTF-8", "1252", None),
        (["Peña", "Bogotá"], "cp1252", "UTF-8", None),
        (["Тула", "Омск"], "cp1251", "1252", "cp1251"),
        (["Тула", "Омск"], "cp1251", "1251", None),
    ],
)
def test_a_shapefile_may_misstate_its_encoding(read, tmp_path, names, written, declared, option):
    squares(names).assign(cases=[1, 2], pop=9).to_file(path := tmp_path / "map.shp", encoding=written)
    path.with_suffix(".cpg").unlink()
    if declared:
        path.with_suffix(".cpg").write_text(declared)
    assert set(read(counts(names), path, encoding=option).areas) == set(names)
    assert read(path.with_suffix(".dbf"), path, time=None, encoding=option).cases.sum() == 3


def test_a_name_is_not_taken_for_a_shape(with_text):
    assert with_text("West Point (NY),b\n", counts(["West Point (NY)", "b"])).graph.n_edges == 1


def test_polygons_as_text(read, tmp_path):
    frame = squares(list("abc")).to_wkt().rename(columns={"geometry": "the_geom"})
    frame.loc[0, "the_geom"] = box(0, 0, 1, 1).segmentize(2e-4).wkt
    frame.to_csv(path := tmp_path / "map.csv", sep=";")
    assert (
        read(counts(list("abc")), path).graph
        == read(counts(list("abc")), frame).graph
        == Graph.from_edges("abc", ["ab", "bc"])
    )
    frame.replace(frame.loc[1, "the_geom"], "POLYGON ((1 0, 1").to_csv(path)
    with pytest.raises(InputError, match="Row 2 .*cannot be read"):
        read(counts(list("abc")), path)


def test_ids_in_two_columns_of_the_map(read):
    shapes = squares(["001", "003", "001"]).assign(state=["01", "01", "02"])
    panel = read(counts([1, 1, 3]).assign(state=[2, 1, 1]), shapes, area=["state", "area"])
    assert dict(zip(panel.areas, panel.cases.ravel(), strict=True)) == {
        "01, 001": 2,
        "01, 003": 3,
        "02, 001": 1,
    }
    assert np.array_equal(
        read(counts([2001, 1001, 1003]), shapes, map_id=["state", "area"]).cases, panel.cases
    )
