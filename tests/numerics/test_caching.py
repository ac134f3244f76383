import importlib.util
import sys

import numba
import pytest

from arealis.numerics import caching

SOURCE = """
import numba
from arealis.numerics.caching import cached

@cached(numba.njit)
def kernel(x):
    return x + {}
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Imports a kernel afresh and calls it, and gives what was said."""
    monkeypatch.setattr(caching, "_uncached", [])

    def run(step):
        path, said = tmp_path / "kernel.py", []
        if not path.exists() or path.read_text() != SOURCE.format(step):
            path.write_text(SOURCE.format(step))
        found = importlib.util.spec_from_file_location("arealis.kernel", path)
        monkeypatch.setitem(sys.modules, found.name, module := importlib.util.module_from_spec(found))
        found.loader.exec_module(module)
        with caching.announcing(said.append):
            assert module.kernel(1) == 1 + step
        return said

    return run


def test_compiling_is_announced_at_first_and_after_an_upgrade(run):
    assert [len(run(step)) for step in (1, 1, 20, 20)] == [1, 0, 1, 0]


def test_with_nowhere_to_cache_it_compiles_and_says_so(run, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_LOCATOR_CLASSES", "UserProvidedCacheLocator")
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    with pytest.warns(UserWarning, match="NUMBA_CACHE_DIR"):
        assert run(1) == []
