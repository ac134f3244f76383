"""A map gives the same graph whatever its format and row order."""

import shutil

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from shapely import Point, Polygon, box

from arealis.data import InputError
from arealis.spatial import Graph

TABLE = "area,year,cases,pop\n2,2001,2,10\n1,2001,1,10\n10,2001,3,10\n"
PATH = Graph.from_edges(["01", "2", "10"], [("01", "10"), ("10", "2")])


@pytest.fixture
def squares():
    shapes = [box(1, 0, 2, 1), box(2, 0, 3, 1), box(0, 0, 1, 1)]
    return gpd.GeoDataFrame({"area": ["10", "2", "01"], "node": [1, 2, 3]}, geometry=shapes, crs=3857)


@pytest.mark.parametrize("suffix", ["geojson", "gpkg", "shp", "fgb", "parquet", "zip"])
def test_map_formats(read, squares, tmp_path, suffix):
    path = tmp_path / f"map.{suffix}"
    if suffix == "zip":
        (tmp_path / "in" / "folder").mkdir(parents=True)
        squares.to_file(tmp_path / "in" / "folder" / "map.shp")
        shutil.make_archive(tmp_path / "map", "zip", tmp_path / "in")
    else:
        (squares.to_parquet if suffix == "parquet" else squares.to_file)(path)
    panel = read(TABLE, path)
    assert panel.graph == PATH
    assert panel.cases.ravel().tolist() == [1, 2, 3]
    assert panel.centroids().tolist() == [[0.5, 0.5], [2.5, 0.5], [1.5, 0.5]]
    assert panel.geometry.crs == "EPSG:3857"
    assert panel.notes == ()


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("map.gal", "0 3 name key\n10 2\n2 01\n01 1\n10\n2 1\n10\n"),
        ("map.txt", "3\n2 1 10\n10 2 01 2\n01 1 10\n"),
        ("map.csv", "10,2\n01,10\n"),
        ("map.csv", "Neighbours in 2001\n\nid;neighbour_id\n10;2\n01;10\n"),
        ("map.csv", ",focal,neighbor,weight,remark\n0,10,2,1,\n1,01,10,0.5,checked\n2,01,2,0,\n"),
        ("map.edges", "# links\n10 2\n2 10\n01 10\n10 01\n"),
        ("map.gwt", "0 3 name key\n10 2 1.0\n01 10 1.0\n"),
    ],
)
def test_graph_files(read, tmp_path, name, text):
    (tmp_path / name).write_text(text, encoding="utf-8-sig")
    panel = read(TABLE, tmp_path / name)
    assert panel.graph == PATH
    assert panel.geometry is None
    with pytest.raises(InputError, match="map with shapes"):
        panel.centroids()


def test_python_objects(read, squares):
    from libpysal import graph

    contiguity = graph.Graph.build_contiguity(squares.set_index("area"))
    matrix = np.array([[0, 1, 1], [1, 0, 0], [1, 0, 0]])
    for source in (
        squares,
        squares.set_index("area"),
        squares.set_index("area").geometry.rename_axis(None),
        contiguity,
        contiguity.transform("r"),
        contiguity.to_W(),
        (matrix, ["10", "2", "01"]),
    ):
        assert (
            read(TABLE, source, map_id="index" if isinstance(source, gpd.GeoSeries) else None).graph == PATH
        )
    with pytest.raises(InputError, match=r"\(matrix, ids\)"):
        read(TABLE, contiguity.sparse)


def test_libpysal_marks_islands_with_loops_of_weight_zero(read, squares):
    from libpysal import graph

    squares.loc[1, "geometry"] = box(9, 9, 10, 10)
    panel = read(TABLE, graph.Graph.build_contiguity(squares.set_index("area")))
    assert (panel.graph.islands, panel.graph.n_edges) == (("2",), 1)


def test_an_island_is_named_and_joined_only_on_request(read, squares):
    squares.loc[1, "geometry"] = box(9, 0, 10, 1)
    panel = read(TABLE, squares)
    assert panel.graph.islands == ("2",)
    assert "'2'" in panel.notes[0]
    assert read(TABLE, squares, join_islands=True).graph == PATH


def test_a_sliver_is_reported_and_can_be_snapped(read, squares):
    squares.loc[1, "geometry"] = box(2.0001, 0, 3, 1)
    assert "'2 - 10'. Set snap to 0.001" in read(TABLE, squares).notes[0]
    assert read(TABLE, squares, snap=0.001).graph == PATH


def test_invalid_and_split_areas_are_mended(read, squares):
    bowtie = Polygon([(0, 0), (1, 1), (1, 0), (0, 1)])
    shapes = [box(1, 0, 1.5, 1), box(2, 0, 3, 1), bowtie, box(1.5, 0, 2, 1)]
    panel = read(TABLE, gpd.GeoDataFrame({"area": ["10", "2", "01", "10"]}, geometry=shapes))
    assert panel.graph == PATH
    assert panel.geometry.area.tolist() == [0.5, 1, 1]
    assert panel.geometry.crs is None
    assert "repaired: '01'" in panel.notes[0]
    assert "merged into one area for '10'" in panel.notes[1]


def test_another_id_column_is_suggested_but_not_assumed(read, squares):
    renamed = squares.rename(columns={"area": "CODE"}).drop(columns="node")
    with pytest.raises(InputError, match="map_id.*seem to be in 'CODE'"):
        read(TABLE, renamed)
    assert read(TABLE, renamed, map_id="code").graph == PATH


def test_a_layer_is_chosen_when_there_are_several(read, squares, tmp_path):
    squares[:1].to_file(tmp_path / "map.gpkg", layer="state")
    squares.to_file(tmp_path / "map.gpkg", layer="districts")
    with pytest.raises(InputError, match="'state', 'districts'"):
        read(TABLE, tmp_path / "map.gpkg")
    assert read(TABLE, tmp_path / "map.gpkg", layer="districts").graph == PATH


def test_a_graph_with_its_own_ids_goes_through_the_map(read, squares, tmp_path):
    path, named = tmp_path / "map.graph", squares.assign(area=list("bca"))
    path.write_text("3\n1 1 2\n2 2 1 3\n3 1 2\n")
    table = pd.DataFrame({"area": list("abc"), "year": 1, "cases": 1, "pop": 10})
    with pytest.raises(InputError, match="never by row order.*graph_id"):
        read(table, path)
    with pytest.raises(InputError, match="graph_id. They seem to be in 'node'"):
        read(table, named, graph=path)
    panel = read(table, named.set_geometry(named.centroid), graph=path, graph_id="node")
    assert panel.graph == Graph.from_edges("abc", ["bc", "ca"])


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("geometry", None, "no polygon for '2'"),
        ("geometry", Point(0, 0), "no polygon for '2'"),
        ("area", None, "Row 2"),
    ],
)
def test_an_incomplete_map_is_refused(read, squares, column, value, message):
    squares.loc[1, column] = value
    with pytest.raises(InputError, match=message):
        read(TABLE, squares)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("map.geojson", '{"type": "FeatureCollection", "features": ['),
        ("map.geojson", '{"type": "FeatureCollection", "features": [3]}'),
        ("map.gal", "3\n10 1\n2\n"),
        ("map.csv", "id,first,second\n10,01,2\n"),
        *((f"map.{suffix}", "not a map") for suffix in ("shp", "gpkg", "zip", "parquet")),
    ],
)
def test_a_damaged_map_is_named(read, tmp_path, name, text):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=name):
        read(TABLE, tmp_path / name)


def test_reference_maps_agree_with_their_graph_files(read, shared_data):
    for folder, stem, area, cases, exposure, key, edges in [
        ("uttar_pradesh", "districts", "district", "rape", "population", "id", 172),
        ("maharashtra", "districts", "district", "cases", "expected", "id", 75),
        ("apulia", "municipalities", "municipality", "cases", "population", None, 679),
    ]:
        files = shared_data / folder / "counts.csv", shared_data / folder / f"{stem}.geojson"
        columns = {"area": area, "cases": cases, "population": None} | {exposure: exposure}
        columns["outcome"] = "crime" if folder == "maharashtra" else None
        graph = read(*files, **columns).graph
        assert graph.n_edges == edges
        assert graph == read(*files, graph=files[1].with_suffix(".gal"), graph_id=key, **columns).graph
        if folder == "uttar_pradesh":
            assert read(*files, contiguity="rook", **columns).graph.n_edges == 170


def test_a_whole_country(read, shared_data):
    folder = shared_data / "spain"
    columns = {"area": "municipality", "outcome": "disease", "time": None, "population": None}
    shapes, links = (
        read(
            folder / "three_cancers.csv.gz",
            folder / f"municipalities.{suffix}",
            expected="expected",
            **columns,
        )
        for suffix in ("gpkg", "gal")
    )
    assert shapes.shape == (7907, 1, 3)
    assert shapes.graph == links.graph
    assert len(shapes.graph.islands) == 1
