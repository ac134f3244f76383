"""Example panels."""

from ..spatial.errors import InputError
from .panel import Panel
from .reader import read_panel


def load_example(name: str) -> Panel:
    from .simulated import simulated_tables

    if name != "simulated":
        raise InputError(f"There is no example {name!r}.")
    return read_panel(
        *simulated_tables(),
        area="district",
        time="year",
        cases=["burglary", "robbery", "assault"],
        population="population",
        covariates="deprivation",
    )
