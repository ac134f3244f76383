"""The factories' options, as short names for terms.

Each function turns one option into a `Request`, which is then built like any term of ``terms=``. The
interactions are those of Knorr-Held (2000), constrained as in Goicoa et al. (2018).
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

from ...data import InputError
from ...spatial.splines import Spline
from ..description.parts import Term
from ..description.setting import Setting, check_choice
from .building import build
from .kinds.p_splines import curve, surface
from .kinds.spatial_priors import SPATIAL, Single, Sum
from .language.parsing import Node, over, parse, product
from .loadings import Coupling
from .request import Request

TEMPORAL = {
    "rw1": "Time follows a first-order random walk.",
    "rw2": "Time follows a second-order random walk around a linear trend.",
    "ar1": "Time follows a first-order autoregression.",
    "iid": "Each period has an independent effect.",
    "linear": "Time has a linear trend.",
    "none": "",
}
INTERACTIONS = {
    "none": "",
    "I": "Each area and period has an independent departure (interaction I).",
    "II": "Each area has its own smooth course over time (interaction II).",
    "III": "Each period has its own smooth pattern over the map (interaction III).",
    "IV": "Neighbouring areas have similar smooth courses over time (interaction IV).",
    "linear": "Each area has its own linear trend.",
    "leroux-ar1": "A Leroux pattern over the map evolves as a first-order autoregression.",
}
PRODUCTS = {
    "I": ("iid", "iid"),
    "II": ("iid", None),
    "III": ("icar", "iid"),
    "IV": ("icar", None),
    "linear": ("iid", "trend"),
    "leroux-ar1": ("leroux", "ar1"),
}
"""Each interaction's kinds over the areas and over the periods. None stands for the temporal effect's."""
WALKS = ("rw1", "rw2", "ar1")
ALIASES = {
    "mixing_space": "mixing",
    "space_piece": "piece",
    "beta_space": "slope_space",
    "rho_time": "rho",
    "beta_time": "slope",
    "interaction_trend": "trend",
    "interaction_piece": "piece_time",
    "interaction_piece_trend": "piece_trend",
}
"""The names that a factory's parameters have in place of a term's usual ones."""


def space(setting: Setting, kind: str, coupling: Coupling, shared_mixing: bool = False) -> Term:
    """The spatial main effect, ``kind(area)``."""
    check_choice("spatial", kind, SPATIAL)
    if kind == "none":
        return Term()
    if setting.n_areas < 2:
        raise InputError("A spatial effect needs at least two areas; use spatial='none'.")
    prior, call = SPATIAL[kind], over(kind, "area", centre=setting.constrained)
    fields = prior.parts if isinstance(prior, Sum) else [prior]
    aliases = ALIASES | {f"space_{field.name}": field.name for field in fields if isinstance(field, Single)}
    return build(setting, Request(call, "space", coupling, shared_mixing, aliases, prior.words)).term


def time(setting: Setting, kind: str, coupling: Coupling) -> Term:
    """The temporal main effect, ``kind(time)``. A panel of one period has none."""
    check_choice("temporal", kind, TEMPORAL)
    check_periods(setting, kind)
    if kind == "none" or setting.span[0] == 1:
        return Term()
    call = over("trend" if kind == "linear" else kind, "time", centre=setting.constrained)
    return build(setting, Request(call, "time", coupling, aliases=ALIASES, words=TEMPORAL[kind])).term


def space_time(setting: Setting, kind: str, temporal: str, coupling: Coupling) -> Term:
    """The interaction, a product over areas and periods. Types II and IV take `temporal` for the periods."""
    check_choice("interaction", kind, INTERACTIONS)
    if kind == "none" or setting.span[0] == 1:
        return Term()
    if setting.n_areas < 2:
        raise InputError("An interaction needs at least two areas; use interaction='none'.")
    over_areas, over_periods = PRODUCTS[kind]
    if over_periods is None and temporal not in WALKS:
        raise InputError(
            f"Interaction {kind} takes its structure from the temporal effect, which must then be rw1, "
            f"rw2 or ar1; got {temporal!r}. Use interaction none, I, III or linear."
        )
    if over_periods is None:
        course = over(temporal, "time", centre=True)
    elif kind in ("I", "leroux-ar1") and not setting.constrained:
        course = over(over_periods, "time", centre=False)
    else:
        course = over(over_periods, "time")
    call = product(over(over_areas, "area"), course)
    request = Request(call, "interaction", coupling, aliases=ALIASES, words=INTERACTIONS[kind])
    return build(setting, request).term


def smooth_surface(setting: Setting, spline: Spline, coupling: Coupling) -> Term:
    """A P-spline model's spatial effect."""
    words, kind = "Space is a smooth surface over the centroids (P-spline).", partial(surface, spline=spline)
    request = Request(over("surface", "area"), "space", coupling, aliases=ALIASES, words=words, kind=kind)
    return build(setting, request).term


def smooth_curve(setting: Setting, spline: Spline, coupling: Coupling) -> Term:
    """A P-spline model's temporal effect."""
    words, kind = "Time is a smooth curve (P-spline).", partial(curve, spline=spline)
    request = Request(over("curve", "time"), "time", coupling, aliases=ALIASES, words=words, kind=kind)
    return build(setting, request).term


def check_periods(setting: Setting, kind: str) -> None:
    """Refuse a panel that is too short for a forecast, or for this temporal prior."""
    n_fitted, n_future = setting.span
    if n_fitted == 1 and n_future:
        raise InputError("A forecast needs at least two periods with counts; this panel has one.")
    if kind == "rw2" and n_fitted == 2:
        raise InputError("rw2 needs at least three periods with counts; this panel has two. Use rw1.")


def in_short(options: Mapping[str, Any]) -> dict[str, Any]:
    """A factory's options, with each that is "none" replaced by the short name of a term in ``terms=``.

    Advice on what to try next reads these, so that it is the same however a model was written.
    """
    found = dict(options)
    for call in parse(options.get("terms")):
        option, choice = _short_name(call)
        if option and found[option] == "none":
            found[option] = choice
    return found


def _short_name(call: Node) -> tuple[str | None, str]:
    """The option that a term stands for, if there is one, and its value."""
    kinds = {side.subject.source: side.value for side in call.sides}
    by = call.option("by")
    kinds |= {group.source: "iid" for group in ([] if by is None else by.items) if group.source != "outcome"}
    if "times" in call.options:
        return None, ""
    if kinds.keys() == {"area"}:
        return "spatial", kinds["area"]
    if kinds.keys() == {"time"} and kinds["time"] in (*TEMPORAL, "trend"):
        return "temporal", "linear" if kinds["time"] == "trend" else kinds["time"]
    if kinds.keys() != {"area", "time"}:
        return None, ""
    over_areas = kinds["area"] if kinds["area"] == "iid" else "icar"
    for name, pair in PRODUCTS.items():
        if pair == (kinds["area"], kinds["time"]):
            return "interaction", name
    if kinds["time"] in WALKS:
        return "interaction", "II" if over_areas == "iid" else "IV"
    return ("interaction", "III") if kinds["time"] == "iid" else (None, "")
