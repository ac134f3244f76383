"""A row is left out only on proof that it is counted twice."""

import numpy as np
import pandas as pd
import pytest


def by_age(rng):
    """A valid table whose people are each area's total times shares in whole percent."""
    n = rng.integers(4, 12)
    shares = (1 + rng.multinomial(100 - n, rng.dirichlet(np.full(n, 2.0)))) / 100
    people = np.outer(rng.integers(2000, 90_000, 3), shares).round()
    cases = rng.poisson(people * 10 ** rng.uniform(-5.5, -3.5))
    cases[0, 0] += 1
    keys = pd.MultiIndex.from_product([list("abc"), [f"{5 * k}-{5 * k + 4}" for k in range(n)]])
    return keys.to_frame(False, ["area", "age"]).assign(cases=cases.ravel(), pop=people.ravel())


@pytest.mark.parametrize("seed", range(60))
def test_no_age_band_goes_because_its_share_is_the_sum_of_others(read, seed):
    table = by_age(np.random.default_rng(seed))
    panel = read(table, time=None, strata="age")
    assert (panel.cases.sum(), panel.population.sum()) == (table["cases"].sum(), table["pop"].sum())


def test_a_stratum_with_total_in_its_name_stays(read):
    habits = {"Total abstainer": (4, 300), "Moderate": (9, 560), "Heavy": (2, 150)}
    rows = [
        (area, name, n + k, pop + 7 * k) for k, area in enumerate("abc") for name, (n, pop) in habits.items()
    ]
    panel = read(pd.DataFrame(rows, columns=["area", "habit", "cases", "pop"]), time=None, strata="habit")
    assert panel.cases.ravel().tolist() == [15, 18, 21]
    assert not panel.notes
