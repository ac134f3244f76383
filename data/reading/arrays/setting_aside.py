"""Counts that a panel keeps and no fit sees, so that they can be set against what the others predict."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....messages.errors import InputError
from ...count_columns import EXPECTED, table_of
from ...facets import facet_of, in_words, names_in
from ...panel import Panel

SET_ASIDE = "set aside"


def cells_to_set_aside(whole: Panel, selection: Mapping[str, Any]) -> NDArray[np.bool_]:
    """Marks the cells that meet every condition of the selection and have a count or a range."""
    chosen = ~np.isnan(whole.bounds[0])
    known = dict.fromkeys([*whole.axes, *whole.calendar.parts, *whole.columns])
    for name in names_in(selection):
        if name not in known:
            raise InputError(f"set_aside chooses cells by {', '.join(known)}; got {name!r}.")
        try:
            chosen &= facet_of(whole, name).chosen(selection[name]).reshape(whole.shape)
        except InputError as error:
            raise InputError(f"In set_aside: {error}".replace("The fit has", "The table has")) from None
    if not chosen.any():
        raise InputError(f"set_aside: no cell with a count matches {in_words(selection)}.")
    is_left = (~np.isnan(whole.bounds[0]) & ~chosen).any(axis=(0, 1))
    if not is_left.all():
        raise InputError(f"set_aside leaves no count of {whole.outcomes[is_left.argmin()]!r} to fit.")
    return chosen


def with_counts_aside(seen: Panel, whole: Panel, aside: NDArray[np.bool_], notes: list[str]) -> Panel:
    """The panel that was read without some cells' counts, holding them apart as the `whole` one has them."""
    without_rate = np.argwhere(aside & np.isnan(seen.expected))
    if len(without_rate):
        i, t, j = without_rate[0]
        raise InputError(
            f"set_aside takes every count of a stratum, so ({seen.series_name(i)}, {seen.periods[t]}, "
            f"{seen.outcomes[j]}) has no expected count. Set less aside, or give standard rates."
        )
    bounds = np.where(aside[..., None, None], table_of(whole)[..., :EXPECTED], np.nan)
    notes.append(f"The counts of {aside.sum():,} cells are set aside. The fit predicts them from the others.")
    account = None if whole.account is None else whole.account.after(SET_ASIDE, seen.tally)
    return replace(seen, set_aside=bounds, account=account)
