import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import scores_formula as sf
from scores_formula.models.external import scb_from_model

ESTIMATE, COVARIANCE = np.array([1.0, 2, 4]), np.diag([1.0, 4, 9])
SIDAK = stats.norm.ppf((1 + 0.95 ** (1 / 3)) / 2)


def test_independent_estimates_give_sidak_however_they_are_passed():
    options = {"n_boot": 200_000, "seed": 1}
    band = scb_from_model(estimate=ESTIMATE, covariance=COVARIANCE, **options)
    assert_allclose(band.upper, ESTIMATE + SIDAK * np.array([1, 2, 3]), atol=0.04)
    assert_allclose(scb_from_model((ESTIMATE, COVARIANCE), **options).upper, band.upper)
    assert_allclose(scb_from_model([1, 2, 4], covariance=COVARIANCE, **options).upper, band.upper)


def test_degrees_of_freedom_give_t():
    band = scb_from_model(estimate=3, covariance=4, df=5, side="lower", n_boot=300_000, seed=1)
    assert band.critical == pytest.approx(stats.t.ppf(0.95, 5), abs=0.02)


def test_labels_are_matched_and_can_be_combined():
    estimate = pd.Series(ESTIMATE, list("abc"))
    covariance = pd.DataFrame(COVARIANCE, list("abc"), list("abc")).iloc[::-1, ::-1]
    assert_allclose(scb_from_model((estimate, covariance)).se, [1, 2, 3])
    band = scb_from_model((estimate, covariance), {"c": 1, "b": -1})
    assert_allclose([*band.estimate, *band.se], [2, np.sqrt(13)])


def test_a_surface_with_a_masked_point():
    covariance = np.diag([1, np.nan, 4, 9])
    band = scb_from_model([[1, np.nan], [2, 4]], covariance=covariance, x=[5, 6], y=[7, 8], seed=1)
    assert_allclose(band.se, [[1, np.nan], [2, 3]])
    assert band.critical == scb_from_model((ESTIMATE, COVARIANCE), seed=1).critical


@pytest.mark.parametrize("side", ["two-sided", "lower", "upper"])
def test_a_band_holds_its_share_of_skewed_draws(side):
    draws = np.random.default_rng(0).gamma(2, size=(2000, 4, 3))
    draws[:, 0, 0], draws[:, 0, 1] = 0.1, np.nan
    band = scb_from_model(draws=draws, alpha=0.1, side=side)
    outside = (draws < band.lower - 1e-12) | (draws > band.upper + 1e-12)
    assert outside.any(axis=(1, 2)).mean() == pytest.approx(0.1, abs=0.001)
    assert band.se[0, 0] == 0
    assert np.isnan(band.estimate[0, 1])
    assert (band.method, band.n_boot) == ("draws", 2000)


def test_normal_draws_agree_with_their_covariance():
    draws = np.random.default_rng(0).multivariate_normal(ESTIMATE, COVARIANCE, 100_000)
    assert scb_from_model(ESTIMATE, draws=draws).critical == pytest.approx(SIDAK, abs=0.02)
    assert_allclose(scb_from_model(draws=draws, target=[1, -1, 0]).se, np.sqrt(5), rtol=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariance": np.eye(2)}, r"shape \(3, 3\)"),
        ({"covariance": np.tril(np.ones((3, 3)))}, "not symmetric"),
        ({"covariance": 2 * np.eye(3) - 1}, "negative variance"),
        ({"covariance": np.diag([1, -1e-4, 1])}, "negative variance"),
        ({"covariance": np.diag([1, np.nan, 1])}, "missing or infinite"),
        ({"covariance": COVARIANCE, "df": 0}, "df must be"),
        ({"covariance": COVARIANCE, "grid": "x"}, "x= and y="),
        ({"covariance": COVARIANCE, "target": sf.slope("x")}, "needs a model"),
        ({"draws": np.ones((1, 3))}, "several draws"),
        ({"draws": np.ones((500, 3)), "n_boot": 10}, "does not apply"),
        ({}, "with covariance="),
    ],
)
def test_refusals(options, message):
    with pytest.raises(sf.ScoresError, match=message):
        scb_from_model(ESTIMATE, **options)


def test_our_own_fit_to_curves_answers_as_fit_scb_does():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"id": np.arange(600) // 20, "t": np.arange(600) % 20})
    data["x"] = data.id % 2
    data["y"] = data.x * np.sin(data.t / 5) + rng.normal(size=30)[data.id] + rng.normal(size=600)
    band = sf.fit_scb("y ~ x", data, "x", domain="t", id="id", seed=1)
    assert_allclose(scb_from_model(band.model, "x", seed=1).upper, band.upper)
