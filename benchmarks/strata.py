"""Age and sex as dimensions: `python benchmarks/strata.py ratios|nowcast|coverage|speed|country`.

ratios      the two rate ratios of Adin et al. (2025), for suicides of men in Spain
nowcast     respiratory infections in Belo Horizonte, with the delay of the report as a stratum
coverage    standardised rates and life expectancies against a simulated truth, with strata kept and summed
speed       men in Spain with all three two-way products, by NUTS
country     the same terms on simulated deaths by 18 ages and 10 years: `country nuts|laplace [ROWS COLUMNS]`
"""

import resource
import sys
import time
import warnings
from typing import Any

import geopandas
import numpy as np
import pandas as pd
import shapely
from reference import DATA

from arealis.data import Panel, read_panel
from arealis.data.examples.mortality import AGES, mortality_tables
from arealis.data.strata.ages import bands
from arealis.fits import Result, fit
from arealis.fits.results.questions.life_table import expectancy
from arealis.models import knorr_held, simulate

SPAIN = DATA / "spain_suicides"
PRODUCTS = {"interaction": "IV", "terms": "icar(area) * rw1(age) + rw1(time) * rw1(age)"}
SUICIDES = {"cases": "O", "population": "Pop", "strata": "age", "keep_strata": True}
EUROPEAN = dict(zip(AGES, [10, 40, 110, 115, 125, 140, 140, 125, 105, 65, 25], strict=True))
"""The European Standard Population in the example's bands, per 1,000."""


def spanish_men() -> pd.DataFrame:
    table = pd.read_csv(SPAIN / "counts.csv", dtype={"PROV": str}).rename(columns={"Age": "age"})
    return table.query("Sex == 'Males'")


def _as_published(by: str) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The authors' sums by age and one other column. Their offset is the population, so one rate for all."""
    table = spanish_men().query("age != '0-9' and not (PROV == '28' and Year <= 2012)")
    table = table.groupby([by, "age"], as_index=False)[["O", "Pop"]].sum()
    return table, SUICIDES | {"rates": dict.fromkeys(table["age"], table["O"].sum() / table["Pop"].sum())}


def _ratio(result: Result, covariate: str, change: float) -> str:
    beta = result.parameters().loc[f"beta[{covariate}]", ["q50", "q025", "q975"]].to_numpy(float)
    text = "{:.3f} ({:.3f}, {:.3f})".format(*np.exp(change * beta / result.panel.scales[covariate][1]))
    return f"{text} {result.record.warning}".strip()


def rural_ratio(**sampler: Any) -> Result:
    """An iCAR map, a walk over age and one in each province, with spatial+ on 5 modes."""
    table, roles = _as_published("PROV")
    provinces = pd.read_csv(SPAIN / "covariates.csv", dtype={"PROV": str}).query("Sex == 'Males'")
    covariates = ["rural", "unemployment"]
    panel = read_panel(
        table.merge(provinces), SPAIN / "areas.gal", area="PROV", covariates=covariates, **roles
    )
    flat = dict.fromkeys(["sigma_rw1_age", "sigma_iid_area_rw1_age"], "flat")
    options = {"priors": "published", "prior": flat, "scale": True, "spatial_plus": 5}
    return fit(
        knorr_held.describe(panel, terms="rw1(age) + iid(area) * rw1(age)", **options), seed=1, **sampler
    )


def unemployment_ratio(years: pd.DataFrame) -> Result:
    """Spain as one area: walks over time, over age and over time at each age, with spatial+ on 1 mode."""
    table, roles = _as_published("Year")
    panel = read_panel(table.merge(years), time="Year", covariates=["unemployment", "poverty"], **roles)
    flat = dict.fromkeys(["sigma_rw1_age", "sigma_iid_age_rw1_time"], "flat")
    options = {"priors": "published", "prior": flat, "scale": True, "spatial_plus": 1}
    terms = "rw1(age) + iid(age) * rw1(time)"
    return fit(knorr_held.describe(panel, spatial="none", interaction="none", terms=terms, **options), seed=1)


def ratios() -> None:
    print("10 points more rural:", _ratio(rural_ratio(), "rural", 10), "against 1.054 (1.022, 1.086)")
    if not (SPAIN / "years.csv").exists():
        print(
            "The second ratio needs spain_suicides/years.csv, with the columns Year, Sex, unemployment and "
            "poverty: the yearly means of the authors' Data/Unemployment.Rdata and Data/Poverty.Rdata."
        )
        return
    result = unemployment_ratio(pd.read_csv(SPAIN / "years.csv").query("Sex == 'Males'"))
    print("1 point more unemployment:", _ratio(result, "unemployment", 1), "against 1.015 (1.000, 1.031)")


def nowcast_at(today: str, weeks: int = 30, longest: int = 10) -> pd.DataFrame:
    """The last weeks' totals as predicted on a day, beside what was reported within `longest` weeks."""
    reports = pd.read_csv(DATA / "belo_horizonte" / "counts.csv", parse_dates=["onset_week"])
    onsets = pd.date_range(end=today, periods=weeks, freq="7D")
    cells = pd.MultiIndex.from_product([onsets, range(longest + 1)], names=["onset_week", "delay"])
    table = reports.set_index(cells.names).reindex(cells, fill_value=0).reset_index()
    final = table.groupby("onset_week")["cases"].sum().to_numpy()
    is_known = table["onset_week"] + pd.to_timedelta(7 * table["delay"], unit="D") <= today
    table = table.assign(cases=table["cases"].where(is_known), expected=table["cases"][is_known].mean())

    roles = {"time": "onset_week", "cases": "cases", "expected": "expected", "strata": "delay"}
    model = knorr_held.describe(
        read_panel(table, **roles, keep_strata=True),
        spatial="none",
        interaction="none",
        terms="rw1(delay) + rw1(time) * rw1(delay)",
        likelihood="negative-binomial",
    )
    result = fit(model, engine="laplace", seed=1)
    total, count = (result.pool("time", measure=measure) for measure in ("total", "count"))
    found = total.filter(["time", "cases", "q025", "q50", "q975", "warning"])
    return found.assign(final=final, count_q025=count["q025"]).tail(4)


def nowcast() -> None:
    days = pd.date_range("2020-08-02", "2022-01-02", freq="28D")
    table = pd.concat(nowcast_at(str(day.date())) for day in days)
    print(nowcast_at("2021-03-21").to_string(index=False))
    covered = table["final"].between(table["q025"], table["q975"])
    errors = ((table[name].astype(float) / table["final"] - 1).abs().mean() for name in ("q50", "cases"))
    print(f"{len(days)} days, 4 weeks each: {covered.sum()} of {len(table)} intervals hold the final total")
    print("Mean error: {:.0%}, and {:.0%} for the counts so far".format(*errors))
    below = (int((table[name] < table["cases"]).sum()) for name in ("q025", "count_q025"))
    print("Lower limits under the count so far: {} with total, {} with count".format(*below))


def one_replicate(seed: int) -> dict[str, float]:
    """The share of 95% intervals that hold the truth, over the districts and years before the epidemic."""
    table, districts = mortality_tables(seed)
    table = table.query("year < 2021").assign(due=lambda x: x["true_rate"] * x["population"])
    roles = {"area": "district", "time": "year", "cases": "deaths", "population": "population"}
    panels = (
        read_panel(table, districts, **roles, strata=["age", "sex"], keep_strata=x) for x in (True, False)
    )
    kept, summed = (
        fit(knorr_held.describe(panel, **options), engine="laplace", seed=1)
        for panel, options in zip(panels, (PRODUCTS, {"interaction": "IV"}), strict=True)
    )

    def rates(by: list[str]) -> pd.Series:
        sums = table.groupby([*by, "age"])[["due", "deaths", "population"]].sum()
        return sums["due" if by else "deaths"] / sums["population"]

    ages, weights = [band for band in bands(list(AGES)) if band], np.array(list(EUROPEAN.values())) * 100

    def both(by_age: np.ndarray) -> dict[str, np.ndarray]:
        return {"rate": np.tensordot(weights, by_age, 1), "life expectancy": expectancy(by_age, ages)}

    true_rates = rates(["district", "year"]).unstack()[list(AGES)].loc[list(kept.panel.areas)]  # noqa: PD010
    truth = both(true_rates.to_numpy().T)
    cells = ["area", "time"]
    tables = {
        "rate": kept.pool(cells, measure="rate", standard="esp2013"),
        "life expectancy": kept.life_expectancy(cells),
    }
    # The summed fit takes each age's rate to be the country's, times the one risk of the district and year.
    risks = summed.risks()[["q025", "q975"]].to_numpy()
    implied = both(rates([])[list(AGES)].to_numpy()[:, None, None] * risks)
    found = {
        "kept is flagged": float(bool(kept.record.flags)),
        "summed is flagged": float(bool(summed.record.flags)),
    }
    for name, x in truth.items():
        found[f"{name}, kept"] = np.mean((tables[name]["q025"] <= x) & (x <= tables[name]["q975"]))
        found[f"{name}, summed"] = np.mean(
            (implied[name].min(axis=1) <= x) & (x <= implied[name].max(axis=1))
        )
    one_map = fit(knorr_held.describe(kept.panel, interaction="IV"), engine="laplace", seed=1)
    return found | {"one map for all ages is flagged": float(any("map differ" in x for x in one_map.misfit))}


def coverage(replicates: str = "10") -> None:
    print(pd.DataFrame([one_replicate(seed) for seed in range(int(replicates))]).mean().round(3).to_string())


def _timed(panel: Panel, engine: str) -> Result:
    start, cpu = time.perf_counter(), time.process_time()
    result = fit(knorr_held.describe(panel, **PRODUCTS), engine=engine, seed=1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(result, result.record.verdict, sep="\n")
    print(f"{time.perf_counter() - start:.0f} s, {time.process_time() - cpu:.0f} s of CPU, {peak:.1f} GB")
    return result


def speed() -> None:
    _timed(read_panel(spanish_men(), SPAIN / "areas.gal", area="PROV", time="Year", **SUICIDES), "nuts")


def country(engine: str, rows: str = "50", columns: str = "62") -> None:
    rng, n = np.random.default_rng(1), int(rows) * int(columns)
    y, x = np.divmod(np.arange(n), int(columns))
    area, age, year = np.indices((n, 18, 10)).reshape(3, -1)
    labels = np.array([*(f"{start}-{start + 4}" for start in range(0, 85, 5)), "85+"])
    people = np.ceil(rng.lognormal(np.log(25_000), 1.2, n)[area] * np.linspace(1.3, 0.4, 18)[age] / 18)
    rates = 1e-4 + 4e-5 * np.exp(0.47 * np.arange(18))
    table = pd.DataFrame({"area": area, "age": labels[age], "time": 2011 + year, "population": people})
    table["cases"] = np.round(people * rates[age])
    shapes = geopandas.GeoDataFrame({"area": range(n)}, geometry=shapely.box(x, y, x + 1, y + 1))
    roles: dict[str, Any] = {name: name for name in ("area", "time", "cases", "population")}
    panel = read_panel(
        table, shapes, **roles, strata="age", keep_strata=True, rates=dict(zip(labels, rates, strict=True))
    )
    sigmas = {
        "space": 0.2,
        "time": 0.05,
        "interaction": 0.05,
        "icar_area_rw1_age": 0.1,
        "rw1_time_rw1_age": 0.03,
    }
    values = {"intercept": 0} | {f"sigma_{name}": sigma for name, sigma in sigmas.items()}
    truth = simulate(knorr_held.describe(panel, **PRODUCTS), values, seed=1)
    risks, true = _timed(truth.panel, engine).risks(), truth.risk.ravel()
    print(f"{((risks['q025'] <= true) & (true <= risks['q975'])).mean():.1%} of the intervals hold the truth")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    runs = {run.__name__: run for run in (ratios, nowcast, coverage, speed, country)}
    runs[sys.argv[1]](*sys.argv[2:])
