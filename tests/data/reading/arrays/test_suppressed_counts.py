import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from arealis.spatial import Graph


@pytest.mark.parametrize(
    ("others", "lower", "words"),
    [
        ("b,0,100\nc,9,100", 1, "read as 1 to 4, since 0 is printed"),
        ("b,6,100\nc,9,100", 0, "read as 0 to 4, since 0 is never printed"),
        ("b,0,0\nc,9,100", 0, "read as 0 to 4"),
    ],
)
@pytest.mark.parametrize("spelling", ["<5", "<=4", "≤ 4"])
def test_printed_zeros_show_that_a_suppressed_count_is_not_zero(read, spelling, others, lower, words):
    panel = read(f"area,cases,pop\na,{spelling},100\n{others}\n", time=None)
    assert_array_equal(panel.censored[0, 0, 0], [lower, 4])
    assert words in panel.notes[0]


def test_a_written_range_and_another_outcome_keep_their_zero(read):
    panel = read("area,x,y,pop\na,0-4,<5,100\nb,0,7,100\nc,<5,8,0.5\n", time=None, cases=["x", "y"])
    assert_array_equal(panel.censored[[0, 0, 2], 0, [0, 1, 0], 0], [0, 0, 1])


def test_a_stratum_that_cannot_have_cases_shows_nothing(read):
    rows = "".join(
        f"{area},men,0,100\n{area},women,{n},100\n" for area, n in zip("abc", ["<5", 6, 9], strict=True)
    )
    assert_array_equal(read("area,sex,cases,pop\n" + rows, time=None, strata="sex").censored[0, 0, 0], [0, 4])


@pytest.mark.parametrize(("below", "zeros"), [(5, False), (5, True), (8, False)])
def test_the_expected_total_is_unbiased_though_areas_differ(read, below, zeros):
    rng, ids, ratios = np.random.default_rng(1), [str(k) for k in range(60)], []
    table = pd.MultiIndex.from_product([ids, range(2001, 2011)], names=["area", "year"]).to_frame(index=False)
    for _ in range(12):
        table["pop"] = np.repeat(np.round(1000 * rng.lognormal(0, 0.6, 60)), 10)
        counts = rng.poisson(table["pop"] * np.repeat(1.3e-3 * rng.lognormal(0, 0.5, 60), 10))
        table["cases"] = np.where((counts < below) & (counts >= zeros), f"<{below}", counts.astype(str))
        panel = read(table, Graph.from_edges(ids, []))
        assert panel.suppressed.mean() > 0.5
        ratios.append(panel.expected.sum() / counts.sum())
    assert np.mean(ratios) == pytest.approx(1, abs=0.07)
    assert_array_equal(read(table.sample(frac=1, random_state=1), panel.graph).expected, panel.expected)
