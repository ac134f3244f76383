from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from arealis.report.figures.checks import pit_heights
from arealis.report.figures.depth import band_depth, functional_box
from arealis.report.pages.words import prior_in_words
from arealis.report.scales import EXCEEDANCE_BREAKS, risk_limit


def test_band_depth_equals_its_definition_with_ties():
    curves = np.random.default_rng(1).integers(0, 5, (9, 6)).astype(float)
    inside = [(np.minimum(a, b) <= curves) & (curves <= np.maximum(a, b)) for a, b in combinations(curves, 2)]
    np.testing.assert_allclose(band_depth(curves), np.mean(inside, axis=(0, 2)))


def test_a_curve_that_passes_a_fence_once_is_an_outlier():
    curves = np.repeat(np.arange(9.0)[:, None], 4, axis=1)  # the central half is 2 to 6: fences at -4 and 12
    curves[8, 1], curves[7, 1], curves[0, 3] = 12.5, 12, -9
    box = functional_box(curves, 1.5)
    assert (box.median, list(box.outliers)) == (4, [0, 8])
    np.testing.assert_array_equal(box.central, [[2] * 4, [6] * 4])
    np.testing.assert_array_equal(box.whiskers, [[1] * 4, [7, 12, 7, 7]])


def test_identical_curves_have_no_outlier():
    assert functional_box(np.ones((6, 3)), 1.5).outliers.size == 0


def test_pit_spreads_each_count_over_its_step():
    cells = pd.DataFrame({"pit_lower": [0, 0.25, 1, 0], "pit_upper": [0.5, 1, 1, 0]})
    np.testing.assert_allclose(pit_heights(cells, 4), [1.5, 5 / 6, 1 / 3, 4 / 3])


def test_pit_of_the_true_model_is_flat_even_for_tiny_counts():
    counts = np.random.default_rng(1).poisson(0.7, 40_000)
    cells = pd.DataFrame(
        {"pit_lower": stats.poisson.cdf(counts - 1, 0.7), "pit_upper": stats.poisson.cdf(counts, 0.7)}
    )
    np.testing.assert_allclose(pit_heights(cells), 1, atol=0.03)


def test_a_probability_on_a_break_is_in_the_less_extreme_class():
    probabilities = [0, 0.099, 0.1, 0.199, 0.2, 0.8, 0.801, 0.9, 0.901, 1]
    assert list(np.searchsorted(EXCEEDANCE_BREAKS, probabilities)) == [0, 0, 1, 1, 2, 2, 3, 3, 4, 4]


def test_the_risk_scale_is_symmetric_and_ignores_one_extreme():
    assert risk_limit(np.array([0.35, 0.35, 1, 1.2])) == 3
    assert risk_limit(np.array([*[1.4] * 200, 80, 0, np.nan])) == 1.5


@pytest.mark.parametrize(
    ("name", "text", "belief"),
    [
        ("beta", "normal(0, 2.5)", "95% sure to be from -4.9 to 4.9."),
        ("sigma_space", "pc(1, 0.01)", "A 1% chance of being above 1."),
        ("mixing", "pc(0.6, 0.9)", "A 90% chance of being at most 0.6."),
        ("reporting", "beta(7, 3)", "0.7 on average."),
        ("rho", "beta(3, 2)", "0.2 on average."),
        ("sigma_trend", "none: the areas' trends are flat", ""),
    ],
)
def test_priors_in_words(name, text, belief):
    assert prior_in_words(name, text)[1] == belief
