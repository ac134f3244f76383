"""Codes that lack their check digit in the table or in the map, as Brazil's of 6 and 7 digits do."""

from collections import defaultdict
from collections.abc import Iterable

from ..labels import loose

SHORTEST = 100
MOST_MATCH = 0.8


def without_check_digit(codes: Iterable[str], map_codes: Iterable[str]) -> dict[str, str]:
    """For unmatched codes, the map's code that is one final digit longer or shorter.

    The last digit counts as a check digit only if it tells no two of the longer codes apart, and if most
    of the codes of that length then match. Otherwise it may number the parts of a larger area.
    """
    in_map = _numbers(map_codes)
    by_length = defaultdict(dict)
    for number, code in _numbers(codes).items():
        by_length[len(str(number))][number] = code
    shortened_map = {number // 10: code for number, code in in_map.items()}

    found = {}
    for in_table in by_length.values():
        ways = []
        if len(shortened_map) == len(in_map):
            ways.append({code: shortened_map[n] for n, code in in_table.items() if n in shortened_map})
        if len({number // 10 for number in in_table}) == len(in_table):
            ways.append({code: in_map[n // 10] for n, code in in_table.items() if n // 10 in in_map})
        fitting = [way for way in ways if len(way) >= MOST_MATCH * len(in_table)]
        if len(fitting) == 1:
            found |= fitting[0]
    return found


def _numbers(codes: Iterable[str]) -> dict[int, str]:
    whole = {int(loose(code)): code for code in codes if loose(code).isdecimal() and len(code) < 30}
    return {number: code for number, code in whole.items() if number >= SHORTEST}
