import pandas as pd
import pytest

from arealis.data import InputError


@pytest.fixture
def files(tmp_path):
    def files(**texts):
        for name, text in texts.items():
            (tmp_path / f"{name}.csv").write_text(text)
        return [tmp_path / f"{name}.csv" for name in texts]

    return files


FIRST = "area,year,cases,pop,other\na,2001,1,10,x\nb,2001,2,20,y\nTotal,2001,3,30,z\n"


def test_each_file_has_its_own_headings_order_and_numbers(files, steps):
    panel = steps(files(first=FIRST, second="A title\nPOP;Cases;AREA;Year\n1.000,5;4;A;2002\n20;<5;b;2002\n"))
    assert panel.bounds[1][:2, :, 0].tolist() == [[1, 4], [2, 4]]
    assert panel.population[0].ravel().tolist() == [10, 1000.5]
    assert panel.account.to_dict()["cases"] == {
        "in_files": [10, 14],
        "in_panel": [7, 11],
        "left_out": {"in rows that total other rows": [3, 3]},
    }


def test_an_outcome_may_be_spelt_otherwise_in_each_file(frame, steps):
    tables = [frame([("a", y, n, 10, name)], "kind") for y, n, name in [(2001, 1, "Rape"), (2002, 2, "RAPE")]]
    panel = steps(tables, outcome="kind")
    assert list(panel.account.to_dict().values()) == [
        {"in_files": [3, 3], "in_panel": [3, 3], "left_out": {}}
    ]


@pytest.mark.parametrize(
    ("second", "options", "message"),
    [
        ("area,year,cases,pop\nB,2001,5,20\n", {}, r"line 2 of second.csv.*overlap.*line 3 of first.csv"),
        ("area,year,cases,pop\nb,2001,5,20\n", {"add_up": True}, "overlap"),
        ("area,year,n,pop\nb,2002,5,20\n", {}, "second.csv has no column 'cases'"),
        ("area,year,cases,pop\nb,2002,5,20\n", {"where": "other=x,y"}, "second.csv has no column 'other'"),
        ("area,year,cases,pop\nb,2002,-5,20\n", {}, "line 2 of second.csv.*negative"),
    ],
)
def test_a_fault_is_named_with_its_file(files, steps, second, options, message):
    with pytest.raises(InputError, match=message):
        steps(files(first=FIRST, second=second), **options)


def test_a_file_is_not_read_twice(files, steps):
    with pytest.raises(InputError, match="given twice"):
        steps(files(first=FIRST) * 2)


@pytest.mark.parametrize(("each", "warns"), [(5, True), (1, False)])
def test_a_missing_file_of_a_line_list_gets_a_warning(steps, each, warns):
    files = [pd.DataFrame({"area": list("abc") * each, "year": year}) for year in (2005, 2006, 2008)]
    people = pd.DataFrame({"area": list("abc"), "pop": [100, 200, 300]})
    panel = steps(files, cases=None, line_list=True, population_table=people)
    assert any(note.startswith("'2007': no row in any area") for note in panel.notes) == warns
