import io

import h5py
import numpy as np
import xarray as xr

from arealis.fits.engine import spill
from arealis.fits.results.store.netcdf import dump


def layout(path):
    """Each array's type, fill value, attributes and dimensions. Dimensions' numbers are replaced by names."""
    arrays = {}
    with h5py.File(path) as file:
        file.visititems(lambda name, x: arrays.update({name: x}) if isinstance(x, h5py.Dataset) else None)
        names = {int(x.attrs["_Netcdf4Dimid"]): name for name, x in arrays.items() if x.is_scale}
        return {
            name: (
                x.dtype,
                repr(x.fillvalue),
                sorted(x.attrs),
                repr(x.attrs.get("_FillValue")),
                [names[k] for k in x.attrs.get("_Netcdf4Coordinates", ())],
                [scale.name for dim in x.dims for scale in dim.values()],
            )
            for name, x in arrays.items()
        }


def test_the_file_is_the_one_that_xarray_writes(tmp_path, monkeypatch):
    monkeypatch.setattr(spill, "PART", 50)
    x = np.random.default_rng(1).random((2, 3, 9))
    x[0, 0, 0] = np.nan
    groups = {
        "plain": xr.Dataset(
            {"z": (("a", "b", "c"), x), "y": (("c", "b"), x[0].T.astype(np.float32))},
            {"a": ["é", "=1"], "c": np.arange(9)},
            {"about": "text"},
        ),
        "inner/mixed": xr.Dataset(
            {"x": ("a", x[:, 1, 1]), "flag": ("a", [True, False]), "s": ("a", ["p", "q"])}
        ),
        "inner/empty": xr.Dataset({"x": ("a", np.empty(0))}),
        "scalar": xr.Dataset({"x": 1.5}),
        "labelled": xr.Dataset({"x": ("a", x[:, 1, 1], {"unit": "km"})}),
        "placed": xr.Dataset({"x": ("a", x[:, 1, 1])}, {"height": ("a", [1.0, 2.0])}),
        "bare": xr.Dataset(attrs={"n": 1}),
    }
    tree = xr.DataTree.from_dict(groups)
    tree.to_netcdf(tmp_path / "theirs.nc", engine="h5netcdf")
    dump(tree, tmp_path / "ours.nc")
    dump(tree, buffer := io.BytesIO())
    assert layout(tmp_path / "ours.nc") == layout(buffer) == layout(tmp_path / "theirs.nc")
    with xr.open_datatree(tmp_path / "ours.nc", engine="h5netcdf") as found:
        xr.testing.assert_identical(found, tree)
        assert list(found["plain"].data_vars) == ["z", "y"]
