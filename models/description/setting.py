"""What every term is built from: the panel, the priors and the choice of scaling."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from ...data import InputError, Panel
from ...data.cells import counted_values
from ..priors import Flat
from ..priors.book import PriorBook
from .parts import Labels, grid_shape


def check_choice(option: str, value: object, choices: Collection[object]) -> None:
    """Refuse a value that is not among the `choices`. The type counts, so 1 is not True."""
    if not any(value == choice and type(value) is type(choice) for choice in choices):
        raise InputError(f"{option} must be one of {', '.join(map(str, choices))}; got {value!r}.")


def check_count(option: str, value: object, least: int, most: int) -> None:
    """Refuse anything but a whole number from `least` to `most`."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not least <= value <= most:
        raise InputError(f"{option} must be a whole number from {least} to {most}; got {value!r}.")


@dataclass(frozen=True, eq=False)
class Setting:
    """A panel, with the options that every term of its model reads."""

    panel: Panel
    book: PriorBook
    scale_option: bool | None
    constrained: bool = True
    spatial_plus: int = 0
    """How many of its smoothest spatial modes each linear effect's column loses."""
    frees_pieces: bool = True
    """Whether a spatial term gives each piece of a map an effect of its own."""

    @property
    def scale(self) -> bool:
        """Whether structure matrices are scaled: as the user says, else under the ``default`` priors."""
        return self.book.preset == "default" if self.scale_option is None else self.scale_option

    @property
    def n_areas(self) -> int:
        return len(self.panel.areas)

    @property
    def grid(self) -> tuple[int, int, int]:
        """The shape of a model's arrays over the cells."""
        return grid_shape(self.panel)

    @property
    def n_outcomes(self) -> int:
        return self.panel.shape[2]

    @property
    def span(self) -> tuple[int, int]:
        """The numbers of fitted and of future periods."""
        return self.panel.shape[1] - self.panel.n_future, self.panel.n_future

    @property
    def outcomes(self) -> Labels:
        """The labels of a parameter that each outcome has, which with one outcome is a scalar."""
        return self.panel.outcomes if self.n_outcomes > 1 else None

    @property
    def centres_covariates(self) -> bool:
        """Whether the intercept's prior is at the covariates' origin. One that is stated is at zero."""
        return self.book.is_default("intercept") or self.book.used["intercept"] == str(Flat())

    def units(self, columns: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The unit and the origin that put each covariate on a standard scale.

        They are its sd and mean, or for two values the gap and the lower one. A covariate that the reader
        standardised keeps its scale, even once some cells or outcomes are left out.
        """
        found = []
        for name, column in columns.items():
            x = counted_values(column, self.panel.counted)
            if len(x) < 2 or not np.ptp(x):
                found.append((1.0, 0.0))
                continue
            sd, mean = x.std(ddof=1), x.mean()
            slack = 0.5 if name in self.panel.scales else 1e-6
            is_standard = abs(mean) < slack and abs(np.log(sd)) < slack
            if is_standard:
                found.append((1.0, 0.0))
            elif len(np.unique(x)) == 2:
                found.append((np.ptp(x), x.min()))
            else:
                found.append((sd, mean))
        unit, origin = np.transpose(found)
        return unit, origin

    def per_outcome(self, names: Labels, design: np.ndarray) -> tuple[Labels, np.ndarray]:
        """Give each outcome its own copy of the coefficients in `design`."""
        spread = design[:, None] * np.eye(self.n_outcomes)[:, :, None, None]
        labels = names or self.outcomes
        if names and self.outcomes:
            labels = [f"{name},{outcome}" for name in names for outcome in self.outcomes]
        return labels, spread.reshape(-1, *spread.shape[2:])
