"""Where a study's jobs run: in this process, in local worker processes, or on a Dask cluster."""

import os
import signal
import threading
import time
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import BrokenExecutor, Future
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Protocol

from ..jobs.job import Job, ReportWriter, run_job

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


class Runner(Protocol):
    """Somewhere to fit jobs."""

    def has_room(self, running: Collection[Future[None]]) -> bool:
        """Whether to submit another job while these are not yet collected."""
        ...

    def submit(self, job: Job, staging: Path) -> Future[None]:
        """Start a job. When the future is done, its files are in `staging`."""
        ...

    def close(self) -> None:
        """Stop whatever still runs."""


def start_runner(
    jobs: int,
    cores: int | None,
    scheduler: str | None,
    report: ReportWriter | None,
    say: Callable[[str], None],
) -> Runner:
    """The runner for this many `jobs`: on Dask with a `scheduler`, here with one core, or else in workers."""
    if scheduler is not None:
        from .dask import DaskRunner

        return DaskRunner(scheduler, report, say)
    if cores == 1:
        return InlineRunner(report)
    from joblib import cpu_count

    cores = cores or cpu_count()  # It heeds CPU affinity and container limits.
    workers = min(cores, jobs)
    say(f"Running on {workers} local workers." if workers > 1 else "Running on 1 local worker.")
    return ProcessRunner(workers, cores // workers, report)


class InlineRunner:
    """A `Runner` that fits each job in this process, before `submit` returns."""

    def __init__(self, report: ReportWriter | None) -> None:
        self._report = report

    def has_room(self, running: Collection[Future[None]]) -> bool:
        return not running

    def submit(self, job: Job, staging: Path) -> Future[None]:
        future: Future[None] = Future()
        try:
            future.set_result(run_job(job, staging, self._report))
        except Exception as error:
            future.set_exception(error)
        return future

    def close(self) -> None:
        """Nothing outlives `submit`."""


class ProcessRunner:
    """Long-lived workers that load the compiled code once.

    Each has an executor to itself, because a worker that dies takes every job of its executor with it.
    loky's executors, unlike the standard library's, do not run the caller's script again.
    """

    def __init__(self, workers: int, cores_each: int, report: ReportWriter | None) -> None:
        self._workers, self._cores, self._report = workers, cores_each, report
        self._executors: dict[Future[None], Any] = {}

    def has_room(self, running: Collection[Future[None]]) -> bool:
        return len(running) < self._workers

    def submit(self, job: Job, staging: Path) -> Future[None]:
        from joblib.externals.loky import ProcessPoolExecutor

        task = (run_job, job, staging, self._report, self._cores)
        for last in [future for future in self._executors if future.done()]:
            executor = self._executors.pop(last)
            try:
                return self._keep(executor, task)
            except BrokenExecutor:
                executor.shutdown(kill_workers=True)
        limits = dict.fromkeys(_THREAD_LIMITS, "1")
        executor = ProcessPoolExecutor(1, initializer=_exit_with_parent, initargs=(os.getpid(),), env=limits)
        with _interrupts_ignored():
            return self._keep(executor, task)

    def _keep(self, executor: Any, task: tuple[Any, ...]) -> Future[None]:
        future = executor.submit(*task)
        self._executors[future] = executor
        return future

    def close(self) -> None:
        for executor in self._executors.values():
            executor.shutdown(kill_workers=True)


@contextmanager
def _interrupts_ignored() -> Iterator[None]:
    """A process started meanwhile inherits this, so Ctrl-C cannot catch it in its imports."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler if before is None else before)


def _exit_with_parent(parent: int) -> None:
    """Leave Ctrl-C to the study's own process, and end this worker when that process is gone."""
    import psutil

    def watch() -> None:
        while parent in [process.pid for process in psutil.Process().parents()]:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
