import errno
import mmap
import os
import pickle
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
import xarray as xr

from arealis.fits import fit, load
from arealis.fits.engine import spill
from arealis.fits.engine.draws import bytes_on_disk
from arealis.fits.engine.interface import plan
from arealis.fits.fitting import open_engine
from arealis.fits.results.summaries.estimates import summarise
from arealis.models import knorr_held, m_model

pytestmark = pytest.mark.skipif(not spill.IS_POSSIBLE, reason="this system holds all draws in memory")


@pytest.fixture
def in_files(monkeypatch, tmp_path):
    """From when it is called, small arrays go into files too, and are read in small parts."""

    def start():
        monkeypatch.setenv("TMPDIR", str(tmp_path))
        monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
        monkeypatch.setattr(psutil, "disk_partitions", lambda all: [])
        monkeypatch.setattr(spill, "LARGE", 1000)
        monkeypatch.setattr(spill, "PART", 30_000)

    return start


def is_in_file(array):
    return spill._file(array) is not None


def test_releasing_frees_the_memory_and_keeps_the_numbers(in_files, tmp_path):
    in_files()
    x, process = spill.empty((40, 250_000), np.float32), psutil.Process()
    x[:] = np.arange(40)[:, None]
    before = process.memory_info().rss
    spill.release(x[3:].T)
    assert before - process.memory_info().rss > 0.8 * x.nbytes
    assert (x == np.arange(40)[:, None]).all()
    assert not list(tmp_path.iterdir())
    assert (pickle.loads(pickle.dumps(x[:2])) == x[:2]).all()


def test_releasing_leaves_other_mappings_alone():
    x = np.ndarray(1000, float, mmap.mmap(-1, 8000, flags=mmap.MAP_PRIVATE))
    x[:] = 1
    spill.release(x)
    assert x.all()


@pytest.mark.parametrize("step", [1, 7, 200])
def test_sections_are_the_slices_of_the_array(in_files, step):
    in_files()
    x = spill.empty((130, 101, 3), float)
    x[:] = np.random.default_rng(1).random(x.shape)
    by_cell = np.moveaxis(x, 0, -1)
    for start, found in zip(range(0, 101, step), spill.sections(by_cell, step), strict=True):
        assert not is_in_file(found)
        np.testing.assert_array_equal(found, by_cell[start : start + step])


def over_quota(*arguments):
    raise OSError(errno.EDQUOT, os.strerror(errno.EDQUOT))


@pytest.mark.parametrize(
    ("name", "stand_in", "is_foreseen"),
    [
        ("shutil.disk_usage", lambda path: SimpleNamespace(free=12_000), True),
        ("psutil.disk_partitions", lambda all: [SimpleNamespace(mountpoint="/", fstype="tmpfs")], True),
        ("os.posix_fallocate", over_quota, False),
    ],
)
def test_without_room_on_a_disk_the_draws_are_in_memory(in_files, monkeypatch, name, stand_in, is_foreseen):
    in_files()
    assert spill.on_disk([8000, 10]) == 8000
    monkeypatch.setattr(name, stand_in)
    with pytest.warns(UserWarning, match="held in memory.*TMPDIR"):
        x = spill.empty((10, 100), float)
    assert x.shape == (10, 100) and not is_in_file(x)
    assert (spill.on_disk([8000]) == 0) == is_foreseen


@pytest.mark.filterwarnings("ignore::arealis.fits.ReliabilityWarning", "ignore::arealis.fits.MisfitWarning")
def test_a_fit_in_files_is_the_fit_in_memory(monthly, in_files, monkeypatch, tmp_path):
    spec = m_model.describe(monthly(cases=["a", "b"]), interaction="IV")
    for module in "posterior.predictor", "summaries.estimates", "posterior.fields":
        monkeypatch.setattr(f"arealis.fits.results.{module}.BLOCK", 4000)
    options = {"chains": 2, "draws": 40, "tune": 30, "seed": 1, "progress": False}
    usual = fit(spec, **options)
    assert bytes_on_disk(spec, 2, 40) == 0
    in_files()
    spilled = fit(spec, **options)
    field = spilled._groups["posterior"]["interaction_effect"].to_numpy()
    assert is_in_file(field) and bytes_on_disk(spec, 2, 40) > 2 * field.nbytes
    spilled.save(tmp_path / "fit.nc")
    for other in spilled, load(tmp_path / "fit.nc"):
        for name, group in usual._groups.items():
            xr.testing.assert_equal(other._groups[name], group)
        xr.testing.assert_equal(other.trace["posterior"]["risk"], usual.trace["posterior"]["risk"])
        assert other.risks(reference="period").equals(usual.risks(reference="period"))


def test_summaries_leave_the_draws_as_they_were(monthly, in_files):
    in_files()
    spec = knorr_held.describe(monthly(), interaction="II")
    engine = open_engine("nuts", spec)
    engine.prepare(run := plan(engine, 2, 20, 30, 1, 2, False, None))
    draws = engine.draw(run)
    before = pickle.dumps(draws)
    first = summarise(spec, draws, run)
    assert is_in_file(draws.latent[1]["interaction"]) and pickle.dumps(draws) == before
    for name, group in summarise(spec, draws, run).groups.items():
        xr.testing.assert_identical(group, first.groups[name])
