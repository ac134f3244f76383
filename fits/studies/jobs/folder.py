"""A study's output folder: which jobs are finished, and which run may write each.

A run locks a job, has it written to a private folder under `.study/`, and then moves the files into place.
The locks of a process that dies lapse.
"""

import json
import secrets
import shutil
import tempfile
import textwrap
import traceback
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from ....data import InputError, atomic_path
from ...results.checks.verdict import Verdict
from ...results.record import Record
from ...results.result import Result
from ...results.store.fit_file import TooNew, check, read
from ...results.store.locks import Lock
from ...results.store.staging import FIT, SUMMARY, locked, publish, recover
from .job import Job

_ESSENTIAL = ("risks.csv", "parameters.csv", "pointwise.csv", FIT)
_ERROR = "error.txt"
CRITERIA = ("dic", "p_d", "waic", "log_score", "elpd_loo", "high_pareto_k", "n_observed")


@dataclass(frozen=True)
class Finished:
    """What job.json and summary.json say of a finished job."""

    record: Record
    criteria: dict[str, float]
    observations: str
    scores: dict[str, Any]
    report_error: str | None
    skips_suppressed: bool = False

    @classmethod
    def read(cls, folder: Path, key: str) -> "Finished | None":
        """None unless the folder holds the job with this key, whole."""
        job, summary = _read_json(folder / "job.json"), _read_json(folder / SUMMARY)
        if job.get("key") != key or not all((folder / name).is_file() for name in _ESSENTIAL):
            return None
        try:
            criteria = {name: summary.pop(name) for name in CRITERIA}
            record = Record.from_dict(summary)
            observations = job["observations"]
            skips = False
            if "misfit" not in summary:
                verdict, skips = _migrated(folder, json.dumps(summary))
                record = replace(record, verdict=verdict)
        except (KeyError, TypeError, ValueError, OSError):
            return None
        return cls(record, criteria, observations, job.get("scores", {}), job.get("report_error"), skips)


class StudyFolder:
    """The folder at `path`. A job is claimed, then published or noted as failed, and then released."""

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self._private = self.path / ".study"
        self._locks: dict[str, Lock] = {}
        self._claims: dict[str, Path] = {}

    def create(self) -> None:
        """Make the folder, or refuse one that cannot be written or holds something else's results."""
        try:
            ours = self._private.is_dir() or any(self.path.glob("*/job.json"))
            for name in (SUMMARY, *(() if ours else ("comparison.csv", "comparison.html"))):
                if (self.path / name).exists():
                    raise InputError(f"{self.path} holds other results ({name}). Choose another folder.")
            self._private.mkdir(parents=True, exist_ok=True)
            for place in (self.path, self._private):
                tempfile.TemporaryFile(dir=place).close()
        except OSError as error:
            raise InputError(f"Cannot write to {self.path}: {error.strerror}.") from error

    def adopt(self, jobs: list[Job]) -> list[Job]:
        """Let finished jobs keep their folders when a change to the grid would give them new names."""
        names = {job.name for job in jobs}
        found = {_read_json(path).get("key"): path.parent.name for path in self._other_records(names)}
        return [
            replace(job, name=found[job.key]) if job.key in found and not self.record(job) else job
            for job in jobs
        ]

    def others(self, jobs: list[Job]) -> list[str]:
        """The job folders that are not part of this study."""
        return [path.parent.name for path in self._other_records({job.name for job in jobs})]

    def _other_records(self, names: set[str]) -> list[Path]:
        return [path for path in sorted(self.path.glob("*/job.json")) if path.parent.name not in names]

    def record(self, job: Job) -> Finished | None:
        """None unless this very job is finished."""
        found = Finished.read(self.path / job.name, job.key)
        return found if found and self._is_intact(job) else None

    def _is_intact(self, job: Job) -> bool:
        """Whether its fit file passes the checks. One that is untouched since it did is not read again."""
        path = self.path / job.name / FIT
        try:
            state = _state(path)
        except OSError:
            return False
        return _read_json(self._private / f"{job.name}.checked") == state or _passes(path, json.dumps(state))

    def failure(self, job: Job) -> str | None:
        """Why this very job failed when it was last tried."""
        try:
            lines = (self.path / job.name / _ERROR).read_text(encoding="utf-8").splitlines()
        except (OSError, ValueError):
            return None
        return lines[0] if lines[-1:] == [f"job {job.key}"] else None

    def claim(self, job: Job) -> Path | None:
        """Lock a job and return an empty folder to write it in, or None if another run has it."""
        folder = self.path / job.name
        if job.name not in self._locks:
            self._locks[job.name] = Lock(self._private / f"{job.name}.lock")
        if not self._locks[job.name].acquire(wait=False):
            return None
        # A new name each time, so that a killed run's last worker cannot write into this attempt.
        staging = self._private / job.name / secrets.token_hex(4)
        self._claims[job.name] = staging
        try:
            recover(folder)
            if (folder / SUMMARY).exists() and not (folder / "job.json").exists():
                raise InputError(f"{folder} holds a fit that no study made. Move it away and run again.")
            kept = self._private / f"{job.name}.kept"
            if Finished.read(kept, job.key):
                self._move_in(job, kept)
            for leftover in kept, staging.parent:
                shutil.rmtree(leftover, ignore_errors=True)
            staging.mkdir(parents=True)
        except (OSError, InputError):
            self.release(job)
            raise
        return staging

    def publish(self, job: Job) -> Finished:
        """Check a claimed job's files and move them into its folder."""
        staging = self._claims[job.name]
        record = Finished.read(staging, job.key)
        if record is None:
            raise OSError("the job's files are not whole")
        check(staging / FIT)
        # From here the next run takes the fit up, if this one cannot put it in place.
        self._move_in(job, staging.rename(self._private / f"{job.name}.kept"))
        with suppress(OSError):
            state = json.dumps(_state(self.path / job.name / FIT))
            (self._private / f"{job.name}.checked").write_text(state, encoding="utf-8")
        return record

    def _move_in(self, job: Job, source: Path) -> None:
        folder = self.path / job.name
        with locked(folder):
            (folder / _ERROR).unlink(missing_ok=True)
            publish(source, folder)

    def note_failure(self, job: Job, error: Exception) -> str:
        """Leave the traceback in the job's folder, if the disk allows, and return the reason in a line."""
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        reason = textwrap.shorten(f"{kind}{error}", 400)
        text = f"{reason}\n\n{''.join(traceback.format_exception(error))}\njob {job.key}\n"
        with suppress(OSError):
            (self.path / job.name).mkdir(exist_ok=True)
            with atomic_path(self.path / job.name / _ERROR) as temporary:
                temporary.write_text(text, encoding="utf-8")
        return reason

    def release(self, job: Job) -> None:
        """Unlock a claimed job, and delete whatever of it was not published."""
        self._release(job.name)

    def _release(self, name: str) -> None:
        staging = self._claims.pop(name)
        shutil.rmtree(staging.parent, ignore_errors=True)
        self._locks.pop(name).release()

    def comparison_lock(self) -> Lock:
        """Held from reading the jobs to writing their comparison, so that the last one written is whole."""
        return Lock(self._private / "comparison.lock")

    def close(self) -> None:
        for name in list(self._claims):
            self._release(name)


def _state(path: Path) -> dict[str, int]:
    found = path.stat()
    return {"size": found.st_size, "modified": found.st_mtime_ns, "changed": found.st_ctime_ns}


@lru_cache(maxsize=100_000)
def _passes(path: Path, state: str) -> bool:
    """The file's `state` tells the cache when it is replaced. A later release's fit is not redone."""
    try:
        check(path)
    except InputError as error:
        return isinstance(error, TooNew)
    return True


@lru_cache(maxsize=100_000)
def _migrated(folder: Path, summary: str) -> tuple[Verdict, bool]:
    """What a job of format 1 is found to be as it loads. Its summary tells the cache when it is replaced."""
    try:
        result = Result(*read(folder / FIT))
    except InputError as error:
        verdict = Record.from_dict(json.loads(summary)).verdict
        return replace(verdict, refit=(f"It cannot be checked: {error}",)), True
    return result.record.verdict, result.skips_suppressed


def _read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return {}
    return content if isinstance(content, dict) else {}
