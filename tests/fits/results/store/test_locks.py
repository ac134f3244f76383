"""A file system without flock takes a fit, and still lets one run have a folder at a time."""

import errno
import os
import signal
import subprocess
import sys
import time

import pytest

from arealis.fits.results.store import locks
from arealis.fits.results.store.locks import Lock, hdf5_locking
from arealis.fits.results.store.staging import locked, save

fcntl = pytest.importorskip("fcntl")
HOLDER = """
import sys, time
from filelock import SoftFileLease
with SoftFileLease(sys.argv[1], lease_duration=0.5):
    print(flush=True)
    time.sleep(60)
"""


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.EINVAL, 524])
def test_a_fit_is_written_and_the_lock_excludes(tmp_path, without_flock, code):
    without_flock(code)
    (tmp_path / ".arealis.lock").touch()  # as a killed run leaves it
    with locked(tmp_path):
        assert not Lock(tmp_path / ".arealis.lock").acquire(wait=False)
        save({"fit.nc": lambda path: path.write_text("new")}, tmp_path)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"fit.nc": "new"}
    assert hdf5_locking(tmp_path / "fit.nc") is False


def test_another_fault_is_not_taken_for_a_lack_of_locks(tmp_path, without_flock):
    (tmp_path / "fit.nc").touch()
    assert hdf5_locking(tmp_path / "fit.nc") is None
    without_flock(errno.EIO)
    with pytest.raises(OSError, match=os.strerror(errno.EIO)):
        Lock(tmp_path / "lock").acquire()


def test_the_lease_of_a_run_that_has_gone_silent_is_taken_over(tmp_path, without_flock, monkeypatch):
    without_flock(errno.ENOLCK)
    monkeypatch.setattr(locks, "LEASE_SECONDS", 0.5)
    lock = Lock(tmp_path / "job.lock")
    command = [sys.executable, "-c", HOLDER, str(tmp_path / "job.lock.lease")]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as holder:
        try:
            holder.stdout.readline()
            assert not lock.acquire(wait=False)
            holder.send_signal(signal.SIGSTOP)  # like a run on a node that is down, it cannot be seen to die
            for _ in range(200):
                if is_ours := lock.acquire(wait=False):
                    break
                time.sleep(0.1)
            assert is_ours
            lock.release()
        finally:
            holder.kill()
