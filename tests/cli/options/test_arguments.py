import inspect
import re
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pytest

from arealis.cli.options.flags import BUILT_IN_LIKELIHOODS, ENGINE, MAP, MODEL, TABLE
from arealis.data import read_panel
from arealis.fits import fit
from arealis.models import FACTORIES
from arealis.models.counts.likelihoods import LIKELIHOODS


def test_every_argument_of_the_library_has_a_flag():
    assert {"counts", *TABLE, *MAP} == set(inspect.signature(read_panel).parameters)
    assert set(MODEL) == {name for factory in FACTORIES.values() for name in factory.options}
    assert {"model", *ENGINE} == set(inspect.signature(fit).parameters)


@pytest.mark.parametrize(
    "command", ["fit", "check", "match", "study", "validate", "report", "pool", "contrast", "demo"]
)
def test_the_manual_has_every_flag(arealis, command):
    status, usage, _ = arealis(f"{command} --help")
    manual = (Path(__file__).parents[3] / "docs" / "command.md").read_text(encoding="utf-8")
    assert status == 0
    pattern = r"(?:^  |, )(--[a-z-]+)"
    assert set(re.findall(pattern, usage, re.MULTILINE)) <= set(re.findall(r"--[a-z-]+", manual))


def test_help_has_every_likelihood(arealis, monkeypatch):
    assert tuple(LIKELIHOODS) == BUILT_IN_LIKELIHOODS
    assert 'likelihood : {"poisson", "negative-binomial", "binomial"}' in FACTORIES["m-model"].__doc__
    monkeypatch.setitem(LIKELIHOODS, "mine", LIKELIHOODS["poisson"])
    usage = "".join(arealis("fit --help")[1].split())
    assert "poisson(default),negative-binomial,binomialormine" in usage


def test_version(arealis):
    assert arealis("--version") == (0, f"arealis {version('arealis')}\n", "")


def imported_by(line):
    command = [sys.executable, "-X", "importtime", "-m", "arealis.cli", *line.split()]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    return done.returncode, set(re.findall(r"\| +([\w.]+)$", done.stderr, re.MULTILINE))


def test_help_imports_nothing_heavy():
    status, modules = imported_by("fit --help")
    assert status == 0
    assert "argparse" in modules
    assert not modules & {"numpy", "pandas", "scipy"}


def test_a_fit_without_a_report_imports_neither_pymc_nor_the_figures(data):
    status, modules = imported_by(f"fit {data} --cases theft --draws 20 --no-report --out out")
    assert status == 3
    assert "numpy" in modules
    assert not modules & {"pymc", "pytensor", "arealis.report"}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--spacial icar", "did you mean --spatial?"),
        ("--spatial icr", "'icr'"),
        ("--effects fixed", "--effects does not apply to the knorr-held model; it needs --model m-model"),
        ("--model m-model --no-correlated-time", "it needs --model p-spline"),
        ("--model p-spline --spatial icar", "'icar'"),
        ("--cases arson --model knorr-held", "one outcome"),
        ("--covariates incom", "'incom'"),
        ("--prior sigma_space", "NAME=SPEC"),
        ("--prior mixing=beta(2,2)", "mixing"),
        ("--prior beta=flat --prior beta=normal(0,1)", "more than once"),
        ("--chains 0", "at least 1"),
        ("--target-accept high", "between 0 and 1"),
        ("--hide-in-tables", "needs the threshold"),
        ("--graph absent.gal", "absent.gal"),
        ("--map other.gpkg", "--map: takes one value, but was given 'map.geojson' and 'other.gpkg'"),
        ("--out counts.csv/out", "not a folder"),
    ],
)
def test_bad_input_gives_one_line_and_writes_nothing(arealis, data, flags, message):
    status, output, errors = arealis(
        f"fit {data} --cases theft {'' if '--out' in flags else '--out out'} {flags}"
    )
    assert (status, output) == (2, "")
    assert errors.startswith("error: ")
    assert errors.count("\n") == 1
    assert message in errors
    assert not Path("out").exists()
