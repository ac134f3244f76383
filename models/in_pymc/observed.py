"""The observed variables of a user's model, and their log densities, from which its criteria come."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors

from ...data import InputError
from ..ops import Array
from .composition import Composition


@dataclass(frozen=True, eq=False)
class Observed:
    """One observed variable, as a function of the predictors and parameters that it reads."""

    name: str
    data: np.ndarray
    is_discrete: bool
    inputs: dict[Array, Array]
    """For each variable of the model that it reads, the placeholder that `_log_density` has for it."""
    _log_density: Array

    @property
    def log_density(self) -> Array:
        """That of each observation, as an expression in the model's variables."""
        originals = {placeholder: variable for variable, placeholder in self.inputs.items()}
        return graph_replace(self._log_density, originals, strict=False)

    def at(self, values: dict[Array, np.ndarray]) -> np.ndarray:
        """The same, for one value of each of the `inputs`. It is interpreted, so it costs no compiling."""
        function: Any = pm.compile(
            list(self.inputs.values()), self._log_density, mode="FAST_COMPILE", on_unused_input="ignore"
        )
        return np.asarray(function(*(np.asarray(values[x], x.dtype) for x in self.inputs)))


def observed_variables(composition: Composition) -> list[Observed]:
    """Each observed variable of a model. One whose shapes are known to disagree is refused."""
    model = composition.model
    sources = {*model.basic_RVs, *(predictor.eta for predictor in composition.predictors)}
    sources |= {x for x in model.deterministics if x.name in composition.our_names}
    found = []
    for rv in model.observed_RVs:
        # PyMC may copy a graph to derive its density, and would then draw the copies of random variables.
        inputs = {x: x.type() for x in ancestors(rv.owner.inputs, blockers=sources) if x in sources}
        value = model.rvs_to_values[rv]
        with _as_wrong_shape(composition, rv):
            log_density = pm.logp(graph_replace(rv, inputs, strict=False), value)
        data = np.asarray(value.eval(mode="FAST_COMPILE"))
        found.append(Observed(str(rv.name), data, np.dtype(rv.dtype).kind != "f", inputs, log_density))
    return found


def check_shapes(composition: Composition) -> None:
    """Refuse an observed variable that cannot be evaluated at PyMC's initial point.

    It interprets the whole model, so it is for one whose remainder cannot be split off and checked alone.
    """
    model = composition.model
    point = model.initial_point()
    for rv in model.observed_RVs:
        with _as_wrong_shape(composition, rv):
            model.compile_logp([rv], mode="FAST_COMPILE", on_unused_input="ignore")(point)


@contextmanager
def _as_wrong_shape(composition: Composition, rv: Array) -> Iterator[None]:
    try:
        yield
    except (ValueError, IndexError, AssertionError) as error:
        shapes = [
            f"{predictor.naming.total} has the shape {predictor.spec.panel.shape[: predictor.eta.ndim]}: "
            + ("one value for each area." if predictor.is_field else "(area, time, outcome).")
            for predictor in composition.predictors
        ]
        cause = str(error).partition("\n")[0]
        raise InputError(
            f"{rv.name!r} cannot be evaluated, probably for a wrong shape. {' '.join(shapes)} ({cause})"
        ) from None
