"""The RE icar type II M-model of Uttar Pradesh in idiomatic PyMC: `python peer_pymc.py DATA OUT`."""

import sys
import time
from pathlib import Path

import arviz as az
import geopandas
import libpysal
import numpy as np
import nutpie
import pandas as pd
import pymc as pm

data, out = map(Path, sys.argv[1:])
table = pd.read_csv(data / "counts.csv").sort_values(["district", "year"])
shapes = geopandas.read_file(data / "districts.geojson").sort_values("district", ignore_index=True)
neighbours = libpysal.graph.Graph.build_contiguity(shapes, rook=False).sparse.toarray().astype(int)
S, T, J = len(shapes), table["year"].nunique(), 2
cases = table[["rape", "dowry_deaths"]].to_numpy().reshape(S, T, J)
population = table["population"].to_numpy().reshape(S, T, 1)
expected = population * cases.sum(axis=(0, 1)) / population.sum()

with pm.Model() as model:
    intercept = pm.Flat("intercept", shape=J)
    sigma_space, sigma_time = pm.Uniform("sigma_space", 0, 100), pm.Uniform("sigma_time", 0, 100)
    sigma_interaction = pm.Uniform("sigma_interaction", 0, 100, shape=J, initval=np.full(J, 0.2))
    m_space = pm.Normal("m_space", 0, sigma_space, shape=(J, J))
    m_time = pm.Normal("m_time", 0, sigma_time, shape=(J, J))
    fields = pm.math.stack([pm.ICAR(f"phi_{j}", W=neighbours) for j in range(J)], axis=1)
    space = pm.Deterministic("space", fields @ m_space)
    walks = pm.Normal("steps", shape=(T, J)).cumsum(axis=0)
    trend = pm.Deterministic("trend", (walks - walks.mean(axis=0)) @ m_time)
    courses = pm.Normal("area_steps", shape=(S, T, J)).cumsum(axis=1)
    interaction = pm.Deterministic(
        "interaction", (courses - courses.mean(axis=1, keepdims=True)) * sigma_interaction
    )
    risk = pm.Deterministic("risk", pm.math.exp(intercept + space[:, None] + trend + interaction))
    pm.Poisson("cases", expected * risk, observed=cases)
for sigma in sigma_space, sigma_time:
    model.set_initval(sigma, 0.5)

compiled = nutpie.compile_pymc_model(model)
start = time.perf_counter()
trace = nutpie.sample(
    compiled, tune=1000, draws=1000, chains=4, seed=1, progress_bar=False, save_warmup=False
)
(out / "seconds").write_text(str(time.perf_counter() - start))
az.summary(trace, var_names=["risk"]).to_csv(out / "risks.csv")
az.summary(trace, var_names=["intercept", "sigma_space", "sigma_time", "sigma_interaction"]).to_csv(
    out / "parameters.csv"
)
reported = [
    "intercept",
    "sigma_space",
    "sigma_time",
    "sigma_interaction",
    "space",
    "trend",
    "interaction",
    "risk",
]
np.savez(out / "draws.npz", **{name: trace["posterior"][name].to_numpy() for name in reported})
