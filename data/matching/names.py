"""The words of a place's name, and measures of how alike two names are."""

import re
import unicodedata
from collections.abc import Iterable
from difflib import SequenceMatcher
from itertools import groupby

from ..labels import plain

type Words = tuple[str, ...]

KINDS = frozenset(
    {"borough", "county", "department", "dist", "district", "municipality", "parish", "province", "region"}
)
"""Words that say what kind of area a name is. Either the table or the map may leave them off."""
PARTS = frozenset({"city", "commissionerate", "commr", "rural", "urban"})
"""Words that make a name a part of an area, as a town's police and those of the country round it."""
LINES = frozenset({"railway", "railways", "rly"})
"""Words for a unit that is named after its seat and runs through many areas."""


def words(name: str) -> Words:
    """The words of a name in lower case, without punctuation, "and", or the accents of Latin letters.

    Initials are run together, so that "S.A.S. Nagar" and "SAS NAGAR" have the same words.
    """
    text = unicodedata.normalize("NFKD", plain(name).casefold())
    text = re.sub("(?<=[a-z])[\u0300-\u036f]+|'", "", text)
    # The vowels of many scripts are marks, which are no letters to a regular expression.
    spaced = "".join(char if unicodedata.category(char)[0] in "LMN" else " " for char in text)
    found: list[str] = []
    for are_initials, run in groupby(spaced.split(), key=lambda word: len(word) == 1 and word.isalpha()):
        in_run = list(run)
        found += ["".join(in_run)] if are_initials else in_run
    return tuple(word.lstrip("0") or "0" if word.isdecimal() else word for word in found if word != "and")


def keys(name: Words) -> set[str]:
    """What two writings of a name share, whatever their spaces or the order of their words.

    Numbers keep their order and stay apart: zone 1-12 is neither zone 11-2 nor zone 12-1.
    """
    numbers = "-".join(re.findall(r"\d+", " ".join(name)))
    return {f"{''.join(order)} {numbers}" for order in (name, sorted(name))} if name else set()


def without(name: Words, dropped: Iterable[str]) -> Words:
    """A name without some words."""
    unwanted = set(dropped)
    return tuple(word for word in name if word not in unwanted)


def consonants(name: Words) -> str:
    """The first letter and the consonants, without h, y and doubling. Transliterations mostly agree on these.

    "Raibareilly" and "Rae Bareli" both give "rbrl", and "Bareilly" gives "brl".
    """
    letters = re.sub(r"(\D)\1+", r"\1", "".join(name))
    return letters[:1] + re.sub("[aeiouyh]", "", letters[1:])


def likeness(first: Words, second: Words) -> float:
    """The share of two names' letters that match, from 0 to 1, in the better order of their words."""
    orders = {("".join(first), "".join(second)), ("".join(sorted(first)), "".join(sorted(second)))}
    return max(SequenceMatcher(None, one[:100], other[:100]).ratio() for one, other in orders)
