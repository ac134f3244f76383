"""Before any fit: whether the counts that a refit sees can speak for the cells that it must predict."""

import numpy as np

from ....data import InputError, Panel
from ....data.cells import counted_values
from ....data.periods.calendar import CALENDAR
from ....messages.errors import listed
from ....models.spec import Spec


def check_seen(seen: Panel, wanted: np.ndarray) -> None:
    """Refuse a split that hides all of an outcome, a stratum or a covariate's category."""
    has_cases = (np.nan_to_num(seen.bounds[1]) > 0).any(axis=(0, 1))
    if not has_cases.all():
        raise InputError(f"no case of {seen.outcomes[has_cases.argmin()]!r} is left to fit.")
    without_expected = np.argwhere(wanted & ~(seen.expected > 0))
    if len(without_expected):
        i, t, j = without_expected[0]
        raise InputError(
            f"every case of a stratum is hidden, so ({seen.series_name(i)}, {seen.periods[t]}, "
            f"{seen.outcomes[j]}) has no expected count. Join that stratum to another, or give standard "
            "rates."
        )
    for design in seen.covariates, seen.reporting_covariates:
        for column, categories in _categories(design).items():
            lost = [name for name, x in categories.items() if x[wanted].any() and not x[seen.counted].any()]
            if lost:
                raise InputError(
                    f"the whole category {listed(lost)} of {column!r} is hidden, so its effect cannot be "
                    "estimated. Join it to another, leave the covariate out, or split the data another way."
                )
        for name, values in design.items():
            if not np.ptp(counted_values(values, seen.counted)) and np.ptp(values[seen.counted | wanted]):
                raise InputError(
                    f"the covariate {name!r} is constant over the counts that are left, so its effect "
                    "cannot be estimated. Leave it out, or split the data another way."
                )


def _categories(design: dict[str, np.ndarray]) -> dict[str, dict[str, np.ndarray]]:
    """The cells of each category of each dummy-coded column. The first category's name is not kept."""
    found: dict[str, dict[str, np.ndarray]] = {}
    for name, values in design.items():
        column, coded, level = name.partition("=")
        if coded:
            found.setdefault(column, {})[level] = values == 1
    return {
        column: levels | {f"other than {', '.join(levels)}": ~np.any(list(levels.values()), axis=0)}
        for column, levels in found.items()
    }


def unseen_groups(spec: Spec, wanted: np.ndarray) -> list[str]:
    """The groups of terms that have no count left. The prior gives their effects, so a fit can go on."""
    panel = spec.panel
    names, found = [], []
    for about in (table.about for table in spec.term.tables):
        is_grouping = about.get("figure") in ("points", "map") and not about.get("is_coefficient")
        names += [*about["groupings"], about.get("variable") if is_grouping else None]
    for name in dict.fromkeys(names):
        if name not in panel.columns or name in CALENDAR:
            continue
        column = panel.columns[name]
        values = column.lagged()
        lost = np.setdiff1d(values[wanted], values[panel.counted])
        labels = [column.levels[int(x)] if column.levels else f"{x:g}" for x in lost[~np.isnan(lost)]]
        if labels:
            found.append(f"the whole category {listed(labels)} of {name!r}")
    return found
