"""A checksum of a fit file's arrays and text. HDF5's own would pass a block of zeros, whose sum is zero."""

import re
import struct
import zlib
from pathlib import Path
from typing import Any

import h5py
import numpy as np

_NAME = "arealis_crc32"
_CHUNK = 4_000_000
"""Arrays are read about this many numbers at a time."""
_HEAP = b"GCOL\x01\0\0\0"


def stamp(file: h5py.File) -> None:
    """Store the checksum of an open file in its attributes."""
    file.attrs[_NAME] = _checksum(file)


def verify(file: h5py.File) -> None:
    """Raise a `ValueError` if the content has changed since `stamp`. Earlier releases made no stamp."""
    if _NAME in list(file.attrs) and int(np.ravel(file.attrs[_NAME])[0]) != _checksum(file):  # pyright: ignore
        raise ValueError("its checksum does not match")


def verify_heaps(path: Path) -> None:
    """Raise a `ValueError` for zeros in a heap of strings, where HDF5 would loop for ever.

    A heap is its signature, its size, and objects with a header of 16 bytes that ends in their own size.
    Object 0 is the free space, whose size includes its header.
    """
    with path.open("rb") as file:
        end, starts = path.stat().st_size, []
        for offset in range(0, end, _CHUNK):
            file.seek(offset)
            block = file.read(_CHUNK + len(_HEAP) - 1)
            starts += [offset + found.start() for found in re.finditer(_HEAP, block)]
        for start in starts:
            file.seek(start + len(_HEAP))
            declared_size = int.from_bytes(file.read(8), "little")
            heap = file.read(min(max(declared_size - 16, 0), end - start))
            at = 0
            while at + 16 <= len(heap):
                index, size = struct.unpack_from("<H6xQ", heap, at)
                if index == size == 0:
                    raise ValueError("some of its text is blank")
                padded_size = (size + 7) // 8 * 8
                at += 16 + padded_size if index else size


def _checksum(node: Any, crc: int = 0) -> int:
    """Of the names, values and groups' attributes below a node, whatever their layout or compression."""
    if isinstance(node, h5py.Group):
        for name in sorted(node.attrs):
            if name != _NAME and not name.startswith("_"):
                crc = _add(node.attrs[name], crc)
        for name in sorted(map(str, node)):
            crc = _checksum(node[name], _add(name, crc))
        return crc
    for part in _parts(node.shape):
        crc = _add(node[part], crc)
    return crc


def _parts(shape: tuple[int, ...]) -> list[tuple[Any, ...]]:
    """Indices that cover an array in order, a chunk at a time."""
    if np.prod(shape) <= _CHUNK:
        return [()]
    row = int(np.prod(shape[1:]))
    if row > _CHUNK:
        return [(i, *part) for i in range(shape[0]) for part in _parts(shape[1:])]
    return [(slice(start, start + _CHUNK // row),) for start in range(0, shape[0], _CHUNK // row)]


def _add(value: Any, crc: int) -> int:
    array = np.ravel(value)
    if array.dtype.kind in "biuf":
        return zlib.crc32(array.astype(array.dtype.newbyteorder("<"), copy=False).data, crc)
    return zlib.crc32(b"\0".join(x if isinstance(x, bytes) else str(x).encode() for x in array), crc)
