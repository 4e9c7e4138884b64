"""A search that ends far from its solution warns, and one that ends near it does not."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint, minimize
from scipy.special import expit, xlogy

import scores_formula as sf
from scores_formula.solvers.multilevel.search import Search

CURVES = {"domain": "t", "id": "id", "seed": 1}
SOLVERS = "scores_formula.solvers."


def events(seed, sd, subjects=16, visits=4, times=12):
    rng, t = np.random.default_rng(seed), np.linspace(0, 1, times)
    curve = np.arange(subjects * visits).repeat(times)
    data = pd.DataFrame({"id": curve // visits, "visit": curve % visits, "x": curve % 2})
    data["t"] = np.resize(t, len(data))
    linear = np.sin(4 * data.t) + data.x * data.t + rng.normal(0, sd, subjects)[data.id]
    return data.assign(y=rng.binomial(1, expit(linear)))


def band_and_flag(*arguments, **options):
    """The band, and whether it came with a warning of non-convergence."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        band = sf.fit_scb(*arguments, **options)
    return band, any("did not converge" in str(each.message) for each in caught)


def distance(band, other):
    """The largest change in a limit, in standard errors."""
    limits = np.abs([band.lower - other.lower, band.upper - other.upper])
    return np.max(limits / other.se)


def test_reml_warns_if_it_stops_far_from_its_optimum(monkeypatch):
    data, options = sf.simulate.curves(1, points=(3, 8)).data, {"method": "cma", **CURVES}
    whole = sf.fit_scb("y ~ x", data, "x", **options)
    monkeypatch.setattr(SOLVERS + "reml._WARM_UP_STEPS", 0)
    monkeypatch.setattr(SOLVERS + "reml._MAX_FITS", 1)
    short, warned = band_and_flag("y ~ x", data, "x", **options)
    assert warned and distance(short, whole) > 0.5


@pytest.mark.parametrize("noise", [0, 1e-7, 1e-6])
def test_rounding_is_not_taken_for_a_failure_of_reml(noise):
    study = sf.simulate.smooth(0, noise=noise, function=np.sin)
    band, warned = band_and_flag(study.formula, study.data, seed=1, **study.arguments)
    assert not warned
    np.testing.assert_allclose(band.estimate, study.truth, atol=1e-4)


@pytest.mark.parametrize("smooth", [True, False])
def test_the_fit_at_each_time_warns_if_it_stops_short(smooth, monkeypatch):
    data = events(1, 0, subjects=200, visits=1).assign(x=lambda d: d.id % 2)
    data["y"] = np.random.default_rng(1).poisson(np.exp(14 * data.t - 2 + data.x))
    options = {"family": "poisson", "smooth": smooth, **CURVES}
    whole = sf.fit_scb("y ~ x", data, "(Intercept)", **options)
    monkeypatch.setattr(SOLVERS + "pointwise.generalised._STEPS", 1)
    short, warned = band_and_flag("y ~ x", data, "(Intercept)", **options)
    assert warned == (distance(short, whole) > 0.5) == smooth


def test_a_typical_subject_warns_when_its_band_depends_on_where_the_search_stops(monkeypatch):
    def bands():
        options = {"family": "binomial", "visit": "visit", "n_boot": 400, **CURVES}
        samples = (events(seed, 2.2) for seed in range(6))
        return [band_and_flag("y ~ x + (1 | id)", d, "(Intercept)", **options) for d in samples]

    usual = bands()
    monkeypatch.setattr(SOLVERS + "pointwise.generalised._STEPS", 17)
    moves = np.array([distance(a, b) for (a, _), (b, _) in zip(usual, bands(), strict=True)])
    warned = np.array([flag for _, flag in usual])
    assert warned.any() and moves[~warned].max() < 0.5 < np.median(moves[warned])


def test_the_band_in_a_basis_warns_when_it_depends_on_where_the_iteration_stops(monkeypatch):
    def bands():
        for seed in range(6):
            rng, subject = np.random.default_rng(seed), np.arange(30).repeat(8)
            t, x = rng.random(240), subject % 2
            data = {"id": subject, "t": t, "x": x, "y": rng.poisson(np.exp(x * t + 5 * t - 4))}
            yield band_and_flag("y ~ x", data, "(Intercept)", family="poisson", **CURVES)

    whole = list(bands())
    monkeypatch.setattr("scores_formula.models.curves.generalised_band._MAX_STEPS", 1)
    moves = np.array([distance(a, b) for (a, _), (b, _) in zip(bands(), whole, strict=True)])
    warned = np.array([flag for _, flag in bands()])
    assert not any(flag for _, flag in whole)
    assert warned.any() and np.all(warned[moves > 0.5])


def test_the_refit_of_a_series_for_its_band_warns(monkeypatch):
    """It is the last of three searches, and the only one with the smoothing held."""
    study, minimise = sf.simulate.series(1), Search.minimise

    def stops_short(search, point, *tolerance):
        return minimise(search, point, *tolerance) if len(search.unknown) else (point, False)

    monkeypatch.setattr(Search, "minimise", stops_short)
    with pytest.warns(sf.ScoresWarning, match="did not converge.*corpar="):
        sf.fit_scb(study.formula, study.data, seed=1, **study.arguments)


def test_a_glm_that_is_stuck_at_the_edge_of_the_valid_means_warns():
    """It is stuck if a constrained search finds valid means that fit clearly better."""
    x = np.linspace(0, 1, 60)
    design = np.polynomial.legendre.legvander(2 * x - 1, 6)

    def deviance(y, mean):
        return 2 * np.sum(xlogy(y, y / mean) - y + mean)

    def excess_and_flag(y):
        best = minimize(
            lambda b: deviance(y, np.maximum(design @ b, 1e-12) ** 2),
            np.sqrt(y.mean()) * np.eye(7)[0],
            constraints=LinearConstraint(design, lb=1e-9),
            method="SLSQP",
        )
        data, family = {"x": x, "y": y}, "poisson(link=sqrt)"
        band, warned = band_and_flag("y ~ poly(x, 6)", data, family=family, method="cma")
        return deviance(y, band.fit.predict(data)) - best.fun, warned

    rng = np.random.default_rng(0)
    means = [np.exp(4 * np.sin(6 * x) - 1)] * 12 + [np.exp(np.sin(6 * x) + 2)] * 3
    excess, warned = map(np.array, zip(*map(excess_and_flag, rng.poisson(means)), strict=True))
    assert np.any(excess > 1) and warned[excess > 1].all()
    assert np.all(excess[-3:] < 1e-6) and not warned[-3:].any()


def test_a_fields_search_for_its_correlation(monkeypatch):
    study = sf.simulate.field(1, rho=0.4, shape=(3, 2))
    options = study.arguments | {"correlation": "corARMA(p=1, q=1)", "n_boot": 200, "seed": 1}
    assert not band_and_flag(study.formula, study.data, **options)[1]
    monkeypatch.setattr("scores_formula.models.fields.reml.MAX_STEPS", 1)
    assert band_and_flag(study.formula, study.data, **options)[1]
