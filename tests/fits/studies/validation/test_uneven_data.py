"""Outcomes that cover different cells, labels that look like months, and fits in other units."""

import numpy as np
import pandas as pd
import pytest

from arealis.data import DataWarning, InputError
from arealis.data.periods.calendar import Calendar
from arealis.data.periods.ordering import calendar_of
from arealis.fits import compare_estimates, fit, validate
from arealis.fits.results.questions.hub import LEVELS, hub_table
from arealis.fits.studies.validation.baseline import season
from arealis.fits.studies.validation.refits import plan
from arealis.fits.studies.validation.splits import Design
from arealis.fits.studies.validation.validate import _job
from arealis.models import knorr_held, m_model

pytestmark = pytest.mark.filterwarnings(
    "ignore::arealis.fits.ReliabilityWarning", "ignore::arealis.fits.MisfitWarning"
)
QUICK = {"engine": "laplace", "draws": 10, "cores": 1, "progress": False}
PLAIN = {"interaction": "none", "temporal": "none"}


def each_outcome(panel):
    return {name: knorr_held.describe(panel.select(name), **PLAIN) for name in panel.outcomes}


def hidden_counts(panel, **design):
    jobs = {name: _job(name, model, {"engine": "laplace"}) for name, model in each_outcome(panel).items()}
    refits = plan(jobs, Design(**design)).refits
    return {name: sum(job.held_out.cells.sum() for job in refits if job.label == name) for name in jobs}


def test_an_outcome_that_ends_early_is_scored_where_it_has_counts(table, read):
    panel = read(table.assign(early=table["cases"].mask(table["year"] == 2008)), cases=["early", "cases"])
    assert hidden_counts(panel, horizon=1, origins=2) == {"early": 8, "cases": 16}
    with pytest.raises(InputError, match="Cannot test 'early': no origin hides a count"):
        validate(each_outcome(panel), horizon=1, origins=1, **QUICK)
    with pytest.warns(DataWarning, match="No origin hides a count of 'early'"):
        found = validate({"both": m_model.describe(panel, **PLAIN)}, horizon=1, origins=1, **QUICK)
    assert found.scores["n"].tolist() == [8, 8]


def test_folds_hide_every_count_of_every_model(table, read):
    panel = read(table.assign(few=table["cases"].mask(table["area"] > "f")), cases=["few", "cases"])
    assert hidden_counts(panel, area_folds=2) == {"few": 48, "cases": 64}


def calendar(*periods):
    return calendar_of(periods, Calendar())


def target_date(*periods):
    row = {"model": "m", "origin": periods[0], "time": periods[1], "outcome": "y", "horizon": 1, "area": "a"}
    return hub_table(pd.DataFrame([row | dict.fromkeys(LEVELS, 1)]), calendar(*periods))["target_end_date"][0]


@pytest.mark.parametrize("periods", [("2006-07", "2007-08"), ("2001-03", "2004-06")])
def test_spans_of_years_are_not_dated_as_months(periods):
    with pytest.warns(DataWarning, match="give no dates"):
        assert target_date(*periods) == periods[1]


def test_months_that_look_like_spans_are_dated():
    assert target_date("2006-07", "2006-08") == "2006-08-31"
    assert target_date("2006-12", "2007-01") == "2007-01-31"
    assert target_date("2001-06", "2002-06") == "2002-06-30"


def test_the_baseline_knows_the_season_of_financial_quarters():
    assert season(calendar("2018/19 Q3", "2018/19 Q4", "2019/20 Q1")) == 4
    assert season(calendar("FY2018 Q3", "FY2019 Q3")) is None


def test_parameters_in_other_units_are_not_compared_in_silence(table, read):
    def fitted(likelihood="poisson", **options):
        panel = read(table, covariates="x", **options)
        return fit(knorr_held.describe(panel, likelihood=likelihood, **PLAIN), seed=1, **QUICK)

    usual, other = fitted(), fitted("binomial", standardise=False)
    both = compare_estimates({"usual": usual, "other": other})
    assert "The units of 'x' differ" in both.warning and "scale of odds" in both.warning
    assert np.all(both.table["warning"] == both.warning)
    same = compare_estimates({"one": usual, "two": usual}).warning
    assert "units" not in same and "odds" not in same
