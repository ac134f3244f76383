"""The ways of telling a panel's cells apart, and choosing cells by them.

Arrays are flat over the panel's cells.
"""

import csv
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..messages.errors import InputError, listed
from .labels import match, to_text, with_nearest
from .panel import Panel

type Where = Mapping[str, Any] | None
"""From names to a value, a list, or an inclusive range such as ``"2010:2014"``.

Text that is no label may list several with commas.
"""


@dataclass(frozen=True, eq=False)
class Facet:
    """One way of telling cells apart. A code of -1 is unknown."""

    name: str
    values: Sequence[Any]
    codes: np.ndarray
    is_sequence: bool = False
    """Whether the values are in order, so that a range runs from one of them to another."""

    def chosen(self, wanted: Any) -> np.ndarray:
        """Marks the cells that have the `wanted` value, or one in a list or a range."""
        texts = [to_text(value) for value in self.values]
        kept = np.zeros(len(self.values) + 1, bool)  # The last is for the code -1, which is never chosen.
        if isinstance(wanted, str) and match([wanted], texts)[0] < 0:
            wanted = next(csv.reader([" ".join(wanted.split())], skipinitialspace=True), [])
        is_list = isinstance(wanted, Iterable) and not isinstance(wanted, str)
        asked = [to_text(value) for value in (wanted if is_list else [wanted])]
        if not asked:
            raise InputError(f"The selection lists no {self.name}.")
        for text, k in zip(asked, match(asked, texts), strict=True):
            if k < 0 and text.count(":") == 1:
                kept[:-1] |= self._between(text, texts)
            else:
                kept[self._place(text, texts) if k < 0 else k] = True
        return kept[self.codes]

    def _place(self, text: str, texts: list[str]) -> int:
        k = int(match([text], texts)[0])
        if k < 0:
            known = f"from {texts[0]!r} to {texts[-1]!r}" if self.is_sequence else listed(texts, 5)
            raise InputError(
                f"No cell has the {self.name} {with_nearest([text], texts)}. The fit has {known}."
            )
        return k

    def _between(self, text: str, texts: list[str]) -> np.ndarray:
        ends = [end.strip() for end in text.split(":")]
        if self.is_sequence:
            places, ends = np.arange(len(texts)), [self._place(end, texts) for end in ends]
        else:
            try:
                places, ends = np.array(texts, float), np.array(ends, float)
            except ValueError:
                raise InputError(f"{self.name}={text} is no range of numbers. List the values.") from None
        if ends[0] > ends[1]:
            raise InputError(
                f"The range {self.name}={text} runs backwards. Turn it round, or list the values."
            )
        kept = (places >= ends[0]) & (places <= ends[1])
        if not kept.any():
            raise InputError(f"No cell has a {self.name} in the range {text}.")
        return kept


def names_in(where: Where) -> list[str]:
    """The names that a selection uses. Anything but a dict of names is refused."""
    if where is not None and not (isinstance(where, Mapping) and all(isinstance(key, str) for key in where)):
        raise InputError(f"A selection is a dict such as {{'time': '2010:2014'}}; got {where!r}.")
    return list(where or ())


def in_words(where: Where) -> str:
    """A selection as a message quotes it."""
    return (
        " and ".join(f"{name}={str(value)[:60]}" for name, value in (where or {}).items()) or "of all cells"
    )


def plain_numbers(values: np.ndarray) -> list[Any]:
    """Numbers for a table, as integers if all are whole."""
    return (values.astype(int) if (values % 1 == 0).all() else values).tolist()


def facet_of(panel: Panel, name: str) -> Facet:
    """The facet of a dimension, a part of the calendar or a column of the panel."""

    def flat(grid: np.ndarray) -> np.ndarray:
        return np.broadcast_to(grid, panel.shape).ravel()

    parts, column = panel.calendar.parts, panel.named_columns.get(name)
    if name in ("area", "time", "outcome"):
        return Facet(name, panel.axes[name], flat(panel.positions(name)), name == "time")
    if column is None and name not in parts:
        known = list(dict.fromkeys([*panel.axes, *parts, *panel.named_columns]))
        raise InputError(
            f"The fit has no column {with_nearest([name], known)}; it has {listed(known, 20)}. "
            "A table of groups can add others."
        )
    grid = parts[name][:, None] if column is None else column.lagged()
    if column is not None and name in parts and np.all((grid == parts[name][:, None]) | np.isnan(grid)):
        grid, column = parts[name][:, None], None  # The calendar also knows the cells without a row.
    if column is not None and column.levels is not None:
        return Facet(name, column.levels, flat(np.nan_to_num(grid, nan=-1).astype(int)), column.ordered)
    values = np.unique(grid[np.isfinite(grid)])
    codes = np.where(np.isfinite(grid), np.searchsorted(values, grid), -1)
    return Facet(name, plain_numbers(values), flat(codes), column is None)
