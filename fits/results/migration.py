"""Brings fits of an earlier format up to date as they are read."""

import xarray as xr

from ...data import Panel
from .predictor import StoredTerm, listing
from .record import Record


def from_format_1(
    panel: Panel, groups: dict[str, xr.Dataset], record: Record
) -> tuple[dict[str, xr.Dataset], Record]:
    """Format 1 knew its terms by fixed names."""
    constants, terms = groups["constant_data"], [StoredTerm("intercept", "intercept")]
    terms += [StoredTerm("covariates", "beta", "design")] * ("design" in constants)
    fields = [name for name in ("space", "time", "interaction") if f"summaries/{name}" in groups]
    fields += ["extra"] * ("extra_effect" in groups["posterior"])
    terms += [StoredTerm(name, f"{name}_effect") for name in fields]
    return groups | {"constant_data": constants.assign_attrs(listing(terms))}, record
