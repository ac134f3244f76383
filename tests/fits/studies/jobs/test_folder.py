import errno
from pathlib import Path

import pytest

from arealis.fits import load, run_study


def run(study, out):
    return run_study(study, out, cores=1, progress=False)


@pytest.mark.parametrize("damage", ["truncated", "zeroed"])
def test_a_job_with_a_damaged_fit_is_redone(write_study, out, damage):
    study = write_study("[[models]]")
    (name,) = run(study, out).fitted
    content = (path := out / name / "fit.nc").read_bytes()
    start = content.index(load(path).trace["posterior"]["space_effect"].to_numpy().tobytes())
    path.write_bytes(
        content[:start] + (b"" if damage == "truncated" else bytes(512) + content[start + 512 :])
    )
    assert run(study, out).fitted == (name,)
    assert load(path).record.seed == 1


def test_a_fit_that_could_not_be_put_in_place_is_not_fitted_again(write_study, out, monkeypatch):
    (name,) = run(write_study("[[models]]"), out).fitted
    study, replace = write_study("[[models]]\nseed = 2"), Path.replace

    def unless_open(path, target):
        if path == out / name / "risks.csv":
            raise PermissionError(errno.EACCES, "The file is in use")
        return replace(path, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", unless_open)
        assert "in use" in run(study, out).failed[name]
    assert load(out / name / "fit.nc").record.seed == 1
    again = run(study, out)
    assert (again.fitted, again.failed, load(out / name / "fit.nc").record.seed) == ((), {}, 2)
    assert len(list(out.rglob("fit.nc"))) == 1


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_a_study_runs_and_resumes_without_flock(write_study, out, without_flock, code):
    (name,) = run(write_study("[[models]]"), out).fitted  # It leaves the files of its locks.
    without_flock(code)
    study = write_study("[[models]]\nseed = 2")
    assert run(study, out).fitted == (name,)
    assert run(study, out).fitted == ()
    assert load(out / name / "fit.nc").record.seed == 2 and not list(out.rglob("*.lease"))
