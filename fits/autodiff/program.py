"""Lays a traced computation out in memory and runs it."""

import copy
from collections.abc import Mapping

import numpy as np

from . import kernels
from .tracing import CONSTANT, INPUT, JOIN, VIEW, Array, Traced, lift


class Program:
    """Named outputs as functions of one input vector. It holds its work space: `clone` it for each thread.

    One block holds everything, so that a C caller needs one address:

        header | forward steps | reverse steps | index tables | values | gradients | spare

    The header has the end of each part up to `spare`, and then the offset of the first output.
    """

    def __init__(self, source: Traced, outputs: Mapping[str, Array]) -> None:
        results = {name: _computed(lift(output)) for name, output in outputs.items()}
        nodes = _ancestors([source, *results.values()])
        if [node.serial for node in nodes if node.code == INPUT] != [source.serial]:
            raise ValueError("the source must be a variable, and the only one that the outputs depend on")
        offsets, n_computed, n_values = _lay_out(source, nodes)
        active = _descendants(source, nodes)
        steps, tables = _instructions(nodes, offsets, active)
        self.size = source.size
        self._places = {name: (offsets[node], node.size, node.shape) for name, node in results.items()}
        self._first = next(iter(self._places.values()), (0, 0, None))

        integers = [steps.ravel(), steps[steps[:, -2:].any(axis=1)].ravel(), tables]
        ends = np.cumsum([kernels.HEADER, *map(len, integers), n_values, n_computed, _spare(nodes, active)])
        memory = np.zeros(ends[-1], np.int64)
        memory[: ends[3]] = np.concatenate([ends, self._first[:1], *integers])
        self._attach(memory)
        for node in nodes:
            if node.code == CONSTANT:
                self._values[offsets[node] : offsets[node] + node.size] = np.ravel(node.data)

    def _attach(self, memory: np.ndarray) -> None:
        self.memory = memory
        _, steps, active, self._indices, *numbers = np.split(memory, memory[:6])
        self._steps, self._reverse = steps.reshape(-1, kernels.WIDTH), active.reshape(-1, kernels.WIDTH)
        self._values, self._gradients, self._spare = (part.view(np.float64) for part in numbers)

    def clone(self) -> "Program":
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
        self._values[: self.size] = self._input(x)
        kernels.forward(self._steps, self._indices, self._values)
        return self

    def outputs(self) -> dict[str, np.ndarray]:
        return {name: self[name].copy() for name in self._places}

    def run_many(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """The outputs at each row of `points`."""
        where = np.concatenate(
            [np.zeros(0, int), *(np.arange(a, a + n) for a, n, _ in self._places.values())]
        )
        rows = np.array([self.run(point)._values[where] for point in points]).reshape(len(points), len(where))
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
        self._gradients[:] = 0
        for name, seed in seeds.items():
            start, size, shape = self._places[name]
            if np.shape(seed) != shape:
                raise ValueError(f"the seed of {name!r} must have shape {shape}, not {np.shape(seed)}")
            self._gradients[start : start + size] += np.ravel(seed)
        kernels.reverse(self._reverse, self._indices, self._values, self._gradients, self._spare)
        return self._gradients[: self.size].copy()


def _computed(output: Traced) -> Traced:
    """The output, or a copy if it is constant: constants have no gradient that could be seeded."""
    stored = output
    while stored.code == VIEW:
        stored = stored.inputs[0]
    return Traced(kernels.COPY, output.shape, (output,)) if stored.code == CONSTANT else output


def _ancestors(roots: list[Traced]) -> list[Traced]:
    """Every node that the roots depend on, in the order they were made."""
    seen, stack = set(roots), list(roots)
    while stack:
        for parent in stack.pop().inputs:
            if parent not in seen:
                seen.add(parent)
                stack.append(parent)
    return sorted(seen, key=lambda node: node.serial)


def _descendants(source: Traced, nodes: list[Traced]) -> set[Traced]:
    """The nodes that depend on the source, which alone need gradients."""
    active = {source}
    for node in nodes:
        if not active.isdisjoint(node.inputs):
            active.add(node)
    return active


def _lay_out(source: Traced, nodes: list[Traced]) -> tuple[dict[Traced, int], int, int]:
    """Each node's offset among the values, where the computed ones end, and where all end.

    Constants come last, so that the gradients can share the offsets and stop short of them.
    """
    offsets, end = {source: 0}, source.size
    stored = [node for node in nodes if node.code not in (INPUT, VIEW)]
    for node in sorted(stored, key=lambda node: node.code == CONSTANT):
        offsets[node], end = end, end + node.size
    for node in nodes:
        if node.code == VIEW:
            offsets[node] = offsets[node.inputs[0]] + node.data
    return offsets, end - sum(node.size for node in stored if node.code == CONSTANT), end


def _instructions(
    nodes: list[Traced], offsets: dict[Traced, int], active: set[Traced]
) -> tuple[np.ndarray, np.ndarray]:
    """A row for each step, in the form that `kernels` reads, and the index tables that they point into."""
    steps, tables, n_indices = [], [np.zeros(0, int)], 0
    for node in nodes:
        out = offsets[node]
        if node.code == JOIN:
            for part in node.inputs:
                start = offsets[part]
                steps.append((kernels.COPY, out, start, start, part.size, 1, 1, 1, 0, part in active, 0))
                out += part.size
        elif node.code >= 0 and node.size:
            a, b = node.inputs[0], node.inputs[-1]
            wants = a in active, len(node.inputs) > 1 and b in active
            steps.append((node.code, out, offsets[a], offsets[b], *node.sizes, n_indices, *wants))
            if node.data is not None:
                tables.append(node.data)
                n_indices += len(node.data)
    return np.array(steps, dtype=np.int64).reshape(-1, kernels.WIDTH), np.concatenate(tables)


def _spare(nodes: list[Traced], active: set[Traced]) -> int:
    """The work space that the gradient of a matrix product needs: that of its largest active factor."""
    products = (node for node in nodes if node.code == kernels.MATMUL)
    return max((factor.size for node in products for factor in node.inputs if factor in active), default=1)
