"""The correlation that a prior induces between areas or between periods."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..data import InputError, Panel
from ..spatial import Graph
from .knorr_held import knorr_held
from .terms.space import SPATIAL

MAX_LENGTH = 5000


def induced_correlation(
    over: Graph | Sequence[str],
    prior: str,
    mixing: float | None = None,
    scale: bool | None = None,
    *,
    constrained: bool = False,
) -> pd.DataFrame:
    """The prior correlation matrix of a main effect, without the levels of a map's pieces.

    over : a graph for a spatial `prior`, or the labels of the periods for a temporal one
    mixing : the mixing parameter, the intrinsic part's share of ``sigma^2`` for ``bym``, or ``ar1``'s rho
    scale : whether Q is scaled; by default only for ``bym2``
    constrained : make proper effects sum to zero too, as they do in a model. Intrinsic ones always do.
    """
    spatial = isinstance(over, Graph)
    graph = over if isinstance(over, Graph) else Graph.from_edges(["all"], [])
    periods = ("all",) if isinstance(over, Graph) else tuple(map(str, over))
    labels = graph.ids if spatial else periods
    if len(labels) > MAX_LENGTH:
        raise InputError(f"The correlation matrix is dense, so it is limited to {MAX_LENGTH} rows.")
    if not spatial and prior in SPATIAL.keys() - {"iid", "none"}:
        raise InputError(f"{prior!r} is a spatial prior and needs a graph.")
    ones = np.ones((len(graph.ids), len(periods), 1))
    panel = Panel(graph=graph, periods=periods, outcomes=("any",), cases=ones, expected=ones)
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
