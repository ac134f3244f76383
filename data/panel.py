"""Counts by area, period and outcome, with the neighbour graph: what every model is fitted to."""

import hashlib
import itertools
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from html import escape
from math import prod
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..messages.errors import InputError, listed
from ..spatial.graph import Graph
from .account import Account, Cases
from .columns import Column
from .maps.outlines import Outlines
from .periods.calendar import Calendar
from .periods.ordering import calendar_of
from .strata.kept import KeptStrata

if TYPE_CHECKING:
    import xarray as xr
    from geopandas import GeoSeries

type Cells = NDArray[np.float64]

_DIMS = ("area", "time", "outcome")
_ARRAYS = ("cases", "expected", "population", "censored", "censored_strata", "strata", "set_aside")
_DESIGNS = {"covariates": "covariate", "reporting_covariates": "reporting_covariate"}


@dataclass(frozen=True, eq=False, repr=False)
class Panel:
    """A complete grid of areas x periods x outcomes. Every array has that shape.

    With ``keep_strata`` the first axis runs over each area's strata, area after area. `axes` has the labels
    of all the dimensions, in the order of the cells.

    Attributes
    ----------
    graph
        The neighbours; its ids are the areas.
    periods
        Labels in time order.
    outcomes
        Names in order of first appearance.
    cases
        NaN where unobserved or censored.
    expected
        NaN where unknown.
    population
        NaN where unknown.
    censored
        Inclusive lower and upper bounds on a last axis, NaN where not censored.
    covariates
        Finite, standardised or dummy-coded.
    reporting_covariates
        The same, for the probability that an event is reported.
    outlines
        The areas' shapes, which `geometry` gives as a GeoSeries.
    notes
        What the reader warned about.
    censored_strata
        For the censored cells of a table with strata, two more axes: the stratum, and its
        lower bound, upper bound, expected count and population (0 if unknown).
    scales
        The mean and sd that each standardised covariate had in the table.
    estimated_totals
        The sum of `expected` for each outcome whose rate the reader had to estimate,
        because counts are censored.
    columns
        Other columns of the table, for terms.
    recount
        `read_counts` on the same table, which an out-of-sample test calls with counts `withheld`.
    calendar
        The periods' ``unit`` of time, and their ``first_days`` and ``last_days``. A panel that is built
        without one gets it from its labels, and one that is cut to fewer periods keeps their part of it.
    strata
        Like `censored_strata`, for every cell that has rows. `hide_counts` needs it.
    own_rates
        Whether the reader made `expected` from the table's own counts. None if that is not known.
    hidden_below
        The threshold, if the panel is from `hide_counts`.
    count_covariates
        The covariates that repeat the counts of one of the table's outcomes, kept or not.
    account
        The cases ``in_files``, those ``left_out`` by reason, and those ``in_panel``, for each outcome.
        None if the panel was not read from a table, or if its counts have been changed or hidden since.
    parts
        For each outcome, kept or not, the counts that a crosswalk or `add_up` summed: a row for each, with
        the positions of its area, period and stratum, and its lower and upper bound. `hide_counts` needs it.
    kept_strata
        The columns whose strata have cells of their own, each with its labels in ``levels``.
    set_aside
        The counts that no fit sees, with two more axes: any strata that are summed, and the lower and upper
        bound. NaN in the other cells.
    """

    graph: Graph
    periods: tuple[str, ...]
    outcomes: tuple[str, ...]
    cases: Cells
    expected: Cells
    population: Cells | None = None
    censored: Cells | None = None
    covariates: dict[str, Cells] = field(default_factory=dict)
    reporting_covariates: dict[str, Cells] = field(default_factory=dict)
    outlines: Outlines | None = None
    notes: tuple[str, ...] = ()
    censored_strata: Cells | None = None
    scales: dict[str, tuple[float, float]] = field(default_factory=dict)
    estimated_totals: dict[str, float] = field(default_factory=dict)
    columns: dict[str, Column] = field(default_factory=dict)
    recount: "Callable[..., Panel] | None" = None
    calendar: Calendar = field(default_factory=Calendar)
    strata: Cells | None = None
    own_rates: bool | None = None
    hidden_below: int | None = None
    count_covariates: tuple[str, ...] = ()
    account: Account | None = None
    parts: dict[str, Cells] = field(default_factory=dict)
    kept_strata: KeptStrata = field(default_factory=dict)
    set_aside: Cells | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "calendar", calendar_of(tuple(self.periods), self.calendar))
        arrays = [("cases", self.cases), ("expected", self.expected), ("population", self.population)]
        for name, values in [*arrays, *self.covariates.items(), *self.reporting_covariates.items()]:
            if values is not None and values.shape != self.shape:
                raise InputError(f"{name!r} has shape {values.shape}, but the panel has {self.shape}.")
        if self.censored is not None and self.censored.shape != (*self.shape, 2):
            raise InputError(f"'censored' has shape {self.censored.shape}, not {(*self.shape, 2)}.")
        # The account of other counts would be wrong, and could give away those that have been hidden.
        if self.account is not None and not self.tally.items() <= self.account.in_panel.items():
            object.__setattr__(self, "account", None)

    @property
    def areas(self) -> tuple[str, ...]:
        """The areas' ids, in the order of the arrays."""
        return self.graph.ids

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of areas, times any strata that are kept; of periods; and of outcomes."""
        return len(self.areas) * self.n_strata, len(self.periods), len(self.outcomes)

    @property
    def dims(self) -> tuple[str, str, str]:
        """The names of the arrays' three axes. A series is one stratum of one area."""
        return "series" if self.kept_strata else "area", "time", "outcome"

    @property
    def strata_labels(self) -> dict[str, tuple[str, ...]]:
        """The labels of each column of strata that is kept."""
        return {name: column.levels or () for name, column in self.kept_strata.items()}

    @property
    def axes(self) -> dict[str, tuple[str, ...]]:
        """The labels of "area", of any strata that are kept, of "time" and of "outcome"."""
        return {"area": self.areas, **self.strata_labels, "time": self.periods, "outcome": self.outcomes}

    @property
    def sizes(self) -> dict[str, int]:
        """The lengths of the `axes`. Any array over the cells can be reshaped to them."""
        return {name: len(labels) for name, labels in self.axes.items()}

    @property
    def n_strata(self) -> int:
        """The number of cells in an area, period and outcome: 1 unless strata are kept."""
        return prod(map(len, self.strata_labels.values()))

    @property
    def stratum_names(self) -> list[str]:
        """Each of an area's `n_strata` strata in words, such as "15-24, women"."""
        return [", ".join(labels) for labels in itertools.product(*self.strata_labels.values())]

    @property
    def named_columns(self) -> dict[str, Column]:
        """The `columns`, and a column for each of the strata that are kept."""
        found = dict(self.columns)
        for name, column in self.kept_strata.items():
            found[name] = replace(column, values=np.broadcast_to(1.0 * self.positions(name), self.shape))
        return found

    def positions(self, axis: str) -> NDArray[np.intp]:
        """Where each cell lies along one of the `axes`.

        Parameters
        ----------
        axis
            Its name.

        Returns
        -------
        numpy.ndarray
            Positions among its labels, which broadcast to the panel's shape.
        """
        *of_series, _, _ = sizes = self.sizes
        series, period, outcome = np.indices(self.shape, sparse=True)
        places = np.unravel_index(series.ravel(), [sizes[name] for name in of_series])
        found = {name: x.reshape(series.shape) for name, x in zip(of_series, places, strict=True)}
        return (found | {"time": period, "outcome": outcome})[axis]

    def series_name(self, series: int | np.integer) -> str:
        """A position on the arrays' first axis in words.

        Parameters
        ----------
        series
            The position.

        Returns
        -------
        str
            The area, and then its stratum if strata are kept.
        """
        area, stratum = divmod(int(series), self.n_strata)
        return f"{self.areas[area]}, {self.stratum_names[stratum]}" if self.kept_strata else self.areas[area]

    @property
    def is_set_aside(self) -> NDArray[np.bool_]:
        """The cells whose count is kept from the fit."""
        if self.set_aside is None:
            return np.zeros(self.shape, dtype=bool)
        return ~np.isnan(self.set_aside[..., 0, 0])

    @property
    def observed(self) -> NDArray[np.bool_]:
        """The cells with an exact count and a positive expected count."""
        return ~np.isnan(self.cases) & (self.expected > 0)

    @property
    def suppressed(self) -> NDArray[np.bool_]:
        """The cells whose count is known only by its bounds."""
        if self.censored is None:
            return np.zeros(self.shape, dtype=bool)
        return ~np.isnan(self.censored[..., 0])

    @property
    def counted(self) -> NDArray[np.bool_]:
        """The cells with a count or a range."""
        return self.observed | self.suppressed

    @property
    def bounds(self) -> tuple[Cells, Cells]:
        """The least and the greatest that each count can be, NaN where there is none."""
        if self.censored is None:
            return self.cases, self.cases
        lower, upper = (np.where(self.suppressed, self.censored[..., side], self.cases) for side in (0, 1))
        return lower, upper

    @property
    def tally(self) -> dict[str, Cases]:
        """The least and the greatest that each outcome's cases add up to."""
        least, most = (np.nansum(side, axis=(0, 1)).tolist() for side in self.bounds)
        return dict(zip(self.outcomes, map(Cases, least, most), strict=True))

    @property
    def stratified(self) -> NDArray[np.bool_]:
        """The censored cells whose bounds are the sums of those in `censored_strata`."""
        strata = self.censored_strata
        if self.censored is None or strata is None or strata.shape[:3] != self.shape:
            return np.zeros(self.shape, dtype=bool)
        return (strata[..., :2].sum(axis=3) == self.censored).all(axis=-1)

    @property
    def n_future(self) -> int:
        """The number of periods at the end with no observed or censored count."""
        informed = np.flatnonzero(self.counted.any(axis=(0, 2)))
        return len(self.periods) - 1 - int(informed[-1]) if informed.size else 0

    @property
    def geometry(self) -> "GeoSeries | None":
        """The shapes indexed by area, or None if the map was only a graph."""
        return None if self.outlines is None else self.outlines.to_geoseries(self.areas)

    def centroids(self) -> NDArray[np.float64]:
        """The areas' centroids.

        Returns
        -------
        numpy.ndarray
            Of the shape (areas, 2), in the map's own coordinates.

        Raises
        ------
        InputError
            If the map was only a graph.
        """
        if self.outlines is None:
            raise InputError("This needs the areas' locations: give a map with shapes, not only a graph.")
        return self.outlines.centroids()

    def select(self, outcomes: str | Sequence[str]) -> Self:
        """Keep some of the outcomes.

        Parameters
        ----------
        outcomes
            One name, or several.

        Returns
        -------
        Panel
            With those outcomes, in the order given.
        """
        names = (outcomes,) if isinstance(outcomes, str) else tuple(outcomes)
        if not names or len(set(names)) < len(names) or not set(names) <= set(self.outcomes):
            raise InputError(f"Choose distinct outcomes from {listed(self.outcomes)}; got {list(names)}.")
        keep = [self.outcomes.index(name) for name in names]
        changes: dict[str, Any] = {}
        for name in _ARRAYS:
            values = getattr(self, name)
            if values is not None:
                changes[name] = values.take(keep, axis=2)
        for design in _DESIGNS:
            changes[design] = {name: x.take(keep, axis=2) for name, x in getattr(self, design).items()}
        changes["columns"] = {name: column.take(keep) for name, column in self.columns.items()}
        if self.account is not None:
            changes["account"] = self.account.renamed({name: name for name in names})
        return replace(self, outcomes=names, **changes)

    def to_frame(self) -> pd.DataFrame:
        """The counts as a long table.

        Returns
        -------
        pandas.DataFrame
            One row a cell: its `axes`, cases, expected and, if known, population.
        """
        cells = pd.MultiIndex.from_product(list(self.axes.values()), names=list(self.axes))
        frame = cells.to_frame(index=False)
        frame["cases"], frame["expected"] = self.cases.ravel(), self.expected.ravel()
        if self.population is not None:
            frame["population"] = self.population.ravel()
        return frame

    def fingerprint(self) -> str:
        """A hash of the observations. Fits can be compared only if theirs are equal.

        It covers which cells have a count, and the counts or bounds. Expected counts, covariates,
        unobserved cells and the order of the outcomes do not change it.

        Returns
        -------
        str
            A SHA-256 digest in hexadecimal.
        """
        digest = hashlib.sha256()
        panel = self.select(sorted(self.outcomes))
        bounds = np.stack(panel.bounds, axis=-1)
        cells = np.nonzero(panel.counted)
        places = np.nonzero(panel.counted.reshape(list(panel.sizes.values())))
        for labels, positions in zip(panel.axes.values(), places, strict=True):
            used, codes = np.unique(positions, return_inverse=True)
            digest.update(json.dumps([labels[k] for k in used]).encode())
            digest.update(codes.astype("<i8").tobytes())
        digest.update((bounds[cells] + 0.0).astype("<f8").tobytes())
        stratified = panel.stratified
        if panel.censored_strata is not None and stratified.any():
            digest.update((panel.censored_strata[stratified][..., :2] + 0.0).astype("<f8").tobytes())
        return digest.hexdigest()

    def to_dataset(self) -> "xr.Dataset":
        """The whole panel as plain arrays and text, ready for netCDF. `from_dataset` is the inverse."""
        import xarray as xr

        cells = self.dims
        arrays: dict[str, Any] = {"cases": (cells, self.cases), "expected": (cells, self.expected)}
        arrays["edges"] = (("edge", "edge_end"), self.graph.edges)
        labels = {"area": self.areas, "time": self.periods, "outcome": self.outcomes}
        attrs = {name: json.dumps(getattr(self, name)) for name in ("notes", "scales", "estimated_totals")}
        # A study's job keys hash the arrays, so these are attributes: finished jobs keep their keys.
        attrs["calendar"] = self.calendar.to_json()
        if self.account is not None:
            attrs["account"] = json.dumps(self.account.to_dict())
        if self.population is not None:
            arrays["population"] = (cells, self.population)
        if self.censored is not None:
            arrays["censored"] = ((*cells, "bound"), self.censored)
        if self.censored_strata is not None:
            arrays["censored_strata"] = ((*cells, "stratum", "figure"), self.censored_strata)
        if self.strata is not None:
            arrays["strata"] = ((*cells, "stratum", "figure"), self.strata)
        if self.set_aside is not None:
            arrays["set_aside"] = ((*cells, "set_aside_stratum", "bound"), self.set_aside)
        if self.kept_strata:
            kept = {name: [x.levels, x.ordered, x.numbers] for name, x in self.kept_strata.items()}
            attrs["kept_strata"] = json.dumps(kept)
        if self.parts:
            attrs["parts"] = json.dumps(list(self.parts))
            for k, parts in enumerate(self.parts.values()):
                arrays[f"parts_{k}"] = (f"part_{k}", "part_figure"), parts
        attrs["hiding"] = json.dumps({"own_rates": self.own_rates, "hidden_below": self.hidden_below})
        if self.count_covariates:
            attrs["count_covariates"] = json.dumps(self.count_covariates)
        for design, dim in _DESIGNS.items():
            columns = getattr(self, design)
            if columns:
                arrays[design] = ((dim, *cells), np.stack(list(columns.values())))
                labels[dim] = tuple(columns)
        for k, (name, column) in enumerate(self.columns.items()):
            arrays[f"column_{k}"] = (cells[0], f"column_{k}_time", "outcome"), column.values
            if column.counts is not None:
                dims = [f"column_{k}_counts_{dim}" for dim in (*_DIMS, "stratum", "figure")]
                arrays[f"column_{k}_counts"] = dims, column.counts
            attrs[f"column_{k}"] = json.dumps(
                [name, column.history, column.levels, column.ordered, column.numbers]
            )
        if self.outlines is not None:
            arrays["wkb"] = ("wkb_byte", np.frombuffer(b"".join(self.outlines.wkb), dtype=np.uint8))
            arrays["wkb_length"] = ("area", np.array([len(shape) for shape in self.outlines.wkb]))
            attrs["crs"] = json.dumps(self.outlines.crs)
        return xr.Dataset(arrays, {dim: np.array(x, dtype=object) for dim, x in labels.items()}, attrs)

    @classmethod
    def from_dataset(cls, dataset: "xr.Dataset") -> Self:
        """The panel that `to_dataset` stored."""

        def labels(dim: str) -> tuple[str, ...]:
            return tuple(str(label) for label in dataset[dim].to_numpy())

        fields: dict[str, Any] = {name: dataset[name].to_numpy() for name in _ARRAYS if name in dataset}
        for design, dim in _DESIGNS.items():
            if design in dataset:
                fields[design] = dict(zip(labels(dim), dataset[design].to_numpy(), strict=True))
        fields |= json.loads(dataset.attrs.get("hiding", "{}"))
        fields["count_covariates"] = tuple(json.loads(dataset.attrs.get("count_covariates", "[]")))
        summed = json.loads(dataset.attrs.get("parts", "[]"))
        fields["parts"] = {name: dataset[f"parts_{k}"].to_numpy() for k, name in enumerate(summed)}
        fields["columns"] = _stored_columns(dataset)
        fields["kept_strata"] = stored_strata(dataset)
        if "wkb" in dataset:
            parts = np.split(dataset["wkb"].to_numpy(), np.cumsum(dataset["wkb_length"].to_numpy())[:-1])
            fields["outlines"] = Outlines(tuple(x.tobytes() for x in parts), json.loads(dataset.attrs["crs"]))
        if "calendar" in dataset.attrs:
            fields["calendar"] = Calendar.from_json(dataset.attrs["calendar"], labels("time"))
        if "account" in dataset.attrs:
            fields["account"] = Account.from_dict(json.loads(dataset.attrs["account"]))
        graph = Graph.from_positions(labels("area"), *dataset["edges"].to_numpy().T)
        notes = tuple(json.loads(dataset.attrs["notes"]))
        scales, totals = (
            json.loads(dataset.attrs.get(name, "{}")) for name in ("scales", "estimated_totals")
        )
        fields |= {"scales": {name: tuple(pair) for name, pair in scales.items()}, "estimated_totals": totals}
        return cls(graph, labels("time"), labels("outcome"), notes=notes, **fields)

    def _facts(self) -> list[tuple[str, str]]:
        span = self.periods[0] if len(self.periods) == 1 else f"{self.periods[0]} to {self.periods[-1]}"
        observed, suppressed = int(self.observed.sum()), int(self.suppressed.sum())
        aside = int(self.is_set_aside.sum())
        others = self.cases.size - observed - suppressed - aside
        cells = {"observed": observed, "suppressed": suppressed, "set aside": aside, "unobserved": others}
        outcomes = (f"{name} ({total} cases)" for name, total in self.tally.items())
        facts = [
            ("map", f"{self.graph!r}, {'no' if self.outlines is None else 'with'} shapes"),
            *((name, _in_short(labels)) for name, labels in self.strata_labels.items()),
            ("periods", span + (f" (the last {self.n_future} to forecast)" if self.n_future else "")),
            ("calendar", "" if self.calendar.unit == "period" else repr(self.calendar)),
            ("outcomes", ", ".join(outcomes)),
            ("cells", ", ".join(f"{number:,} {kind}" for kind, number in cells.items() if number)),
            ("covariates", ", ".join(self.covariates)),
            ("reporting covariates", ", ".join(self.reporting_covariates)),
            ("columns", ", ".join(self.columns)),
            *(("account", line) for line in ([] if self.account is None else self.account.lines())),
            *(("note", note) for note in self.notes),
        ]
        return [(name, text) for name, text in facts if text]

    def _title(self) -> str:
        sizes = {"area": len(self.areas), "period": len(self.periods), "outcome": len(self.outcomes)}
        parts = [f"1 {unit}" if size == 1 else f"{size:,} {unit}s" for unit, size in sizes.items()]
        if self.kept_strata:
            parts.insert(1, f"{self.n_strata:,} strata")
        return "Panel of " + " x ".join(parts)

    def __repr__(self) -> str:
        return "\n".join([self._title(), *(f"  {name}: {text}" for name, text in self._facts())])

    def _repr_html_(self) -> str:
        rows = "".join(
            f'<tr><th>{name}</th><td style="text-align:left">{escape(text)}</td></tr>'
            for name, text in self._facts()
        )
        return (
            f'<table class="tex2jax_ignore mathjax_ignore"><caption>{self._title()}</caption>{rows}</table>'
        )


def _in_short(labels: Sequence[str]) -> str:
    return ", ".join(labels if len(labels) <= 24 else [*labels[:3], "...", *labels[-2:]])


def stored_strata(dataset: "xr.Dataset") -> KeptStrata:
    """The `Panel.kept_strata` that `Panel.to_dataset` stored."""
    return {
        name: Column(np.empty((0, 0, 0)), 0, tuple(levels), ordered, tuple(numbers) if numbers else None)
        for name, (levels, ordered, numbers) in json.loads(dataset.attrs.get("kept_strata", "{}")).items()
    }


def _stored_columns(dataset: "xr.Dataset") -> dict[str, Column]:
    """The columns that `Panel.to_dataset` stored as column_0, column_1 and so on."""
    columns = {}
    for k in itertools.count():
        key = f"column_{k}"
        if key not in dataset:
            break
        name, history, levels, ordered, numbers = json.loads(dataset.attrs[key])
        columns[name] = Column(
            dataset[key].to_numpy(),
            history,
            None if levels is None else tuple(levels),
            ordered,
            None if numbers is None else tuple(numbers),
            dataset[f"{key}_counts"].to_numpy() if f"{key}_counts" in dataset else None,
        )
    return columns
