"""The forecast to beat: a rate that anyone could work out, with negative binomial noise.

    count ~ negative binomial with mean E r,        r = (sum of y + 1/2) / (sum of E + 1/2 / r0)

From an origin, the sums are over a window of the area's own periods, and r0 is the area's rate until then.
The window and the overdispersion are those that would have done best, at that horizon, on the counts seen.
For a hidden area, the sums are over the other areas in that period, and r0 is their rate over all periods.
"""

from dataclasses import dataclass
from math import ceil

import numpy as np
import pandas as pd
from scipy import optimize, special

from ....data import Panel
from ....data.periods.calendar import Calendar
from ....models.counts.observations import Observations
from .scoring import HeldOut

NAME = "baseline"
DRAWS = 2000
RECENT, SEASONS = (1, 3, 6, 12), (1, 5)
"""The windows: that many last periods, or the same season in that many last years."""
_TRIED_PERIODS, _TRIED_CELLS = 36, 20_000


@dataclass(frozen=True)
class Rule:
    """How one outcome is forecast: ``r`` as (area, period), and the sd of its gamma multiplier."""

    words: str
    rate: np.ndarray
    overdispersion: float


def score_baseline(seen: Panel, held_out: HeldOut, seed: int) -> pd.DataFrame:
    """The forecasts and scores for a panel of one outcome, with the `rule` of each."""
    y = np.where(seen.counted, np.mean(seen.bounds, axis=0), np.nan)[..., 0]
    expected = np.where(np.isnan(y), 0, seen.expected[..., 0])
    origin = held_out.split.origin
    truth = held_out.under(Observations(seen, "negative-binomial"))
    periods = np.flatnonzero(held_out.cells.any(axis=(0, 2))).tolist()
    found = []
    if origin is None:
        rules = dict.fromkeys(periods, _from_others(y, expected))
    else:
        rules = {t: _from_history(y, expected, origin, t - origin, season(seen.calendar)) for t in periods}
    for block in held_out.blocks(DRAWS):
        for t in np.unique(block % y.shape[1]).tolist():
            cells, rule = block[block % y.shape[1] == t], rules[t]
            eta = np.log(rule.rate[cells // y.shape[1], t, None])
            values = {"overdispersion": np.full((1, 1), rule.overdispersion)}
            # Each cell has its own stream, so its forecast does not depend on which others have a count.
            counts = [
                truth.likelihood.draw(
                    np.random.default_rng([seed, k, 1]), np.full((1, DRAWS), x), truth.exposure[[k]], values
                )
                for k, x in zip(cells.tolist(), eta, strict=True)
            ]
            scores = held_out.score(truth, cells, eta, values, np.vstack(counts))
            found.append(scores.assign(rule=rule.words))
    return pd.concat(found, ignore_index=True)


def season(calendar: Calendar) -> int | None:
    """The number of periods in a year, if they are quarters, months or weeks."""
    return calendar.periods_a_year if calendar.periods_a_year in (4, 12, 52) else None


def _last(n: int, unit: str) -> str:
    return f"the last {unit}" if n == 1 else f"the last {n} {unit}s"


def _rate(cases: np.ndarray, expected: np.ndarray, prior: np.ndarray | float) -> np.ndarray:
    return (cases + 0.5) / (expected + 0.5 / prior)


def _from_others(y: np.ndarray, expected: np.ndarray) -> Rule:
    rate = _rate(np.nansum(y, axis=0), expected.sum(axis=0), np.nansum(y) / expected.sum())
    overdispersion = _fit_noise(y, expected * rate)[0]
    return Rule("the other areas' rate in that period", np.broadcast_to(rate, y.shape), overdispersion)


def _from_history(y: np.ndarray, expected: np.ndarray, origin: int, horizon: int, year: int | None) -> Rule:
    """The rule whose window forecast the seen counts best. `y` and `expected` are (area, period)."""
    sums = np.array([np.nan_to_num(y), expected])
    level = np.nansum(y) / expected.sum()
    so_far = _rate(*sums.cumsum(axis=2), prior=level)

    def rates(targets: np.ndarray, ahead: int) -> dict[str, np.ndarray]:
        """By each window, from `ahead` periods before each target."""
        lags = {f"the area's rate in {_last(n, 'period')}": ahead + np.arange(n) for n in RECENT}
        if year and origin >= year:
            years_back = ceil(ahead / year)
            for n in SEASONS:
                words = f"the area's rate in the same season of {_last(n, 'year')}"
                lags[words] = year * (years_back + np.arange(n))
        by_window = {}
        for words, back in lags.items():
            window = targets[:, None] - back
            cases, exposure = np.where(window >= 0, sums[..., window.clip(0)], 0).sum(axis=-1)
            by_window[words] = _rate(cases, exposure, prior=so_far[:, targets - ahead])
        return by_window

    informed = np.flatnonzero((expected > 0).any(axis=0))
    ahead = min(horizon, max(informed[-1] - informed[0], 0))
    tried = informed[informed >= informed[0] + ahead][-max(_TRIED_PERIODS, 3 * (year or 0)) :]
    fits = {
        words: _fit_noise(y[:, tried], expected[:, tried] * rate)
        for words, rate in rates(tried, ahead).items()
    }
    best = min(fits, key=lambda words: fits[words][1])
    rate = rates(np.array([origin + horizon]), horizon)[best]
    return Rule(best, np.broadcast_to(rate, y.shape), overdispersion=fits[best][0])


def _fit_noise(y: np.ndarray, mean: np.ndarray) -> tuple[float, float]:
    """The overdispersion of greatest likelihood, and minus that log likelihood up to a constant."""
    known = np.flatnonzero(mean > 0)
    known = known[np.linspace(0, len(known) - 1, min(len(known), _TRIED_CELLS)).astype(int)]
    y, mean = y.ravel()[known], mean.ravel()[known]

    def loss(log_sd: float) -> float:
        size = np.exp(-2 * log_sd)
        terms = special.gammaln(y + size) - special.gammaln(size) - size * np.log1p(mean / size)
        return -(terms - y * np.log1p(size / mean)).sum()

    found = optimize.fminbound(loss, np.log(0.003), np.log(10), xtol=0.005)
    return float(np.exp(found)), loss(float(found))  # pyright: ignore[reportArgumentType]
