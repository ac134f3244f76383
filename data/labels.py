"""Ids and other labels: their spelling, their order, and matching them between files."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime, time
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..messages.suggestions import nearest

_LOOKALIKES = str.maketrans("‘’ʼ“”‐‑‒–—−", "'''\"\"------", "\u200b\u200e\u200f\u2060\ufeff\u00ad")
_WHOLE = re.compile(r"([0-9]{1,30}|[0-9]{1,3}(?:,[0-9]{3}){1,9})(?:[.,]00?)?")
_POWER = re.compile(r"[1-9](?:\.[0-9]{1,20})?e\+[01][0-9]")  # R writes 100000 as 1e+05.
_AS_TEXT = re.compile(r"=\"(.*)\"|'([-=+@0-9].*)")
_TOTAL_WORD = r"(sub|grand)?(totals?|totale|totaal|gesamt|insgesamt)"
_EVERYONE = (
    r"sum|summe|overall|persons|both( sexes)?"
    r"|all([ -](india|areas|ages|years|sexes|persons|districts|regions|states|counties))?"
)
_TOTAL = re.compile(rf"(.*\W)?{_TOTAL_WORD}(\W.*)?|{_EVERYONE}")
_ONLY_TOTAL = re.compile(
    rf"((sub|grand|national)[ -])?{_TOTAL_WORD}(\W+(general|generale|nacional|{_EVERYONE})\)?)?|{_EVERYONE}"
)


def to_text(value: Any) -> str:
    """A cell as trimmed text: 2001.0 is "2001", midnight is left off a date, and a blank is ""."""
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    if pd.isna(value) is True:
        return ""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()
    return str(value)


def plain(text: str) -> str:
    """Text in one Unicode form, with single spaces, plain punctuation and no spreadsheet escape."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_LOOKALIKES)
    text = " ".join(text.split())
    escaped = _AS_TEXT.fullmatch(text)
    return (escaped[1] or escaped[2] or "") if escaped else text


def loose(text: str) -> str:
    """What two spellings of one label share, whatever their case, spaces, full stop or leading zeros."""
    text = plain(text).casefold().replace(" ", "")
    text = text.rstrip(".") or text
    if _POWER.fullmatch(text):
        return to_text(float(text))
    whole = _WHOLE.fullmatch(text)
    return str(int(whole[1].replace(",", ""))) if whole else text


def is_total(text: str) -> bool:
    """Whether a label is a word for a total, such as "Total", "All ages" or "Insgesamt"."""
    return bool(_TOTAL.fullmatch(plain(text[:200]).casefold().strip(" :*")))


def is_only_total(text: str) -> bool:
    """Whether a label says nothing else, as "Grand total" does and "Total abstainer" does not."""
    return bool(_ONLY_TOTAL.fullmatch(plain(text[:200]).casefold().strip(" :*")))


def in_order(labels: Iterable[str]) -> list[str]:
    """Sort labels, with the numbers in them by value: 01, 2, 10, a2, a10."""

    def key(label: str) -> tuple[list[Any], str]:
        parts = re.split(r"([0-9]{1,30})", label.casefold())
        return [int(part) if k % 2 else part for k, part in enumerate(parts)], label

    return sorted(labels, key=key)


def candidates(labels: Sequence[str], known: Sequence[str]) -> list[list[int]]:
    """For each label, the position of the known label spelt the same or else of all that match loosely."""
    exact = {label: k for k, label in enumerate(known)}
    similar = defaultdict(list)
    for k, label in enumerate(known):
        similar[loose(label)].append(k)
    return [[exact[label]] if label in exact else similar.get(loose(label), []) for label in labels]


def match(labels: Sequence[str], known: Sequence[str]) -> NDArray[np.intp]:
    """The position in `known` of each label's one match, or -1."""
    return np.array([k[0] if len(k) == 1 else -1 for k in candidates(labels, known)], dtype=np.intp)


def with_nearest(labels: Sequence[str], known: Sequence[str], limit: int = 10) -> str:
    """List labels that matched nothing, each with the known labels most like it."""
    spellings = defaultdict(list)
    for label in known:
        spellings[loose(label)].append(label)
    parts = []
    for label in labels[:limit]:
        close = nearest(loose(label), spellings, most=3)
        near = ", ".join(repr(spelling) for key in close for spelling in spellings[key])
        parts.append(repr(label[:60]) + (f" (nearest: {near})" if near else ""))
    return ", ".join(parts) + (f" and {len(labels) - limit:,} more" if len(labels) > limit else "")


def factorise(values: Any) -> tuple[NDArray[np.intp], list[str]]:
    """A column's distinct texts in order of first appearance, and each row's position among them."""
    codes, distinct = pd.factorize(values, use_na_sentinel=False)
    merged, texts = pd.factorize(np.array([to_text(value) for value in distinct], dtype=object))
    return merged[codes], list(texts)


def group(values: Any) -> tuple[NDArray[np.intp], list[str]]:
    """Like `factorise`, with loosely equal texts merged under their commonest spelling."""
    codes, texts = factorise(values)
    groups, keys = pd.factorize(np.array([loose(text) for text in texts], dtype=object))
    spellings = [""] * len(keys)
    for _, text, k in sorted(zip(np.bincount(codes), texts, groups, strict=True)):
        spellings[k] = text
    return groups[codes], spellings


def combinations(
    columns: Iterable[tuple[NDArray[np.intp], Sequence[str]]], rows: int
) -> tuple[NDArray[np.intp], list[tuple[str, ...]]]:
    """From factorised columns, each row's position among their distinct combinations, and those."""
    position = np.zeros(rows, dtype=np.intp)
    levels: list[Any] = [()]
    for codes, names in columns:
        position, used = pd.factorize(position * len(names) + codes)
        levels = [(*levels[k // len(names)], names[k % len(names)]) for k in used]
    return position, levels


def compound(columns: Sequence[Any]) -> tuple[NDArray[np.intp], list[str]]:
    """`factorise` for ids in several columns, such as "Illinois, Cook". Blank if the last part is."""
    codes, rows = combinations(map(factorise, columns), len(columns[0]))
    merged, texts = factorise(np.array([", ".join(row) if row[-1] else "" for row in rows], dtype=object))
    return merged[codes], texts


def respell(labels: Sequence[str], known: Sequence[str]) -> list[str]:
    """Compound ids as `known` spells them, under the one way of joining their parts that matches the most.

    The parts may be reversed, run together, or padded with zeros, as 1 and 3 make the county code 01003.
    """

    def key(text: str) -> tuple[str, ...]:
        return tuple(map(loose, text.split(", ")))

    def padded(width: int) -> Callable[[list[str]], str]:
        return lambda parts: "".join(parts[:-1]) + parts[-1].zfill(width)

    keys = Counter(map(key, known))
    spelt = {key(label): label for label in known if keys[key(label)] == 1}
    ways = [", ".join, lambda parts: ", ".join(parts[::-1]), *(mark.join for mark in " -_/.:|")]
    ways += [*map(padded, range(7)), lambda parts: parts[-1]]
    best, distinct = {}, list(dict.fromkeys(map(key, labels)))
    written = {key(label): label.split(", ") for label in labels}
    for way in ways:
        joined = {own: key(way(written[own])) for own in distinct}
        found = {own: spelt[new] for own, new in joined.items() if new in spelt}
        if len(set(found.values())) == len(found) > len(best):
            best = found
        if len(best) == len(distinct):
            break
    return [best.get(key(label), label) for label in labels]
