"""`arealis report`: the page of a saved fit."""

import warnings
from argparse import Namespace
from contextlib import nullcontext
from pathlib import Path

from ..fits import ReliabilityWarning, load
from ..fits.results.store.staging import FIT, locked, result_files
from ..report import write_geopackage, write_report
from .console import Status, say
from .outputs import check_replaceable, check_writable
from .privacy import as_asked, warn_of_raw_counts
from .verdict import show_verdict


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
        stored, result = result.record, as_asked(result, arguments, page)
        show_verdict(result)
        page.parent.mkdir(parents=True, exist_ok=True)
        if arguments.geopackage:
            write_geopackage(result, package)
            say(f"Wrote {package}")
        write_report(result, page)
        hidden = f", without the counts below {result.record.hide_below}" * bool(result.record.hide_below)
        say(f"Wrote {page}{hidden}")
        # What this run did not write is as the fit left it.
        beside = {path.name: stored.hide_in_tables for path in result_files(source.parent) if usual}
        written = {path.name: result.record.hide_in_tables for path in files}
        warn_of_raw_counts(result, {source.name: False} | beside | written)
    return Status.DONE
