"""Handing jobs to a runner, and moving the files of each into the study's folder as it ends."""

import time
from collections import deque
from concurrent.futures import FIRST_COMPLETED, Future, wait

from ....data import InputError
from ..jobs.folder import StudyFolder
from ..jobs.job import Job
from .progress import Progress
from .runners import Runner

_POLL_SECONDS = 0.5


def work_through(todo: list[Job], folder: StudyFolder, runner: Runner, tally: Progress) -> None:
    """Keep the runner full. A job that another run holds is tried again until one of the two has done it."""
    queue = deque(todo)
    running: dict[Future[None], Job] = {}
    while queue or running:
        held: list[Job] = []
        while queue and runner.has_room(running):
            job = queue.popleft()
            try:
                staging = folder.claim(job)
            except (OSError, InputError) as error:
                tally.fail(job.name, str(error))
                continue
            if staging is None:
                held.append(job)
            elif folder.record(job):
                folder.release(job)
                tally.skip(job.name)
            else:
                running[runner.submit(job, staging)] = job
        queue.extend(held)
        if held and not running:
            tally.wait_for(len(held))
            time.sleep(_POLL_SECONDS)
        for future in wait(running, _POLL_SECONDS, FIRST_COMPLETED).done:
            _collect(running.pop(future), future, folder, tally)


def _collect(job: Job, future: Future[None], folder: StudyFolder, tally: Progress) -> None:
    try:
        future.result()
        tally.finish(job.name, folder.publish(job))
    except Exception as error:  # Whatever stopped this job must not stop the others.
        tally.fail(job.name, folder.note_failure(job, error))
    finally:
        folder.release(job)
