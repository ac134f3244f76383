"""The summaries of a PyMC model that has the user's own code, and what its record says of it."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from ....data.privacy.hiding import hidden_below
from ....models.counts.likelihoods import OWN
from ....models.counts.observations import Observations
from ....models.description.parts import CELLS
from ....models.description.summands import variable_name
from ....models.replay import given_options
from ....models.spec import Spec
from ...engine.draws import Draws
from ...engine.interface import Run
from ..left_out import NEED_A_LIKELIHOOD, NEED_A_MEAN, SCORED_ON
from ..posterior import latent, log_prior
from ..posterior.fields import expand
from ..record import ADDITIONS, OWN_MODEL
from ..summaries.estimates import Summaries, field_table, parameter_table, summarise
from .scores import score
from .stored import FIRST, LISTING, RISK, USER, StoredPredictor, listing, nested

if TYPE_CHECKING:
    from ....models.in_pymc.composition import Composition
    from ....models.in_pymc.predictor import Predictor

EXTRA, SPACE = variable_name("extra"), variable_name("space")


@dataclass(frozen=True, eq=False)
class _First:
    """The first predictor as it is summarised, and the rest of the user's variables."""

    spec: Spec
    extra: xr.Dataset | None
    """`Draws.user` for it: any term added to the log risk. None if its description is all there is."""
    user: xr.Dataset
    groups: dict[str, xr.Dataset] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    left_out: tuple[str, ...] = ()


def summarise_composed(draws: Draws, run: Run) -> Summaries:
    """`summarise`, for draws that are `composed`. The summaries' ``spec`` describes the whole model."""
    assert draws.composed is not None
    composition = draws.composed.composition
    first = _of_factory(composition, draws) if composition.is_factorys else _of_own_model(draws, run)
    main = summarise(first.spec, replace(draws, user=first.extra), run)
    groups, each = main.groups | first.groups, [main.groups]
    further = zip(composition.predictors[1:], draws.composed.others, strict=True)
    for position, (predictor, own) in enumerate(further, 1):
        each.append(_further(predictor, replace(own, sample_stats=draws.sample_stats), first.spec, run))
        groups |= nested(each[-1], position)
    groups |= _under_models_names(composition.predictors, each, first.user, run.chains)
    if composition.predictors[0].is_field:  # Nothing says that it is a term of the log risk.
        groups["summaries/shares"] = groups["summaries/shares"].isel(term=slice(0))
    if composition.altering:  # Draws from the factory's priors would pass for the model's.
        groups["summaries/prior"] = groups["summaries/prior"] * np.nan
    groups[LISTING] = listing([_stored(composition, predictor) for predictor in composition.predictors])
    groups[USER] = first.user.drop_attrs()
    if (risk := _risk_name(composition)) in draws.user:
        groups[USER].attrs |= {"risk_name": risk, "risk_dims": json.dumps(draws.user[risk].dims[2:])}

    spec = _whole_model(composition, first, draws.user.attrs["priors"])
    seen, below = main.observations, hidden_below(main.observations.panel)
    if below and not _has_only_hidden_counts(composition, below):
        note = (
            f"The panel is from hide_counts, but arealis cannot tell which counts your own code read, and "
            f"the fit stores what it did. So nothing here is marked as hiding the counts below {below}."
        )
        seen = replace(seen, panel=replace(seen.panel, hidden_below=None))
        spec = replace(spec, term=replace(spec.term, notes=[*spec.term.notes, note]))
    return Summaries(spec, seen, groups, main.choices, first.left_out)


def _of_factory(composition: "Composition", draws: Draws) -> _First:
    """A factory's model keeps its likelihood, and may have an ``extra``."""
    extra = draws.user[[EXTRA]] if EXTRA in draws.user else xr.Dataset()
    return _First(composition.predictors[0].spec, extra, draws.user.drop_vars(EXTRA, errors="ignore"))


def _of_own_model(draws: Draws, run: Run) -> _First:
    """In the user's own model, find the risks and the likelihood."""
    assert draws.composed is not None
    composition = draws.composed.composition
    model, first = composition.model, composition.predictors[0]
    scores, eta = score(draws.composed)
    eta = eta.reshape(*draws.shape, *first.spec.panel.shape)
    stated, note = _stated_log_risk(composition, draws.user)
    user = draws.user if stated is None else draws.user.drop_vars(_risk_name(composition))

    extra, groups, left_out = xr.Dataset(), {}, ()
    if stated is not None and first.is_field:
        # The field may be far larger than log(risk), so it must cancel as it is stored, with its rounding.
        stored = expand(_without_likelihood(first, first.spec), draws, run.cores, run.seed).dataset[SPACE]
        extra = xr.Dataset({EXTRA: (("chain", "draw", *CELLS), stated - stored.to_numpy()[..., None])})
    elif stated is not None and not np.allclose(stated, eta, rtol=0, atol=1e-9):
        extra = xr.Dataset({EXTRA: (("chain", "draw", *CELLS), stated - eta)})
        by_cell = np.moveaxis(eta.reshape(-1, *eta.shape[2:]), 0, -1)
        groups[FIRST] = field_table(by_cell, first.spec.panel.sizes, run.chains, run.cores)
        note += f" The term extra is log(risk) less {first.naming.total}."
        left_out = ("attributable",)

    notes = _notes_on_criteria(composition, [each.variable.name for each in scores.scored])
    if scores.is_cell is not None and scores.panel.suppressed.any() and not notes:
        notes.append(
            f"Your likelihood leaves out the {scores.panel.suppressed.sum():,} counts that are known only as "
            "ranges. If those are the small ones, the risks are too high."
        )
    if not scores.has_panels_counts and scores.panel.observed.any():
        notes.append(
            "No observed variable is all of the panel's counts in their order. The cases in the tables and "
            "figures are the panel's, and may not be those that were fitted."
        )
    if scores.are_poisson(eta if stated is None else stated):
        # Integrating a cell out needs the priors to be the description's, and the counts the only data.
        is_described = len(model.observed_RVs) == 1 and not model.potentials and not extra
        notes = [note] * bool(extra) + notes
        return _First(first.spec, None if is_described else extra, user, groups, notes, left_out)

    has_mean = stated is not None and not first.is_field
    left_out = (*NEED_A_LIKELIHOOD, *(left_out if has_mean else NEED_A_MEAN))
    left_out += (RISK,) if first.is_field and stated is None else ()
    left_out += () if scores.scored else ("criteria",)
    notes = [note, f"The likelihood is your own, so these are left out: {', '.join(left_out)}.", *notes]
    spec = replace(_without_likelihood(first, first.spec), source=scores.key())
    return _First(spec, extra, user, groups | scores.groups(), notes, left_out)


def _risk_name(composition: "Composition") -> str:
    """What `RISK` is called in the model. PyMC puts a model's name before its variables'."""
    scoped = composition.predictors[0].naming.scope + RISK
    return scoped if scoped in composition.model.named_vars else composition.model.name_for(RISK)


def _stated_log_risk(composition: "Composition", user: xr.Dataset) -> tuple[np.ndarray | None, str]:
    """The log of the user's Deterministic `RISK` if it can stand for the risks, and what the risks are."""
    first = composition.predictors[0]
    shape = first.spec.panel.shape
    own_shape = shape[: first.eta.ndim]
    assumed = f"Risks are exp({first.naming.total}), whatever else the likelihood's mean has."
    advice = "To report others"
    if first.is_field:
        assumed = f"There are no risks, and {first.naming.total} is reported on its own scale."
        advice = "To map risks"
    name = _risk_name(composition)
    if name not in user or name in {rv.name for rv in composition.free}:
        return None, f'{assumed} {advice}, add a Deterministic "{RISK}" of the shape {own_shape}.'
    risk = user[name].to_numpy()
    if [n for n in risk.shape[2:] if n > 1] != [n for n in shape if n > 1]:
        return None, f'{assumed} Your "{RISK}" is not used, since its shape is not {own_shape}.'
    if _is_reordered(user[name], composition):
        order = "(area, time, outcome), each in the panel's order"
        return None, f'{assumed} Your "{RISK}" is not used, since its dims are not {order}.'
    if not np.all((risk > 0) & (risk < np.inf)):
        return None, f'{assumed} Your "{RISK}" is not used, since it is not always a positive number.'
    return np.log(risk).reshape(*risk.shape[:2], *shape), f'Risks are your Deterministic "{RISK}".'


def _is_reordered(risk: xr.DataArray, composition: "Composition") -> bool:
    """Whether the coordinates of the `risk` are the panel's labels on other axes, or in another order."""
    panel, coords = composition.predictors[0].spec.panel, composition.model.coords
    axes = [list(map(str, axis)) for axis in (panel.areas, panel.periods, panel.outcomes) if len(axis) > 1]
    stated = [list(map(str, coords.get(str(dim)) or ())) for dim in risk.dims[2:] if risk.sizes[dim] > 1]
    return any(
        labels != axis and sorted(labels) in map(sorted, axes)
        for labels, axis in zip(stated, axes, strict=True)
    )


def _notes_on_criteria(composition: "Composition", scored: list[str]) -> list[str]:
    model = composition.model
    others = [str(x.name) for x in (*model.observed_RVs, *model.potentials) if x.name not in scored]
    if not scored:
        return ["There are no criteria, since the model has no observed variable."]
    return [f"{SCORED_ON} {', '.join(scored)} alone, without {', '.join(others)}."] if others else []


def _without_likelihood(predictor: "Predictor", first: Spec) -> Spec:
    """A predictor's description under the likelihood that refuses every question about counts."""
    spec, panel = predictor.spec, predictor.spec.panel
    if predictor.is_field:
        graph, other = panel.graph, first.panel.graph
        is_numbered = graph.ids == tuple(map(str, range(len(other.ids))))
        is_same_map = graph.ids == other.ids or (is_numbered and np.array_equal(graph.edges, other.edges))
        panel = replace(panel, expected=np.full(panel.shape, np.nan))
        if is_same_map:
            panel = replace(panel, outlines=first.panel.outlines)
    return replace(spec, observations=Observations(panel, OWN), options=spec.options | {"likelihood": OWN})


def _further(predictor: "Predictor", draws: Draws, first: Spec, run: Run) -> dict[str, xr.Dataset]:
    """The groups of a further predictor. Its "risks" are its exponential, or a field's own values."""
    spec = _without_likelihood(predictor, first)
    groups = summarise(spec, draws, run).groups
    groups |= {"panel": spec.panel.to_dataset(), latent.GROUP: latent.keep(spec, draws)}
    unused = "sample_stats", "summaries/pointwise", "summaries/predictions"
    return {name: group for name, group in groups.items() if name not in unused}


def _under_models_names(
    predictors: Sequence["Predictor"], each: list[dict[str, xr.Dataset]], user: xr.Dataset, chains: int
) -> dict[str, xr.Dataset]:
    """The parameters, their draws from the priors and their log priors, of all predictors together.

    The table's column ``usual`` has the names that a factory would give to the first predictor's rows.
    """
    parameters, priors, densities = {}, {}, {}
    for predictor, groups in zip(predictors, each, strict=True):
        for found, name in (parameters, "summaries/parameters"), (priors, "summaries/prior"):
            rows = zip(groups[name]["parameter"].to_numpy(), groups[name]["draws"].to_numpy(), strict=True)
            found |= {predictor.naming(str(usual)): draws for usual, draws in rows}
        densities |= {predictor.naming(str(usual)): x for usual, x in groups[log_prior.GROUP].items()}
    shape = each[0]["summaries/parameters"]["draws"].shape[1:]
    table = parameter_table(parameters | _elements(user), shape, chains)
    usual = each[0]["summaries/parameters"]["parameter"].to_numpy().tolist()
    usual += [""] * (table.sizes["parameter"] - len(usual))
    prior_draws = np.reshape(list(priors.values()), (-1, each[0]["summaries/prior"].sizes["draw"]))
    return {
        "summaries/parameters": table.assign(usual=("parameter", np.array(usual, str))),
        "summaries/prior": xr.Dataset(
            {"draws": (("parameter", "draw"), prior_draws)}, {"parameter": np.array(list(priors), str)}
        ),
        log_prior.GROUP: xr.Dataset(densities, each[0][log_prior.GROUP].coords),
    }


def _elements(user: xr.Dataset) -> dict[str, np.ndarray]:
    """Each element of the user's variables, as (chain, draw)."""
    found = {}
    for name, array in user.items():
        axes, draws = [array[dim].to_numpy() for dim in array.dims[2:]], array.to_numpy()
        for index in np.ndindex(*array.shape[2:]):
            label = ",".join(str(axis[i]) for axis, i in zip(axes, index, strict=True))
            found[f"{name}[{label}]" if label else str(name)] = draws[:, :, *index]
    return found


def _stored(composition: "Composition", predictor: "Predictor") -> StoredPredictor:
    stated, names = composition.model.named_vars_to_dims, [*predictor.names.values(), predictor.naming.total]
    dims = {name: list(stated[name]) for name in names if name in stated}
    spec = predictor.spec
    return StoredPredictor(predictor.naming, spec.family, given_options(spec), list(spec.priors), dims)


def _whole_model(composition: "Composition", first: _First, users_priors: dict[str, str]) -> Spec:
    """The first predictor's description, with the words, notes, choices and priors of all."""
    words, notes, choices, priors = [], list(first.notes), [], {}
    for predictor in composition.predictors:
        term, naming = predictor.spec.term, predictor.naming
        start = f"{naming.label}: " if naming.name or naming.scope else ""
        words += [start + text for text in term.words]
        notes += [start + text for text in term.notes]
        choices += [start + text for text in term.choices]
        priors |= {naming(name): prior for name, prior in predictor.spec.priors.items()}
    if composition.is_factorys:
        words.append(ADDITIONS)
    else:
        words += [OWN_MODEL, *(f"{name} ~ {text}" for name, text in composition.likelihoods.items())]
    names = ", ".join(composition.altering)
    if names:
        priors = {name: f"{prior}, before {names}" for name, prior in priors.items()}
        notes.append(
            f"The priors listed are the factory's, before the user's {names}. "
            "The model's own differ from them."
        )
    term = replace(first.spec.term, words=words, notes=notes, choices=choices)
    return replace(first.spec, term=term, priors=priors | users_priors)


def _has_only_hidden_counts(composition: "Composition", below: int) -> bool:
    """Whether the likelihood is a factory's, and no predictor's panel has a count under the threshold."""
    panels = [predictor.spec.panel for predictor in composition.predictors if not predictor.is_field]
    return composition.is_factorys and all((hidden_below(panel) or 0) >= below for panel in panels)
