"""What an engine hands over: draws of a model's own variables."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...models.description.summands import Summand
from ...models.spec import Spec
from ...numerics.autodiff.program import Program
from ...numerics.autodiff.tracing import variable
from . import spill
from .composed import Composed

LARGE_CELLS = 20_000
"""Above this many cells, draws of coefficients and of fields over areas are held in single precision."""


@dataclass(frozen=True, eq=False)
class Draws:
    """Arrays start with (chain, draw). `latent` has an entry for each chain. Summaries only read them."""

    values: dict[str, np.ndarray]
    """The hyperparameters by name, on their own scales."""
    coefficients: np.ndarray
    """The fixed effects."""
    latent: list[dict[str, np.ndarray]]
    """For each chain, each component's coefficients as (draw, column, space, time)."""
    sample_stats: dict[str, np.ndarray] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
    """What the engine has to say in the summary."""
    divergences: int | None = None
    problems: list[str] = field(default_factory=list)
    smooth_values: dict[str, np.ndarray] | None = None
    """Hyperparameters to report, if `values` holds only the few points of an integration rule."""
    user: Any = None
    """For a PyMC model that the user has built or changed, a Dataset of the user's own variables."""
    composed: Composed | None = None
    """For such a model, its other predictors and a way to evaluate expressions in it."""
    notes: list[str] = field(default_factory=list)
    """What the reader should know of these draws even if they can be trusted."""

    @property
    def is_markov(self) -> bool:
        """Whether these are Markov chains, as against independent draws."""
        return bool(self.sample_stats)

    @property
    def shape(self) -> tuple[int, int]:
        return self.coefficients.shape[0], self.coefficients.shape[1]


def empty_latent(spec: Spec, draws: int) -> dict[str, np.ndarray]:
    """Room for one chain. Whoever goes through its draws calls `spill.release` after each, or each few."""
    dtype = np.float32 if np.prod(spec.shape) > LARGE_CELLS else np.float64
    return {component.name: spill.empty((draws, *component.shape), dtype) for component in spec.components}


def empty_field(spec: Spec, summand: Summand, draws: int) -> np.ndarray:
    """Room for the draws of a field, over its `grid_dims`. A field of many cells is in single precision."""
    shape = [spec.panel.sizes[dim] for dim in summand.grid_dims or ()]
    is_large = len(summand.dims) > 1 or ("area" in summand.dims and np.prod(spec.shape) > LARGE_CELLS)
    return spill.empty((draws, *shape), np.float32 if is_large else np.float64)


def bytes_on_disk(spec: Spec, chains: int, draws: int) -> int:
    """How much of a run's coefficients and fields will be held in files, and not in memory."""
    latent = [draws * x.nbytes for x in empty_latent(spec, 1).values()]
    fields = [chains * draws * empty_field(spec, summand, 1).nbytes for summand in spec.fields]
    return spill.on_disk(chains * latent + fields)


def constrained(spec: Spec, u: np.ndarray) -> dict[str, np.ndarray]:
    """The hyperparameters at unconstrained points of shape (chain, draw, hyperparameter)."""
    source = variable(spec.n_hypers)
    found = Program(source, spec.constrain(source)[0]).run_many(u.reshape(u.shape[0] * u.shape[1], -1))
    return {name: value.reshape(*u.shape[:2], -1) for name, value in found.items()}


def evaluate(spec: Spec, function: Any, values: dict[str, np.ndarray], draws: int) -> dict[str, np.ndarray]:
    """Apply a function from hyperparameters to named arrays to every draw. Results start with the draw."""
    source = variable(spec.n_hypers)
    traced = {}
    start = 0
    points = np.empty((draws, spec.n_hypers))
    for hyper in spec.term.hypers:
        part = slice(start, start + hyper.size)
        traced[hyper.name] = source[part]
        points[:, part] = values[hyper.name].reshape(draws, -1)
        start = part.stop
    return Program(source, function(traced)).run_many(points)
