"""From the data flags to a panel."""

from argparse import Namespace
from pathlib import Path

from ..data import Panel, read_panel
from .flags import MAP, TABLE, given


def panel_from(arguments: Namespace) -> Panel:
    return read_panel(arguments.counts, **given(arguments, TABLE | MAP))


def input_files(arguments: Namespace) -> list[Path]:
    flags = given(arguments, TABLE | MAP).values()
    return [arguments.counts, *(value for value in flags if isinstance(value, Path))]
