import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from shapely import box

from arealis.spatial import Graph, InputError
from arealis.spatial.contiguity import build_contiguity, find_slivers
from arealis.spatial.graph_files import parse_edge_list, parse_neighbour_lists


def test_pieces_and_islands():
    graph = Graph.from_edges("abcdefg", ["bc", "dc", "cb", "fg", "aa"])
    assert graph.pieces.tolist() == [0, 1, 1, 1, 2, 3, 3]
    assert graph.degrees.tolist() == graph.adjacency.sum(axis=0).tolist() == [0, 1, 2, 1, 0, 1, 1]
    assert repr(graph) == "Graph(7 areas, 3 edges, 4 pieces, islands: 'a', 'e')"
    assert graph.reorder("gfedcba") == Graph.from_edges("gfedcba", ["bc", "cd", "fg"])


def test_weights_and_loops_are_ignored():
    matrix = sparse.coo_array(([0.5, 1, 0, 0, 3], ([0, 1, 0, 2, 2], [1, 0, 2, 0, 2])))
    assert Graph.from_sparse(matrix, "abc").adjacency.toarray().tolist() == [[0, 1, 0], [1, 0, 0], [0, 0, 0]]


@pytest.mark.parametrize(
    ("matrix", "ids", "message"),
    [
        ([[0, 1], [0, 0]], "ab", "'a' has 'b' as a neighbour, but 'b' does not"),
        ([[1, -1], [-1, 1]], "ab", "negative"),
        ([[0, 1], [1, 0]], "abc", "3 ids"),
        ([[0, 1], [1, 0]], "aa", "more than one area called 'a'"),
    ],
)
def test_a_bad_matrix_is_refused(matrix, ids, message):
    with pytest.raises(InputError, match=message):
        Graph.from_sparse(np.array(matrix), ids)


@pytest.mark.parametrize("rule", ["queen", "rook"])
def test_a_border_needs_no_shared_vertex(rule):
    assert build_contiguity([box(0, 0, 1, 3), box(1, 1, 2, 2)], "ab", rule).n_edges == 1


@pytest.mark.parametrize(("gap", "snap"), [(0, 0), (0.001, 0.01)])
def test_corners_count_for_queen_only(gap, snap):
    grid = [box(x, y, x + 1 - gap, y + 1 - gap) for x in (0, 1) for y in (0, 1)]
    assert build_contiguity(grid, "abcd", "queen", snap).n_edges == 6
    assert build_contiguity(grid, "abcd", "rook", snap) == Graph.from_edges("abcd", ["ab", "ac", "bd", "cd"])


def test_a_near_corner_is_no_sliver():
    shapes = [box(0, 0, 1, 1), box(1.0001, 1, 2, 2), box(-1, 0, -0.0001, 1)]
    assert find_slivers(shapes, build_contiguity(shapes, "abc")) == ([("a", "c")], 0.001)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2\n1 1\n2\n2 0\n", "not symmetric"),
        ("2\n1 1\n3\n2 0\n", "neighbour '3', which has no entry"),
        ("999999999\n1 0\n", "ends where area 2"),
        ("1\n1 0\n2 0\n", "goes on after them at line 3"),
        ("2\nBara Banki 0\n", "Line 2 .*'Banki'"),
        ("2\n1 0\n1 0\n", "more than one area"),
    ],
)
def test_a_bad_graph_file_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        parse_neighbour_lists(text)


def test_an_edge_list_in_both_directions_must_be_complete():
    with pytest.raises(InputError, match="'b' has 'c' as a neighbour"):
        parse_edge_list(enumerate(["ab", "ba", "bc"]))


@settings(derandomize=True, deadline=None, max_examples=100, database=None)
@given(
    st.lists(st.tuples(st.integers(0, 5), st.integers(0, 5))),
    st.permutations(range(6)),
    st.sampled_from(" \n"),
)
def test_any_graph_is_read_back(pairs, order, separator):
    graph = Graph.from_edges(range(6), pairs)
    neighbours = [np.flatnonzero(row).tolist() for row in graph.adjacency.toarray()]
    text = "6\n" + "".join(
        f"{k} {len(neighbours[k])}{separator}{' '.join(map(str, neighbours[k]))}\n" for k in order
    )
    assert parse_neighbour_lists(text).reorder(graph.ids) == graph
    rows = [[str(k)] for k in order] + [[str(a), str(b)] for a, b in graph.edges]
    assert parse_edge_list(enumerate(rows)).reorder(graph.ids) == graph


@settings(derandomize=True, deadline=None, max_examples=500, database=None)
@given(
    st.lists(
        st.lists(st.sampled_from([*"0011223", "-1", "nan", "a", "²", '"', "#", ""]), max_size=4), max_size=6
    )
)
def test_any_text_is_read_or_refused(rows):
    for parse, source in (
        (parse_neighbour_lists, "\n".join(map(" ".join, rows))),
        (parse_edge_list, enumerate(rows)),
    ):
        try:
            matrix = parse(source).adjacency.toarray()
        except InputError:
            continue
        assert np.array_equal(matrix, matrix.T)
        assert set(matrix.ravel()) <= {0, 1}
        assert not matrix.trace()
