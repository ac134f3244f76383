"""The account of a read: the cases in the files, those in the panel, and the difference by reason.

For each outcome, and for the least and the greatest number alike,

    cases in the files = cases in the panel + the sum over reasons of the cases left out.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self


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

UNEXPLAINED = "for no known reason, which is a fault in arealis"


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
            From this one's files to the later one's panel. The later step may know the suppressed counts
            more narrowly. If it found other cases than this one left, the difference has a reason of its own.
        """
        joined = self._narrowed(later.in_files).after(UNEXPLAINED, later.in_files)
        for reason, cases in later.left_out.items():
            joined = joined.without(reason, cases)
        # An outcome that has no cases is listed all the same.
        nothing = dict.fromkeys(later.in_files, Cases())
        return replace(
            joined, in_files=added(joined.in_files, nothing), in_panel=added(joined.in_panel, nothing)
        )

    def plus(self, other: "Account") -> Self:
        """Add the account of another file.

        Parameters
        ----------
        other
            The account of a table that is stacked under this one's.

        Returns
        -------
        Account
            Of the two together.
        """
        reasons = {**self.left_out, **other.left_out}
        left_out = {x: added(self.left_out.get(x, {}), other.left_out.get(x, {})) for x in reasons}
        return type(self)(
            added(self.in_files, other.in_files), left_out, added(self.in_panel, other.in_panel)
        )

    def _narrowed(self, remaining: Tally) -> Self:
        """The account with narrower ranges, as when <5 turns out to mean 1 to 4. No case has gone."""
        slack = {
            name: gap
            for name, gap in subtracted(self.in_panel, remaining).items()
            if gap.least <= 0 <= gap.most
        }
        return replace(
            self, in_files=subtracted(self.in_files, slack), in_panel=subtracted(self.in_panel, slack)
        )

    def never_cases(self, reason: str, figures: Tally) -> Self:
        """Take out figures that have turned out to count no cases, as those of rows of people do.

        Parameters
        ----------
        reason
            The one that they were left out for.
        figures
            For each outcome, their sum.

        Returns
        -------
        Account
            As if the files had never had them.
        """
        rest = {name: x for name, x in subtracted(self.left_out.get(reason, {}), figures).items() if any(x)}
        left_out = {why: cases for why, cases in {**self.left_out, reason: rest}.items() if cases}
        in_files = subtracted(self.in_files, figures)
        in_files = {name: x for name, x in in_files.items() if any(x) or name not in figures}
        in_panel = {name: self.in_panel[name] for name in in_files}
        return type(self)(in_files, left_out, in_panel)

    def renamed(self, names: Mapping[str, str]) -> Self:
        """Keep some of the outcomes, under new names.

        Parameters
        ----------
        names
            The new name of each outcome to keep, by its old one.

        Returns
        -------
        Account
            Of those outcomes, in that order.
        """

        def each(tally: Tally) -> Tally:
            return {new: tally[old] for old, new in names.items() if old in tally}

        left_out = {reason: each(cases) for reason, cases in self.left_out.items() if each(cases)}
        return type(self)(each(self.in_files), left_out, each(self.in_panel))

    def share(self, reason: str) -> str:
        """Say how many cases went for a reason.

        Parameters
        ----------
        reason
            One of those in `left_out`.

        Returns
        -------
        str
            Such as "70 of 88 cases (80%)", for each outcome that lost any. Totals are not among the 88.
        """
        gone = self.left_out.get(reason, {})
        shares = []
        for name, cases in gone.items():
            before = cases.plus(self.in_panel[name])
            text = f"{cases} of {before} cases" + (f" of {name!r}" if len(self.in_files) > 1 else "")
            is_exact = before.least == before.most > 0
            shares.append(f"{text} ({_percent(cases.least / before.least)})" if is_exact else text)
        return ", ".join(shares) or "no cases"

    def lines(self) -> list[str]:
        """The account in words.

        Returns
        -------
        list of str
            A sentence for each outcome.
        """
        lines = []
        for name, in_files in self.in_files.items():
            reasons = [f"{cases[name]} {reason}" for reason, cases in self.left_out.items() if name in cases]
            difference = f"Left out: {'; '.join(reasons)}." if reasons else "None left out."
            counts = f"{in_files} cases in the files, {self.in_panel[name]} in the panel"
            lines.append(f"{name or '(blank)'}: {counts}. {difference}")
        return lines

    def __str__(self) -> str:
        return "\n".join(self.lines())

    def to_dict(self) -> dict[str, Any]:
        """The account as plain values, for JSON.

        Returns
        -------
        dict
            For each outcome, ``in_files``, ``in_panel``, and ``left_out`` by reason. Each number of cases is
            a pair: the least and the greatest.
        """

        def pair(cases: Cases) -> list[int]:
            return [round(cases.least), round(cases.most)]

        return {
            name: {
                "in_files": pair(in_files),
                "in_panel": pair(self.in_panel[name]),
                "left_out": {reason: pair(x[name]) for reason, x in self.left_out.items() if name in x},
            }
            for name, in_files in self.in_files.items()
        }

    @classmethod
    def from_dict(cls, outcomes: Mapping[str, Any]) -> Self:
        """The account that `to_dict` gave."""
        account = cls({name: Cases(*entry["in_files"]) for name, entry in outcomes.items()})
        for name, entry in outcomes.items():
            for reason, cases in entry["left_out"].items():
                account = account.without(reason, {name: Cases(*cases)})
        return account


def _percent(share: float) -> str:
    return "under 1%" if 0 < share < 0.005 else f"{share:.0%}"


def added(first: Tally, second: Tally) -> dict[str, Cases]:
    """The sum of two tallies, outcome by outcome."""
    return {name: first.get(name, Cases()).plus(second.get(name, Cases())) for name in {**first, **second}}


def subtracted(whole: Tally, part: Tally) -> dict[str, Cases]:
    """One tally less another, outcome by outcome."""
    return {name: whole.get(name, Cases()).minus(part.get(name, Cases())) for name in {**whole, **part}}
