"""format_1.tar.xz is a study that format 1 finished, on a map in two pieces and with one suppressed count."""

import json
import tarfile

import pytest

from arealis.cli import main
from arealis.data import InputError
from arealis.fits import ReliabilityWarning, compare, fit, load, run_study
from arealis.models import knorr_held
from arealis.report import write_report

pytestmark = pytest.mark.filterwarnings("ignore::arealis.data.DataWarning")


@pytest.fixture
def old(request, tmp_path):
    with tarfile.open(request.path.with_name("format_1.tar.xz")) as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


def stored(old, pattern):
    (path,) = (old / "out").glob(f"{pattern}/fit.nc")
    return path


def test_it_resumes_and_names_the_jobs_to_refit(old, finished, capsys):
    before = finished(old / "out")
    table = run_study(old / "study.toml", old / "out", cores=1, progress=False).comparison
    assert finished(old / "out") == before and set(table["status"]) == {"done"}
    refit = table.set_index(["outcomes", "spatial"])["refit"]
    assert "in pieces" in refit["plain", "icar"] and "suppressed" in refit["hidden", "iid"]
    assert "piece" in table.query("spatial == 'icar'")["misfit"].item()
    assert refit.isna()["plain", "iid"]
    assert main(["study", str(old / "study.toml"), "--out", str(old / "out"), "--cores", "1"]) in (0, 3)
    assert capsys.readouterr().err.count("should be refitted") == 2
    assert "should be refitted" in (old / "out" / "comparison.html").read_text()


def test_criteria_that_left_out_suppressed_counts_are_ranked_apart(old):
    study = old / "study.toml"
    study.write_text(study.read_text() + '\n[[models]]\noutcomes = "hidden"\nspatial = "none"\n')
    table = run_study(study, old / "out", cores=1, progress=False).comparison
    assert table.query("outcomes == 'hidden'")["group"].nunique() == 2
    assert table.query("outcomes == 'plain'")["group"].nunique() == 1
    with pytest.warns(ReliabilityWarning, match="should be refitted"):
        earlier = load(stored(old, "*iid*hidden"))
    later = fit(knorr_held.describe(earlier.panel, interaction="none"), seed=1, progress=False)
    assert (earlier.criteria()["n_observed"], later.criteria()["n_observed"]) == (17, 18)
    with pytest.raises(InputError, match="'earlier' is from an earlier release"):
        compare({"later": later, "earlier": earlier})


def test_a_wrong_fit_opens_whole_and_says_so_everywhere(old):
    path = stored(old, "*icar*")
    with pytest.warns(ReliabilityWarning, match="should be refitted. Its map is in pieces"):
        result = load(path)
    was, now = json.loads(path.with_name("summary.json").read_text()), result.summary()
    assert {key: now[key] for key in was} == was
    assert any("piece" in sentence for sentence in result.misfit)
    result.write(old / "again")
    write_report(result, old / "again" / "report.html")
    texts = [(old / "again" / name).read_text() for name in ("risks.csv", "report.html")]
    assert all("SHOULD BE REFITTED" in text for text in (repr(result), *texts))
    with pytest.warns(ReliabilityWarning, match="should be refitted"):
        assert load(old / "again" / "fit.nc").summary() == now


@pytest.mark.filterwarnings("error::arealis.fits.ReliabilityWarning")
def test_a_fit_that_no_correction_touches_is_left_alone(old):
    assert load(stored(old, "*iid*plain")).summary()["refit"] == []
