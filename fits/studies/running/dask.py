"""Running jobs on Dask distributed. Data goes out with each job, and its files come back as bytes."""

import tempfile
import threading
from collections.abc import Callable, Collection
from concurrent.futures import Future
from pathlib import Path
from typing import Any

from ....data import InputError
from ..jobs.job import Job, ReportWriter, run_job

# Warning filters, BLAS limits and matplotlib belong to the process, so a worker's threads take turns.
_ONE_AT_A_TIME = threading.Lock()


class DaskRunner:
    """A `Runner` on the workers of the scheduler at `address`."""

    def __init__(self, address: str, report: ReportWriter | None, say: Callable[[str], None]) -> None:
        try:
            from distributed import Client
        except ImportError as error:
            raise InputError("A scheduler needs Dask: install the extra arealis[dask].") from error
        try:
            self._client = Client(address, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from error
        self._report = report
        self._tasks: dict[Future[None], Any] = {}
        workers = self._workers()
        say(f"Running on {workers} Dask worker(s)." if workers else "Waiting for Dask workers to join.")

    def _workers(self) -> int:
        if self._client.status != "running":
            return 0
        try:
            threads: Any = self._client.nthreads()
        except OSError:
            return 0
        return len(threads)

    def has_room(self, running: Collection[Future[None]]) -> bool:
        """One job more than there are workers: none idles, and an adaptive cluster sees the demand."""
        return len(running) <= self._workers()

    def submit(self, job: Job, staging: Path) -> Future[None]:
        future: Future[None] = Future()

        def receive(task: Any) -> None:
            try:
                for name, content in task.result().items():
                    parent = Path(name).parent.name
                    folder = staging / parent if parent.isalpha() else staging
                    folder.mkdir(exist_ok=True)
                    (folder / Path(name).name).write_bytes(content)
            except Exception as error:
                future.set_exception(error)
            else:
                future.set_result(None)
            finally:
                del self._tasks[future]  # The cluster frees a result once nothing refers to it.

        try:
            key = f"{job.name}-{staging.name}"
            self._tasks[future] = task = self._client.submit(_files_of, job, self._report, key=key)
        except Exception as error:  # The scheduler is gone; Dask has several ways to say so.
            future.set_exception(error)
        else:
            task.add_done_callback(receive)
        return future

    def close(self) -> None:
        self._client.close()


def _files_of(job: Job, report: ReportWriter | None) -> dict[str, bytes]:
    with _ONE_AT_A_TIME, tempfile.TemporaryDirectory(prefix="arealis-") as folder:
        run_job(job, Path(folder), report)
        return {
            str(path.relative_to(folder)): path.read_bytes()
            for path in Path(folder).rglob("*")
            if path.is_file()
        }
