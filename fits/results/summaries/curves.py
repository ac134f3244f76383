"""Exposure-response curves of ``smooth`` and ``lags`` terms, alone or with their ``times=`` companions.

In each draw, the log risk ratio of a value x against the reference r, at the lag l, is

    sum over terms k of  m_k (B_k(x) - B_k(r)) u_k C_k(l)

B is a term's basis in x, C its basis in the lag and u its coefficients. m is 1 for the term asked for.
For a companion, a term in the same variable with ``times=``, it is the value of that modifier.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ....data import InputError, Panel
from ....messages.errors import listed
from ....models.description.summands import variable_name
from ....models.terms.kinds.smooth import GRID
from ....models.terms.language.calls import outcomes_of
from ....models.terms.language.parsing import Node
from ....models.terms.language.variables import word
from ....models.terms.reach import fitted_values, in_table_units, on_term_scale
from ....spatial.bases import Basis
from ..posterior.term_tables import about
from .estimates import STATISTICS, describe

type Times = Mapping[str, float | Sequence[float]]
"""One value or several for each modifier, by its column's name and in the table's units."""


@dataclass(frozen=True, eq=False)
class Response:
    """A fitted ``smooth``, ``lags`` or ``linear`` term, as a function of its variable and the lag."""

    name: str
    call: Node
    about: dict[str, Any]
    by: list[str] | None
    u: np.ndarray
    """Draws, as (draw, copy, coefficient)."""

    @property
    def modifier(self) -> Node | None:
        """Its ``times=``."""
        return self.call.option("times")

    @property
    def lags(self) -> list[int]:
        return self.about.get("lags", [0])

    def log_ratio(self, values: np.ndarray, reference: np.ndarray, lags: list[int], copy: int) -> np.ndarray:
        """``(B(value) - B(reference)) u C(lag)`` summed over those of the `lags` it has, as (value, draw)."""
        if "basis" in self.about:
            basis = Basis(**self.about["basis"])
            contrast = basis(values) - basis(reference)
        else:
            contrast = (values - reference)[:, None]
        in_lag = Basis(**self.about.get("lag_basis", {"kind": "natural", "knots": [0]}))
        weights = np.isin(self.lags, lags) @ in_lag(np.array(self.lags, float))
        return np.kron(contrast, weights) @ self.u[:, copy if self.by else 0].T

    def is_outside(self, values: np.ndarray, reference: np.ndarray, copy: int) -> np.ndarray:
        """Which values are read beyond the range that a copy was fitted on. All are if the reference is."""
        if "ranges" not in self.about:
            return np.zeros(len(values), bool)
        least, most = self.about["ranges"][copy if self.by else 0]
        return (values < least) | (values > most) | (not least <= reference[0] <= most)


def responses(groups: Mapping[str, xr.Dataset], calls: Mapping[str, Node]) -> dict[str, Response]:
    """Those of a fit's terms that are curves or lines in a variable, by name."""
    found, posterior = {}, groups["posterior"]
    for name, call in calls.items():
        summary = groups[f"summaries/{name}"]
        facts = about(summary)
        if "basis" in facts or facts.get("is_coefficient"):
            by = summary["by"].to_numpy().tolist() if "by" in summary else None
            n_draws, by_view = posterior.sizes["chain"] * posterior.sizes["draw"], facts.get("by_view")
            n_copies = len(by or [None]) if by_view is None else len(by_view[0])
            u = posterior[variable_name(name)].to_numpy().reshape(n_draws, n_copies, -1)
            u = u if by_view is None else np.array(by_view) @ u
            found[name] = Response(name, call, facts, by, u)
    return found


def curve(
    panel: Panel, terms: Mapping[str, Response], name: str, at: Any, reference: Any, times: Times | None
) -> pd.DataFrame:
    """The table of `Result.curve` for the one of the `terms` that has this `name`."""
    term = terms[name]
    low, *_, high = term.about["basis"]["knots"]
    values = np.linspace(low, high, GRID) if at is None else _numbers(at, "at")
    origin = _numbers(term.about["percentiles"][50] if reference is None else reference, "reference")
    if len(origin) != 1:
        raise InputError(f"reference is one number; got {reference!r}.")
    companions = _companions(panel, term, terms)
    frames = []
    for setting in [{}] if times is None else _settings(times, term, companions):
        parts, is_beyond = [(term, 1.0)], False
        for companion, modifier in companions:
            if word(modifier) in setting:
                _check_adds_up(panel, companion, [part for part, _ in parts])
                factor = on_term_scale(panel, modifier, setting[word(modifier)], companion.name)
                parts.append((companion, factor))
                fitted = fitted_values(panel, modifier)
                is_beyond |= not np.nanmin(fitted) <= factor <= np.nanmax(fitted)
        frame = _sum_of(parts, values, origin)
        frame["outside_range"] |= is_beyond
        frames.append(frame.assign(**{f"times_{column}": value for column, value in setting.items()}))
    table = with_scale(pd.concat(frames, ignore_index=True), "value", panel, term.call.subject)
    note = _note(term, [modifier for _, modifier in companions if word(modifier) not in (times or {})])
    return table.assign(note=note) if note else table


def _sum_of(parts: list[tuple[Response, float]], values: np.ndarray, origin: np.ndarray) -> pd.DataFrame:
    """Estimates of the risk ratio from terms and their factors m, for each copy, lag and value."""
    every_lag = sorted({lag for term, _ in parts for lag in term.lags})
    lags = {"all": every_lag}
    if any("lags" in term.about for term, _ in parts):
        lags |= {str(lag): [lag] for lag in every_lag}
    by = next((term.by for term, _ in parts if term.by), [None])
    frames = []
    for copy, group in enumerate(by):
        outside = np.any([term.is_outside(values, origin, copy) for term, _ in parts], axis=0)
        for label, chosen in lags.items():
            log_ratio = sum(m * term.log_ratio(values, origin, chosen, copy) for term, m in parts)
            rows = describe(np.exp(log_ratio), None)
            keys = {"value": values, "lag": label} | ({} if group is None else {"by": group})
            estimates = dict(zip((*STATISTICS, "p_exceed"), rows.T, strict=False))
            frames.append(pd.DataFrame(keys | estimates | {"reference": origin[0], "outside_range": outside}))
    return pd.concat(frames, ignore_index=True)


def _companions(panel: Panel, term: Response, terms: Mapping[str, Response]) -> list[tuple[Response, Node]]:
    """The terms with ``times=`` that add to this one, in its variable and outcomes, and their modifiers."""
    if term.modifier is not None:
        return []
    return [
        (other, other.modifier)
        for other in terms.values()
        if other.modifier is not None
        and _plain(other.call.subject) == _plain(term.call.subject)
        and (outcomes_of(other.call, panel) & outcomes_of(term.call, panel)).any()
    ]


def _plain(node: Node) -> tuple[Any, ...]:
    """An argument without its spaces and quotes."""
    return node.value, *map(_plain, node.arguments or ())


def _settings(times: Any, term: Response, companions: list[tuple[Response, Node]]) -> list[dict[str, float]]:
    """Every combination of the modifiers' values."""
    if term.modifier is not None:
        raise InputError(f"{term.name} is itself a times= term. Ask for the curve that it is added to.")
    if not isinstance(times, Mapping) or not times:
        raise InputError(f"times gives each modifier's value, such as {{'urban': 80}}; got {times!r}.")
    known = list(dict.fromkeys(word(modifier) for _, modifier in companions))
    for column in times:
        if column not in known:
            raise InputError(
                f"No smooth, lags or linear term in {term.call.subject.source} has times={column}. "
                f"The modifiers of {term.name} are: {listed(known) or 'none'}."
            )
    choices = [_numbers(given, f"times[{column!r}]").tolist() for column, given in times.items()]
    return [dict(zip(times, chosen, strict=True)) for chosen in product(*choices)]


def _check_adds_up(panel: Panel, companion: Response, others: list[Response]) -> None:
    """Refuse a companion that gives no single curve with the `others`, of which the first was asked for."""
    if (outcomes_of(others[0].call, panel) & ~outcomes_of(companion.call, panel)).any():
        raise InputError(
            f"{companion.name} applies to only some outcomes of {others[0].name}, so they have no one curve. "
            "Give both the same outcomes=."
        )
    for other in others:
        if (
            companion.by
            and other.by
            and (companion.about["by"], companion.by) != (other.about["by"], other.by)
        ):
            raise InputError(
                f"{other.name} and {companion.name} have different groups, so they have no one curve. "
                "Give both the same by=, or only one of them."
            )


def _note(term: Response, unset: list[Node]) -> str:
    """What a curve stands for, if it is only a part of its variable's effect."""
    if term.modifier is not None:
        return f"This is a factor for each unit of {term.modifier.source}."
    if not unset:
        return ""
    sources = " and ".join(dict.fromkeys(f"{modifier.source} is 0" for modifier in unset))
    return f"This is the curve where {sources}. The times= of curve gives it at other values."


def with_scale(table: pd.DataFrame, column: str, panel: Panel, argument: Node) -> pd.DataFrame:
    """The table with the ``scale`` that a `column` of values is on, and each value in the table's units."""
    values = table[column].to_numpy().astype(float)
    return table.assign(scale=argument.source, in_table_units=in_table_units(panel, argument, values))


def _numbers(given: Any, name: str) -> np.ndarray:
    try:
        values = np.array(given, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.ndim != 1 or not len(values) or not np.isfinite(values).all():
        raise InputError(f"{name} takes finite numbers; got {given!r}.")
    return values
