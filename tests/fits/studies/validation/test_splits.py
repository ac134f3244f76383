"""The origins and folds, and what is refused before any fit."""

import numpy as np
import pandas as pd
import pytest
from scipy.sparse.csgraph import connected_components

from arealis.data import DataWarning, InputError
from arealis.fits import validate
from arealis.fits.studies.validation.splits import Design
from arealis.models import knorr_held


def test_origins_are_the_last_periods_with_counts_that_leave_the_horizon(table, read):
    splits = Design(horizon=2, origins=3).splits(read(table, forecast=2))
    assert [split.label for split in splits] == ["2004", "2005", "2006"]
    assert splits[0].hidden.tolist() == [[False] * 4 + [True] * 2] * 8


@pytest.mark.parametrize("blocks", [False, True])
@pytest.mark.parametrize("broken", [False, True])
def test_folds_hide_each_area_once_and_blocks_hang_together(lattice, blocks, broken):
    panel = lattice(9, 9, 2, broken=broken)
    folds = np.array([split.hidden[:, 0] for split in Design(area_folds=5, blocks=blocks).splits(panel)])
    assert (folds.sum(axis=0) == 1).all() and np.ptp(folds.sum(axis=1)) <= (4 if blocks else 1)
    main = panel.graph.adjacency[:81, :81]
    pieces = [connected_components(main[fold][:, fold])[0] for fold in folds[:, :81]]
    assert (max(pieces) == 1) == blocks
    other = Design(area_folds=5, blocks=blocks, seed=2).splits(panel)
    assert not np.array_equal(other[0].hidden[:, 0], folds[0])


def test_as_many_blocks_as_areas_are_single_areas(lattice):
    splits = Design(area_folds=8, blocks=True).splits(lattice(2, 2, 2, broken=True))
    assert [split.hidden[:, 0].sum() for split in splits] == [1] * 8


@pytest.mark.parametrize(
    ("options", "arguments", "message"),
    [
        ({}, {}, "got neither"),
        ({}, {"horizon": 1}, "got horizon"),
        ({}, {"horizon": 1, "origins": 1, "area_folds": 2}, "or else"),
        ({}, {"horizon": 1, "origins": 1, "blocks": True}, "do not go with origins"),
        ({}, {"horizon": 1.5, "origins": 1}, "horizon must be a whole number"),
        ({}, {"horizon": 2, "origins": 6}, "need 9, .* span 8. Use at most 5 origin"),
        ({}, {"horizon": 7, "origins": 1}, "horizon of at most 6"),
        ({}, {"area_folds": 9}, "the panel has 8"),
        ({}, {"area_folds": 2, "hubverse": True}, "does not go with area folds"),
        ({"temporal": "rw2"}, {"horizon": 1, "origins": 6}, "'m' on origin-2002: rw2 needs at least three"),
        ({"reporting": "beta(7,3)"}, {"area_folds": 2, "engine": "laplace"}, "cannot fit under-reporting"),
    ],
)
def test_a_test_that_cannot_run_is_refused_before_any_fit(table, read, tmp_path, options, arguments, message):
    with pytest.raises(InputError, match=message):
        validate({"m": knorr_held.describe(read(table), **options)}, **arguments, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(("lone", "named"), [("z", "'z'"), ("a", "'other than p, q'")])
def test_a_fold_that_hides_a_whole_category_is_refused(table, read, lone, named):
    table.loc[table["area"] == "c", "zone"] = lone
    with pytest.raises(InputError, match=f"on fold-.: the whole category {named} of 'zone' is hidden"):
        validate({"m": knorr_held.describe(read(table, covariates="zone"))}, area_folds=4)


def test_a_split_that_hides_an_intervention_or_all_cases_is_refused(table, read):
    late = table["year"] > 2007
    with pytest.raises(InputError, match="'law' is constant over the counts that are left"):
        validate(
            {"m": knorr_held.describe(read(table.assign(law=1 * late), covariates="law"))},
            horizon=1,
            origins=1,
        )
    with pytest.raises(InputError, match="origin-2007: All counts of 'cases' are zero"):
        validate({"m": knorr_held.describe(read(table.assign(cases=1 * late)))}, horizon=1, origins=1)
    rows = pd.concat([table[~late].assign(age="old"), table[late].assign(age="young")])
    with pytest.raises(InputError, match=r"every case of a stratum is hidden, so \(a, 2008, cases\)"):
        validate({"m": knorr_held.describe(read(rows, strata="age"))}, horizon=1, origins=1)


@pytest.mark.filterwarnings("error::arealis.data.DataWarning")
def test_a_hidden_group_of_a_term_is_told_before_any_fit(table, read, tmp_path):
    table.loc[table["area"] == "c", "zone"] = "z"
    model = knorr_held.describe(read(table, columns="zone"), terms="iid(zone)")
    with pytest.raises(DataWarning, match="hides the whole category 'z' of 'zone'"):
        validate({"m": model}, area_folds=8, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_models_must_be_named_and_of_the_same_counts(table, read):
    model, other = (knorr_held.describe(read(x)) for x in (table, table.assign(cases=table["cases"] + 1)))
    for models, message in (
        (model, "a dict of named models"),
        ({"mine": knorr_held(model.panel, extra=lambda panel: 0.0)}, "cannot repeat the change"),
        ({"baseline": model}, "another name"),
        ({"a": model, "b": other}, "'b' and 'a' have different counts"),
    ):
        with pytest.raises(InputError, match=message):
            validate(models, area_folds=2)
