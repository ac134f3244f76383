import numpy as np
import pytest
from scipy import linalg, sparse

from arealis.numerics.cholesky import Cholesky
from arealis.spatial import Graph, areas, splines, walks
from arealis.spatial.spectrum import spectrum


def test_each_piece_is_scaled_alone():
    graph = Graph.from_edges(list("abcdefg"), [("b", "c"), ("c", "d"), ("f", "g")])
    assert areas.scaling(graph) == pytest.approx([1, *[0.409337] * 3, 1, 0.25, 0.25], abs=1e-6)


def test_cholesky_solves_draws_and_inverts(lattice):
    matrix = areas.laplacian(lattice(5, 6, 1).graph) + sparse.diags_array(np.linspace(0.1, 2, 30))
    factor, inverse = Cholesky(matrix), np.linalg.inv(matrix.toarray())
    root, entries = factor.colour(np.eye(30)), matrix.nonzero()
    assert factor.solve(np.eye(30)) == pytest.approx(inverse)
    assert root @ root.T == pytest.approx(inverse)
    assert factor.inverse_at(*entries) == pytest.approx(inverse[entries])
    assert factor.log_det == pytest.approx(-np.linalg.slogdet(inverse)[1])


def test_cholesky_refuses_an_indefinite_matrix():
    with pytest.raises(np.linalg.LinAlgError):
        Cholesky(sparse.csr_array([[1.0, 2], [2, 1]]))


def upper_triangle(entries, size=4):
    """A diagonal of threes, and these entries above it. Zeros are stored."""
    entries = {(i, i): 3.0 for i in range(size)} | entries
    return sparse.csc_array((list(entries.values()), tuple(zip(*entries, strict=True))))


@pytest.mark.parametrize(("before", "after"), [(1.0, -2.0), (0.0, 1.0), (1.0, 0.0)])
def test_cholesky_reuses_an_ordering_for_other_values(before, after):
    first, second = (upper_triangle({(0, 1): value, (1, 3): 1.0}) for value in (before, after))
    dense = (second + sparse.triu(second, 1).T).toarray()
    assert Cholesky(second, like=Cholesky(first)).solve(dense) == pytest.approx(np.eye(4))


@pytest.mark.parametrize(
    "other",
    [
        upper_triangle({}),
        upper_triangle({(0, 2): 1.0, (1, 3): 1.0}),
        upper_triangle({(1, 2): 1.0}),
        upper_triangle({(0, 3): 1.0}),
        upper_triangle({(0, 2): 1.0, (2, 0): 1.0}),
        upper_triangle({(0, 2): 1.0}, size=5),
    ],
    ids=["fewer", "more", "other row", "other column", "both triangles", "larger"],
)
def test_cholesky_refuses_to_reuse_the_ordering_of_another_pattern(other):
    matrix = upper_triangle({(0, 2): 1.0})
    reused = Cholesky(2 * matrix, like=Cholesky(matrix))
    with pytest.raises(ValueError, match="pattern"):
        Cholesky(other, like=reused)


@pytest.mark.parametrize("build", [areas.leroux, areas.pcar])
def test_large_maps_get_their_determinants_without_eigenvalues(lattice, sparse_path, build):
    axis = build(lattice(12, 12, 1, broken=True).graph, True)
    rule, inside = spectrum(*axis.penalties, axis.groups), linalg.null_space(axis.sums.toarray())
    gaps = [
        np.log(m * rule.values + (1 - m) * (1 - rule.values)) @ rule.counts
        - np.linalg.slogdet(inside.T @ axis.precision([m, 1 - m]) @ inside)[1]
        for m in (1e-6, 0.05, 0.37, 0.9, 0.99999)
    ]
    assert np.ptp(gaps) < 1e-4


@pytest.mark.parametrize("order", [1, 2])
def test_a_walk_continues_with_independent_unit_steps(order):
    follow, innovations = walks.extension(walks.differences(9, order), np.arange(9) < 6)
    basis = np.hstack([follow @ walks.root(walks.differences(6, order), order), innovations])
    steps = np.diff(basis, order, axis=0)
    assert steps @ steps.T == pytest.approx(np.eye(9 - order))
    assert basis[:6] @ basis[:6].T == pytest.approx(np.linalg.pinv(walks.differences(6, order)))


def test_default_knots_give_the_published_sizes():
    assert splines.b_splines(np.linspace(70, 80, 34), 34, None, 3)[0].shape == (34, 12)
    design, size = splines.b_splines(np.arange(16.0), 13, None, 3)
    assert size == 7
    assert design.sum(axis=1) == pytest.approx(1)
    assert design[:13, :7] == pytest.approx(splines.b_splines(np.arange(13.0), 13, None, 3)[0])


@pytest.mark.parametrize("centre", [True, False])
@pytest.mark.parametrize("order", [1, 2])
def test_surface_has_the_kronecker_penalty(order, centre):
    points = np.random.default_rng(1).random((20, 2))
    first, second = (splines.b_splines(x, 20, 2, 3)[0] for x in points.T)
    design = np.array([np.kron(b, a) for a, b in zip(first, second, strict=True)])
    walk = walks.differences(5, order)
    expected = (
        design
        @ np.linalg.pinv(3 * np.kron(np.eye(5), walk) + np.kron(walk, np.eye(5)), rcond=1e-10)
        @ design.T
    )
    spline = splines.space_spline(points, order, 2, 3, centre, False)
    found = spline.axis.covariance([3, 1], np.eye(20))
    free = design @ linalg.null_space(np.kron(np.eye(5), walk) + np.kron(walk, np.eye(5)))
    # The free polynomials absorb anything in their span, and centring absorbs a constant.
    keep = np.eye(20) if order == 1 and not centre else linalg.null_space(free.T)
    assert keep.T @ found @ keep == pytest.approx(keep.T @ expected @ keep, abs=1e-10)
    assert (
        np.linalg.matrix_rank(np.column_stack([free, spline.trends]))
        == order**2
        == spline.trends.shape[1] + 1
    )
    assert (np.abs(found.sum(axis=0)).max() < 1e-10) == centre
