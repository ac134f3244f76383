"""`arealis fit`: from a table and a map to a folder of results."""

import warnings
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

from ..data import InputError, Panel
from ..fits import MisfitWarning, ReliabilityWarning, Result, fit
from ..fits.results.staging import add_extra
from ..models import FACTORIES
from ..models.spec import Spec
from .console import Status, complain, say
from .flags import ENGINE, MODEL, flag, given
from .inputs import input_files, panel_from
from .outputs import check_fit_folder, save_fit
from .verdict import show_estimates, show_verdict
from .writers import save_geopackage, save_report

type Extras = dict[str, Callable[[Result, Path], None]]


def run(arguments: Namespace) -> Status:
    check_fit_folder(arguments.out, input_files(arguments), overwrite=arguments.overwrite)
    return fit_and_write(_describe(panel_from(arguments), arguments), arguments)


def _describe(panel: Panel, arguments: Namespace) -> Spec:
    family = arguments.model or ("knorr-held" if len(panel.outcomes) == 1 else "m-model")
    options = given(arguments, MODEL)
    for name in options:
        if name not in FACTORIES[family].options:
            takers = " or ".join(other for other, factory in FACTORIES.items() if name in factory.options)
            raise InputError(f"{flag(name)} does not apply to the {family} model; it needs --model {takers}.")
    if "prior" in options:
        names = [name for name, _ in options["prior"]]
        if twice := [name for name in names if names.count(name) > 1]:
            raise InputError(f"--prior sets {twice[0]!r} more than once.")
        options["prior"] = dict(options["prior"])
    return FACTORIES[family].describe(panel, **options)


def fit_and_write(spec: Spec, arguments: Namespace, more: Extras | None = None) -> Status:
    """The fit is saved before anything is drawn, so that no fault or Ctrl-C in the report can lose it."""
    extras = _extras(spec.panel, arguments) | (more or {})
    say(f"{spec.panel!r}\n\n{spec!r}\n")
    with warnings.catch_warnings():
        for category in ReliabilityWarning, MisfitWarning:  # The verdict says it.
            warnings.simplefilter("ignore", category)
        result = fit(spec, **given(arguments, ENGINE))
    files = save_fit(result, arguments.out, overwrite=arguments.overwrite)
    show_estimates(result, spec.term.choices)
    show_verdict(result)
    say(f"\nWrote to {arguments.out}")
    for path in files:
        say(f"  {path.relative_to(arguments.out)}")
    status = Status.DONE if result.converged else Status.NOT_CONVERGED
    for name, write in extras.items():
        if reason := add_extra(arguments.out / name, lambda path, write=write: write(result, path)):
            complain(f"error: the fit is saved, but {reason}")
            status = Status.FAILED
        else:
            say(f"  {name}")
    return status


def _extras(panel: Panel, arguments: Namespace) -> Extras:
    extras: Extras = {}
    if arguments.hide_below is not None:
        if arguments.no_report:
            raise InputError("--hide-below changes only the report, so it does not go with --no-report.")
        complain("warning: --hide-below changes only report.html. The other files hold every count.")
    if not arguments.no_report:
        extras["report.html"] = lambda result, path: save_report(result, path, arguments.hide_below)
    if arguments.geopackage:
        if panel.outlines is None:
            raise InputError("--geopackage needs a map with shapes, and this one is only a neighbour graph.")
        extras["risks.gpkg"] = save_geopackage
    return extras
