"""The user's part of a model, compiled by PyTensor as a function of one vector.

The vector holds, end to end, the values of our variables that the remainder reads (each predictor, and any
hyperparameter or effect that it uses directly), and then the user's free variables on their unconstrained
scale. Our priors are not in the graph, so it is small and compiles quickly.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor
from pymc.initial_point import make_initial_point_expression
from pymc.logprob import transformed_conditional_logp
from pymc.logprob.utils import replace_rvs_by_values
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors, applys_between, explicit_graph_inputs
from pytensor.tensor.elemwise import Elemwise

from ...data import InputError
from ..ops import Array
from .composition import Composition

pt: Any = pytensor.tensor
MAX_INTERPRETED = 40
"""With no more operations than this, NumPy gets through a fit's draws before Numba would have compiled."""


class Entangled(Exception):
    """The remainder reads a variable of ours that the vector cannot hold. The message names it."""


@dataclass(frozen=True)
class Slot:
    """One variable's place in the vector."""

    name: str
    """Our variables have their name in the description, and a predictor itself has none."""
    owner: int | None
    """The position of the predictor that it belongs to. The user's variables have none."""
    shape: tuple[int, ...]
    start: int
    is_bounded: bool = False
    """Whether PyMC has transformed it to the unconstrained scale."""

    @property
    def is_predictor(self) -> bool:
        return self.owner is not None and not self.name

    @property
    def size(self) -> int:
        return prod(self.shape)

    @property
    def place(self) -> slice:
        return slice(self.start, self.start + self.size)


class Remainder:
    """The log density of the user's variables and the data, given our predictors.

    Attributes
    ----------
    slots : list of Slot
        The layout of the vector.
    start : numpy.ndarray
        A vector with every predictor at zero, and the user's variables at PyMC's initial point.
    """

    def __init__(self, composition: Composition) -> None:
        self.composition, model = composition, composition.model
        self._rvs = [*composition.free, *model.observed_RVs]
        self._roots = [*self._rvs, *model.potentials, *composition.reported]
        self.slots, self._inputs, self._parts = [], [], {}
        starts = []
        for name, owner, variable, start in self._ours():
            self._parts[variable] = self._add_slot(name, owner, start.shape, variable)
            starts.append(start.ravel())
        cut: list[Array] = graph_replace(self._roots, self._parts, strict=False)
        self._cut: dict[Array, Array] = dict(zip(self._roots, cut, strict=True))

        self._values = {self._cut[rv]: model.rvs_to_values[rv] for rv in self._rvs}
        self._transforms = {self._cut[rv]: model.rvs_to_transforms[rv] for rv in self._rvs}
        self._unconstrained = {}
        for rv, start in zip(composition.free, self._initial_point(np.concatenate(starts)), strict=True):
            value = model.rvs_to_values[rv]
            is_bounded = model.rvs_to_transforms[rv] is not None
            self._unconstrained[value] = self._add_slot(str(rv.name), None, start.shape, value, is_bounded)
            starts.append(start.ravel())
        self.start = np.concatenate(starts).astype(float)

    def _add_slot(
        self, name: str, owner: int | None, shape: tuple[int, ...], like: Array, is_bounded: bool = False
    ) -> Array:
        """The input that stands for a variable. NumPy cuts it out, since slices compile slowly."""
        slot = Slot(name, owner, shape, self.slots[-1].place.stop if self.slots else 0, is_bounded)
        self.slots.append(slot)
        self._inputs.append(pt.tensor(f"slot {len(self.slots)}", dtype="float64", shape=shape))
        return like.type.filter_variable(self._inputs[-1].astype(like.dtype))

    def _ours(self) -> Iterator[tuple[str, int, Array, np.ndarray]]:
        """Each of our variables that the remainder reads: its name, its predictor, itself and its first
        value.
        """
        model, offered = self.composition.model, {}
        for k, predictor in enumerate(self.composition.predictors):
            spec = predictor.spec
            offered[predictor.eta] = "", k, np.zeros(spec.panel.shape[: predictor.eta.ndim])
            first = spec.constrain(np.zeros(spec.n_hypers))[0]
            first |= {effect.name: np.zeros(len(effect.design)) for effect in spec.term.effects}
            for name, value in first.items():
                variable = model.named_vars[predictor.names[name]]
                offered[variable] = name, k, value if variable.ndim else value[0]
        read = set(ancestors(self._roots, blockers=offered))
        entangled = sorted(str(x.name) for x in read - offered.keys() if self._is_of_a_predictor(x))
        if entangled:
            shown = [name for name in entangled if name.endswith("_effect")] or entangled
            raise Entangled(f"it reads {', '.join(shown)}")
        for variable, (name, owner, start) in offered.items():
            if variable in read or not name:
                yield name, owner, variable, np.asarray(start)

    def _is_of_a_predictor(self, variable: Array) -> bool:
        return any(variable.name in predictor.names.values() for predictor in self.composition.predictors)

    def _initial_point(self, ours: np.ndarray) -> list[np.ndarray]:
        """PyMC's, for the user's free variables on their unconstrained scale."""
        model, free = self.composition.model, [self._cut[rv] for rv in self.composition.free]
        if not free:
            return []
        expressions = make_initial_point_expression(
            free_rvs=free,
            rvs_to_transforms=self._transforms,
            initval_strategies={
                self._cut[rv]: model.rvs_to_initial_values[rv] for rv in self.composition.free
            },
            return_transformed=True,
        )
        # PyMC has copied the graph, and with it the inputs if a prior depends on one of our variables.
        originals = {x.name: x for x in self._inputs}
        copies = {x: originals[x.name] for x in explicit_graph_inputs(expressions)}
        expressions = graph_replace(expressions, copies, strict=False)
        return [np.asarray(x) for x in self._interpreted(expressions)(ours)]

    def _interpreted(self, outputs: list[Array]) -> Any:
        """A function of the vector for a few calls, which costs no compiling."""
        return self._compile(outputs, "FAST_COMPILE")

    def of_vector(self, graphs: list[Array]) -> list[Array]:
        """Expressions in the model's variables, as expressions in the parts of the vector.

        Observed variables take their data.
        """
        cut: Any = graph_replace(graphs, self._parts, strict=False)
        # Each cut makes new copies of the random variables, so they are matched with their values by name.
        model, copies = self.composition.model, [x for x in ancestors(cut) if x.owner is not None]
        originals = {rv.name: rv for rv in self._rvs}
        rvs: dict[Array, Array] = {x: originals[x.name] for x in copies if x.name in originals}
        values = {copy: model.rvs_to_values[rv] for copy, rv in rvs.items()}
        transforms = {copy: model.rvs_to_transforms[rv] for copy, rv in rvs.items()}
        valued = replace_rvs_by_values(cut, rvs_to_values=values, rvs_to_transforms=transforms)
        return graph_replace(valued, self._unconstrained, strict=False)

    @cached_property
    def log_densities(self) -> dict[str, Array]:
        """The elementwise log density of each variable and each potential, in the vector's parts."""
        model = self.composition.model
        terms = transformed_conditional_logp(
            list(self._values), rvs_to_values=self._values, rvs_to_transforms=self._transforms
        )
        terms = [*graph_replace(terms, self._unconstrained, strict=False)] if terms else []
        terms += self.of_vector(model.potentials) if model.potentials else []
        return dict(zip((str(x.name) for x in (*self._rvs, *model.potentials)), terms, strict=True))

    def check(self) -> None:
        """Refuse a remainder whose shapes do not agree, or whose density is not finite at the `start`."""
        model, shapes = self.composition.model, self._shapes_in_words()
        for name, term in self.log_densities.items():
            try:
                (density,) = self._interpreted([term])(self.start)
            except (ValueError, IndexError, AssertionError) as error:
                cause = str(error).splitlines()[0]
                raise InputError(
                    f"{name!r} cannot be evaluated, probably for a wrong shape. {shapes} ({cause})"
                ) from None
            variable = model.named_vars[name]
            if variable in model.observed_RVs:
                data_shape = tuple(model.rvs_to_values[variable].shape.eval(mode="FAST_COMPILE").tolist())
                if density.size > prod(data_shape):
                    raise InputError(
                        f"{name!r} has data of the shape {data_shape}, which its parameters broadcast to "
                        f"{density.shape}, so each value would count many times. {shapes}"
                    )
            # A potential may be a constraint, which only rules this one point out.
            if variable not in model.potentials and not np.isfinite(density).all():
                place = tuple(np.argwhere(~np.isfinite(np.atleast_1d(density)))[0].tolist())
                raise InputError(
                    f"The log density of {name!r} is not finite at the index {place}, with every predictor "
                    "at 0. Look for a missing value or an expected count of 0 there; panel.observed marks "
                    "the cells that have both a count and an expected count."
                )

    def _shapes_in_words(self) -> str:
        sentences = []
        for predictor in self.composition.predictors:
            dims = "one value for each area" if predictor.is_field else "(area, time, outcome)"
            shape = predictor.spec.panel.shape[: predictor.eta.ndim]
            sentences.append(f"{predictor.eta.name or 'The log risk'} has the shape {shape}: {dims}.")
        return " ".join(sentences)

    def _compile(self, outputs: list[Array], mode: str | None = None) -> Any:
        """A function from the vector to these expressions in its parts."""
        function = pm.compile(list(self._inputs), outputs, mode=mode, on_unused_input="ignore", random_seed=0)
        function.trust_input = True
        cuts = [(slot.place, slot.shape) for slot in self.slots]
        return lambda vector: function(*[vector[place].reshape(shape) for place, shape in cuts])

    def function_of(self, expressions: list[Array]) -> Any:
        """A function from the vector to these expressions in the model's variables, to run at each draw."""
        outputs = self.of_vector(expressions)
        return self._interpreted(outputs) if _is_light(outputs) else self._compile(outputs)

    @cached_property
    def value_and_gradient(self) -> Any:
        """From the vector to the log density followed by its gradient, in one array."""
        total = pt.add(*(term.sum() for term in self.log_densities.values()), 0.0)
        total = pm.pytensorf.rewrite_pregrad(total)
        function = self._compile([total, *pt.grad(total, self._inputs, disconnected_inputs="ignore")])
        return lambda vector: np.concatenate(function(vector), axis=None)


def _is_light(outputs: list[Array]) -> bool:
    """Whether a graph is small, and NumPy has a function for each of its elementwise operations."""
    steps = [node.op for node in applys_between([], outputs)]
    elementwise = [step.scalar_op for step in steps if isinstance(step, Elemwise)]
    return len(steps) <= MAX_INTERPRETED and all(getattr(step, "nfunc_spec", None) for step in elementwise)
