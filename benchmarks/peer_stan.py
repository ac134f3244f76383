"""The same model in Stan, through PyStan: `python peer_stan.py OUT`, where OUT holds data.json.

The ICAR is the pairwise-difference form on a `sum_to_zero_vector`. Main effects are centred, with M
as a Bartlett factor, and the interaction is non-centred.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
import stan

PROGRAM = """
data {
  int S; int T; int J; int edges;
  array[edges] int first; array[edges] int second;
  array[J, S * T] int cases; array[J] vector[S * T] log_expected;
  matrix[T - 1, T] centred_sums;
}
parameters {
  vector[J] intercept;
  real<lower=0, upper=100> sigma_space; real<lower=0, upper=100> sigma_time;
  vector<lower=0, upper=100>[J] sigma_interaction;
  cholesky_factor_cov[J] root_space; cholesky_factor_cov[J] root_time;
  array[J] sum_to_zero_vector[S] space; array[J] sum_to_zero_vector[T] trend;
  array[J] matrix[S, T - 1] steps;
}
model {
  matrix[J, edges] gaps; matrix[J, T - 1] moves;
  for (j in 1:J) {
    gaps[j] = (space[j][first] - space[j][second])';
    moves[j] = (trend[j][2:T] - trend[j][1:T - 1])';
    to_vector(steps[j]) ~ std_normal();
    cases[j] ~ poisson_log(log_expected[j] + to_vector(
      rep_matrix(intercept[j] + space[j], T) + rep_matrix(trend[j]', S)
      + steps[j] * (sigma_interaction[j] * centred_sums)));
  }
  root_space ~ wishart_cholesky(J, diag_matrix(rep_vector(sigma_space, J)));
  root_time ~ wishart_cholesky(J, diag_matrix(rep_vector(sigma_time, J)));
  target += -0.5 * dot_self(to_vector(mdivide_left_tri_low(root_space, gaps)))
    - (S - 1) * sum(log(diagonal(root_space)));
  target += -0.5 * dot_self(to_vector(mdivide_left_tri_low(root_time, moves)))
    - (T - 1) * sum(log(diagonal(root_time)));
}
"""

out = Path(sys.argv[1])
data = json.loads((out / "data.json").read_text())
model = stan.build(PROGRAM, data=data)  # without a seed, since PyStan would serve a seeded run from its cache
start = time.perf_counter()
scales = {"sigma_space": 0.5, "sigma_time": 0.5, "sigma_interaction": [0.2] * data["J"]}
fit = model.sample(num_chains=4, num_warmup=1000, num_samples=1000, init=[scales] * 4)
(out / "seconds").write_text(str(time.perf_counter() - start))


def by_chain(name: str) -> np.ndarray:
    draws = np.moveaxis(fit[name], -1, 0)
    return draws.reshape(1000, 4, *draws.shape[1:]).swapaxes(0, 1)


draws = {name: by_chain(name) for name in ("intercept", *scales, "space", "trend")}
draws["interaction"] = (
    by_chain("steps") @ np.array(data["centred_sums"]) * draws["sigma_interaction"][..., None, None]
)
main = draws["intercept"][..., None, None] + draws["space"][..., None] + draws["trend"][..., None, :]
np.savez(out / "draws.npz", risk=np.exp(main + draws["interaction"]), **draws)
