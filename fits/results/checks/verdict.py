"""Whether a fit can be trusted, and what to tell the user if not."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from ...engine.draws import Draws
from ..composed.stored import stored_predictors

MAX_R_HAT = 1.01
MIN_ESS = 400
MIN_PIVOT = 2.5
"""In posterior sds, how far from zero the loading that fixes a factor's sign must be."""


class ReliabilityWarning(UserWarning):
    """A result that has not converged, whose approximation cannot be trusted, or that should be refitted."""


class MisfitWarning(UserWarning):
    """A model that misses the counts. `Result.checks` has the details."""


@dataclass(frozen=True)
class Verdict:
    """Whether a fit can be trusted, and why not.

    R-hat and ESS are the worst over every reported quantity, and None without Markov chains.
    """

    problems: tuple[str, ...]
    """Why the draws may not be the model's posterior."""
    max_r_hat: float | None = None
    min_ess_bulk: float | None = None
    min_ess_tail: float | None = None
    divergences: int | None = None
    misfit: tuple[str, ...] = ()
    """Where the model misses the counts."""
    refit: tuple[str, ...] = ()
    """For a fit stored by an earlier release: what has been corrected since."""
    halved_steps: float | None = None
    """The share of draws whose step was taken again in smaller parts. None unless our own NUTS made them."""
    rejected_steps: float | None = None
    """The share of draws at which the chain stayed where it was."""

    @property
    def converged(self) -> bool:
        """Whether there are no `problems`."""
        return not self.problems

    @property
    def min_ess(self) -> float:
        """The smaller of the bulk and the tail ESS. One that is missing counts as 1."""
        return min(self.min_ess_bulk or 1, self.min_ess_tail or 1)

    @property
    def shortfall(self) -> float:
        """How many times as long the chains would have to be."""
        return max(MIN_ESS / self.min_ess, ((self.max_r_hat or 2) - 1) / (MAX_R_HAT - 1))


def judge(groups: Mapping[str, xr.Dataset], draws: Draws) -> Verdict:
    """The verdict on a run, from its summaries and the engine's own checks."""
    problems, worst = [], []
    if draws.divergences:
        problems.append(f"There were {draws.divergences} divergent transitions; there should be none.")
    if draws.is_markov:
        # The sign makes the worst value of each diagnostic its largest.
        for column, sign, limit, wording in (
            ("r_hat", 1, MAX_R_HAT, "R-hat is {:.3f} for {}; it should be at most {}."),
            ("ess_bulk", -1, MIN_ESS, "Bulk ESS is {:.0f} for {}; it should be at least {}."),
            ("ess_tail", -1, MIN_ESS, "Tail ESS is {:.0f} for {}; it should be at least {}."),
        ):
            value, where = _largest(groups, column, sign)
            worst.append(float(sign * value) if np.isfinite(value) else None)
            if value > sign * limit:
                problems.append(wording.format(sign * value, where, limit))
    problems += [*draws.problems, *_loose_signs(draws.smooth_values or draws.values)]
    for other in draws.composed.others if draws.composed else ():
        problems += _loose_signs(other.values)
    if not np.isfinite(groups["summaries/risk"]["sd"]).all():
        problems.append("Some risks are not finite; the priors may be too vague for these counts.")
    verdict = Verdict(tuple(problems), *worst, divergences=draws.divergences)
    if "halvings" not in draws.sample_stats:
        return verdict
    halved, rejected = draws.sample_stats["halvings"] > 0, draws.sample_stats["rejected"]
    return replace(verdict, halved_steps=float(halved.mean()), rejected_steps=float(rejected.mean()))


def _loose_signs(values: Mapping[str, np.ndarray]) -> Iterator[str]:
    """With r factors, the last has its sign fixed by M[r, r] > 0, where M's first r columns are triangular.

    If the counts allow that entry to be 0, the later loadings have a second mode with the other sign.
    """
    for term in (name.removeprefix("loading_") for name in values if name.startswith("loading_")):
        sds = values[f"sd_{term}"]
        rows = sds.shape[-1]
        pivot = sds[..., -1]
        later = values[f"loading_{term}"][..., rows - 1 :: rows]
        if rows > 1:
            partial = values[f"partial_{term}"][..., np.triu_indices(rows, 1)[1] == rows - 1]
            pivot = pivot * np.sqrt(1 - partial**2).prod(axis=-1)
        share = pivot / np.hypot(pivot, np.linalg.norm(later, axis=-1))
        has_one_sign = np.abs(np.sign(later).mean(axis=(0, 1))).max() > 0.98
        if has_one_sign and share.mean() < MIN_PIVOT * share.std():
            yield (
                f"Outcome {rows} in the panel's order has too little of {term} factor {rows} to fix its "
                f"sign, so the fit leaves out a second mode and overstates corr_{term} and that outcome's "
                "pattern. Put the outcomes with the clearest patterns first, or leave out factors."
            )


def _largest(groups: Mapping[str, xr.Dataset], column: str, sign: int) -> tuple[float, str]:
    """The largest ``sign * column`` in any summary, and what has it."""
    candidates = []
    for group, table in groups.items():
        owner, is_summary, name = group.partition("summaries/")
        if not is_summary or column not in table:
            continue
        if owner:  # A further predictor. The fit's own table has its parameters.
            if name == "parameters":
                continue
            naming = stored_predictors(groups)[int(owner.split("/")[1])].naming
            name = naming.label if name == "risk" else naming.term(name)
        elif name == "space" and (predictors := stored_predictors(groups)) and predictors[0].naming.is_field:
            name = predictors[0].naming.label
        values = sign * table[column].to_numpy().ravel()
        if not np.isnan(values).all():
            index = np.nanargmax(values)
            where = table["parameter"].item(index) if name == "parameters" else f"one {name} value"
            candidates.append((values[index], where))
    return max(candidates, default=(np.inf, "chains that did not move"))
