"""`arealis report`: the page of a saved fit."""

import warnings
from argparse import Namespace
from pathlib import Path

from ..fits import ReliabilityWarning, load
from ..report import write_geopackage, write_report
from .console import Status, complain, say
from .outputs import check_replaceable, check_writable
from .verdict import show_verdict


def run(arguments: Namespace) -> Status:
    source: Path = arguments.fit
    with warnings.catch_warnings(action="ignore", category=ReliabilityWarning):  # The verdict says it.
        result = load(source)
    usual = source.name == "fit.nc"
    own_page = source.with_name("report.html") if usual else source.with_suffix(".html")
    page: Path = arguments.out or own_page
    if page.is_dir():
        page /= own_page.name
    package = page.with_name("risks.gpkg") if usual else page.with_suffix(".gpkg")
    check_writable(page.parent)
    # The files beside a fit are that fit's own, and may be made again.
    overwrite = arguments.overwrite or page.resolve() == own_page.resolve()
    check_replaceable([page, package] if arguments.geopackage else [page], [source], overwrite=overwrite)
    show_verdict(result)
    page.parent.mkdir(parents=True, exist_ok=True)
    if arguments.geopackage:
        write_geopackage(result, package)
        if arguments.hide_below is not None:
            complain("warning: --hide-below changes only the page. The GeoPackage holds every count.")
        say(f"Wrote {package}")
    write_report(result, page, hide_below=arguments.hide_below)
    say(f"Wrote {page}")
    return Status.DONE
