from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

from arealis.cli.commands.study import _warn

STUDY = """
[data]
example = "st_louis"

[[models]]
model = "knorr-held"
interaction = ["none", "I"]
draws = 20
"""
JOBS = ["knorr-held_icar_rw1_none_nuts", "knorr-held_icar_rw1_I_nuts"]


@pytest.fixture(autouse=True)
def study_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("study.toml").write_text(STUDY)


def test_a_dry_run_lists_the_jobs_and_writes_nothing(arealis):
    status, output, _ = arealis("study study.toml --dry-run --engine laplace --shard 2/2 --out out")
    assert (status, output) == (0, "pending  knorr-held_icar_rw1_I_laplace\n1 job(s), 1 to run.\n")
    assert not Path("out").exists()


def test_a_study_logs_plain_lines_and_writes_reports_unless_told_not_to(arealis):
    status, _, log = arealis("study study.toml --out out --cores 1 --shard 1/2")
    assert status == 3
    assert f"[1/1] {JOBS[0]}: done in" in log
    assert "NOT CONVERGED" in log
    assert "\x1b" not in log
    _, output, _ = arealis("study study.toml --out out --cores 1 --no-report")
    assert all(name in output for name in JOBS)
    assert [Path("out", name, "report.html").exists() for name in JOBS] == [True, False]
    assert arealis("demo --out out --overwrite")[0] == 2


@pytest.mark.parametrize(
    ("note", "is_said"),
    [("Scored on the 126 cells that the fits share", True), ("The log score is optimistic", False)],
)
def test_lags_are_blamed_only_where_cells_were_left_out(note, is_said, capsys):
    jobs = pd.DataFrame({"note": [note, None], "misfit": None, "refit": None}, index=JOBS)
    _warn(SimpleNamespace(comparison=jobs, assigned=JOBS))
    assert ("for their lags" in capsys.readouterr().out) == is_said


def test_a_failed_job_gives_status_1(arealis):
    Path("out").mkdir()
    Path("out", JOBS[0]).write_text("a file where the job's folder would go")
    status, _, log = arealis("study study.toml --out out --cores 1 --no-report")
    assert status == 1
    assert f"error: {JOBS[0]} failed" in log
    assert Path("out", JOBS[1], "summary.json").exists()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("absent.toml --out out", "Cannot read"),
        ("study.toml", "--out is required"),
        ("study.toml --out out --shard 3", "K/N"),
        ("study.toml --out study.toml", "Cannot write"),
    ],
)
def test_bad_input(arealis, line, message):
    status, _, errors = arealis(f"study {line}")
    assert (status, message in errors) == (2, True)
