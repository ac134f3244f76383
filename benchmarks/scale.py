"""Large maps: `python benchmarks/scale.py growth|cancers|lung [FIT.nc]`, or `... questions FIT.nc`.

Each runs in a process of its own.
"""

import resource
import sys
import tempfile
import time
import timeit
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
from lattice import lattice_panel
from reference import DATA, PANELS, panel
from scipy.sparse.csgraph import breadth_first_order
from threadpoolctl import threadpool_limits

from arealis.data import Panel, read_panel
from arealis.fits import fit, load
from arealis.fits.transport.pilot import fit_pilot
from arealis.models import knorr_held, m_model, simulate
from arealis.report import write_report
from arealis.spatial import Graph


def cost(areas: Panel) -> tuple[float, float]:
    """Milliseconds a gradient, and the peak megabytes of setting up, for a type IV model."""
    tracemalloc.start()
    with threadpool_limits(1):
        density = fit_pilot(knorr_held.describe(areas, interaction="IV")).density
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        x = np.random.default_rng(1).standard_normal(density.size)
        seconds = timeit.repeat(lambda: density.value_and_gradient(x), number=5, repeat=30)
    return float(np.median(seconds)) / 5 * 1e3, peak / 1e6


def lattice(rows: int, columns: int) -> Panel:
    truth = {"intercept": 0, "sigma_space": 0.3, "sigma_time": 0.1, "sigma_interaction": 0.1}
    return simulate(
        knorr_held.describe(lattice_panel(rows, columns, 10), interaction="IV"), truth, seed=1
    ).panel


def nearest(whole: Panel, n_areas: int) -> Panel:
    """The areas that lie nearest to the first."""
    graph = whole.graph
    kept = np.sort(breadth_first_order(graph.adjacency, 0)[0][:n_areas])
    part = Graph.from_sparse(graph.adjacency[kept][:, kept], [graph.ids[k] for k in kept])
    return replace(whole, graph=part, cases=whole.cases[kept], expected=whole.expected[kept])


def growth() -> None:
    cost(lattice(25, 32))  # loads the kernels
    lung = panel("lung")
    tenth = nearest(lung, len(lung.areas) // 10)
    pairs = {"Spain": (tenth, lung), "lattice": (lattice(25, 32), lattice(80, 100))}
    for name, pair in pairs.items():
        for unit, small, large in zip(("ms a gradient", "MB"), *map(cost, pair), strict=True):
            print(f"{name}, {unit}: {small:.2f} and {large:.2f}; ratio {large / small:.1f}")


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
    if sys.argv[2:]:
        result.save(sys.argv[2])


def questions(path: str) -> None:
    """On a saved fit: the time of each question, and the peak memory beyond that of the loaded fit."""
    result, periods = load(path), panel("lung").periods
    counts, graph, roles = PANELS["lung"]
    shapes = read_panel(DATA / counts, DATA / "spain" / "municipalities.gpkg", graph=DATA / graph, **roles)
    assert shapes.areas == result.panel.areas
    result = replace(result, panel=replace(result.panel, outlines=shapes.outlines))
    loaded = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    late, early = f"{periods[13]}:{periods[-1]}", f"{periods[0]}:{periods[12]}"
    with tempfile.TemporaryDirectory() as folder:
        page = Path(folder, "report.html")
        for name, ask in {
            "pool by period": lambda: result.pool("time"),
            "pool by area and period": lambda: result.pool(["area", "time"]),
            "predictive totals by period": lambda: result.pool("time", measure="count"),
            "contrast by area": lambda: result.contrast({"time": late}, {"time": early}, "area"),
            "report": lambda: write_report(result, page),
        }.items():
            seconds = timeit.timeit(ask, number=1)
            more = (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - loaded) / 1e6
            print(f"{name}: {seconds:.0f} s, {more:.2f} GB", flush=True)
        print(f"The page is {page.stat().st_size / 1e6:.1f} MB")


if __name__ == "__main__":
    if sys.argv[1] == "questions":
        questions(sys.argv[2])
    else:
        growth() if sys.argv[1] == "growth" else spain(sys.argv[1])
