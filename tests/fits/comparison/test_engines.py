import warnings

import pytest

from arealis.data import InputError
from arealis.fits import compare_engines
from arealis.fits.studies.planning.study_file import sampler_of
from arealis.models import knorr_held
from arealis.report import write_report


def test_nutpie_gives_the_same_result_as_our_sampler(lattice, tmp_path):
    spec = knorr_held.describe(lattice(2, 3, 1, level=50), spatial="iid")
    with warnings.catch_warnings(action="ignore"):
        both = compare_engines(spec, engine="nutpie", chains=2, draws=500, seed=1, cores=1, progress=False)
    ours, theirs = both.nuts, both.second
    assert both.names == ("nuts", "nutpie") == tuple(both.seconds) and "nutpie_converged" in both.table
    assert both.table["largest_gap"].max() < 0.25 and both.table["sd_ratio"]["risk"] == pytest.approx(
        1, abs=0.1
    )
    assert theirs.writers().keys() == ours.writers().keys() and theirs.record.model == ours.record.model
    assert theirs.criteria()["log_score"] == pytest.approx(ours.criteria()["log_score"], abs=0.05)
    write_report(theirs, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "Worst R-hat" in page and f"nutpie {theirs.record.versions['nutpie']}" in page
    with pytest.raises(InputError, match="engine must"):
        compare_engines(spec, engine="nuts")


def test_a_study_gives_nutpie_the_samplers_settings():
    assert sampler_of({"engine": "nutpie", "tune": 300}) == {
        "engine": "nutpie",
        "chains": 4,
        "tune": 300,
        "seed": 1,
    }
