"""`arealis fit`: from a table and a map to a folder of results."""

from argparse import Namespace
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any

from ...data import InputError, Panel
from ...fits import Interrupted, Result, fit
from ...fits.engine.resources import file_bytes
from ...fits.fitting import CHAINS, open_engine
from ...fits.results.store.hiding import other_files, refuse_other_files
from ...fits.results.store.staging import add_extra, locked, result_files
from ...models.spec import Spec
from ..console import Status, complain, say
from ..options.flags import ENGINE, given
from ..options.inputs import input_files, model_from
from ..output.places import check_fit_folder
from ..output.privacy import announce_refit, check_flags, hidden_model, verdict_unsaid, warn_of_exact_files
from ..output.saving import check_space, ctrl_c_held, rescue, save_fit
from ..output.verdict import show_estimates, show_verdict
from ..output.writers import save_geopackage, save_report

type Extras = dict[str, Callable[[Result, Path], None]]
"""The files that are drawn after the fit is saved: each name, and the function that writes it."""

_FOR_PUBLICATION = ("report.html", "risks.png")
"""What --hide-below alone protects."""


def run(arguments: Namespace) -> Status:
    check_fit_folder(arguments.out, input_files(arguments), overwrite=arguments.overwrite)
    return fit_and_write(model_from(arguments), arguments)


def fit_and_write(spec: Spec, arguments: Namespace, more: Extras | None = None) -> Status:
    """Fit `spec`, write its folder with any `more` files, and return the exit status.

    The fit is saved before anything is drawn, so that no fault or Ctrl-C in the report can lose it.
    The folder stays locked until the last file is in, so that another run's files cannot come between.
    """
    check_flags(arguments)
    below = arguments.hide_below
    hidden = None if below is None else hidden_model(spec, below)
    if hidden is not None and arguments.hide_in_tables:
        spec, hidden = hidden, None
    extras = _extras(spec.panel, arguments) | (more or {})
    folder = arguments.out
    if arguments.hide_in_tables:
        replaced = [*result_files(folder), *(folder / name for name in extras)]
        refuse_other_files(folder, other_files(folder, replaced))
    options = given(arguments, ENGINE)
    check_space(folder, file_bytes(spec, _kept_draws(spec, options)))
    say(f"{spec.panel!r}\n\n{spec!r}\n")
    with verdict_unsaid():
        try:
            result = fit(spec, **options).hiding(below)
        except Interrupted as stop:
            complain(f"Saving the {stop.draws:,} draws a chain made so far. Ctrl-C again drops them.")
            _save_interrupted(stop.result.hiding(below), spec, folder)
            raise
    with ExitStack() as held:
        with ctrl_c_held():
            try:
                held.enter_context(locked(folder))
                files = save_fit(result, folder, overwrite=arguments.overwrite)
            except Exception as error:  # Whatever the cause, the fit is still in memory.
                held.close()
                reason = f"error: the fit was not saved to {folder}: {str(error) or type(error).__name__}."
                complain("\n".join([reason, *rescue(result, folder)]))
                _warn_if_exact(result, result.writers())
                return Status.BAD_INPUT if isinstance(error, InputError) else Status.FAILED
            finally:
                show_estimates(result, spec.term.choices)
                show_verdict(result)
            say(f"\nWrote to {folder}")
            for path in files:
                say(f"  {path.relative_to(folder)}")
            names = [path.relative_to(folder).as_posix() for path in files]
            _warn_if_exact(result, [*names, *(name for name in extras if name not in _FOR_PUBLICATION)])
            warn_of_exact_files(below, sorted(path.name for path in folder.glob("arealis-fit-*")))
        return _add_extras(result, folder, extras, hidden, options)


def _warn_if_exact(result: Result, names: Iterable[str]) -> None:
    if not result._is_hidden:
        warn_of_exact_files(result.record.hide_below, names)


def _save_interrupted(result: Result, spec: Spec, folder: Path) -> None:
    """An interrupted fit goes beside any whole one, never in its place."""
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    words = rescue(result, folder)
    show_estimates(result, spec.term.choices)
    show_verdict(result)
    complain("\n".join(words))
    _warn_if_exact(result, result.writers())


def _kept_draws(spec: Spec, options: dict[str, Any]) -> int:
    engine = open_engine(options.get("engine", "nuts"), spec)
    return options.get("chains", CHAINS) * options.get("draws", engine.draws)


def _add_extras(
    result: Result, folder: Path, extras: Extras, hidden: Spec | None, options: dict[str, Any]
) -> Status:
    """Write the page and the maps. With a `hidden` model, those for publication are of a fit to it."""
    fits = [result]
    has_failed = False
    same_seed: dict[str, Any] = options | {"seed": result.record.seed}

    @cache
    def fit_to_publish(model: Spec) -> Result:
        announce_refit(result.record.hide_below)
        with verdict_unsaid():
            fits.append(fit(model, **same_seed))
        show_verdict(fits[-1])
        return fits[-1]

    def write(path: Path) -> None:
        is_refitted = hidden is not None and path.name in _FOR_PUBLICATION
        extras[path.name](fit_to_publish(hidden) if is_refitted else result, path)

    for name in extras:
        reason = add_extra(folder / name, write)
        if reason:
            complain(f"error: the fit is saved, but {reason}")
            has_failed = True
        else:
            say(f"  {name}")
    if has_failed:
        return Status.FAILED
    return Status.DONE if all(each.converged for each in fits) else Status.NOT_CONVERGED


def _extras(panel: Panel, arguments: Namespace) -> Extras:
    extras: Extras = {}
    if not arguments.no_report:
        extras["report.html"] = save_report
    if arguments.geopackage:
        if panel.outlines is None:
            raise InputError("--geopackage needs a map with shapes, and this one is only a neighbour graph.")
        extras["risks.gpkg"] = save_geopackage
    return extras
