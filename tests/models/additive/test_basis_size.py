"""With no k, a band's basis grows until it fits, and the warnings name the right cause."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import scores_formula as sf
from scores_formula import simulate

DRAWS = {"seed": 1, "n_boot": 400}
GRID = np.linspace(0.05, 0.95, 60)


def covers(band, truth):
    return np.all((band.lower <= truth) & (truth <= band.upper))


def peak(x, width=0.045):
    return 2 * np.exp(-(((x - 0.6) / width) ** 2))


def sharp_peak(seed, groups=0.0):
    rng = np.random.default_rng(seed)
    x, id = rng.random(180), np.arange(180) % 20
    return {"x": x, "id": id, "y": rng.normal(peak(x), 0.05) + rng.normal(0, groups, 20)[id]}


@pytest.mark.parametrize(
    ("formula", "method"), [("y ~ s(x)", None), ("y ~ s(x)", "wild"), ("y ~ s(x) + (1 | id)", None)]
)
def test_a_peak_far_above_the_noise_is_followed_with_no_warning(formula, method):
    options = {"grid": {"x": GRID}, "method": method, **DRAWS}
    studies = (sharp_peak(seed, 0.02 * ("id" in formula)) for seed in range(10))
    bands = [sf.fit_scb(formula, data, **options) for data in studies]
    assert sum(covers(band, peak(GRID)) for band in bands) >= 8
    assert np.abs(np.mean([band.estimate for band in bands], axis=0) - peak(GRID)).max() < 0.04


@pytest.mark.parametrize("method", ["robust", "wild", "cma"])
@pytest.mark.parametrize("mean", [peak, lambda x: np.sin(40 * x)], ids=["peak", "waves"])
def test_a_given_k_that_is_too_small_is_blamed_and_autocorrelation_is_not(method, mean):
    data = sharp_peak(0)
    data["y"] += mean(data["x"]) - peak(data["x"])
    with pytest.warns(sf.ScoresWarning, match="too small for the signal") as caught:
        sf.fit_scb("y ~ s(x, k=10)", data, grid="x", method=method, **DRAWS)
    assert len(caught) == 1


@pytest.mark.filterwarnings("ignore:The basis")
@pytest.mark.parametrize("rho", [0.5, 0.9])
def test_a_basis_that_could_follow_autocorrelated_errors_does_not_hide_them(rho):
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 200)
    data = {"x": x, "y": np.sin(6 * x) + lfilter([1], [1, -rho], rng.normal(0, 0.5, 200))}
    with pytest.warns(sf.ScoresWarning, match="autocorrelated along x"):
        sf.fit_scb("y ~ s(x)", data, grid="x", **DRAWS)


@pytest.mark.parametrize("method", ["robust", "wild"])
def test_a_check_that_was_skipped_is_noted(method):
    few, many = (simulate.smooth(1, n=n, function=np.sin).data for n in (50, 200))
    for data, is_skipped in (few, True), (many, False):
        band = sf.fit_scb("y ~ s(x, k=20)", data, grid="x", method=method, **DRAWS)
        assert ("was not checked" in " ".join(str(band).split())) == is_skipped


def test_a_coefficient_function_grows_too():
    study = simulate.curve_covariate(1, n=400, noise=0.01, effect=lambda t: peak(t, 0.025))
    assert covers(study.fit(**DRAWS), study.truth)
    with pytest.warns(sf.ScoresWarning, match="too small for the signal"):
        sf.fit_scb("y ~ lf(x, k=15)", study.data, **study.arguments, **DRAWS)


def test_a_smooth_with_a_function_for_each_value_does_not_make_another_grow():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.random(300), "dose": np.arange(300) % 5})
    data["y"] = rng.normal(data.x + 9 * (data.dose % 2))
    fit = sf.fit_model("y ~ s(x) + s(dose)", data)
    plain = sf.fit_model("y ~ s(x) + s(dose)", data.assign(y=data.y - 9 * (data.dose % 2)))
    ours, usual = (each.band("s(x)", **DRAWS) for each in (fit, plain))
    np.testing.assert_allclose(ours.se, usual.se, rtol=0.05)
