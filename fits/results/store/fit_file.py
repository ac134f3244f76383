"""The fit file: one netCDF tree of plain arrays and JSON, with a format version.

A change of layout raises `FORMAT_VERSION`, and `read` must go on opening every earlier one.
"""

import errno
import io
import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
import xarray as xr

from ....data import InputError, Panel
from ....data.files import atomic_path
from ....data.panel import stored_strata
from ....models.description.parts import CELLS
from ...engine.limits import available_memory
from ..posterior.predictor import listed
from ..record import Record
from . import checksums
from .locks import hdf5_locking
from .migration import from_format_1, from_format_2
from .netcdf import dump

FORMAT_VERSION = 3
IN_MEMORY = 500_000_000
NEEDED = {"posterior", "constant_data", "summaries/risk", "summaries/parameters", "summaries/pointwise"}


class TooNew(InputError):
    """A fit of a later format."""


def write(path: Path, panel: Panel, groups: dict[str, xr.Dataset], record: Record) -> None:
    """Write a fit in the current format. A file at `path` is replaced only once the new one is whole."""
    attrs = {
        "arealis_format": FORMAT_VERSION,
        "converged": int(record.verdict.converged),
        "summary": json.dumps(record.to_dict()),
    }
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), "panel": panel.to_dataset(), **groups})
    if not path.parent.is_dir():
        raise InputError(f"Cannot save {path}: the folder {path.parent} does not exist.")
    if shutil.disk_usage(path.parent).free < 1.02 * tree.nbytes:
        raise OSError(errno.ENOSPC, f"No space left for the fit's {tree.nbytes / 1e6:,.1f} MB")
    with atomic_path(path) as temporary:
        # HDF5 crashes the process when a write fails, so it writes to memory, or where there is room.
        if tree.nbytes < min(IN_MEMORY, available_memory() / 2):
            buffer = io.BytesIO()
            _dump(tree, buffer)
            temporary.write_bytes(buffer.getbuffer())
        else:
            _try_size(temporary, int(1.05 * tree.nbytes) + 1_000_000)
            _dump(tree, temporary)


def _try_size(path: Path, size: int) -> None:
    """Meet a quota or a limit on file size, which the disk's free space does not show, before HDF5 does."""
    with path.open("wb") as file:
        file.truncate(size)
        if hasattr(os, "posix_fallocate"):
            try:
                os.posix_fallocate(file.fileno(), 0, size)
            except OSError as error:
                if error.errno not in (errno.EINVAL, errno.EOPNOTSUPP):
                    raise


def _dump(tree: xr.DataTree, target: Path | io.BytesIO) -> None:
    dump(tree, target)
    with h5py.File(target, "r+", locking=False) as file:
        checksums.stamp(file)


@contextmanager
def _as_damage(path: Path) -> Iterator[None]:
    """Report whatever goes wrong in reading a file as an `InputError` that says it is damaged."""
    try:
        yield
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"{path} is not a whole arealis fit; it may be truncated or damaged ({error})."
        ) from error


def check(path: Path) -> int:
    """The format of a fit file. One that is truncated, damaged or too new is refused."""
    if not path.is_file():
        raise InputError(f"There is no fit file at {path}.")
    with _as_damage(path), h5py.File(path, "r", locking=hdf5_locking(path)) as file:
        checksums.verify_heaps(path)
        if "arealis_format" not in file.attrs:
            raise InputError(f"{path} is not an arealis fit.")
        version = int(np.asarray(file.attrs["arealis_format"]).item())
        if version > FORMAT_VERSION:
            raise TooNew(
                f"{path} has format {version}, and this arealis reads up to {FORMAT_VERSION}. Upgrade it."
            )
        checksums.verify(file)
    return version


def _open(path: Path) -> xr.DataTree:
    for_h5py = {"locking": hdf5_locking(path)}
    return xr.open_datatree(
        path, engine="h5netcdf", decode_times=False, decode_timedelta=False, driver_kwds=for_h5py
    )


def read(path: Path) -> tuple[Panel, dict[str, xr.Dataset], Record]:
    """The panel, groups and record of a fit file of any format, brought up to the current one."""
    version = check(path)
    with _as_damage(path):
        with _open(path) as tree:
            if tree.nbytes > available_memory():
                raise InputError(
                    f"{path} holds {tree.nbytes / 1e9:.1f} GB, which is more than the free memory."
                )
            groups = {node.path[1:]: node.to_dataset().load() for node in tree.leaves}
            record = Record.from_dict(json.loads(tree.attrs["summary"]))
        panel = Panel.from_dataset(groups.pop("panel"))
        missing = NEEDED - groups.keys()
        if missing:
            raise KeyError(min(missing))
        if version < 3:
            panel, record = from_format_2(panel, groups, record)
        if version == 1:
            groups, record = from_format_1(panel, groups, record)
        stored = {*groups["posterior"], *groups["constant_data"]}
        missing = {term.variable for term in listed(groups)} - stored
        if missing:
            raise KeyError(min(missing))
    return panel, groups, record


def read_scores(path: Path) -> pd.DataFrame:
    """`Result.cell_scores` of a stored fit, without reading its draws."""
    with _open(path) as tree:
        panel = tree["panel"].to_dataset()
        area, time, outcome = (panel[dim].to_numpy() for dim in CELLS)
        strata = {name: column.levels for name, column in stored_strata(panel).items()}
        axes: dict[str, Any] = {"area": area, **strata, "time": time, "outcome": outcome}
        scores = {name: x.to_numpy().ravel() for name, x in tree["summaries/pointwise"].to_dataset().items()}
        index = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
        return pd.DataFrame(scores, index).dropna(how="all")
