"""NUTS behind the engines' interface."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...models.spec import spec_of
from ..engine.draws import Draws
from ..engine.interface import Run
from ..engine.resources import factor_bytes
from ..transport.pilot import settle
from . import changed, sampler

MAX_RERUNS = 3
MAX_THIN = 16
"""A run that falls short is repeated up to `MAX_RERUNS` times, at up to `MAX_THIN` times the length."""


class Nuts:
    draws = 1000

    def __init__(self, model: Any) -> None:
        self.spec, self.changed = spec_of(model), model if getattr(model, "is_changed", False) else None
        self.tune = 200 if self.changed is None else 1000
        is_joint = self.spec.term.tables and self.changed is None
        self._joint_bytes = factor_bytes(self.spec, "a model with terms", "no terms") if is_joint else 0

    def work_space(self, run: Run) -> float:
        return self._joint_bytes + 1500 * int(np.prod(self.spec.shape)) * (2 + min(run.cores, run.chains))

    def prepare(self, run: Run) -> None:
        if self.changed is None:
            self._sample = partial(sampler.sample, settle(self.spec))
            sampler.load()
        else:
            run.say("Compiling the changed PyMC model.")
            self._sample = partial(changed.sample, self.changed, changed.compile_model(self.changed))

    def draw(self, run: Run) -> Draws:
        return self._sample(run)

    def retry(self, run: Run, shortfall: float, diverged: bool) -> Run | None:
        longer = run
        if shortfall > 1:
            factor = int(np.clip(np.ceil(1.5 * shortfall), 2, 4))
            longer = replace(longer, thin=min(run.thin * factor, MAX_THIN))
        if diverged:
            longer = replace(longer, target_accept=round(1 - (1 - run.target_accept) / 4, 4))
        if longer == run or run.reruns == MAX_RERUNS:
            return None
        return replace(longer, tune=max(run.tune, 500), seed=run.seed + 1, reruns=run.reruns + 1)
