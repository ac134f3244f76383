"""Finding the wanted columns among a table's headings."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ...messages.errors import InputError, listed
from ..labels import is_total, plain, to_text
from ..periods.languages import headings_in_english
from ..periods.ordering import is_period
from .table import MissingColumns

TIME = "{time}"
"""In a column's name, this stands for each period that has a column."""
AREA = "{area}"
"""And this for each area."""
HEADING = "period (heading)"
"""The column that those periods are then gathered in."""
STEP = "\nstep"
"""The column that holds each row's position among the periods."""
PERIOD = "\nperiod"
"""The column of their labels, where rows were added that the table's own columns of time do not cover."""
PARTS = "\nparts"
"""With `each` column of counts, the column in which a sum keeps the bounds of its parts, as a tuple."""
UNREAD = "\nunread"
"""With `each` heading, a column that is kept only until its figures have been looked at."""
ROW_NAMES = "row.names"
NOTES = "Notes"
"""The column in which CDC WONDER marks its totals. Every table of counts is searched for it."""

_YEAR = re.compile(r"(?<!\d)(?:19|20)\d\d(?!\d)")


@dataclass(frozen=True)
class Wanted:
    """The `columns` that a table must have, and those that it may. `renamed` maps its headings to them.

    `sought` has the optional columns for whose sake the table is read, to choose among those of one file.
    `area` is the column of areas. A table that lacks it may have a column for each area instead.
    """

    columns: Sequence[str]
    optional: Sequence[str] = ()
    renamed: Mapping[str, str] = field(default_factory=dict)
    sought: Sequence[str] = ()
    area: str = ""

    def with_area(self, area: str) -> "Wanted":
        """With the name of the column of areas. It is not required where the areas are to be in headings."""
        are_in_headings = any(AREA in name for name in self.columns)
        columns = [name for name in self.columns if not (are_in_headings and name == area)]
        return replace(self, columns=columns, area=area)

    def named_in(self, row: Sequence[Any]) -> int:
        """How many columns a row names. The optional ones count only if none is required."""
        texts = self._texts(row)
        headings = set(map(heading, texts))
        count = sum(heading(column) in headings for column in self.columns or self.optional)
        if count or all(is_pattern(column) or column == ROW_NAMES for column in self.columns):
            patterns = [column for column in self.columns or self.optional if is_pattern(column)]
            count += sum(len(self._fitting(x, texts[:200])) > (AREA in x) for x in patterns)
        if count and ROW_NAMES in self.columns and ROW_NAMES not in headings:
            count += 1  # Row names need no heading.
        return count

    def locate(self, name: str, header: Sequence[Any]) -> dict[str, int]:
        """Each column's position. A pattern has one for each period or area, as named by `each`."""
        texts = self._texts(header)
        found: dict[str, int] = {}
        missing, names = [], [text for text in texts if text]
        if not names:
            raise InputError(f"{name} is empty.")
        for column in self._in_turn():
            if is_pattern(column):
                used = set(found.values())
                labels = [(label, k) for label, k in self._fitting(column, texts) if k not in used]
                if len(dict(labels)) < len(labels):
                    kind, mark, label = ("area", AREA, "Kent") if AREA in column else ("period", TIME, "2001")
                    raise InputError(
                        f"{name} has several columns for one {kind}. Give each measure headings of its own, "
                        f"such as cases_{label} and pop_{label}, and name them as cases_{mark} and "
                        f"pop_{mark}. Under a header of two rows, name both: 'cases {mark}'."
                    )
                own = {each(column, label): k for label, k in labels}
            else:
                twice = (
                    column == NOTES
                    and column not in self.columns
                    and list(map(heading, texts)).count(heading(NOTES)) > 1
                )
                k = None if twice else find_column(column, texts, name)
                k = 0 if k is None and column == ROW_NAMES and not texts[0] else k
                own = {} if k is None else {column: k}
            found |= own
            if not own and column in self.columns:
                missing.append(column)
        if missing or not found:
            raise MissingColumns.of(name, missing or list(self.optional), names, _advice(texts, missing))
        return found

    def unread(self, header: Sequence[Any], found: Mapping[str, int]) -> dict[str, int]:
        """The columns that `locate` has not `found`, but that may belong with those of a pattern.

        They fit its fixed words, or have no heading and stand among or beside its columns. A bare pattern has
        no words to go by, so there any such neighbour may belong, and any heading that starts with a digit.
        """
        texts, used = self._texts(header), set(found.values())
        suspects = set()
        for pattern in filter(is_pattern, self._in_turn()):
            own = [k for name, k in found.items() if name.startswith(each(pattern, ""))]
            if not own:
                continue
            near = range(max(min(own) - 1, 0), min(max(own) + 2, len(texts)))
            if pattern in (TIME, AREA):
                years = {year for k in own for year in _YEAR.findall(texts[k])}
                # A heading with some other year is for `passed_over` to judge.
                suspects |= {k for k in near if not years or years.issuperset(_YEAR.findall(texts[k]))}
                suspects |= {k for k, text in enumerate(texts) if text[:1].isdigit()}
            else:
                suspects |= {k for k in near if not texts[k]}
                suspects |= {k for label, k in _labels(pattern, texts) if not is_total(label)}
        return {
            each(UNREAD, texts[k] or f"number {k + 1}, which has no heading"): k
            for k in sorted(suspects - used)
            if not is_total(texts[k]) and (k or texts[k])  # A first column without a heading has row names.
        }

    def taken(self, header: Sequence[Any]) -> list[int]:
        """The positions of the headings that are wanted. Unlike `locate`, it refuses nothing."""
        texts, names = self._texts(header), self._in_turn()
        named = set(map(heading, names))
        fitting = {k for name in names if is_pattern(name) for _, k in self._fitting(name, texts)}
        return [k for k, text in enumerate(texts) if k in fitting or heading(text) in named]

    def _in_turn(self) -> list[str]:
        """The columns in the order in which they claim headings. A bare `AREA` takes all that are left."""
        names = dict.fromkeys([*self.columns, *self.optional])
        return sorted(names, key=lambda name: (is_pattern(name), name == AREA))

    def _fitting(self, pattern: str, headings: Sequence[str]) -> list[tuple[str, int]]:
        """The headings that fit a pattern: the period or area in each, and its position."""
        found = _labels(pattern, headings)
        if AREA in pattern:
            has_own_column = not self.area or heading(self.area) in map(heading, headings)
            return [] if has_own_column else found
        periods = [(label, k) for label, k in found if is_period(label)]
        if len(periods) == len(found):
            return periods
        english = headings_in_english([label for label, _ in found])
        return [
            x
            for x, label in zip(found, english, strict=True)
            if x in periods or (label != x[0] and is_period(label))
        ]

    def _texts(self, row: Sequence[Any]) -> list[str]:
        renamed = {heading(theirs): ours for theirs, ours in self.renamed.items()}
        return [renamed.get(heading(text), text) if renamed else text for text in map(to_text, row)]


def _labels(pattern: str, headings: Sequence[str]) -> list[tuple[str, int]]:
    """What stands for the period or area in each heading that has a pattern's words, and its position."""
    mark = AREA if AREA in pattern else TIME
    before, _, after = (re.escape(part) for part in plain(pattern).partition(mark))
    form = re.compile(f"{before}(.+?){after}", re.IGNORECASE)
    matches = (form.fullmatch(" ".join(text.split())) for text in headings)
    return [(match[1], k) for k, match in enumerate(matches) if match]


def is_pattern(name: str) -> bool:
    """Whether a name stands for a column for each period, or for each area."""
    return TIME in name or AREA in name


def each(pattern: str, label: str) -> str:
    """The name under which the column of one period or area is kept, until the table is made long."""
    return f"{pattern}\n{label}"


def heading(text: str) -> str:
    """What two spellings of a heading share, whatever their case, spaces and underscores."""
    return re.sub(r"[\s_]", "", plain(text).casefold()).lstrip("#")


def find_column(wanted: str, header: Sequence[str], name: str) -> int | None:
    """The position of the column spelt like `wanted`, or else alike but for case and spaces."""
    found = [k for k, text in enumerate(header) if text == wanted]
    found = found or [k for k, text in enumerate(header) if heading(text) == heading(wanted)]
    if len(found) > 1:
        raise InputError(f"{name} has {len(found)} columns called {wanted!r}. Rename all but one.")
    return found[0] if found else None


def passed_over(wanted: Wanted, header: Sequence[str], periods: Sequence[str]) -> list[str]:
    """Headings that fit a pattern and name a year among or next to the periods', but were not read."""
    read = {int(found) for period in periods for found in _YEAR.findall(period)}
    lacking = set(range(min(read) - 1, max(read) + 2)) - read if read else set()
    named = set(map(heading, [*wanted.columns, *wanted.optional]))
    ends = [plain(column).casefold().partition(TIME) for column in wanted.columns if TIME in column]
    return [
        text
        for text in header
        if heading(text) not in named
        and lacking.intersection(map(int, _YEAR.findall(text)))
        and any(text.casefold().startswith(a) and text.casefold().endswith(b) for a, _, b in ends)
    ]


def _advice(headings: list[str], missing: list[str]) -> str:
    shapes = [re.sub(r"(?:19|20)\d\d[-/_.MQW\d]*(?<=\d)", TIME, text, count=1) for text in headings[:500]]
    patterns = [shape for shape in dict.fromkeys(shapes) if TIME in shape and shapes.count(shape) > 1]
    if patterns and missing:
        return f" For a column for each period, name the columns as {listed(patterns)} and leave out time."
    if any(AREA in name for name in missing):
        return f" {AREA} is for a table with a column for each area, and with none of the name given as area."
    if missing and headings and not headings[0]:
        return f" The first, which has no heading, goes by {ROW_NAMES!r}."
    return ""
