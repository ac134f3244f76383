"""Large arrays of draws, held in temporary files and brought into memory a part at a time.

They are ordinary arrays, over a mapped file that has no name and goes when they do. What has been read or
written counts as the process's memory until `release`, which loses nothing.
"""

import mmap
import os
import shutil
import tempfile
import warnings
from collections.abc import Iterable, Iterator
from contextlib import suppress
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

LARGE = 256_000_000
"""An array of more bytes goes into a file."""
PART = 64_000_000
"""About this many bytes of a file are in memory at a time."""
# Where room cannot be reserved, a full disk would kill the process at its next write.
IS_POSSIBLE = hasattr(os, "posix_fallocate") and hasattr(mmap, "MADV_DONTNEED")


class _File(mmap.mmap):
    """A mapping of ours. Another's may be private, and would lose its changes if released."""


def _is_disk(folder: Path) -> bool:
    import psutil

    mounts = [m for m in psutil.disk_partitions(all=True) if folder.resolve().is_relative_to(m.mountpoint)]
    innermost = sorted(mounts, key=lambda m: len(m.mountpoint))[-1:]
    return not any(m.fstype in ("tmpfs", "ramfs") for m in innermost)


def _folder(size: int) -> Path | None:
    """A temporary folder on a disk, with room for `size` bytes and as much again to save the fit."""
    with suppress(OSError):
        folders = [Path(tempfile.gettempdir())]
        if "TMPDIR" not in os.environ:
            folders.append(Path("/var/tmp"))
        for folder in folders:
            if _is_disk(folder) and os.access(folder, os.W_OK) and shutil.disk_usage(folder).free > 2 * size:
                return folder
    return None


def on_disk(sizes: Iterable[int]) -> int:
    """How many bytes of arrays of these sizes will take no memory."""
    total = sum(size for size in sizes if size > LARGE)
    return total if total and IS_POSSIBLE and _folder(total) else 0


def empty(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """`np.empty`, in a file if it is large. Where no disk has room it is in memory, with a warning."""
    size = prod(shape) * np.dtype(dtype).itemsize
    if size > LARGE and IS_POSSIBLE:
        folder = _folder(size)
        if folder is not None:
            with suppress(OSError), tempfile.TemporaryFile(dir=folder) as file:
                os.posix_fallocate(file.fileno(), 0, size)
                return np.ndarray(shape, dtype, _File(file.fileno(), size))
        warnings.warn(
            f"No temporary folder on a disk has room for {size / 1e9:.1f} GB of draws, so they are held in "
            "memory. To use less memory, set TMPDIR to a folder with more room.",
            stacklevel=1,
        )
    return np.empty(shape, dtype)


def _file(array: Any) -> _File | None:
    while isinstance(array, np.ndarray):
        array = array.base
    return array if isinstance(array, _File) else None


def release(*arrays: np.ndarray) -> None:
    """Give back the memory of these arrays' files. It is safe at any time, in any thread, on any array."""
    for array in arrays:
        file = _file(array)
        if file is not None:
            file.madvise(mmap.MADV_DONTNEED)


def sections(draws: np.ndarray, step: int) -> Iterator[np.ndarray]:
    """``draws[start : start + step]`` in turn, for an array whose last axis is the draw.

    A file holds one draw after another, so each section is scattered all over it. Many are read at once.
    """
    if _file(draws) is None:
        yield from (draws[start : start + step] for start in range(0, len(draws), step))
        return
    width = step * max(PART // draws[:step].nbytes, 1)
    length = max(PART // draws.strides[-1], 1)
    for start in range(0, len(draws), width):
        source = draws[start : start + width]
        held = np.empty_like(source)
        for first in range(0, draws.shape[-1], length):
            held[..., first : first + length] = source[..., first : first + length]
            release(draws)
        yield from sections(held, step)
