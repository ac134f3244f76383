"""Cores and memory: how work is split, and whether a job can fit."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np

from ...data import InputError
from ...models.description.mapped import Mapped
from ...models.spec import Spec
from .draws import LARGE_CELLS, bytes_on_disk, empty_field
from .latent import unreadable
from .limits import address_room, available_memory

BASE_BYTES = 3e8
"""The memory that any fit needs, besides its draws and its engine's work space."""
BLOCK = 250_000
"""Summaries work on about this many numbers at a time."""
MAX_FACTORISED = 40_000
"""The most coefficients in a component that is linked across both areas and periods."""


def in_threads[Job, Done](function: Callable[[Job], Done], jobs: Iterable[Job], cores: int) -> Iterator[Done]:
    """Results in order, with only a few held at a time."""
    with ThreadPoolExecutor(cores) as pool:
        pending: deque[Future[Done]] = deque()
        for job in jobs:
            pending.append(pool.submit(function, job))
            if len(pending) > 2 * cores:
                yield pending.popleft().result()
        yield from (future.result() for future in pending)


def _field_bytes(spec: Spec) -> int:
    """Of one draw."""
    fields = sum(empty_field(spec, summand, 1).nbytes for summand in spec.fields)
    for c in unreadable(spec):
        fields += 4 * c.shape[1] * c.shape[2] * (1 if c.shared else spec.shape[0])
    return fields + 8 * sum(table.size for table in spec.term.tables if table.dims is None)


def file_bytes(spec: Spec, draws: int) -> float:
    """Roughly the size of a fit's files, with this many draws in all."""
    return draws * (_field_bytes(spec) + 24 * (spec.n_hypers + 10)) + 500 * float(np.prod(spec.shape)) + 3e5


def check_memory(spec: Spec, chains: int, draws: int, work: float) -> None:
    """Refuse a job whose draws, with `work` more bytes of work space, cannot fit in memory."""
    coefficients = sum(int(np.prod(component.shape)) for component in spec.components)
    bytes_each = 4 if np.prod(spec.shape) > LARGE_CELLS else 8
    stored = draws * chains * (_field_bytes(spec) + bytes_each * coefficients + 40 * (spec.n_hypers + 10))
    needed = stored - bytes_on_disk(spec, chains, draws) + work + BASE_BYTES
    free = available_memory()
    mapped = stored + work + BASE_BYTES
    if mapped > address_room():
        needed, free = mapped, address_room()
    if needed > free:
        affordable = int(draws * (free - work - BASE_BYTES) / stored)
        advice = f"at most {affordable} draws a chain, " if affordable >= 100 else ""
        raise InputError(
            f"This fit needs about {needed / 1e9:.1f} GB of memory, and {free / 1e9:.1f} GB is free. "
            f"Use {advice}fewer chains or cores, fewer periods or outcomes, or no interaction."
        )


def linked_coefficients(spec: Spec) -> int:
    """The size of the largest component on the grid whose prior links areas, and that has several periods."""
    linked = [c for c in spec.components if c.is_on_grid and c.shape[2] > 1 and c.space.axis.links]
    return max((int(np.prod(component.shape)) for component in linked), default=0)


def factor_bytes(spec: Spec, who: str, instead: str) -> float:
    """The work space of a joint factorisation, in bytes.

    An interaction that is too large to factorise is refused, in a message that says `who` would factorise it
    and what to use `instead`.
    """
    if linked_coefficients(spec) > MAX_FACTORISED:
        raise InputError(
            f"This interaction links {linked_coefficients(spec):,} coefficients across areas and periods, "
            f"and {who} factorises at most {MAX_FACTORISED:,}. Use {instead}, or interaction I or II."
        )
    cells = int(np.prod(spec.shape))
    dense = len(spec.design)  # the rows of the dense border and of the constraints
    entries = 0  # of the sparse part
    for c in spec.banded.components:
        size, axis = int(np.prod(c.shape)), c.space.axis
        if isinstance(c, Mapped):
            width = np.diff(c.design.indptr).max() + sum(other.shape[2] for other in spec.components)
            dense += (axis.size - axis.rank) / 4
            entries += c.design.nnz * width / 4
            continue
        if axis.basis is not None:
            dense += size
            continue
        dense += c.columns * c.shape[2] * (axis.size - axis.rank)
        bandwidth = c.shape[2] if c.time.banded is None else min(c.shape[2], spec.shape[1] + 5)
        entries += size * bandwidth * (1 if c.independent else c.columns)
    coefficients = sum(int(np.prod(c.shape)) for c in spec.components)
    return 8.0 * (10 * cells * dense + 6 * dense**2 + 25 * entries) + 4000 * coefficients
