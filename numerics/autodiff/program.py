"""Lays a traced computation out in memory and runs it."""

import copy
from collections.abc import Mapping

import numpy as np

from . import kernels
from .layout import Layout, stored
from .tracing import CONSTANT, Array, Traced, lift


class Program:
    """Named outputs as functions of one input vector. It holds its work space: `clone` it for each thread.

    One block holds everything, so that a compiled caller needs one argument:

        header | forward steps | reverse steps | index tables | values | gradients | spare

    The header has the end of each part up to `spare`, then the offsets of the first output and of its
    gradient, how many gradients are cleared before the reverse steps, how many steps the outputs need, and
    the offset of `generated`. As with Stan's generated quantities, that vector has no gradient and is wanted
    only at some points. `kernels.generate` works it out from the values that a run has left.
    """

    def __init__(self, source: Traced, outputs: Mapping[str, Array], generated: Array = ()) -> None:
        results = {name: _computed(lift(output)) for name, output in outputs.items()}
        generated = lift(generated)
        layout = Layout(source, list(results.values()), generated)
        self.generated_size = generated.size
        self.size = source.size
        values, gradients = layout.values, layout.gradients
        self._places = {name: (values[node], node.size, node.shape) for name, node in results.items()}
        self._seeds = {name: gradients[node] for name, node in results.items()}
        self._n_cleared = gradients.n_own
        self._first = next(iter(self._places.values()), (0, 0, None))

        integers = [layout.forward.ravel(), layout.reverse.ravel(), layout.tables]
        ends = np.cumsum([kernels.HEADER, *map(len, integers), values.end, gradients.end, layout.spare])
        first_value, first_seed = self._first[0], next(iter(self._seeds.values()), 0)
        facts = first_value, first_seed, gradients.n_own, layout.n_early, values[generated]
        memory = np.zeros(ends[-1], np.int64)
        memory[: ends[3]] = np.concatenate([ends, facts, *integers])
        self._attach(memory)
        for node in layout.nodes:
            if node.code == CONSTANT:
                self._values[values[node] : values[node] + node.size] = np.ravel(node.data)

    def _attach(self, memory: np.ndarray) -> None:
        self.memory = memory
        _, steps, active, self._indices, *numbers = np.split(memory, memory[:6])
        self._steps, self._reverse = steps.reshape(-1, kernels.WIDTH), active.reshape(-1, kernels.WIDTH)
        self._steps = self._steps[: memory[kernels.HEADER - 2]]
        self._values, self._gradients, self._spare = (part.view(np.float64) for part in numbers)

    def clone(self) -> "Program":
        """The same program with a work space of its own."""
        twin = copy.copy(self)
        twin._attach(self.memory.copy())
        return twin

    def __getitem__(self, name: str) -> np.ndarray:
        """An output of the last run. The next run overwrites it."""
        start, size, shape = self._places[name]
        return self._values[start : start + size].reshape(shape)

    def _input(self, x: np.ndarray) -> np.ndarray:
        x = np.asarray(x)
        if x.shape != (self.size,):
            raise ValueError(f"expected a vector of {self.size} numbers, got shape {x.shape}")
        return x.astype(float, order="C", casting="same_kind", copy=False)

    def run(self, x: np.ndarray) -> "Program":
        """Evaluate the outputs at the input vector `x`. Returns the program, to be indexed by their names."""
        self._values[: self.size] = self._input(x)
        kernels.forward(self._steps, self._indices, self._values)
        return self

    def outputs(self) -> dict[str, np.ndarray]:
        """Copies of all the outputs of the last run."""
        return {name: self[name].copy() for name in self._places}

    def run_many(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """The outputs at each row of `points`."""
        where = np.concatenate(
            [np.zeros(0, int), *(np.arange(a, a + n) for a, n, _ in self._places.values())]
        )
        rows = np.empty((len(points), len(where)))
        if len(points):
            self._input(points[0])
            inputs = np.ascontiguousarray(points, float)
            kernels.forward_many(self._steps, self._indices, self._values, inputs, where, rows)
        parts = np.split(rows, np.cumsum([size for _, size, _ in self._places.values()]), axis=1)
        return {
            name: part.reshape(len(points), *self._places[name][2])
            for name, part in zip(self._places, parts, strict=False)
        }

    def value_and_gradient(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """The first output, which is a scalar, and its gradient."""
        _, size, shape = self._first
        if size != 1:
            raise ValueError(f"a gradient needs a scalar as the first output, not shape {shape}")
        gradient = np.empty(self.size)
        return kernels.value_and_gradient(self.memory, self._input(x), gradient), gradient

    def pull_back(self, seeds: Mapping[str, np.ndarray]) -> np.ndarray:
        """The gradient of ``sum(seeds[name] * output[name])`` at the last run."""
        self._gradients[: self._n_cleared] = 0
        for name, seed in seeds.items():
            start, (_, size, shape) = self._seeds[name], self._places[name]
            if np.shape(seed) != shape:
                raise ValueError(f"the seed of {name!r} must have shape {shape}, not {np.shape(seed)}")
            self._gradients[start : start + size] += np.ravel(seed)
        kernels.reverse(self._reverse, self._indices, self._values, self._gradients, self._spare)
        return self._gradients[: self.size].copy()


def _computed(output: Traced) -> Traced:
    """The output, or a copy if it is constant: constants have no gradient that could be seeded."""
    return Traced(kernels.COPY, output.shape, (output,)) if stored(output)[0].code == CONSTANT else output
