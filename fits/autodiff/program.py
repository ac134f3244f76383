"""Lays a traced computation out in memory and runs it."""

import copy
from collections.abc import Mapping

import numpy as np

from ...models.ops import Array
from . import kernels
from .tracing import CONSTANT, INPUT, JOIN, VIEW, Traced, lift


class Program:
    """Named outputs as functions of one input vector. It holds its work space: `clone` it for each thread."""

    def __init__(self, source: Traced, outputs: Mapping[str, Array]) -> None:
        results = {name: lift(output) for name, output in outputs.items()}
        nodes = _ancestors([source, *results.values()])
        offsets, end = {source: 0}, source.size
        stored = [node for node in nodes if node.code not in (INPUT, VIEW)]
        for node in sorted(stored, key=lambda node: node.code == CONSTANT):
            offsets[node], end = end, end + node.size
        n_computed = end - sum(node.size for node in stored if node.code == CONSTANT)
        active, steps, tables, spare = {source}, [], [np.zeros(0, int)], 1
        for node in nodes:
            wants = [int(parent in active) for parent in node.inputs]
            if any(wants):
                active.add(node)
            if node.code == VIEW:
                offsets[node] = offsets[node.inputs[0]] + node.data
            out, operands = offsets[node], [offsets[parent] for parent in node.inputs]
            if node.code == JOIN:
                for part, start, wanted in zip(node.inputs, operands, wants, strict=True):
                    steps.append((kernels.COPY, out, start, start, part.size, 1, 1, 1, 0, wanted, 0))
                    out += part.size
            elif node.code >= 0:
                place = sum(map(len, tables))
                steps.append(
                    (node.code, out, operands[0], operands[-1], *node.sizes, place, *(*wants, 0)[:2])
                )
                if node.data is not None:
                    tables.append(node.data)
                if node.code == kernels.MATMUL:
                    spare = max(
                        spare, *(p.size for p, wanted in zip(node.inputs, wants, strict=True) if wanted), 1
                    )
        program = np.array(steps, dtype=np.int64).reshape(-1, kernels.WIDTH)
        integers = [program.ravel(), program[program[:, -2:].any(axis=1)].ravel(), np.concatenate(tables)]
        bounds = np.cumsum([kernels.HEADER, *map(len, integers), end, n_computed, spare])
        self._places = {name: (offsets[node], node.size, node.shape) for name, node in results.items()}
        header = np.append(bounds, next(iter(self._places.values()), (0,))[0])
        memory = np.zeros(bounds[-1], np.int64)
        memory[: bounds[3]] = np.concatenate([header, *integers])
        self.size = source.size
        self._attach(memory)
        for node in nodes:
            if node.code == CONSTANT:
                self._values[offsets[node] : offsets[node] + node.size] = np.ravel(node.data)

    def _attach(self, memory: np.ndarray) -> None:
        """One block holds everything, so that a C caller needs one address. Its header has the bounds."""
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

    def run(self, x: np.ndarray) -> "Program":
        self._values[: self.size] = x
        kernels.forward(self._steps, self._indices, self._values)
        return self

    def outputs(self) -> dict[str, np.ndarray]:
        return {name: self[name].copy() for name in self._places}

    def run_many(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """The outputs at each row of `points`."""
        where = np.concatenate(
            [np.zeros(0, int), *(np.arange(a, a + n) for a, n, _ in self._places.values())]
        )
        rows = np.array([self.run(point)._values[where] for point in points])
        parts = np.split(rows, np.cumsum([size for _, size, _ in self._places.values()]), axis=1)
        return {
            name: part.reshape(-1, *self._places[name][2])
            for name, part in zip(self._places, parts, strict=False)
        }

    def value_and_gradient(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """The first output, which is a scalar, and its gradient."""
        gradient = np.empty(self.size)
        return kernels.value_and_gradient(self.memory, x, gradient), gradient

    def pull_back(self, seeds: Mapping[str, np.ndarray]) -> np.ndarray:
        """The gradient of ``sum(seeds[name] * output[name])`` at the last run."""
        self._gradients[:] = 0
        for name, seed in seeds.items():
            start, size, _ = self._places[name]
            if start < len(self._gradients):
                self._gradients[start : start + size] += np.ravel(seed)
        kernels.reverse(self._reverse, self._indices, self._values, self._gradients, self._spare)
        return self._gradients[: self.size].copy()


def _ancestors(roots: list[Traced]) -> list[Traced]:
    """Every node that the roots depend on, in the order they were made."""
    seen, stack = set(roots), list(roots)
    while stack:
        for parent in stack.pop().inputs:
            if parent not in seen:
                seen.add(parent)
                stack.append(parent)
    return sorted(seen, key=lambda node: node.serial)
