"""The named methods give 0.1.0's bands, and the bands that it pickled open whole."""

import gzip
import pickle

import numpy as np
import pygam
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from release_cases import STORED, band_of, calls

import scores_formula as sf

CALLS = calls()


@pytest.fixture(scope="module")
def stored():
    return pickle.loads(gzip.decompress(STORED.read_bytes()))


@pytest.mark.parametrize("name", CALLS)
def test_a_named_method_gives_its_released_band(stored, name):
    then, now = stored[name][0], band_of(CALLS[name])
    assert (now.label, now.at, now.n_obs) == (then.label, pytest.approx(then.at), then.n_obs)
    assert_allclose(now.estimate, then.estimate, rtol=1e-4, atol=1e-3 * np.mean(then.se))
    assert_allclose(now.se, then.se, rtol=1e-3)
    # Two runs of 400 draws differ with a standard deviation of about 4%.
    assert now.critical == pytest.approx(then.critical, rel=0.15)
    assert type(now.model) is type(then.model)


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.filterwarnings("ignore::scores_formula.ScoresWarning")
def test_a_released_pickle_opens_with_a_working_model(stored, name):
    band, printout, pvalues = stored[name]
    band = pickle.loads(pickle.dumps(band))
    assert repr(band) == printout
    assert_array_equal(band.pvalues(), pvalues)
    model, fresh = band.model, band_of(CALLS[name]).model
    _, _, options = CALLS[name]
    if isinstance(model, sf.FunctionalFit):
        asked = {k: v for k, v in options.items() if k in ("target", "at", "method")}
        again = sf.scb_from_model(model, **asked, n_boot=400, seed=1)
        assert_allclose([again.estimate, again.se], [band.estimate, band.se], atol=1e-7)
        assert_allclose(model.fitted_curves, fresh.fitted_curves, atol=1e-3)
        assert "subjects" in model.summary()
    elif isinstance(model, pygam.GAM):
        features = np.full((1, model.statistics_["m_features"]), 0.5)
        assert_allclose(model.predict(features), fresh.predict(features), rtol=1e-3)
    elif "replicate" in options:
        assert_allclose(model.to_frame(), fresh.to_frame(), atol=1e-4)
        ours, theirs = (each.at_location(lon=1, lat=1).bse for each in (model, fresh))
        assert_allclose(ours, theirs, rtol=1e-4)
    else:
        asked = {k: v for k, v in options.items() if k in ("target", "grid")}
        assert_allclose(sf.scb_from_model(model, **asked).estimate, band.estimate)
        assert_allclose(model.predict(model.model.exog), fresh.fittedvalues, rtol=1e-6)
