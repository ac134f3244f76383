"""One job of a study: what identifies it, and how it becomes a folder of files."""

import hashlib
import json
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ....data import Panel, write_csv
from ....models import FACTORIES, simulate
from ....models.simulation import Simulation
from ....models.spec import Spec
from ....models.terms.language.parsing import Text
from ....models.zoo import columns_named
from ...fitting import fit
from ...results.result import Result
from ...results.store.staging import add_extra
from .recovery import score_fit

LATER_OPTIONS = {"constrained": True}
"""Options that stored studies may predate. At these values they are no part of a job's key."""

type ReportWriter = Callable[[Result, Path], object]


@dataclass(frozen=True)
class Truth:
    """The model that a simulation draws from."""

    model: str
    options: dict[str, Any]
    parameters: dict[str, float]
    expected_factor: float
    seed: int

    def draw(self, panel: Panel, replicate: int) -> Simulation:
        """One replicate's counts and true risks. They are the same for every model that is fitted to it."""
        panel = replace(panel, expected=panel.expected * self.expected_factor)
        spec = FACTORIES[self.model].describe(panel, **self.options)
        return simulate(spec, self.parameters, seed=_derived_seed(self.seed, replicate, stream=0))

    def settings(self) -> dict[str, Any]:
        own = {"expected_factor": self.expected_factor, "seed": self.seed}
        return {
            "model": self.model,
            **_flat({**_without_later(self.options), "parameters": self.parameters}),
            **own,
        }


@dataclass(frozen=True, eq=False)
class Job:
    """One fit. It carries its data, so it can run where no file of the study can be seen.

    Attributes
    ----------
    panel : Panel
        The study's data, before any simulation or selection.
    data_key : str
        A hash of all the data that the fit depends on.
    selection : dict
        The `outcomes` and `covariates` to keep, where not all.
    options : dict
        Every option of the factory, defaults included.
    sampler : dict
        The arguments of `fit`.
    """

    panel: Panel
    data_key: str
    selection: dict[str, list[str]]
    model: str
    options: dict[str, Any]
    sampler: dict[str, Any]
    truth: Truth | None = None
    replicate: int = 0
    name: str = ""

    @cached_property
    def settings(self) -> dict[str, Any]:
        """Everything that tells this job from another on the same data, as one flat row."""
        row = {"model": self.model, **_flat(_without_later(self.options)), **self.selection, **self.sampler}
        if self.truth is not None:
            row |= _flat({"truth": self.truth.settings()}) | {"replicate": self.replicate}
        return row

    @cached_property
    def settings_key(self) -> str:
        return digest(self.settings)

    @property
    def key(self) -> str:
        """A finished job is kept as long as this stays the same."""
        return digest([self.data_key, self.settings_key])

    def __getstate__(self) -> dict[str, Any]:
        """A worker gets the panel without the table behind it."""
        return vars(self) | {"panel": replace(self.panel, recount=None)}

    def describe(self, panel: Panel) -> Spec:
        """The job's model of `panel`, which is its own or a simulated one."""
        return FACTORIES[self.model].describe(select(panel, **self.selection), **self.options)

    def run(self, folder: Path, report: ReportWriter | None, cores: int) -> None:
        """Fit, and write the job's files into `folder`."""
        sampler = dict(self.sampler)
        simulation = None
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # The result carries its own problems and notes.
            if self.truth is not None:
                simulation = self.truth.draw(self.panel, self.replicate)
                sampler["seed"] = _derived_seed(sampler["seed"], self.replicate, stream=1)
            spec = self.describe(simulation.panel if simulation else self.panel)
            result = fit(spec, **sampler, cores=cores, progress=False)
            result.write(folder, before_summary=lambda: self._add_files(folder, result, simulation, report))

    def _add_files(
        self, folder: Path, result: Result, simulation: Simulation | None, report: ReportWriter | None
    ) -> None:
        record = {"key": self.key, "settings": self.settings, "observations": result.observations_key}
        write_csv(result.pointwise(), folder / "pointwise.csv")
        if simulation is not None:
            truth, record["scores"] = score_fit(result, simulation)
            write_csv(truth, folder / "truth.csv")
        if report is not None:
            record["report_error"] = add_extra(folder / "report.html", lambda path: report(result, path))
        (folder / "job.json").write_text(json.dumps(record, indent=2, default=str), encoding="utf-8")


def run_job(job: Job, folder: Path, report: ReportWriter | None, cores: int = 1) -> None:
    """Run a job with one BLAS thread, so that it keeps to its cores and sums in the same order anywhere."""
    with threadpool_limits(1):
        job.run(folder, report, cores)


def select(panel: Panel, outcomes: list[str] | None = None, covariates: list[str] | None = None) -> Panel:
    """The panel with only these outcomes and covariates."""
    if covariates is not None:
        panel = replace(panel, covariates={name: panel.covariates[name] for name in covariates})
    return panel if outcomes is None else panel.select(outcomes)


def panel_key(panel: Panel, terms: Iterable[Text] = ()) -> str:
    """A hash of a panel's content, whatever file, format or row order it came from.

    Of its `columns` it has those that the `terms` name, so that a new model leaves the other jobs finished.
    """
    names = sorted({name for text in terms for name in columns_named(text)} & panel.columns.keys())
    # No fit reads the strata of exact cells, `parts` or a column's `counts`. Earlier releases had none.
    columns = {name: replace(panel.columns[name], counts=None) for name in names}
    panel = replace(panel, columns=columns, strata=None, parts={})
    content = hashlib.sha256()
    for name, column in panel.named_columns.items():
        content.update(json.dumps([name, column.levels, column.ordered, column.numbers]).encode())
    for name, variable in sorted(panel.to_dataset().variables.items(), key=lambda item: str(item[0])):
        values = variable.to_numpy()
        content.update(f"{name}{values.shape}".encode())
        if values.dtype.kind in "fiu":
            content.update(np.where(np.isnan(values), np.inf, values + 0.0).astype("<f8").tobytes())
        else:
            content.update(json.dumps(values.tolist()).encode())
    return content.hexdigest()


def digest(value: Any) -> str:
    """A hash of plain values, whatever the order of their keys."""
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()


def _derived_seed(seed: int, replicate: int, *, stream: int) -> int:
    return int(np.random.SeedSequence([seed, replicate, stream]).generate_state(1)[0])


def _without_later(options: dict[str, Any]) -> dict[str, Any]:
    return {key: x for key, x in options.items() if key not in LATER_OPTIONS or x is not LATER_OPTIONS[key]}


def _flat(table: dict[str, Any]) -> dict[str, Any]:
    """Spell inner tables as dotted keys, and leave out what is not set."""
    row = {}
    for key, value in table.items():
        if isinstance(value, dict):
            row |= {f"{key}.{inner}": item for inner, item in value.items()}
        elif value is not None:
            row[key] = value
    return row
