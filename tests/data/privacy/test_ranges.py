"""A sum does not depend on the small counts that are in it."""

import warnings

import numpy as np
import pandas as pd
import pytest

from arealis.data import InputError, Panel, hide_counts
from arealis.data.reading.in_steps import read_in_steps
from arealis.spatial import Graph

UNITS = ["a", "a city", "b", "c", "rail"]
CROSSWALK = {"a city": "a", "rail": ""}


def table(secret, kinds):
    """The counts from 5 up are always the same, and `secret` seeds the others and the rows' order."""
    keys = pd.MultiIndex.from_product([UNITS, range(2001, 2007), kinds], names=["area", "year", "kind"])
    rows, rng, other = keys.to_frame(index=False), np.random.default_rng(0), np.random.default_rng(secret)
    rows["pop"] = rng.integers(500, 5000, len(rows))
    for name in "yz":
        counts = rng.poisson(rows["pop"] / 400)
        rows[name] = np.where(counts < 5, other.integers(0, 5, len(rows)), counts)
    return rows.sample(frac=1, random_state=secret)


def read(rows, **options):
    roles = {"area": "area", "time": "year", "cases": "y", "population": "pop", "crosswalk": CROSSWALK}
    with warnings.catch_warnings(action="ignore"):
        return read_in_steps(rows, map=Graph.from_edges("abc", ["ab", "bc"]), **roles | options)


@pytest.mark.parametrize(
    ("kinds", "options", "kept"),
    [
        ("u", {}, "y"),
        ("uv", {"add_up": True}, "y"),
        ("uv", {"strata": "kind"}, "y"),
        ("uv", {"outcome": "kind", "columns": "y"}, "v"),
        ("u", {"cases": ["y", "z"], "columns": ["y", "z"]}, "z"),
    ],
)
def test_other_small_parts_give_the_same_panel(kinds, options, kept):
    first, second = (read(table(secret, list(kinds)), **options).select(kept) for secret in (1, 2))
    assert not np.array_equal(first.cases[0], second.cases[0])
    stored = Panel.from_dataset(second.to_dataset())
    assert hide_counts(first, 5).to_dataset().identical(hide_counts(stored, 5).to_dataset())
    assert hide_counts(hide_counts(first, 5), 8).to_dataset().identical(hide_counts(second, 8).to_dataset())


def test_a_sums_range_is_the_sum_of_its_parts_ranges():
    counts = {"a": [40, 40, 1], "a city": [2, 6, 4], "b": [3, 9, 20]}
    rows = [(unit, 2001 + t, n, 900) for unit, own in counts.items() for t, n in enumerate(own)]
    hidden = hide_counts(read(pd.DataFrame(rows, columns=["area", "year", "y", "pop"])), 5)
    bounds = np.stack(hidden.bounds, axis=-1)[:2, :, 0]
    assert bounds.tolist() == [[[40, 44], [46, 46], [0, 8]], [[0, 4], [9, 9], [20, 20]]]


def test_too_many_small_parts_are_refused():
    rows = pd.DataFrame({"area": ["a"] * 300 + ["b"], "year": 2001, "y": 1, "pop": 900})
    with pytest.raises(InputError, match="so many small parts"):
        hide_counts(read(rows, add_up=True), 5)
