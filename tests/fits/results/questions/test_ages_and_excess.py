"""Standardised rates, life expectancy, totals and excess, against plain sums over the draws."""

import numpy as np
import pandas as pd
import pytest

from arealis.data import InputError
from arealis.data.strata.ages import bands
from arealis.fits import fit, load
from arealis.fits.results.questions.life_table import LifeTables, expectancy
from arealis.fits.results.questions.standards import BUILT_IN
from arealis.models import knorr_held
from arealis.report import write_report

pytestmark = pytest.mark.filterwarnings(
    "ignore::arealis.fits.MisfitWarning", "ignore::arealis.fits.ReliabilityWarning"
)
ESP = [1000, 4000, 49_000, 43_500, 2500]


def fitted(panel, terms="icar(area) * rw1(age)"):
    return fit(
        knorr_held.describe(panel, interaction="none", terms=terms), engine="laplace", draws=50, seed=1
    )


@pytest.fixture(scope="module")
def table(deaths):
    """Area 0 has nobody aged 85 and over, and one count is blank and one a range."""
    table = deaths.astype({"a": str})
    table.loc[(table["area"] == "0") & (table["age"] == "85+"), ["people", "a"]] = 0, "0"
    table.loc[[56, 57], "a"] = "", "1-60"
    return table


@pytest.fixture(scope="module")
def result(by_age, table, tmp_path_factory):
    path = tmp_path_factory.mktemp("strata") / "fit.nc"
    fitted(by_age(table, set_aside={"time": 2004})).save(path)
    return load(path)


def rates_by_age(result, area):
    """In 2002, both sexes together, as (age, draw)."""
    risk = result.risk_draws({"area": area, "time": 2002}).to_numpy().reshape(-1, 5, 2)
    expected, people = (
        x.reshape(6, 5, 2, 4)[int(area), ..., 1] for x in (result.panel.expected, result.panel.population)
    )
    return ((risk * expected).sum(axis=2) / people.sum(axis=1)).T


def test_the_standards_add_up():
    assert {name: sum(x.values()) for name, x in BUILT_IN.items()} == {
        "esp2013": 100_000,
        "who2000": 100_035,
        "us2000": 1_000_000,
    }


def test_a_standardised_rate_is_the_weighted_mean_of_the_bands_rates(result):
    where, rates = {"area": "3", "time": 2002}, rates_by_age(result, "3")
    low, median, high = np.quantile(ESP @ rates, [0.025, 0.5, 0.975])
    ages = result.panel.axes["age"]
    finer = {"0": 1000, "1-4": 4000, "5-44": 49_000, "45-64": 26_500, "65-84": 17_000, "85 and over": 2500}
    for standard in (
        "esp2013",
        dict(zip(ages, ESP, strict=True)),
        pd.DataFrame({"age": ages, "weight": ESP}),
        finer,
    ):
        (row,) = result.pool(where=where, measure="rate", standard=standard).itertuples()
        assert (row.q50, row.relative_precision) == pytest.approx((median, median / (high - low)))

    (row,) = result.pool(where=where, measure="rate", standard="who2000").itertuples()
    pooled = [(800 * rates[0] + 3000 * rates[1]) / 3800, *rates[2:]]
    assert row.mean == pytest.approx(
        1e5 * np.average(np.mean(pooled, axis=1), weights=[8860, 63_260, 27_280, 635])
    )
    assert "pooled into the standard's '0-4'" in row.note
    (row,) = result.pool(where=where | {"age": "5-44:45-84"}, measure="rate", standard="esp2013").itertuples()
    assert row.mean == pytest.approx(1e5 * np.average(rates[2:4].mean(axis=1), weights=ESP[2:4]))
    assert "without the ages '0-4', '85+'" in row.note


def test_a_band_with_nobody_in_it_takes_the_models_rate(result):
    found = result.life_expectancy("area", {"time": 2002})
    assert found["q50"].between(60, 95).all()
    assert found["note"].str.contains("the model's alone").tolist() == [True] + [False] * 5


def test_an_area_without_rows_for_a_band_has_no_standardised_figures(by_age, deaths):
    result = fitted(by_age(deaths.query("area != '1' or age != '0'")), None)
    for found in result.pool("area", measure="rate", standard="us2000"), result.life_expectancy("area"):
        assert found["q50"].isna().tolist() == [False, True, False, False, False, False]
        assert "a stratum's population or expected count is zero or unknown" in found["note"][1]


def test_an_interval_narrower_than_its_stratums_own_noise_says_so(result):
    assert "too narrow" in result.pool("age", measure="rate")["note"][1]
    assert not result.pool("area", measure="rate", standard="esp2013")["note"].str.contains("narrow").any()


def test_so_does_a_contrast_of_strata_unless_the_model_has_their_doubt(result, by_age, deaths):
    def is_noted(table):
        return "too narrow" in table.to_string()

    coded = deaths.assign(male=1 * (deaths["sex"] == "m"))
    sexes, free = ({"sex": "m"}, {"sex": "f"}), fitted(by_age(coded, columns="male"), "linear(male)")
    for measure, kind in ("rate", "ratio"), ("cases", "difference"), ("life_expectancy", "difference"):
        assert is_noted(result.contrast(*sexes, measure=measure, kind=kind))
        assert not is_noted(result.contrast({"area": "1"}, {"area": "4"}, measure=measure, kind=kind))
    ratio = free.contrast(*sexes, measure="rate")
    poisson = np.sqrt((1 / deaths.groupby("sex")["a"].sum()).sum())
    assert (ratio["sd"] / ratio["mean"]).item() == pytest.approx(poisson, rel=0.25)
    assert not is_noted(ratio)
    assert not is_noted(free.life_expectancy("area"))


def test_the_slopes_of_a_life_expectancy_give_its_poisson_error(result):
    cells = np.flatnonzero(result.panel.counted)
    lives = LifeTables.of(result._reduction, cells, 0 * cells, 1, at=0)
    cases, people = (
        np.bincount(lives.classes, lives.of_cells(x))
        for x in (result.panel.expected, result.panel.population)
    )
    again = np.random.default_rng(1).poisson(cases, (20_000, 5)) / people
    error = np.sqrt(np.sum(np.bincount(lives.classes, lives.slopes()) ** 2 / cases))
    assert error == pytest.approx(np.log(expectancy(again.T, lives.ages)).std(), rel=0.02)


def test_a_prediction_from_fewer_cases_than_it_is_for_is_too_narrow(by_age):
    found = fitted(by_age(set_aside={"time": "2002:2004", "age": "1-4"}), None)
    assert "too narrow" in found.excess()["note"].item()
    assert "too narrow" in found.pool(where={"age": "1-4"}, measure="total")["note"].item()
    assert "too narrow" not in found.excess(["area", "time"]).to_string()


def test_the_life_table_of_austrian_men_in_1992():
    """Preston, Heuveline and Guillot (2001), Demography, box 3.1, from the United Nations' figures."""
    people = [47925, 189127, 234793, 238790, 254996, 326831, 355086, 324222, 269963, 261971, 238011]
    people += [261612, 181385, 187962, 153832, 105169, 73694, 57512, 32248]
    died = [
        419,
        70,
        36,
        46,
        249,
        420,
        403,
        441,
        508,
        769,
        1154,
        1866,
        2043,
        3496,
        4366,
        4337,
        5279,
        6460,
        6146,
    ]
    ages, rates = (
        bands(["0", "1-4", *(f"{x}-{x + 4}" for x in range(5, 85, 5)), "85+"]),
        np.divide(died, people),
    )
    assert expectancy(rates, ages) == pytest.approx(72.889, abs=0.02)
    assert expectancy(rates[14:], ages[14:]) == pytest.approx(14.970, abs=0.02)


def test_life_expectancies_and_their_contrast_go_draw_by_draw(result):
    ages = bands(result.panel.axes["age"])
    first, second = (expectancy(rates_by_age(result, area)[3:], ages[3:]) for area in "15")
    found = result.life_expectancy("area", {"time": 2002}, at=45)
    assert found["q50"][[1, 5]].tolist() == pytest.approx([np.median(first), np.median(second)])
    sides = ({"area": area, "time": 2002} for area in "15")
    (row,) = result.contrast(*sides, measure="life_expectancy", kind="difference", at=45).itertuples()
    assert (row.sd, row.p_exceed) == pytest.approx((np.std(first - second, ddof=1), np.mean(first > second)))


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda x: x.life_expectancy(where={"age": ["0", "5-44", "85+"]}), "gap between '0' and '5-44'"),
        (lambda x: x.life_expectancy(where={"age": "0:45-84"}), "open last band.*'45-84'"),
        (lambda x: x.life_expectancy(at=65), "0, 1, 5, 45, 85; got 65"),
        (lambda x: x.life_expectancy("age"), "combines the ages"),
        (lambda x: x.pool("age", standard="us2000"), "cannot have 'age'"),
        (lambda x: x.pool(standard={"0-39": 1, "40+": 1}), "'0', '1-4' cannot be aligned.*'0-39'"),
        (lambda x: x.pool(standard={"f": 1}), "no weight for 'm'"),
        (lambda x: x.pool(standard="esp1976"), "Choose from 'esp2013'"),
        (lambda x: x.excess(where={"time": 2002}), "No cell that is set aside"),
    ],
)
def test_refusals(result, ask, message):
    with pytest.raises(InputError, match=message):
        ask(result)


def test_a_total_keeps_what_was_observed_and_predicts_the_rest(result):
    total, count = (result.pool(list(result.panel.axes), measure=measure) for measure in ("total", "count"))
    known = total["cases"].notna()
    assert (total["q025"][known] == total["cases"][known]).all()
    assert (total["sd"][known] == 0).all()
    assert total["mean"][56] == count["mean"][56]
    assert 1 <= total["q025"][57] < total["q975"][57] <= 60
    assert result.pool(measure="total")["mean"].item() == pytest.approx(total["mean"].sum())
    assert "less the expected one" in result.pool(measure="excess")["note"].item()


def test_an_excess_is_observed_less_predicted(result, by_age, table):
    last = table.query("year == 2004")
    observed = last["a"].astype(int).groupby(last["area"]).sum().to_numpy()
    predicted = result.count_draws({"time": 2004}).sum(["age", "sex"]).to_numpy().reshape(-1, 6)
    found = result.excess("area")
    assert found["mean"].to_numpy() == pytest.approx((observed - predicted).mean(axis=0))
    assert found["share_q50"].to_numpy() == pytest.approx(np.median(observed / predicted - 1, axis=0))

    vague = table.assign(a=table["a"].mask(table.index == 43, "0-900"))
    other = fitted(by_age(vague, set_aside={"time": 2004}))
    pd.testing.assert_frame_equal(other.predictions(), result.predictions())
    widened = other.excess("area").iloc[1]
    least = found.iloc[1][["q025", "q975"]] - int(table["a"][43])
    assert (widened["q025"], widened["q975"]) == (least["q025"], least["q975"] + 900)
    assert "only known to be from" in widened["note"]


def test_the_checks_find_a_map_that_differs_by_age(result, by_age):
    assert not result.misfit
    assert any("icar(area) * rw1(age)" in sentence for sentence in fitted(by_age(), None).misfit)


def test_a_contrast_of_lives_too_long_says_so(result, by_age, deaths):
    rare = fitted(by_age(deaths.assign(people=20 * deaths["people"])), None)
    for found, is_noted in (rare, True), (result, False):
        table = found.contrast({"area": "1"}, {"area": "4"}, measure="life_expectancy")
        assert ("Nobody lives so long" in table["note"].item()) == is_noted


def test_a_contrast_of_the_risks_of_strata_says_that_it_is_not_of_rates(result):
    assert result.contrast({"sex": "m"}, {"sex": "f"}, "area")["note"].str.contains("does not compare").all()
    assert "does not compare" not in result.contrast({"area": "1"}, {"area": "4"}, "sex").to_string()


def test_a_stratum_without_a_case_is_not_said_to_have_nobody(by_age, deaths):
    none = deaths.assign(a=deaths["a"].mask((deaths["age"] == "1-4") & (deaths["year"] < 2004), 0))
    found = fitted(by_age(none, set_aside={"time": 2004}), None)
    for table in found.excess("age"), found.pool("age", measure="rate"):
        assert table["note"].str.contains("exactly 0").tolist() == [False, True, False, False, False]
        assert "Nobody" not in table["note"][1]


def test_the_page_has_the_doubts_beside_its_life_expectancy_and_excess(by_age, deaths, tmp_path):
    none = deaths.assign(a=deaths["a"].mask((deaths["age"] == "1-4") & (deaths["year"] < 2004), 0))
    write_report(fitted(by_age(none, set_aside={"time": 2004, "age": "1-4"}), None), tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    for section, doubt in ("standardised", "The level is rough"), ("excess", "exactly 0"):
        assert doubt in page.split(f'<section id="{section}">')[1].split("</section>")[0]
