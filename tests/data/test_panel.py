import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from arealis.data import InputError, Panel, atomic_path, load_example, write_csv
from arealis.spatial import Graph


@pytest.fixture(scope="module")
def panel():
    base = load_example("simulated")
    cases, censored = base.cases.copy(), np.full((*base.shape, 2), np.nan)
    cases[0, 0, 1], censored[0, 0, 1] = np.nan, (0, 4)
    reporting = {"police/km²": base.expected}
    return replace(base, cases=cases, censored=censored, reporting_covariates=reporting, notes=("<b>é</b>",))


def test_netcdf_and_pickle_keep_everything(panel, tmp_path):
    bare = Panel(Graph.from_edges(["NA", "01"], []), ("all",), ("1",), np.ones((2, 1, 1)), np.ones((2, 1, 1)))
    for original in panel, bare:
        original.to_dataset().to_netcdf(tmp_path / "panel.nc", engine="h5netcdf")
        stored = Panel.from_dataset(xr.load_dataset(tmp_path / "panel.nc", engine="h5netcdf"))
        for copy in stored, pickle.loads(pickle.dumps(original)):
            np.testing.assert_equal(vars(copy) | {"recount": None}, vars(original) | {"recount": None})


def test_the_frame_is_in_the_order_of_the_arrays(panel):
    row = panel.to_frame().iloc[np.ravel_multi_index((5, 2, 1), panel.shape)]
    values = (x[5, 2, 1] for x in (panel.cases, panel.expected, panel.population))
    assert row.tolist() == [panel.areas[5], "2018", "robbery", *values]


def test_select(panel):
    chosen = panel.select(["robbery", "burglary"])
    assert_array_equal(chosen.cases, panel.cases[..., [1, 0]])
    assert chosen.censored[0, 0, 0].tolist() == [0, 4]
    with pytest.raises(InputError, match="arson"):
        panel.select("arson")


def test_the_fingerprint_follows_the_observations_only(panel):
    same = (
        panel,
        replace(panel, expected=2 * panel.expected, covariates={}),
        panel.select(panel.outcomes[::-1]),
    )
    assert len({each.fingerprint() for each in same}) == 1
    others = (
        replace(panel, cases=panel.cases + 1),
        replace(panel, censored=panel.censored + 1),
        panel.select("robbery"),
    )
    assert len({each.fingerprint() for each in (panel, *others)}) == 4


def test_arrays_must_have_the_shape_of_the_panel(panel):
    with pytest.raises(InputError, match="'cases' has shape"):
        replace(panel, cases=panel.cases[1:])


def test_reprs(panel):
    assert "36 areas x 8 periods x 3 outcomes" in repr(panel)
    assert "863 observed, 1 suppressed" in repr(panel)
    assert "&lt;b&gt;é" in panel._repr_html_()


def test_formulas_are_written_as_text(tmp_path):
    frame = pd.DataFrame({"=h": ["=1+1", "@x", "-3", None], "n": [-1.5, 2, 3, 4]})
    write_csv(frame.rename_axis("k"), tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text() == "k,'=h,n\n0,'=1+1,-1.5\n1,'@x,2.0\n2,-3,3.0\n3,,4.0\n"


def test_a_written_table_reads_back(read, tmp_path):
    write_csv(pd.DataFrame({"area": ["=1+1"], "year": 1, "cases": 2, "pop": 9}), tmp_path / "out.csv")
    assert read(tmp_path / "out.csv", Graph.from_edges(["=1+1"], [])).cases.item() == 2


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (target := tmp_path / "out.txt").write_text("old")
    with pytest.raises(OSError, match="disk full"), atomic_path(target) as temporary:
        temporary.write_text("half")
        raise OSError("disk full")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
