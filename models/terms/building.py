"""From a request for a term to the parts of a model. Every term comes this way, however it was written.

1. read what applies to the whole term: its outcomes, ``times`` and ``by``        `Scope`
2. ask its kind for the shape of one copy, or multiply two                        `products`
3. lay the copies on the panel's cells                                            `placing`
4. say how users see it                                                           `tables`
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...data import InputError, Panel
from ..description.parts import Component, Term
from ..description.setting import Setting
from .kinds.registry import check_call
from .language.calls import groups_of, named_calls, outcomes_of
from .language.parsing import Node, Text
from .language.variables import Levels, cell_name, crossed
from .placing import place
from .placing.scope import Scope
from .products import Factor, Side, Structure, alone, multiply
from .request import Request
from .tables import describe
from .use import Use

MAX_SIGMAS = 200
"""The most copies that may each have a sigma."""


@dataclass(frozen=True, eq=False)
class Built:
    """A term's parts, and the counts that it cannot use."""

    term: Term
    lacking: np.ndarray
    """Marks the cells with a count that lack one of the term's lags, flat over (outcome, area, period)."""


def add_terms(setting: Setting, terms: Text) -> tuple[Term, np.ndarray]:
    """The parts of the terms in a text. Also marks, like the panel, the counted cells that lack a lag."""
    total = Term()
    lacking = np.zeros(setting.panel.cases.size, bool)
    for name, call in named_calls(terms).items():
        built = build(setting, Request(call, name))
        total += built.term
        lacking |= built.lacking
    return total, lacking.reshape(setting.n_outcomes, *setting.panel.shape[:2]).transpose(1, 2, 0)


def build(setting: Setting, request: Request) -> Built:
    """One term's hyperparameters, effects, components and words."""
    scope = _read_scope(setting, request)
    structure = _structure(scope.use, scope)
    placed = place(scope, structure)
    components = _with_centred_twins(scope, placed.components)

    # Each kind has left what it adds to the model in its `Use`. The side with the sigma is listed first.
    uses = sorted((side.use for side in structure.sides), key=lambda use: not use.has_sigma)
    term = Term(effects=placed.effects, components=components)
    for use in uses:
        term += Term(hypers=use.hypers, derived=use.derived, choices=use.choices, words=use.words)
    notes = []
    lacking = np.zeros(len(scope.weights), bool)
    for use in scope.use, *uses:
        notes += use.notes
        for cells in use.lacking:
            lacking |= cells
    term += Term(notes=list(dict.fromkeys(notes)))
    if any(use.sums_loadings for use in uses):
        term += Term(empirical=[request.name])

    if request.is_option:
        return Built(term + Term(words=[request.words]), lacking)
    table = describe(scope, structure, placed)
    choices = [f"{request.name}: {choice}" for choice in term.choices]
    return Built(replace(term, tables=[table], words=[table.about["words"]], choices=choices), lacking)


def _read_scope(setting: Setting, request: Request) -> Scope:
    """What applies to the whole term. Each side starts from a copy of the scope's `Use`."""
    call, panel = request.call, setting.panel
    if request.kind is None:
        for side in call.sides:
            check_call(side, in_product=len(call.sides) > 1)
    applies = np.repeat(outcomes_of(call, panel), panel.shape[0] * panel.shape[1])
    use = Use(call, request.name, setting, applies, request)
    if not request.is_option and not use.counted.any():
        use.refuse("cannot be identified: its outcomes have no counts.")

    weights = applies.astype(float)
    times = call.option("times")
    if times is not None:
        weights = weights * use.numbers(times)
        use.unit = use.spread(weights)
        use.centre = False  # The mean of the slopes does not compete with the intercept.
        _note_far_origin(use, times)
    asked_centre = call.flag("centre")
    if asked_centre is not None:
        use.centre = asked_centre

    groups = [use.levels(node) for node in groups_of(call)]
    use.by = crossed(groups) if groups else None
    if use.by is not None and len(set(use.by.labels)) < len(use.by.labels):
        use.refuse("has two copies with one label, since the names of its groups have commas. Rename them.")
    scope = Scope(use, groups, weights, shared_sigma=call.flag("shared_sigma") is not False)
    use.is_plain = scope.is_plain
    if not scope.shared_sigma:
        use.sigma_labels = _copies_with_own_sigma(use)
    elif use.by is not None:
        use.repeats = len(use.by.labels)
    return scope


def _copies_with_own_sigma(use: Use) -> tuple[str, ...]:
    if use.by is None:
        use.refuse("has no copies to give a sigma each. Add by=, or leave out shared_sigma.")
    if len(use.by.labels) > MAX_SIGMAS:
        use.refuse(f"would have {len(use.by.labels):,} sigmas, and may have {MAX_SIGMAS}. Use fewer groups.")
    return use.by.labels


def _read_side(whole: Use, call: Node, **changes: Any) -> Side:
    """Ask a kind for its shape. It gets a `Use` of its own, with nothing in it yet."""
    blank = replace(whole, call=call, hypers=[], derived=[], notes=[], words=[], choices=[], lacking=[])
    use = replace(blank, **changes)
    if whole.request.kind is not None:
        return Side(use, whole.request.kind(use))
    kind, arguments = check_call(call)
    return Side(use, kind(use, **arguments))


def _structure(whole: Use, scope: Scope) -> Structure:
    """One copy of the term. `whole` is the `Use` from which each side starts."""
    return _single(whole, scope) if len(whole.call.sides) == 1 else _product(whole)


def _single(whole: Use, scope: Scope) -> Structure:
    side = _read_side(whole, whole.call)
    has_slope_in_each_copy = whole.by is not None and side.shape.about.get("is_coefficient")
    if has_slope_in_each_copy and "times" not in whole.call.options:
        _note_far_origin(side.use, side.use.subject)
    if side.use.centre:
        _check_crossed(side.use, whole.by, "Leave out by=.")
    if whole.sigma_labels is not None and not side.use.modes:
        whole.refuse("has no sigma, so shared_sigma does not apply to it.")
    is_over_periods = scope.dimension(side.shape) == "time" and scope.is_on_grid([side.shape])
    return alone(side, joins_blocks=is_over_periods)


def _product(whole: Use) -> Structure:
    left_call, right_call = whole.call.sides
    left = _factor(whole, left_call, other=right_call)
    # Users see the right side once for each level of the left, so those levels are among its copies.
    copies = [levels for levels in (whole.by, left.centred.use.indexed) if levels is not None]
    by = crossed(copies, only_found=False) if copies else None
    right = _factor(whole, right_call, other=left_call, by=by)
    for factor, other in (left, right), (right, left):
        _check_crossed(factor.centred.use, other.centred.use.indexed, "A product needs levels that cross.")
        _check_crossed(factor.centred.use, whole.by, "Leave out by=.")
    return multiply(left, right, whole.centre)


def _factor(whole: Use, call: Node, **changes: Any) -> Factor:
    build_side = partial(_read_side, whole, call, **changes)
    return Factor(build_side, centred=build_side(centre=True, has_sigma=False))


def _check_crossed(use: Use, groups: Levels | None, advice: str) -> None:
    """Refuse a term that has only one level in each group, where a sum to zero leaves nothing."""
    if groups is None or use.indexed is None or use.request.is_option:
        return
    pairs = groups.codes * (len(use.indexed.labels) + 1) + use.indexed.codes
    n_pairs = len(np.unique(pairs[use.counted]))
    n_groups = len(np.unique(groups.codes[use.counted]))
    if n_pairs == n_groups:
        use.refuse(f"cannot be identified: each {groups.name} has only one {use.indexed.name}. {advice}")


def _note_far_origin(use: Use, node: Node) -> None:
    x = use.numbers(node)
    if abs(x[use.counted].mean()) > 3 * use.spread(x):
        use.notes.append(
            f"{node.source} is far from 0, where the slopes of {use.name} all meet, so they mostly act as "
            f"levels and can be shrunk to nothing. Write centred({node.source}), unless that is meant."
        )


def _with_centred_twins(scope: Scope, components: list[Component]) -> list[Component]:
    """Fill in `Component.centred` where ``centre=False`` leaves one level to compete with the intercept.

    The twin comes from building the term again without that option. NUTS uses it to move the two together.
    """
    call = scope.use.call
    is_free = any(side.flag("centre") is False for side in call.sides)
    if not (is_free and all(component.is_on_grid for component in components)):
        return components

    def without_centre(node: Node) -> Node:
        return replace(node, options={key: given for key, given in node.options.items() if key != "centre"})

    if len(call.sides) > 1:
        call = replace(call, arguments=tuple(map(without_centre, call.sides)))
    centred = replace(scope.use, call=without_centre(call), centre=True)
    twins = place(scope, _structure(centred, scope)).components
    if len(twins) != len(components):
        return components
    found = []
    for free, twin in zip(components, twins, strict=True):
        has_one_level = twin.is_on_grid and free.rank == twin.rank + 1 and min(free.shape[1:]) == 1
        found.append(replace(free, centred=twin) if has_one_level else free)
    return found


def without_cells(panel: Panel, lacking: np.ndarray) -> tuple[Panel, str]:
    """The panel without the counts of some cells, and the note that says so."""
    if not (panel.counted & ~lacking).any():
        raise InputError("No cell with a count has every lag that the terms need.")
    censored = None if panel.censored is None else np.where(lacking[..., None], np.nan, panel.censored)
    first = cell_name(panel, int(np.moveaxis(lacking, 2, 0).argmax()))
    note = (
        f"{lacking.sum():,} cells lack a lag and are left out of the fit, the first being {first}. "
        "Rows before the first count can give the lags a history."
    )
    kept = replace(panel, cases=np.where(lacking, np.nan, panel.cases), censored=censored)
    if panel.account is not None:
        kept = replace(kept, account=panel.account.after("in cells that lack a lag", kept.tally))
    return kept, note
