import json

import numpy as np
import pandas as pd
import pytest

from arealis.cli import main


@pytest.fixture
def data(tmp_path, monkeypatch):
    """Moves to a folder with a 3 x 3 map and its counts, and gives the flags that read them."""
    monkeypatch.chdir(tmp_path)
    features, rows, rng = [], [], np.random.default_rng(3)
    for k, name in enumerate("ihgfedcba"):
        x, y = divmod(k, 3)
        square = {
            "type": "Polygon",
            "coordinates": [[[x, y], [x + 1, y], [x + 1, y + 1], [x, y + 1], [x, y]]],
        }
        features.append({"type": "Feature", "properties": {"code": name}, "geometry": square})
        for year in range(2001, 2005):
            rows.append((name, year, *rng.poisson(20 * (1 + x), 2), 1000 + 10 * k, rng.normal()))
    (tmp_path / "map.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    columns = ["district", "year", "theft", "arson", "people", "income"]
    pd.DataFrame(rows, columns=columns).to_csv("counts.csv", index=False)
    return "counts.csv --map map.geojson --map-id code --area district --time year --population people"


@pytest.fixture
def arealis(capsys):
    """Runs a command line in this process, and gives its status, output and errors."""

    def run(line):
        try:
            status = main(line.split())
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run
