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


def test_people_are_no_cases_in_the_account(steps):
    panel = steps(ROWS, **WIDE, population_where="measure=people")
    assert panel.account.to_dict() == {
        "cases": {
            "in_files": [140, 140],
            "in_panel": [35, 35],
            "left_out": {"not chosen by where": [105, 105]},
        }
    }


def test_the_column_of_outcomes_may_mark_the_people(steps):
    long = ROWS.query("sex == 'F'").melt(["measure", "sex", "area"], var_name="year")
    long = pd.concat([long, long.query("measure == 'deaths'").assign(measure="births", value=7)])
    options = {"cases": "value", "population": "value", "outcome": "measure", "where": "measure!=people"}
    panel = steps(long, **options, population_where="measure=people")
    assert panel.population[0].tolist() == [[500, 500], [501, 501]]
    assert panel.account.in_files == {"deaths": (35, 35), "births": (42, 42)}
    assert not panel.account.left_out


def test_people_are_never_added_to_the_cases(steps):
    with pytest.raises(InputError, match="counted as cases too"):
        steps(ROWS, **WIDE | {"where": "sex=F"}, population_where="measure=people", add_up=True)
