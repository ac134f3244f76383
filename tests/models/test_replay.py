"""A model that is described again is the same model, though ``dean`` is scaled only on request."""

import json
from dataclasses import replace

import numpy as np
import pytest

from arealis.fits import fit
from arealis.fits.results.posterior.trace import _described
from arealis.fits.results.record import Record
from arealis.fits.studies.validation.validate import _job
from arealis.models import knorr_held

PLAIN = {"temporal": "none", "interaction": "none"}
DEANS = [{"spatial": "dean"}, {"spatial": "none", "terms": "dean(area)"}]
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def assert_same_structure(ours, theirs):
    for first, second in zip(ours.components, theirs.components, strict=True):
        for a, b in zip(first.space.axis.penalties, second.space.axis.penalties, strict=True):
            np.testing.assert_allclose(a.toarray(), b.toarray())


@pytest.mark.parametrize("priors", ["default", "published"])
@pytest.mark.parametrize("scale", [None, True, False])
@pytest.mark.parametrize("options", DEANS)
def test_validate_refits_the_model_that_it_was_given(lattice, options, scale, priors):
    spec = knorr_held.describe(lattice(3, 3, 2), **PLAIN, **options, scale=scale, priors=priors)
    assert_same_structure(_job("dean", spec, {}).describe(spec.panel), spec)


def test_other_models_keep_their_options_and_so_their_jobs_keys(lattice):
    spec = knorr_held.describe(lattice(3, 3, 2), spatial="bym2", terms="leroux(area)")
    assert _job("other", spec, {}).options == spec.options


@pytest.mark.parametrize("scale", [None, True])
def test_a_trace_has_the_variables_of_the_term_as_fitted(lattice, scale):
    spec = knorr_held.describe(lattice(3, 3, 2), **PLAIN, **DEANS[1], scale=scale)
    result = fit(spec, engine="laplace", draws=20, seed=1)
    predictor, record = result._reduction.predictor, result.record
    assert_same_structure(_described(predictor, record), spec)
    assert ("dean_area: The spatial structure is not scaled" in repr(result)) == (scale is None)
    earlier = replace(record, options_as_given={})
    assert_same_structure(_described(predictor, earlier), spec)
    silent = replace(earlier, choices=tuple(x for x in record.choices if not x.startswith("dean_area")))
    with pytest.raises(ValueError, match="whether its structure was scaled"):
        _described(predictor, silent)
    stored = Record.from_dict(json.loads(json.dumps(replace(record, choices=()).to_dict())))
    assert stored.model.options["scale"] is True and stored.options_as_given == {"scale": scale}
    assert_same_structure(_described(predictor, stored), spec)
