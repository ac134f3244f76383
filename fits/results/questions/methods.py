"""The questions that a fit answers from its joint draws: select cells, reduce each draw, summarise."""

import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ....data import DataWarning, InputError, Panel
from ....data.facets import Where, in_words, names_in
from ....data.strata.kept import age_column
from ....data.tables.sources import Source
from ....messages.errors import listed
from ....models.counts.observations import Observations
from ....models.description.setting import check_choice
from ...engine.limits import available_memory
from ..left_out import require
from ..posterior.lacking import LACKS_A_LAG
from ..posterior.layout import SAMPLE
from ..posterior.predictor import Predictor
from ..record import Record
from ..summaries.stability import with_unstable_noted
from .counterfactual import Counterfactual
from .excess import excess_table
from .life_table import LifeTables
from .measures import COUNTS, Pooled
from .own_rates import NOT_RATES, TOO_NARROW, compares_risks_of_strata, too_narrow
from .reduction import ESTIMATES, Quantity, Reduction, above, as_table, estimates
from .reporting import CAVEAT, reporting_table
from .selection import Facets, Names, as_names
from .standards import Classes, Standard, read_standard

LIFE_EXPECTANCY = "life_expectancy"
_NOT_OBSERVED = "This is the fitted count less the expected one. For observed less predicted, see excess()."
_LONGEST_LIFE = 110
_NOT_ALL_CAUSES = "Nobody lives so long: these are not deaths from all causes, or too many people."


class Questions:
    """A part of `Result`.

    ``by`` lists names out of area, time, outcome, any kept strata, the calendar's parts, the panel's
    ``columns`` and those of ``groups``, a table or file with an ``area`` or ``time`` column. A selection maps
    such names to a value, a list, or an inclusive range such as ``"2010:2014"``. Outcomes stay apart.
    """

    panel: Panel
    _groups: dict[str, xr.Dataset]
    record: Record

    def _observations(self) -> Observations:
        return Observations(self.panel, self.record.model.likelihood, self.record.model.reporting_level)

    @cached_property
    def _reduction(self) -> Reduction:
        return Reduction(
            Predictor(self._groups, self._observations()), self.record.model.options.get("terms")
        )

    def pool(
        self,
        by: Names = None,
        where: Where = None,
        groups: Source | None = None,
        measure: str = "risk",
        threshold: float | None = None,
        standard: Standard | None = None,
        per: str = "period",
    ) -> pd.DataFrame:
        """A measure of the cells in `where`, for each value of `by`.

        Parameters
        ----------
        by : str or list of str, optional
            Names out of area, time, outcome, year, quarter, month, week, any kept strata, the panel's
            ``columns`` and those of `groups`. Outcomes stay apart unless `standard` weighs them.
        where : dict, optional
            From such names to a value, a list, or an inclusive range such as ``"2010:2014"``.
        groups : DataFrame or path, optional
            A table with an ``area`` or ``time`` column, and the groups that they belong to.
        measure : {"risk", "rate", "cases", "excess", "count", "total"}
            A rate is per 100,000 people and `per`. "excess" is the fitted cases less the expected ones.
            "count" draws every count anew, and "total" keeps those that were observed and predicts the rest.
        threshold : float, optional
            ``p_exceed`` is the probability of more than this; by default, of the measure's value at risk 1.
        standard : {"esp2013", "who2000", "us2000"}, dict, DataFrame or path, optional
            Weights of age bands, of other kept strata or of the outcomes. They give the weighted mean of
            risks or rates, and the weighted sum of the other measures.
        per : {"period", "year"}
            The unit of time of a rate and of its `threshold`. By default it is one of the panel's periods,
            however many of them are pooled.

        Returns
        -------
        DataFrame
            A row for each set of cells. For a rate, the column ``rate_unit`` states its unit, and
            ``relative_precision`` is its median over the width of its interval.
        """
        _check_threshold(threshold, positive=measure in ("risk", "rate"))
        keys, pooled = self._pooled(by, where, groups, measure, standard, per)
        limit = pooled.at_risk_1() if threshold is None else np.full(len(keys), threshold)
        whole = measure in COUNTS and standard is None
        table = as_table(
            self._reduction.summary(draws, above(draws, limit[rows, None]), whole)
            for rows, draws in pooled.draws(self.record.seed)
        )
        table.loc[table["mean"].isna()] = np.nan
        table["cases"] = pooled.cases()
        table["expected"] = pooled.total(pooled.of_cells(self.panel.expected))
        table["no_count"] = pooled.no_count()
        if measure == "rate":
            table["relative_precision"] = table["q50"] / (table["q975"] - table["q025"])
            table["rate_unit"] = self.panel.calendar.rate_unit(per)
        notes = _noted(pooled.notes(), TOO_NARROW, too_narrow([(pooled, table["mean"])], table["sd"]))
        return self._answer(_beside(keys, table), notes, self._caveat(measure, pooled.standard))

    def life_expectancy(
        self, by: Names = None, where: Where = None, groups: Source | None = None, at: int = 0
    ) -> pd.DataFrame:
        """The years of life left at an age, from each draw's death rates through an abridged life table.

        It needs deaths from all causes, with a population, and age among the strata that are kept.

        Parameters
        ----------
        by, where, groups
            The rows of the table and the cells to use, as in `pool`. Within a row, the deaths and the people
            of each age band are pooled.
        at : int
            The age at which one of the bands starts.

        Returns
        -------
        DataFrame
            Estimates in years. `contrast` compares two, with ``measure="life_expectancy"``.

        Raises
        ------
        InputError
            If the bands from that age on have a gap, or the last of them is not open.
        """
        names = self._without_ages(as_names(by))
        facets = Facets(self.panel, [*names, *names_in(where)], groups)
        cells = facets.select(where)
        keys, row = facets.rows(as_names([*names, "outcome"]), cells)
        lives = LifeTables.of(self._reduction, cells, row, len(keys), at)
        table = as_table(self._reduction.summary(draws, draws > 0) for _, draws in lives.draws())
        table.loc[table["mean"].isna()] = np.nan
        table = table.drop(columns="p_exceed").assign(cases=lives.cases(), no_count=lives.no_count())
        notes = _noted(lives.notes(), _NOT_ALL_CAUSES, table["q50"] + at > _LONGEST_LIFE)
        notes = _noted(notes, TOO_NARROW, too_narrow([(lives, table["mean"])], table["sd"]))
        return self._answer(_beside(keys, table), notes, self._caveat("rate", None))

    def excess(self, by: Names = None, where: Where = None, groups: Source | None = None) -> pd.DataFrame:
        """The counts that were set aside, less the counts that the fit predicts for them.

        Parameters
        ----------
        by, where, groups
            The rows of the table and the cells to use, as in `pool`. Only cells that are set aside count.

        Returns
        -------
        DataFrame
            Estimates of the excess, and of its ratio to the prediction in the columns that begin with
            ``share_``. ``p_exceed`` is the probability that it is above 0. The table ends with the observed
            ``cases`` and the mean ``predicted``.

        Raises
        ------
        InputError
            If the panel was read without ``set_aside``.
        """
        require("count", self.record.left_out)
        if self.panel.set_aside is None:
            raise InputError("No count is set aside. Read the table with set_aside.")
        names = as_names(by)
        facets = Facets(self.panel, [*names, *names_in(where)], groups)
        cells = facets.select(where, among=self.panel.is_set_aside)
        keys, row = facets.rows(as_names([*names, "outcome"]), cells)
        predicted = Pooled(self._reduction, cells, row, len(keys), "count")
        table, notes = excess_table(predicted, self.record.seed)
        notes = _noted(notes, TOO_NARROW, too_narrow([(predicted, table["predicted"])], table["sd"]))
        return self._answer(_beside(keys, table), notes, self._caveat("count", None))

    def contrast(
        self,
        a: Where,
        b: Where,
        by: Names = None,
        groups: Source | None = None,
        measure: str = "risk",
        kind: str = "ratio",
        standard: Standard | None = None,
        per: str = "period",
        at: int = 0,
    ) -> pd.DataFrame:
        """Compare two selections of cells, draw by draw.

        Parameters
        ----------
        a, b : dict
            The selections, each like ``where`` in `pool`.
        by, groups, measure, standard, per
            As in `pool`. The measure may also be "life_expectancy".
        kind : {"ratio", "difference"}
            Whether to give ``a / b`` or ``a - b``.
        at : int
            The age of a life expectancy.

        Returns
        -------
        DataFrame
            Estimates for each value of `by` that both selections have. ``p_exceed`` is P(a > b). A difference
            of rates has its unit in the column ``rate_unit``; a ratio has none.
        """
        check_choice("kind", kind, ("ratio", "difference"))
        if (measure, kind) == ("excess", "ratio"):
            raise InputError("An excess can be negative and has no ratio. Use the kind 'difference'.")
        if measure == LIFE_EXPECTANCY:
            if standard is not None or per != "period":
                raise InputError("A life expectancy takes no standard and no per.")
            keys, *sides = self._paired(a, b, self._without_ages(as_names(by)), groups, "risk", None, per)
            first, second = (LifeTables.of(self._reduction, x.cells, x.row, x.n_rows, at) for x in sides)
            if first.ages != second.ages:
                raise InputError("The two life expectancies need the same age bands. Select no ages; use at.")
        elif at != 0:
            raise InputError(f"at is the age of the measure {LIFE_EXPECTANCY!r}, not of {measure!r}.")
        else:
            keys, first, second = self._paired(a, b, as_names(by), groups, measure, standard, per)
        whole = measure in COUNTS and kind == "difference" and standard is None
        seed = self.record.seed
        parts, means = [], []
        for (_, x), (_, y) in zip(first.draws(seed), second.draws(seed), strict=True):
            value = x - y if kind == "difference" else x / np.where(y > 0, y, np.nan)
            found = self._reduction.summary(value, above(x, y), whole)
            # The last column is p_exceed, which needs both sides but not their ratio.
            found[np.isnan(found[:, 0]), :-1] = np.nan
            found[np.isnan(x[:, 0] + y[:, 0]), -1] = np.nan
            parts.append(found)
            means.append([x.mean(axis=1), y.mean(axis=1)])
        of_a, of_b = np.concatenate(means, axis=1)
        table = as_table(parts).assign(no_count=first.no_count() + second.no_count())
        if (measure, kind) == ("rate", "difference"):
            table["rate_unit"] = self.panel.calendar.rate_unit(per)
        b_can_be_zero = table["mean"].isna() & table["p_exceed"].notna()
        notes = _contrast_notes(first, second, b_can_be_zero.tolist())
        notes = _noted(notes, NOT_RATES, compares_risks_of_strata(first, second))
        slopes = (of_a, -of_b) if kind == "difference" else (table["mean"], -table["mean"])
        if measure == LIFE_EXPECTANCY:
            notes = _noted(notes, _NOT_ALL_CAUSES, np.fmax(of_a, of_b) + at > _LONGEST_LIFE)
        notes = _noted(notes, TOO_NARROW, too_narrow([(first, slopes[0]), (second, slopes[1])], table["sd"]))
        return self._answer(_beside(keys, table), notes, self._caveat(first.measure, first.standard))

    def ranks(self, where: Where = None, top: int = 10) -> pd.DataFrame:
        """Each area's rank by its pooled risk, from 1, the highest.

        Parameters
        ----------
        where : dict, optional
            The cells to use, as in `pool`. By default all are.
        top : int
            ``p_top`` is the probability of a place among this many.

        Returns
        -------
        DataFrame
            Estimates of the rank of each area within each outcome, in order of mean rank. An area with nobody
            at risk has no rank.
        """
        if not isinstance(top, Integral) or isinstance(top, bool) or top < 1:
            raise InputError(f"top is a whole number from 1 up; got {top!r}.")
        keys, pooled = self._pooled("area", where)
        # In single precision, areas that the model makes equal stay tied.
        places = np.empty((len(keys), self._reduction.predictor.n_draws), np.float32)
        for rows, draws in pooled.draws():
            places[rows] = draws
        p_top, empty = np.zeros(len(keys)), pooled.empty()
        for rows in keys.groupby("outcome").indices.values():
            rows = rows[~empty[rows]]
            if len(rows):
                p_top[rows] = _rank_in_place(places, rows, top)
        table = as_table(
            self._reduction.in_blocks(
                lambda part: estimates(places[part].astype(float), places[part] <= top, True), len(places)
            )
        )
        table = table.drop(columns="p_exceed").assign(p_top=p_top / places.shape[1])
        table.loc[empty] = np.nan
        table["no_count"] = pooled.no_count()
        order = np.lexsort((table["mean"], pd.factorize(keys["outcome"])[0]))
        return self._answer(_beside(keys, table), pooled.notes()).iloc[order].reset_index(drop=True)

    def hotspots(
        self,
        fdr: float = 0.05,
        where: Where = None,
        reference: str | None = None,
        threshold: float | None = None,
    ) -> pd.DataFrame:
        """The cells of high risk, with a bound on the share of false discoveries (Newton et al. 2004).

        Parameters
        ----------
        fdr : float
            For each outcome, the list is the longest whose mean probability of not exceeding is at most this.
        where : dict, optional
            The cells to use, as in `pool`. By default all are.
        reference, threshold
            What a risk is set against and must exceed, as in `risks`.

        Returns
        -------
        DataFrame
            Estimates for each listed cell, the surest first. ``fdr`` is the expected share of false
            discoveries down to each row. Cells with nobody at risk are never listed.
        """
        require("risk", self.record.left_out)
        if not (isinstance(fdr, Real) and 0 < float(fdr) < 1):
            raise InputError(f"fdr is a number between 0 and 1, such as 0.05; got {fdr!r}.")
        facets = Facets(self.panel, names_in(where))
        cells = facets.select(where)
        cells = cells[self.panel.expected.ravel()[cells] != 0]
        if not len(cells):
            raise InputError(f"Nobody is at risk in the selection {in_words(where)}.")
        table = self._against(cells, reference, threshold)
        outcome = cells % len(self.panel.outcomes)
        order = np.lexsort((-table["q50"], -table["p_exceed"], outcome))
        false = (1 - table["p_exceed"]).iloc[order].groupby(outcome[order])
        table["fdr"] = false.cumsum() / (false.cumcount() + 1)
        table["no_count"] = np.where(self._reduction.given.observed.ravel()[cells], 0, 1)
        kept = order[~above(table["fdr"].to_numpy()[order], fdr)]
        table = _beside(facets.rows(list(self.panel.axes), cells)[0], table).iloc[kept].reset_index(drop=True)
        lacking = self._reduction.lacks_a_lag.ravel()[cells[kept]].tolist()
        notes = [
            _hotspot_note(*row) for row in zip(table["no_count"], lacking, table["p_exceed"], strict=True)
        ]
        return self._answer(table, notes)

    def attributable(
        self, values: Mapping[str, Any], by: Names = None, where: Where = None, groups: Source | None = None
    ) -> pd.DataFrame:
        """The cases that the model ties to some columns' not being at `values`, and their share of all.

        With R0 the risk at those values, they are ``sum(E (R - R0))``.

        Parameters
        ----------
        values : dict
            A value for each of some covariates or columns of terms, as in ``{"poverty": 0}``. Values are in
            the table's own units, and hold in every period and at every lag.
        by, where, groups
            The rows of the table and the cells to use, as in `pool`.

        Returns
        -------
        DataFrame
            Estimates of the attributable cases in each set of cells, and of their share in the columns that
            begin with ``share_``. ``p_exceed`` is the probability of more than 0 cases.
        """
        require("attributable", self.record.left_out)
        keys, pooled = self._pooled(by, where, groups, "cases")
        reduction = self._reduction
        change = Counterfactual(reduction.predictor, self.record, values)
        weights = reduction.weights(pooled.weights()[0], pooled.row, pooled.cells, len(keys))
        otherwise = reduction.sums(lambda cells: reduction.risk(cells, change.shift(cells)), weights)
        cases, shares = [], []
        for (_, x), (_, y) in zip(pooled.draws(), otherwise, strict=True):
            cases.append(reduction.summary(x - y, above(x, y)))
            shares.append(reduction.summary(1 - y / np.where(x > 0, x, np.nan), above(x, y)))
        table = as_table(cases).join(as_table(shares).drop(columns="p_exceed").add_prefix("share_"))
        table.loc[table["mean"].isna()] = np.nan
        for caveat in change.caveats:
            warnings.warn(caveat, DataWarning, stacklevel=2)
        caveat = " ".join([*change.caveats, *change.notes, self._caveat("cases", None)]).strip()
        return self._answer(_beside(keys, table.assign(no_count=pooled.no_count())), pooled.notes(), caveat)

    def reporting(self, by: Names = None, where: Where = None, groups: Source | None = None) -> pd.DataFrame:
        """Under-reporting: the share of events that is reported, and the number that is not.

        The level of both figures is known only from the prior on ``reporting``.

        Parameters
        ----------
        by, where, groups
            The rows of the table and the cells to use, as in `pool`.

        Returns
        -------
        DataFrame
            A row for each outcome, or with ``by=["area", "time"]`` for each cell. The estimates are in the
            columns that begin with ``rate_`` and ``unreported_``.

        Raises
        ------
        InputError
            If the model has no ``reporting``.
        """
        keys, pooled = self._pooled(by, where, groups)
        table, notes = reporting_table(pooled, self.record.seed)
        return self._answer(_beside(keys, table), notes, CAVEAT)

    def risk_draws(self, where: Where = None) -> xr.DataArray:
        """The posterior draws of the relative risk, for a question that no table answers.

        Parameters
        ----------
        where : dict, optional
            The cells to use, as in `pool`. By default all are.

        Returns
        -------
        xarray.DataArray
            Over chain, draw, and the labels selected along the panel's axes. A cell not in `where` is NaN.
        """
        require("risk", self.record.left_out)
        return self._labelled("risk", self._reduction.risk, where, np.ones(self.panel.shape, bool))

    def count_draws(self, where: Where = None, seed: int | None = None) -> xr.DataArray:
        """A predictive count for each of the `risk_draws`, with that draw's own dispersion.

        Parameters
        ----------
        where : dict, optional
            The cells to use, as in `pool`. By default all are.
        seed : int, optional
            By default the fit's, which gives the counts behind `pool` and `contrast`.

        Returns
        -------
        xarray.DataArray
            Laid out as in `risk_draws`. A cell without an expected count is NaN.
        """
        require("count_draws", self.record.left_out)
        if seed is not None and not (isinstance(seed, Integral) and seed >= 0):
            raise InputError(f"seed is a whole number from 0 up; got {seed!r}.")
        counts = self._reduction.counts(self.record.seed if seed is None else int(seed))
        return self._labelled("count", counts, where, ~np.isnan(self.panel.expected))

    def _labelled(self, name: str, quantity: Quantity, where: Where, known: np.ndarray) -> xr.DataArray:
        """The draws of a quantity in the cells selected, with NaN where `known` is False."""
        facets, posterior = Facets(self.panel, names_in(where)), self._groups["posterior"]
        cells = facets.select(where)
        axes = [
            np.unique(k, return_inverse=True)
            for k in np.unravel_index(cells, list(self.panel.sizes.values()))
        ]
        shape = (self._reduction.predictor.n_draws, *(len(used) for used, _ in axes))
        size = 8.0 * np.prod(shape)
        if size > 0.8 * available_memory():
            raise InputError(f"These draws would take {size / 1e9:.1f} GB. Select fewer cells, or use pool.")
        draws = np.full(shape, np.nan)

        def fill(part: slice) -> None:
            found = np.where(known.ravel()[cells[part]], quantity(cells[part]).T, np.nan)
            draws[:, *(places[part] for _, places in axes)] = found

        list(self._reduction.in_blocks(fill, len(cells)))
        coords: dict[str, Any] = {dim: posterior[dim].to_numpy() for dim in SAMPLE}
        coords |= {
            dim: [facets[dim].values[k] for k in used]
            for dim, (used, _) in zip(self.panel.axes, axes, strict=True)
        }
        attrs = {"converged": int(self.record.verdict.converged), "warning": self.record.warning}
        return xr.DataArray(draws.reshape(list(map(len, coords.values()))), coords, list(coords), name, attrs)

    def _against(self, cells: np.ndarray, reference: str | None, threshold: float | None) -> pd.DataFrame:
        """`ESTIMATES` of some cells' risks."""
        if reference is not None:
            check_choice("reference", reference, ("expected", "period"))
        _check_threshold(threshold, positive=True)
        if reference != "period" and threshold is None:
            stored = self._groups["summaries/risk"]
            return pd.DataFrame({name: stored[name].to_numpy().ravel()[cells] for name in ESTIMATES})
        reduction = self._reduction
        wanted, place = np.unique(
            cells % (self.panel.cases.size // len(self.panel.areas)), return_inverse=True
        )
        base = reduction.map_risk(wanted) if reference == "period" else np.ones((len(wanted), 1))

        def block(part: slice) -> np.ndarray:
            draws = reduction.risk(cells[part]) / base[place[part]]
            return estimates(draws, above(draws, threshold or 1))

        return as_table(reduction.in_blocks(block, len(cells)))

    def _pooled(
        self,
        by: Names,
        where: Where,
        groups: Source | None = None,
        measure: str = "risk",
        standard: Standard | None = None,
        per: str = "period",
    ) -> tuple[pd.DataFrame, Pooled]:
        """The labels of a table's rows, and the set of cells behind each."""
        require("count" if measure in COUNTS else measure, self.record.left_out)
        names = as_names(by)
        facets = Facets(self.panel, [*names, *names_in(where)], groups)
        cells = facets.select(where)
        weights = self._standard(standard, names, cells)
        joins_outcomes = weights is not None and weights.of_outcomes
        keys, row = facets.rows(names if joins_outcomes else as_names([*names, "outcome"]), cells)
        return keys, Pooled(self._reduction, cells, row, len(keys), measure, weights, per)

    def _paired(
        self,
        a: Where,
        b: Where,
        by: list[str],
        groups: Source | None,
        measure: str,
        standard: Standard | None,
        per: str,
    ) -> tuple[pd.DataFrame, Pooled, Pooled]:
        """The values of `by` that both selections have, and each one's sets."""
        require("count" if measure in COUNTS else measure, self.record.left_out)
        facets = Facets(self.panel, [*by, *names_in(a), *names_in(b)], groups)
        first, second = facets.select(a), facets.select(b)
        if np.array_equal(first, second):
            raise InputError(f"The selections {in_words(a)} and {in_words(b)} are the same cells.")
        cells = np.concatenate([first, second])
        weights = self._standard(standard, by, cells)
        outcomes = [np.unique(side % len(self.panel.outcomes)) for side in (first, second)]
        stay_apart = weights is None or not weights.of_outcomes
        if stay_apart and np.array_equal(outcomes[0], outcomes[1]):
            by = as_names([*by, "outcome"])
        elif stay_apart and max(map(len, outcomes)) > 1:
            raise InputError("Outcomes stay apart: select the same ones on both sides, or one on each.")
        keys, row = facets.rows(by, cells)
        rows = row[: len(first)], row[len(first) :]
        shared = np.intersect1d(*rows)
        if not len(shared):
            raise InputError(
                f"The selections {in_words(a)} and {in_words(b)} have no {' and '.join(by)} in common. "
                "Leave what they differ in out of by."
            )
        lone = keys.drop(index=shared)
        if len(lone):
            named = listed(lone.astype(str).agg(", ".join, axis=1))
            warnings.warn(
                f"Left out, as only one selection has cells there: {named}.", DataWarning, stacklevel=3
            )

        def side(cells: np.ndarray, row: np.ndarray) -> Pooled:
            kept = np.isin(row, shared)
            places = np.searchsorted(shared, row[kept])
            return Pooled(self._reduction, cells[kept], places, len(shared), measure, weights, per)

        return keys.iloc[shared].reset_index(drop=True), side(first, rows[0]), side(second, rows[1])

    def _standard(self, standard: Standard | None, by: list[str], cells: np.ndarray) -> Classes | None:
        """The classes that a standard weighs, or None without one."""
        if standard is None:
            return None
        classes = read_standard(standard, self.panel, cells)
        for name in set(by) & set(classes.axes):
            combined = "the outcomes" if classes.of_outcomes else "the strata that it weighs"
            raise InputError(f"A standard combines {combined}, so by cannot have {name!r}.")
        return classes

    def _without_ages(self, by: list[str]) -> list[str]:
        """The ``by`` of a life expectancy, which is refused if it has the ages."""
        ages = age_column(self.panel.strata_labels)
        if ages in by:
            raise InputError(f"A life table combines the ages, so by cannot have {ages!r}. Use at.")
        return by

    def _caveat(self, measure: str, standard: Classes | None) -> str:
        words = [_NOT_OBSERVED] if measure == "excess" else []
        classes = "outcomes" if standard is None or standard.of_outcomes else "strata"
        if standard is not None and measure == "risk":
            words.append(
                f"A weighted mean of the risks of the {classes}; the measure 'rate' gives standardised rates."
            )
        elif standard is not None and measure != "rate":
            words.append(f"A sum over the {classes}, each times its weight.")
        if self.record.model.reporting_level is not None:
            words.append("Of reported events." if measure in COUNTS else "Of all events, reported or not.")
        return " ".join(words)

    def _answer(self, table: pd.DataFrame, notes: Sequence[str] = (), caveat: str = "") -> pd.DataFrame:
        """The table, with the columns ``note`` and ``warning`` if there is anything to say."""
        if caveat or any(notes):
            table["note"] = [f"{note} {caveat}".strip() for note in notes]
        table = with_unstable_noted(table)
        if self.record.warning:
            table["warning"] = self.record.warning
        table.attrs |= {"converged": self.record.verdict.converged, "warning": self.record.warning}
        return table


def _noted(notes: Sequence[str], sentence: str, applies: Any) -> list[str]:
    """The rows' notes, with a sentence added to those that it applies to."""
    return [f"{note} {sentence}".strip() if x else note for note, x in zip(notes, applies, strict=True)]


def _contrast_notes(a: Pooled, b: Pooled, b_can_be_zero: list[bool]) -> list[str]:
    """For each row of a contrast, what is missing from either side or makes them unlike."""
    is_total = a.measure not in ("risk", "rate")
    notes = []
    for of_a, of_b, periods_a, periods_b, has_no_ratio in zip(
        a.notes(), b.notes(), a.n_periods(), b.n_periods(), b_can_be_zero, strict=True
    ):
        words = [f"{side}: {note}" for side, note in (("a", of_a), ("b", of_b)) if note]
        if has_no_ratio:
            words.append("b can be 0: use the difference.")
        if is_total and periods_a != periods_b:
            words.append(f"These are totals over unequal numbers of periods, {periods_a} and {periods_b}.")
        notes.append(" ".join(words))
    return notes


def _rank_in_place(risks: np.ndarray, rows: np.ndarray, top: int) -> np.ndarray:
    """Replace some `rows` of risks, as (area, draw), by their ranks. Count each one's places in the `top`."""
    from scipy.stats import rankdata

    in_top = np.zeros(len(rows))
    for start in range(0, risks.shape[1], 100):
        draws = slice(start, start + 100)
        negated = -risks[rows, draws]
        mean_rank = rankdata(negated, "average", axis=0)
        best_rank = rankdata(negated, "min", axis=0)
        risks[rows, draws] = mean_rank
        # Tied areas share the places that are left.
        places_left = top - best_rank + 1
        n_tied = 2 * (mean_rank - best_rank) + 1
        in_top += np.clip(places_left / n_tied, 0, 1).sum(axis=1)
    return in_top


def _hotspot_note(no_count: int, lacks_a_lag: bool, p_exceed: float) -> str:
    words = []
    if no_count:
        words.append("No exact count.")
    if lacks_a_lag:
        words.append(LACKS_A_LAG)
    if p_exceed < 0.5:
        words.append("Probably not above the threshold: it is listed because surer cells leave room.")
    return " ".join(words)


def _beside(keys: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    """The labels of the rows, and then their figures."""
    taken = [name for name in keys if name in {*table, "note", "warning"}]
    if taken:
        raise InputError(f"The answer has a column {taken[0]!r} of its own. Rename the one in by.")
    return pd.concat([keys, table], axis=1)


def _check_threshold(threshold: Any, positive: bool) -> None:
    is_number = (
        isinstance(threshold, Real) and not isinstance(threshold, bool) and np.isfinite(float(threshold))
    )
    if threshold is not None and not (is_number and (float(threshold) > 0 or not positive)):
        wanted = "a positive number" if positive else "a number"
        raise InputError(f"threshold is {wanted}; got {threshold!r}.")
