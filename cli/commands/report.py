"""`arealis report`: the page of a saved fit."""

import warnings
from argparse import Namespace
from contextlib import nullcontext
from pathlib import Path

from ...data import PrivacyWarning
from ...fits import ReliabilityWarning, load
from ...fits.results.store.staging import FIT, locked, result_files
from ...report import write_geopackage, write_report
from ..console import Status, say
from ..output.places import check_replaceable, check_writable
from ..output.privacy import as_asked, refitted, warn_of_exact_files
from ..output.verdict import show_verdict


def run(arguments: Namespace) -> Status:
    source: Path = arguments.fit
    usual = source.name == FIT
    own_page = source.with_name("report.html") if usual else source.with_suffix(".html")
    page: Path = arguments.out or own_page
    if page.is_dir():
        page /= own_page.name
    package = page.with_name("risks.gpkg") if usual else page.with_suffix(".gpkg")
    check_writable(page.parent)
    # The files beside a fit are that fit's own, and may be made again.
    is_own = page.resolve() == own_page.resolve()
    # No other fit may take the folder between reading this one and writing its page.
    with locked(source.parent) if is_own and source.parent.is_dir() else nullcontext():
        with warnings.catch_warnings(action="ignore", category=ReliabilityWarning):  # The verdict says it.
            result = load(source)
        files = [page, package] if arguments.geopackage else [page]
        check_replaceable(files, [source], overwrite=arguments.overwrite or is_own)
        result = as_asked(result, arguments, page)
        shown = refitted(result)
        show_verdict(shown)
        page.parent.mkdir(parents=True, exist_ok=True)
        below, in_tables = result.record.hide_below, result.record.hide_in_tables
        with warnings.catch_warnings(action="ignore", category=PrivacyWarning):  # `refitted` has said it.
            if arguments.geopackage:
                write_geopackage(shown if in_tables else result, package)
                say(f"Wrote {package}")
            write_report(shown, page)
        say(f"Wrote {page}, without the counts below {below}" if shown._is_hidden else f"Wrote {page}")
        if not result._is_hidden:  # What this run did not write is as the fit left it.
            beside = result_files(source.parent) if usual else [source]
            exact = {path.resolve(): path.name for path in [*beside, *files]}
            if shown._is_hidden:
                safe = files if in_tables else [page]
                for path in safe:
                    del exact[path.resolve()]
            warn_of_exact_files(below, exact.values())
    is_unprotected = below is not None and not shown._is_hidden
    return Status.FAILED if is_unprotected else Status.DONE
