"""What is matched: the units that tables report on, and the areas of a map."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from .names import Words, words

type Span = tuple[str, str]
"""The role of a table, "counts" or "population", and one of its periods."""


@dataclass(frozen=True)
class Area:
    """An area of the map: its `id` as results spell it, the `state` that it lies in if known, its `name`."""

    id: str
    state: str
    name: str

    @cached_property
    def words(self) -> Words:
        return words(self.name)


@dataclass(frozen=True, eq=False)
class Unit:
    """A place in the tables: its `label` as a crosswalk has it, its `state` if known, and its `name`.

    `figures` has its cases, or its people, for each table and period in which it has a row.
    """

    label: str
    state: str
    name: str
    figures: dict[Span, float]

    @cached_property
    def words(self) -> Words:
        return words(self.name)

    def overlaps(self, other: "Unit") -> bool:
        """Whether the two have rows side by side, so that they are not two names for one place."""
        return not self.figures.keys().isdisjoint(other.figures)

    def overlaps_any(self, others: Iterable["Unit"]) -> bool:
        return any(self.overlaps(other) for other in others)

    def is_sum_of(self, parts: Sequence["Unit"]) -> bool:
        """Whether its figures are the sums of the parts', wherever any of those has a row beside it."""
        shared = [span for span in self.figures if any(span in part.figures for part in parts)]
        sums = [sum(part.figures.get(span, 0) for part in parts) for span in shared]
        return any(sums) and sums == [self.figures[span] for span in shared]


def by_state[Place: (Area, Unit)](places: Iterable[Place]) -> dict[str, list[Place]]:
    """Areas or units, grouped by their state."""
    groups = defaultdict(list)
    for place in places:
        groups[place.state].append(place)
    return groups
