import numpy as np
import pytest
from numpy.testing import assert_array_equal

from arealis.data import InputError


def test_the_rows_of_a_cell_are_summed_and_an_area_without_any_is_unobserved(frame, steps):
    rows = frame(
        [("a", 2001, 1, 90, "knife"), ("a", 2001, 2, 90, "gun"), ("b", 2001, 4, 50, "gun")], "weapon"
    )
    with pytest.raises(InputError, match="--add-up"):
        steps(rows)
    panel = steps(rows, add_up=True)
    assert_array_equal(panel.cases.ravel(), [3, 4, np.nan])
    assert_array_equal(panel.population.ravel(), [90, 50, np.nan])


def test_people_who_differ_are_summed(frame, opened):
    table = opened(frame([("a", 2001, 1, 90), ("a", 2001, "1-4", 10)])).add_up()
    assert table.to_frame()[["cases", "pop"]].to_numpy().tolist() == [["2-5", 100]]


def test_a_total_is_not_added_to_its_parts(frame, steps):
    rows = frame([("a", 2001, n, 90, x) for x, n in {"knife": 1, "gun": 2, "Total": 3}.items()], "weapon")
    with pytest.raises(InputError, match="--where 'weapon!=Total'"):
        steps(rows, add_up=True)
    assert steps(rows, add_up=True, where="weapon!=Total").cases[0] == 3
