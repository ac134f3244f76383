import os
import warnings
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared_data():
    """The folder of reference data, which is not part of the repository."""
    folder = Path(os.environ.get("AREALIS_DATA") or Path(__file__).parents[2] / "shared" / "data")
    if not folder.is_dir():
        reason = f"no reference data at {folder}; set AREALIS_DATA"
        if os.environ.get("CI") == "true":
            pytest.fail(reason)
        pytest.skip(reason)
    return folder


@pytest.fixture(scope="session")
def lattice():
    """Makes a panel on a grid of squares; `broken=True` adds a second piece and an island."""
    from lattice import lattice_panel

    def make(*arguments, **options):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Islands")
            return lattice_panel(*arguments, **options)

    return make


@pytest.fixture
def sparse_path(monkeypatch):
    """Treat every map as a large one."""
    monkeypatch.setattr("arealis.spatial.spectrum.DENSE_LIMIT", 5)
