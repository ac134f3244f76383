"""Every example in the README and the manual runs, and every link leads somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

from arealis.cli import main
from arealis.data import load_example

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
