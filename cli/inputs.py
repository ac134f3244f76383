"""From the data flags to a panel."""

from argparse import Namespace
from pathlib import Path

from ..data import Panel, read_panel
from ..models.zoo import read_with_columns
from .flags import MAP, TABLE, given


def panel_from(arguments: Namespace) -> Panel:
    options = given(arguments, TABLE | MAP)
    own = options.pop("columns", [])
    return read_with_columns(
        lambda named: read_panel(arguments.counts, **options, columns=[*own, *named]),
        [getattr(arguments, "terms", None)],
    )


def input_files(arguments: Namespace) -> list[Path]:
    flags = given(arguments, TABLE | MAP).values()
    return [arguments.counts, *(value for value in flags if isinstance(value, Path))]
