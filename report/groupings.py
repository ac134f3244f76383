"""The levels and the copies of a term: what a reader calls them, and which of them have counts."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..data import InputError, Panel
from ..models.description.parts import by_outcome
from ..models.terms.language import variables
from ..models.terms.language.parsing import Node

MONTHS = (
    "January", "February", "March", "April", "May", "June",
    "July", "August", "September", "October", "November", "December",
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class Grouping:
    """A term's levels, or its copies. A term without copies has one, whose label is empty."""

    variable: str
    labels: list[str]
    """As in the fit's tables."""
    names: list[str]
    """As a reader would say them, such as "July" for month 7."""
    counted: np.ndarray
    """False where no cell has a count, so that the estimate is a forecast or comes from the prior."""

    @property
    def is_months(self) -> bool:
        return set(self.names) <= set(MONTHS) and self.names != self.labels

    @property
    def titles(self) -> list[str]:
        """The names, with those that have no counts marked."""
        pairs = zip(self.names, self.counted, strict=True)
        return [name if has_counts else f"{name} (no counts)" for name, has_counts in pairs]

    @property
    def full_names(self) -> list[str]:
        """Names that can stand alone in a sentence, where a bare number needs its variable."""
        is_bare = all(name.lstrip("-").replace(".", "").isdigit() for name in self.names)
        if is_bare and self.variable not in ("year", "time"):
            return [f"{self.variable} {name}" for name in self.names]
        return self.names


NO_COPIES = Grouping("", [""], [""], np.ones(1, bool))


def counted_cells(panel: Panel) -> np.ndarray:
    """Which cells have a count, flat over (outcome, area, period) as a term's variables are."""
    return by_outcome(panel.counted).ravel()


def copy_variables(about: dict[str, Any]) -> list[str]:
    """The variables that a term has copies for: those of ``by=``, and then the first side of a product."""
    if "groupings" in about:
        return about["groupings"]
    return [about["by"]] if about.get("by") else []  # An earlier release's fit.


def column_levels(panel: Panel, variable: str) -> variables.Levels | None:
    """Each cell's level of a column, a dimension or a part of the calendar. None for any other variable."""
    try:
        return variables.levels(panel, Node(variable, variable, 0, variable))
    except InputError:
        return None


def levels_of(panel: Panel, about: dict[str, Any], variable: str, labels: list[str]) -> Grouping:
    """The levels of one variable of the term that `about` describes."""
    if _is_cycle_of_periods(panel, about, variable, labels):
        return _cycle(panel, labels)
    levels = column_levels(panel, variable)
    counted = {}
    if levels is not None:
        counted = dict(zip(levels.labels, levels.among(counted_cells(panel)), strict=True))
    has_counts = np.array([counted.get(label, True) for label in labels])
    return Grouping(variable, labels, _names(variable, labels), has_counts)


def copies_of(panel: Panel, about: dict[str, Any], labels: list[str]) -> Grouping:
    """A term's copies. With several variables, a label is their levels joined by commas."""
    names = copy_variables(about)
    if not names:
        return NO_COPIES
    columns = split_labels(panel, names, labels)
    groupings = [
        levels_of(panel, about, name, list(dict.fromkeys(column)))
        for name, column in zip(names, columns, strict=True)
    ]
    if "by_basis" in about:
        groupings[-1] = _slices(groupings[-1])
    if len(groupings) == 1:
        return groupings[0]

    spoken = []
    for grouping, column in zip(groupings, columns, strict=True):
        name_of = dict(zip(grouping.labels, grouping.full_names, strict=True))
        spoken.append([name_of[label] for label in column])
    return Grouping(
        " and ".join(grouping.variable for grouping in groupings),
        labels,
        [", ".join(parts) for parts in zip(*spoken, strict=True)],
        _counted_together(panel, groupings, columns),
    )


def split_labels(panel: Panel, names: list[str], labels: list[str]) -> list[list[str]]:
    """For each of the variables `names`, its level in each label. A level may itself hold a comma."""
    remaining = [label.split(",") for label in labels]
    columns = []
    for position, name in enumerate(names[:-1]):
        levels = column_levels(panel, name)
        known = set(levels.labels) if levels is not None else set()
        n_later = len(names) - position - 1
        column = []
        for pieces in remaining:
            longest_first = range(len(pieces) - n_later, 0, -1)
            length = next((n for n in longest_first if ",".join(pieces[:n]) in known), 1)
            column.append(",".join(pieces[:length]))
            del pieces[:length]
        columns.append(column)
    return [*columns, [",".join(pieces) for pieces in remaining]]


def _counted_together(panel: Panel, groupings: list[Grouping], columns: list[list[str]]) -> np.ndarray:
    """Whether some count has all of a copy's levels. Variables that are no columns rule nothing out."""
    of_cells, of_copies = [], []
    for grouping, column in zip(groupings, columns, strict=True):
        levels = column_levels(panel, grouping.variable)
        if levels is not None and set(column) <= set(levels.labels):
            code = {label: k for k, label in enumerate(levels.labels)}
            of_cells.append(levels.codes[counted_cells(panel)].tolist())
            of_copies.append([code[label] for label in column])
    if not of_cells:
        return np.ones(len(columns[0]), bool)
    seen = set(zip(*of_cells, strict=True))
    return np.array([codes in seen for codes in zip(*of_copies, strict=True)])


def _names(variable: str, labels: list[str]) -> list[str]:
    if variable.casefold() == "month" and set(labels) <= set(map(str, range(1, 13))):
        return [MONTHS[int(label) - 1] for label in labels]
    return labels


def _slices(values: Grouping) -> Grouping:
    """The values of one smooth at which the other side of its product is reported. They are no groups."""
    names = [f"{values.variable} = {label}" for label in values.labels]
    return Grouping(f"value of {values.variable}", values.labels, names, np.ones(len(names), bool))


def _is_cycle_of_periods(panel: Panel, about: dict[str, Any], variable: str, labels: list[str]) -> bool:
    """Whether these are the levels of ``season(time, period=n)``, which are numbered from 1 to n."""
    words = f"a season that repeats every {len(labels)} periods, with {panel.periods[0]} at level"
    if words not in about["words"] or labels != [str(k + 1) for k in range(len(labels))]:
        return False
    levels = column_levels(panel, variable)
    return levels is not None and set(panel.periods) <= set(levels.steps or levels.labels)


def _cycle(panel: Panel, labels: list[str]) -> Grouping:
    """A cycle of periods as the calendar's months, quarters or weeks if it is those, and else as steps."""
    length = len(labels)
    places = panel.calendar.places_in_cycle(length)
    variable = "step"
    for part, in_a_year in ("month", 12), ("quarter", 4), ("week", 52):
        numbers = panel.calendar.parts.get(part)
        if numbers is not None and length == in_a_year and np.all(np.minimum(numbers, length) == places + 1):
            variable = part
    counted = np.isin(np.arange(length), places[panel.counted.any(axis=(0, 2))])
    return Grouping(variable, labels, _names(variable, labels), counted)
