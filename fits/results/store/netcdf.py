"""Writes a tree as netCDF-4, with the content that xarray would give it.

xarray spends milliseconds on each variable, and a fit has a hundred. It also reads each one whole, and the
draws may be larger than memory. So it lays out the file, and h5py fills the groups of plain numbers.
"""

import io
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np
import xarray as xr
from xarray.backends import H5NetCDFStore

from ...engine import spill


def dump(tree: xr.DataTree, target: Path | io.BytesIO) -> None:
    """`to_netcdf`, but with a local lock: beside a Dask client it asks the scheduler for one, and fails.

    Nobody else has the `target` open, so HDF5 does not lock it, which some file systems would refuse.
    """
    groups = {node.path: node.to_dataset(inherit=False) for node in tree.subtree}
    plain = {path: group for path, group in groups.items() if _is_plain(group)}
    with h5netcdf.File(target, "w", locking=False) as file:
        for path, group in groups.items():
            store = H5NetCDFStore(file, group=path, mode="w")
            (group.drop_vars(group.data_vars) if path in plain else group).dump_to_store(store)
            if path in plain:
                store.ds.dimensions.update({d: n for d, n in group.sizes.items() if d not in group.coords})
    with h5py.File(target, "r+", locking=False) as file:
        for path, group in plain.items():
            _fill(file[path], group)


def _is_plain(group: xr.Dataset) -> bool:
    """Whether it holds only floating-point arrays, which need no encoding and have no dimension's name."""
    arrays = {name: group.variables[name] for name in group.data_vars}
    return set(group.coords) <= set(group.dims) and all(
        x.dtype.kind == "f" and x.size and x.ndim and not (x.attrs or name in group.dims or "/" in str(name))
        for name, x in arrays.items()
    )


def _fill(node: Any, group: xr.Dataset) -> None:
    scales = {dim: node[dim] for dim in group.dims}
    numbers = {dim: scale.attrs["_Netcdf4Dimid"] for dim, scale in scales.items()}
    for name in group.data_vars:
        x = group.variables[name]
        stored = node.create_dataset(name, x.shape, x.dtype, fillvalue=np.nan, track_order=True)
        for axis, dim in enumerate(x.dims):
            stored.dims[axis].attach_scale(scales[dim])
        stored.attrs["_Netcdf4Coordinates"] = np.array([numbers[dim] for dim in x.dims], np.int32)
        stored.attrs["_FillValue"] = np.array([np.nan], x.dtype)
        _copy(x.to_numpy(), stored)


def _copy(source: np.ndarray, stored: Any, *at: int) -> None:
    if source.nbytes // len(source) > spill.PART and source.ndim > 1:
        for k, row in enumerate(source):
            _copy(row, stored, *at, k)
        return
    step = max(spill.PART * len(source) // source.nbytes, 1)
    for start in range(0, len(source), step):
        stored[*at, start : start + step] = source[start : start + step]
        spill.release(source)
