"""How the linear predictor would change if some columns had other values in every cell."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from ....data import InputError, Panel
from ....data.cells import counted_values
from ....data.labels import match, to_text, with_nearest
from ....messages.errors import listed
from ....messages.suggestions import nearest
from ....models.terms.language.calls import named_calls
from ....models.terms.language.variables import word
from ....models.terms.reach import Reach, columns_of, is_rescaled, on_term_scale
from ..posterior.predictor import Predictor
from ..posterior.term_tables import about
from ..record import Record


class Counterfactual:
    """``shift = sum over terms of (design at the values - design as fitted) @ coefficients``."""

    def __init__(self, predictor: Predictor, record: Record, values: Mapping[str, Any]) -> None:
        if not isinstance(values, Mapping) or not values:
            raise InputError(f"Give each column's value in a dict, such as {{'poverty': 0}}; got {values!r}.")
        self.predictor, self.record, self.panel = predictor, record, predictor.observations.panel
        self.caveats: list[str] = []
        self.notes: list[str] = []
        self._changes: list[tuple[Any, np.ndarray]] = []
        calls = named_calls(record.model.options.get("terms"))
        for name in values.keys() & self.panel.kept_strata.keys():
            raise InputError(
                f"{name!r} is a stratum, which the expected counts follow, so it cannot be set. Use contrast."
            )
        settable = {*self.panel.columns, *self.panel.calendar.parts}
        in_terms = {name for call in calls.values() for name in columns_of(call)} & settable
        covariates, categories = self.panel.covariates, _categories(self.panel)
        indicators = {dummy: column for column, dummies in categories.items() for dummy in dummies}
        known = list(dict.fromkeys([*(indicators.get(name, name) for name in covariates), *sorted(in_terms)]))
        if "extra" in predictor.fields:
            self.caveats.append("The model's extra term stays as fitted, even if it uses these columns.")
        for name, value in values.items():
            if name not in known and name not in covariates:
                named = with_nearest([str(name)], known)
                problem = f"Only the risk's covariates and terms' columns can be set, and {named} is neither."
                raise InputError(
                    " ".join([problem, f"The model has {listed(known, 20) or 'none'}.", *self.caveats])
                )
            column = indicators.get(name)
            if column and value != 0 and len(categories[column]) > 1:
                level = name.removeprefix(f"{column}=")
                raise InputError(f"{name!r} is one category of several. Write {{{column!r}: {level!r}}}.")
        targets: dict[str, float] = {}
        for name, value in values.items():
            if name in covariates:
                targets[name] = self._scaled(name, value)
            elif name in categories:
                targets |= self._category(name, to_text(value), categories[name])
        if record.model.options.get("spatial_plus"):
            self.notes.append(
                "A linear effect at short range, from spatial+, is applied to the whole difference."
            )
        if targets:
            self._of_covariates(targets)
        for term, call in calls.items():
            changed = {name: values[name] for name in columns_of(call) if name in in_terms & values.keys()}
            if changed:
                self._of_term(term, call, changed)

    def shift(self, cells: np.ndarray) -> Any:
        """The change in the predictor, as (cell, draw), at some flat positions in the panel."""
        return sum(design[cells] @ coefficients for design, coefficients in self._changes)

    def _scaled(self, name: str, value: Any) -> float:
        """A covariate's value in the table's units, on the scale on which it was fitted."""
        if not isinstance(value, Real) or not np.isfinite(float(value)):
            raise InputError(f"{name!r} is a number, so it cannot be {value!r}.")
        x = counted_values(self.panel.covariates[name], self.panel.counted)
        looks_standardised = abs(x.mean()) < 0.1 and 0.9 < x.std(ddof=1) < 1.1
        if not self.record.covariates and looks_standardised:
            raise InputError(
                f"The earlier release that made this fit did not keep the units of {name!r}. Fit it again."
            )
        # A panel from format 1 has no scales, even when it is fitted again or cut down to some outcomes.
        units = (
            f"The value is in the units that {name} has in the panel: "
            f"mean {round(x.mean(), 6) + 0:.4g}, sd {x.std(ddof=1):.4g}."
        )
        if not self.record.covariates and not np.isin(x, (0, 1)).all():
            self.caveats.append(f"{units} If those are not the table's, read it and fit it again.")
        elif looks_standardised and name not in self.panel.scales:
            self.notes.append(units)
        mean, sd = self.panel.scales.get(name, (0.0, 1.0))
        self._check_range(name, float(value), mean + sd * x)
        return (float(value) - mean) / sd

    def _check_range(self, name: str, value: float, x: np.ndarray) -> None:
        low, high = np.nanmin(x), np.nanmax(x)
        text = f"{name} = {value:g} is outside the fitted range, {low:.4g} to {high:.4g}."
        if abs(value - np.clip(value, low, high)) > 1e-9 * (high - low) and text not in self.caveats:
            self.caveats.append(text)

    def _category(self, name: str, level: str, dummies: list[str]) -> dict[str, float]:
        """The first category has no indicator, and its name is known only if the column was kept."""
        levels = [dummy.removeprefix(f"{name}=") for dummy in dummies]
        k = match([level], levels)[0]
        if k < 0:
            column = self.panel.columns.get(name)
            if column is not None:
                every = column.levels or list(map(to_text, np.unique(column.values)))
                is_first = match([level], every)[0] >= 0
            else:
                is_first = not nearest(level, levels, likeness=0.9)
                self.caveats.append(
                    f"{level!r} is taken to be the category of {name} besides {listed(levels)}."
                )
            if not is_first:
                raise InputError(f"{name!r} has no category {with_nearest([level], levels)}.")
        return {dummy: float(place == k) for place, dummy in enumerate(dummies)}

    def _of_covariates(self, targets: dict[str, float]) -> None:
        """``beta (value - x)``, with x as it was before any spatial+ adjustment."""
        beta, size = self.predictor.products["covariates"][1], self.panel.cases.size
        copies, cells = len(beta) // len(self.panel.covariates), np.arange(size)
        for k, (name, x) in enumerate(self.panel.covariates.items()):
            if name in targets:
                design = sparse.csr_array(
                    (targets[name] - x.ravel(), (cells, cells % copies)), (size, copies)
                )
                self._changes.append((design, beta[k * copies : (k + 1) * copies]))

    def _of_term(self, term: str, call: Any, values: dict[str, Any]) -> None:
        design, coefficients = self.predictor.product(term)
        summary = self.predictor.groups[f"summaries/{term}"]
        copies = summary["by"].to_numpy().tolist() if "by" in summary else None
        reach = Reach(self.panel, term, call, about(summary), copies, design)
        self._changes.append((reach.change(values), coefficients))
        column = word(call.subject)
        if column in values and is_rescaled(call.subject):
            scaled = on_term_scale(self.panel, call.subject, values[column], term)
            self.notes.append(
                f"{column} = {values[column]:g} is in the table's units: "
                f"for {term} that is {call.subject.source} = {scaled:.4g}."
            )
        for name, value in values.items():
            if not isinstance(value, Real):
                continue
            if name not in self.panel.columns:
                part = self.panel.calendar.parts[name]
                self._check_range(name, float(value), part[self.panel.counted.any(axis=(0, 2))])
                continue
            numbers = self.panel.columns[name].numeric()
            if numbers:
                self._check_range(name, float(value), numbers.lagged()[self.panel.counted])


def _categories(panel: Panel) -> dict[str, list[str]]:
    """The indicators ``column=level`` of each categorical covariate. No cell has two of them."""
    found: dict[str, list[str]] = {}
    for name, x in panel.covariates.items():
        if "=" in name and np.isin(x[panel.counted], (0, 1)).all():
            found.setdefault(name.partition("=")[0], []).append(name)
    return {
        column: names
        for column, names in found.items()
        if np.sum([panel.covariates[name][panel.counted] for name in names], axis=0).max() <= 1
    }
