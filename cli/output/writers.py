"""The files that `arealis.report` makes. It loads matplotlib, so only a process that draws imports it."""

from pathlib import Path

from ...data import atomic_path
from ...fits import Result
from ...fits.studies.validation.outcome import Validation


def save_report(result: Result, path: Path) -> None:
    from ...report import write_report

    write_report(result, path)


def save_geopackage(result: Result, path: Path) -> None:
    from ...report import write_geopackage

    write_geopackage(result, path)


def save_risk_maps(result: Result, path: Path) -> None:
    from ...report import plot_risks

    with atomic_path(path) as temporary:
        plot_risks(result).savefig(temporary)


def save_page(validation: Validation, path: Path) -> None:
    from ...report import write_validation

    write_validation(validation, path)
