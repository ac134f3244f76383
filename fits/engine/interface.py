"""What `fit` asks of an engine."""

import secrets
import sys
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real
from typing import Protocol

from ...data import InputError
from ...models.description.setting import check_count
from ...models.spec import Spec
from .draws import Draws
from .limits import available_cores

LIMITS = {"chains": (1, 256), "draws": (10, 10**8), "tune": (1, 10**8), "seed": (0, 2**63 - 1)}
MAX_THIN = 16


@dataclass(frozen=True)
class Run:
    """Settings of one run. Each chain makes ``draws * thin`` steps after warm-up and keeps `draws`."""

    chains: int
    draws: int
    tune: int
    seed: int
    cores: int
    progress: bool
    target_accept: float
    thin: int = 1
    most_thin: int = 1
    """How many times as long the run may become. At 1 it is final."""
    depth: int = 1
    """NUTS's greatest tree depth. At 1, a trajectory is one step, of about a quarter of a period."""
    reruns: int = 0
    """How often it has been lengthened or started again."""
    refits: int = 0
    """How often it has been started again."""

    def say(self, message: str) -> None:
        """Print a line of progress, if that is wanted."""
        if self.progress:
            with suppress(OSError):  # A closed pipe or a full log must not cost the fit.
                print(message, file=sys.stderr, flush=True)


class Engine(Protocol):
    """Made from a model, which it refuses with an `InputError` if it cannot fit it."""

    spec: Spec
    """The model's description, or that of its first predictor."""
    draws: int
    tune: int
    target_accept: float
    """The defaults for each chain."""

    def work_space(self, run: Run) -> float:
        """The bytes that it needs besides the draws."""
        ...

    def prepare(self, run: Run) -> None:
        """Do the work that does not depend on the seed."""
        ...

    def draw(self, run: Run) -> Draws:
        """Go on to the end of `run`, and return all its draws."""
        ...

    def retry(self, shortfall: float, diverged: bool) -> Run | None:
        """How to go on from draws that were `shortfall` times too few, if more could do better."""
        ...

    def so_far(self) -> Draws | None:
        """After an interruption, the draws that it has, if they are worth summarising."""
        ...

    def close(self) -> None:
        """Stop any work, and let go of the draws."""
        ...


def plan(
    engine: Engine,
    chains: int,
    draws: int | None,
    tune: int | None,
    seed: int | None,
    cores: int | None,
    progress: bool,
    target_accept: float | None,
) -> Run:
    """Check the arguments of `fit`, and fill in those that were not given."""
    given = {"chains": chains, "draws": draws, "tune": tune, "seed": seed, "cores": cores}
    for name, limits in (LIMITS | {"cores": (1, 4096)}).items():
        if given[name] is not None or name == "chains":
            check_count(name, given[name], *limits)
    if target_accept is not None and not (isinstance(target_accept, Real) and 0 < float(target_accept) < 1):
        raise InputError(f"target_accept must lie between 0 and 1; got {target_accept}.")
    return Run(
        chains=chains,
        draws=draws or engine.draws,
        tune=tune or engine.tune,
        seed=secrets.randbits(32) if seed is None else int(seed),
        cores=cores or available_cores(),
        progress=progress,
        target_accept=target_accept or engine.target_accept,
        most_thin=1 if draws else MAX_THIN,
    )
