import subprocess
import sys
from pathlib import Path

import nbformat
import pytest

FOLDER = Path(__file__).parents[2] / "notebooks"


def run(*arguments):
    return subprocess.run([sys.executable, FOLDER / "run.py", *arguments], capture_output=True, text=True)


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_are_valid_and_have_no_outputs(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)


def test_the_quick_start_runs_and_shows_each_figure_once(tmp_path):
    done = run("quick_start", "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    cells = nbformat.read(tmp_path / "quick_start.ipynb", as_version=4).cells
    pictures = [
        sum("image/png" in output.get("data", {}) for output in cell.outputs)
        for cell in cells
        if cell.source.startswith("report.plot_")
    ]
    assert pictures == [1] * 5


def test_an_unknown_notebook_is_refused():
    done = run("quickstart")
    assert done.returncode == 2
    assert "choose from" in done.stderr and "quick_start" in done.stderr
