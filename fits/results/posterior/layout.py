"""How a fit's draws and designs are laid out in its groups ``posterior`` and ``constant_data``."""

from typing import Any

import numpy as np
import xarray as xr

from ....models.description.parts import Labels
from ....models.description.summands import variable_name
from ....models.spec import Spec
from ...engine.draws import Draws
from .predictor import StoredTerm, listing
from .term_tables import reach_arrays

SAMPLE = ("chain", "draw")


def posterior_group(
    spec: Spec,
    draws: Draws,
    vectors: dict[str, np.ndarray],
    labels: dict[str, Labels],
    fields: dict[str, np.ndarray],
) -> xr.Dataset:
    """The parameter `vectors` with their `labels`, each term's `fields`, and any term ``extra``.

    The arrays come with a row for each draw, and are stored by chain and draw.
    """
    panel, variables = spec.panel, {}
    coords: dict[str, Any] = {name: np.arange(n) for name, n in zip(SAMPLE, draws.shape, strict=True)}
    coords |= {dim: list(names) for dim, names in panel.axes.items()}
    for name, vector in vectors.items():
        names = labels[name]
        if names is None:
            variables[name] = SAMPLE, vector.reshape(draws.shape)
        else:
            dim = spec.dimension(name, names)
            coords[dim] = list(names)
            variables[name] = (*SAMPLE, dim), vector.reshape(*draws.shape, -1)
    for summand in spec.summands:
        if summand.table:
            coords |= summand.table.coords
            dims = (*SAMPLE, *summand.table.coords)
        elif summand.is_field:
            dims = (*SAMPLE, *(summand.grid_dims or ()))
        else:
            continue
        variables[summand.variable] = dims, fields[summand.name].reshape([len(coords[dim]) for dim in dims])
    extra = variable_name("extra")
    if draws.user is not None and extra in draws.user:
        variables[extra] = (*SAMPLE, *panel.axes), draws.user[extra].to_numpy()
    return xr.Dataset(variables, coords)


def constant_group(spec: Spec, has_extra: bool) -> xr.Dataset:
    """The list of the predictor's terms, and the designs that take their coefficients to the cells."""
    terms, designs = [], {}
    for summand in spec.summands:
        design = places = None
        if summand.table:
            arrays = reach_arrays(summand.table, spec.panel)
            designs |= arrays
            places, design = arrays.keys()
        elif summand.name != "intercept" and not summand.is_field:
            design = "design" if summand.variable == "beta" else f"{summand.variable}_design"
            columns = summand.effects[0].columns
            columns = np.broadcast_to(columns, (len(columns), *spec.shape)).transpose(0, 2, 3, 1)
            designs[design] = (
                (f"{summand.variable}_dim", *spec.panel.dims),
                columns.reshape(-1, *spec.panel.shape),
            )
        dims = summand.table.dims if summand.table else None
        terms.append(StoredTerm(summand.name, summand.variable, design, places, dims))
    if has_extra:
        terms.append(StoredTerm("extra", variable_name("extra")))
    return xr.Dataset(designs, attrs=listing(terms))
