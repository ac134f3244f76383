"""Each covariate's scale as fitted, and its effect for one of the table's own units."""

from collections.abc import Iterator
from dataclasses import dataclass

import xarray as xr

from ....data import Panel


@dataclass(frozen=True)
class Covariate:
    """`mean` and `sd` are None where the reader left the covariate as it was."""

    name: str
    parameter: str
    mean: float | None
    sd: float | None
    per_unit: dict[str, float]
    """The parameter's mean, sd and quantiles, for a change of 1 in the table's column."""

    def __str__(self) -> str:
        mean, low, high = (self.per_unit[key] for key in ("mean", "q025", "q975"))
        return (
            f"{self.name} was standardised from mean {self.mean:.6g} and sd {self.sd:.4g}. "
            f"{self.parameter} is for one sd; per original unit it is {mean:.3g} ({low:.3g} to {high:.3g})."
        )


def covariates(panel: Panel, parameters: xr.Dataset) -> Iterator[Covariate]:
    """A `Covariate` for each coefficient of a covariate in the stored table of `parameters`."""
    names = parameters["parameter"].to_numpy().tolist()
    usual = parameters["usual"].to_numpy().tolist() if "usual" in parameters else names
    rows = {name: k for k, name in enumerate(usual)}
    columns = {key: parameters[key].to_numpy() for key in ("mean", "sd", "q025", "q50", "q975")}
    families = {
        "beta": panel.covariates,
        "beta_restricted": panel.covariates,
        "beta_reporting": panel.reporting_covariates,
    }
    for family, name in ((family, name) for family, names in families.items() for name in names):
        mean, sd = panel.scales.get(name, (None, None))
        for parameter in (
            f"{family}[{name}]",
            *(f"{family}[{name},{outcome}]" for outcome in panel.outcomes),
        ):
            if parameter in rows:
                effect = {key: float(column[rows[parameter]] / (sd or 1)) for key, column in columns.items()}
                yield Covariate(name, names[rows[parameter]], mean, sd, effect)
