"""What the readers of periods share: the scale that each returns, and the parts of a label."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date, timedelta

MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
YEAR = r"(?P<y>[12]\d{3})"
SHORT_YEAR = r"'?(?P<y>\d\d)"
ANY_YEAR = r"'?(?P<y>[12]\d{3}|\d\d)"
NAME = r"(?P<n>[a-z]{3,9})\.?"
PARTS = {
    "year": (1, "{}"),
    "half-year": (2, "{}-H{}"),
    "quarter": (4, "{}-Q{}"),
    "month": (12, "{}-{:02}"),
}
WEEKS = ("iso-week", "epi-week", "stata-week")
UNITS = (*PARTS, "week", *WEEKS, "day")

type Field = dict[str, str]


@dataclass(frozen=True)
class Scale:
    """Each label's tick on a line of whole units, and the label of any tick.

    Attributes
    ----------
    usual_steps
        The numbers of units between periods that need no remark.
    dated
        Whether each label is one date that stands for a longer period.
    dates
        The first and last day of any tick, if the labels give them.
    calendar_unit
        The `Calendar`'s unit, where that is not `unit`: a system of weeks, "span" or "period".
    length
        The number of units in a period, where the labels name both of its ends.
    assumed
        Whether another system of weeks would fit the labels too.
    """

    ticks: list[int]
    label: Callable[[int], str]
    unit: str
    usual_steps: tuple[int, ...] = (1,)
    dated: bool = False
    dates: Callable[[int], tuple[date, date]] | None = None
    calendar_unit: str | None = None
    length: int | None = None
    assumed: bool = False


def fields(texts: Sequence[str], *patterns: str) -> list[Field]:
    """Each text's named groups under the first pattern that fits it; nothing unless all texts fit."""
    compiled, found = [re.compile(pattern, re.IGNORECASE | re.ASCII) for pattern in patterns], []
    for text in texts:
        match = next(filter(None, (pattern.fullmatch(text) for pattern in compiled)), None)
        if match is None:
            return []
        found.append(match.groupdict(""))
    return found


def month_of(field: Field) -> int:
    """The month's number, or 0 for a name that is no month's."""
    if "m" in field:
        return int(field["m"])
    return next((k for k, name in enumerate(MONTHS, 1) if name.startswith(field["n"].lower())), 0)


def years_of(found: Sequence[Field]) -> list[int]:
    """The years. Those of two digits get the centuries that keep them closest, ending in 1950 to 2049."""
    short = sorted({int(field["y"]) for field in found if len(field["y"]) == 2})
    gaps = [(after - year - 1) % 100 for year, after in zip(short, short[1:] + short[:1], strict=True)]
    last = 1950 + (short[gaps.index(max(gaps))] - 50) % 100 if short else 0
    return [int(f["y"]) if len(f["y"]) > 2 else last - (last - int(f["y"])) % 100 for f in found]


def parts_scale(ticks: list[int], unit: str) -> Scale:
    """Years or their equal parts, whose ticks are ``parts * year + part - 1``."""
    parts, form = PARTS[unit]
    steps = (1, 3, 6, 12) if unit == "month" else (1,)
    months = 12 // parts

    def label(tick: int) -> str:
        return form.format(tick // parts, tick % parts + 1)

    def dates(tick: int) -> tuple[date, date]:
        return month_dates(months * tick, months * (tick + 1) - 1)

    return Scale(ticks, label, unit, steps, dates=dates)


def month_dates(first: int, last: int) -> tuple[date, date]:
    """The first and last day of a run of months, each given as ``12 * year + month - 1``."""
    start, after = (date(tick // 12, tick % 12 + 1, 1) for tick in (first, last + 1))
    return start, after - timedelta(days=1)
