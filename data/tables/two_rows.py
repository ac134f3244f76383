"""Headers of two rows, in which a heading of the upper row may span several columns of the lower."""

import re
from collections.abc import Sequence
from itertools import zip_longest
from typing import Any

import numpy as np

from ...messages.errors import InputError
from ..labels import to_text
from .headers import AREA, TIME, Wanted, heading
from .numerals import bounds, is_missing, readings

type Row = Sequence[Any]

_YEAR = re.compile(r"(?:1[89]|2[01])\d\d")


def joined(upper: Row, lower: Row, wanted: Wanted) -> list[str]:
    """One heading for each column: the upper, a space and the lower, unless one alone is what is wanted.

    A blank in the upper row continues the heading to its left, as merged cells are saved.
    """
    pairs = _pairs(upper, lower)
    tops = _filled([top for top, _ in pairs])
    both = [
        " ".join(dict.fromkeys(filter(None, (top, low)))) if low or own else ""
        for top, (own, low) in zip(tops, pairs, strict=True)
    ]
    names = [*wanted.columns, *wanted.optional]
    named = set(map(heading, [*names, *wanted.renamed])) - set(map(heading, both))
    spelt_out = [name for name in names if name != AREA]
    taken = Wanted([], spelt_out, wanted.renamed, area=wanted.area).taken(both)
    lows = [low for _, low in pairs]
    headings = []
    for k, (top, low) in enumerate(zip(tops, lows, strict=True)):
        if heading(low) in named and lows.count(low) == 1:
            headings.append(low)
        elif heading(top) in named and tops.count(top) == 1:
            headings.append(top)
        elif k in taken or not (top and low):
            headings.append(both[k])
        elif AREA in names or (TIME in names and lows.count(low) == 1 and not _YEAR.fullmatch(top)):
            headings.append(low)
        else:
            headings.append(both[k])
    return headings


def goes_on_below(header: Row, below: Row, wanted: Wanted) -> bool:
    """Whether the row below a header divides a wanted column, so that the header alone would read a part."""
    pairs, taken = _pairs(header, below), wanted.taken(header)
    if not taken or pairs[min(taken)][1] not in ("", pairs[min(taken)][0]):
        return False
    divided = [
        pairs[k][1]
        for k in taken
        if k + 1 < len(pairs) and pairs[k][1] and pairs[k + 1][1] and pairs[k + 1][0] in ("", pairs[k][0])
    ]
    has_areas = any(AREA in name for name in wanted.columns)
    return len(divided) > 1 or any(has_areas or not _is_figure(low) for low in divided)


def begins_above(above: Row, header: Row, wanted: Wanted) -> bool:
    """Whether the row above a header has the years of its months or weeks."""
    pairs = _pairs(above, header)
    tops = _filled([top for top, _ in pairs])
    periods = Wanted([], [TIME]).taken(header) if TIME in wanted.columns else []
    return bool(periods) and all(_YEAR.fullmatch(tops[k]) and not _YEAR.search(pairs[k][1]) for k in periods)


def has_all(header: Row, wanted: Wanted) -> bool:
    """Whether a header has each of the wanted columns, and has it once."""
    try:
        wanted.locate("", header)
    except InputError:
        return False
    return True


def _pairs(upper: Row, lower: Row) -> list[tuple[str, str]]:
    return [(to_text(top), to_text(low)) for top, low in zip_longest(upper, lower)]


def _filled(headings: list[str]) -> list[str]:
    filled, last = [], ""
    for text in headings:
        last = text or last
        filled.append(last)
    return filled


def _is_figure(text: str) -> bool:
    """Whether a cell is data, as in a first row that has the nation's total and no name."""
    is_number = not np.isnan([*readings(text), *bounds(text)]).all()
    return is_missing(text) or (is_number and not _YEAR.fullmatch(text))
