"""Expanding a table's lists into a grid, and naming the jobs that come of it."""

import re
from collections import Counter
from dataclasses import replace
from itertools import product
from math import prod
from typing import Any

from ....data import InputError
from ..jobs.job import Job

MAX_JOBS = 100_000
LIST_VALUED = ("outcomes", "covariates")

_IN_EVERY_NAME = ("model", "spatial", "temporal", "interaction", "effects", "engine")
_LONGEST_NAME = 120


def expand(table: dict[str, Any]) -> list[dict[str, Any]]:
    """Every combination of the table's lists, in inner tables too. The last key varies fastest."""
    axes = [_axis(key, value) for key, value in table.items()]
    check_size(prod(map(len, axes)))
    return [dict(zip(table, values, strict=True)) for values in product(*axes)]


def check_size(jobs: int) -> None:
    """Refuse a grid of more than `MAX_JOBS` jobs."""
    if jobs > MAX_JOBS:
        raise InputError(f"The grid has {jobs:,} jobs; the limit is {MAX_JOBS:,}.")


def _axis(key: str, value: Any) -> list[Any]:
    """The values that one key takes in the grid. A key whose value is a list varies by a list of lists."""
    if key in LIST_VALUED:
        several = isinstance(value, list) and any(isinstance(item, list) for item in value)
        return [[item] if isinstance(item, str) else item for item in (value if several else [value])]
    values = list(value) if isinstance(value, list | tuple | range) else [value]
    if not values:
        raise InputError(f"{key!r} is an empty list, which leaves nothing to fit.")
    alternatives = []
    for item in values:
        alternatives += expand(item) if isinstance(item, dict) else [item]
    return alternatives


def setting_columns(jobs: list[Job]) -> list[dict[str, Any]]:
    """For each job, its main settings and those that differ within the study, as table cells."""
    main = [key for key in _IN_EVERY_NAME if any(key in job.settings for job in jobs)]
    keys = dict.fromkeys([*main, *_varying(jobs)])
    return [{key: _cell(job.settings.get(key)) for key in keys} for job in jobs]


def with_names(jobs: list[Job]) -> list[Job]:
    """Name each job by its main settings, and by whatever else tells it from jobs that share those."""
    groups: dict[str, list[Job]] = {}
    for job in jobs:
        stem = "_".join(slug(job.settings[key]) for key in _IN_EVERY_NAME if key in job.settings)
        groups.setdefault(stem, []).append(job)
    names = {}
    for stem, group in groups.items():
        keys = [key for key in _varying(group) if key != "replicate"]
        for job in group:
            parts = [f"{slug(key)}-{slug(job.settings[key])}" for key in keys if key in job.settings]
            replicate = [f"replicate-{job.replicate:03d}"] if job.truth else []
            names[job] = "_".join([stem, *parts, *replicate])
    uses = Counter(name.casefold() for name in names.values())
    for job, name in names.items():
        if uses[name.casefold()] > 1 or len(name) > _LONGEST_NAME:
            names[job] = f"{name[: _LONGEST_NAME - 11]}_{job.settings_key[:10]}"
    return [replace(job, name=names[job]) for job in jobs]


def _varying(jobs: list[Job]) -> list[str]:
    keys = dict.fromkeys(key for job in jobs for key in job.settings)
    return [key for key in keys if len({repr(job.settings.get(key)) for job in jobs}) > 1]


def _cell(value: Any) -> Any:
    if isinstance(value, list):
        return "+".join(value) or "none"
    return value if isinstance(value, str | int | float | None) else str(value)


def slug(value: Any) -> str:
    """A setting as text that is safe in a folder's name."""
    text = str(value).lower() if isinstance(value, bool) else str(_cell(value))
    return re.sub(r"[^A-Za-z0-9_.-]+", "-", text).rstrip("-.")
