"""A component's fast products equal its dense design."""

import numpy as np
import pytest

from arealis.models import knorr_held
from arealis.models.description.parts import sandwich


@pytest.mark.parametrize("shapes", [((5, 3), (2, 4)), ((2, 3), (9, 4)), ((5, 3), (4, 1))])
def test_a_sandwich_is_a_kronecker_product(shapes):
    rng = np.random.default_rng(1)
    left, right = (rng.normal(size=shape) for shape in shapes)
    x = rng.normal(size=(2, left.shape[1], right.shape[1]))
    dense = x.reshape(2, -1) @ np.kron(left, right).T
    np.testing.assert_allclose(sandwich(x, left, right).reshape(2, -1), dense)


def test_a_field_and_its_transpose_are_those_of_the_design(monthly):
    rng = np.random.default_rng(2)
    spec = knorr_held.describe(monthly(), terms=["smooth(x)", "season(time, period=12)"])
    for component in spec.components:
        design = component.unit_design(1)
        x, cells = rng.normal(size=component.shape), rng.normal(size=(1, 6, 24))
        field = np.broadcast_to(component.fields(np.ones((1, 1)), x[None])[0], cells.shape)
        np.testing.assert_allclose(field.ravel(), design @ x.ravel(), atol=1e-12)
        np.testing.assert_allclose(component.contract(cells).ravel(), design.T @ cells.ravel(), atol=1e-12)
