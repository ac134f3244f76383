"""Sums over every count that a suppressed one may hide."""

from dataclasses import dataclass
from typing import Self

import numpy as np


@dataclass(frozen=True, eq=False)
class Ranges:
    """Ranges of whole numbers laid end to end. Arrays over their `counts` have that axis first."""

    counts: np.ndarray
    owner: np.ndarray
    """The range that each count belongs to."""
    starts: np.ndarray

    @classmethod
    def between(cls, lower: np.ndarray, upper: np.ndarray) -> Self:
        """The ranges from each `lower` to its `upper`, with both included."""
        widths = (upper - lower + 1).astype(int)
        owner, starts = np.repeat(np.arange(len(widths)), widths), np.cumsum(widths) - widths
        return cls(lower[owner] + np.arange(len(owner)) - starts[owner], owner, starts)

    def total(self, x: np.ndarray) -> np.ndarray:
        """The sum within each range, from (counts, ...) to (ranges, ...)."""
        return np.add.reduceat(x, self.starts)

    def largest(self, x: np.ndarray) -> np.ndarray:
        """The maximum within each range, from (counts, ...) to (ranges, ...)."""
        return np.maximum.reduceat(x, self.starts)

    def log_total(self, logs: np.ndarray) -> np.ndarray:
        """``log(total(exp(logs)))``"""
        top = self.largest(logs)
        return top + np.log(self.total(np.exp(logs - top[self.owner])))

    def shares(self, logs: np.ndarray) -> np.ndarray:
        """``exp(logs)``, scaled to add up to 1 in each range."""
        return np.exp(logs - self.log_total(logs)[self.owner])
