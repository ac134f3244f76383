"""A map's areas, indexed so that a name is looked up without going through them all."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence

from .names import KINDS, PARTS, Words, consonants, keys, likeness, without
from .units import Area

CANDIDATES = 5
LEAST_LIKENESS = 0.6
VACANCY_BONUS = 0.15
_FEW_AREAS = 100
_COMPARED = 20
"""How many of the areas that share the most runs of letters with a name are compared with it in full."""


class Gazetteer:
    """The `areas` in which a unit may lie. `kinds` are the words that their names may be written without."""

    def __init__(self, areas: Sequence[Area], kinds: frozenset[str]) -> None:
        self.areas, self.kinds = areas, kinds
        self._by_key: dict[str, set[Area]] = defaultdict(set)
        self._by_bare_key: dict[str, set[Area]] = defaultdict(set)
        self._by_consonants: dict[str, set[Area]] = defaultdict(set)
        self._by_word: dict[str, set[Area]] = defaultdict(set)
        self._by_letters: dict[str, list[int]] = defaultdict(list)
        for position, area in enumerate(areas):
            bare = self.bare(area.words)
            for index, entries in (
                (self._by_key, keys(area.words)),
                (self._by_bare_key, keys(bare)),
                (self._by_consonants, [consonants(bare)]),
                (self._by_word, area.words),
            ):
                for entry in entries:
                    index[entry].add(area)
            for letters in _runs_of_letters(bare):
                self._by_letters[letters].append(position)

    def bare(self, name: Words) -> Words:
        """A name without the words for a kind of area."""
        return without(name, self.kinds) or name

    def named(self, name: Words) -> set[Area]:
        """The areas with these very words."""
        return _union(self._by_key.get(key, ()) for key in keys(name))

    def named_but_for_kind(self, name: Words) -> set[Area]:
        """The areas with these words, once "County" and the like are left off on both sides."""
        return _union(self._by_bare_key.get(key, ()) for key in keys(self.bare(name)))

    def sounding_like(self, name: Words) -> set[Area]:
        """The areas whose names have the same consonants."""
        return set(self._by_consonants.get(consonants(self.bare(name)), ()))

    def containing(self, name: Words) -> set[Area]:
        """The areas whose names have all these words, and perhaps others."""
        found = sorted((self._by_word.get(word, set()) for word in name), key=len)
        return set.intersection(*found) if found else set()

    def nearest(self, name: Words, is_vacant: Callable[[Area], bool]) -> list[Area]:
        """The few areas most like a name, the likest first.

        An area that `is_vacant` has no rows of its own beside the name's, so it ranks higher. Among a few
        areas it is offered however unlike it is, since the place may have been renamed.
        """
        core = without(name, self.kinds | PARTS) or name
        shared: Counter[int] = Counter()
        for letters in _runs_of_letters(core):
            shared.update(self._by_letters.get(letters, ()))
        compared = {self.areas[position] for position, _ in shared.most_common(_COMPARED)}
        is_small = len(self.areas) <= _FEW_AREAS
        if is_small:
            compared |= set(filter(is_vacant, self.areas))
        scores = {}
        for area in compared:
            score = _resemblance(core, self.bare(area.words))
            if score >= LEAST_LIKENESS or (is_small and is_vacant(area)):
                scores[area] = score + VACANCY_BONUS * is_vacant(area)
        return sorted(scores, key=lambda area: (-scores[area], area.id))[:CANDIDATES]


def _resemblance(name: Words, other: Words) -> float:
    """`likeness`, raised to over 0.8 if all the words of either name have their consonants in the other."""
    score = likeness(name, other)
    own, others = ({consonants((word,)) for word in each} for each in (name, other))
    if own <= others or others <= own or consonants(name) == consonants(other):
        return 0.8 + 0.2 * score
    return score


def words_for_kinds(areas: Sequence[Area]) -> frozenset[str]:
    """`KINDS`, and any word in over half of the map's names, such as "Kreis" or "Municipio"."""
    counts = Counter(word for area in areas if len(area.words) > 1 for word in set(area.words))
    common = {word for word, count in counts.items() if count > max(len(areas) / 2, 2)}
    return KINDS | (common - PARTS)


def _runs_of_letters(name: Words) -> list[str]:
    padded = [f" {word} " for word in name]
    return sorted({word[k : k + 3] for word in padded for k in range(len(word) - 2)})


def _union(groups: Iterable[Iterable[Area]]) -> set[Area]:
    return {area for group in groups for area in group}
