import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from arealis.data import InputError, open_table, read_panel
from arealis.spatial import Graph

YEARS = np.arange(2000, 2007)
COUNTS = pd.DataFrame([(a, y, 1 + y % 3) for a in "ab" for y in YEARS], columns=["area", "year", "cases"])
CENSUSES = pd.DataFrame({"area": list("aabb"), "year": [2001, 2005] * 2, "pop": [100, 180, 400, 200]})
SHARE = (YEARS - 2001) / 4


@pytest.mark.parametrize(
    ("method", "people"),
    [("linear", [100 + 80 * SHARE, 400 - 200 * SHARE]), ("geometric", [100 * 1.8**SHARE, 400 * 0.5**SHARE])],
)
def test_people_between_and_beyond_censuses(steps, method, people):
    apart = steps(COUNTS, population_table=CENSUSES, interpolate=method)
    beside = steps(COUNTS.merge(CENSUSES, how="left"), interpolate=method)
    for panel in apart, beside:
        assert_allclose(panel.population[:2, :, 0], people)
        assert any(f"{method} interpolation" in x and "in '2000', '2006'" in x for x in panel.notes)


def test_without_it_the_message_names_it(steps):
    with pytest.raises(InputError, match="interpolate"):
        steps(COUNTS, population_table=CENSUSES)


def test_people_never_run_out(steps):
    panel = steps(COUNTS, population_table=CENSUSES.assign(pop=[100, 180, 400, 20]), interpolate="linear")
    assert panel.population[1, -1, 0] == 20
    assert any("'b'" in note and "0 or less" in note for note in panel.notes)


@pytest.mark.filterwarnings("ignore::arealis.data.DataWarning")
def test_a_district_that_split_between_censuses_is_whole_before_it_is_filled_in():
    censuses = pd.DataFrame({"area": ["a", "a", "new"], "year": [2001, 2005, 2005], "pop": [100, 120, 60]})
    counts = open_table(COUNTS[:7], area="area", time="year", cases="cases").merge_areas({"new": "a"})
    people = open_table(censuses, area="area", time="year", population="pop").interpolate(like=counts)
    panel = read_panel(counts, Graph.from_edges("ab", ["ab"]), population_table=people)
    assert_allclose(panel.population[0, :, 0], 100 + 80 * SHARE)
