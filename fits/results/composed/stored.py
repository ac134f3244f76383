"""Where a fit keeps what a user's PyMC model has besides its first predictor.

Each further predictor is a small fit of its own, in the groups under ``predictors/K/``, and has its variables
under the names that a factory gives them. `StoredPredictor` has their names in the model.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import xarray as xr

from ....models.in_pymc.naming import Naming

LISTING = "composition"
USER = "user"
"""The draws of the user's own variables."""
SCORES = "summaries/scores"
"""Each observation's part in the criteria, if the observations are not the panel's counts."""
FIRST = "summaries/first-predictor"
"""Estimates of exp(the first predictor), if the risks are something else."""
RISK = "risk"
"""The Deterministic by which a user says what the risks are."""


@dataclass(frozen=True)
class StoredPredictor:
    """A predictor or field of the model."""

    naming: Naming
    family: str
    options: dict[str, Any]
    """With ``scale`` as it was given."""
    priors: list[str]
    """The names of its priors, as a factory has them."""
    dims: dict[str, list[str]]
    """The dimensions of its variables, both by their names in the model."""


def listing(predictors: Sequence[StoredPredictor]) -> xr.Dataset:
    """The group `LISTING`."""
    text = json.dumps([asdict(predictor) for predictor in predictors], default=lambda x: x.tolist())
    return xr.Dataset(attrs={"predictors": text})


def stored_predictors(groups: Mapping[str, xr.Dataset]) -> list[StoredPredictor]:
    """The inverse of `listing`. A fit without PyMC code of the user's has none."""
    entries = json.loads(groups[LISTING].attrs["predictors"]) if LISTING in groups else []
    return [StoredPredictor(**entry | {"naming": Naming(**entry["naming"])}) for entry in entries]


def nested(groups: Mapping[str, xr.Dataset], position: int) -> dict[str, xr.Dataset]:
    """A further predictor's groups, under their paths in the whole fit."""
    return {f"predictors/{position}/{name}": group for name, group in groups.items()}


def groups_of(groups: Mapping[str, xr.Dataset], position: int) -> dict[str, xr.Dataset]:
    """The inverse of `nested`."""
    folder = f"predictors/{position}/"
    return {path.removeprefix(folder): group for path, group in groups.items() if path.startswith(folder)}
