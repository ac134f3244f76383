"""The report: one HTML page that needs nothing but a browser."""

from __future__ import annotations

import base64
import hashlib
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from ...data import atomic_path
from ...data.strata.summed import with_strata_summed
from ...fits.publishing import published
from ...fits.results.questions.courses import courses
from ...messages.pages import render
from ..by_area import area_risks
from ..cells import INTERVAL, cube, n_past
from ..figures.checks import pit_heights
from ..figures.parameters import correlations, rate_ratios
from ..main_effects import DIMENSIONS, sole_term, terms_of
from ..term_values import added_terms
from . import payload
from .findings import changes_with_time, term_cards
from .headlines import high_areas, moving_areas, periods_a_year
from .layers import excess_doubts, layers_of

if TYPE_CHECKING:
    from ...fits import Result
    from ...fits.results.record import Record

_TEMPLATES = Path(__file__).with_name("templates")


def write_report(result: Result, path: str | PathLike[str], *, hide_below: int | None = None) -> None:
    """Write the fit as one offline page, atomically.

    Parameters
    ----------
    result : Result
        The fit.
    path : path
        The file to write. Its folder is made if need be.
    hide_below : int, optional
        Counts under this, zeros too, are hidden. The page is then of a new fit, to a table that has them as
        ranges. If none can be made, the page and a `PrivacyWarning` say that the counts can be worked back.
        By default it is the threshold that the fit has.
    """
    result = published(result if hide_below is None else result.hiding(hide_below))
    hide_below = result.record.hide_below
    is_blanked = hide_below is not None and not result._is_hidden
    panel, risks, record = with_strata_summed(result.panel), area_risks(result), result.record
    layers = layers_of(result, with_counts=not is_blanked)
    excess = result.excess("time") if "excess" in layers.found else None
    added = {name: result.about(name) for name in added_terms(result)}
    left_out = record.left_out
    has_pit = "pit" not in left_out and result.criteria()["n_observed"] > 0
    pairs = payload.pairs(panel)
    in_a_year = periods_a_year(panel)
    course = courses(result, pairs, in_a_year or 1)
    script = (_TEMPLATES / "report.js").read_text(encoding="utf-8")
    page = render(
        _TEMPLATES / "report.html",
        result=result,
        doubt=record.doubt,
        panel=panel,
        past=n_past(panel),
        mapped=panel.geometry is not None,
        hide_below=hide_below,
        is_blanked=is_blanked,
        record=record,
        versions=_versions(record),
        notes=result.summary()["notes"],
        criteria=None if "criteria" in left_out else result.criteria(),
        loo_note=result.summary()["elpd_loo_note"],
        misfit=["The fit's summary says where."] if is_blanked and result.misfit else result.misfit,
        data_notes=() if is_blanked else panel.notes,
        account=[] if is_blanked or result.panel.account is None else result.panel.account.lines(),
        priors=_priors(result),
        standing_out=high_areas(panel, course.relative[..., 2:5], course.relative[..., -1]),
        moving=moving_areas(panel, course.trend),
        step="year" if in_a_year else "period",
        headlines=high_areas(panel, cube(risks, panel, INTERVAL), cube(risks, panel, "p_exceed")),
        checks=None if "checks" in left_out else _checks(result.checks()),
        covariates=rate_ratios(result),
        correlations=correlations(result),
        added=term_cards(result),
        effects=[effect for effect in DIMENSIONS if sole_term(result, effect)],
        has_interaction=bool(terms_of(result, "interaction")),
        in_time=changes_with_time(result),
        has_linear=any(about.get("is_coefficient") for about in added.values()),
        shares=result.shares(),
        unreported=_unreported(result),
        parameters=result.parameters(),
        pit=pit_heights(result.pointwise()).tolist() if has_pit else [],
        layers=layers,
        layer_cards=layers.headlines(),
        excess=None if excess is None else excess.to_dict("records"),
        excess_doubts=excess_doubts(excess),
        labels=payload.labels(panel, record, hide_below) | layers.labels(),
        packed=payload.packed(result, risks, course, pairs, layers.columns()),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    with atomic_path(path) as temporary:
        temporary.write_text(page, encoding="utf-8", newline="\n")


def _priors(result: Result) -> list[tuple[str, str, str, str]]:
    """Each prior's name and text, what it is on, and what it says. The user's own get no words."""
    from .words import prior_in_words

    def in_words(part: Result, name: str, text: str) -> tuple[str, str]:
        terms = {term: part.about(term) for term in added_terms(part)}
        return prior_in_words(name, text, part.record.model.ratio, terms)

    priors = result.record.priors
    if not result._predictors:
        return [(name, text, *in_words(result, name, text)) for name, text in priors.items()]
    words = {}
    for predictor, part in zip(result._predictors, [result, *result._further], strict=True):
        naming = predictor.naming
        for usual in predictor.priors:
            subject, belief = in_words(part, usual, priors[naming(usual)])
            words[naming(usual)] = (
                f"{naming.label}: {subject}" if subject and naming.name else subject,
                belief,
            )
    return [(name, text, *words.get(name, ("", ""))) for name, text in priors.items()]


def _versions(record: Record) -> dict[str, str]:
    """The packages that made the fit.

    Earlier releases do not name their sampler. It was nutpie in 0.1.0, and then for a changed model, whose
    verdict has no halved steps.
    """
    is_first_release = record.versions.get("arealis", "").startswith("0.1.")
    is_changed = record.model.is_changed
    was_nutpie = is_first_release or (is_changed and record.verdict.halved_steps is None)
    if record.details.get("sampler") == "nutpie" or (record.is_sampled and was_nutpie):
        unused = ()
    else:
        unused = ("nutpie",) if is_changed else ("nutpie", "pymc", "arviz")
    return {name: version for name, version in record.versions.items() if name not in unused}


def _unreported(result: Result) -> pd.DataFrame:
    """Each outcome's reporting over the periods that are not forecasts. It is empty without such a model."""
    if result.record.model.reporting_level is None:
        return pd.DataFrame()
    return result.reporting(where={"time": list(result.panel.periods[: n_past(result.panel)])})


def _checks(table: pd.DataFrame) -> pd.DataFrame:
    """For each check, how many groups were tested and how many were missed, over all outcomes."""
    each = table.drop_duplicates(["check", "outcome"]).set_index("check").filter(["groups", "misses"])
    return pd.DataFrame(each.groupby("check", sort=False).sum())
