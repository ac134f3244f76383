"""When a unit is surely an area of the map. A wrong answer is far worse than none, so each rule is narrow."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum

from ..labels import is_total
from .codes import without_check_digit
from .gazetteer import Gazetteer
from .names import LINES, PARTS, Words, consonants, likeness, without, words
from .units import Area, Unit, by_state

RECURRING = 3
"""How many of the map's names a word must be added to, to be taken for a suffix."""
SPELLING_LIKENESS = 0.75
FEWEST_CONSONANTS = 3
LEAST_COVERED = 1 / 3
"""The share of a state's areas that must be matched, for an area's lack of rows to speak for a spelling."""


class Rule(Enum):
    """The grounds for a match, the strongest first. The values are what a draft says."""

    EXACT = "the same id"
    WORDS = "the same words"
    CODE = "the same code but for a check digit"
    SUFFIX = "the same name but for a suffix or prefix"
    SPELLING = "the same consonants, and the area has no other rows"
    UNDIVIDED = "the map has its state as one area"

    @property
    def weakness(self) -> int:
        return list(Rule).index(self)


@dataclass(frozen=True)
class Match:
    """A unit's `area` and the `rule` that found it.

    `part` has the words that make the unit a part of the area, and `name` is its name without them.
    """

    area: Area
    rule: Rule
    name: Words
    part: Words = ()


def sure_matches(
    units: Sequence[Unit], exact: Mapping[Unit, Area], gazetteers: Mapping[str, Gazetteer]
) -> dict[Unit, Match]:
    """The units whose areas are sure, with those that are `exact` already.

    `gazetteers` has, for each state of the units, the areas in which they may lie.
    """
    matches = {unit: Match(area, Rule.EXACT, area.words) for unit, area in exact.items()}
    matches |= _by_code([unit for unit in units if unit not in matches], gazetteers)
    for unit in units:
        found = matches.get(unit) or _by_words(unit, gazetteers[unit.state])
        if found:
            matches[unit] = found
    left = [unit for unit in units if unit not in matches and LINES.isdisjoint(unit.words)]
    suffixes = PARTS | _learnt_suffixes(left, matches, gazetteers)
    for unit in left:
        found = _by_suffix(unit, gazetteers[unit.state], suffixes)
        if found:
            matches[unit] = found

    taken = claimants_of(matches)
    is_covered = {
        state: sum(area in taken for area in gazetteer.areas) >= LEAST_COVERED * len(gazetteer.areas)
        for state, gazetteer in gazetteers.items()
    }
    for unit in left:
        if unit not in matches and is_covered[unit.state]:
            found = _by_spelling(unit, gazetteers[unit.state], suffixes)
            if found:
                matches[unit] = found
    matches = _uncontested(matches)
    return _in_undivided_states(units, gazetteers) | matches


def _in_undivided_states(units: Sequence[Unit], gazetteers: Mapping[str, Gazetteer]) -> dict[Unit, Match]:
    """The units of the states that the map has as one area, under the state's own name.

    A unit called a total is left to the user, and so are all if one is the sum of the others.
    """
    matches = {}
    for state, members in by_state(units).items():
        areas = gazetteers[state].areas
        if len(areas) != 1 or areas[0].words != words(areas[0].state):
            continue
        members = [unit for unit in members if not is_total(unit.name)]
        largest = max(members, key=lambda unit: sum(unit.figures.values()), default=None)
        if largest is None or not largest.is_sum_of([unit for unit in members if unit is not largest]):
            matches |= {unit: Match(areas[0], Rule.UNDIVIDED, unit.words) for unit in members}
    return matches


def _by_code(units: Sequence[Unit], gazetteers: Mapping[str, Gazetteer]) -> dict[Unit, Match]:
    matches = {}
    for state, members in by_state(units).items():
        areas = {area.name: area for area in gazetteers[state].areas}
        codes = without_check_digit((unit.name for unit in members), areas)
        for unit in members:
            if unit.name in codes:
                matches[unit] = Match(areas[codes[unit.name]], Rule.CODE, unit.words)
    return matches


def _by_words(unit: Unit, gazetteer: Gazetteer) -> Match | None:
    """The one area with the unit's words, or with those and its state's, as "North" is "North Sikkim"."""
    found = gazetteer.named(unit.words) or gazetteer.named(unit.words + words(unit.state))
    if len(found) != 1:
        return None
    area = found.pop()
    return Match(area, Rule.WORDS, area.words)


def _learnt_suffixes(
    units: Sequence[Unit], matches: Mapping[Unit, Match], gazetteers: Mapping[str, Gazetteer]
) -> set[str]:
    """The words that these tables add to several of the map's names, and never beside the name alone.

    A unit with such a word takes the area's place. A word of the map's own names, such as "West", may well
    make the name of another area, so it does not count.
    """
    claimants = claimants_of(matches)
    added_to = defaultdict(set)
    doubtful = {
        word for gazetteer in set(gazetteers.values()) for area in gazetteer.areas for word in area.words
    }
    for unit in units:
        if len(unit.words) < 2:
            continue
        for word, rest in (unit.words[0], unit.words[1:]), (unit.words[-1], unit.words[:-1]):
            for area in gazetteers[unit.state].named_but_for_kind(rest):
                added_to[word].add(area)
                if word.isdecimal() or unit.overlaps_any(claimants[area]):
                    doubtful.add(word)
    return {word for word, areas in added_to.items() if len(areas) >= RECURRING} - doubtful


def _split(unit: Unit, suffixes: frozenset[str]) -> tuple[Words, Words]:
    """A unit's name without the suffixes, and those."""
    name = without(unit.words, suffixes)
    return name, without(unit.words, name)


def _by_suffix(unit: Unit, gazetteer: Gazetteer, suffixes: frozenset[str]) -> Match | None:
    """The one area that has the name without its suffixes, unless another area's name holds that too."""
    name, part = _split(unit, suffixes)
    found = gazetteer.named_but_for_kind(name)
    if len(found) != 1:
        return None
    area = found.pop()
    bare = gazetteer.bare(area.words)
    others = gazetteer.containing(bare) - {area}
    if not part:  # "Cook County" is "Cook" beside "Port Cook", but perhaps not beside "Cook City".
        others = {other for other in others if not PARTS.isdisjoint(other.words)}
    return None if others else Match(area, Rule.SUFFIX, area.words, part)


def _by_spelling(unit: Unit, gazetteer: Gazetteer, suffixes: frozenset[str]) -> Match | None:
    """The one area whose name has the same consonants, if most of the letters agree too."""
    name, part = _split(unit, suffixes)
    name = gazetteer.bare(name)
    found = gazetteer.sounding_like(name)
    has_codes = any(len(word) < 3 or not word.isalpha() for word in name)  # "Zone A" is not "Zone E".
    if len(found) != 1 or has_codes or len(consonants(name)) < FEWEST_CONSONANTS:
        return None
    area = found.pop()
    bare = gazetteer.bare(area.words)
    if likeness(name, bare) < SPELLING_LIKENESS or len(gazetteer.containing(bare)) > 1:
        return None
    return Match(area, Rule.SPELLING, name, part)


def claimants_of(matches: Mapping[Unit, Match]) -> dict[Area, list[Unit]]:
    """The units that are matched to each area."""
    claimants = defaultdict(list)
    for unit, found in matches.items():
        claimants[found.area].append(unit)
    return claimants


def _uncontested(matches: dict[Unit, Match]) -> dict[Unit, Match]:
    """Without the matches that the other rows of the same periods speak against."""
    claimants = claimants_of(matches)
    with_part = defaultdict(set)
    for found in matches.values():
        with_part[found.part].add(found.area)

    def is_contested(unit: Unit, found: Match) -> bool:
        beside = [other for other in claimants[found.area] if other is not unit and unit.overlaps(other)]
        parts = [other for other in claimants[found.area] if matches[other].part]
        for other in beside:
            rival = matches[other]
            # Two names side by side are two places, unless they are different parts of one name.
            are_parts_of_one = rival.name == found.name and rival.part != found.part
            if not are_parts_of_one and rival.rule.weakness <= found.rule.weakness:
                return True
            if found.part and not rival.part:
                # Beside the whole name, a lone "City" may be another place, and parts may be counted twice.
                if len(with_part[found.part]) == 1 and len(parts) == 1:
                    return True
                if len(parts) > 1 and other.is_sum_of(parts):
                    return True
        return not found.part and len(parts) > 1 and unit.is_sum_of(parts)

    return {
        unit: found
        for unit, found in matches.items()
        if found.rule is Rule.EXACT or not is_contested(unit, found)
    }
