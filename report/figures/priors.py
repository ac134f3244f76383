"""The densities of PC priors on a map's mixing parameters."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np

from ...data import InputError, Panel
from ...models.induced import mixing_densities
from ...models.priors import PC, Prior, parse
from ..scales import BLUE, GREEN, GREY, ORANGE, PURPLE, VERMILLION
from .style import grid, label_left, legend, title

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.figure import Figure

TALLEST = 6.0
"""The axis stops at this density. Some curves grow without limit at an end."""


def plot_pc_priors(
    panel: Panel,
    priors: str | PC | Sequence[str | PC] = ("pc(0.5, 2/3)", "pc(0.6, 0.9)"),
    spatial: str | Sequence[str] = ("pcar", "leroux", "bym2"),
    *,
    scale: bool | None = None,
) -> Figure:
    """The density of PC priors on the mixing parameter of each spatial prior, beside the uniform.

    A dashed line shows the density that a fit uses, where that leaves the exact one.

    Parameters
    ----------
    panel : Panel
        A PC prior depends on its map.
    priors : str, PC or a sequence of them
        The priors to draw, each as ``pc(u, a)`` for ``P(mixing <= u) = a``.
    spatial : str or sequence of str
        The spatial priors, each of which gets a panel.
    scale : bool, optional
        As in the factories, where ``priors="published"`` implies False.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each spatial prior.
    """
    chosen = [parse(prior) for prior in ([priors] if isinstance(priors, str | Prior) else priors)]
    names = [spatial] if isinstance(spatial, str) else list(spatial)
    if not (chosen and names):
        raise InputError("The figure needs at least one PC prior and one spatial prior.")
    figure, axes = grid(len(names), share_y=True)
    handles: dict[str, Artist] = {}
    others: dict[str, Artist] = {}
    for ax, name in zip(axes, names, strict=True):
        others["Uniform"] = ax.axhline(1, color=GREY, linewidth=1, linestyle=":")
        for prior, colour in zip(chosen, cycle((BLUE, VERMILLION, GREEN, PURPLE, ORANGE))):
            m, exact, used = mixing_densities(panel.graph, name, prior, scale)
            label = "pc({:.3g}, {:.3g})".format(*astuple(prior))
            (handles[label],) = ax.plot(m, exact, color=colour, linewidth=1.8)
            apart = np.abs(used - exact) > 0.05 * (1 + exact)
            if apart.any():
                (line,) = ax.plot(m, np.where(apart, used, np.nan), "--", color=colour, linewidth=1)
                others.setdefault("As fitted, where it differs", line)
        ax.set(xlim=(0, 1), xlabel="Mixing")
        title(ax, name)
    axes[0].set_ylim(0, min(axes[0].get_ylim()[1], TALLEST))
    label_left(axes, "Prior density")
    legend(figure, handles | others)
    return figure
