import ast
import subprocess
import sys
from pathlib import Path

import pytest

LAYERS = ["spatial", "data", "models", "fits", "report", "cli"]


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_from_those_above(layer):
    nodes = [
        node
        for path in (Path(__file__).parents[1] / layer).glob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
    ]
    used = {
        node.module.split(".")[0] for node in nodes if isinstance(node, ast.ImportFrom) and node.level == 2
    }
    assert used <= set(LAYERS[: LAYERS.index(layer)])


def test_fitting_a_description_imports_neither_pymc_nor_arviz():
    script = """
import sys
from arealis.data import load_example
from arealis.fits import fit
from arealis.models import m_model
fit(m_model.describe(load_example("simulated")), draws=20, progress=False)
assert not {"pymc", "arviz"} & sys.modules.keys()
import nutpie
assert sys.modules["nutpie.sample"].arviz.from_dict is __import__("arviz").from_dict
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
