"""Each spatial prior's time by NUTS, against `icar`'s: `python benchmarks/priors.py [DATA...]`.

A time is that of `fit` at default settings, summaries included. A star marks a run that went on or started
again.
"""

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

from lattice import lattice_panel
from reference import ROWS, panel

from arealis.fits import fit
from arealis.models import knorr_held, m_model, simulate

PRIORS = "icar", "leroux", "pcar", "dean", "bym2", "bym", "iid"


def simulated(rows: int, columns: int, mixing: float, spatial: str) -> Any:
    truth = {"intercept": 0, "sigma_space": 0.5, "mixing": mixing}
    counts = simulate(
        knorr_held.describe(lattice_panel(rows, columns, 1), spatial="bym2"), truth, seed=1
    ).panel
    return knorr_held.describe(counts, spatial=spatial)


def real(name: str, outcome: str | None, spatial: str) -> Any:
    if name == "apulia" and f"apulia {spatial}" in ROWS:
        return ROWS[f"apulia {spatial}"].model()
    counts = panel(name) if outcome is None else panel(name).select(outcome)
    return (knorr_held if len(counts.outcomes) == 1 else m_model).describe(counts, spatial=spatial)


DATA: dict[str, Callable[[str], Any]] = {
    **{name: partial(real, name, None) for name in ("scotland", "dowry", "joint", "apulia")},
    **{f"cancer {k}": partial(real, "cancers", k) for k in "123"},
    **{
        f"{rows * columns} areas, mixing {mixing}": partial(simulated, rows, columns, mixing)
        for rows, columns in ((10, 10), (30, 30), (80, 100))
        for mixing in (0.02, 0.5, 0.98)
    },
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="*", help="the start of a row's name")
    parser.add_argument("--priors", type=lambda text: ["icar", *text.split(",")], default=PRIORS)
    patterns, priors = vars(parser.parse_args()).values()
    warnings.simplefilter("ignore")
    fit(DATA["scotland"]("icar"), seed=1, progress=False)  # loads the kernels
    print("| data | `icar` (s) |", " | ".join(f"`{name}`" for name in priors[1:]), "|")
    print("|---|" + "--:|" * len(priors))
    for name, make in DATA.items():
        if patterns and not any(name.startswith(pattern) for pattern in patterns):
            continue
        cells, base = [], None
        for spatial in priors:
            summary = fit(make(spatial), seed=1, progress=False).summary()
            seconds = summary["seconds"]["total"]
            cells.append(f"{seconds / base:.1f}x" if base else f"{seconds:.1f}")
            cells[-1] += "*" * bool(summary["reruns"]) + ", not converged" * (not summary["converged"])
            base = base or seconds
        print(f"| {name} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
