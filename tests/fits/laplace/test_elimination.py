import numpy as np
import pytest
from scipy import sparse

from arealis.fits.laplace.elimination import Elimination
from arealis.fits.laplace.fronts import Fronts


def eliminate(matrix, size):
    rows, columns = np.nonzero(np.triu(matrix)[:size])
    fronts = Fronts(size, len(matrix) - size, rows, columns)
    values, places = np.zeros(fronts.entries), fronts.place(rows, columns)
    values[places] = matrix[rows, columns]
    return Elimination(fronts, values), places, (rows, columns)


@pytest.mark.parametrize(
    ("size", "tail", "density"), [(0, 2, 1), (1, 1, 1), (60, 3, 0.005), (400, 9, 0.004), (130, 5, 0.5)]
)
def test_elimination_matches_dense_algebra(size, tail, density):
    rng = np.random.default_rng(size)
    half = sparse.random_array((size + tail, size + tail), density=density, rng=rng).toarray()
    matrix = half + half.T + np.diag((half + half.T).sum(axis=0) + 0.1)
    found, places, pattern = eliminate(matrix, size)
    inverse, cross = np.linalg.inv(matrix[:size, :size]), matrix[size:, :size]
    assert found.log_det == pytest.approx(np.linalg.slogdet(matrix[:size, :size])[1])
    assert np.allclose(found.schur, -cross @ inverse @ cross.T, atol=1e-12)
    x, t = rng.standard_normal((3, size)), rng.standard_normal((3, tail))
    white, left = found.forward(x)
    assert np.allclose(left, -x @ inverse @ cross.T, atol=1e-12)
    assert np.allclose(found.backward(white, t), (x - t @ cross) @ inverse, atol=1e-12)
    root = found.backward(np.eye(size), 0.0)
    assert np.allclose(root.T @ root, inverse, atol=1e-12)
    whole = np.linalg.inv(matrix)
    assert np.allclose(found.inverse(whole[size:, size:])[places], whole[pattern], atol=1e-12)


@pytest.mark.parametrize("link", [2, 1, np.nan])
def test_a_matrix_that_is_not_positive_definite_is_refused(link):
    with pytest.raises(np.linalg.LinAlgError, match="not positive definite"):
        eliminate(np.array([[1, link, 1], [link, 1, 0], [1, 0, 1.0]]), 2)
