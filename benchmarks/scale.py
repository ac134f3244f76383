"""Large maps: `python benchmarks/scale.py growth|cancers|lung`. Each runs in a process of its own."""

import resource
import sys
import time
import tracemalloc

import numpy as np
from lattice import lattice_panel
from reference import panel
from threadpoolctl import threadpool_limits

from arealis.fits import fit
from arealis.fits.pilot import settle
from arealis.models import knorr_held, m_model, simulate


def growth() -> None:
    """The cost of a type IV model of ten periods, on 800 and on 8,000 areas."""
    truth = {"intercept": 0, "sigma_space": 0.3, "sigma_time": 0.1, "sigma_interaction": 0.1}
    costs = []
    for rows, columns in (25, 32), (25, 32), (80, 100):  # the first loads the kernels
        empty = lattice_panel(rows, columns, periods=10)
        counts = simulate(knorr_held.describe(empty, interaction="IV"), truth, seed=1).panel
        tracemalloc.start()
        with threadpool_limits(1):
            density = settle(knorr_held.describe(counts, interaction="IV")).density
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            x, start = np.random.default_rng(1).standard_normal(density.size), time.perf_counter()
            for _ in range(200):
                density.value_and_gradient(x)
        costs.append(((time.perf_counter() - start) / 200 * 1e3, peak / 1e6))
    for name, small, large in zip(("ms a gradient", "MB at the peak of setting up"), *costs[1:], strict=True):
        print(f"{name}: {small:.2f} at 800 areas, {large:.2f} at 8,000; ratio {large / small:.1f}")


def spain(name: str) -> None:
    start = time.perf_counter()
    model = (
        m_model.describe(panel(name))
        if name == "cancers"
        else knorr_held.describe(panel(name), interaction="IV")
    )
    result = fit(model, seed=1)
    summary, peak = result.summary(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(result)
    print(
        {
            key: summary[key]
            for key in ("max_r_hat", "min_ess_bulk", "min_ess_tail", "steps_per_draw", "thin", "seconds")
        }
    )
    print(f"{(time.perf_counter() - start) / 60:.1f} minutes, {peak:.1f} GB at the peak")


if __name__ == "__main__":
    growth() if sys.argv[1] == "growth" else spain(sys.argv[1])
