"""What the page adds for a fit with kept strata or counts set aside: rates, life expectancy and excess.

A layer has a value for each area, period and outcome, in each of some choices of the control "Stratum". Those
are all strata together, then each group of strata that differ only in age, then each stratum.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...data import InputError, Panel
from ...data.strata.kept import age_column
from ...fits.results.questions.life_table import LifeTables
from ...fits.results.questions.measures import RATE_OF_ZERO, Pooled
from ...fits.results.questions.own_rates import TOO_NARROW
from ...fits.results.questions.reduction import above
from ...messages.errors import listed
from .. import scales
from ..cells import INTERVAL, n_past
from .headlines import MOST_LISTED

if TYPE_CHECKING:
    from ...fits import Result

_YEARS_A_UNIT = 10
"""A life expectancy this many years above the map's is coloured like a ratio of e."""
_PLAUSIBLE = 15, 100
"""Outside these years of life, the counts are not of deaths from all causes."""


@dataclass(frozen=True, eq=False)
class Values:
    """One choice of stratum in a layer. Arrays start with (area, period, outcome), and may have NaN."""

    interval: np.ndarray
    probability: np.ndarray
    """Of a value above the whole map's, or of an excess above 0."""
    ratio: np.ndarray
    """What sets the colour, on a log scale around 1."""
    whole: np.ndarray | None = None
    """The whole map's interval, as (period, outcome, quantile)."""


@dataclass(frozen=True, eq=False)
class Layer:
    """A measure on the page, with its `values` by the position of the choice of stratum."""

    name: str
    about: str
    digits: int
    values: dict[int, Values]
    chance: str = "Probability above the map"
    of_a_stratum: str = ""
    """Its name for one stratum, where nothing is standardised."""
    caveats: str = ""
    """What must stand beside its figures."""

    def ticks(self, key: str, choice: int) -> list[tuple[float, str]]:
        """The labelled ratios of the colour scale for one choice of stratum."""
        ticks = scales.risk_ticks(scales.risk_limit(self.values[choice].ratio))
        if key == "life":
            return [(ratio, f"{_YEARS_A_UNIT * np.log(ratio):+.1f}".replace("+0.0", "0")) for ratio in ticks]
        return list(ticks.items())


@dataclass(frozen=True, eq=False)
class Layers:
    """All that a fit has of them, by the keys "standard", "life" and "excess"."""

    panel: Panel
    found: dict[str, Layer] = field(default_factory=dict)

    @property
    def along(self) -> str | None:
        """The column that an area's curve runs over: the ages, or else the first that is kept."""
        return age_column(self.panel.strata_labels) or next(iter(self.panel.kept_strata), None)

    @property
    def splits(self) -> list[list[str]]:
        """The columns by which each run of the choices is split."""
        every = list(self.panel.kept_strata)
        others = [name for name in every if name != self.along]
        return [[], *filter(None, [others, every])]

    def choices(self) -> list[dict[str, str]]:
        """For each choice of stratum, the labels that it selects."""
        labels = self.panel.strata_labels
        return [
            dict(zip(by, each, strict=True))
            for by in self.splits
            for each in product(*map(labels.__getitem__, by))
        ]

    def first_choice(self, by: list[str]) -> int:
        """The position of the first choice that is split by these columns."""
        return next(k for k, choice in enumerate(self.choices()) if list(choice) == by)

    def labels(self) -> dict[str, Any]:
        """What the page's script needs besides the numbers."""
        choices = self.choices()
        curves: dict[str, list[int]] = {}
        for k, choice in enumerate(choices):
            if self.along in choice:
                curves.setdefault(
                    ", ".join(x for name, x in choice.items() if name != self.along), []
                ).append(k)
        described = {
            key: {
                name: getattr(layer, name) for name in ("name", "about", "digits", "chance", "of_a_stratum")
            }
            | {"ticks": {k: layer.ticks(key, k) for k in layer.values}, "strata": list(layer.values)}
            for key, layer in self.found.items()
        }
        has_ages = age_column(self.panel.strata_labels) is not None
        return {
            "layers": described,
            "strata": [", ".join(choice.values()) or "All" for choice in choices],
            "curves": [{"name": name, "strata": strata} for name, strata in curves.items()],
            "along": {"name": self.along, "labels": self.panel.strata_labels.get(self.along or "", ())},
            "setAside": np.flatnonzero(self.panel.is_set_aside.any(axis=(0, 2))).tolist(),
            "opening": "standard" if has_ages else "risk",
        }

    def columns(self) -> dict[str, tuple[np.ndarray, int]]:
        """The arrays, each with its decimals, under names such as "standard3Low"."""
        columns = {}
        for key, layer in self.found.items():
            for k, values in layer.values.items():
                name, p = f"{key}{k}", values.probability
                for end, quantile in zip(
                    ("Low", "", "High"), np.moveaxis(values.interval, -1, 0), strict=True
                ):
                    columns[name + end] = quantile, layer.digits
                level = np.where(np.isnan(p), np.nan, np.searchsorted(scales.EXCEEDANCE_BREAKS, p))
                columns |= {f"{name}P": (p, 3), f"{name}Class": (level, 0), f"{name}Ratio": (values.ratio, 3)}
                if values.whole is not None:
                    columns[f"{name}Map"] = values.whole[..., 1], layer.digits
        return columns

    def headlines(self) -> list[dict[str, Any]]:
        """For each layer with ages and each outcome: the map and its worst areas in the last period."""
        panel, cards = self.panel, []
        t = n_past(panel) - 1
        keys = [key for key in ("standard", "life") if key in self.found and age_column(panel.strata_labels)]
        for key, (j, outcome) in product(keys, enumerate(panel.outcomes)):
            layer = self.found[key]
            values = layer.values[0]
            interval, p = values.interval[:, t, j], values.probability[:, t, j]
            is_worse = p < scales.LOW if key == "life" else p > scales.HIGH
            order = np.argsort(interval[:, 1] * (1 if key == "life" else -1), kind="stable")
            assert values.whole is not None
            if not np.isnan(values.whole[t, j]).any():
                rows = [(panel.areas[i], interval[i]) for i in order if is_worse[i]]
                card = {
                    "layer": layer,
                    "outcome": outcome,
                    "period": panel.periods[t],
                    "whole": values.whole[t, j],
                }
                cards.append(
                    card
                    | {
                        "side": "Below" if key == "life" else "Above",
                        "n": len(rows),
                        "rows": rows[:MOST_LISTED],
                    }
                )
        return cards


def layers_of(result: Result, with_counts: bool) -> Layers:
    """The layers that a fit allows. The excess gives counts away, so it needs `with_counts`."""
    layers = Layers(result.panel)
    if result.panel.kept_strata:
        layers.found["standard"] = _rates(result, layers)
        with suppress(InputError):  # The ages make no life table.
            life = _life(result, layers)
            if not np.isnan(life.values[0].ratio).all():
                layers.found["life"] = life
    if result.panel.set_aside is not None and with_counts and "count" not in result.record.left_out:
        layers.found["excess"] = _excess(result, layers)
    return layers


def _against_map(
    result: Result, layers: Layers, by: list[str], sets: Callable[[list[str]], Pooled]
) -> dict[int, Values]:
    """The values of the choices that are split `by` some strata. `sets` gives the sets for some columns."""
    panel, reduction = result.panel, result._reduction
    whole = np.concatenate([draws for _, draws in sets([*by, "time"]).draws()])
    parts = []
    for rows, draws in sets(["area", *by, "time"]).draws():
        own_map = whole[(rows.start + np.arange(len(draws))) % len(whole)]
        found = reduction.summary(draws, above(draws, own_map))
        found[np.isnan(found[:, 0] + own_map[:, 0]), -1] = np.nan
        parts.append(found)
    areas = np.concatenate(parts).reshape(len(panel.areas), -1, *panel.shape[1:], 6)
    if len(panel.areas) == 1:  # It is the map.
        areas[..., -1] = np.nan
    maps = reduction.summary(whole, whole > 0).reshape(areas.shape[1:])[..., 2:5]
    ratios = areas[..., 3] / np.where(maps[..., 1] > 0, maps[..., 1], np.nan)
    first = layers.first_choice(by)
    return {
        first + k: Values(areas[:, k, ..., 2:5], areas[:, k, ..., -1], ratios[:, k], maps[k])
        for k in range(len(maps))
    }


def _rates(result: Result, layers: Layers) -> Layer:
    """Rates, standardised over the ages. Without ages or without a population they are risks."""
    panel, ages = result.panel, age_column(result.panel.strata_labels)
    measure, standard = "risk", None
    name = of_a_stratum = "Relative risk by stratum"
    about = "The fitted cases over the expected ones."
    if ages and panel.population is not None:
        unit = panel.calendar.rate_unit()
        measure, name, of_a_stratum = "rate", f"Age-standardised rate {unit}", f"Rate {unit}"
        standard, words = _standard(result, ages)
        about = f"The ages are weighted as in {words}, so that areas compare as if equally old."

    values = {}
    for by in layers.splits:
        own = None if ages in by else standard
        values |= _against_map(
            result, layers, by, lambda names, own=own: result._pooled(names, None, None, measure, own)[1]
        )
    return Layer(
        name,
        f"{about} The colours set each area against the whole map.",
        2,
        values,
        of_a_stratum=of_a_stratum,
    )


def _standard(result: Result, ages: str) -> tuple[Any, str]:
    """The European standard if the bands allow it, and else the panel's own people. Also words for it."""
    panel = result.panel
    with suppress(InputError):
        note = result._pooled(None, None, None, "rate", "esp2013")[1].standard.note  # pyright: ignore[reportOptionalMemberAccess]
        return "esp2013", "the European Standard Population of 2013" + (
            f" ({note.rstrip('.')})" if note else ""
        )
    assert panel.population is not None
    age = np.broadcast_to(panel.positions(ages), panel.shape).ravel()
    people = np.bincount(age, np.nan_to_num(panel.population).ravel())
    weights = pd.DataFrame({ages: panel.axes[ages], "weight": people})
    return weights, "the whole map's own people, since the bands do not fit the European Standard Population"


def _life(result: Result, layers: Layers) -> Layer:
    """Life expectancy at birth, for each outcome that can be deaths from all causes."""
    panel = result.panel

    def sets(names: list[str]) -> LifeTables:
        pooled = result._pooled(names, None)[1]
        return LifeTables.of(result._reduction, pooled.cells, pooled.row, pooled.n_rows, at=0)

    overall = sets([])
    years = np.concatenate([np.median(draws, axis=1) for _, draws in overall.draws()])
    is_plausible = np.where((_PLAUSIBLE[0] < years) & (years < _PLAUSIBLE[1]), 1, np.nan)
    if np.isnan(is_plausible).all():
        raise InputError(f"{', '.join(panel.outcomes)} are not deaths from all causes.")
    values = {}
    for by in layers.splits[:-1]:
        for k, x in _against_map(result, layers, by, sets).items():
            assert x.whole is not None
            interval, whole = x.interval * is_plausible[:, None], x.whole * is_plausible[:, None]
            ratio = np.exp((interval[..., 1] - whole[..., 1]) / _YEARS_A_UNIT)
            values[k] = Values(interval, x.probability * is_plausible, ratio, whole)
    about = [
        "The years that a newborn would live at that period's rates, if these are deaths from all causes.",
        *overall.caveats(),
        "The colours are years more or fewer than the whole map's.",
    ]
    return Layer("Life expectancy at birth", " ".join(about), 1, values, caveats=" ".join(overall.caveats()))


def excess_doubts(table: pd.DataFrame | None) -> dict[str, str]:
    """The notes of an excess by period that put an interval in doubt, each with the rows that have it."""
    if table is None or "note" not in table:
        return {}
    names = table["outcome"].astype(str) + ", " + table["time"].astype(str)
    rows = {x: names[table["note"].str.contains(x, regex=False)] for x in (TOO_NARROW, RATE_OF_ZERO)}
    return {doubt: listed(found) for doubt, found in rows.items() if len(found)}


def _excess(result: Result, layers: Layers) -> Layer:
    panel, values = result.panel, {}
    for by in layers.splits:
        names = ["area", *by, "time", "outcome"]
        table = result.excess(names).astype(dict.fromkeys(names, str)).set_index(names)
        table["ratio"] = (1 + table["mean"] / table["predicted"].where(table["predicted"] > 0)).clip(
            lower=0.01
        )
        every = pd.MultiIndex.from_product([panel.axes[name] for name in names])
        found = table.reindex(every)[[*INTERVAL, "p_exceed", "ratio"]].to_numpy(float)
        found = found.reshape(len(panel.areas), -1, *panel.shape[1:], 5).swapaxes(0, 1)
        first = layers.first_choice(by)
        values |= {first + k: Values(x[..., :3], x[..., 3], x[..., 4]) for k, x in enumerate(found)}
    about = "The counts set aside, less what the others predict. The colours are observed over predicted."
    return Layer("Excess: observed less predicted", about, 0, values, chance="Probability above 0")
