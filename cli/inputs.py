"""From the data flags to a panel."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from ..data import Panel, read_panel
from ..data.tables.table import MissingColumns
from ..models.zoo import read_with_columns
from .flags import MAP, TABLE, given


def panel_from(arguments: Namespace) -> Panel:
    options = given(arguments, TABLE | MAP)
    own = options.pop("columns", [])
    return read_with_columns(
        lambda named: _read(arguments.counts, options | {"columns": [*own, *named]}),
        [getattr(arguments, "terms", None)],
    )


def _read(counts: Path, options: dict[str, Any]) -> Panel:
    """A comma in --area or --time parts two columns, unless it is in the name of one."""
    try:
        return read_panel(counts, **options)
    except MissingColumns as error:
        joined = {name for name in error.missing if "," in name}
        parted: dict[str, Any] = {
            role: [
                part.strip()
                for name in options[role]
                for part in (name.split(",") if name in joined else [name])
            ]
            for role in ("area", "time")
            if joined.intersection(options.get(role, ()))
        }
        if not parted:
            raise
    return read_panel(counts, **options | parted)


def input_files(arguments: Namespace) -> list[Path]:
    flags = given(arguments, TABLE | MAP).values()
    values = (value for flag in flags for value in (flag if isinstance(flag, list) else [flag]))
    return [arguments.counts, *(value for value in values if isinstance(value, Path))]
