"""The parts of the calendar that the labels of periods carry."""

import re
from datetime import date

import numpy as np

CALENDAR = ("year", "quarter", "month", "week")


def calendar(periods: tuple[str, ...]) -> dict[str, np.ndarray]:
    """The parts of the calendar that the periods' labels give."""
    rows = []
    for label in periods:
        found = re.fullmatch(r"([12]\d{3})(?:-(?:Q(\d)|H\d|W(\d\d)|(\d\d)(?:-(\d\d))?))?", label)
        if found is None:
            return {}
        year, quarter, week, month, day = (int(part or 0) for part in found.groups())
        if day:
            week = date(year, month, day).isocalendar().week
        rows.append((year, quarter or (month + 2) // 3, month, week))
    parts = dict(zip(CALENDAR, np.transpose(rows), strict=True))
    is_monthly = (parts["month"] <= 12).all() and not np.array_equal(
        parts["month"], (parts["year"] + 1) % 100
    )
    return {name: x for name, x in parts.items() if x.all()} if is_monthly else {}
