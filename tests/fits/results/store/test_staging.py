"""Whatever goes wrong while a folder is published, a whole old or a whole new result remains."""

import errno
import json
import os
import threading
import time
from contextlib import suppress
from itertools import count

import pytest

from arealis.fits.results.store.staging import locked, recover, save

OPERATIONS = ("replace", "rename", "unlink", "rmdir", "mkdir", "fsync", "utime", "scandir", "listdir")


def files(tag, *names):
    terms = [name.removeprefix("effects/").removesuffix(".csv") for name in names if "/" in name]
    return dict.fromkeys(("fit.nc", "risks.csv", *names), tag) | {
        "summary.json": json.dumps({"terms": terms, "tag": tag})
    }


OLD = files("old", "effects/space.csv", "effects/time.csv", "report.html", "pointwise.csv", "job.json")
NEW = files("new", "effects/space.csv", "predictions.csv")
MINE = {"notes.txt": "mine", "effects/mine.csv": "mine"}


def writers(content):
    return {name: lambda path, text=text: path.write_text(text) for name, text in content.items()}


def contents(folder, hidden=True):
    found = {path.relative_to(folder).as_posix(): path for path in folder.rglob("*") if path.is_file()}
    return {name: path.read_text() for name, path in found.items() if hidden or not name.startswith(".")}


class Killed(BaseException):
    """Nothing that a process does after this reaches the disk."""


@pytest.mark.parametrize("fault", [PermissionError, KeyboardInterrupt, Killed])
@pytest.mark.parametrize("when", ["before", "after"])
def test_a_fault_at_every_file_operation(tmp_path, monkeypatch, fault, when):
    outcomes = set()
    for step in count():
        folder, calls = tmp_path / str(step), []
        (folder / "effects").mkdir(parents=True)
        for name, text in (OLD | MINE).items():
            (folder / name).write_text(text)

        def faulty(real, calls=calls, step=step):
            def operation(*arguments, **options):
                calls.append(real)
                is_dead = fault is Killed and len(calls) > step + 1
                if is_dead or (len(calls) == step + 1 and when == "before"):
                    raise fault
                found = real(*arguments, **options)
                if len(calls) == step + 1:
                    raise fault
                return found

            return operation

        is_done = False
        with suppress(fault), locked(folder), monkeypatch.context() as patch:
            for name in OPERATIONS:
                patch.setattr(os, name, faulty(getattr(os, name)))
            save(writers(NEW), folder)
            is_done = True
        visible = contents(folder, hidden=False)
        if fault is not Killed or "summary.json" in visible:
            assert visible in (OLD | MINE, NEW | MINE), step
        if fault is PermissionError:
            assert (visible == NEW | MINE) == is_done, step
        with locked(folder):
            pass
        assert contents(folder) in (OLD | MINE, NEW | MINE), step
        assert not list(folder.glob(".*"))
        outcomes.add(contents(folder)["fit.nc"])
        if len(calls) <= step:
            break
    assert step > 40 and outcomes == {"old", "new"}


def test_the_leftovers_of_a_killed_run_go_and_nothing_else(tmp_path):
    (tmp_path / ".partial-0a1b2c3d").mkdir()
    for name in ".partial-0a1b2c3d/fit.nc", ".report.0a1b2c3d.partial.html", ".arealis.lock", ".partial-mine":
        (tmp_path / name).write_text("x")
    recover(tmp_path)
    assert contents(tmp_path) == {".partial-mine": "x"}


@pytest.mark.parametrize("has_flock", [True, False])
def test_one_run_has_a_folder_at_a_time(tmp_path, without_flock, has_flock):
    if not has_flock:
        without_flock(errno.ENOSYS)
    inside, seen = [], []

    def work():
        for _ in range(5):
            with locked(tmp_path):
                inside.append(1)
                time.sleep(0.01)
                seen.append(len(inside))
                inside.pop()

    threads = [threading.Thread(target=work) for _ in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert seen == [1] * 20 and not list(tmp_path.iterdir())
