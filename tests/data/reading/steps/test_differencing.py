import numpy as np
from numpy.testing import assert_array_equal


def totals(frame, **series):
    return frame([(area, 2001 + t, n, 1000) for area, own in series.items() for t, n in enumerate(own)])


def test_running_totals_become_new_cases_and_corrections_are_named(frame, steps):
    panel = steps(totals(frame, a=[1, 3, 3, 7], b=[5, 9, 8, 10], c=[2, None, 6, 9]), cumulative=True)
    assert_array_equal(panel.cases[..., 0], [[1, 2, 0, 4], [5, 4, np.nan, 2], [2, np.nan, np.nan, 3]])
    assert any("b in 2003 by 1 (row 6)" in note for note in panel.notes)
    assert panel.account.to_dict()["cases"]["in_files"] == [63, 63]


def test_a_suppressed_total_makes_two_ranges(frame, opened):
    table = opened(totals(frame, a=[0, "1-4", 10])).difference()
    assert table.to_frame()["cases"].tolist() == [0, "1-4", "6-9"]


def test_totals_that_never_fall_get_a_warning(frame, steps):
    new = np.random.default_rng(0).poisson(5, (3, 8))
    for counts, warns in (new, False), (new.cumsum(axis=1), True):
        panel = steps(totals(frame, **dict(zip("abc", counts, strict=True))))
        assert any("--cumulative" in note for note in panel.notes) == warns


def test_a_part_that_falls_or_lacks_a_row_within_a_rising_sum_is_named(frame, steps):
    def named(panel):
        return [note.split(": ")[1].split(".")[0] for note in panel.notes if note.startswith("A part of")]

    options = {"crosswalk": {"d": "a"}, "cumulative": True}
    assert named(steps(totals(frame, a=[5, 10, 30], d=[14, 18, 3], b=[1, 2, 4]), **options)) == [
        "'a in 2003'"
    ]
    assert named(steps(totals(frame, a=[5, 10, 30], d=[14, 18, 18], b=[1, 2, 4]), **options)) == []

    offences = (
        totals(frame, a=[5, 10, 30], d=[4, 6, 9], b=[1, 2, 4]).drop(index=4).replace({"area": {"d": "a"}})
    )
    assert named(steps(offences, add_up=True, cumulative=True)) == ["'a in 2002'"]
