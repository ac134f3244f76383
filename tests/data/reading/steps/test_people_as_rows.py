import pandas as pd
import pytest

from arealis.data import InputError

ROWS = pd.DataFrame(
    [
        (measure, sex, area, n * k * size, (n + 1) * k * size)
        for measure, n in [("deaths", 2), ("people", 500)]
        for sex, k in [("F", 1), ("T", 3)]
        for area, size in zip("abc", (1, 2, 4), strict=True)
    ],
    columns=["measure", "sex", "area", "2019", "2020"],
)
WIDE = {"time": None, "cases": "{time}", "population": "{time}", "where": ["measure=deaths", "sex=F"]}


def test_the_people_are_other_rows_of_the_counts(steps):
    panel = steps(ROWS, **WIDE, population_where="measure=people")
    assert panel.cases[..., 0].tolist() == [[2, 3], [4, 6], [8, 12]]
    assert panel.population[..., 0].tolist() == [[500, 501], [1000, 1002], [2000, 2004]]


def test_in_a_long_table_one_column_has_both(steps):
    long = ROWS.melt(["measure", "sex", "area"], var_name="year")
    options = {"cases": "value", "population": "value", "where": WIDE["where"]}
    assert steps(long, **options, population_where="measure=people").population[0, 1, 0] == 501


def test_people_who_are_the_cases_get_a_warning(steps):
    assert any("--population-where" in note for note in steps(ROWS, **WIDE, population_table=ROWS).notes)


@pytest.mark.parametrize(("rule", "message"), [("measure=folk", "leaves no row"), ("kind=people", "'kind'")])
def test_a_rule_that_chooses_nothing(steps, rule, message):
    with pytest.raises(InputError, match=message):
        steps(ROWS, **WIDE, population_where=rule)
