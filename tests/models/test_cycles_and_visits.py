"""Cyclic domains, and visits and replicates that several columns name."""

import calendar

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import scores_formula as sf

CURVES = {"domain": "t", "id": "id"}


def daily(times, subjects=30):
    rng = np.random.default_rng(0)
    noise = rng.normal(0, 0.5, (subjects, 1)) + rng.normal(0, 0.3, (subjects, len(times)))
    return sf.from_wide(np.sin(np.pi * times / 12) + noise, times)


def assert_same(first, second):
    assert_allclose([first.lower, first.upper], [second.lower, second.upper], atol=1e-6)


@pytest.mark.parametrize("method", ["wild", "cma", "multiplier"])
def test_a_short_period_wraps_into_a_visit_per_cycle(method):
    data, options = daily(np.arange(0, 60, 2)), {"method": method, "seed": 1, **CURVES}
    by_hand = data.assign(t=data.t % 24, day=data.t // 24)
    band = sf.fit_scb("y ~ 1", data, period=24, **options)
    assert_same(band, sf.fit_scb("y ~ 1", by_hand, period=24, visit="day", **options))
    assert band.fit.fitted_curves.index.names == ["id", "cycle"]
    later = band.fit.band(grid={"t": np.arange(24, 48, 2)}, method=method, seed=1)
    assert_same(later, band)
    dated = data.assign(t=pd.Timestamp("2024-03-01") + pd.to_timedelta(data.t, "h"))
    assert_allclose(
        sf.fit_scb("y ~ 1", dated, period=1, **options).estimate, band.estimate, atol=1e-4
    )


def test_a_short_period_wraps_a_smooth():
    data, formula = daily(np.arange(0, 72, 2.4)), 'y ~ s(t, bs="cc", period=24)'
    grid = {"t": [1, 7, 20]}
    by_hand = sf.fit_model(formula, data.assign(t=(data.t + 1e-9) % 24 // 2.4 * 2.4))
    assert_allclose(sf.fit_model(formula, data).predict(grid), by_hand.predict(grid), atol=1e-6)


def test_visits_may_take_several_columns():
    data = daily(np.arange(10), 80)
    data = data.assign(id=data.id // 4, one=data.id % 4, arm=data.id % 4 // 2, trial=data.id % 2)
    band = sf.fit_scb("y ~ arm", data, "arm", visit=["arm", "trial"], seed=1, **CURVES)
    assert_same(band, sf.fit_scb("y ~ arm", data, "arm", visit="one", seed=1, **CURVES))
    fit = sf.fpca(data, "y", visit=["arm", "trial"], **CURVES)
    assert fit.fitted_curves.index.names == ["id", "arm", "trial"]
    fit.plot_fitted([0]).draw()
    with pytest.raises(sf.ScoresError, match="list it in visit= too"):
        sf.fit_scb("y ~ arm", data, visit="arm", **CURVES)


@pytest.fixture(scope="module")
def scalars():
    """Curves over a day's hours, and an outcome that integrates them against a cosine."""
    rng, hours = np.random.default_rng(0), np.arange(24)
    x = rng.normal(size=(120, 24))
    score = x @ np.cos(np.pi * hours / 12) + rng.normal(0, 0.05, 120)
    return sf.from_wide(x, hours, covariates={"score": score})


def test_lf_integrates_over_the_whole_cycle(scalars):
    band = sf.fit_scb("score ~ lf(y)", scalars, period=24, grid={"t": np.arange(25)}, **CURVES)
    assert_allclose(band.estimate, np.cos(np.pi * np.arange(25) / 12), atol=0.02)
    assert band.estimate[0] == pytest.approx(band.estimate[24])


@pytest.mark.filterwarnings("ignore:The basis is too small")
def test_lf_takes_a_subject_as_a_cluster_of_visits(scalars):
    copies = pd.concat([scalars.assign(visit=k) for k in range(4)])
    formula = "score ~ lf(y, k=8, fx=TRUE)"
    once = sf.fit_scb(formula, scalars, **CURVES)
    band = sf.fit_scb(formula, copies, visit="visit", **CURVES)
    assert_allclose(band.estimate, once.estimate, atol=1e-6)
    assert np.median(band.se / once.se) == pytest.approx(1, abs=0.15)  # and not a half
    predicted = band.fit.predict(copies)
    assert predicted.index.names == ["id", "visit"]
    assert_allclose(predicted.xs(2, level="visit"), once.fit.predict(scalars), atol=1e-6)
    assert_allclose(band.fit.band("mean").estimate, predicted)


@pytest.mark.parametrize("names", [["year", "month"], ["month", "year"]])
@pytest.mark.parametrize("form", ["frame", "month names", "dataset", "dask"])
def test_replicates_may_take_several_columns(names, form):
    y = np.random.default_rng(0).normal(size=(2, 36))
    site, step = np.indices(y.shape).reshape(2, -1)
    data = pd.DataFrame({"site": site, "year": 2001 + step // 12, "month": 1 + step % 12})
    data = data.assign(y=y.ravel()).sample(frac=1, random_state=0)
    if form == "month names":
        data["month"] = [calendar.month_abbr[month] for month in data.month]
    elif form != "frame":
        data = data.set_index(["month", "site", "year"]).to_xarray()
        data = data.chunk(site=1) if form == "dask" else data
    days = (pd.date_range("2001", periods=36, freq="MS") - pd.Timestamp("2001")).days.to_numpy()
    for correlation, rho, times in ("corAR1", 0.5, np.arange(36)), ("corCAR1", 0.98, days):
        fit = sf.fit_model(
            "y ~ 1", data, domain="site", replicate=names, correlation=correlation, corpar=rho
        )
        theirs = sm.GLS(y[1], np.ones(36), rho ** np.abs(np.subtract.outer(times, times))).fit()
        assert fit.standard_errors["(Intercept)"][1] == pytest.approx(theirs.bse[0])
        assert fit.at_location(site=1).params.item() == pytest.approx(theirs.params[0])
