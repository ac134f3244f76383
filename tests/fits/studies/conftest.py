import numpy as np
import pandas as pd
import pytest

DATA = """
[data]
counts = "counts.csv"
map = "ring.gal"
area = "area"
time = "year"
cases = ["flu", "=1+1<b>"]
expected = "expected"
covariates = ["x"]
"""
QUICK = 'model = "knorr-held"\noutcomes = "flu"\nchains = 2\ndraws = 60\ntune = 60\n'


@pytest.fixture
def write_study(tmp_path):
    """Writes a study of short fits to 8 areas in a ring, given the text of its other tables."""
    folder = tmp_path / "study"
    folder.mkdir()
    rng = np.random.default_rng(7)
    counts = pd.MultiIndex.from_product([range(1, 9), range(2001, 2006)], names=["area", "year"]).to_frame()
    risk = np.exp(0.6 * np.sin(counts["area"] * np.pi / 4))
    cases = {name: rng.poisson(30 * risk) for name in ("flu", "=1+1<b>")}
    counts.assign(**cases, expected=30, x=rng.normal(size=40)).to_csv(folder / "counts.csv", index=False)
    rows = "".join(f"{k} 2\n{k % 8 + 1} {(k - 2) % 8 + 1}\n" for k in range(1, 9))
    (folder / "ring.gal").write_text(f"8\n{rows}")

    def write(tables, top=QUICK):
        (folder / "study.toml").write_text(top + DATA + tables)
        return folder / "study.toml"

    return write


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def finished():
    """Maps each finished job of a folder to the identity and modification time of its files."""

    def look(folder):
        return {
            summary.parent.name: {
                f.name: (f.stat().st_ino, f.stat().st_mtime_ns) for f in summary.parent.iterdir()
            }
            for summary in folder.glob("*/summary.json")
        }

    return look
