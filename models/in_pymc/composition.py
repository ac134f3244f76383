"""Reading a PyMC model as our predictors plus a remainder that is the user's.

    log p = sum over predictors of  log p(their variables)  +  log p(the remainder | the predictors)

The remainder is the observed variables, the potentials, and the user's own free variables.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import pymc as pm
from pymc.printing import str_for_dist
from pytensor.graph.traversal import ancestors

from ...data import InputError
from ..description.summands import variable_name
from ..ops import Array
from .factory_model import ArealModel
from .predictor import Predictor


@dataclass(frozen=True, eq=False)
class Composition:
    """A PyMC model, and the predictors and fields in it.

    The first is the one whose risks a result reports.
    """

    model: pm.Model
    predictors: list[Predictor]

    @property
    def is_factorys(self) -> bool:
        """Whether a factory made the model with its likelihood, and the user then added to it."""
        return isinstance(self.model, ArealModel) and hasattr(self.model, "spec")

    @property
    def has_users_code(self) -> bool:
        """Whether it is anything but a factory's model as the factory left it."""
        return not self.is_factorys or getattr(self.model, "is_changed", True)

    @cached_property
    def our_names(self) -> frozenset[str]:
        """The names of the variables that arealis made."""
        made = {
            name for predictor in self.predictors for name in (*predictor.names.values(), predictor.eta.name)
        }
        return frozenset(made | getattr(self.model, "own_names", frozenset()))

    @cached_property
    def imputed(self) -> list[Array]:
        """The variables that PyMC made for missing counts, on which nothing depends. They are left out."""
        model, found = self.model, []
        for rv in model.free_RVs:
            if str(rv.name).endswith("_unobserved") and model.rvs_to_values[rv] in model.discrete_value_vars:
                others = [x for x in (*model.basic_RVs, *model.potentials) if x is not rv]
                if rv not in set(ancestors(others)):
                    found.append(rv)
        return found

    @cached_property
    def free(self) -> list[Array]:
        """The user's free variables."""
        return [rv for rv in self.model.free_RVs if rv.name not in self.our_names and rv not in self.imputed]

    @cached_property
    def reported(self) -> list[Array]:
        """The user's free and deterministic variables, but any that hold imputed counts."""
        own = [x for x in self.model.deterministics if x.name not in self.our_names]
        return [*self.free, *(x for x in own if not set(self.imputed) & set(ancestors([x])))]

    @property
    def priors(self) -> dict[str, str]:
        """The priors of the user's free variables, as PyMC prints them."""
        return {str(rv.name): str_for_dist(rv).partition(" ~ ")[2] for rv in self.free}

    @property
    def likelihoods(self) -> dict[str, str]:
        """The name of each observed variable's distribution."""
        texts = {str(rv.name): str_for_dist(rv, include_params=False) for rv in self.model.observed_RVs}
        return {name: text.partition(" ~ ")[2] for name, text in texts.items()}

    @property
    def altering(self) -> list[str]:
        """The names of the user's additions that change the priors of our variables.

        In a factory's model that is any potential or observed variable that depends on them. In the user's
        own, the observed variables are the likelihood.
        """
        model = self.model
        ours = {rv for rv in model.free_RVs if rv.name in self.our_names}
        added = [*model.potentials, *(model.observed_RVs if self.is_factorys else ())]
        return [str(x.name) for x in added if x.name not in self.our_names and ours & set(ancestors([x]))]


def read_model(model: Any) -> Composition:
    """Find our predictors in a PyMC model. One that NUTS cannot fit as a whole is refused, with the cause."""
    if not isinstance(model, pm.Model):
        raise InputError(
            f"fit takes a factory's model, its description or a PyMC model; got {type(model).__name__}."
        )
    tagged = [x for x in model.deterministics if hasattr(x.tag, "arealis")]
    predictors = [replace(x.tag.arealis, eta=x) for x in tagged]
    predictors.sort(key=lambda predictor: (predictor.is_field, bool(predictor.name)))
    if isinstance(model, ArealModel) and hasattr(model, "spec"):
        predictors.insert(0, model.predictor)
    if not predictors:
        raise InputError(
            "This needs a model from knorr_held, m_model or p_spline, or one that has their predictor or a "
            "field. A copy of a factory's model, as from pm.do or model.copy, has lost its description; "
            "sample it with pm.sample."
        )
    composition = Composition(model, predictors)
    for predictor in predictors:
        _check_whole(model, predictor)
    _check_terms(predictors)
    _check_remainder(composition)
    return composition


def _check_whole(model: pm.Model, predictor: Predictor) -> None:
    """Refuse a predictor in which something has been replaced, as by ``pm.do``."""
    spec, names = predictor.spec, predictor.names
    free = {rv.name for rv in model.free_RVs}
    sources = {str(x.name) for x in ancestors([predictor.eta]) if x.name in free}
    lost = [name for name in predictor.free_names if name not in free or name not in sources]
    # The likelihood's hyperparameters are no part of the predictor.
    of_likelihood = tuple(names[name] for name in spec.observations.parameters)
    changed = [name for name in lost if not name.startswith(of_likelihood)] + sorted(
        sources - set(names.values())
    )
    if changed:
        raise InputError(
            f"{', '.join(changed)} in the predictor has been replaced, as by pm.do, so arealis no longer "
            "knows its prior. State that with prior= instead, or sample the model with pm.sample."
        )


def _check_terms(predictors: list[Predictor]) -> None:
    """Refuse a further predictor or field whose effects would have the name of another's."""
    first, *others = predictors
    taken = {"extra", first.naming.label, *(summand.name for summand in first.spec.summands)}
    for predictor in others:
        naming = predictor.naming
        own = {naming.label, *(naming.term(summand.name) for summand in predictor.spec.summands)}
        if own & taken:
            raise InputError(
                f"The model has two terms called {min(own & taken)!r}. Give {naming.label!r} another name."
            )
        taken |= own


def _check_remainder(composition: Composition) -> None:
    model = composition.model
    discrete = [
        str(rv.name) for rv in composition.free if model.rvs_to_values[rv] in model.discrete_value_vars
    ]
    if discrete:
        raise InputError(
            f"NUTS cannot sample the discrete variables {', '.join(discrete)}. Sum them out, as pm.Mixture "
            "and the zero-inflated distributions do."
        )
    for rv in composition.imputed:
        # For a distribution that it cannot index, PyMC makes both parts in one node, with one joint density.
        if any(observed.owner is rv.owner for observed in model.observed_RVs):
            raise InputError(
                f"The data of {str(rv.name).removesuffix('_unobserved')!r} have missing values, which PyMC "
                "cannot separate from the rest under this distribution. Leave those cells out: index the "
                "parameters and the data with [panel.observed]."
            )
    if not (model.observed_RVs or model.potentials):
        raise InputError("The model has no observed variable. A predictor has priors only: add a likelihood.")
    extra = variable_name("extra")
    if extra in model.named_vars and not getattr(model, "has_extra", False):
        raise InputError(f"The name {extra} is kept for what a factory's extra= adds. Rename that variable.")
    used = set(ancestors([*model.observed_RVs, *model.potentials]))
    for predictor in composition.predictors:
        if not any(model.named_vars[name] in used for name in predictor.free_names):
            raise InputError(
                f"No observed variable depends on {predictor.eta.name!r}, so the data say nothing of it."
            )
