"""Refit the published models at default settings: `python benchmarks/reproduce.py [PATTERN ...]`."""

import sys

from reference import ours, select

from arealis.fits import fit


def main() -> int:
    print("| fit | quantity | published | ours | difference | R-hat | ESS | steps | length | converged |")
    print("|---|---|--:|--:|--:|--:|--:|--:|--:|---|")
    converged = True
    for row in select(sys.argv[1:]):
        result = fit(row.model(), seed=1, progress=False)
        s, name = result.summary(), row.name
        ess = min(s["min_ess_bulk"], s["min_ess_tail"])
        checks = f"{s['max_r_hat']:.3f} | {ess:.0f} | {s['steps_per_draw']:.0f} | {s['thin']}x | "
        checks += "yes" if result.converged else "NO"
        for quantity, published in row.published.items():
            value, digits = ours(result, quantity), 1 if abs(published) > 100 else 3
            figures = f"{published:.{digits}f} | {value:.{digits}f} | {value - published:+.{digits}f}"
            print(f"| {name} | {quantity} | {figures} | {checks} |", flush=True)
            name, checks = "", "| | | |"
        converged &= result.converged
    return 0 if converged else 3


if __name__ == "__main__":
    sys.exit(main())
