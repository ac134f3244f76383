"""What every comparison asks of its fits: that they are of the same counts, and what is wrong with each."""

from collections.abc import Iterable, Mapping

import pandas as pd

from ...data import InputError
from ..results.result import Result


def check_same_observations(results: Mapping[str, Result], purpose: str) -> None:
    """Refuse fits of different counts. `purpose` is what they then cannot be, such as "ranked"."""
    (first, reference), *others = results.items()
    for name, result in others:
        if result.observations_key != reference.observations_key:
            raise InputError(
                f"{name!r} and {first!r} were fitted to different observations, so they cannot be {purpose}."
            )


def flags_of(names: Iterable[str], results: Iterable[Result]) -> list[str]:
    """The name and the warning of each fit that has one, as in "icar: POOR FIT"."""
    named = zip(names, results, strict=True)
    return [f"{name}: {result.record.warning}" for name, result in named if result.record.flags]


def with_warning(table: pd.DataFrame, warning: str) -> pd.DataFrame:
    """The table, with a column ``warning`` unless that is empty."""
    return table.assign(warning=warning) if warning else table
