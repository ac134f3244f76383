"""The criteria of a user's own likelihood, from the log density of each observation in each draw.

If one observed variable is the panel's counts, it alone is scored, cell by cell, so that the fit can be
ranked beside a factory's. Otherwise all are. DIC plugs in the posterior means of the predictors and of the
user's free variables.
"""

import hashlib
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from ....data import Panel
from ....models.counts.observations import Observations
from ....models.description.parts import CELLS
from ...engine.composed import Composed
from ...engine.resources import BLOCK
from ...engine.spill import sections
from ..posterior.layout import SAMPLE
from ..summaries.criteria import POINTWISE, from_log_likelihood
from .stored import SCORES

if TYPE_CHECKING:
    from ....models.in_pymc.observed import Observed

STORED_LIMIT = 100_000_000
"""A fit keeps the draws of the log likelihood up to this many observations x draws."""
COMPARED_DRAWS = 50
"""How many draws must agree with the Poisson's log probability for a likelihood to be taken as that."""


@dataclass(frozen=True, eq=False)
class Scored:
    """An observed variable's log density."""

    variable: "Observed"
    draws: np.ndarray
    """As (chain, draw, ...)."""
    plug_in: np.ndarray

    @property
    def rows(self) -> np.ndarray:
        """The `draws` as (observation, draw)."""
        return self.draws.reshape(-1, self.plug_in.size).T

    def pointwise(self) -> np.ndarray:
        """`POINTWISE` for each observation. The CPO is from PSIS, and there is no PIT."""
        step, plug_in, found = max(BLOCK // self.rows.shape[1], 1), self.plug_in.ravel(), []
        for k, rows in enumerate(sections(self.rows, step)):
            block = np.ascontiguousarray(rows, dtype=float)
            found.append(from_log_likelihood(block, plug_in[k * step : (k + 1) * step])[0])
        return np.concatenate(found)


@dataclass(frozen=True, eq=False)
class Scores:
    """The observed variables that the criteria are of."""

    panel: Panel
    scored: list[Scored]
    is_cell: np.ndarray | None
    """If they are the panel's counts, which of the observations are its `observed` cells."""

    @property
    def has_panels_counts(self) -> bool:
        """Whether some observed variable holds the panel's counts, even if others are scored with it."""
        return self.is_cell is not None or any(_as_cells(x, self.panel) is not None for x in self.scored)

    def key(self) -> str:
        """`Result.observations_key`. A density and a probability of the same numbers get different ones."""
        if self.is_cell is not None:
            return replace(self.panel, censored=None, censored_strata=None).fingerprint()
        digest = hashlib.sha256()
        for each in self.scored:
            digest.update(
                repr((each.variable.is_discrete, each.variable.data.size, each.plug_in.size)).encode()
            )
            digest.update((each.variable.data + 0.0).astype("<f8").tobytes())
        return digest.hexdigest()

    def are_poisson(self, log_risk: np.ndarray) -> bool:
        """Whether these are Poisson counts with the mean ``expected x exp(log_risk)``, and the panel has no
        other. `log_risk` is (chain, draw, area, time, outcome).
        """
        if self.is_cell is None or self.panel.suppressed.any():
            return False
        seen, rows = Observations(self.panel, "poisson"), self.scored[0].rows
        some = np.linspace(0, rows.shape[1] - 1, COMPARED_DRAWS).astype(int)
        eta = log_risk.reshape(-1, *self.panel.shape)[some][:, self.panel.observed].T
        poisson = seen.log_probability(seen.positions[self.panel.observed], eta, {})
        return bool(np.allclose(rows[:, some][self.is_cell], poisson, rtol=1e-8, atol=1e-7))

    def groups(self) -> dict[str, xr.Dataset]:
        """The parts of the criteria, the data, and the draws of the log likelihood unless they are many."""
        if not self.scored:
            return {}
        data, draws = {}, {}
        for each in self.scored:
            name = each.variable.name
            dims = [f"{name}_dim_{k}" for k in range(each.variable.data.ndim)]
            data[name] = dims, each.variable.data
            if each.draws.size <= STORED_LIMIT:
                draws[name] = (*SAMPLE, *dims[: each.plug_in.ndim]), each.draws.astype(np.float32)
        groups = {"observed_data": xr.Dataset(data)} | self._table()
        if len(draws) == len(data):
            coords = {dim: np.arange(n) for dim, n in zip(SAMPLE, self.scored[0].draws.shape, strict=False)}
            groups["log_likelihood"] = xr.Dataset(draws, coords)
        return groups

    def _table(self) -> dict[str, xr.Dataset]:
        rows = np.concatenate([each.pointwise() for each in self.scored])
        if self.is_cell is not None:
            cells = np.full((*self.panel.shape, len(POINTWISE)), np.nan)
            cells[self.panel.observed] = rows[self.is_cell]
            table = xr.Dataset({name: (CELLS, cells[..., k]) for k, name in enumerate(POINTWISE)})
            return {"summaries/pointwise": table.assign_attrs(exact_only=1)}
        sizes = [each.plug_in.size for each in self.scored]
        labels = {
            "variable": np.repeat([each.variable.name for each in self.scored], sizes).astype(object),
            "index": np.concatenate([np.arange(size) for size in sizes]),
        }
        columns = labels | dict(zip(POINTWISE, rows.T, strict=True))
        return {SCORES: xr.Dataset({name: ("observation", column) for name, column in columns.items()})}


def score(composed: Composed) -> tuple[Scores, np.ndarray]:
    """The scores of a user's model, and the draws of its first predictor, which come from the same pass."""
    from ....models.in_pymc.observed import observed_variables

    first, variables = composed.composition.predictors[0], observed_variables(composed.composition)
    inputs = list(dict.fromkeys([first.eta, *(x for variable in variables for x in variable.inputs)]))
    found = composed.evaluate([*inputs, *(variable.log_density for variable in variables)])
    means = {x: draws.mean(axis=(0, 1)) for x, draws in zip(inputs, found, strict=False)}
    scored = [
        Scored(variable, draws, variable.at(means))
        for variable, draws in zip(variables, found[len(inputs) :], strict=True)
    ]
    panel = first.spec.panel
    counts = [(each, is_cell) for each in scored if (is_cell := _as_cells(each, panel)) is not None]
    if len(counts) == 1:
        return Scores(panel, [counts[0][0]], counts[0][1]), found[0]
    return Scores(panel, scored, None), found[0]


def _as_cells(scored: Scored, panel: Panel) -> np.ndarray | None:
    """If a variable is the panel's counts in their order, which of its values are of `observed` cells.

    It may also have the counts of cells with nobody at risk, if it takes those as certain.
    """
    data = scored.variable.data.ravel()
    if not (scored.variable.is_discrete and panel.observed.any() and scored.plug_in.size == data.size):
        return None
    for cells in panel.observed, ~np.isnan(panel.cases):
        if np.array_equal(data, panel.cases[cells]):
            is_cell = panel.observed[cells]
            return is_cell if np.allclose(scored.rows[~is_cell], 0, atol=1e-9) else None
    return None
