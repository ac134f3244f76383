"""Standard populations, and their weights on a fit's age bands, other strata or outcomes."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise, product
from math import inf
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ....data import InputError, Panel
from ....data.labels import match, to_text, with_nearest
from ....data.strata.ages import Band, are_ages, bands
from ....data.strata.kept import age_column
from ....data.tables.headers import Wanted
from ....data.tables.numerals import Numbers
from ....data.tables.sources import Source, read_table
from ....messages.errors import listed

type Standard = Mapping[Any, float] | pd.Series | Source


def _by_age(starts: Sequence[int], weights: Sequence[float]) -> dict[Band, float]:
    return {Band(*ends): weight for ends, weight in zip(pairwise([*starts, inf]), weights, strict=True)}  # pyright: ignore[reportArgumentType]


# fmt: off
BUILT_IN = {
    "esp2013": _by_age(
        [0, 1, *range(5, 100, 5)],
        [1000, 4000, 5500, 5500, 5500, 6000, 6000, 6500, 7000, 7000, 7000, 7000, 6500, 6000, 5500, 5000, 4000,
         2500, 1500, 800, 200],
    ),
    "who2000": _by_age(
        range(0, 105, 5),
        [8860, 8690, 8600, 8470, 8220, 7930, 7610, 7150, 6590, 6040, 5370, 4550, 3720, 2960, 2210, 1520, 910,
         440, 150, 40, 5],
    ),
    "us2000": _by_age(
        [0, 1, *range(5, 90, 5)],
        [13818, 55317, 72533, 73032, 72169, 66478, 64529, 71044, 80762, 81851, 72118, 62716, 48454, 38793,
         34264, 31773, 26999, 17842, 15508],
    ),
}
"""The European Standard Population of 2013, the WHO's for 2000-2025, and the US standard million of 2000."""
# fmt: on


@dataclass(frozen=True, eq=False)
class Classes:
    """The classes of cells that a standard weighs: labels of the panel's axes, or groups of labels."""

    axes: tuple[str, ...]
    """Either "outcome", or some of the strata that are kept."""
    labels: Sequence[str]
    weights: np.ndarray
    of_cell: np.ndarray
    """Each cell's class, flat over the panel."""
    note: str = ""

    @property
    def of_outcomes(self) -> bool:
        return self.axes == ("outcome",)

    @property
    def unit(self) -> str:
        """One class, with its article."""
        return "an outcome" if self.of_outcomes else "a stratum"


def codes_along(panel: Panel, axes: Sequence[str]) -> np.ndarray:
    """Each cell's position among the combinations of the labels of some axes, flat over the panel."""
    places = np.broadcast_arrays(panel.cases, *map(panel.positions, axes))[1:]
    return np.ravel_multi_index(places, [panel.sizes[name] for name in axes]).ravel()


def read_standard(standard: Standard, panel: Panel, cells: np.ndarray) -> Classes:
    """The classes and weights of a standard. It must weigh all that the selected `cells` have."""
    if isinstance(standard, str) and standard.casefold() in BUILT_IN:
        name = standard.casefold()
        return _on_bands(BUILT_IN[name], f"the standard {name!r}", panel, _age_axis(panel), cells)
    if isinstance(standard, Mapping | pd.Series):
        keys = [key if isinstance(key, tuple) else (key,) for key, _ in standard.items()]
        names = [tuple(map(to_text, key)) for key in keys]
        axes, weights = _axes_named(names, panel), [x for _, x in standard.items()]
    else:
        axes, names, weights = _from_table(standard, panel)
    for name, weight in zip(names, weights, strict=True):
        if not (isinstance(weight, Real) and 0 <= float(weight) < np.inf):
            words = ", ".join(name)
            raise InputError(f"The standard's weight for {words!r} must be a number from 0 up; got {weight}.")

    own = [name[0] for name in names]
    has_other_bands = len(axes) == 1 and (match(own, panel.axes[axes[0]]) < 0).any() and all(bands(own))
    if has_other_bands and are_ages(axes[0], panel.axes[axes[0]]):
        given = [band for band in bands(own) if band]
        _check_apart(sorted(given), "The standard")
        return _on_bands(dict(zip(given, weights, strict=True)), "the standard", panel, axes[0], cells)
    return _on_labels(names, weights, panel, axes, cells)


def _age_axis(panel: Panel) -> str:
    """The kept stratum that holds the ages, or else "outcome" if the outcomes are ages."""
    name = age_column(panel.strata_labels) or age_column({"outcome": panel.outcomes})
    if name is None:
        has = f"keeps {listed(panel.kept_strata)}" if panel.kept_strata else "keeps no strata"
        raise InputError(
            f"This standard weighs age bands, such as 0-4 or 85+, and the fit {has}. Read the table with a "
            "column called age among its strata, and with keep_strata."
        )
    return name


def _axes_named(names: list[tuple[str, ...]], panel: Panel) -> tuple[str, ...]:
    """The axes that a dict's keys are labels of: all the strata for tuples, else the one that fits best."""
    if any(len(name) > 1 for name in names):
        if {len(name) for name in names} != {len(panel.kept_strata)}:
            kept = listed(panel.kept_strata) or "none"
            raise InputError(f"A standard's keys of several labels need one for each kept stratum: {kept}.")
        return tuple(panel.kept_strata)
    own = [name[0] for name in names]
    known = {axis: np.sum(match(own, panel.axes[axis]) >= 0) for axis in (*panel.kept_strata, "outcome")}
    if not any(known.values()) and age_column(panel.strata_labels):
        return (_age_axis(panel),)
    return (max(known, key=known.__getitem__),)


def _from_table(source: Any, panel: Panel) -> tuple[tuple[str, ...], list[tuple[str, ...]], list[float]]:
    """The axes that a table has columns for, and each row's labels and weight."""
    if isinstance(source, str | os.PathLike) and not Path(source).suffix and not Path(source).exists():
        raise InputError(
            f"There is no standard {str(source)!r}. Choose from {listed(BUILT_IN)}, or give a table."
        )
    keys = [*panel.kept_strata, "outcome"]
    wanted = Wanted(["weight"], keys) if panel.kept_strata else Wanted([*keys, "weight"])
    table = read_table(source, wanted, [], name="The standard")
    table.refuse_ragged()
    axes = tuple(name for name in keys if name in table)
    if not axes or ("outcome" in axes and len(axes) > 1):
        raise InputError(
            f"Beside weight, the standard needs columns out of {listed(keys[:-1])}, or else outcome."
        )
    names = list(zip(*(map(to_text, table[name]) for name in axes), strict=True))
    return axes, names, Numbers(table, ["weight"], None, []).values("weight").tolist()


def _on_labels(
    names: list[tuple[str, ...]],
    weights: Sequence[float],
    panel: Panel,
    axes: tuple[str, ...],
    cells: np.ndarray,
) -> Classes:
    """A class for each of the fit's own labels."""
    what = " and ".join(axes)
    found = np.full([panel.sizes[axis] for axis in axes], np.nan)
    for name, weight in zip(names, weights, strict=True):
        place = []
        for axis, label in zip(axes, name, strict=True):
            place.append(int(match([label], panel.axes[axis])[0]))
            if place[-1] < 0:
                named = with_nearest([label], panel.axes[axis])
                raise InputError(f"The standard names {named}, which is no {axis} of the fit.")
        if not np.isnan(found[*place]):
            raise InputError(f"The standard gives {', '.join(name)!r} two weights.")
        found[*place] = weight

    found, of_cell = found.ravel(), codes_along(panel, axes)
    labels = [", ".join(each) for each in product(*(panel.axes[axis] for axis in axes))]
    needed = np.unique(of_cell[cells])
    missing = [labels[k] for k in needed if np.isnan(found[k])]
    if missing:
        others = "outcomes" if what == "outcome" else "strata"
        raise InputError(
            f"The standard has no weight for {listed(missing)}. Give one, or select other {others}."
        )
    if not found[needed].any():
        raise InputError(f"The standard gives every selected {what} a weight of 0.")
    return Classes(axes, labels, np.nan_to_num(found), of_cell)


def selected_bands(panel: Panel, axis: str, cells: np.ndarray) -> dict[Band, int]:
    """The age bands that some cells have, youngest first, each with its position along the axis."""
    labels = panel.axes[axis]
    found, used = bands(labels), np.unique(codes_along(panel, [axis])[cells]).tolist()
    unknown = [labels[k] for k in used if found[k] is None]
    if unknown:
        raise InputError(
            f"{listed(unknown)} is no age band such as 0-4 or 85+. Rename it, or leave it out with where."
        )
    pairs = sorted((band, k) for k in used if (band := found[k]))
    _check_apart([band for band, _ in pairs], "The fit")
    return dict(pairs)


def _check_apart(ordered: Sequence[Band], owner: str) -> None:
    for younger, older in pairwise(ordered):
        if younger.end > older.start:
            raise InputError(
                f"{owner} has the age bands {younger.label!r} and {older.label!r}, which overlap. A band "
                "such as 5-9 includes both its ends."
            )


def _on_bands(
    standard: Mapping[Band, float], title: str, panel: Panel, axis: str, cells: np.ndarray
) -> Classes:
    """Classes on which both agree: a band of the fit, or several that fill one of the standard's.

    A band that cuts across one of the standard's is refused. Its weight could only be guessed.
    """
    own = selected_bands(panel, axis, cells)
    members: dict[Band, list[Band]] = {}
    for band in own:
        around = [other for other in standard if other.start <= band.start and band.end <= other.end]
        members.setdefault(around[0] if around else band, []).append(band)

    weights, class_of_label = [], np.zeros(panel.sizes[axis], int)
    for k, (whole, parts) in enumerate(members.items()):
        inside = sorted(other for other in standard if whole.start <= other.start and other.end <= whole.end)
        if not (_fills(parts, whole) and _fills(inside, whole)):
            met = [other.words for other in standard if other.start < whole.end and whole.start < other.end]
            raise InputError(
                f"The {axis} {listed(part.label for part in parts)} cannot be aligned with {title}, which "
                f"there has {listed(met) or 'no band'}. Join or rename the bands, or give weights for them."
            )
        weights.append(sum(standard[other] for other in inside))
        class_of_label[[own[part] for part in parts]] = k
    if not any(weights):
        raise InputError(f"The standard gives every selected {axis} a weight of 0.")

    notes = []
    joined = [whole.words for whole, parts in members.items() if len(parts) > 1]
    if joined:
        notes.append(f"The fit's bands are pooled into the standard's {listed(joined)}.")
    unused = [band for band in standard if not any(x.start <= band.start < x.end for x in members)]
    if unused:
        notes.append(
            f"The standard is used without the ages {listed(x.words for x in _joined(sorted(unused)))}."
        )
    of_cell = class_of_label[codes_along(panel, [axis])]
    return Classes(
        (axis,), [whole.words for whole in members], np.array(weights, float), of_cell, " ".join(notes)
    )


def _joined(ordered: Sequence[Band]) -> list[Band]:
    """The bands, with each run that has no gap as one."""
    runs: list[Band] = []
    for band in ordered:
        start = runs.pop().start if runs and runs[-1].end == band.start else band.start
        runs.append(Band(start, band.end))
    return runs


def _fills(ordered: Sequence[Band], whole: Band) -> bool:
    return _joined(ordered) == [Band(whole.start, whole.end)]
