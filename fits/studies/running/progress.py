"""The tally of a running study: a line for each job, and a bar too on a terminal."""

import sys
from contextlib import suppress

from ..jobs.folder import Finished


class Progress:
    """Keeps which jobs this run `fitted` and which `failed`, and prints each if it is `shown`."""

    def __init__(self, total: int, todo: int, *, shown: bool) -> None:
        self.fitted: list[str] = []
        self.failed: dict[str, str] = {}
        self._total = total
        self._done = total - todo
        self._shown = shown
        self._waiting = False
        self._bar = None
        jobs = "job" if total == 1 else "jobs"
        self.say(f"{total} {jobs}: {self._done} finished already, {todo} to run.")
        if shown and todo and sys.stderr.isatty():
            from rich import console, progress

            columns = (progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeElapsedColumn())
            self._bar = progress.Progress(*columns, console=console.Console(stderr=True), transient=True)
            self._task = self._bar.add_task("", total=total, completed=self._done)
            self._bar.start()

    def say(self, line: str) -> None:
        if self._bar is not None:
            self._bar.console.out(line, highlight=False)
        elif self._shown:
            with suppress(OSError):  # A closed pipe must not stop the study.
                print(line, file=sys.stderr, flush=True)

    def finish(self, name: str, finished: Finished) -> None:
        self.fitted.append(name)
        text = f"done in {finished.record.seconds['total']:.1f} s"
        verdict = finished.record.verdict
        if not verdict.converged:
            text += f", NOT CONVERGED: {' '.join(verdict.problems)}"
        if verdict.misfit:
            text += ", POOR FIT"
        self._advance(name, text)
        if finished.report_error:
            self.say(f"warning: {name}: {finished.report_error}")

    def fail(self, name: str, reason: str) -> None:
        self.failed[name] = reason
        self._advance(name, f"FAILED: {reason}")

    def skip(self, name: str) -> None:
        self._advance(name, "done by another run")

    def wait_for(self, jobs: int) -> None:
        if not self._waiting:
            self.say(f"Waiting for {jobs} job(s) that another run is fitting.")
        self._waiting = True

    def _advance(self, name: str, text: str) -> None:
        self._done += 1
        self.say(f"[{self._done}/{self._total}] {name}: {text}")
        if self._bar is not None:
            self._bar.advance(self._task)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.stop()
