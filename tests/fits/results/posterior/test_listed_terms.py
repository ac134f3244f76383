"""A stored fit lists its own terms, so one of a new kind needs no code in the results or the report."""

import numpy as np
import pymc as pm
import pytest

from arealis.cli import main
from arealis.fits import fit, load
from arealis.models import knorr_held
from arealis.models.space import SPATIAL, Single
from arealis.report import write_report
from arealis.spatial.axis import Axis


def halves(graph, scale):
    return Axis.from_basis(np.where(np.arange(len(graph.ids)) < 4, -1.0, 1.0)[:, None])


HALVES = Single(halves, "The two halves of the map differ.", "half")


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("engine", ["nuts", "laplace"])
def test_a_new_kind_of_term_is_stored_and_reported(lattice, monkeypatch, tmp_path, engine):
    monkeypatch.setitem(SPATIAL, "halves", HALVES)
    panel = lattice(2, 4, 3, level=200)
    panel.cases[4:] *= 4
    fit(knorr_held(panel, spatial="halves"), engine=engine, seed=1, progress=False).save(tmp_path / "fit.nc")
    result = load(tmp_path / "fit.nc")
    assert result.terms == ("space", "time", "interaction") and "sigma_half" in result.parameters().index
    assert result.effects("space")["q50"].to_numpy() == pytest.approx([0.5] * 4 + [2] * 4, rel=0.05)
    risk = result.trace["posterior"]["risk"].mean(("chain", "draw")).to_numpy()
    assert (risk * panel.expected).sum(axis=(1, 2)) == pytest.approx(panel.cases.sum(axis=(1, 2)), rel=0.15)
    write_report(result, tmp_path / "report.html")
    assert "sigma_half" in (tmp_path / "report.html").read_text()


def test_the_command_knows_a_new_spatial_prior(monkeypatch, tmp_path, capsys):
    monkeypatch.setitem(SPATIAL, "halves", HALVES)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "counts.csv").write_text("area,cases,expected\n1,3,4\n2,5,4\n")
    (tmp_path / "map.gal").write_text("2\n1 1\n2\n2 1\n1\n")
    flags = "--map map.gal --area area --cases cases --expected expected --out out --spatial unknown"
    assert main(["fit", "counts.csv", *flags.split()]) == 2
    assert "none, halves" in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_users_variable_is_no_term_whatever_its_name(lattice):
    panel = lattice(2, 2, 2)

    def step(_):
        return pm.Normal("time_effect", 1, 0.01, dims="time")[:, None]

    model = knorr_held(panel, spatial="none", temporal="none", interaction="none", extra=step)
    risks = fit(model, draws=100, tune=300, chains=1, seed=1, progress=False).risks()
    assert (risks["mean"] * risks["expected"]).sum() == pytest.approx(panel.cases.sum(), rel=0.05)
