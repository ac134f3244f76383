"""One spatial field as a PyMC tensor, for a model that has no panel."""

import warnings
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from ..data import InputError, Panel
from ..spatial import Graph
from .counts.observations import Observations
from .description.parts import Term
from .description.setting import Setting, check_choice
from .priors import Flat, Prior
from .priors.book import PriorBook
from .spec import Spec
from .terms.kinds.spatial_priors import SPATIAL
from .terms.loadings import Fixed, Independent
from .terms.shorthand import space

FIELD = "field"
"""The family of a field's description."""


def field(
    name: str,
    graph: Any,
    kind: str = "bym2",
    *,
    sigma: float | str | Prior | None = None,
    mixing: str | Prior | None = None,
    scale: bool = True,
) -> Any:
    """Add a spatial field to the current PyMC model.

    It is sparse, and sums to zero exactly, so give the model an intercept. On a map in pieces an intrinsic
    field sums to zero in each, and an island has an independent effect with the variance ``sigma^2``.

    Parameters
    ----------
    name : str
        The field's variable. Its parameters are ``NAME_sigma`` and, where the kind has one, ``NAME_mixing``.
    graph : Graph, libpysal graph or weights, or square matrix
        The neighbours. A matrix may be sparse, and must be symmetric. Any positive weight is a link.
    kind : {"bym2", "icar", "leroux", "pcar", "dean", "bym", "iid"}
        The prior, as in the factories' ``spatial``.
    sigma : float, str or Prior, optional
        The field's sd: a number, or its prior. That is ``half-normal(1)`` by default.
    mixing : str or Prior, optional
        The prior of the mixing parameter, by default uniform.
    scale : bool
        Whether the structure is scaled to a typical variance of 1. ``dean`` never is, and ``bym2`` always.

    Returns
    -------
    TensorVariable
        A value for each area, in the graph's order.

    Examples
    --------
    >>> with pm.Model() as model:
    ...     eta = pm.Normal("intercept", 0, 5) + field("map", graph, "bym2")
    ...     pm.Poisson("cases", expected * pm.math.exp(eta), observed=cases)
    """
    from .in_pymc.predictor import add_to_users_model

    check_choice("kind", kind, [known for known in SPATIAL if known != "none"])
    check_choice("scale", scale, (True, False))
    if not name:
        raise InputError("A field needs a name.")
    spec = describe_field(_as_graph(graph), kind, sigma, mixing, scale)
    for note in spec.term.notes:
        warnings.warn(f"{name}: {note}", stacklevel=2)
    return add_to_users_model(spec, name, is_field=True)


def describe_field(graph: Graph, kind: str, sigma: Any, mixing: Any, scale: bool) -> Spec:
    """The field as a description that has no other term, on a panel of one period."""
    priors: Mapping[str, Any] = {"mixing": mixing} if mixing is not None else {}
    coupling: Any = Independent(Flat())
    if isinstance(sigma, Real) and not isinstance(sigma, bool):
        if not 0 < float(sigma) < np.inf:
            raise InputError(f"sigma must be above 0; got {sigma!r}.")
        coupling = Fixed(float(sigma))
    elif sigma is not None:
        priors = {**priors, "sigma_space": sigma} | ({"sigma_space_iid": sigma} if kind == "bym" else {})

    ones, book = np.ones((len(graph.ids), 1, 1)), PriorBook("default", priors)
    everywhere = Panel(graph, ("all",), ("all",), cases=ones, expected=ones)
    # An explicit True would scale dean, and so make it bym2.
    term = space(Setting(everywhere, book, None if scale else False, frees_pieces=False), kind, coupling)
    book.check_names()
    n_pieces = len(np.unique(graph.pieces[graph.degrees > 0]))
    if n_pieces > 1 and kind != "iid":
        note = (
            f"The map is in {n_pieces} pieces besides any islands, and the field does not let their levels "
            "differ freely. Give each piece an intercept; Graph.pieces numbers them."
        )
        term += Term(notes=[note])
    options = {"spatial": kind, "scale": scale, "likelihood": "poisson", "restricted": False}
    options["sigma"] = sigma if sigma is None or isinstance(coupling, Fixed) else str(sigma)
    options["mixing"] = None if mixing is None else str(mixing)
    blank = Panel(graph, ("all",), ("all",), cases=np.nan * ones, expected=ones)
    term += Term(choices=book.choices)
    return Spec(FIELD, options, book.used, term, Observations(blank, "poisson"), scale_option=scale)


def _as_graph(source: Any) -> Graph:
    """Ours, libpysal's with its ids, or a matrix, whose areas are numbered from 0."""
    if isinstance(source, Graph):
        return source
    if hasattr(source, "unique_ids"):
        return Graph.from_sparse(source.sparse, source.unique_ids)
    if hasattr(source, "id_order"):
        return Graph.from_sparse(source.sparse, source.id_order)
    if len(getattr(source, "shape", ())) == 2:
        return Graph.from_sparse(source, getattr(source, "columns", range(source.shape[0])))
    raise InputError(
        "A field's graph is a Graph, a libpysal graph or weights object, or a square matrix; "
        f"not a {type(source).__name__}."
    )
