import geopandas as gpd
import pytest
from shapely import box


@pytest.mark.parametrize(
    ("other", "warns"),
    [(box(50, 0, 51, 1), True), (box(1, 1.2, 2, 2), False), (box(9, 0, 9.01, 0.01), False)],
)
def test_shapes_of_one_name_that_lie_far_apart(read, other, warns):
    shapes = gpd.GeoDataFrame(
        {"area": list("abb"), "state": ["West", "West", "East"]},
        geometry=[box(0, 0, 1, 1), box(1, 0, 2, 1), other],
    )
    notes = read("area,cases,pop\na,1,10\nb,2,30\n", shapes, time=None).notes
    assert any("'b' lie far apart" in note and "'state'" in note for note in notes) == warns
