"""Covariates: coded, standardised, checked, and filled in where there is no count."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ....messages.errors import InputError, listed
from ... import limits
from ...cells import carry_forward, counted_values
from ...labels import group, in_order, loose, to_text
from ...panel import Cells, Panel
from ...tables.numerals import Numbers, is_missing
from ...tables.sentinels import check_sentinels
from .layout import Layout


def read_covariates(
    columns: Sequence[str],
    layout: Layout,
    numbers: Numbers,
    panel: Panel,
    fitted: NDArray[np.bool_],
    *,
    categorical: Sequence[str],
    standardise: bool,
    forecast: int,
    notes: list[str],
    scales: dict[str, tuple[float, float]],
) -> dict[str, Cells]:
    """One finite array for each number or category. Only the `fitted` cells set the `scales`."""
    needed = fitted.ravel()[layout.cell].any(axis=1)
    periods = len(panel.periods)
    design = {}
    for column in columns:
        named = _columns(layout, numbers, column, column in categorical, notes)
        for k, (name, values) in enumerate(named.items()):
            layout.table.refuse(np.isnan(values) & needed, "is missing, in a row that has a count.", column)
            grid = on_grid(layout, column, values)
            sample = counted_values(grid, fitted)
            if np.ptp(sample) <= 1e-12 * np.abs(sample).max():
                raise InputError(
                    f"The covariate {name!r} is constant over the cells with a count, "
                    "so its effect cannot be told from the intercept. Leave it out."
                )
            gaps = int(np.isnan(grid[:, : periods - forecast]).all(axis=2).sum())
            if gaps and k == 0:  # A column's categories all have the same gaps.
                notes.append(
                    f"{column!r} is unknown in {gaps:,} of the area-periods without a count. It takes the "
                    "area's last earlier value there, else its first later one, else the overall mean."
                )
            grid = _filled(grid, periods - panel.n_future, sample.mean())
            if standardise and not np.isin(sample, (0, 1)).all():
                mean, sd = float(sample.mean()), float(sample.std(ddof=1))
                scales[name] = mean, sd
                grid = (grid - mean) / sd
            design[name] = grid
    _check_independent(design, fitted)
    return design


def _columns(
    layout: Layout, numbers: Numbers, column: str, categorical: bool, notes: list[str]
) -> dict[str, NDArray]:
    """The column's numbers, or an indicator for each of its categories but the first."""
    cells = layout.table[column]
    order = [to_text(x) for x in cells.cat.categories] if isinstance(cells.dtype, pd.CategoricalDtype) else []
    if not categorical and not order and numbers.count(column):
        values = numbers.values(column)
        check_sentinels(layout.table, column, values, notes)
        return {column: values}
    codes, names = group(cells)
    # "None" is a usual category, of a treatment or a service.
    blank = np.array([is_missing(name) and loose(name) != "none" for name in names])
    levels = in_order(name for name, missing in zip(names, blank, strict=True) if not missing)
    limits.check(len(levels), limits.CATEGORIES, f"Categories in the text column {column!r}")
    if not categorical and len(levels) > 2 and all(_is_decorated_number(level) for level in levels):
        raise InputError(
            f"The covariate {column!r} has values such as {listed(levels, 3)}. "
            "Write plain numbers, or name it in categorical."
        )
    levels = [name for name in order if name in levels] if set(levels) <= set(order) else levels
    lone = [level for level in levels if np.sum(codes == names.index(level)) == 1]
    if lone:
        notes.append(f"In {column!r}, only one row has the category {listed(lone)}. Is it misspelt?")
    if len(levels) < 2:
        return {column: np.where(blank[codes], np.nan, 1.0)}
    return {
        f"{column}={level}": np.where(blank[codes], np.nan, codes == names.index(level))
        for level in levels[1:]
    }


def _is_decorated_number(text: str) -> bool:
    """Whether text is a quantity such as 12%, $40 or 3.5 km, which must not pass for a category."""
    digits = text.lstrip("$€£₹(+- ").rstrip("abcdefghijklmnopqrstuvwxyz%‰€£)/² ")
    return digits.replace(".", "").replace(",", "").replace(" ", "").isdigit()


def on_grid(layout: Layout, column: str, values: NDArray[np.float64]) -> Cells:
    """A value for each row as (areas, periods, outcomes), NaN where unknown. A cell's strata must agree."""
    grid = np.full(int(np.prod(layout.shape)), np.nan)
    known = ~np.isnan(values)
    grid[layout.cell[known]] = values[known, None]
    differs = known & (grid[layout.cell[:, 0]] != values)
    problem = (
        "differs between the strata of this cell; a covariate describes an area, unless you keep_strata."
    )
    layout.table.refuse(differs, problem, column)
    return grid.reshape(layout.shape)


def _filled(grid: Cells, n_fitted: int, mean: float) -> Cells:
    """Fill from the same area and period, else from the nearest period, with no use of the future."""
    low, high = np.fmin.reduce(grid, axis=2, keepdims=True), np.fmax.reduce(grid, axis=2, keepdims=True)
    grid = carry_forward(grid if np.any(low < high) else np.broadcast_to(low, grid.shape))
    grid[:, :n_fitted] = carry_forward(grid[:, :n_fitted][:, ::-1])[:, ::-1]
    return np.where(np.isnan(grid), mean, grid)


def _check_independent(design: dict[str, Cells], fitted: NDArray[np.bool_]) -> None:
    """Refuse a covariate that is a linear function of the intercepts and the covariates before it."""
    if not design:
        return
    names, outcome = list(design), np.nonzero(fitted)[2]
    x = np.column_stack([values[fitted] for values in design.values()])
    x = (x - x.mean(axis=0)) / x.std(axis=0) / np.sqrt(len(x))
    for j in np.unique(outcome):  # Each outcome has an intercept.
        x[outcome == j] -= x[outcome == j].mean(axis=0)
    r = np.linalg.qr(x, mode="r")
    for k, name in enumerate(names):
        if k >= len(r) or abs(r[k, k]) < 1e-5:
            weights = np.linalg.lstsq(x[:, :k], x[:, k])[0]
            others = [other for other, weight in zip(names, weights, strict=False) if abs(weight) > 1e-4]
            raise InputError(
                f"The covariate {name!r} is collinear with {listed(others) or 'the intercepts'}, "
                "so their effects cannot be told apart. Leave one out."
            )
