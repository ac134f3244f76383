import warnings

import pytest

from arealis.data import DataWarning, read_panel
from arealis.spatial import Graph


@pytest.fixture
def read(tmp_path):
    """Read a table, given as text, bytes, a path or a frame, by default on the path a - b - c."""

    def read(table, map=None, **options):
        if isinstance(table, str | bytes):
            content, table = table, tmp_path / "counts.csv"
            table.write_bytes(content.encode() if isinstance(content, str) else content)
        columns = {"area": "area", "time": "year", "cases": "cases", "population": "pop"}
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            graph = Graph.from_edges("abc", ["ab", "bc"]) if map is None else map
            panel = read_panel(table, graph, **columns | options)
        assert [str(w.message) for w in caught if w.category is DataWarning] == list(panel.notes)
        return panel

    return read
