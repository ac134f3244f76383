"""Where a program's values and gradients lie, and the steps that fill them.

A large array's place is used again once nothing needs it, so that the work stays in the processor's cache.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from . import kernels as k
from .tracing import CONSTANT, INPUT, JOIN, VIEW, Traced

SMALL = 200
"""Arrays below this size have places of their own, whose gradients are all cleared at once."""


@dataclass(frozen=True)
class _Step:
    node: Traced
    code: int
    a: Traced
    b: Traced
    wants: tuple[bool, bool]
    """Whether a and b need gradients."""
    sizes: tuple[int, ...]
    start: int = 0
    """Where in the node its result goes."""

    @property
    def read_in_reverse(self) -> list[Traced]:
        """The nodes whose values the reverse step reads, and which must therefore be kept."""
        wants_a, wants_b = self.wants
        if not (wants_a or wants_b):
            return []
        if self.code in (k.MULTIPLY, k.SCALE, k.MATMUL):
            return [other for other, wanted in ((self.b, wants_a), (self.a, wants_b)) if wanted]
        if self.code in (k.FORWARD, k.BACKWARD):
            return [self.a, self.node] if wants_a else [self.a]
        if self.code == k.DIVIDE:
            return [self.b, self.node] if wants_b else [self.b]
        if self.code == k.POWER:
            return [self.a, self.b]
        if self.code == k.SOFTPLUS:
            return [self.a, self.node]
        if self.code in (k.EXP, k.SQRT, k.FACTOR, k.EIGEN, k.CALL):
            return [self.node]
        if self.code in (k.LOG, k.GAMMALN, k.SPARSE, k.LINKS):
            return [self.a]
        return []


def stored(node: Traced) -> tuple[Traced, int]:
    """The node that holds a view's numbers, and where in it they start."""
    start = 0
    while node.code == VIEW:
        node, start = node.inputs[0], start + node.data
    return node, start


class Places:
    """Offsets into one array. The `own` nodes come first and are never given back."""

    def __init__(self, own: list[Traced]) -> None:
        self.offsets: dict[Traced, int] = {}
        self.end, self._free, self._own = 0, defaultdict(list), set(own)
        for node in own:
            self.take(node)
        self.n_own = self.end

    def take(self, node: Traced) -> bool:
        """Whether the node is new."""
        if node in self.offsets:
            return False
        if self._free[node.size]:
            self.offsets[node] = self._free[node.size].pop()
        else:
            self.offsets[node], self.end = self.end, self.end + node.size
        return True

    def hand_over(self, node: Traced, heir: Traced) -> bool:
        """Give a new node of the same size this one's place and contents, if that is possible."""
        if {node, heir} & self._own or heir in self.offsets or heir.size != node.size:
            return False
        self.offsets[heir] = self.offsets[node]
        self._own.add(node)
        return True

    def give_back(self, node: Traced) -> None:
        if node not in self._own:
            self._free[node.size].append(self.offsets[node])

    def __getitem__(self, node: Traced) -> int:
        holder, start = stored(node)
        return self.offsets[holder] + start


class Layout:
    """`forward` and `reverse` have a row for each step, in the form that `kernels` reads.

    The outputs need the first `n_early` forward steps. The rest lead to `generated`, and have no gradients.
    """

    def __init__(self, source: Traced, outputs: list[Traced], generated: Traced) -> None:
        _merge_repeats(_ancestors([source, *outputs, generated]))
        early = _ancestors([source, *outputs])
        late = sorted(set(_ancestors([generated])) - set(early), key=lambda node: node.serial)
        self.nodes = nodes = early + late
        if [node.serial for node in nodes if node.code == INPUT] != [source.serial]:
            raise ValueError("the source must be a variable, and the only one that the outputs depend on")
        active = _descendants(source, early)
        ends = [source, *(stored(node)[0] for node in outputs)]
        small = [node for node in nodes if node.size < SMALL and node.code != VIEW]
        steps = _steps(early, active)
        self.n_early = len(steps)
        steps += _steps(late, set())
        kept = [stored(node)[0] for step in steps for node in step.read_in_reverse] + [stored(generated)[0]]
        self.values = Places([*ends, *small, *kept, *(node for node in nodes if node.code == CONSTANT)])
        self.gradients = Places([*ends, *(node for node in small if node in active)])
        rows, self.tables = self._forward(steps)
        self.forward = np.array(rows, np.int64).reshape(-1, k.WIDTH)
        self.reverse = np.array(self._reverse(steps, rows), np.int64).reshape(-1, k.WIDTH)
        # The gradient of a matrix product needs work space for its largest active factor.
        products = (node for node in early if node.code == k.MATMUL)
        self.spare = max((x.size for node in products for x in node.inputs if x in active), default=1)

    def _forward(self, steps: list[_Step]) -> tuple[list[tuple[int, ...]], np.ndarray]:
        """The forward instructions, and the index tables that they refer to, end to end."""
        places, rows, tables, n_indices = self.values, [], [np.zeros(0, int)], 0
        last_use = {stored(x)[0]: step for step in steps for x in (step.a, step.b)}
        for step in steps:
            places.take(step.node)
            offsets = places[step.node] + step.start, places[step.a], places[step.b]
            rows.append((step.code, *offsets, *step.sizes, n_indices, *step.wants, 0, 0, 0))
            if step.node.data is not None:
                tables.append(step.node.data)
                n_indices += len(step.node.data)
            for holder in dict.fromkeys(stored(x)[0] for x in (step.a, step.b)):
                if last_use[holder] is step:
                    places.give_back(holder)
        return rows, np.concatenate(tables)

    def _reverse(self, steps: list[_Step], forward: list[tuple[int, ...]]) -> list[tuple[int, ...]]:
        """The reverse instructions. Each gradient is cleared just before its first use."""
        places, rows = self.gradients, []
        pairs = [(step, row) for step, row in zip(steps, forward, strict=True) if any(step.wants)]
        first_step = {step.node: step for step, _ in reversed(pairs)}
        for step, row in reversed(pairs):
            wants = list(step.wants)
            cleared = [step.node] if places.take(step.node) else []
            # A summand's gradient starts as that of the sum, which is needed no more.
            summands = {k.ADD: (step.a, step.b), k.SUBTRACT: (step.a,)}.get(step.code, ())
            for side, x in enumerate(summands):
                wants[side] = wants[side] and not places.hand_over(step.node, stored(x)[0])
            inputs = list(zip((step.a, step.b), wants, strict=True))
            cleared += [stored(x)[0] for x, wanted in inputs if wanted and places.take(stored(x)[0])]
            rows += [(k.CLEAR, 0, 0, 0, x.size, 1, 1, 1, 0, 0, 0, places[x], 0, 0) for x in cleared]
            if any(wants):
                of_inputs = [places[x] if wanted else 0 for x, wanted in inputs]
                rows.append((*row[:-5], *wants, places[step.node] + step.start, *of_inputs))
            if first_step[step.node] is step:
                places.give_back(step.node)
        return rows


def _ancestors(roots: list[Traced]) -> list[Traced]:
    """Every node that the roots depend on, in the order they were made."""
    seen, stack = set(roots), list(roots)
    while stack:
        for parent in stack.pop().inputs:
            if parent not in seen:
                seen.add(parent)
                stack.append(parent)
    return sorted(seen, key=lambda node: node.serial)


def _merge_repeats(nodes: list[Traced]) -> None:
    """Where the same thing is computed twice from the same inputs, make its users take the first."""
    first: dict[tuple, Traced] = {}
    same: dict[Traced, Traced] = {}
    for node in nodes:
        node.inputs = tuple(same[x] for x in node.inputs)
        data = id(node.data)
        if node.data is not None and np.size(node.data) < SMALL:
            numbers = np.asarray(node.data)
            data = numbers.dtype.str, numbers.tobytes()
        key = node.code, node.shape, node.sizes, data, *(x.serial for x in node.inputs)
        same[node] = node if node.code == INPUT else first.setdefault(key, node)


def _descendants(source: Traced, nodes: list[Traced]) -> set[Traced]:
    """The nodes that depend on the source, which alone need gradients."""
    active = {source}
    for node in nodes:
        if not active.isdisjoint(node.inputs):
            active.add(node)
    return active


def _steps(nodes: list[Traced], active: set[Traced]) -> list[_Step]:
    """The steps that compute these nodes. Only the `active` ones need gradients."""
    steps = []
    for node in nodes:
        if node.code == JOIN:
            starts = np.cumsum([0, *(part.size for part in node.inputs)]).tolist()
            steps += [
                _Step(node, k.COPY, part, part, (part in active, False), (part.size, 1, 1, 1), start)
                for part, start in zip(node.inputs, starts, strict=False)
            ]
        elif node.code >= 0 and node.size:
            a, b = node.inputs[0], node.inputs[-1]
            steps.append(
                _Step(node, node.code, a, b, (a in active, len(node.inputs) > 1 and b in active), node.sizes)
            )
    return steps
