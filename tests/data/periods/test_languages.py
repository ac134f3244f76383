import pandas as pd
import pytest
from babel.dates import get_month_names

from arealis.data import InputError
from arealis.data.periods.languages import LANGUAGES, in_english
from arealis.data.periods.scales import MONTHS


@pytest.mark.parametrize("language", LANGUAGES)
def test_a_year_of_months_in_each_language(language):
    names = get_month_names("wide", "stand-alone", language)
    assert [name.lower() for name in in_english([names[k] for k in range(1, 13)])] == MONTHS


@pytest.mark.parametrize(
    "labels",
    [
        ["enero de 2020", "febrero de 2020", "marzo de 2020"],
        ["janv. 2020", "FEVRIER 2020", "mars 2020"],
        ["2020 tammikuu", "2020 helmikuu", "2020 maaliskuu"],
        ["января 2020", "февраля 2020", "марта 2020"],
        ["ene-2020", "feb-2020", "mar-2020"],
    ],
)
def test_months_with_their_year(read, labels):
    panel = read(pd.DataFrame({"area": "a", "year": labels[::-1], "cases": [3, 2, 1], "pop": 90}))
    assert panel.periods == ("2020-01", "2020-02", "2020-03")
    assert panel.cases[0].ravel().tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    "months", ["Enero,Febrero,Marzo,Abril,Mayo", "Ene,Feb,Mar,Abr,May", "Jan,Feb,Mrz,Apr,Mai"]
)
def test_months_as_headings(read, months):
    panel = read(f"area,year,sex,pop,{months},Total\na,2020,F,90,1,2,3,4,5,15\n", cases="{time}")
    assert (panel.periods[0], panel.cases[0].ravel().tolist()) == ("2020-01", [1, 2, 3, 4, 5])


def test_a_heading_that_is_a_month_by_chance_is_no_period(read):
    assert read("area,pop,set,2001,2002\na,90,7,1,2\n", time=None, cases="{time}").periods == ("2001", "2002")


def test_a_name_that_is_two_months_is_refused():
    assert in_english(["listopad 2020", "grudzień 2020"]) == ["November 2020", "December 2020"]
    assert in_english(["listopad 2020", "studeni 2020"]) == ["October 2020", "November 2020"]
    with pytest.raises(InputError, match="'listopad'.*language"):
        in_english(["listopad 2020", "listopad 2021"])
