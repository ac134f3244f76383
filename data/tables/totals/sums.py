"""Finding by arithmetic the labels whose rows are the sums of other labels' rows."""

from bisect import bisect_right
from collections.abc import Collection, Iterator, Sequence
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

type Levels = NDArray[np.intp]

_ROUNDING = 0.01
"""The share by which published populations may miss their total."""
_SAMPLE = 300


class Evidence(IntEnum):
    """How surely a label is a total of others. Callers note, refuse or drop it accordingly."""

    NONE = 0
    POSSIBLE = 1
    LIKELY = 2
    CERTAIN = 3


class Sums:
    """A table's figures by `level` (a stratum, say) and by `cell` (all its other keys together).

    `figures` has a row's least and greatest count and its exposure, NaN where unknown. If the levels
    `are_areas`, their people were counted one by one, and are not shares of a total. The `named` levels have
    labels that stand for everyone, so that it is no chance if they add up.
    """

    def __init__(
        self,
        level: Levels,
        n: int,
        cell: Levels,
        figures: NDArray[np.float64],
        *,
        are_areas: bool = False,
        named: Collection[int] = (),
    ) -> None:
        self.named = named
        self.level, self.cell, self.figures, self.are_areas = level, cell, figures, are_areas
        self.sizes = np.bincount(level, minlength=n)
        self.rows = np.split(np.argsort(level, kind="stable"), np.cumsum(self.sizes)[:-1])
        self.least, self.most, self.exposure = (np.bincount(level, np.nan_to_num(x), n) for x in figures.T)

    def evidence(self, whole: int, parts: Sequence[int] | Levels, *, counted: bool = True) -> Evidence:
        """How surely one level is the sum of others. Unless it is `counted`, it has only an exposure."""
        if len(parts) < 2 or not self.sizes[whole]:
            return Evidence.NONE
        cells = np.unique(self.cell[self.rows[whole]])
        own, _ = self._totals(self.rows[whole], cells)
        rows = np.concatenate([self.rows[k] for k in parts])
        summed, terms = self._totals(rows, cells)
        some, full = terms > 0, terms == len(parts)
        largest_part = parts[int(np.argmax(self.exposure[parts]))]
        largest = self._totals(self.rows[largest_part], cells)[0][:, 2]
        found = self._weigh(own[some], summed[some], largest[some], terms[some], whole, parts, counted)
        if not found and full.sum() > 1 and (some & ~full).any():  # A part may lack rows that the total has.
            found = self._weigh(own[full], summed[full], largest[full], terms[full], whole, parts, counted)
            return Evidence.LIKELY if found == Evidence.CERTAIN else Evidence.NONE
        return found

    def covers(self, whole: int, parts: Sequence[int], *, counted: bool = True) -> bool:
        """Whether a level shares cells with others, and has no fewer cases or people than any in each."""
        cells = np.unique(self.cell[self.rows[whole]])
        own, shared = self._totals(self.rows[whole], cells)[0], False
        for part in parts:
            other, terms = self._totals(self.rows[part], cells)
            shared |= bool(terms.any())
            if np.any(own[:, 2] < other[:, 2]) or (counted and np.any(own[:, 1] < other[:, 0])):
                return False
        return shared

    def _weigh(
        self,
        own: NDArray[np.float64],
        summed: NDArray[np.float64],
        largest: NDArray[np.float64],
        terms: Levels,
        whole: int,
        parts: Sequence[int] | Levels,
        counted: bool,
    ) -> Evidence:
        """The evidence from a level's figures and its parts' sums, both (cells, 3).

        `largest` has the people of the largest part, and `terms` the number of parts in each cell's sum,
        which bounds the error of rounding. Agreement is weighed in bits, of which b come by chance once
        in 2^b tries.
        """
        known = ~np.isnan(own[:, 2] + summed[:, 2]) & (own[:, 2] + summed[:, 2] > 0)
        people, miss = own[known, 2], np.abs(own - summed)[known, 2]
        close = (
            known.any() and miss.sum() <= _ROUNDING * people.sum() and np.sum(self.exposure[parts] > 0) > 1
        )
        tight = close and np.all(miss <= np.where(people % 1 == 0, (terms[known] + 1) / 2, 1e-3 * people))
        people_bits = self._people_bits(people, largest[known], bool(tight)) if close else 0.0
        is_rest = len(parts) == np.count_nonzero(self.sizes) - 1
        # Among many subsets of strata, one may well agree by chance. Few sets of areas are tried.
        proof = 12 if is_rest or self.are_areas else 25
        if tight and is_rest and whole in self.named:
            proof = -1
        if not counted:
            is_sum = tight or (close and len(set(people)) > 4)
            if not is_sum or people_bits > proof / 3:  # It has no case either, which says as much again.
                return Evidence.CERTAIN if is_sum else Evidence.NONE
            return Evidence.LIKELY if is_rest else Evidence.POSSIBLE

        both = ~np.isnan(own[:, 0] + summed[:, 0])
        (least, most), (low, high) = own[both, :2].T, summed[both, :2].T
        excess = np.maximum(least - high, 0) - np.maximum(low - most, 0)
        # Two independent Poisson counts of mean y agree with a probability of about 1 / sqrt(4 pi y).
        exact = np.unique(least[(least == most) & (low == high) & (least > 0)])
        bits = np.log2(4 * np.pi * exact).sum() / 2 if np.sum(self.most[parts] > 0) > 1 else 0.0
        if both.any() and not excess.any():
            enough = bits > (12 if is_rest else 25)
            if (close and bits + people_bits > proof) or (not known.any() and enough):
                return Evidence.CERTAIN
            if close and not is_rest and not people_bits and bits <= 12:
                return Evidence.POSSIBLE if most.any() else Evidence.NONE
            roughly = len(people) > 1 and miss.sum() <= 0.05 * people.sum() and bits > 3
            if enough or roughly or (tight and (most.any() or people_bits)) or (close and bits > 10):
                return Evidence.LIKELY
            if is_rest and bits and np.log2(4 * np.pi * least[least > 0]).sum() / 2 > 8:
                return Evidence.POSSIBLE
        elif close and both.sum() > 1 and (tight or len(set(people)) > 4):
            # A total may hold cases that are in none of its parts, such as those of unknown age.
            allowed = (0.15 if excess.min() >= 0 else 0.02) * least.sum()
            if np.abs(excess).sum() <= allowed:
                return Evidence.LIKELY if is_rest or people_bits else Evidence.POSSIBLE
        return Evidence.NONE

    def _people_bits(self, people: NDArray[np.float64], part: NDArray[np.float64], tight: bool) -> float:
        """How much it says that a level's `people` are the sum of its parts', of which one has `part`.

        The people of strata are often a total times rounded shares, and then 0.1 + 0.2 = 0.3 in every cell.
        So only cells that divide their people differently are further evidence.
        """
        part, people = part[people > 0], people[people > 0]
        figures = np.concatenate([people, part])
        are_whole = np.all(figures % 1 == 0)
        unit = np.gcd.reduce(figures.astype(np.int64)) if are_whole else 0
        slack = np.maximum(1.5 * unit / people, 1e-3 if tight else _ROUNDING)
        shares = part / people
        bits = (4 if tight else 2) * (_fewest_values(shares - slack, shares + slack) - 1)
        if self.are_areas:
            bits += max(-np.log2(slack.min()), 0)
        return float(bits)

    def _totals(self, rows: Levels, cells: Levels) -> tuple[NDArray[np.float64], Levels]:
        """The figures of `rows` summed in each of the sorted `cells`, and the number of rows in each sum."""
        at = np.searchsorted(cells, self.cell[rows]).clip(max=len(cells) - 1)
        inside = cells[at] == self.cell[rows]
        at, rows = at[inside], rows[inside]
        sums = [np.bincount(at, x, len(cells)) for x in self.figures[rows].T]
        return np.column_stack(sums), np.bincount(at, minlength=len(cells))

    def ascending(self) -> Levels:
        """The levels from the smallest to the largest, by mean exposure and then by mean count."""
        rows = np.maximum(self.sizes, 1)
        exposure = self.exposure * np.all(self.exposure[self.least > 0] > 0)
        return np.lexsort((self.most / rows, exposure / rows))

    def sample(self) -> list[NDArray[np.float64]]:
        """Those rows of `fullest` in which all is known."""
        return [x[~np.isnan(x).any(axis=1)] for x in self.fullest()]

    def fullest(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The exposures and exact counts of some of the fullest cells, as (cells, levels)."""
        filled = np.bincount(self.cell)
        cells = np.flatnonzero(filled == filled.max())
        cells = cells[:: -(-len(cells) // _SAMPLE)]
        rows = np.flatnonzero(np.isin(self.cell, cells))
        grid = np.zeros((len(cells), len(self.sizes), 3))
        grid[np.searchsorted(cells, self.cell[rows]), self.level[rows]] = self.figures[rows]
        counts = np.where(grid[..., 0] == grid[..., 1], grid[..., 0], np.nan)
        exposure = grid[..., 2]
        exposure[:, np.isnan(exposure).all(axis=0)] = 0
        return exposure, counts


def _fewest_values(lower: NDArray[np.float64], upper: NDArray[np.float64]) -> int:
    """The fewest values such that each of some intervals holds one."""
    order = np.argsort(upper)
    count, last = 0, -np.inf
    for low, high in zip(lower[order].tolist(), upper[order].tolist(), strict=True):
        if low > last:
            count, last = count + 1, high
    return count


def totals_among(
    sums: Sums, order: Sequence[int], uncounted: Sequence[int] = (), never_totals: Sequence[int] = ()
) -> Iterator[tuple[int, list[int], Evidence]]:
    """Each level that is a sum, with its parts. `order` has the levels as their labels sort.

    The `uncounted` have only an exposure, and the `never_totals` are known to be no sums.
    The levels are taken from the smallest up, so the parts of each are among those already kept.
    """
    samples, kept = sums.sample(), np.zeros(len(sums.sizes), bool)
    many, in_order = len(kept) > 150, np.array(order, dtype=np.intp)
    kept[list(never_totals)] = True
    ascending = sums.ascending()
    for whole in ascending[~kept[ascending]]:
        leaves = in_order[kept[in_order]]
        guesses = [] if many else _guesses(samples, whole, leaves)
        if len(leaves) >= len(kept) // 2 and (not many or whole == ascending[-1]):
            guesses.append(leaves)
        tried = dict.fromkeys(
            tuple(sorted(parts.tolist())) for parts in guesses if _may_add_up(samples, whole, parts)
        )
        verdicts = [
            (sums.evidence(whole, list(parts), counted=whole not in uncounted), parts) for parts in tried
        ]
        evidence, parts = max(verdicts, key=lambda found: found[0], default=(Evidence.NONE, ()))
        if evidence:
            yield int(whole), list(parts), evidence
            kept[whole] = evidence == Evidence.POSSIBLE
            continue
        others = [] if many else _overlapping(samples, whole, leaves)
        if others:
            yield int(whole), others, Evidence.LIKELY
        else:
            kept[whole] = True


def _may_add_up(samples: list[NDArray[np.float64]], whole: int, parts: Levels) -> bool:
    used = [x for x in samples if x[:, whole].any()]
    misses = (np.abs(x[:, parts].sum(axis=1) - x[:, whole]).sum() / np.abs(x[:, whole]).sum() for x in used)
    return not used or any(miss <= _ROUNDING for miss in misses)


def _guesses(samples: list[NDArray[np.float64]], whole: int, leaves: Levels) -> list[Levels]:
    """The sets of leaves that come closest: any subset of a few, else runs and what least squares finds."""
    n, guesses = len(leaves), []
    if n < 2:
        return []
    if n <= 10:
        masks = (np.arange(2**n)[:, None] >> np.arange(n)) & 1
    else:
        first, last = np.triu_indices(n, 1)
        places = np.stack([np.arange(n), leaves.argsort().argsort()])[:, None]
        masks = ((places >= first[:, None]) & (places <= last[:, None])).reshape(-1, n)
        masks = np.vstack([masks, *(_weights(x, whole, leaves) == 1 for x in samples if len(x))])
    masks = masks[masks.sum(axis=1) > 1].astype(float)
    used = [x / np.abs(x[:, whole]).sum() for x in samples if x[:, whole].any()]
    for x in used:
        overall = np.abs(masks @ x[:, leaves].sum(axis=0) - x[:, whole].sum())
        near = masks[np.argsort(overall, kind="stable")[: min(300, int(np.sum(overall <= _ROUNDING)))]]
        misses = sum(np.abs(y[:, leaves] @ near.T - y[:, [whole]]).sum(axis=0) for y in used)
        guesses += [leaves[mask > 0] for mask in near[np.argsort(misses, kind="stable")[:2]]]
    return guesses


def _weights(x: NDArray[np.float64], whole: int, leaves: Levels) -> NDArray[np.float64]:
    return np.round(np.linalg.lstsq(x[:, leaves], x[:, whole])[0])


def _overlapping(samples: list[NDArray[np.float64]], whole: int, leaves: Levels) -> list[int]:
    """The others in an identity such as men + women = young + old, which two ways of dividing people give."""
    x = np.unique(np.vstack(samples), axis=0)
    if len(leaves) < 3 or len(x) < len(leaves) + 3 or not samples[0][:, whole].any():
        return []
    weights = _weights(x, whole, leaves)
    holds = np.array_equal(x[:, leaves] @ weights, x[:, whole]) and np.abs(weights).max() == 1
    is_varied = np.linalg.matrix_rank(x[:, leaves]) == len(leaves) and samples[1][:, whole].any()
    return leaves[weights != 0].tolist() if holds and is_varied and weights.min() < 0 else []


def sole_parents(sums: Sums, names: Sequence[str], suspects: Sequence[int]) -> Iterator[int]:
    """The suspects that repeat the figures of an area whose code begins with theirs, as ES12 does ES120's."""
    others = sorted((names[k], k) for k in set(range(len(names))).difference(suspects))
    for whole in suspects:
        at = bisect_right(others, (names[whole], 0))
        if names[whole] and at < len(others) and others[at][0].startswith(names[whole]):
            part = others[at][1]
            if sums.most[whole] > 0 and sums.covers(whole, [part]) and sums.covers(part, [whole]):
                yield whole


def parents_among(
    sums: Sums, names: Sequence[str], suspects: Sequence[int], others: dict[int, list[int]]
) -> dict[int, list[int]]:
    """Those of the suspected areas that are sums of areas, with these.

    Tried as an area's parts are all the rest, those whose codes begin with its own, the runs of areas just
    after and before it in the table, and any in `others`.
    """
    found: dict[int, list[int]] = {}
    size = sums.exposure if sums.exposure.any() else sums.most
    leaf, suspected = sums.sizes > 0, np.isin(np.arange(len(names)), suspects)
    leaf &= ~suspected | suspected.all()
    codes = np.array([name.casefold()[:40] for name in names])
    by_code, running = np.argsort(codes), np.concatenate([[0], np.cumsum(size * leaf)])
    ordered, remaining = codes[by_code], running[-1]
    stems = np.strings.rstrip(codes, "0")
    stems = np.stack([codes, np.where(stems == "", codes, stems), np.strings.ljust(stems, 2, "0")])
    starts, ends = np.searchsorted(ordered, stems), np.searchsorted(ordered, np.strings.add(stems, "\uffff"))
    is_candidate = (ends - starts > 2).any(axis=0) | ~leaf | (size == size.max())
    is_candidate[list(others)] = True
    for whole in sorted(np.flatnonzero(is_candidate & suspected & (size > 0)).tolist(), key=size.__getitem__):
        guesses = [by_code[a:b] for a, b in set(zip(starts[:, whole], ends[:, whole], strict=True))]
        guesses.append(np.array(others.get(whole, []), dtype=np.intp))
        own_share = size[whole] if leaf[whole] else 0
        if abs(remaining - (size[whole] + own_share)) <= _ROUNDING * size[whole]:
            guesses.append(np.arange(len(names)))
        if not leaf[whole]:
            for target in running[whole] + size[whole], running[whole] - size[whole]:
                after = int(np.searchsorted(running, target))
                guesses += [
                    np.arange(*sorted((whole, end))) for end in (after - 1, after) if 0 <= end <= len(names)
                ]
        for guess in guesses:
            parts = guess[leaf[guess] & (guess != whole)]
            has_the_size = abs(size[parts].sum() - size[whole]) <= _ROUNDING * size[whole]
            if has_the_size and sums.evidence(whole, parts) == Evidence.CERTAIN:
                found[whole] = parts.tolist()
                remaining -= own_share
                leaf[whole] = False
                break
    return found
