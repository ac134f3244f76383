"""Turns a function that composes terms into a model factory with the options that all families share."""

import inspect
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import update_wrapper
from typing import TYPE_CHECKING, Any

import numpy as np

from ..data import InputError, Panel
from ..data.privacy.copies import check_set_aside
from ..messages.suggestions import did_you_mean
from .counts.likelihoods import LIKELIHOODS
from .counts.observations import Observations, observe
from .counts.reporting import Reporting, as_option, reporting_priors
from .description.parts import Term
from .description.setting import Setting, check_choice, check_count
from .identification import check_identified
from .priors import Prior
from .priors.book import PRESETS, PriorBook
from .spec import Spec
from .terms.building import add_terms, without_cells
from .terms.language.parsing import joined
from .terms.regression import confounding, covariates, intercept

if TYPE_CHECKING:
    from .in_pymc.factory_model import ArealModel


@dataclass(frozen=True)
class Common:
    """Other Parameters
    ----------------
    priors : {"default", "published"}
        The preset: proper and weakly informative priors, or those of the papers.
    prior : mapping, optional
        Replaces single priors by name, as in ``{"mixing": "pc(0.6, 0.9)"}``.
    scale : bool, optional
        Whether the structure matrices are scaled. By default they are under the ``default`` priors.
    covariate_effects : {"shared", "separate"}
        One effect of each covariate for all outcomes, or one for each.
    likelihood : {LIKELIHOODS}
        The distribution of a count, given its risk. It may also be one that you have added.
    restricted : bool
        Also report the effects of covariates and ``linear`` terms with the random effects orthogonal to them.
    spatial_plus : int
        How many smoothest spatial modes to remove from each covariate and ``linear`` term. In a panel of one
        area they are the smoothest modes over time.
    reporting : str, Beta or mapping, optional
        A beta prior on the mean reporting rate, which turns on the under-reporting model. A mapping from
        the outcomes to such priors gives each outcome its own rate.
    constrained : bool
        Whether proper fields sum to zero. Intrinsic ones always do.
    terms : str or sequence of str, optional
        More terms, as in ``"season(month, by=region) + smooth(lag(tmin, 1))"``.
    extra : callable, optional
        A function of the panel, run inside the PyMC model, whose result is added to the log risk.

    Returns
    -------
    pymc.Model
        The model, for `fit` or for PyMC. The factory's ``describe`` takes the same options but ``extra``, and
        gives the same model without importing PyMC.
    """

    priors: str = "default"
    prior: Mapping[str, str | Prior] | None = None
    scale: bool | None = None
    covariate_effects: str = "shared"
    likelihood: str = "poisson"
    restricted: bool = False
    spatial_plus: int = 0
    reporting: Reporting = None
    constrained: bool = True
    terms: str | Sequence[str] | None = None


class Factory:
    """Call it for a ``pymc.Model``. `describe` gives the same model without importing PyMC."""

    def __init__(self, compose: Callable[..., Term]) -> None:
        update_wrapper(self, compose)
        likelihoods = ", ".join(f'"{name}"' for name in LIKELIHOODS)
        shared = (inspect.getdoc(Common) or "").replace("LIKELIHOODS", likelihoods)
        self.__doc__ = f"{inspect.getdoc(compose)}\n\n{shared}"
        self._compose = compose
        self.family = compose.__name__.replace("_", "-")
        own = list(inspect.signature(compose).parameters.values())[1:]
        self._own = [parameter.name for parameter in own]
        self.options: dict[str, Any] = {p.name: p.default for p in (*own, *fields(Common))}
        keyword = inspect.Parameter.KEYWORD_ONLY
        self.__signature__ = inspect.Signature(
            [inspect.Parameter("panel", inspect.Parameter.POSITIONAL_OR_KEYWORD)]
            + [inspect.Parameter(k, keyword, default=v) for k, v in (self.options | {"extra": None}).items()]
        )

    def __call__(
        self, panel: Panel, *, extra: Callable[[Panel], Any] | None = None, **options: Any
    ) -> "ArealModel":
        from .in_pymc.factory_model import build

        return build(self.describe(panel, **options), extra)

    def describe(self, panel: Panel, **options: Any) -> Spec:
        """Describe the model without importing PyMC.

        Parameters
        ----------
        panel : Panel
            The counts and their map.
        **options
            Those of the factory, but ``extra``.

        Returns
        -------
        Spec
            The description, which `fit` and `simulate` take too. Printing it shows the terms and the priors.
        """
        return self._describe(panel, options, has_likelihood=True)

    def predictor(self, panel: Panel, name: str | None = None, **options: Any) -> Any:
        """Add the model's priors to the current PyMC model, without any likelihood.

        Parameters
        ----------
        panel : Panel
            The map, the periods and the covariates. It needs no counts. If it has some, the periods after the
            last are forecasts, and terms take their levels and knots from the cells with a count.
        name : str, optional
            Starts the name of each variable, as in ``NAME_intercept``, so that a model can have several.
        **options
            Those of the factory, but ``likelihood``, ``reporting``, ``restricted`` and ``extra``.

        Returns
        -------
        TensorVariable
            The log relative risk, with the shape of the panel: (area, time, outcome).

        Examples
        --------
        >>> with pm.Model() as model:
        ...     eta = knorr_held.predictor(panel, spatial="bym2")
        ...     psi = pm.Beta("psi", 2, 1)
        ...     pm.ZeroInflatedPoisson("cases", psi, panel.expected * pm.math.exp(eta), observed=panel.cases)
        >>> result = fit(model)
        """
        from .in_pymc.predictor import add_to_users_model

        for option in (
            option for option in ("likelihood", "reporting", "restricted", "extra") if option in options
        ):
            raise InputError(
                f"A predictor has priors only, so it takes no {option}. Write that part in PyMC."
            )
        return add_to_users_model(self._describe_priors(panel, options), name)

    def _describe_priors(self, panel: Panel, options: dict[str, Any]) -> Spec:
        """The description behind `predictor`."""
        self._check(panel, options)
        if panel.kept_strata:
            raise InputError(
                "A predictor cannot be made on a panel that keeps its strata. Call the factory itself, "
                "with extra for any term of your own."
            )
        # The expected counts stay as they are, since the user's likelihood has them.
        given = replace(panel, estimated_totals={}, reporting_covariates={})
        if given.counted.any():
            spec = self._describe(given, options, has_likelihood=False)
        else:
            ones = np.ones(panel.shape)
            spec = self._describe(replace(given, cases=ones, expected=ones), options, has_likelihood=False)
        if spec.given is not None:
            lacking = int((spec.given.counted & ~spec.panel.counted).sum())
            note = (
                f"{lacking:,} cells lack a lag, and their predictor takes another period's value for it. "
                "Leave them out of the likelihood, or start the table earlier, with rows that have no count."
            )
            warnings.warn(note, stacklevel=3)
            spec = replace(
                spec, term=replace(spec.term, notes=[note, *spec.term.notes[1:]]), source=None, given=None
            )
        return replace(spec, observations=Observations(given, "poisson"))

    def _describe(self, panel: Panel, options: dict[str, Any], has_likelihood: bool) -> Spec:
        self._check(panel, options)
        options = self.options | options
        common = Common(**{field.name: options[field.name] for field in fields(Common)})
        book = PriorBook(common.priors, common.prior or {})
        setting = Setting(panel, book, common.scale, common.constrained, common.spatial_plus)
        n_places = setting.n_areas if setting.n_areas > 1 else setting.span[0]
        check_count("spatial_plus", common.spatial_plus, 0, max(min(n_places - 3, 2000), 0))
        check_set_aside(panel)
        reporting = reporting_priors(setting, common.reporting)
        observations, likelihood = observe(setting, common.likelihood, reporting)
        term = (
            (likelihood if has_likelihood else Term())
            + intercept(setting)
            + covariates(setting, common.covariate_effects)
            + self._compose(setting, **{name: options[name] for name in self._own})
        )
        added, lacking = add_terms(setting, common.terms)
        if lacking.any():
            rest, note = without_cells(panel, lacking)
            spec = self._describe(rest, options, has_likelihood)
            term = Term(notes=[note]) + spec.term
            return replace(spec, term=term, source=panel.fingerprint(), given=panel)
        term += added
        term += confounding(setting, term, common.restricted)
        book.check_names()
        options |= {
            "prior": {name: str(prior) for name, prior in book.overrides.items()},
            "scale": setting.scale,
            "terms": joined(common.terms) or None,
            "reporting": as_option(reporting),
        }
        term = Term(choices=_choices(setting, term)) + term
        spec = Spec(self.family, options, book.used, term, observations, scale_option=common.scale)
        check_identified(spec)
        return spec

    def _check(self, panel: Panel, options: dict[str, Any]) -> None:
        if not isinstance(panel, Panel):
            raise InputError(f"A model needs a Panel from read_panel; got {type(panel).__name__}.")
        for name, value in options.items():
            if name not in self.options:
                hint = did_you_mean(name, self.options)
                raise InputError(f"The {self.family} model has no option {name!r}.{hint}")
            if isinstance(self.options[name], bool):
                check_choice(name, value, (True, False))
        check_choice("priors", options.get("priors", "default"), PRESETS)
        check_choice("scale", options.get("scale"), (True, False, None))
        if not isinstance(options.get("prior") or {}, Mapping):
            raise InputError("prior maps names to priors, as in {'mixing': 'beta(2, 2)'}.")


def _choices(setting: Setting, term: Term) -> list[str]:
    found = []
    if term.components:
        scaled = "scaled to a typical variance of 1" if setting.scale else "not scaled"
        found.append(
            f"Structure matrices are {scaled} (scale={setting.scale}). "
            "What a sigma or a mixing parameter means depends on that."
        )
    if not setting.constrained:
        written = {table.name for table in term.tables}
        free = ", ".join(
            dict.fromkeys(c.term for c in term.components if c.centred and c.term not in written)
        )
        found.append(
            f"No sum-to-zero constraint holds for: {free}. The counts do not separate the level of such a "
            "term from the intercept, so both have wide intervals; the risks are not affected."
            if free
            else "constrained=False changes nothing here: every term of this model needs its constraint."
        )
    return found + list(dict.fromkeys(setting.book.choices))
