"""The threshold under which counts are hidden, and which files give them away all the same."""

import re
import warnings
from argparse import Namespace
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from ...data import InputError, hide_counts
from ...data.privacy.hiding import hidden_below
from ...fits import MisfitWarning, ReliabilityWarning, Result
from ...fits.publishing import published
from ...models import FACTORIES
from ...models.replay import given_options
from ...models.spec import Spec
from ..console import complain, say


def check_flags(arguments: Namespace) -> None:
    """Refuse --hide-in-tables without a threshold."""
    if arguments.hide_in_tables and arguments.hide_below is None:
        raise InputError("--hide-in-tables needs the threshold, such as --hide-below 5.")


@contextmanager
def verdict_unsaid() -> Iterator[None]:
    """Keep back a fit's warnings, where its verdict is printed instead."""
    with warnings.catch_warnings():
        for category in ReliabilityWarning, MisfitWarning:
            warnings.simplefilter("ignore", category)
        yield


def hidden_model(spec: Spec, below: int) -> Spec:
    """The same model, on the table with its small counts as ranges."""
    panel = hide_counts(spec.given or spec.panel, below)
    return FACTORIES[spec.family].describe(panel, **given_options(spec))


def announce_refit(below: int | None) -> None:
    """Say why a second fit is starting."""
    say(f"\nFitting the model again for publication, with the counts below {below} as ranges.")


def refitted(result: Result) -> Result:
    """The fit to publish in place of a stored one: fitted again with the small counts hidden, if need be."""
    with verdict_unsaid():
        return published(result, announce_refit, progress=True)


def as_asked(result: Result, arguments: Namespace, page: Path) -> Result:
    """A stored fit with the flag's threshold, or else the higher of its own and that of the page it replaces.

    Earlier releases kept the threshold in the page alone.
    """
    text = page.read_text(encoding="utf-8", errors="replace") if page.is_file() else ""
    found = map(int, re.findall(r'"hideBelow": ?(\d+)', text))
    before = max([result.record.hide_below or 0, *found]) or None
    below = arguments.hide_below or before
    least = hidden_below(result.panel) or 0
    if below is not None and below < least:
        complain(f"warning: this fit never saw the counts below {least}, so they stay hidden.")
    elif below is not None and below < (before or 0):
        complain(f"warning: --hide-below {below} shows counts that were hidden below {before}.")
    tables = arguments.hide_in_tables or result.record.hide_in_tables
    if tables and below is None:
        check_flags(arguments)
    marked = result.hiding(below)
    return replace(marked, record=replace(marked.record, hide_in_tables=tables))


def warn_of_exact_files(below: int | None, names: Iterable[str]) -> None:
    """Name the files of an exact fit. Even those without a count give the hidden ones away."""
    names = list(names)
    if below is not None and names:
        complain(
            f"warning: counts below {below} can be read or worked back from {', '.join(names)}. Keep those "
            "private. `arealis fit` with --hide-in-tables writes a folder that can be handed over whole."
        )
