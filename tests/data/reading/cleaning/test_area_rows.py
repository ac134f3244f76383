import pytest
from numpy import nan
from numpy.testing import assert_array_equal

from arealis.data import InputError
from arealis.spatial import Graph


def test_ids_match_loosely_and_keep_the_spelling_of_the_map(read):
    graph = Graph.from_edges(["10", "2", "01", "Bara Banki", "Côte-d’Or"], [])
    rows = ["1,1", "002,2", "10.0,3", "BARABANKI ,4", "co\u0302te–d'or,5"]
    panel = read("area,cases,pop\n" + "".join(f"{row},10\n" for row in rows), graph, time=None)
    assert panel.areas == ("01", "2", "10", "Bara Banki", "Côte-d’Or")
    assert panel.cases.ravel().tolist() == [1, 2, 3, 4, 5]


def test_a_loose_match_must_be_unique(read):
    graph = Graph.from_edges(["1", "01"], [("1", "01")])
    assert read("area,cases,pop\n1,1,10\n01,2,10\n", graph, time=None).cases.ravel().tolist() == [2, 1]
    with pytest.raises(InputError, match="'001' is ambiguous: the map has '01', '1'"):
        read("area,cases,pop\n001,1,10\n", graph, time=None)


def test_unmatched_areas_come_with_their_nearest(read):
    graph, table = Graph.from_edges(["Agra", "Aligarh"], []), "area,cases,pop\nAgra,1,10\nAlighar,2,10\n"
    with pytest.raises(InputError, match=r"line 3 on: 'Alighar' \(nearest: 'Aligarh'"):
        read(table, graph, time=None)
    panel = read(table, graph, time=None, drop_unmatched=True)
    assert_array_equal(panel.cases.ravel(), [1, nan])
    assert any("Alighar" in note for note in panel.notes)
