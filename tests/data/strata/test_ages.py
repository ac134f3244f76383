from math import inf

import pytest

from arealis.data.strata.ages import bands
from arealis.data.strata.kept import age_column, in_own_order


@pytest.mark.parametrize(
    ("labels", "ends"),
    [
        (["0", "1-4", "5 to 84 years", "85+"], [0, 1, 5, 85]),
        (["<5", "5–84", "85 and over"], [0, 5, 85]),
        (["Under 40", "40.59", "60+"], [0, 40, 60]),
        (["Under.40", "40.59", "60.69", "70+"], [0, 40, 60, 70]),
        (["Y_LT5", "Y5-9", "Y10T84", "Y_GE85"], [0, 5, 10, 85]),
        (["< 1 year", "1-84 years", "over 85"], [0, 1, 85]),
        (["<=4", "Aged 5-84", ">84"], [0, 5, 85]),
    ],
)
def test_labels_are_read_and_ordered_by_their_ages(labels, ends):
    assert [(band.start, band.end) for band in bands(labels)] == list(
        zip(ends, [*ends[1:], inf], strict=True)
    )
    column = in_own_order(labels[::-1])
    assert (column.levels, column.ordered) == (tuple(labels), True)


def test_what_is_no_age():
    assert bands(["0.5", "1.5"]) == bands(["unknown", "9-5"]) == [None, None]
    assert in_own_order(["10", "9", "0.5"]).numbers == (0.5, 9, 10)
    assert not in_own_order(["unknown", "5+", "0-4"]).ordered
    assert in_own_order(["high", "low"], declared=["low", "middle", "high"]).levels == ("low", "high")
    assert age_column({"delay": ["0", "1"], "wage": ["1", "2"]}) is None
    assert age_column({"km": ["0-9", "10+"], "age_group": ["0-9", "10+"], "sex": ["f", "m"]}) == "age_group"
