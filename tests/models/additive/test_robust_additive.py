"""The default band for additive models and for lf(), as users meet it."""

import numpy as np
import pandas as pd
import pytest

import scores_formula as sf
from scores_formula import simulate

DRAWS = {"seed": 1, "n_boot": 400}


def covers(band, truth):
    return np.all((band.lower <= truth) & (truth <= band.upper))


def spike(x):
    return np.exp(-(((x - 0.5) / 0.05) ** 2))


def test_it_holds_a_peak_that_reml_flattens_and_is_narrower_than_the_wild_band():
    study = simulate.smooth(1, function=spike)
    band, cma, wild = (study.fit(method=method, **DRAWS) for method in (None, "cma", "wild"))
    assert band.method == "robust" and "assumes that rows are independent" in repr(band)
    assert covers(band, study.truth) and not covers(cma, study.truth)
    assert np.mean(band.upper - band.lower) < np.mean(wild.upper - wild.lower)


# The REML fit's ten functions leave a pattern, and here chance leaves one in a larger basis too.
@pytest.mark.filterwarnings("ignore:The residuals are autocorrelated")
def test_large_counts_at_a_peak_are_not_overshot():
    study = simulate.smooth(1, family="poisson", function=lambda x: 5 + 2 * spike(x))
    assert covers(study.fit(**DRAWS), study.truth)


def test_a_stretch_with_no_events_has_a_band_of_some_width():
    study = simulate.smooth(1, family="binomial", function=lambda x: 12 * x - 9)
    band = study.fit(**DRAWS)
    assert not study.data.y[study.data.x < 0.3].any()
    assert covers(band, study.truth) and band.upper[:30].min() > 0.005


def test_a_slope_is_free_at_the_ends_and_noted_if_it_says_little():
    study = simulate.smooth(1, function=lambda x: 40 * x**2, noise=0.01, slope=True)
    band = study.fit(**DRAWS)
    np.testing.assert_allclose(band.estimate, study.truth, atol=0.3)
    assert "cannot resolve" not in repr(band)
    assert "cannot resolve" in repr(simulate.smooth(1, function=np.sin, slope=True).fit(**DRAWS))


def test_differences_between_clusters_are_not_taken_for_signal():
    rng, id = np.random.default_rng(0), np.repeat(np.arange(60), 10)
    x = np.linspace(0, 1, 60)[id]
    data = pd.DataFrame({"x": x, "y": x + rng.normal(size=60)[id] + rng.normal(0, 0.1, 600)})
    options = {"grid": {"x": np.linspace(0.2, 0.8, 20)}, "id": "id", **DRAWS}
    band = sf.fit_scb("y ~ s(x)", data.assign(id=id), **options)
    means = sf.fit_scb("y ~ s(x)", data.groupby(id).mean().assign(id=range(60)), **options)
    assert np.abs((band.estimate - means.estimate) / means.se).max() < 0.5
    assert band.se.mean() == pytest.approx(means.se.mean(), rel=0.1)


def test_lf_allows_for_smoothing_bias_and_unequal_variances():
    study = simulate.curve_covariate(1)
    band = study.fit(**DRAWS)
    assert band.method == "robust" and covers(band, study.truth)
    bump = 24
    flattened = band.fit.band(method="cma", **DRAWS).estimate[bump]
    assert abs(band.estimate[bump] - study.truth[bump]) < abs(flattened - study.truth[bump])

    # A group's mean is as uncertain as its own noise makes it.
    group = study.data.id % 2
    noise = np.random.default_rng(0).normal(0, 3, 200)[study.data.id] * group
    data = study.data.assign(g=group, y=study.data.y + noise)
    fit = sf.fit_model("y ~ g + lf(x, k=5)", data, domain="t", id="id")
    robust, cma = (fit.band("mean", grid={"g": [0, 1]}, method=m).se for m in ("robust", "cma"))
    assert robust[1] > 2 * robust[0] and cma[1] == pytest.approx(cma[0], rel=0.05)
