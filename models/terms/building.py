"""From the text of terms to parts of a model: copies by group, slopes, and the outcomes they apply to."""

import re
from dataclasses import replace
from typing import Any, cast

import numpy as np
from scipy import sparse

from ...data import InputError, Panel
from ...spatial.axis import Axis, constant
from ..mapped import Mapped
from ..parts import CELLS, Effect, Margin, Table, Term
from ..priors import Normal
from ..setting import Setting
from .kinds.registry import check_call
from .language.parsing import Node, Text, parse
from .language.variables import Levels, cell_name, word
from .regression import far_origin_note
from .use import Block, Shape, Use

RESERVED = (
    *("space", "time", "interaction", "intercept", "covariates", "extra", "reference", "trend", "reporting"),
    *("risk", "parameters", "pointwise", "predictions", "prior", "shares", "checks", "restricted"),
    *("piece", "piece_time", "piece_trend", "space_iid", "interaction_mean", *CELLS),
)
MAX_ENTRIES = 100_000_000
"""The most entries in one term's sparse design."""


def add_terms(setting: Setting, terms: Text) -> tuple[Term, np.ndarray]:
    """The terms' parts, and the cells with a count that lack a lag, laid out like the panel."""
    total, shape = Term(), (setting.n_outcomes, *setting.panel.shape[:2])
    lacking = np.zeros(int(np.prod(shape)), bool)
    for name, call in named_calls(terms).items():
        kind, arguments = check_call(call)
        use = Use(call, name, setting, np.repeat(outcomes_of(call, setting.panel), shape[1] * shape[2]))
        if not use.counted.any():
            use.refuse("cannot be identified: its outcomes have no counts.")
        options = {key: value for key, (_, value) in call.options.items()}
        weight = 1.0 * use.applies
        if "times" in options:
            weight *= (times := use.numbers(options["times"]))
            use.unit, use.centre = use.spread(times), False
        if "centre" in options:
            if not isinstance(centre := options["centre"].value, bool):
                options["centre"].refuse("centre is True or False.")
            use.centre = centre
        use.by = by = use.levels(options["by"]) if "by" in options else None
        built = kind(use, **arguments)
        if "times" in options or (by is not None and built.about.get("is_coefficient")):
            _note_far_origin(use, options.get("times", call.subject))
        total += _copies(use, built, by, weight, shape)
        lacking |= np.any([lacking, *use.lacking], axis=0)
    return total, lacking.reshape(shape).transpose(1, 2, 0)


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
    return replace(panel, cases=np.where(lacking, np.nan, panel.cases), censored=censored), note


def named_calls(terms: Text) -> dict[str, Node]:
    seen: dict[str, Node] = {}
    for call in parse(terms):
        if not call.arguments:
            check_call(call)
        seen[_name(call, seen)] = call
    return seen


def _name(call: Node, seen: dict[str, Node]) -> str:
    """It names files, so it is one plain word. A default that is taken gives way to the term's whole text."""
    short, long = (
        re.sub(r"\W+", "_", text).strip("_")[:80]
        for text in (f"{call.value}_{word(call.subject)}", call.source)
    )
    name = long if short.casefold() in map(str.casefold, seen) else short
    if "name" in call.options:
        name = (node := call.options["name"][1]).value
        if (
            not isinstance(name, str)
            or not name.isidentifier()
            or len(name) > 80
            or node.arguments is not None
        ):
            node.refuse("a name is one short word of letters, digits and _.")
        if name.casefold() in RESERVED:
            node.refuse(f"the name {name!r} is taken by a part of every model.")
    for other, earlier in seen.items():
        if _meaning(earlier) == _meaning(call):
            call.refuse(f"{name} repeats {other}, so the counts cannot tell them apart. Leave one out.")
        if other.casefold() == name.casefold():
            call.refuse(f"two terms are called {name}. Give one a name=.")
    return name


def _meaning(node: Node) -> Any:
    value = list(map(_meaning, node.value)) if isinstance(node.value, list) else node.value
    options = {key: _meaning(given) for key, (_, given) in node.options.items() if key != "name"}
    return value, list(map(_meaning, node.arguments or ())), options


def outcomes_of(call: Node, panel: Panel) -> np.ndarray:
    if "outcomes" not in call.options:
        return np.ones(len(panel.outcomes), bool)
    given = call.options["outcomes"][1]
    nodes = given.value if isinstance(given.value, list) else [given]
    return np.isin(
        panel.outcomes, [replace(n, value=str(n.value)).choose("outcome", panel.outcomes) for n in nodes]
    )


def _copies(use: Use, shape: Shape, by: Levels | None, weight: np.ndarray, cells: tuple[int, ...]) -> Term:
    """Independent copies of a shape, which share its hyperparameters."""
    reach: Any = sparse.coo_array(shape.reach)
    copies = 1 if by is None else len(by.labels)
    size, copy = reach.shape[1], np.zeros(len(weight), int) if by is None else by.codes
    _check_copies(use, by)
    places = reach.row, np.maximum(copy, 0)[reach.row] * size + reach.col
    reach = sparse.csr_array(
        (reach.data * (weight * (copy >= 0))[reach.row], places), (len(weight), copies * size)
    )
    reach.eliminate_zeros()
    effects, components, readouts = [], [], {}
    fixed = [block for block in shape.blocks if block.margin is None]
    blocks = [block for block in shape.blocks if block.margin is not None]
    if fixed:
        basis, unit = np.hstack([block.basis for block in fixed]), fixed[0].unit * use.unit
        name, book = f"beta_{use.name}", use.setting.book
        law = book.effect(name, Normal(0, float(f"{2.5 / unit:.3g}")), Normal(0, 1000**0.5))
        if by is None:
            effects.append(_effect(use, shape, reach @ basis, unit, law, cells))
            readouts[name] = sparse.csr_array(basis)
        elif law.mean:
            use.refuse(f"has by=, so the prior on {name} must have mean 0.")
        else:
            sd = np.full(1, law.sd or 1 / unit)
            blocks.append(
                Block(basis, Margin(Axis.white(basis.shape[1])), lambda values: sd, flat=law.sd is None)
            )
    for k, block in enumerate(blocks):
        name, basis = f"{use.name}_{k + 1}", cast(Any, sparse.csr_array(block.basis))
        if min(reach.nnz * basis.nnz / size, len(weight) * basis.shape[1]) > MAX_ENTRIES:
            use.refuse("is too large: its design would not fit in memory. Use fewer levels, or rw1.")
        readouts[name] = sparse.csr_array(sparse.kron(sparse.eye_array(copies), basis, "csr"))
        components.append(_component(use, name, block, copies, reach @ readouts[name], cells))

    times = use.call.options["times"][1].source if "times" in use.call.options else None
    words = f"{use.name}: {shape.words}" + f", as a slope on {times}" * bool(times)
    words += "" if by is None else f", separately for each {by.unit}"
    if not use.applies.all():
        words += (
            f", for {', '.join(np.array(use.setting.panel.outcomes)[use.applies.reshape(cells)[:, 0, 0]])}"
        )
    about = (
        {"words": f"{words}.", "by": by and by.name} | shape.about | ({"per_unit": times} if times else {})
    )
    table = Table(use.name, shape.levels, by and by.labels, reach, readouts, shape.view, about)
    notes = list(dict.fromkeys(use.notes))
    return Term(
        use.hypers,
        effects=effects,
        components=components,
        tables=[table],
        words=[about["words"]],
        notes=notes,
    )


def _note_far_origin(use: Use, node: Node) -> None:
    x = use.numbers(node)
    if abs(x[use.counted].mean()) > 3 * use.spread(x):
        use.notes.append(
            f"{node.source} is far from 0, where the slopes of {use.name} all meet, so they mostly act as "
            f"levels and can be shrunk to nothing. Write centred({node.source}), unless that is meant."
        )


def _check_copies(use: Use, by: Levels | None) -> None:
    if by is not None and use.indexed is not None and use.centre:
        pairs = by.codes * (len(use.indexed.labels) + 1) + use.indexed.codes
        if len(np.unique(pairs[use.counted])) == len(np.unique(by.codes[use.counted])):
            use.refuse(
                f"cannot be identified: each {by.name} has only one {use.indexed.name}. Leave out by=."
            )


def _effect(
    use: Use, shape: Shape, columns: np.ndarray, unit: float, law: Any, cells: tuple[int, ...]
) -> Effect:
    """Coefficients without copies are fixed effects, centred like covariates."""
    design = columns.T.reshape(-1, *cells)
    counted = use.counted.reshape(cells)
    origin = (design * counted).sum(axis=(2, 3)) / np.maximum(counted.sum(axis=(1, 2)), 1)
    if not use.setting.centres_covariates and np.abs(origin).max() > 3 * unit:
        use.notes.append(far_origin_note(use.subject.source))
    origin = origin * (use.setting.centres_covariates and np.abs(origin).max() > 1e-9 * unit)
    labels = None if len(design) == 1 else [str(k + 1) for k in range(len(design))]
    title = f"beta[{use.name}]" if shape.about.get("is_coefficient") else None
    design = (design - origin[:, :, None, None]) / unit
    name, moved = f"beta_{use.name}", origin if origin.any() else None
    return Effect(name, labels, design, law.per(1 / unit), use.name, unit=unit, origin=moved, title=title)


def _component(use: Use, name: str, block: Block, copies: int, design: Any, cells: tuple[int, ...]) -> Mapped:
    assert (one := block.margin) is not None
    axis = one.axis.repeated(copies)
    if block.sums_where_counted:
        groups = np.where(abs(design).T @ use.counted > 0, axis.groups, -1)
        axis = replace(axis, groups=np.unique(np.append(groups, -1), return_inverse=True)[1][:-1] - 1)
    margin = Margin(axis, one.weights, lambda values: one.log_det(values) * copies)
    outcomes = np.ones((1, cells[0]))
    return Mapped(
        *(name, use.name, margin, Margin(constant(1)), 1),
        loading=lambda values: block.scale(values).reshape((1, 1)) * outcomes,
        independent=False,
        flat=block.flat,
        design=sparse.csr_array(design),
        cells=cells,
    )
