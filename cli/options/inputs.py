"""From the data and model flags to a panel and a model."""

from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from ...data import InputError, Panel
from ...data.reading.in_steps import read_in_steps
from ...data.tables.table import MissingColumns
from ...models import FACTORIES
from ...models.spec import Spec
from ...models.zoo import read_with_columns
from .flags import MAP, MODEL, STEPS, TABLE, flag, given


def panel_from(arguments: Namespace) -> Panel:
    """The panel that the table and map flags describe, with the columns that --terms names."""
    options = given(arguments, TABLE | STEPS | MAP)
    own = options.pop("columns", [])
    return read_with_columns(
        lambda named: with_parted_columns(
            partial(read_in_steps, arguments.counts), options | {"columns": [*own, *named]}
        ),
        [getattr(arguments, "terms", None)],
    )


def with_parted_columns[Read](read: Callable[..., Read], options: dict[str, Any]) -> Read:
    """Call a reader. A comma in --area or --time parts two columns, unless it is in the name of one."""
    try:
        return read(**options)
    except MissingColumns as error:
        joined = {name for name in error.missing if "," in name}
        parted: dict[str, Any] = {}
        for role in ("area", "time"):
            if joined.intersection(options.get(role, ())):
                parted[role] = _split_names(options[role], joined)
        if not parted:
            raise
    return read(**options | parted)


def _split_names(names: list[str], joined: set[str]) -> list[str]:
    columns = []
    for name in names:
        columns += name.split(",") if name in joined else [name]
    return [column.strip() for column in columns]


def model_from(arguments: Namespace) -> Spec:
    """The model that the model flags describe, on the panel of `panel_from`."""
    panel = panel_from(arguments)
    family = arguments.model or ("knorr-held" if len(panel.outcomes) == 1 else "m-model")
    options = given(arguments, MODEL)
    for name in options:
        if name not in FACTORIES[family].options:
            takers = " or ".join(other for other, factory in FACTORIES.items() if name in factory.options)
            raise InputError(f"{flag(name)} does not apply to the {family} model; it needs --model {takers}.")
    if "prior" in options:
        names = [name for name, _ in options["prior"]]
        repeated = [name for name in names if names.count(name) > 1]
        if repeated:
            raise InputError(f"--prior sets {repeated[0]!r} more than once.")
        options["prior"] = dict(options["prior"])
    return FACTORIES[family].describe(panel, **options)


def input_files(arguments: Namespace) -> list[Path]:
    """Every file that the command reads, so that none is written over."""
    files = list(arguments.counts)
    for value in given(arguments, TABLE | STEPS | MAP).values():
        values = value if isinstance(value, list) else [value]
        files += [each for each in values if isinstance(each, Path)]
    return files
