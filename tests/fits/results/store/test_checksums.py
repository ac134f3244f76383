import h5py
import pytest
import xarray as xr

from arealis.data import InputError
from arealis.fits import fit, load
from arealis.fits.results.store import checksums, fit_file
from arealis.models import knorr_held


@pytest.fixture(scope="module")
def result(lattice):
    return fit(knorr_held.describe(lattice(3, 3, 3)), engine="laplace", draws=50, seed=1, progress=False)


@pytest.mark.parametrize("array", ["posterior/interaction_effect", "summaries/risk/mean", "panel/cases"])
def test_a_zeroed_block_is_refused(result, tmp_path, array):
    result.save(path := tmp_path / "fit.nc")
    with h5py.File(path) as file:
        start = file[array].id.get_offset()
    with path.open("rb+") as file:
        file.seek(start)
        file.write(bytes(64))
    with pytest.raises(InputError, match="damaged.*checksum"):
        load(path)


def test_zeros_among_the_strings_are_refused_before_hdf5_meets_them(result, tmp_path):
    result.save(path := tmp_path / "fit.nc")
    start = (content := path.read_bytes()).index(b"GCOL") + 16
    path.write_bytes(content[:start] + bytes(64) + content[start + 64 :])
    with pytest.raises(InputError, match="damaged.*blank"):
        load(path)


def test_a_large_or_recompressed_file_has_the_same_checksum(result, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(checksums, "_CHUNK", 1000)
        patch.setattr(fit_file, "IN_MEMORY", 0)
        result.save(tmp_path / "fit.nc")
    with xr.open_datatree(tmp_path / "fit.nc") as tree:
        tree.to_netcdf(tmp_path / "copy.nc", encoding={"/posterior": {"space_effect": {"zlib": True}}})
    assert load(tmp_path / "copy.nc").risks().equals(result.risks())
