import numpy as np
import pytest

from arealis.numerics.sorting import ascending

SHAPES = {
    "about zero": lambda z: z,
    "risks": lambda z: np.exp(z / 10),
    "negative": lambda z: -np.exp(z),
    "heavy tails": lambda z: np.sinh(100 * z),
    "ties": np.round,
    "signed zeros": lambda z: 0 * z,
    "neighbouring doubles": lambda z: 1 + 1e-15 * z,
    "a cluster and outliers": lambda z: np.where(z > 2, 1e300, 1 + 1e-9 * z),
    "infinities": lambda z: np.where(np.abs(z) > 2, np.inf * z, z),
    "NaNs": lambda z: np.where(z > 2, np.nan, z),
    "NaNs with a sign": lambda z: np.where(z > 2, -np.nan, z),
    "single precision": lambda z: z.astype(np.float32),
    "a view": lambda z: np.broadcast_to(z[0, ::-1], z.shape),
}


@pytest.mark.parametrize("size", [(0, 5), (3, 1), (3, 2), (20, 37), (5, 4000), (1, 70_000)])
@pytest.mark.parametrize("shape", SHAPES)
def test_rows_are_sorted_as_numpy_sorts_them(shape, size):
    z = np.random.default_rng(1).standard_normal((max(size[0], 1), size[1]))
    rows = SHAPES[shape](z)[: size[0]]
    ordered, order = ascending(rows)
    np.testing.assert_array_equal(ordered, np.sort(rows))
    np.testing.assert_array_equal(np.take_along_axis(rows, order, 1), ordered)
    assert (np.sort(order) == np.arange(size[1])).all()
