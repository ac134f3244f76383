import json
from pathlib import Path

import geopandas
import pandas as pd
import pytest

from arealis.data import read_panel
from arealis.fits import fit, load
from arealis.fits.nuts.integrator import Hamiltonian
from arealis.models import knorr_held

SHORT = "--chains 2 --draws 40 --tune 50 --seed 1 --out out"

TERM_FILES = {"shares.csv", *(f"effects/{term}.csv" for term in ("space", "time", "interaction"))}


def contents(folder="out"):
    return {
        str(path.relative_to(folder)): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()
    }


def raising(error):
    def fail(*_, **__):
        raise error

    return fail


def test_fit_writes_what_python_gives_and_says_so(arealis, data):
    flags = "--cases theft --covariates income --interaction none --prior sigma_space=pc(1,0.01)"
    status, output, _ = arealis(f"fit {data} {flags} --seed 4 --geopackage --out out")
    assert status == 0
    assert set(contents()) == TERM_FILES - {"effects/interaction.csv"} | {
        "summary.json",
        "risks.csv",
        "parameters.csv",
        "fit.nc",
        "report.html",
        "risks.gpkg",
    }
    for text in ("knorr-held", "sigma_space ~ pc(1, 0.01)", "Converged", "beta[income]", *contents()):
        assert text in output

    columns = {"area": "district", "time": "year", "cases": "theft", "population": "people"}
    panel = read_panel("counts.csv", "map.geojson", map_id="code", covariates="income", **columns)
    model = knorr_held.describe(panel, interaction="none", prior={"sigma_space": "pc(1,0.01)"})
    risks = fit(model, seed=4, progress=False).risks()
    pd.testing.assert_frame_equal(pd.read_csv("out/risks.csv", dtype={"time": str}), risks, check_dtype=False)
    assert list(geopandas.read_file("out/risks.gpkg")["mean"]) == pytest.approx(list(risks["mean"]))


def test_several_outcomes_get_an_m_model_and_a_short_run_exits_3(arealis, data):
    flags = "--cases theft,arson --shared-sigma --likelihood negative-binomial --forecast 1 --no-scale"
    status, output, errors = arealis(f"fit {data} {flags} --no-report {SHORT}")
    model = json.loads(contents()["summary.json"])["model"]
    assert status == 3
    assert "NOT CONVERGED" in output
    assert "Warning" not in errors
    assert (model["family"], model["shared_sigma"], model["scale"]) == ("m-model", True, False)
    assert model["likelihood"] == "negative-binomial"
    assert list(pd.read_csv("out/predictions.csv")["time"]) == [2005] * 18


def test_a_p_spline_by_laplace(arealis, data):
    flags = (
        "--cases theft --model p-spline --interaction none --space-intervals 1 --degree 1 --engine laplace"
    )
    status, _, _ = arealis(f"fit {data} {flags} --seed 1 --no-report --out out")
    summary = json.loads(contents()["summary.json"])
    assert status == (0 if summary["converged"] else 3)
    assert (summary["engine"], summary["model"]["family"], summary["model"]["degree"]) == (
        "laplace",
        "p-spline",
        1,
    )


def test_earlier_results_are_replaced_only_when_asked_and_only_by_a_whole_fit(arealis, data, monkeypatch):
    command = f"fit {data} --cases theft --no-report {SHORT}"
    arealis(f"{command} --forecast 1 --geopackage")
    Path("out/notes.txt").write_text("mine")
    before = contents()

    with monkeypatch.context() as patch:
        patch.setattr("arealis.cli.commands.fit.fit", raising(KeyboardInterrupt))
        status, _, errors = arealis(command)
        assert (status, "--overwrite" in errors) == (2, True)
        assert arealis(f"{command} --overwrite")[::2] == (130, "Interrupted.\n")
    assert contents() == before

    assert arealis(f"{command} --overwrite")[0] == 3
    assert set(contents()) == set(before) - {"predictions.csv", "risks.gpkg"}
    assert load("out/fit.nc").panel.n_future == 0


def test_an_input_is_never_overwritten(arealis, data):
    Path("counts.csv").rename("risks.csv")
    status, _, errors = arealis(f"fit {data.replace('counts', 'risks')} --cases theft --out . --overwrite")
    assert (status, "is an input" in errors) == (2, True)


def test_a_fit_that_arrives_meanwhile_is_kept_and_so_is_ours(arealis, data, monkeypatch):
    def fit_while_another_finishes(*arguments, **options):
        Path("out").mkdir()
        Path("out/summary.json").write_text("theirs")
        return fit(*arguments, **options)

    monkeypatch.setattr("arealis.cli.commands.fit.fit", fit_while_another_finishes)
    status, _, errors = arealis(f"fit {data} --cases theft {SHORT}")
    (ours,) = Path("out").glob("*/fit.nc")
    assert (status, str(ours.parent) in errors) == (2, True)
    assert Path("out/summary.json").read_text() == "theirs"


@pytest.mark.parametrize(("error", "expected"), [(RuntimeError("no fonts"), 1), (KeyboardInterrupt, 130)])
def test_trouble_in_the_report_does_not_lose_the_fit(arealis, data, monkeypatch, error, expected):
    monkeypatch.setattr("arealis.report.write_report", raising(error))
    assert arealis(f"fit {data} --cases theft {SHORT}")[0] == expected
    assert set(contents()) == TERM_FILES | {"summary.json", "risks.csv", "parameters.csv", "fit.nc"}


def test_report_of_a_saved_fit(arealis, data):
    arealis(f"fit {data} --cases theft --no-report {SHORT}")
    status, output, _ = arealis("report out/fit.nc --geopackage")
    assert (status, "NOT CONVERGED" in output) == (0, True)
    assert {"report.html", "risks.gpkg"} < set(contents())

    Path("page.html").write_text("mine")
    assert arealis("report out/fit.nc --out page.html")[0] == 2
    assert arealis("report out/fit.nc --out page.html --overwrite --hide-below 25")[0] == 0
    assert "Counts below 25 are hidden" in Path("page.html").read_text(encoding="utf-8")

    Path("cut.nc").write_bytes(contents()["fit.nc"][:2000])
    status, _, errors = arealis("report cut.nc")
    assert (status, "cut.nc" in errors) == (2, True)


def test_the_demo_replaces_its_own_results_and_no_others(arealis, data):
    arealis(f"fit {data} --cases theft --no-report {SHORT}")
    assert arealis("demo --out out")[0] == 2

    assert arealis("demo --draws 20 --no-report")[0] == 3
    assert arealis("demo")[0] == 0
    files = contents("demo")
    assert set(files) == TERM_FILES | {
        "summary.json",
        "risks.csv",
        "parameters.csv",
        "fit.nc",
        "report.html",
        "risks.png",
    }
    assert files["risks.png"].startswith(b"\x89PNG")
    assert json.loads(files["summary.json"])["model"]["family"] == "m-model"


def test_ctrl_c_saves_the_draws_so_far_beside_an_earlier_fit(data, arealis, monkeypatch):
    line = f"fit {data} --cases theft --no-report --seed 1 --out out --overwrite"
    arealis(f"{line} --engine laplace")
    before = Path("out/risks.csv").read_bytes()

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("arealis.fits.nuts.engine.Nuts._remedy", interrupt)
    status, out, _ = arealis(line)
    assert status == 130 and "interrupted after 250 draws" in out
    assert Path("out/risks.csv").read_bytes() == before
    (aside,) = Path("out").glob("arealis-fit-*")
    assert pd.read_csv(aside / "risks.csv")["warning"].str.startswith("NOT CONVERGED").all()


def test_an_engine_that_cannot_go_on_fails_with_one_line(data, arealis, monkeypatch):
    real = Hamiltonian.state_at
    monkeypatch.setattr(Hamiltonian, "state_at", lambda hamiltonian, x: real(hamiltonian, x * float("nan")))
    status, _, error = arealis(f"fit {data} --cases theft --no-progress --out out")
    assert status == 1 and error.startswith("error: NUTS cannot start") and error.count("\n") == 1
