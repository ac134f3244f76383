import json

import pytest
import shapely
from shapely.errors import GEOSException

from arealis.data import InputError

TABLE = "area,year,cases,pop\na,2001,1,10\nb,2001,2,10\n"
SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]]
BESIDE = [[1, 0], [2, 0], [2, 1], [1, 1], [1, 0]]
BOW_TIE = [[1, 0], [3, 1], [3, 0], [1, 1], [1, 0]]


def map_file(tmp_path, *parts):
    shapes = {"a": [[SQUARE]], "b": parts}
    features = [
        {"properties": {"area": area}, "geometry": {"type": "MultiPolygon", "coordinates": polygons}}
        for area, polygons in shapes.items()
    ]
    path = tmp_path / "map.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


def failing(monkeypatch, methods):
    make_valid = shapely.make_valid

    def fail(shape, method, **options):
        if method in methods:
            raise GEOSException("TopologyException: side location conflict")
        return make_valid(shape, method=method, **options)

    monkeypatch.setattr(shapely, "make_valid", fail)


def test_the_other_method_repairs_what_the_first_cannot(read, tmp_path, monkeypatch):
    failing(monkeypatch, ["structure"])
    spike = [[5, 5], [6, 6], [5, 5], [5, 5]]
    panel = read(TABLE, map_file(tmp_path, [BOW_TIE], [BESIDE], [spike]))
    assert panel.notes == ("Invalid polygons were repaired: 'b'.",)
    assert panel.geometry["b"].geom_type == "MultiPolygon"
    assert panel.geometry["b"].area == pytest.approx(1.5)


def test_a_polygon_beyond_repair_is_named(read, tmp_path, monkeypatch):
    failing(monkeypatch, ["structure", "linework"])
    with pytest.raises(InputError, match="cannot be repaired, in 'b'"):
        read(TABLE, map_file(tmp_path, [BOW_TIE]))


@pytest.mark.parametrize("parts", [[[BESIDE], [[[5, 5], [6, 6]]]], [[BESIDE, [[1.5, 0.5]]]], [[BESIDE[:-1]]]])
def test_rings_that_are_too_short_or_not_closed(read, tmp_path, parts):
    panel = read(TABLE, map_file(tmp_path, *parts))
    assert (panel.geometry["b"].area, panel.graph.n_edges) == (1, 1)


def test_a_ring_that_is_not_closed_in_well_known_text(read, tmp_path):
    path = tmp_path / "map.csv"
    path.write_text('area,wkt\na,"POLYGON((0 0,1 0,1 1,0 1,0 0))"\nb,"POLYGON((1 0,2 0,2 1,1 1))"\n')
    assert read(TABLE, path).geometry["b"].area == 1
