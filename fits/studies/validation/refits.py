"""The jobs of an out-of-sample test: each model on each split, and how their forecasts are gathered."""

import warnings
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ....data import DataWarning, InputError, Panel
from ....data.privacy.hiding import hidden_below
from ....messages.errors import listed
from ....models.counts.observations import Observations
from ....models.simulation import Simulation
from ...fitting import open_engine
from ...results.result import Result, load
from ..jobs.folder import StudyFolder
from ..jobs.job import Job, ReportWriter, digest, panel_key, select
from ..planning.grid import check_size, slug
from . import baseline
from .coverage import check_seen, unseen_groups
from .outcome import Validation
from .scoring import HeldOut, score_refit
from .skill import paired
from .splits import Design, Split
from .withholding import Hider

_FORECASTS = "forecasts.parquet"


@dataclass(frozen=True, eq=False, kw_only=True)
class Refit(Job):
    """A job whose `panel` lacks the counts in `held_out`. Only the scoring reads those."""

    label: str
    held_out: HeldOut

    @cached_property
    def settings(self) -> dict[str, Any]:
        return super().settings | {"held_out": self.held_out.split.title}

    def _add_files(
        self, folder: Path, result: Result, simulation: Simulation | None, report: ReportWriter | None
    ) -> None:
        score_refit(result, self.held_out).to_parquet(folder / _FORECASTS)
        super()._add_files(folder, result, simulation, None)

    def forecasts(self, folder: Path) -> pd.DataFrame:
        try:
            return pd.read_parquet(folder / _FORECASTS)
        except (OSError, ValueError):  # The file was lost, and the fit gives it again.
            return score_refit(load(folder / "fit.nc"), self.held_out)


@dataclass(frozen=True, eq=False)
class Trial:
    """A test that is ready to run. `baselines` has each outcome of each split, as its refits see it."""

    panel: Panel
    design: Design
    origins: list[str]
    refits: list[Refit]
    baselines: list[tuple[Panel, HeldOut]]
    notes: list[str]

    def gather(self, folder: StudyFolder, failed: Mapping[str, str]) -> Validation:
        """The forecasts of the refits that are finished, beside the baseline's."""
        rows, cells = {}, []
        for job in self.refits:
            finished = folder.record(job)
            reason = failed.get(job.name) or folder.failure(job)
            rows[job.name] = row = {"model": job.label, "origin": job.held_out.split.label}
            if finished is None:
                row |= {"status": "failed" if reason else "pending", "problem": reason}
                continue
            record = finished.record
            row |= {
                "status": "done",
                "converged": record.verdict.converged,
                "seconds": record.seconds["total"],
            }
            row |= {"problem": " ".join(record.verdict.problems) or None}
            row |= {"misfit": " ".join(record.verdict.misfit) or None}
            cells.append(
                job.forecasts(folder.path / job.name).assign(model=job.label, warning=record.warning)
            )
        base = pd.concat([baseline.score_baseline(*pair, self.design.seed) for pair in self.baselines])
        cells.append(base.drop(columns="rule").assign(model=baseline.NAME, warning=""))
        columns = ["model", "origin", "status", "converged", "seconds", "problem", "misfit"]
        refits = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="job")).reindex(columns=columns)
        notes = (*self.notes, _rules(base))
        found = paired(self._in_order(pd.concat(cells, ignore_index=True)))
        return Validation(self.panel, self.design, found, refits.astype({"converged": "boolean"}), notes)

    def _in_order(self, cells: pd.DataFrame) -> pd.DataFrame:
        orders = {
            "model": cells["model"],
            "origin": self.origins,
            "horizon": np.unique(cells["horizon"]),
            **self.panel.axes,
            "outcome": [panel.outcomes[0] for panel, _ in self.baselines],
        }
        keys = [pd.Categorical(cells[name], pd.Index(order).unique()).codes for name, order in orders.items()]
        return cells.iloc[np.lexsort(keys[::-1])].reset_index(drop=True)


def plan(models: Mapping[str, Job], design: Design) -> Trial:
    """Every model on every split. All that could stop a refit is refused here, before the first."""
    panels = {name: select(job.panel, **job.selection) for name, job in models.items()}
    widest = max(panels.values(), key=lambda x: (len(x.periods) - x.n_future, len(x.outcomes)))
    _check_comparable(panels, widest)
    splits = design.splits(widest, *panels.values())
    check_size(len(models) * (len(splits) + 1))
    refits, baselines, notes, lacking = [], {}, [], {}
    hidden: dict[tuple[int, str, Split], tuple[Panel, list[str]]] = {}
    for label, job in models.items():
        hider = Hider(panels[label])
        terms = [job.options["terms"]]
        withheld = (HeldOut.of(hider.panel, split) for split in splits)
        tested = [held_out for held_out in withheld if held_out.cells.any()]
        if not tested:
            raise InputError(f"Cannot test {label!r}: no {design.unit} hides a count of its outcomes.")
        for held_out in tested:
            split = held_out.split
            with _errors_naming(label, split), warnings.catch_warnings(action="ignore"):
                key = (id(job.panel), repr(job.selection), split)
                if key not in hidden:
                    hidden[key] = hider.hide(split)
                seen, copies = hidden[key]
                check_seen(seen, held_out.cells)
                spec = replace(job, selection={}).describe(seen)
                open_engine(job.sampler["engine"], spec)
            notes += copies
            for group in unseen_groups(spec, held_out.cells):
                lacking.setdefault(f"{split.title} hides {group}")
            truth = digest(np.stack([held_out.lower, held_out.upper])[:, held_out.cells].tolist())
            data_key = digest([panel_key(seen, terms), np.flatnonzero(held_out.cells).tolist(), truth])
            arguments = seen, data_key, {}, job.model, job.options, job.sampler
            refits.append(Refit(*arguments, label=label, held_out=held_out))
            for j, outcome in enumerate(seen.outcomes):
                own = HeldOut(split, held_out.lower[..., [j]], held_out.upper[..., [j]])
                if own.cells.any():
                    baselines.setdefault((split, outcome), (_for_baseline(seen, outcome), own))
    outcomes = dict.fromkeys(outcome for panel in panels.values() for outcome in panel.outcomes)
    tested_outcomes = {outcome for _, outcome in baselines}
    untested = [name for name in outcomes if name not in tested_outcomes]
    if untested:
        notes.append(
            f"No {design.unit} hides a count of {listed(untested)}, so the scores say nothing of it."
        )
        warnings.warn(notes[-1], DataWarning, stacklevel=3)
    if lacking:
        more = f"; and {len(lacking) - 5} more" if len(lacking) > 5 else ""
        notes.append(
            f"{'; '.join(list(lacking)[:5])}{more}. The terms predict such a group from their prior."
        )
        warnings.warn(notes[-1], DataWarning, stacklevel=3)
    notes = _notes(panels, design, splits) + list(dict.fromkeys(notes))
    return Trial(widest, design, [x.label for x in splits], _named(refits), list(baselines.values()), notes)


def _for_baseline(seen: Panel, outcome: str) -> Panel:
    """One outcome, with each cell of suppressed strata at its mean for risk 1.

    The baseline takes the middle of a range. That of many nearly empty strata is far above their total.
    """
    panel = select(seen, [outcome], [])
    if panel.censored is None or not panel.stratified.any():
        return panel
    counts = Observations(panel, "poisson")
    cases = np.where(panel.stratified, counts.rough_counts()[counts.positions], panel.cases)
    censored = np.where(panel.stratified[..., None], np.nan, panel.censored)
    return replace(panel, cases=cases, censored=censored, censored_strata=None)


@contextmanager
def _errors_naming(label: str, split: Split) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"Cannot test {label!r} on {split.title}: {error}") from error


def _check_comparable(panels: Mapping[str, Panel], widest: Panel) -> None:
    counts: dict[str, tuple[str, str]] = {}
    for name, panel in panels.items():
        for outcome in panel.outcomes:
            own = panel.select(outcome).fingerprint()
            first, fingerprint = counts.setdefault(outcome, (name, own))
            if own != fingerprint:
                raise InputError(f"{name!r} and {first!r} have different counts, so they cannot be compared.")
        shared = zip(panel.periods, widest.periods, strict=False)
        if (
            (panel.areas, panel.strata_labels) != (widest.areas, widest.strata_labels)
            or any(a != b for a, b in shared)
            or len(panel.periods) < len(widest.periods) - widest.n_future
        ):
            raise InputError(f"{name!r} has other areas or periods than the other models.")


def _named(refits: list[Refit]) -> list[Refit]:
    """Folder names. Labels that would give the same one get a hash of themselves."""
    names = [f"{slug(job.label)[:90].lstrip('.-')}_{slug(job.held_out.split.title)[:40]}" for job in refits]
    uses = Counter(name.casefold() for name in names)
    named = []
    for job, name in zip(refits, names, strict=True):
        if uses[name.casefold()] > 1:
            name += f"_{digest([job.label, job.settings_key])[:10]}"
        named.append(replace(job, name=name))
    return named


def _notes(panels: Mapping[str, Panel], design: Design, splits: list[Split]) -> list[str]:
    if design.area_folds is None:
        span = " to ".join(dict.fromkeys((splits[0].label, splits[-1].label)))
        origins = f"{len(splits)} origins" if len(splits) > 1 else "1 origin"
        notes = [f"Each model was refitted at {origins}, {span}, without the later counts."]
        caveat = "A real forecaster would know only those lagged by at least the horizon."
    else:
        kind = "blocks of neighbours" if design.blocks else "random folds"
        notes = [f"Each model was refitted without each of {len(splits)} {kind} (seed {design.seed})."]
        caveat = "One that was made from the hidden counts would flatter the model."
    below = min(hidden_below(x) or 0 for x in panels.values())
    if below:
        notes.append(
            f"Counts below {below} are hidden: the refits, the baseline and the scores know only that each "
            f"is from 0 to {below - 1}."
        )
    if any(x.covariates or x.reporting_covariates or x.columns for x in panels.values()):
        notes.append(f"The covariates and columns of hidden cells are used as given. {caveat}")
    if any(Hider(x).keeps_expected(splits[0]) for x in panels.values()):
        notes.append(
            "Expected counts are used as given. If they came from this table's own rates, the hidden counts "
            "have reached the fits through them: read the table with its population and strata instead."
        )
    if any(x.suppressed.any() for x in panels.values()):
        notes.append(
            "A suppressed count has a log score, that of its range. CRPS, absolute error and coverage are "
            "over the exact counts alone, which favours high forecasts, so go by the log score."
        )
    if len({frozenset(x.outcomes) for x in panels.values()}) > 1:
        notes.append("The models forecast different outcomes, so compare their skills and not their scores.")
    return notes


def _rules(base: pd.DataFrame) -> str:
    """The baseline's choices, in words."""
    shares = base["rule"].value_counts(normalize=True)
    if len(shares) == 1:
        return f"The baseline is {shares.index[0]}, with negative binomial noise."
    each = "; ".join(f"{words} ({share:.0%} of forecasts)" for words, share in shares.items())
    return f"The baseline is negative binomial around the rate that had forecast best so far: {each}."
