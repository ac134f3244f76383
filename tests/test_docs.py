"""Every example in the README and the manual runs, and every link leads somewhere.

`./run docs` runs the notebooks.
"""

import re
import shlex
import shutil
import tomllib
from pathlib import Path

import nbformat
import pytest
import yaml
from execute import Unfit, tidy
from nbformat.v4 import new_code_cell, new_notebook, new_output

from arealis.cli import main
from arealis.data import load_example
from arealis.models import knorr_held

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(python|sh|toml)\n(.*?)^```", page.read_text(), re.M | re.S)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A user's folder, with the files that the examples name."""
    panel = load_example("simulated")
    table = panel.to_frame()[::3].rename(columns={"area": "district", "time": "year", "cases": "rape"})
    table["dowry_deaths"], table["sex_ratio"] = (
        panel.cases[..., 1].ravel(),
        panel.covariates["deprivation"][..., 0].ravel(),
    )
    table.to_csv(tmp_path / "counts.csv", index=False)
    panel.geometry.rename_axis("district").reset_index().to_file(tmp_path / "districts.geojson")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.filterwarnings("ignore:'crs' was not provided")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_examples_run(page, folder):
    namespace, study = {"__name__": "example"}, ""
    for language, code in blocks(page):
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        elif language == "toml":
            study += code
            (folder / "study.toml").write_text(study.replace("[data]", '[data]\ncovariates = ["sex_ratio"]'))
            assert main(["study", "study.toml", "--dry-run"]) == 0
        elif code.startswith("arealis"):  # the rest set up this checkout or a cluster
            for command in code.replace("\\\n", " ").splitlines():
                assert main(shlex.split(command, comments=True)[1:]) == 0, command
            shutil.rmtree(folder / "results", ignore_errors=True)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_architecture_names_only_paths_that_exist():
    paths = re.findall(r"`(\w+/[\w/.]+)`", (ROOT / "docs" / "architecture.md").read_text())
    assert len(paths) > 40
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_the_readmes_line_of_terms_states_a_model():
    (line,) = re.findall(r"^fit\(.*terms=.*", PAGES[0].read_text(), re.M)
    names = {"fit": lambda model: model, "knorr_held": knorr_held.describe, "panel": load_example("monthly")}
    assert [table.name for table in eval(line, names).term.tables] == ["season_month", "lags_temperature"]


def test_the_citation_has_the_packages_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == version


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_are_valid_and_have_no_outputs(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)


def tidied(*outputs):
    outputs = [
        new_output("stream", text=x) if isinstance(x, str) else new_output("display_data", x) for x in outputs
    ]
    notebook = new_notebook(cells=[new_code_cell("report.plot_risks(result)", outputs=outputs)])
    tidy(notebook, "a notebook")
    return notebook.cells[0].outputs


FIGURE = {"image/png": "AAAA"}


@pytest.mark.parametrize(
    ("fault", "outputs"),
    [
        ("a path", [f"{ROOT / 'fits'} warns", FIGURE]),
        ("a progress bar", ["10%\r20%", FIGURE]),
        ("a figure twice", [FIGURE, FIGURE]),
        ("no figure", [{"text/plain": "<Canvas>"}]),
    ],
)
def test_the_site_refuses_spoilt_outputs(fault, outputs):
    with pytest.raises(Unfit, match=fault):
        tidied(*outputs)


def test_the_site_keeps_warnings_but_not_the_notice_of_compiling():
    notice, warning = "Compiling the numerical kernels. This happens once.\n", "MisfitWarning: zeros\n"
    assert [x.get("text") for x in tidied(notice, notice + warning, FIGURE)] == [warning, None]
