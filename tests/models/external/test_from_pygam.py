import numpy as np
import pygam
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import read_fixture

import scores_formula as sf
from scores_formula.models.external import scb_from_model

DATA = read_fixture("glm/data.csv").dropna().assign(k=lambda d: np.arange(len(d)) % 3)
FEATURES = DATA[["x", "k", "time"]]


def test_estimates_and_errors_are_pygams():
    terms = pygam.s(0, n_splines=6) + pygam.f(1) + pygam.te(0, 2, n_splines=4)
    gam = pygam.LinearGAM(terms).fit(FEATURES, DATA.y)
    new = FEATURES.head(5)
    quantile = stats.t.ppf(0.975, len(DATA) - gam.statistics_["edof"])
    se = np.ptp(gam.confidence_intervals(new), axis=1) / (2 * quantile)
    for options in (
        {"grid": new},
        {"grid": new.to_numpy()},
        {"grid": new.iloc[:, ::-1], "data": FEATURES},
    ):
        band = scb_from_model(gam, **options)
        assert_allclose(band.estimate, gam.predict(new))
        assert_allclose(band.se, se, rtol=1e-6)
    assert "smoothing bias" in repr(band)


def test_means_are_on_the_response_scale():
    gam = pygam.LogisticGAM(pygam.s(0, n_splines=5)).fit(DATA.x, DATA.hit)
    band = scb_from_model(gam, seed=1)
    x = band.to_frame().x0
    pointwise = gam.confidence_intervals(x)
    assert_allclose(band.estimate, gam.predict_mu(x))
    assert np.all((band.lower > 0) & (band.lower < pointwise[:, 0]))
    assert np.all((pointwise[:, 1] < band.upper) & (band.upper < 1))


def test_features_are_named_and_held():
    gam = pygam.LinearGAM(pygam.s(0, n_splines=5, by=2) + pygam.f(1)).fit(FEATURES, DATA.y)
    band = scb_from_model(gam, grid="k", data=FEATURES)
    held = [[DATA.x.mean(), k, DATA.time.mean()] for k in range(3)]
    assert_allclose(band.estimate, gam.predict(held))
    for options, message in (
        ({}, "give grid="),
        ({"grid": {"x1": [5]}}, "has not seen 5"),
        ({"target": "coef"}, "not interpretable"),
        ({"data": DATA}, "3 features"),
    ):
        with pytest.raises(sf.ScoresError, match=message):
            scb_from_model(gam, **options)
    with pytest.raises(sf.ScoresError, match="not fitted"):
        scb_from_model(pygam.LinearGAM())
