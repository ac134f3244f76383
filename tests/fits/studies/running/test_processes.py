"""Studies whose processes are killed, interrupted, duplicated or spread over a cluster."""

import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from arealis.data import InputError
from arealis.fits import run_study

FOUR = '[[models]]\ninteraction = ["none", "I", "II", "IV"]'
STALLED = "knorr-held_icar_rw1_IV_nuts"
# The command, with a report that stalls in the last job, when its other files are already written.
STALLING_COMMAND = """
import pathlib, signal, sys, time
from arealis.cli import main
from arealis.cli.commands import study

def stall(result, path, mark=sys.argv[1]):
    if result.summary()["model"]["interaction"] == "IV":
        pathlib.Path(mark).touch()
        time.sleep(600)

study.save_report = stall
signal.signal(signal.SIGINT, signal.default_int_handler)  # A background shell passes it on ignored.
sys.exit(main(sys.argv[2:]))
"""


def until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def assert_same_as_undisturbed(study, out):
    reference = out.with_name("reference")
    for name in run_study(study, reference, cores=1).fitted:
        assert (out / name / "risks.csv").read_bytes() == (reference / name / "risks.csv").read_bytes()


def die_once(mark, *, unless_in=None):
    """A report that kills the first process to call it."""

    def report(result, path):
        assert unless_in not in path.parents
        try:
            mark.touch(exist_ok=False)
        except FileExistsError:
            path.write_text(str(os.getpid()))
        else:
            os.kill(os.getpid(), signal.SIGKILL)

    return report


@pytest.mark.parametrize("stop", ["kill", "ctrl-c"])
def test_a_stopped_study_resumes(write_study, out, tmp_path, finished, stop):
    study, mark, log = write_study(FOUR), tmp_path / "stalled", tmp_path / "log"
    command = [sys.executable, "-c", STALLING_COMMAND, mark, "study", study, "--out", out, "--cores", "2"]
    with log.open("w") as file:
        process = subprocess.Popen(command, stderr=file, start_new_session=True)
    try:
        until(lambda: process.poll() is not None or (mark.exists() and "[3/4]" in log.read_text()))
        assert process.poll() is None, log.read_text()
        workers = psutil.Process(process.pid).children(recursive=True)
        if stop == "kill":
            process.kill()
        else:
            os.killpg(process.pid, signal.SIGINT)
            assert process.wait(120) == 130
            assert "run the same command to resume" in log.read_text()
            assert "Traceback" not in log.read_text()
            assert "3 of 4 jobs" in (out / "comparison.html").read_text()
    finally:
        process.kill()
        process.wait()
    until(lambda: all(map(has_ended, workers)))

    before = finished(out)
    assert len(before) == 3
    assert not (out / STALLED).exists()
    assert run_study(study, out, cores=1).fitted == (STALLED,)
    assert before.items() < finished(out).items()
    assert len(list(out.rglob("fit.nc"))) == 4
    assert_same_as_undisturbed(study, out)


def test_a_dead_worker_fails_only_its_own_job(write_study, out, tmp_path):
    study = run_study(write_study(FOUR), out, cores=2, report=die_once(tmp_path / "died"))
    assert len(study.fitted) == 3
    ((name, reason),) = study.failed.items()
    assert "worker" in reason
    assert not (out / name / "summary.json").exists()


def test_two_runs_on_one_folder_share_the_jobs(write_study, out, finished):
    study, holding = write_study(FOUR), threading.Event()

    def hold_the_first_job(result, path):
        holding.set()
        until(lambda: len(finished(out)) == 3)

    with ThreadPoolExecutor(1) as pool:
        first = pool.submit(run_study, study, out, cores=1, report=hold_the_first_job)
        assert holding.wait(300)
        second = run_study(study, out, cores=1)
    assert (len(first.result().fitted), len(second.fitted)) == (1, 3)
    assert list(second.comparison["rank"]) == [1, 2, 3, 4]
    assert_same_as_undisturbed(study, out)


def test_a_dask_study_survives_the_death_of_a_worker(write_study, out, tmp_path):
    from distributed import LocalCluster

    study, mark = write_study(FOUR), tmp_path / "died"
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=str(tmp_path),
    ) as cluster:
        result = run_study(
            study, out, scheduler=cluster.scheduler_address, report=die_once(mark, unless_in=out)
        )
    assert mark.exists()
    assert (len(result.fitted), result.failed) == (4, {})
    assert os.getpid() not in [int((out / name / "report.html").read_text()) for name in result.fitted]
    assert_same_as_undisturbed(study, out)


def test_a_bad_scheduler_address_is_bad_input(write_study, out):
    with pytest.raises(InputError, match="Cannot reach a Dask scheduler"):
        run_study(write_study(FOUR), out, scheduler="tcp://127.0.0.1:port")
