"""The account of a read: the cases in the files, those in the panel, and the difference by reason.

For each outcome, and for the least and the greatest number alike,

    cases in the files = cases in the panel + the sum over reasons of the cases left out.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self


class Cases(NamedTuple):
    """The least and the greatest that a number of cases can be. They differ if counts are suppressed."""

    least: float = 0
    most: float = 0

    def plus(self, other: "Cases") -> "Cases":
        """The sum of two numbers of cases."""
        return Cases(self.least + other.least, self.most + other.most)

    def minus(self, part: "Cases") -> "Cases":
        """What remains without a part of these cases."""
        return Cases(self.least - part.least, self.most - part.most)

    def __str__(self) -> str:
        low, high = sorted(self)
        return f"{low:,.0f}" if low == high else f"{low:,.0f} to {high:,.0f}"


type Tally = Mapping[str, Cases]
"""The cases of each outcome."""


@dataclass(frozen=True)
class Account:
    """Where the cases of a table went.

    A step starts one with ``Account(tally)``, and calls `without` or `after` whenever cases go.
    `then` joins the accounts of two steps.

    Attributes
    ----------
    in_files
        For each outcome, the cases in all rows of the files.
    left_out
        For each reason, the cases of each outcome that it took away. A negative number was added.
    in_panel
        For each outcome, the cases that remain. By default, all.
    """

    in_files: Tally
    left_out: Mapping[str, Tally] = field(default_factory=dict)
    in_panel: Tally = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not self.in_panel and not self.left_out:
            object.__setattr__(self, "in_panel", dict(self.in_files))

    def without(self, reason: str, cases: Tally) -> Self:
        """Record that some cases were left out.

        Parameters
        ----------
        reason
            A short phrase without numbers, such as "left out by the crosswalk".
        cases
            Those that went, for each outcome.

        Returns
        -------
        Account
            With these cases added to the reason's, and taken from those that remain.
        """
        gone = {name: Cases(*number) for name, number in cases.items() if any(number)}
        if not gone:
            return self
        left_out = {**self.left_out, reason: added(self.left_out.get(reason, {}), gone)}
        return replace(self, left_out=left_out, in_panel=subtracted(self.in_panel, gone))

    def after(self, reason: str, remaining: Tally) -> Self:
        """Record a step by the cases that remain after it.

        Parameters
        ----------
        reason
            A short phrase without numbers, such as "repeated in running totals".
        remaining
            The cases of each outcome after the step.

        Returns
        -------
        Account
            With the whole change put down to the reason.
        """
        return self.without(reason, subtracted(self.in_panel, remaining))

    def then(self, later: "Account") -> Self:
        """Join on the account of a later step.

        Parameters
        ----------
        later
            The account of a step that began with the table that this one ended with.

        Returns
        -------
        Account
            From this one's files to the later one's panel. If the later step found other cases than this
            one left, the difference has a reason of its own.
        """
        joined = self.after(UNEXPLAINED, later.in_files)
        for reason, cases in later.left_out.items():
            joined = joined.without(reason, cases)
        return joined


UNEXPLAINED = "for no known reason, which is a fault in arealis"


def added(first: Tally, second: Tally) -> dict[str, Cases]:
    """The sum of two tallies, outcome by outcome."""
    return {name: first.get(name, Cases()).plus(second.get(name, Cases())) for name in {**first, **second}}


def subtracted(whole: Tally, part: Tally) -> dict[str, Cases]:
    """One tally less another, outcome by outcome."""
    return {name: whole.get(name, Cases()).minus(part.get(name, Cases())) for name in {**whole, **part}}
