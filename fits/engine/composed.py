"""What an engine hands over of a PyMC model with the user's own code, besides its first predictor."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from . import spill

if TYPE_CHECKING:
    from ...models.in_pymc.composition import Composition


@dataclass(frozen=True, eq=False)
class Composed:
    """The rest of a model's draws."""

    composition: "Composition"
    others: list[Any]
    """The `Draws` of each predictor after the first."""
    evaluate: Callable[[list[Any]], list[np.ndarray]]
    """From PyTensor expressions in the model's variables to their values, as (chain, draw, ...).

    An observed variable stands for its data. Each call compiles once, so ask for everything together.
    """


def at_each_draw(
    function: Callable[..., list[Any]], inputs: Iterable[Any], shape: tuple[int, int]
) -> list[np.ndarray]:
    """A compiled function's outputs, as (chain, draw, ...).

    `inputs` has its arguments for each draw in turn.
    """
    found: list[np.ndarray] = []
    for place, arguments in zip(np.ndindex(shape), inputs, strict=True):
        outputs = [np.asarray(output) for output in function(*arguments)]
        found = found or [spill.empty((*shape, *output.shape), output.dtype) for output in outputs]
        for draws, output in zip(found, outputs, strict=True):
            draws[place] = output
        spill.release(*found)
    return found


def users_variables(composition: "Composition", values: list[np.ndarray]) -> xr.Dataset:
    """`Draws.user`, from the `values` of the composition's reported variables."""
    model, variables, coords = composition.model, {}, {}
    for variable, draws in zip(composition.reported, values, strict=True):
        stated = model.named_vars_to_dims.get(variable.name, ())
        dims = []
        for k, length in enumerate(draws.shape[2:]):
            dim = (stated[k] if k < len(stated) else None) or f"{variable.name}_dim_{k}"
            coords[dim] = list(model.coords.get(dim) or range(length))
            dims.append(dim)
        variables[variable.name] = ("chain", "draw", *dims), draws
    return xr.Dataset(variables, coords, {"priors": composition.priors, "altering": composition.altering})
