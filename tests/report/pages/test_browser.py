"""The report in headless Chromium. Every test also fails on a console error or a request beyond the file."""

import os
import shutil

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright
from scipy.special import ndtr

from arealis.fits import fit
from arealis.models import knorr_held
from arealis.report import write_report
from arealis.report.scales import EXCEEDANCE_COLOURS

QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
]


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("no Chromium on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=QUIET)


@pytest.fixture
def show(browser, tmp_path):
    path, errors, requests = tmp_path / "report.html", [], []
    page = browser.new_page(offline=True)
    page.on("console", lambda message: errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("request", lambda request: requests.append(request.url))

    def open_report(result, **options):
        write_report(result, path, **options)
        page.goto(path.as_uri())
        page.locator("#explorer").wait_for()
        return page

    yield open_report
    page.close()
    assert errors == []
    assert set(requests) == {path.as_uri()}


def rows(result, time, outcome=0, reference=None):
    risks = result.risks(reference)
    return risks[(risks["time"] == time) & (risks["outcome"] == result.panel.outcomes[outcome])].set_index(
        "area"
    )


def test_a_fit_with_strata_opens_on_the_standardised_rate(show, by_age):
    model = knorr_held.describe(by_age(set_aside={"time": 2004}), terms="icar(area) * rw1(age)")
    result = fit(model, engine="laplace", draws=100, seed=1)
    page, year = show(result), {"time": 2003}

    def first_row():
        return [page.locator("#rows th").first.text_content(), page.locator("#rows td").first.text_content()]

    def highest(table, style):
        row = table.loc[table["q50"].idxmax()]
        return [row["area"], format(row["q50"], style)]

    assert first_row() == highest(result.pool("area", year, measure="rate", standard="esp2013"), ",.2f")
    expect(page.locator("#curves svg")).to_have_count(2)
    page.select_option("#stratum", label="5-44, m")
    assert first_row() == highest(
        result.pool("area", year | {"age": "5-44", "sex": "m"}, measure="rate"), ",.2f"
    )
    expect(page.locator("#curves svg")).to_have_count(1)
    page.select_option("#measure", "life")
    page.select_option("#stratum", label="f")
    assert first_row() == highest(result.life_expectancy("area", year | {"sex": "f"}), ".1f")
    page.select_option("#measure", "excess")
    assert first_row()[1] == highest(result.excess("area", {"sex": "f"}), ".0f")[1]
    page.select_option("#measure", "risk")
    page.select_option("#reference", "risk")
    assert first_row() == highest(result.pool("area", {"time": 2004}), ".2f")


def hover(page, result, area):
    """Point at an area of the map, and return the tooltip's values by name."""
    shape = page.locator("#shapes path").nth(result.panel.areas.index(area))
    shape.scroll_into_view_if_needed()
    shape.hover()
    expect(page.locator("#tip b")).to_have_text(area)
    return dict(zip(*(page.locator(f"#tip {tag}").all_text_contents() for tag in ("dt", "dd")), strict=True))


def fills(page):
    return page.locator("#shapes path").evaluate_all("paths => paths.map(path => path.getAttribute('fill'))")


def test_the_page_opens_with_the_areas_above_the_map_and_has_the_others_a_click_away(show, joint):
    page = show(joint)
    for section, words, reference in (
        ("stand-out", "Above the map", "period"),
        ("high-risk", "High risk", None),
    ):
        card = page.locator(f"#{section} article").first
        high = (
            rows(joint, "2005", reference=reference)
            .query("p_exceed > 0.9")
            .sort_values("q50", ascending=False)
        )
        expect(card).to_be_visible()
        expect(card.locator("h3")).to_have_text("<i>theft</i>, 2005")
        expect(card).to_contain_text(f"{words} in {len(high)} of 16 areas")
        expect(card.locator("tbody th")).to_have_text(list(high.index[:8]))
        expect(page.locator("#rows td").first).to_have_text(f"{high['q50'].iloc[0]:.2f}")
        page.click("#high-risk summary")


def test_a_long_list_of_areas_at_high_risk_leads_to_the_table(show, joint, monkeypatch):
    monkeypatch.setattr("arealis.report.pages.headlines.MOST_LISTED", 2)
    page = show(joint)
    high = rows(joint, "2005", outcome=1, reference="period").query("p_exceed > 0.9")
    page.select_option("#period", label="2001")
    page.select_option("#measure", "space")
    page.locator("#stand-out article").last.get_by_text("list them all").click()
    expect(page.locator("#table-title")).to_have_text("All areas: $a,b^$, 2005")
    assert set(page.locator("#rows th").all_text_contents()) == set(high.index)


def downloaded(page):
    with page.expect_download() as waiting:
        page.click("#download")
    return pd.read_csv(waiting.value.path(), encoding="utf-8-sig")


def by_area(page, result):
    table = downloaded(page)
    return table.set_index(table["Area"].str.removeprefix("'")).loc[list(result.panel.areas)]


def test_the_change_between_two_periods_has_the_mean_and_sd_of_the_paired_draws(show, joint):
    page = show(joint)
    page.select_option("#measure", "change")
    page.select_option("#since", label="2004")
    page.select_option("#period", label="2002")
    risk = joint.risk_draws({"time": [2002, 2004], "outcome": joint.panel.outcomes[0]}).to_numpy()[0, ..., 0]
    expected = joint.panel.expected[:, [1, 3], 0]
    for reference, base in ("risk", 1), ("relative", ((risk * expected).sum(1) / expected.sum(0))[:, None]):
        page.select_option("#reference", reference)
        ratio, table = (risk / base)[..., 0] / (risk / base)[..., 1], by_area(page, joint)
        mean, sd = np.log(ratio).mean(axis=0), np.log(ratio).std(axis=0, ddof=1)
        limits = np.exp(mean[:, None] + sd[:, None] * [0, -1.96, 1.96])
        # The page has two decimals, and keeps an sd to 1%.
        assert table.iloc[:, 4:7].to_numpy() == pytest.approx(limits, rel=0.012, abs=0.008)
        assert table["Probability above 1"].to_numpy() == pytest.approx(ndtr(mean / sd), abs=0.007)
    expect(page.locator("#legend")).to_contain_text("2002 over 2004")


def test_a_change_that_the_page_has_no_interval_for_says_so(show, joint, monkeypatch):
    monkeypatch.setattr("arealis.report.pages.payload._MOST_CHANGES", 1)
    page = show(joint)
    page.select_option("#measure", "change")
    assert hover(page, joint, "area 1")["95% interval"] != "–"
    page.select_option("#period", label="2004")
    assert hover(page, joint, "area 1")["95% interval"] == "–"
    expect(page.locator("#about-view")).to_contain_text("holds no interval")


def test_the_terms_have_maps(show, joint):
    page, first = show(joint), joint.panel.outcomes[0]
    page.select_option("#measure", "spaceClass")
    high = joint.effects("space").set_index("outcome").loc[first, "p_exceed"] > 0.9
    assert [fill == EXCEEDANCE_COLOURS[-1] for fill in fills(page)] == list(high)
    page.select_option("#measure", "interaction")
    own = joint.effects("interaction").query("time == '2005'").set_index("outcome").loc[first]
    assert by_area(page, joint)["Interaction"].to_numpy() == pytest.approx(own["q50"], abs=0.00501)


def test_the_download_is_the_table_shown_with_its_warning_and_no_hidden_count(show, short):
    page = show(short, hide_below=5)
    table = downloaded(page)
    assert list(table["Area"].str.removeprefix("'")) == page.locator("#rows th").all_text_contents()
    assert "'=1+1" in set(table["Area"])
    assert {"Level", "Cases", "Expected"} < set(table) and list(table)[-1] == "Warning"
    assert table["Warning"].str.startswith("NOT CONVERGED").all()
    assert "<5" in set(table["Cases"]) and not set(table["Cases"]) & set("01234")
    page.fill("#search", "area")
    assert len(downloaded(page)) == 8


def test_the_controls_change_the_map_and_the_values_on_hover(show, joint):
    page = show(joint)
    page.select_option("#reference", "risk")
    before = fills(page)
    page.select_option("#outcome", label="$a,b^$")
    page.select_option("#period", label="2002")
    table = rows(joint, "2002", outcome=1)
    values, row = hover(page, joint, "=1+1"), table.loc["=1+1"]
    assert values["Relative risk"] == f"{row.q50:.2f}"
    assert values["95% interval"] == f"{row.q025:.2f} to {row.q975:.2f}"
    assert values["Cases"] == f"{row.cases:.0f}"
    assert fills(page) != before
    for fill, risk in zip(fills(page), table["q50"], strict=True):
        red, _, blue = map(int, fill[4:-1].split(","))
        assert (red > blue) == (risk > 1) or abs(risk - 1) < 0.01

    page.select_option("#measure", "class")
    assert [fill == EXCEEDANCE_COLOURS[-1] for fill in fills(page)] == list(table["p_exceed"] > 0.9)
    page.select_option("#measure", "space")
    pattern = joint.effects("space").set_index(["area", "outcome"]).loc[("area 3", "$a,b^$"), "q50"]
    assert hover(page, joint, "area 3")["Spatial pattern"].startswith(f"{pattern:.2f}")
    page.mouse.move(0, 0)
    expect(page.locator("#tip")).to_be_hidden()


def test_a_future_period_is_marked_and_predicted(show, joint):
    page = show(joint)
    expect(page.locator("#forecast")).to_be_hidden()
    page.locator("#slider").press("ArrowRight")
    expect(page.locator("#forecast")).to_be_visible()
    expect(page.locator("#legend")).to_contain_text("2006 (forecast)")
    predicted = (
        joint.predictions().set_index(["area", "time", "outcome"]).loc["area 1", "2006", "<i>theft</i>"]
    )
    values = hover(page, joint, "area 1")
    assert values["Cases"] == "no count"
    assert float(values["Predicted cases"].split()[0]) == pytest.approx(predicted.q50, abs=0.5)


def test_the_map_zooms_and_a_click_chooses_an_area(show, joint):
    page = show(joint)
    page.select_option("#reference", "risk")
    shape = page.locator("#shapes path").nth(joint.panel.areas.index("area 1"))
    width = shape.bounding_box()["width"]
    page.click("#zoom-in")
    assert shape.bounding_box()["width"] == pytest.approx(2 * width, rel=0.05)
    shape.click()
    expect(page.locator("#detail-name")).to_have_text("area 1")
    expect(page.locator("#detail-chart circle")).to_have_count(5)
    page.click("#zoom-reset")
    assert shape.bounding_box()["width"] == pytest.approx(width)


def test_the_table_sorts_filters_and_searches(show, joint):
    page = show(joint)
    names, table = page.locator("#rows th"), rows(joint, "2005", reference="period")
    expect(names.first).to_have_text(table["q50"].idxmax())
    page.get_by_role("button", name="Risk against the map").click()
    expect(names.first).to_have_text(table["q50"].idxmin())
    page.check("#only-high")
    assert set(names.all_text_contents()) == set(table.query("p_exceed > 0.9").index)
    page.uncheck("#only-high")
    page.fill("#search", "AVILA")
    expect(names).to_have_text(["Ávila & Sons"])


def test_names_stay_text(show, joint):
    page = show(joint)
    assert sorted(page.locator("#rows th").all_text_contents()) == sorted(joint.panel.areas)
    for area in joint.panel.areas:
        if "<" in area:
            hover(page, joint, area)
    expect(page.locator("#trends h3")).to_have_text(list(joint.panel.outcomes))
    assert page.locator("img, h1 i, h3 i, th b, th i").count() == 0
    assert page.locator("script").count() == 3
    assert page.evaluate("window.attacked") is None


def test_small_counts_are_hidden(show, joint):
    table = rows(joint, "2005")
    area = table["cases"].idxmin()
    assert hover(show(joint), joint, "area 4")["Cases"] == "1 to 4"
    page = show(joint, hide_below=5)
    values = hover(page, joint, area)
    assert values["Cases"] == hover(page, joint, "area 4")["Cases"] == "<5"


def test_the_warning_on_an_unconverged_fit_stays_in_view(show, short):
    page = show(short)
    page.locator("footer").scroll_into_view_if_needed()
    expect(page.locator("#ribbon")).to_be_in_viewport()


def test_without_shapes_or_periods_the_table_still_works(show, bare):
    page = show(bare)
    expect(page.locator("#map")).to_have_count(0)
    expect(page.locator("#period")).to_be_hidden()
    page.get_by_role("button", name="<b>x</b>").click()
    expect(page.locator("#detail-name")).to_have_text("<b>x</b>")
    expect(page.locator("#detail dd").first).to_have_text(
        f"{rows(bare, '2001', 0, 'period').loc['<b>x</b>', 'q50']:.2f}"
    )


def test_an_areas_values_stay_on_one_line_on_a_phone(show, joint):
    page = show(joint)
    page.set_viewport_size({"width": 360, "height": 740})
    lines = """dd => {
        const text = document.createRange();
        text.selectNodeContents(dd);
        return text.getClientRects().length;
    }"""
    for measure in "risk", "change", "trend", "space":
        page.select_option("#measure", measure)
        assert [dd.evaluate(lines) for dd in page.locator("#detail dd").all()[:2]] == [1, 1]
        assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_months_go_by_year_and_the_terms_fit_a_phone(show, seasonal):
    page = show(seasonal)
    page.set_viewport_size({"width": 360, "height": 740})
    years = page.locator("#period optgroup").evaluate_all("groups => groups.map(group => group.label)")
    assert years == ["2001", "2002", "2003", "2004"]
    for button, period in (
        ("earlier", "2003-11"),
        ("year-earlier", "2002-11"),
        ("later", "2002-12"),
        ("year-later", "2003-12"),
        ("year-later", "2004-02 (forecast)"),
    ):
        page.click(f"#{button}")
        expect(page.locator("#table-title")).to_have_text(f"All areas: cases, {period}")
    expect(page.locator("#later")).to_be_disabled()
    page.locator("#detail-chart .slot").first.click()
    expect(page.locator("#table-title")).to_have_text("All areas: cases, 2001-01")
    expect(page.locator("#year-earlier")).to_be_disabled()
    assert page.locator(".term img").evaluate_all("all => all.map(img => img.naturalWidth > 0)") == [True] * 5
    assert page.evaluate("document.documentElement.scrollWidth") == 360


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_cell_that_lacks_a_lag_or_has_an_unstable_rate_says_so(show, lattice):
    panel = lattice(3, 3, 3, forecast=3, population="population", columns=["x"])
    model = knorr_held.describe(panel, terms="linear(lag(x, 1))")
    page = show(result := fit(model, engine="laplace", seed=1, progress=False))
    expect(page.locator("body")).to_contain_text("The mean is unstable for")
    tips = []
    for period in 0, 2, 5:
        page.select_option("#period", index=period)
        tips.append(hover(page, result, panel.areas[period]))
    assert tips[0]["Note"].startswith("Lacks a lag") and tips[0]["Cases"] == f"{panel.cases[0, 0, 0]:.0f}"
    assert "Note" not in tips[1] and "The mean is unstable" in tips[2]["Note"]
