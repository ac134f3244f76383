"""The posterior of a user's PyMC model, with every variable under the name that it has there."""

import json
from collections.abc import Sequence

import numpy as np
import xarray as xr

from ....models.description.parts import CELLS
from ....models.description.summands import variable_name
from ....models.in_pymc.free_variables import UNSUPPORTED
from ..posterior.layout import SAMPLE
from .stored import RISK, StoredPredictor


def models_posterior(
    predictors: Sequence[StoredPredictor], posteriors: Sequence[xr.Dataset], user: xr.Dataset
) -> xr.Dataset:
    """One group from each predictor's own posterior, and from the `user`'s variables."""
    variables, coords = {}, {dim: user[dim].to_numpy() for dim in user.coords}
    for predictor, posterior in zip(predictors, posteriors, strict=True):
        naming = predictor.naming
        for usual, array in posterior.drop_vars(RISK, errors="ignore").items():
            name = str(usual) if usual == variable_name("extra") else naming(str(usual))
            if naming.is_field and usual == variable_name("space"):
                name, array = naming.total, array.isel(outcome=0, drop=True)
            dims = _dims(predictor, name, array)
            variables[name] = array.variable.copy(deep=False)  # It may be lazy, and stays so.
            variables[name].dims = (*SAMPLE, *dims)
            coords |= {new: array[old].to_numpy() for new, old in zip(dims, array.dims[2:], strict=True)}
        if UNSUPPORTED in posterior.coords:
            coords[UNSUPPORTED] = np.array(1)
    variables |= {name: array.variable for name, array in user.items()}
    first = posteriors[0]
    if RISK in first and RISK not in user:
        if "risk_dims" in user.attrs:
            dims = json.loads(user.attrs["risk_dims"])
        else:
            dims = predictors[0].dims.get(predictors[0].naming.total, first[RISK].dims[2:])
            coords |= {
                new: first[old].to_numpy() for new, old in zip(dims, first[RISK].dims[2:], strict=False)
            }
        shape = (*first[RISK].shape[:2], *(len(coords[dim]) for dim in dims))
        variables[RISK] = xr.Variable((*SAMPLE, *dims), first[RISK].to_numpy().reshape(shape))
    return xr.Dataset(variables, coords | {dim: np.asarray(first[dim]) for dim in SAMPLE})


def _dims(predictor: StoredPredictor, name: str, array: xr.DataArray) -> list[str]:
    """A variable's dimensions in the model. One for which PyMC names none gets the predictor's prefix."""
    cells = dict(zip(CELLS, predictor.dims.get(predictor.naming.total, CELLS), strict=False))
    stated, usual = predictor.dims.get(name, ()), [str(dim) for dim in array.dims[2:]]
    if len(stated) == len(usual):
        return list(stated)
    return [cells.get(dim) or predictor.naming(dim) for dim in usual]
