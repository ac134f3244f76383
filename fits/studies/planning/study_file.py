"""Reading a study file into jobs. Everything is checked here, before the first fit."""

import inspect
import os
import tomllib
import warnings
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields, replace
from functools import cache
from pathlib import Path
from typing import Any

from ....data import InputError, Panel, hide_counts, load_example, read_panel
from ....data.reading.in_steps import read_in_steps
from ....messages.suggestions import did_you_mean
from ....models import FACTORIES
from ....models.description.setting import check_count
from ....models.terms.language.parsing import joined
from ....models.zoo import read_with_columns
from ...engine.interface import LIMITS
from ...fitting import ENGINES, open_engine
from ..jobs.job import Job, Truth, panel_key, select
from ..validation.outcome import check_hub
from ..validation.splits import Design
from .grid import LIST_VALUED, MAX_JOBS, check_size, expand, with_names

_SAMPLER = {"engine": "nuts", "chains": 4, "draws": None, "tune": None, "target_accept": None, "seed": 1}
_NUTS_ONLY = ("tune", "target_accept")
_SIMULATION = {"replicates": 1, "parameters": {}, "expected_factor": 1.0, "seed": 1}
_TABLES = ("data", "models", "simulation", "validation")
_PATHS = ("counts", "map", "graph", "rates", "population_table", "covariate_table", "crosswalk")


def read_study(
    study: str | os.PathLike[str] | Mapping[str, Any],
    engine: str | None = None,
    hide_below: int | None = None,
) -> list[Job]:
    """The jobs of a study file or dict, each once, in the order written.

    `engine` replaces every job's. With `hide_below` the jobs get the table from `hide_counts`.
    """
    content, base = _parse(study)
    if hide_below is not None and "simulation" in content:
        raise InputError("A simulation makes up its counts, so it has none to hide. Leave out the threshold.")
    shared = {key: value for key, value in content.items() if key not in _TABLES}
    with _errors_located("At the top of the study"):
        _check_keys(content, [*_TABLES, *_model_keys(FACTORIES)])
    tables = content.get("models")
    if not (tables and isinstance(tables, list) and all(isinstance(table, dict) for table in tables)):
        raise InputError("A study needs at least one [[models]] table, with double brackets.")
    if not isinstance(content.get("data"), dict):
        raise InputError("A study needs one [data] table.")
    with _errors_located("In [data]"):
        panel = _read_data(
            content["data"], base, _terms([shared, *tables, content.get("simulation")]), hide_below
        )

    jobs: list[Job] = []
    for number, table in enumerate(tables, 1):
        with _errors_located(f"In [[models]] table {number}"):
            merged = {**shared, **table, **({"engine": engine} if engine else {})}
            jobs += [_job(settings, panel) for settings in expand(merged)]
            check_size(len(jobs))
    if "simulation" in content:
        with _errors_located("In [simulation]"):
            jobs = _replicate(jobs, content["simulation"], panel)
    return with_names(list({job.key: job for job in jobs}.values()))


def read_validation(study: str | os.PathLike[str] | Mapping[str, Any]) -> tuple[Design | None, bool]:
    """The out-of-sample test that a study asks for, and whether it wants a hub's table."""
    content = _parse(study)[0]
    table = content.get("validation")
    if table is None:
        return None, False
    with _errors_located("In [validation]"):
        if not isinstance(table, dict):
            raise InputError("write one table, with single brackets.")
        if "simulation" in content:
            raise InputError("a simulation is scored against its truth, so it takes no such table.")
        _check_keys(table, [*(field.name for field in fields(Design)), "hubverse"], _model_keys(FACTORIES))
        hubverse = table.get("hubverse", False)
        _check_type("hubverse", hubverse, False)
        design = Design(**{key: value for key, value in table.items() if key != "hubverse"})
        if hubverse:
            check_hub(design)
    return design, hubverse


def _parse(study: str | os.PathLike[str] | Mapping[str, Any]) -> tuple[dict[str, Any], Path]:
    if isinstance(study, Mapping):
        return dict(study), Path()
    path = Path(study)
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig")), path.parent
    except OSError as error:
        raise InputError(f"Cannot read the study file {path}: {error.strerror}.") from error
    except ValueError as error:
        raise InputError(f"{path} is not a valid TOML file: {error}.") from error


def _terms(tables: list[Any]) -> list[Any]:
    """Every text of terms in some tables. A list holds alternatives."""
    texts = []
    for table in tables:
        if isinstance(table, dict):
            given = table.get("terms")
            texts += given if isinstance(given, list) else [given]
    return texts


def _read_data(table: dict[str, Any], base: Path, terms: list[Any], hide_below: int | None) -> Panel:
    arguments = {**inspect.signature(read_panel).parameters, **inspect.signature(read_in_steps).parameters}
    del arguments["options"]
    _check_keys(table, [*arguments, "example", *LIST_VALUED], elsewhere=_model_keys(FACTORIES))
    table = dict(table)
    if "example" in table:
        others = sorted(table.keys() - {"example", *LIST_VALUED})
        if others:
            raise InputError(f"an example is read already, so {others[0]!r} does not apply.")
        _check_type("example", table["example"], "")
        panel = load_example(table.pop("example"))
        return _chosen(panel, table, hide_below)
    chosen = {"outcomes": table.pop("outcomes")} if "outcomes" in table else {}
    for name, argument in arguments.items():
        if name in table:
            _check_type(name, table[name], argument.default)
        elif name == "counts" or (name == "area" and "map" in table):
            raise InputError(f"{name!r} is missing.")
    table |= {name: _located(table[name], base) for name in _PATHS if name in table}
    columns = table.pop("columns", [])
    own = [columns] if isinstance(columns, str) else list(columns)
    panel = read_with_columns(lambda named: read_in_steps(**table, columns=[*own, *named]), terms)
    return _chosen(panel, chosen, hide_below)


def _located(value: Any, base: Path) -> Any:
    """A path, or each of a list of them, from the study file's folder."""
    if isinstance(value, list):
        return [_located(each, base) for each in value]
    return base / Path(value).expanduser() if isinstance(value, str | os.PathLike) else value


def _chosen(panel: Panel, settings: dict[str, Any], hide_below: int | None) -> Panel:
    """The outcomes and covariates that the study keeps, with the counts under any threshold hidden."""
    panel = select(panel, **_selection(settings, panel))
    return panel if hide_below is None else hide_counts(panel, hide_below)


def _job(settings: dict[str, Any], panel: Panel) -> Job:
    model = _family(settings, [*LIST_VALUED, *_SAMPLER])
    selection = _selection(settings, panel)
    data_key = panel_key(select(panel, **selection), [settings.get("terms")])
    job = Job(panel, data_key, selection, model, _options(settings, model), sampler_of(settings))
    with warnings.catch_warnings(action="ignore"):  # Each fit repeats them in its notes.
        spec = job.describe(panel)
    open_engine(job.sampler["engine"], spec)
    return job


def _replicate(jobs: list[Job], table: Any, panel: Panel) -> list[Job]:
    """Every job on every replicate of every truth, or of those that it is `matched` with."""
    if not isinstance(table, dict):
        raise InputError("write one table, with single brackets; its lists give several truths.")
    replicates = table.get("replicates", 1)
    check_count("replicates", replicates, 1, MAX_JOBS)
    matched = table.get("matched", [])
    truths = [_truth(settings) for settings in expand({k: x for k, x in table.items() if k != "matched"})]
    fitted = _matching(jobs, truths, matched if isinstance(matched, list | tuple) else [matched])
    check_size(sum(map(len, fitted)) * replicates)
    for truth in truths:
        truth.draw(panel, 1)
    key_with_terms = cache(lambda *terms: panel_key(panel, terms))
    replicated = []
    for truth, own in zip(truths, fitted, strict=True):
        for replicate in range(1, replicates + 1):
            for job in own:
                data_key = key_with_terms(joined(job.options["terms"]), joined(truth.options["terms"]))
                replicated.append(replace(job, data_key=data_key, truth=truth, replicate=replicate))
    return replicated


def _matching(jobs: list[Job], truths: list[Truth], options: Collection[Any]) -> list[list[Job]]:
    """For each truth, the jobs that share its `options`."""
    for option in options:
        _check_name("option to match", option, _option_keys([truth.model for truth in truths]))

    def label(model: Job | Truth) -> str:
        values = {option: model.options.get(option) for option in options}
        values |= {option: dict(sorted(x.items())) for option, x in values.items() if isinstance(x, dict)}
        return " and ".join(f"{option} = {x!r}" for option, x in values.items())

    groups: dict[str, list[Job]] = {}
    for job in jobs:
        groups.setdefault(label(job), []).append(job)
    labels = list(map(label, truths))
    unmatched = groups.keys() ^ labels
    if unmatched:
        lone = min(unmatched)
        raise InputError(f"'matched' finds no {'truth' if lone in groups else 'model'} with {lone}.")
    return [groups[own] for own in labels]


def _truth(settings: dict[str, Any]) -> Truth:
    model = _family(settings, [*_SIMULATION, "matched"])
    own = {key: settings.get(key, default) for key, default in _SIMULATION.items()}
    for key, value in own.items():
        _check_type(key, value, _SIMULATION[key])
    check_count("seed", own["seed"], *LIMITS["seed"])
    if not 0 < own["expected_factor"] < float("inf"):
        raise InputError(f"'expected_factor' must be positive; got {own['expected_factor']}.")
    for name, value in own["parameters"].items():
        _check_type(name, value, 0.0)
    parameters = {name: float(value) for name, value in own["parameters"].items()}
    return Truth(model, _options(settings, model), parameters, float(own["expected_factor"]), own["seed"])


def _family(settings: dict[str, Any], other_keys: Collection[str]) -> str:
    """The table's model, once its keys are known to suit it."""
    _check_keys(settings, ["model", *other_keys, *_option_keys(FACTORIES)])
    if "model" not in settings:
        raise InputError(f"'model' is missing. Choose from {', '.join(FACTORIES)}.")
    model = settings["model"]
    _check_name("model", model, FACTORIES)
    for key in settings:
        if key not in ("model", *other_keys, *_option_keys([model])):
            takers = " and ".join(name for name in FACTORIES if key in _option_keys([name]))
            raise InputError(f"{key!r} is an option of {takers}, not of {model}.")
    return model


def _option_keys(families: Collection[str]) -> list[str]:
    return [key for name in families for key in FACTORIES[name].options]


def _model_keys(families: Collection[str]) -> list[str]:
    return ["model", *LIST_VALUED, *_SAMPLER, *_option_keys(families)]


def _options(settings: dict[str, Any], model: str) -> dict[str, Any]:
    return {key: settings.get(key, default) for key, default in FACTORIES[model].options.items()}


def sampler_of(settings: dict[str, Any]) -> dict[str, Any]:
    """The arguments of `fit` among a table's settings: checked, with defaults, and only the engine's own."""
    sampler = {key: settings.get(key, default) for key, default in _SAMPLER.items()}
    _check_name("engine", sampler["engine"], ENGINES)
    for key, limits in LIMITS.items():
        if key in settings:
            check_count(key, sampler[key], *limits)
    accept = sampler["target_accept"]
    if accept is not None and not (isinstance(accept, float) and 0 < accept < 1):
        raise InputError(f"'target_accept' must lie between 0 and 1; got {accept!r}.")
    unused = _NUTS_ONLY if sampler["engine"] == "laplace" else ()
    return {key: value for key, value in sampler.items() if value is not None and key not in unused}


def _selection(settings: dict[str, Any], panel: Panel) -> dict[str, list[str]]:
    selection = {}
    for key, known in (("outcomes", panel.outcomes), ("covariates", tuple(panel.covariates))):
        if key in settings:
            names = list(settings[key]) if isinstance(settings[key], list | tuple) else [settings[key]]
            for name in names:
                _check_name(key.removesuffix("s"), name, known)
            selection[key] = names
    return selection


@contextmanager
def _errors_located(where: str) -> Iterator[None]:
    """Begin the message of any `InputError` with its place in the file."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from error


def _check_keys(table: Mapping[str, Any], valid: Collection[str], elsewhere: Collection[str] = ()) -> None:
    for key in table:
        if key in elsewhere and key not in valid:
            raise InputError(f"{key!r} belongs in a [[models]] table, or above the first table.")
        _check_name("key", key, valid)


def _check_name(kind: str, name: Any, valid: Collection[str]) -> None:
    if not isinstance(name, str) or name not in valid:
        choices = f" Choose from: {', '.join(dict.fromkeys(valid))}." if valid else " The data has none."
        raise InputError(f"unknown {kind} {name!r}.{did_you_mean(name, valid, likeness=0.5) or choices}")


def _check_type(key: str, value: Any, default: Any) -> None:
    """Hold a value to its default's type, where that is plain: the text "false" must not count as true."""
    kinds = {bool: "true or false", int: "a whole number", float: "a number", str: "text", dict: "a table"}
    wanted = type(default)
    given = float if wanted is float and type(value) is int else type(value)
    if wanted in kinds and value is not None and given is not wanted:
        raise InputError(f"{key!r} must be {kinds[wanted]}; got {value!r}.")
