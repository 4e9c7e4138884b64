"""Ratios, averages, references and acceleration for curves and fields."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import scores_formula as sf

T = np.linspace(0, 1, 21)
QUICK = {"seed": 1, "n_boot": 200}
METHODS = ["robust", "wild", "cma", "multiplier"]
SETTINGS = {"x": 1}, {"x": 0}


def curve_data(n=60):
    rng = np.random.default_rng(0)
    x, age = np.arange(n)[:, None] % 2, rng.normal(size=(n, 1))
    y = 10 + 2 * T**2 + x * (1 + T) + age + rng.normal(size=(n, 1)) + rng.normal(size=(n, 1)) * T
    columns = {"id": np.arange(n)[:, None], "t": T, "x": x, "age": age}
    columns["y"] = y + rng.normal(0, 0.05, y.shape)
    return pd.DataFrame({k: np.broadcast_to(v, y.shape).ravel() for k, v in columns.items()})


@pytest.fixture(scope="module")
def curves():
    return sf.fit_model("y ~ x + age", curve_data(), domain="t", id="id")


@pytest.mark.parametrize("method", METHODS)
def test_a_ratio_of_curves_is_that_of_their_averaged_means(curves, method):
    asked = {"average": True, "method": method, **QUICK}
    means = curves.band(grid={"x": [0, 1]}, **asked)
    at_mean_age = curves.band(grid={"x": [0, 1]}, method=method, **QUICK)
    assert_allclose([means.estimate, means.se], [at_mean_age.estimate, at_mean_age.se])
    band, difference = (curves.band(kind(*SETTINGS), **asked) for kind in (sf.ratio, sf.difference))
    assert_allclose(band.estimate, means.estimate[1] / means.estimate[0])
    top, bottom = means.estimate[::-1]
    shared = (np.sum(means.se**2, axis=0) - difference.se**2) / 2
    variance = (means.se[1] / top) ** 2 + (means.se[0] / bottom) ** 2 - 2 * shared / (top * bottom)
    # With visits, the default's correction for a subject's leverage depends a little on the target.
    assert_allclose(band.se, np.sqrt(variance), rtol=1e-3 if method == "robust" else 1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_a_curve_is_compared_with_its_own_start(curves, method):
    asked = {"at": {"x": 1}, "method": method, "seed": 1}
    band, mean = curves.band(sf.difference({}, {"t": 0}), **asked), curves.band(**asked)
    assert_allclose(band.estimate, mean.estimate - mean.estimate[0], atol=1e-12)
    assert band.lower[0] == band.upper[0] == 0
    # The subjects' levels cancel, and their slopes, of 30 with a standard deviation of 1, do not.
    assert_allclose(band.se[-1], 30**-0.5, rtol=0.3)
    assert 1.9 < band.critical < 2.9


def test_a_reference_time_that_a_group_never_reached_is_refused():
    data = curve_data().query("x == 0 or t <= 0.5")
    fit = sf.fit_model("y ~ x", data, domain="t", id="id")
    with pytest.raises(sf.ScoresError, match="cannot be estimated"):
        fit.band(sf.difference({}, {"t": 1}), grid=[0, 0.25], at={"x": 1}, **QUICK)


@pytest.mark.parametrize("method", METHODS)
def test_the_acceleration_of_curves(curves, method):
    band = curves.band(sf.slope("t", order=2), grid=T[6:15], method=method, **QUICK)
    grid = np.add.outer([-1e-5, 1e-5], T[6:15]).ravel()
    behind, ahead = np.split(
        curves.band(sf.slope("t"), grid=grid, method=method, **QUICK).estimate, 2
    )
    assert_allclose(band.estimate, (ahead - behind) / 2e-5, atol=1e-3 * band.se.min(), rtol=1e-3)
    assert 2 < band.critical < 4.5


@pytest.fixture(scope="module")
def field():
    rng = np.random.default_rng(1)
    data = pd.MultiIndex.from_product([range(6), range(30)], names=["s", "year"]).to_frame(False)
    data["x"], data["z"] = 1.0 * (data.year >= 15), np.cos(data.year)
    data["y"] = 4 + data.s + data.x * data.s + data.z + rng.normal(size=180)
    return data.drop(index=[3, 40])


def fit_field(data, **options):
    return sf.fit_model("y ~ x + z", data, domain="s", replicate="year", **options)


@pytest.mark.parametrize("method", ["wild", "multiplier"])
def test_a_fields_ratio_is_the_delta_method_at_each_location(field, method):
    band = fit_field(field).band(
        sf.ratio({}, {"x": 0}), grid={"x": [0, 1]}, at={"z": 0}, method=method, seed=1
    )
    for s, own in field.groupby("s"):
        ols = smf.ols("y ~ x + z", own).fit()
        bottom, top = ols.params.iloc[0], ols.params.iloc[:2].sum()
        gradient = np.array([1 / top - 1 / bottom, 1 / top, 0])
        assert_allclose(band.estimate[:, s], [1, top / bottom])
        assert_allclose(band.se[:, s], [0, np.sqrt(gradient @ ols.cov_params() @ gradient)])
    assert 2.4 < band.critical < 3.3 and np.all(band.pvalues()[0] == 1)


@pytest.mark.parametrize("correlation", [None, "corAR1", "corARMA(p=1, q=1)"])
def test_a_ratio_of_large_means_has_the_critical_value_of_their_difference(field, correlation):
    fit = fit_field(field.assign(y=field.y + 1e6), correlation=correlation)
    band, difference = (
        fit.band(kind(*SETTINGS), average=True, **QUICK) for kind in (sf.ratio, sf.difference)
    )
    assert_allclose([*band.se * 1e6, band.critical], [*difference.se, difference.critical], 1e-3)
    assert "Averaged over z" in repr(band)


def test_a_fields_ratio_is_masked_where_a_mean_is_not_positive(field):
    fit = fit_field(field.assign(y=field.y - 20 * (field.s == 2)))
    with pytest.warns(sf.ScoresWarning, match="At 1 locations"):
        band = fit.band(sf.ratio(*SETTINGS), **QUICK)
    assert np.flatnonzero(np.isnan(band.upper)).tolist() == [2]


@pytest.mark.parametrize("method", METHODS)
def test_curves_that_start_from_an_exact_value(method):
    data = curve_data()
    data["y"] += 10 - data.groupby("id").y.transform("first")
    fit, asked = sf.fit_model("y ~ x", data, domain="t", id="id"), {"method": method, "seed": 1}
    mean, change = fit.band(**asked), fit.band(sf.ratio({}, {"t": 0}), **asked)
    assert_allclose([change.estimate, change.se], [mean.estimate / 10, mean.se / mean.estimate])
    assert_allclose(change.critical, mean.critical, rtol=0.02)


@pytest.mark.parametrize("method", [name for name in METHODS if name != "robust"])
def test_a_spline_has_no_curvature_beside_an_exact_value(method):
    data = curve_data()
    data["y"] += 10 - data.groupby("id").y.transform("first")
    fit, asked = sf.fit_model("y ~ x", data, domain="t", id="id"), {"method": method, "seed": 1}
    with pytest.warns(sf.ScoresWarning, match="beside an exact time"):
        band = fit.band(sf.slope("t", order=2), grid=T[:-1], **asked)
    assert np.flatnonzero(np.isnan(band.se)).tolist() == [0, 1]
