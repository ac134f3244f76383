"""Totals that are not the sums of the rows beside them."""

import numpy as np
import pandas as pd
import pytest

from arealis.data import InputError
from arealis.spatial import Graph


def table(levels, areas="abc", years=4, rates=0.003, sizes=1.0):
    """Each level is the sum of some of four groups of people."""
    random, rows = np.random.default_rng(1), []
    for area in areas:
        for year in range(2001, 2001 + years):
            people = (random.integers(2000, 9000) * random.uniform(0.97, 1.03, 4) * sizes).astype(int)
            cases = random.poisson(people * rates)
            rows += [(area, year, name, cases[k].sum(), people[k].sum()) for name, k in levels.items()]
    return pd.DataFrame(rows, columns=["area", "year", "s", "cases", "pop"])


def cases_of(frame, *levels):
    return frame.cases[frame.s.isin(levels)].sum()


SEXES = table({"T": [0, 1], "F": [0], "M": [1]})


@pytest.mark.parametrize(("whole", "part"), [("T", "F"), ("Ambos sexos", "Mujeres"), ("_T", "X")])
def test_a_named_total_beside_one_part_is_refused(read, whole, part):
    frame = table({whole: [0, 1], part: [0]})
    with pytest.raises(InputError, match=f"'{whole}' seems to include '{part}'"):
        read(frame, strata="s")
    assert read(frame, strata="s", where={"s": whole}).cases.sum() == cases_of(frame, whole)
    both = read(frame, strata="s", where={"s": [whole, part]})
    assert both.cases.sum() == frame.cases.sum() and "seems to include" in both.notes[0]


def test_an_unnamed_total_beside_some_parts_gets_a_warning(read):
    assert "'0' seems to include '2'" in read(table({"0": [0, 1], "2": [0]}), strata="s").notes[0]
    mostly = table({"x": [0, 1], "y": [0], "z": [2]}, years=20, sizes=np.array([1, 0.1, 3, 1]))
    assert "'x' seems to include 'y'" in read(mostly, strata="s").notes[0]


@pytest.mark.parametrize("names", [("T", "R"), ("All other", "Black"), ("W", "N")])
def test_a_large_stratum_is_no_total(read, names):
    frame = table({names[0]: [0, 1, 2], names[1]: [3]}, years=20)
    panel = read(frame, strata="s")
    assert panel.cases.sum() == frame.cases.sum() and not panel.notes


@pytest.mark.parametrize(
    ("labels", "overlap"),
    [
        (("Y_LT15", "Y_LT65"), True),
        (("Y85-89", "Y_GE85"), True),
        (("Under 75", "65-74 years"), True),
        (("65 and over", "Aged 70 to 74"), True),
        (("< 1 year", "1-4 years"), False),
        (("Y_LT5", "Y5-9"), False),
        (("80-84", "over 84"), False),
    ],
)
def test_open_bands(read, labels, overlap):
    notes = read(table({labels[0]: [0], labels[1]: [1]}), strata="s").notes
    assert ["overlap" in note for note in notes] == [True] * overlap


def test_a_total_whose_part_lacks_some_rows(read):
    frame = SEXES.query("not (area == 'a' and s == 'M')").replace({"T": "9"})
    with pytest.raises(InputError, match="'9' is about the total of 'F', 'M'"):
        read(frame, strata="s")


def test_the_word_total_in_a_real_stratum(read):
    frame = table({"Total hip": [0], "Partial hip": [1]})
    assert read(frame, strata="s").cases.sum() == frame.cases.sum()
    frame = table({"Total": [0, 1], "F": [0]})
    with pytest.raises(InputError, match="'Total' seems to include 'F'"):
        read(frame, strata="s")


def test_a_line_list_does_not_add_totals_to_their_parts(read):
    options = {"line_list": True, "population_table": SEXES.query("s == 'T'")[["area", "year", "pop"]]}
    with pytest.raises(InputError, match="the total of other rows of its cell"):
        read(SEXES, **options)
    assert read(SEXES, **options, where="s!=T").cases.sum() == cases_of(SEXES, "T")


def test_a_region_with_one_district(read):
    ids = ["ES111", "ES112", "ES120"]
    own = table({"T": [0]}, areas=ids).drop(columns="s")
    parents = [
        own.assign(area=own.area.str[:n]).groupby(["area", "year"]).sum().reset_index() for n in (3, 4)
    ]
    frame, graph = pd.concat([own, *parents], ignore_index=True), Graph.from_edges(ids, [ids[:2], ids[1:]])
    assert read(frame, graph).cases.sum() == own.cases.sum()
    frame.loc[frame.area == "ES12", "cases"] += 1
    with pytest.raises(InputError, match="'ES12'"):
        read(frame, graph)
