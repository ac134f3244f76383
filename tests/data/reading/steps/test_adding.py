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


def test_cells_with_fewer_rows_than_others_get_a_warning(frame, steps):
    rows = [
        (area, 2001, n + k, 100, kind) for k, area in enumerate("abc") for kind, n in [("x", 2), ("y", 7)]
    ]
    for table, warns in (frame(rows, "kind"), False), (frame(rows[1:], "kind"), True):
        assert any("from 1 to 2 rows" in note for note in steps(table, add_up=True).notes) == warns
