"""Imports run one way, between packages and between modules."""

import ast
import subprocess
import sys
import tomllib
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LAYERS = ["messages", "numerics", "spatial", "data", "models", "fits", "report", "cli"]
# Within a layer: what each part may import. The layer's own modules, where not listed, may import any part.
PARTS = {
    "messages.pages": ["digits"],
    "numerics.autodiff": ["caching"],
    "data.periods": ["labels", "limits"],
    "data.tables": ["labels", "limits", "periods"],
    "data.maps": ["labels", "limits", "tables"],
    "data.strata": ["labels", "columns", "count_columns", "panel"],
    "data.reading": [
        *("labels", "limits", "periods", "tables", "maps"),
        *("panel", "account", "columns", "count_columns", "cells", "imputation"),
        *("facets", "strata"),
    ],
    "data.privacy": ["limits", "periods", "tables", "panel", "columns", "count_columns", "cells", "reading"],
    "data.matching": ["labels", "tables", "maps", "reading"],
    "data.examples": ["maps", "panel", "reading"],
    "models.ops": [],
    "models.priors": ["ops"],
    "models.description": ["ops", "priors"],
    "models.terms": ["ops", "priors", "description"],
    "models.counts": ["ops", "priors", "description"],
    "models.in_pymc": ["ops", "priors", "description", "spec"],
    "models.zoo": ["terms"],
    "fits.engine": [],
    "fits.results": ["engine"],
    "fits.transport": ["engine"],
    "fits.nuts": ["engine", "transport", "laplace"],
    "fits.laplace": ["engine", "transport"],
    "fits.comparison": ["results", "fitting"],
    "fits.studies": ["engine", "results", "comparison", "fitting"],
    "report.figures": [
        "association",
        "by_area",
        "cells",
        "exploration",
        "main_effects",
        "scales",
        "shapes",
        "term_values",
    ],
    "report.pages": [
        "figures",
        "by_area",
        "cells",
        "groupings",
        "main_effects",
        "scales",
        "shapes",
        "term_values",
    ],
    "cli.options": ["console"],
    "cli.output": ["console"],
    "cli.commands": ["console", "options", "output"],
}
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for layer in LAYERS
    for path in (ROOT / layer).rglob("*.py")
}


def imports(module):
    """The project's modules that one imports, in functions and under TYPE_CHECKING too."""
    package, found = FILES[module].relative_to(ROOT).parts[:-1], set()
    for node in ast.walk(ast.parse(FILES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            source = ".".join([*package[: len(package) + 1 - node.level], *filter(None, [node.module])])
            found |= {name if (name := f"{source}.{alias.name}") in FILES else source for alias in node.names}
        elif isinstance(node, ast.Import | ast.ImportFrom):
            assert "arealis" not in ast.unparse(node), f"{module} must import its own project relatively"
    return found


def part(module):
    return ".".join(module.split(".")[:2])


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_from_those_before_it(layer):
    used = {other.split(".")[0] for module in FILES if module.startswith(layer) for other in imports(module)}
    assert used <= set(LAYERS[: LAYERS.index(layer) + 1])


@pytest.mark.parametrize("name", PARTS)
def test_a_part_imports_only_what_it_may(name):
    layer = name.split(".")[0]
    used = {part(other) for module in FILES if part(module) == name for other in imports(module)}
    allowed = {name, *(f"{layer}.{other}" for other in PARTS[name])}
    assert {other for other in used if other.startswith(layer)} <= allowed


def test_a_step_of_the_reader_imports_no_later_one():
    names = "arguments", "cleaning", "joining", "steps", "arrays", "read_panel", "in_steps"
    steps = [f"data.reading.{name}" for name in names]
    for k, step in enumerate(steps):
        used = {other for module in FILES if module.startswith(step) for other in imports(module)}
        assert not [other for other in used if other.startswith(tuple(steps[k + 1 :]))]


def test_no_modules_import_each_other_in_a_circle():
    assert len(list(TopologicalSorter({name: imports(name) for name in FILES}).static_order())) == len(FILES)


def test_every_package_is_ruled_installed_and_tested():
    packages = {name for name, path in FILES.items() if path.name == "__init__.py"}
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    assert {f"arealis.{name}" for name in packages} == set(listed)
    assert {part(name) for name in packages} <= {*LAYERS, *PARTS}
    assert [
        name for name in packages if not any(ROOT.joinpath("tests", *name.split(".")).rglob("test_*"))
    ] == []


def test_fitting_a_description_imports_neither_pymc_nor_arviz():
    script = """
import sys
from arealis.data import load_example
from arealis.fits import fit
from arealis.models import m_model
fit(m_model.describe(load_example("simulated")), draws=20, progress=False)
assert not {"pymc", "arviz", "nutpie"} & sys.modules.keys()
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
