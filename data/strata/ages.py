"""Age bands: what a label such as ``1-4``, ``Under 40`` or ``Y_GE85`` says, and the order of such labels."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf

from ..labels import plain

_FILLER = re.compile(
    r"^y_?(?=\d|lt|le|ge|gt)|\b(?:of age|age[ds]?|years?|yrs?|old|años|anos|ans|jahre)\b"
    r"|(?<=\d)y(?:ea)?r?s?\b"
)
_AND_OVER = r"\+|plus|(?:and|or|&|y|e|et|und) (?:over|older|above|more|up|más|mais|plus|älter|mehr)"
_CALLED_AGE = re.compile(r"(?<![a-z])(?:age|âge|edad|idade|alter|leeftijd|età)", re.IGNORECASE)
_OLDEST = 130


@dataclass(frozen=True, order=True)
class Band:
    """The exact ages from `start` up to, but not including, `end`. So ``1-4`` ends at 5."""

    start: int
    end: float
    label: str = ""

    @property
    def words(self) -> str:
        """The ages in completed years, as in "1-4" or "85+"."""
        if self.end == inf:
            return f"{self.start}+"
        return str(self.start) if self.end == self.start + 1 else f"{self.start}-{int(self.end) - 1}"


def bands(labels: Sequence[str]) -> list[Band | None]:
    """The band of each label, or None for a label that is no age.

    Some labels are read by the others. ``40.59`` is a band unless all are numbers, and ``over 85`` includes
    85 if the band before it does not.
    """
    texts = [" ".join(_FILLER.sub(" ", plain(label[:100]).casefold()).split()) for label in labels]
    all_numbers = all(re.fullmatch(r"-?\d+(\.\d+)?", text, re.ASCII) for text in texts)
    found = [None if all_numbers and "." in text else _band(text) for text in texts]
    ends = {band.end for band in found if band}
    named: list[Band | None] = []
    for band, text, label in zip(found, texts, labels, strict=True):
        if band and re.match(r">(?!=)|over", text) and band.start - 1 in ends and band.start not in ends:
            band = replace(band, start=band.start - 1)
        named.append(replace(band, label=label) if band and band.start < min(band.end, _OLDEST) else None)
    return named


def _band(text: str) -> Band | None:
    def number(pattern: str) -> int | None:
        found = re.fullmatch(pattern.replace("N", r"[ ._]?(\d{1,3})[ ._]?"), text)
        return int(found[1]) if found else None

    if both := re.fullmatch(r"(\d{1,3}) ?(?:-|to|t|a|à|bis|\.|_) ?(\d{1,3})", text):
        return Band(int(both[1]), int(both[2]) + 1)
    if (age := number("N")) is not None:
        return Band(age, age + 1)
    if (age := number("(?:<|lt|under|less than|below)N")) is not None:
        return Band(0, age)
    if (age := number("(?:<=|≤|le)N")) is not None:
        return Band(0, age + 1)
    if (age := number("(?:>|gt|over)N")) is not None:
        return Band(age + 1, inf)
    for pattern in "(?:>=|≥|ge)N", f"N(?:{_AND_OVER})":
        if (age := number(pattern)) is not None:
            return Band(age, inf)
    return None


def is_called_age(name: str) -> bool:
    """Whether a column's name says that it holds ages."""
    return bool(_CALLED_AGE.search(name))


def are_ages(name: str, labels: Sequence[str]) -> bool:
    """Whether most labels of a column are ages. Bare numbers are only if the column is called so."""
    found = [band for band in bands(labels) if band]
    has_a_range = any(band.end > band.start + 1 for band in found)
    return 2 * len(found) > len(labels) and (has_a_range or is_called_age(name))
