"""Locks between processes, also on the file systems of clusters, some of which have no ``flock``.

The operating system drops the ``flock`` of a process that dies. Where there is none, the lock is a lease: a
file whose holder keeps touching it, and which another process takes over once it has been left alone.
"""

import errno
from pathlib import Path
from typing import Self

LEASE_SECONDS = 120.0
"""How long a lease must be seen untouched before its holder is taken to be dead."""

_ENOTSUPP = 524
"""Linux's own code for "not supported", which NFS and Cray's file systems pass on. `errno` lacks it."""
_NO_FLOCK = {errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL, _ENOTSUPP}


class Lock:
    """An exclusive lock on `path`. As a context manager it waits for its turn.

    To try again after a refusal, use the same object: it is what times a dead holder's lease.
    """

    def __init__(self, path: Path) -> None:
        from filelock import FileLock, SoftFileLease

        # filelock's own fallback takes any file at `path` for a holder, and would wait for it for ever.
        self._lock = FileLock(path, fallback_to_soft=False)
        self._lease = SoftFileLease(path.with_name(f"{path.name}.lease"), lease_duration=LEASE_SECONDS)

    def acquire(self, *, wait: bool = True) -> bool:
        """Take the lock. Without `wait`, return False at once if another process has it."""
        from filelock import Timeout

        try:
            self._lock.acquire(blocking=wait)
        except Timeout:
            return False
        except OSError as error:
            if error.errno not in _NO_FLOCK or self._lock is self._lease:
                raise
            self._lock = self._lease
            return self.acquire(wait=wait)
        return True

    def release(self) -> None:
        self._lock.release()

    def __enter__(self) -> Self:
        self.acquire()
        return self

    def __exit__(self, *error: object) -> None:
        self.release()


def hdf5_locking(path: Path) -> bool | None:
    """h5py's ``locking`` for reading a file: False where HDF5 would fail for lack of ``flock``.

    Elsewhere it is None, the default, since one process cannot have a file open under two settings.
    """
    try:
        import fcntl

        with path.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except ImportError:  # Windows has locks of its own.
        return None
    except OSError as error:
        return False if error.errno in _NO_FLOCK else None
    return None
