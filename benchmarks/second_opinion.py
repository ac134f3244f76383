"""nutpie against our NUTS, on published fits.

python benchmarks/second_opinion.py [PATTERN ...]
"""

import sys
import warnings

from reference import Row, select

from arealis.fits import MisfitWarning, ReliabilityWarning, fit
from arealis.fits.comparison.engines import EngineComparison

FITS = ["scotland bym2", "dowry icar rw1 II", "apulia icar", "joint FE icar II"]
SHORT = {"draws": 500, "tune": 500}


def line(row: Row) -> str:
    model = row.model()
    ours = fit(model, seed=1, cores=1, progress=False)
    theirs = fit(model, engine="nutpie", seed=2, cores=1, progress=False, **SHORT)
    both, verdict = EngineComparison(ours, theirs), theirs.record.verdict
    table = both.table
    sds = ((theirs.risks()["sd"] / ours.risks()["sd"] - 1) ** 2).mean() ** 0.5
    cells = [
        row.name + " (NUTS not converged)" * (not ours.converged),
        f"{table['gap']['risk']:.3f}",
        f"{sds:.1%}",
        f"{theirs.criteria()['dic'] - ours.criteria()['dic']:+.1f}",
        f"{table['largest_gap'][ours.parameters().index].max():.2f}",
        f"{both.agreement:.1%}",
        f"{verdict.max_r_hat:.3f}",
        f"{verdict.min_ess:.0f}",
        str(verdict.divergences),
    ]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    warnings.simplefilter("ignore", ReliabilityWarning)
    warnings.simplefilter("ignore", MisfitWarning)
    print("| fit | risk means | risk sds | DIC | parameters | high risk | R-hat | ESS | divergences |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|--:|")
    rows = {row.name: row for row in select(sys.argv[1:])}
    for name in rows if sys.argv[1:] else FITS:
        print(line(rows[name]), flush=True)


if __name__ == "__main__":
    main()
