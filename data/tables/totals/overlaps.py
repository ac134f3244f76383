"""Strata that hold one another although none is a sum, as a total does beside only some of its parts."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ...labels import is_only_total, loose, plain
from .sums import Evidence, Sums

_WHOLE = re.compile(
    r"_t|tot|totalt|mf|[mf][+&/][mf]|btsx|ensemble|yhteensä|ogółem|razem|celkem|spolu|összesen|i alt|samtliga"
    r"|(?:all|alle|alla|both|beide|begge|båda|amb[oa]s|tod[oa]s|tous|toutes|tutt[ei]|personen|people)"
    r"(?:[ _-](?!other|else|ander|autres|otr|altr|remaining).*)?"
)
_SEX = re.compile(r"[fmwhkv]|(?:fe)?males?|(?:wo)?men")
_AGE = re.compile(r"\b(?:y_?(?=\d|lt|le|ge|gt)|age[ds]?\b|years?\b|yrs?\b|old\b|of age\b)|(?<=\d)y\b")
_BANDS = (
    r"(?P<before>\D*?)(?P<low>\d{1,3}) ?(?:-|to|t) ?(?P<high>\d{1,3})(?P<after>\D*)",
    r"(?P<before>\D*?)(?P<low>\d{1,3}) ?(?:\+|plus|(?:and|or|&) (?:over|older|above|more))(?P<after>\D*)",
    r"(?P<before>\D*?)(?:<=?|≤|\b(?:l[te]|under|less than)) ?(?P<high>\d{1,3})(?P<after>\D*)",
    r"(?P<before>\D*?)(?:>=?|≥|\b(?:g[te]|over)) ?(?P<low>\d{1,3})(?P<after>\D*)",
)


def overlapping_bands(labels: Sequence[str]) -> tuple[str, str] | None:
    """Two bands that share more than an end, as 0-14 and 10-19 do, or Y_LT15 and Y_LT65."""
    for a, b in pairwise(sorted(filter(None, map(_band, labels)))):
        if a[0] == b[0] and b[1] < a[2] and b[1] < b[2]:
            return a[3], b[3]
    return None


def _band(label: str) -> tuple[tuple[str, str], int, int, str] | None:
    """The words round a band, its ends and its label."""
    text = _AGE.sub("", plain(label[:100]).casefold()).strip()
    for pattern in _BANDS:
        found = re.fullmatch(pattern, text, re.ASCII)
        if found:
            part = found.groupdict()
            words = part["before"].strip(), part["after"].strip()
            return words, int(part.get("low", 0)), int(part.get("high", 999)), label
    return None


def is_named_whole(label: str, others: Sequence[str]) -> bool:
    """Whether a label is a word or a code for everyone, as Ensemble is, or T beside F and M."""
    name = plain(label).casefold()
    is_lettered = name in ("t", "b", "p") and any(_SEX.fullmatch(loose(other)) for other in others)
    return is_lettered or is_only_total(name) or bool(_WHOLE.fullmatch(name))


def holders(sums: Sums, names: Sequence[str], tallied: bool) -> Iterator[tuple[int, list[int], Evidence]]:
    """Each level that seems to hold others, with these. It has at least their cases and people in every cell.

    So may any large stratum, so its name or its figures must say more.
    """
    present = np.flatnonzero(sums.sizes).tolist()
    if not 1 < len(present) <= 150:
        return
    people, counts = sums.fullest()
    banded = [_band(name) is not None for name in names]
    for whole in present:
        rest = [k for k in present if k != whole]
        if is_named_whole(names[whole], [names[k] for k in rest]) and sums.covers(
            whole, rest, counted=not tallied
        ):
            yield whole, rest, Evidence.LIKELY
            continue
        parts = [
            k
            for k in rest
            if not (banded[whole] and banded[k])
            and _nested(people[:, [whole, k]], counts[:, [whole, k]], alone=len(rest) == 1)
            and sums.covers(whole, [k])
        ]
        if parts:
            yield whole, parts, Evidence.POSSIBLE


def may_be_a_total(sums: Sums, whole: int, name: str) -> bool:
    """Whether a level with a total's word in its name needs a warning, although it is no sum.

    "Total abstainer" needs none if it is smaller than any two others together.
    """
    size = sums.exposure if sums.exposure[whole] > 0 else sums.most
    others = np.sort(np.delete(size, whole))
    return len(others) > 0 and (is_only_total(name) or size[whole] >= others[:2].sum())


def _nested(people: NDArray[np.float64], counts: NDArray[np.float64], alone: bool) -> bool:
    """Whether the first of two columns has more people and no fewer cases, in a way that needs explaining.

    Either they are `alone` and it has about twice the people everywhere, as both sexes have beside one; or
    separate people would hardly never give b > a. For independent Poisson counts with means m_a and m_b,
    b given n = a + b is Binomial(n, m_b / (m_a + m_b)).
    """
    from scipy.special import bdtr

    people, counts = (x[people[:, 1] > 0] for x in (people, counts))
    if not np.all(people[:, 0] > people[:, 1]) or np.any(counts[:, 0] < counts[:, 1]):
        return False
    ratio = people[:, 1] / people[:, 0]
    if alone and len(set(ratio)) > 2 and np.mean(np.abs(ratio - 0.5) < 0.05) > 0.9:
        return True
    people, counts = (x[~np.isnan(counts).any(axis=1)] for x in (people, counts))
    if not counts[:, 1].any():
        return False
    means = people * counts.sum(axis=0) / people.sum(axis=0)
    n = counts.sum(axis=1).clip(max=1e9).astype(np.int64)
    return bool(np.prod(bdtr(n // 2, n, means[:, 1] / means.sum(axis=1))) < 1e-6)
