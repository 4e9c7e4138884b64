"""The printout says when an estimate is not that of the subjects who are still present."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.special import expit

import scores_formula as sf

CURVES = {"domain": "t", "id": "id"}
ROUTES = {
    "each time": ("y ~ 1", CURVES),
    "a slope": ("y ~ 1", {"target": sf.slope("t"), **CURVES}),
    "a window": ("y ~ 1", {"target": sf.window("t", [(5, 9)]), **CURVES}),
    "events": ("I(y > 0) ~ 1", {"family": "binomial", **CURVES}),
    "basis": ("y ~ s(t) + fpca(id)", CURVES),
    "mixed": ("y ~ t + (1 | id)", {"grid": "t"}),
}


def study(is_informative):
    """The mean is 0 throughout. High values make a subject leave, or else chance does."""
    rng = np.random.default_rng(0)
    y = rng.normal(size=(300, 1)) + rng.normal(0, 0.5, (300, 10))
    leaves = rng.random(y.shape) < (expit(1.5 * y - 2.5) if is_informative else 0.12)
    return sf.from_wide(np.where(leaves.cumsum(axis=1) > leaves, np.nan, y)).dropna()


def is_noted(band):
    return "those still present" in " ".join(repr(band).split())


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("is_informative", [True, False])
def test_only_dropout_that_matters_is_noted(route, is_informative):
    formula, options = ROUTES[route]
    band = sf.fit_scb(formula, study(is_informative), n_boot=200, **options)
    assert is_noted(band) == is_informative


@pytest.mark.filterwarnings("ignore:The slope of")  # which such dropout does bring about
def test_the_note_is_true_and_its_advice_gives_the_other_mean():
    data = study(True)
    present, late = data.groupby("t").y.mean(), {"t": [9]}
    fit = sf.fit_model("y ~ 1", data, **CURVES)
    assert abs(fit.band(grid=late).estimate) < abs(present[9]) / 2
    assert not is_noted(fit.band(grid={"t": [0]}))
    wild = fit.band(method="wild", n_boot=200)
    assert not is_noted(wild) and (np.abs(wild.estimate - present) <= wild.se).all()
    other = sf.fit_scb("y ~ factor(t)", data, grid="t", id="id", n_boot=200)
    assert_allclose(other.estimate, present)
    assert not is_noted(other)
    assert is_noted(sf.scb_from_model(smf.mixedlm("y ~ t", data, groups=data.id).fit(), grid=late))


def test_deaths_in_intensive_care(shared):
    wide = sf.read_r(shared / "data" / "sofa.RData")
    data = sf.from_wide(wide[[name for name in wide if "raw" not in name]], "SOFA")
    assert is_noted(sf.fit_scb("SOFA ~ death", data, "death", grid={"t": [30]}, **CURVES))


def test_sparse_curves_may_have_a_late_stretch_with_no_rows():
    rng = np.random.default_rng(0)
    times = rng.random((20, 6)) * 0.6
    times[:6, :2] = 1 - rng.random((6, 2)) / 50
    data = {"id": np.arange(20).repeat(6), "t": times.ravel(), "y": rng.normal(size=120)}
    band = sf.fit_scb("y ~ 1", data, domain="t", id="id", method="cma", seed=1)
    assert np.all((band.lower < 0) & (band.upper > 0))
    assert "still present" not in str(band)
