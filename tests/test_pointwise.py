"""Pointwise intervals against statsmodels, closed forms, and bands of a single point."""

import gzip
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose, assert_array_equal
from release_cases import STORED, rows
from scipy import stats

import scores_formula as sf

DATA, X = rows(), [0.1, 0.5, 0.9]
pytestmark = pytest.mark.filterwarnings("ignore::scores_formula.ScoresWarning")


def multiple(band):
    return (band._pointwise()[1] - band.estimate) / band.se


@pytest.mark.parametrize("side", ["two-sided", "lower", "upper"])
def test_a_linear_model_gets_the_t_interval(side):
    few = DATA[:7]
    band = sf.fit_scb("y ~ x", few, grid={"x": X}, method="cma", side=side, alpha=0.1, seed=1)
    theirs = smf.ols("y ~ x", few).fit().get_prediction(pd.DataFrame({"x": X}))
    lower, upper = theirs.conf_int(alpha=0.1 if side == "two-sided" else 0.2).T
    assert_allclose(band._pointwise()[0], -np.inf if side == "upper" else lower)
    assert_allclose(band._pointwise()[1], np.inf if side == "lower" else upper)


def test_probabilities_are_bounded_on_the_link_scale():
    model = smf.glm("hit ~ x", DATA, family=sm.families.Binomial()).fit()
    expected = model.get_prediction(pd.DataFrame({"x": X})).conf_int().T
    ours = sf.fit_scb("hit ~ x", DATA, family="binomial", grid={"x": X}, method="cma", seed=1)
    for band in ours, sf.scb_from_model(model, grid={"x": X}, seed=1):
        assert_allclose(band._pointwise(), expected, rtol=1e-5)


def test_a_decreasing_link_keeps_its_side():
    band = sf.fit_scb("size ~ x", DATA, family="Gamma", grid={"x": X}, side="lower", seed=1)
    lower, upper = band._pointwise()
    assert np.all((band.lower < lower) & (lower < band.estimate))
    assert_array_equal(upper, band.upper)


def test_five_subjects_get_t_tails():
    data = DATA[DATA.id < 5].assign(x=np.tile(np.linspace(0, 1, 6), 5))
    data["y"] += 3 * np.sin(data.id)
    band = sf.fit_scb("y ~ x + (1 | id)", data, "coef", n_boot=100_000, seed=1)
    # The intercept rests on the subjects, and the slope on the 24 degrees of freedom within them.
    assert_allclose(multiple(band), stats.t.isf(0.025, [4, 24]), rtol=0.03)


@pytest.mark.parametrize(
    ("formula", "options", "df"),
    [
        ("y ~ x", {"method": "pairs"}, 46),
        ("y ~ x", {"method": "wild", "id": "id"}, 7),
        ("y ~ x", {"method": "cma", "id": "id"}, 7),
        ("count ~ x", {"family": "poisson", "side": "upper"}, np.inf),
    ],
)
def test_each_is_the_band_of_its_point_alone(formula, options, df):
    def band(x):
        return sf.fit_scb(formula, DATA[:48], grid={"x": x}, seed=1, **options)

    whole, least = band(X), stats.t.isf(0.05 if "side" in options else 0.025, df)
    whole._pointwise()
    alone = np.array([band([x]).critical for x in X])
    assert_allclose(whole._pointwise_critical, np.maximum(alone, least))
    assert alone.max() > least


@pytest.mark.parametrize("method", ["robust", "wild", "multiplier"])
def test_curves_get_the_band_of_each_time_alone(method):
    data = sf.simulate.curves(1, n=10, times=6).data
    fit, times = sf.fit_model("y ~ 1", data, domain="t", id="id"), np.unique(data.t)
    alone = [fit.band(grid={"t": [t]}, method=method, seed=1).critical for t in times]
    expected = np.maximum(alone, stats.t.isf(0.025, 9))
    assert_allclose(multiple(fit.band(method=method, seed=1)), expected, rtol=1e-4)


def test_a_slice_of_a_field_gets_its_own_locations():
    data = sf.simulate.field(1, n=30, rho=0.3, shape=(4, 3)).data
    data = data[(data.lon != 2) | (data.year.rank(method="dense") % 5 == 0)]

    def band(target, rows):
        where = {"domain": ["lon", "lat"], "replicate": "year"}
        return sf.fit_scb("temp ~ future", rows, target, method="multiplier", seed=1, **where)

    whole = band("future", data)
    found = multiple(whole.sel(lat=1))
    assert_allclose(found, multiple(whole)[:, 1])
    # That location has six replicates, and the others thirty.
    assert found[2] == pytest.approx(min(stats.t.isf(0.025, 4), whole.critical))
    assert found[2] > found[[0, 1, 3]].max()


def test_a_fields_intervals_allow_for_the_estimated_correlation():
    study = sf.simulate.field(1, n=24, rho=0.5, shape=(4, 3))
    band = study.fit(target="coef", n_boot=2000, alpha=0.05, seed=1).sel(term="future", lat=1)
    assert stats.t.isf(0.025, 20) < multiple(band).mean() < band.critical


def test_own_estimates_and_draws():
    band = sf.scb_from_model(estimate=[1, np.nan, 3], covariance=4 * np.eye(3), df=4, seed=1)
    assert_allclose(band._pointwise()[1], band.estimate + 2 * stats.t.isf(0.025, 4))
    draws = np.random.default_rng(0).exponential(size=(1999, 3)) * [1, 5, 0]
    lower, _ = sf.scb_from_model(draws=draws, side="lower")._pointwise()
    assert_allclose(lower, np.sort(draws, axis=0)[99])


def test_exact_and_masked_points_stay_so():
    band = sf.fit_scb("y ~ 0 + x", DATA, grid={"x": [0, 1]}, seed=1)
    assert [limit[0] for limit in band._pointwise()] == [0, 0]


def test_later_changes_to_the_arguments_do_not_reach_them():
    grid, rng = pd.DataFrame({"x": X}), np.random.default_rng(1)
    band = sf.fit_scb("y ~ x", DATA, grid=grid, seed=rng)
    grid["x"], state = 9.0, rng.bit_generator.state
    assert_array_equal(
        band._pointwise(), sf.fit_scb("y ~ x", DATA, grid={"x": X}, seed=1)._pointwise()
    )
    assert rng.bit_generator.state == state


def test_pickles_slices_and_files_keep_them(tmp_path):
    band = sf.fit_scb("hit ~ x", DATA, family="binomial", grid={"x": X}, seed=1)
    copy, last = pickle.loads(pickle.dumps(band)), band.sel(x=slice(0.4, 1)).sel(x=[0.9])
    band.save(tmp_path / "bare")
    band.save(tmp_path / "full", pointwise=True)
    for other in copy, sf.load_band(tmp_path / "full"):
        assert_array_equal(other._pointwise(), band._pointwise())
    for part in last, sf.load_band(tmp_path / "full").sel(x=[0.9]):
        assert_array_equal(part._pointwise(), np.array(band._pointwise())[:, 2:])
    with pytest.raises(sf.ScoresError, match=r"band\.save\(path, pointwise=True\)"):
        sf.load_band(tmp_path / "bare").plot(pointwise=True)


def test_what_cannot_be_found_is_refused():
    released = pickle.loads(gzip.decompress(STORED.read_bytes()))
    surface = sf.fit_scb("y ~ x + z", DATA, grid=["x", "z"], method="cma", n_boot=200)
    for band, message in (
        (released["linear, pairs"][0], "Make the band again"),
        (released["curves, wild"][0], "Make the band again"),
        (sf.Band.from_bounds([0, 1], [2, 3]), "no standard errors"),
        (surface, r"map cannot show pointwise.*band\.sel"),
    ):
        with pytest.raises(sf.ScoresError, match=message):
            band.plot(pointwise=True)
