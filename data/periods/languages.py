"""Month names in other languages, as the Unicode CLDR has them, by way of Babel."""

import re
import unicodedata
from collections.abc import Sequence
from functools import cache

from ...messages.errors import InputError, listed
from .scales import MONTHS

LANGUAGES = (
    *("es", "es_PE", "pt", "fr", "it", "ca", "gl", "eu", "ro", "de", "de_AT", "nl", "da", "nb", "sv", "is"),
    *("fi", "et", "lv", "lt", "pl", "cs", "sk", "sl", "hr", "sr", "sr_Latn", "hu", "sq", "el", "tr", "bg"),
    *("ru", "uk", "ar", "he", "hi", "bn", "th", "id", "ms", "fil", "sw", "af"),
)
_WORD = re.compile(r"[^\s\d.,:/_()\[\]*'\"-]{2,}")
_OF = re.compile(r" del? ", re.IGNORECASE)  # enero de 2020


def in_english(labels: Sequence[str]) -> list[str]:
    """The labels with their months in English, from the one language that has the most of their words.

    Labels whose words mean different months in languages that fit equally well are refused.
    """
    readings = _readings(labels)
    if not readings:
        return list(labels)
    months = readings[0]
    doubtful = [word for word in months if any(other.get(word) != months[word] for other in readings)]
    if doubtful:
        raise InputError(
            f"Which month {listed(doubtful)} is depends on the language, which the other periods do not "
            "show. Number the months."
        )
    return [_translated(label, months) for label in labels]


def headings_in_english(headings: Sequence[str]) -> list[str]:
    """The same among other headings, where one word alone may look like a month by chance."""
    readings = _readings(headings)
    if not readings or len(set(readings[0].values())) < 2:
        return list(headings)
    return [_translated(heading, readings[0]) for heading in headings]


def _readings(labels: Sequence[str]) -> list[dict[str, int]]:
    """The month of each word, in each of the languages that know the most words. None if English does."""
    words = sorted({_folded(word) for label in labels for word in _WORD.findall(label[:200])})
    in_english = [word for word in words if len(word) > 2 and any(month.startswith(word) for month in MONTHS)]
    if len(in_english) == len(words):
        return []
    readings = [_months_of(words, _names(language)) for language in LANGUAGES]
    most = max(map(len, readings))
    return [months for months in readings if len(months) == most > len(in_english)]


def _months_of(words: Sequence[str], names: dict[str, int]) -> dict[str, int]:
    """The words that are months' names, their beginnings or, beside three such, contractions like Mrz."""
    found = {}
    for word in words:
        months = {names[word]} if word in names else {k for name, k in names.items() if name.startswith(word)}
        if len(months) == 1 and (word in names or 3 <= len(word) <= 4):
            found[word] = months.pop()
    seen = set(found.values())
    if len(seen) == 1 and all(len(word) <= 4 for word in found) and len(words) > 1:
        return {}
    for word in words if len(seen) > 2 else ():
        letters = re.compile(".*".join(map(re.escape, word)))
        months = {k for name, k in names.items() if letters.match(name)} if len(word) == 3 else set()
        if word not in found and len(months) == 1 and not months & seen:
            found[word] = months.pop()
    return found


@cache
def _names(language: str) -> dict[str, int]:
    """Each month's number by its names, full and short, alone and as in a date."""
    from babel.dates import get_month_names

    return {
        _folded(name.rstrip(".")): month
        for width in ("abbreviated", "wide")
        for context in ("format", "stand-alone")
        for month, name in get_month_names(width, context, language).items()
    }


def _folded(word: str) -> str:
    """Without case and accents, which tables often leave off."""
    return re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", word.casefold()))


def _translated(label: str, months: dict[str, int]) -> str:
    def english(word: re.Match[str]) -> str:
        month = months.get(_folded(word[0]))
        return word[0] if month is None else MONTHS[month - 1].title()

    translated = _WORD.sub(english, label)
    return label if translated == label else _OF.sub(" ", translated)
