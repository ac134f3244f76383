"""Brings fits of an earlier format up to date as they are read."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from ....data import Panel
from ....data.cells import counted_values
from ....data.periods.calendar import Calendar
from ....data.periods.ordering import calendar_of
from ....models.counts.observations import ODDS, Observations
from ....models.terms.language.calls import named_calls
from ..checks.advice import sentences
from ..checks.misfit import as_frame, check_fit
from ..posterior.predictor import Predictor, StoredTerm, listing
from ..record import Record
from ..summaries.covariates import covariates

VAGUE = 0.8
"""The posterior sd of a coefficient, over its covariate's range, at which Laplace would now be doubted."""


def from_format_2(panel: Panel, groups: dict[str, xr.Dataset], record: Record) -> tuple[Panel, Record]:
    """Formats 1 and 2 kept the labels of the periods, but not their calendar.

    The labels give all of it but the system of weeks. That shows in a week 53, in the lack of one, or in
    the reader's notes. Otherwise the weeks are taken as ISO ones, and the calendar says that this is assumed.
    """
    calendar = calendar_of(panel.periods, Calendar())
    if calendar.assumed:
        skips_an_iso_week = np.any(np.diff(calendar.serials) != 1)  # The reader leaves no gaps.
        if skips_an_iso_week or any("read as epidemiological" in note for note in panel.notes):
            calendar = calendar_of(panel.periods, Calendar(unit="epi-week", assumed=True))
    notes = record.notes + tuple(_seasons_from_first_period(calendar, groups, record))
    return replace(panel, calendar=calendar), replace(record, notes=notes)


def _seasons_from_first_period(
    calendar: Calendar, groups: dict[str, xr.Dataset], record: Record
) -> Iterator[str]:
    """A note for each ``season(time)`` of format 2 whose levels a new fit would number differently."""
    for name, call in named_calls(record.model.options.get("terms")).items():
        if call.value == "season" and call.subject.value == "time":
            length = groups[f"summaries/{name}"].sizes["level"]
            if np.any(calendar.places_in_cycle(length) != np.arange(len(calendar.periods)) % length):
                yield (
                    f"Level 1 of {name} is that of the first period, {calendar.periods[0]}, because this fit "
                    "is from an earlier release. Fit it again for levels that follow the calendar, and "
                    "before you use its trace with a PyMC model."
                )


def from_format_1(
    panel: Panel, groups: dict[str, xr.Dataset], record: Record
) -> tuple[dict[str, xr.Dataset], Record]:
    """Format 1 knew its terms by fixed names, scored exact counts alone, and had no checks of fit."""
    constants, terms = groups["constant_data"], [StoredTerm("intercept", "intercept")]
    if "design" in constants:
        terms.append(StoredTerm("covariates", "beta", "design"))
    fields = [name for name in ("space", "time", "interaction") if f"summaries/{name}" in groups]
    if "extra_effect" in groups["posterior"]:
        fields.append("extra")
    terms += [StoredTerm(name, f"{name}_effect") for name in fields]
    pointwise = groups["summaries/pointwise"]
    upper = pointwise["pit_lower"] + np.exp(pointwise["log_cpo"])
    groups = groups | {
        "constant_data": constants.assign_attrs(listing(terms)),
        "summaries/pointwise": pointwise.assign(pit_upper=upper).assign_attrs(exact_only=1),
    }
    model, parameters = record.model, groups["summaries/parameters"]
    seen = Observations(panel, model.likelihood, model.reporting_level)
    groups["summaries/checks"] = checks = check_fit(Predictor(groups, seen), record.seed)
    verdict = replace(
        record.verdict,
        misfit=tuple(sentences(as_frame(checks), model.options, panel.shape)),
        refit=tuple(_corrected_since(panel, parameters, record)),
    )
    notes = (*record.notes, ODDS) if model.likelihood == "binomial" else record.notes
    return groups, replace(record, verdict=verdict, notes=notes, data_notes=panel.notes)


def _corrected_since(panel: Panel, parameters: xr.Dataset, record: Record) -> Iterator[str]:
    """The corrections that would change a fit of format 1, each as a reason to fit it again."""
    options, graph, counted = record.model.options, panel.graph, panel.counted
    is_default, n_fitted = options["priors"] == "default", len(panel.periods) - panel.n_future
    linked = options["spatial"] not in ("iid", "none") or (
        options["interaction"] in ("III", "IV") and n_fitted > 1
    )
    if is_default and linked and len(set(graph.pieces)) > 1 and graph.degrees.any():
        yield "Its map is in pieces, which were not free to differ in level or in their course over time."
    if options["likelihood"] == "binomial" and not (panel.expected > 0).all():
        yield "Its cells without a population took a baseline probability of 0.5."
    if panel.suppressed.any():
        yield (
            "It has suppressed counts, which could bias the level of its risks and were left out of its "
            "criteria. Read the table again too."
        )
    if is_default and any(map(_is_unscaled, _columns(panel, panel.covariates | panel.reporting_covariates))):
        yield "Its default priors depended on the units of a covariate that was not standardised."
    if options["spatial_plus"] and not counted[:, :n_fitted].all():
        yield "Its spatial+ adjustment used the filled-in covariates of cells without a count."
    if record.engine == "laplace" and record.verdict.converged and any(_vague(panel, parameters)):
        yield "The Laplace approximation was not checked for a coefficient that the counts say little about."


def _columns(panel: Panel, named: Mapping[str, np.ndarray]) -> list[np.ndarray]:
    return [counted_values(x, panel.counted) for x in named.values()]


def _is_unscaled(x: np.ndarray) -> bool:
    return not np.isin(x, (0, 1)).all() and not (abs(x.mean()) < 0.1 and 0.9 < x.std(ddof=1) < 1.1)


def _vague(panel: Panel, parameters: xr.Dataset) -> Iterator[bool]:
    spans = dict(zip(panel.covariates, _columns(panel, panel.covariates), strict=True))
    for found in covariates(panel, parameters):
        x = spans.get(found.name)
        if x is not None:
            yield found.per_unit["sd"] * (np.ptp(x) if len(np.unique(x)) == 2 else x.std()) >= VAGUE
