"""R's data files as counts, people and maps. The files are built here, object by object, as R stores them."""

import gzip
import struct

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from arealis.cli.options.inputs import panel_from
from arealis.cli.options.parser import parse
from arealis.data import InputError, read_panel

pytestmark = pytest.mark.filterwarnings("ignore::arealis.data.DataWarning")


def integers(*values):
    return struct.pack(f">{len(values)}i", *values)


NULL = integers(254)
FUNCTION = integers(3 | 1 << 10, 253) + NULL + NULL  # function() NULL, saved without its source


def text(value):
    return integers(9 | 8 << 12, len(value.encode())) + value.encode()


def pairs(entries):
    links = [integers(2 | 1 << 10, 1) + text(name) + r(value) for name, value in entries.items()]
    return b"".join(links) + NULL


def r(value, classes=(), **attributes):
    """A value as R stores it. A dict is a list with names, a tuple one without, and None an S4 object."""
    if isinstance(value, bytes):
        return value
    attributes = {name.replace("__", "."): each for name, each in attributes.items()}
    if classes:
        attributes["class"] = classes.split()
    if value is None:
        kind, body = 25, b""
    elif isinstance(value, dict | tuple):
        elements = list(value.values()) if isinstance(value, dict) else value
        attributes |= {"names": list(value)} if isinstance(value, dict) else {}
        kind, body = 19, integers(len(elements)) + b"".join(map(r, elements))
    else:
        array = np.asarray(value)
        if array.ndim > 1:
            attributes.setdefault("dim", list(array.shape))
        flat = array.ravel(order="F")
        if array.dtype.kind == "U":
            kind, body = 16, b"".join(map(text, flat))
        else:
            kind, form = {"i": (13, ">i4"), "b": (10, ">i4"), "f": (14, ">f8")}[array.dtype.kind]
            body = flat.astype(form).tobytes()
        body = integers(len(flat)) + body
    flags = kind | bool(classes) << 8 | bool(attributes) << 9
    return integers(flags) + body + (pairs(attributes) if attributes else b"")


def frame(columns, classes="data.frame", **attributes):
    return r(columns, classes, row__names=[-(2**31), -3], **attributes)


def square(x, size=1.0, y=0.0):
    return np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]]) * size + [x, y]


def sf(columns):
    shapes = [r((square(0),), "XY POLYGON sfg"), r((square(1),), "XY POLYGON sfg")]
    shapes.append(r(((square(2), square(2.25, 0.5, 0.25)), (square(9),)), "XY MULTIPOLYGON sfg"))
    geometry = r(tuple(shapes), "sfc_GEOMETRY sfc", crs=r({"epsg": [3857], "proj4string": [""]}, "crs"))
    return frame(columns | {"geom": geometry}, "sf data.frame", sf_column=["geom"])


def sp(**slots):
    def area(name, *rings):
        parts = tuple(r(None, "Polygon", coords=ring, hole=[hole]) for ring, hole in rings)
        return r(None, "Polygons", Polygons=parts, ID=[name])

    lake, island = (square(2.25, 0.5, 0.25), True), (square(2.4, 0.2, 0.4), False)
    areas = (
        area("a", (square(0), False)),
        area("b", (square(1), False)),
        area("c", island, lake, (square(2), False)),
    )
    return r(None, "SpatialPolygons", polygons=areas, proj4string=r(None, "CRS", projargs=[""]), **slots)


COUNTS = {"area": ["a", "b", "c"], "year": [2001] * 3, "cases": [1, 2, 3], "pop": [10.0, 20, 30]}
PATH = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]])
NB = r(([2], [1, 3], [2]), "nb", region__id=["a", "b", "c"])


@pytest.fixture
def save(tmp_path):
    """Write one object as an .rds file, or named ones as an .RData file."""

    def save(single=None, **objects):
        path = tmp_path / ("objects.RData" if objects else "object.rds")
        start = b"X\n" + integers(2, 0x40000, 0x20300)
        path.write_bytes(gzip.compress(b"RDX2\n" + start + pairs(objects) if objects else start + r(single)))
        return path

    return save


def cases_and_covariate(panel):
    return panel.cases.ravel().tolist(), np.ravel(list(panel.covariates.values())).tolist()


def test_sf_gives_the_counts_and_the_map_beside_a_function(save):
    path = save(helper=FUNCTION, districts=sf(COUNTS))
    panel = read_panel(path, area="area", cases="cases", population="pop")
    assert (panel.cases.ravel().tolist(), panel.graph.n_edges) == ([1, 2, 3], 2)
    assert (panel.geometry.area.tolist(), panel.outlines.crs) == ([1, 1, 1.75], "EPSG:3857")


@pytest.mark.parametrize("slots", [{}, {"data": frame({"area": ["a", "b", "c"]})}])
def test_sp_with_an_island_in_a_lake(read, save, slots):
    path = save(study={"counts": frame(COUNTS), "shapes": sp(**slots)})
    panel = read(path, path)
    assert panel.geometry.area.tolist() == pytest.approx([1, 1, 1 - 0.25 + 0.04])
    assert not [note for note in panel.notes if "repaired" in note]


@pytest.mark.parametrize(
    "neighbours",
    [
        NB,
        r({"a": [2], "b": [1, 3], "c": [2]}, "nb", region__id=["1", "2", "3"]),
        r({"style": ["W"], "neighbours": NB}, "listw nb"),
        r(PATH, dimnames=(["a", "b", "c"], NULL)),
        r(PATH[:, [1, 0, 2]], dimnames=(["a", "b", "c"], ["b", "a", "c"])),
        r(
            None,
            "dsCMatrix",
            i=[0, 1],
            p=[0, 0, 1, 2],
            x=[1.0, 1],
            Dim=[3, 3],
            Dimnames=(list("abc"),) * 2,
            uplo=["U"],
        ),
    ],
    ids=["nb", "named nb", "listw", "matrix", "shuffled matrix", "sparse"],
)
def test_neighbours(read, save, neighbours):
    assert read(save(counts=frame(COUNTS)), save(neighbours)).graph.edges.tolist() == [[0, 1], [1, 2]]


def test_a_files_neighbours_go_with_its_shapes_only_when_asked(read, save):
    path = save(shapes=sf(COUNTS), links=r(([2], [1], [0]), "nb", region__id=["a", "b", "c"]))
    assert read(path, path).graph.n_edges == 2
    assert read(path, path, graph=path).graph.islands == read(path, path, layer="links").graph.islands
    assert list(read(path, path, graph=path).graph.islands) == ["c"]


@pytest.mark.parametrize(
    ("map", "message"),
    [
        (r(([2], [1, 3], [2]), "nb"), "never matched by position"),
        (r(([2], [1, 4], [2]), "nb", region__id=list("abc")), "gives 'b' the neighbour 4"),
        ({"W": PATH, "f": FUNCTION}, r"'W' \(matrix without names\), 'f' \(function\)"),
        ({"old": sf(COUNTS), "new": sf(COUNTS)}, "the maps 'old', 'new'. Choose one with layer"),
    ],
    ids=["no ids", "beyond", "no map", "two maps"],
)
def test_maps_that_are_refused(read, save, map, message):
    with pytest.raises(InputError, match=message):
        read(save(counts=frame(COUNTS)), save(map))


def test_of_several_maps_the_one_with_the_areas_is_read(read, save):
    path = save(states=sf({"area": ["x", "y", "z"]}), districts=sf(COUNTS))
    assert "'districts' was read" in read(path, path).notes[0]


def test_data_frames_in_lists_are_chosen_by_their_columns_or_by_name(read, save):
    crimes = {"theft": frame(COUNTS), "arson": frame(COUNTS | {"cases": [4, 5, 6]})}
    path = save(crimes=crimes, extra=frame({"area": ["c", "b", "a"], "income": [3.0, 2, 7]}))
    with pytest.raises(InputError, match=r"'crimes\$theft', 'crimes\$arson' all have the columns"):
        read(path)
    with pytest.raises(InputError, match=r"no column 'deaths'.*'extra' \(data.frame\)"):
        read(path, cases="deaths")
    with pytest.raises(InputError, match="no table called 'fraud'"):
        read(path, sheet="fraud")
    others = {"population_table": path, "covariate_table": path, "covariates": "income", "standardise": False}
    for sheet in "arson", "crimes$arson":
        panel = read(path, sheet=sheet, **others)
        assert cases_and_covariate(panel) == ([4, 5, 6], [7, 2, 3])


def test_arrays_with_names(read, save):
    cases = np.arange(12).reshape(3, 2, 2)
    labels = (["a", "b", "c"], ["young", "old"], ["2001", "2002"])
    sizes = r([3, 2, 2], names=["area", "age", "year"])
    path = save(
        {"cases": r(cases, dim=sizes, dimnames=labels), "pop": r(cases + 90, dim=sizes, dimnames=labels)}
    )
    assert_array_equal(read(path, strata="age").cases[..., 0], cases.sum(axis=1))

    path = save(y=r(cases[:, 0], dimnames=labels[::2]), n=r([10, 20, 30], names=labels[0]))
    panel = read(path, area="Var1", time="Var2", cases="y", population="n", population_table=path)
    assert_array_equal(panel.cases[..., 0], cases[:, 0])
    assert panel.population[:, 1, 0].tolist() == [10, 20, 30]


def test_a_matrix_with_a_column_for_each_variable(read, save):
    path = save(r([[1, 10], [2, 20], [3, 30]], dimnames=(["c", "b", "a"], ["cases", "pop"])))
    assert read(path, area="row.names", time=None).cases.ravel().tolist() == [3, 2, 1]


@pytest.mark.parametrize("declared", [{"na_values": [97.0]}, {"na_range": [90.0, np.inf]}])
def test_the_missing_codes_of_spss_are_not_counts(read, save, declared):
    cases = r([1.0, 97, 3], "haven_labelled_spss haven_labelled", labels=r([97.0], names=["?"]), **declared)
    panel = read(save(frame(COUNTS | {"cases": cases})))
    assert_array_equal(panel.cases.ravel(), [1, np.nan, 3])
    assert "declares '97' to mean a missing value in 'cases'" in panel.notes[0]


def test_a_labelled_value_among_counts_is_its_label(read, save):
    cases = r([1.0, 97, 3], "haven_labelled", labels=r([97.0], names=["Withheld"]))
    with pytest.raises(InputError, match="'Withheld', which is not a count"):
        read(save(frame(COUNTS | {"cases": cases})))


def test_columns_that_are_matrices(read, save):
    scaled = r([[-1.0], [0], [1]], **{"scaled:center": [5.0]})
    both = r([[1, 4], [2, 5], [3, 6]], dimnames=(NULL, ["men", "women"]))
    path = save(frame(COUNTS | {"z": scaled, "deaths": both}))
    panel = read(path, cases="deaths.women", covariates="z", standardise=False)
    assert cases_and_covariate(panel) == ([4, 5, 6], [-1, 0, 1])


def test_a_file_that_is_cut_short(read, save):
    path = save(frame(COUNTS)[:-40])
    for arguments in (path,), (save(counts=frame(COUNTS)), path):
        with pytest.raises(InputError, match="Cannot read object.rds"):
            read(*arguments)


@pytest.mark.parametrize(
    ("line", "areas"),
    [
        (
            "r_files/CV.RData --graph r_files/CV.RData --area CODMUNI --cases Obs.Lung --expected Exp.Lung",
            540,
        ),
        ("r_files/georgia.rda --area GEOID --cases deaths.male --population pop.at.risk.male", 159),
        (
            "r_files/miheart.rda --map r_files/miadj.rda --area county --time year --strata group "
            "--cases Y --population n",
            83,
        ),
        (
            "r_files/pennLC.rda --area county --strata race,gender,age --cases cases --population population "
            "--covariates smoking --covariate-table r_files/pennLC.rda",
            67,
        ),
        (
            "r_files/pennLC_sf.rda --area county --strata race,gender,age "
            "--cases cases --population population",
            67,
        ),
        ("original/dataMmodel.RData --sheet rape --area dist --time year --cases obs --population pop", 70),
        ("original/data_JRSSA.RData --area dist --time year --cases obs --population pop_linear", 70),
        ("original/data_Psplines.RData --area dist --time year --cases rape --expected e_rape", 34),
    ],
)
def test_published_files_as_counts_people_and_maps(shared_data, monkeypatch, line, areas):
    monkeypatch.chdir(shared_data)
    panel = panel_from(parse(["check", *line.split(), "--population-table", line.split()[0]]))
    assert (len(panel.areas), panel.graph.islands) == (areas, ())
