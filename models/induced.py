"""What a prior implies on a given map or run of periods: correlations, and the density of a PC prior."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..data import InputError, Panel
from ..spatial import Graph
from .knorr_held import knorr_held
from .priors import PC, Prior
from .priors.pc_mixing import PCMixing
from .terms.kinds.spatial_priors import SPATIAL

MAX_LENGTH = 5000


def _blank_panel(graph: Graph, periods: tuple[str, ...] = ("all",)) -> Panel:
    ones = np.ones((len(graph.ids), len(periods), 1))
    return Panel(graph=graph, periods=periods, outcomes=("any",), cases=ones, expected=ones)


def mixing_densities(
    graph: Graph, spatial: str, prior: Prior, scale: bool | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Mixing values over (0, 1), a PC prior's exact density there, and the density that a fit uses."""
    if not isinstance(prior, PC):
        raise InputError(f"{prior} is no PC prior. Write pc(u, a), for P(mixing <= u) = a.")
    spec = knorr_held.describe(_blank_panel(graph), spatial=spatial, scale=scale, prior={"mixing": prior})
    law = next(hyper.prior for hyper in spec.term.hypers if isinstance(hyper.prior, PCMixing))
    edges = np.linspace(0.001, 0.999, 500)
    return (edges[1:] + edges[:-1]) / 2, *law.densities(edges)


def induced_correlation(
    over: Graph | Sequence[str],
    prior: str,
    mixing: float | None = None,
    scale: bool | None = None,
    *,
    constrained: bool = False,
) -> pd.DataFrame:
    """The prior correlation matrix of a main effect, without the levels of a map's pieces.

    By default a proper prior such as ``leroux`` is shown before the sum-to-zero constraint, which a fit
    applies. The constraint makes distant areas negatively correlated.

    Parameters
    ----------
    over : Graph or sequence of str
        A graph for a spatial `prior`, or the labels of the periods for a temporal one.
    prior : str
        A choice of the factories' ``spatial`` or ``temporal``.
    mixing : float, optional
        The mixing parameter, the intrinsic part's share of ``sigma^2`` for ``bym``, or the rho of ``ar1``.
    scale : bool, optional
        Whether Q is scaled. By default it is only for ``bym2``. The ``default`` priors scale all but
        ``dean``.
    constrained : bool
        Make proper effects sum to zero too, as they do in a fit. Intrinsic ones always do.

    Returns
    -------
    pandas.DataFrame
        A row and a column for each area or period.
    """
    spatial = isinstance(over, Graph)
    graph = over if isinstance(over, Graph) else Graph.from_edges(["all"], [])
    periods = ("all",) if isinstance(over, Graph) else tuple(map(str, over))
    labels = graph.ids if spatial else periods
    if len(labels) > MAX_LENGTH:
        raise InputError(f"The correlation matrix is dense, so it is limited to {MAX_LENGTH} rows.")
    if not spatial and prior in SPATIAL.keys() - {"iid", "none"}:
        raise InputError(f"{prior!r} is a spatial prior and needs a graph.")
    panel = _blank_panel(graph, periods)
    kinds = {"spatial": "none", "temporal": "none"} | {"spatial" if spatial else "temporal": prior}
    spec = knorr_held.describe(panel, interaction="none", scale=bool(scale), constrained=constrained, **kinds)
    components = [component for component in spec.components if component.name != "piece"]
    if not components:
        raise InputError(f"{prior!r} has no random effect, so it induces no correlation.")
    values = {hyper.name: np.ones(1) for hyper in spec.term.hypers if hyper.name != "sigma_piece"}
    if len(values) > 1:
        if mixing is None or not (-1 if prior == "ar1" else 0) <= mixing <= 1:
            raise InputError(f"{prior!r} needs a mixing value up to 1; got {mixing!r}.")
        m = np.clip([mixing], -1 + 1e-9, 1 - 1e-9)
        values |= {"mixing": m, "rho": m}
        if prior == "bym":
            values = {"sigma_space": np.sqrt(m), "sigma_space_iid": np.sqrt(1 - m)}
    covariance = np.zeros((len(labels), len(labels)))
    for component in components:
        margin = component.space if spatial else component.time
        weights = margin.weight_table(values, 1)[0]
        covariance += component.loading(values) ** 2 * margin.axis.covariance(weights, np.eye(len(labels)))
    sd = np.sqrt(np.diag(covariance))
    return pd.DataFrame(covariance / np.outer(sd, sd), index=pd.Index(labels), columns=pd.Index(labels))
