"""Forecast the last year of Uttar Pradesh from the years before: `python benchmarks/holdout.py`."""

import pandas as pd
from reference import DATA, PANELS

from arealis.data import read_panel
from arealis.fits import fit
from arealis.models import m_model


def forecast(engine: str) -> pd.DataFrame:
    """Predictive intervals for the held-out year, beside the counts."""
    counts, areas, options = PANELS["joint"]
    table = pd.read_csv(DATA / counts)
    last = table["year"] == table["year"].max()
    truth = (
        table[last]
        .melt("district", options["cases"], "outcome", "count")
        .rename(columns={"district": "area"})
    )
    table[options["cases"]] = table[options["cases"]].mask(last, axis=0)
    result = fit(
        m_model.describe(read_panel(table, DATA / areas, **options)), engine=engine, seed=1, progress=False
    )
    found = result.predictions().merge(truth)
    return found.assign(
        covered=found["count"].between(found["q025"], found["q975"]), converged=result.converged
    )


if __name__ == "__main__":
    for name in "nuts", "laplace":
        print(name, forecast(name).groupby("outcome")[["covered", "converged"]].mean(), sep="\n")
