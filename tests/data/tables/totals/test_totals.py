"""No case is counted twice, whatever its total is called."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from arealis.data import InputError
from arealis.spatial import Graph


def table(seed=0, mean=30, **keys):
    random = np.random.default_rng(seed)
    frame = pd.MultiIndex.from_product(keys.values(), names=list(keys)).to_frame(index=False)
    return frame.assign(cases=random.poisson(mean, len(frame)), pop=random.integers(500, 5000, len(frame)))


def with_total(frame, column, name, parts=None):
    rows = frame if parts is None else frame[frame[column].isin(parts)]
    keys = [key for key in frame if key not in (column, "cases", "pop")]
    total = rows.groupby(keys, as_index=False)[["cases", "pop"]].sum()
    return pd.concat([frame, total.assign(**{column: name})], ignore_index=True)


KEYS = {"area": list("abc"), "year": [2001, 2002]}
SEXES = table(**KEYS, sex=["F", "M"])


@pytest.mark.parametrize("name", ["T", "Ambos sexos", "0", ""])
def test_a_total_is_found_whatever_its_name(read, name):
    panel = read(with_total(SEXES, "sex", name), strata="sex")
    assert_array_equal(panel.expected, read(SEXES, strata="sex").expected)
    assert f"{name!r}, the sum of 'F', 'M'" in panel.notes[0]


@pytest.mark.parametrize("bands", [4, 19])
def test_totals_within_totals_in_two_columns(read, bands):
    ages = [f"g{k}" for k in range(bands)]
    plain = table(**KEYS, sex=["F", "M"], age=ages)
    full = with_total(with_total(plain, "age", "todas"), "age", "young", ages[:3])
    full = with_total(with_total(full, "age", "odd", ages[1::2]), "sex", "T").sample(frac=1, random_state=1)
    assert_allclose(read(full, strata=["sex", "age"]).expected, read(plain, strata=["sex", "age"]).expected)


def test_rounded_people_and_suppressed_counts_still_add_up(read):
    full = with_total(SEXES, "sex", "T").astype({"cases": object})
    full["pop"], full.loc[0, "cases"] = full["pop"].round(-1), "1-60"
    assert_array_equal(read(full, strata="sex").cases[1:], read(SEXES, strata="sex").cases[1:])


def test_a_near_total_is_for_the_user_to_settle(read):
    full = with_total(SEXES, "sex", "T")
    full.loc[full["sex"] == "T", "cases"] += 2
    with pytest.raises(InputError, match="--where 'sex!=T'"):
        read(full, strata="sex")
    for where in "sex!=T", "sex=f,m", {"sex": ["F", "M"]}:
        assert read(full, strata="sex", where=where).cases.sum() == SEXES["cases"].sum()
    assert "kept as chosen" in read(full, strata="sex", where="sex=F,M,T").notes[0]
    with pytest.raises(InputError, match="'W'.*does not have"):
        read(full, strata="sex", where="sex=W,M")


def test_counts_that_add_up_where_people_do_not_are_pointed_out(read):
    full = with_total(SEXES.assign(cases=5), "sex", "T").assign(pop=1000)
    assert "counted twice" in read(full, strata="sex").notes[0]
    with pytest.raises(InputError, match="sex!=T"):
        read(with_total(SEXES, "sex", "T").assign(pop=1000), strata="sex")


def test_two_ways_of_dividing_people_are_refused(read):
    fine = table(area=list("abc"), year=range(2001, 2005), sex=["F", "M"], age=["young", "old"])
    sides = (
        fine.groupby(["area", "year", x], as_index=False)[["cases", "pop"]].sum() for x in ("sex", "age")
    )
    with pytest.raises(InputError, match="overlaps"):
        read(
            pd.concat(side.set_axis(["area", "year", "kind", "cases", "pop"], axis=1) for side in sides),
            strata="kind",
        )


def test_bands_that_overlap_are_named(read):
    assert (
        "'0-14' and '10-19' overlap"
        in read(table(**KEYS, age=["0-14", "10-19", "20+"]), strata="age").notes[0]
    )


@pytest.mark.parametrize("seed", range(12))
def test_honest_strata_are_left_alone(read, seed):
    frame = table(
        seed, [0.3, 3, 300][seed % 3], area=list("abc"), year=[2001], age=range([3, 8, 18, 40][seed % 4])
    )
    frame.loc[0, "cases"] += 1
    if seed == 4:
        frame["pop"] = frame["age"].map({0: 200, 1: 300, 2: 500})
    assert read(frame, strata="age").cases.sum() == frame["cases"].sum()


def test_a_word_alone_does_not_make_a_total(read):
    frame = table(**KEYS, jab=["A", "B", "Both"])
    frame.loc[frame["jab"] == "Both", "cases"] = 1
    assert read(frame, strata="jab").cases.sum() == frame["cases"].sum()


@pytest.mark.parametrize("name", ["Todos", "2001-2002"])
def test_a_total_over_periods(read, name):
    plain = table(**KEYS).astype({"year": str})
    assert_array_equal(read(with_total(plain, "year", name)).cases, read(plain).cases)


CODES = ["11", "12", "21", "22", "23"]
AREAS = table(area=CODES, year=[2001, 2002])
PARENTS = with_total(
    with_total(with_total(AREAS, "area", "Land"), "area", "1", CODES[:2]), "area", "20", CODES[2:]
)


def test_parents_that_the_map_lacks_are_left_out(read):
    graph = Graph.from_edges(CODES, zip(CODES, CODES[1:], strict=False))
    named = (
        PARENTS.set_index("area")
        .loc[["Land", "1", *CODES[:2], *CODES[2:], "20"]]
        .rename({"1": "N", "20": "S"})
    )
    for frame in PARENTS.sample(frac=1, random_state=0), named:
        panel = read(frame, graph)
        assert_array_equal(panel.cases, read(AREAS, graph).cases)
        assert "sums of other areas" in panel.notes[0]
    with pytest.raises(InputError, match="match none in the map"):
        read(PARENTS.assign(cases=PARENTS["cases"] + 1), graph)


def test_parents_in_a_graph_are_left_out(read):
    links = [*zip(CODES, CODES[1:], strict=False), ("1", "11"), ("1", "12"), ("20", "21"), ("Land", "11")]
    panel = read(PARENTS, Graph.from_edges([*CODES, "1", "20", "Land"], links))
    assert (panel.areas, panel.graph.n_edges, panel.cases.sum()) == (tuple(CODES), 4, AREAS["cases"].sum())
