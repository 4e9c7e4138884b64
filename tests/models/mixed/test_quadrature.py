"""Small groups of events and counts, against glmer (tests/r/quadrature.R) and plain integrals."""

import json
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import expit, log_expit, logsumexp
from support import FIXTURES, read_fixture

import scores_formula as sf
from scores_formula.solvers.multilevel import fitting

DATA = read_fixture("mixed/quadrature.csv")
LINES = (FIXTURES / "mixed" / "quadrature.jsonl").read_text("utf-8").splitlines()
CASES = list(map(json.loads, LINES))
BINARY = {"family": "binomial"}
POOR = "Laplace approximation is poor"


def cases(chosen):
    names = [f"{c['formula']} {c['family']} {c['nodes']}" for c in chosen]
    return pytest.mark.parametrize("case", chosen, ids=names)


def pairs(seed, groups=400, rows=2, sd=2.5, slope=0.0):
    """The fixed effects are -3 and 1. Items have no effect."""
    rng, id = np.random.default_rng(seed), np.arange(groups).repeat(rows)
    data = pd.DataFrame({"id": id, "x": np.tile(np.linspace(0, 1, rows), groups)})
    linear = -3 + data.x + sd * rng.normal(size=groups)[id]
    linear += slope * rng.normal(size=groups)[id] * data.x if slope else 0
    data["y"] = rng.binomial(1, expit(linear))
    return data.assign(item=rng.integers(20, size=len(id)), z=rng.random(len(id)))


@cases(CASES)
@pytest.mark.filterwarnings("ignore:.*is poor here")
def test_a_fit_with_given_nodes_is_glmers(case):
    fit = sf.fit_model(case["formula"], DATA, family=case["family"], n_agq=case["nodes"])
    se = fit.band("coef", method="cma", n_boot=200).se
    assert np.abs((fit.coef - case["coef"]) / se).max() < 0.002
    np.testing.assert_allclose(se, case["se"], rtol=0.005)
    assert fit.variance_components.variance[0] == pytest.approx(case["variance"], rel=0.002)


@cases([case for case in CASES if case["nodes"] == 25])
def test_the_default_band_is_centred_on_quadrature(case):
    band = sf.fit_scb(case["formula"], DATA, "coef", family=case["family"], seed=1)
    assert np.abs((band.estimate - case["coef"]) / case["se"]).max() < 0.05
    np.testing.assert_allclose(band.se, case["se"], rtol=0.03)
    assert "adaptive quadrature" in " ".join(str(band).split())


def test_mgcvs_random_intercept_gets_the_same_default_band():
    bar, smooth = (
        sf.fit_scb(f"hit ~ x + {term}", DATA, "coef", seed=1, **BINARY)
        for term in ("(1 | id)", 's(id, bs="re")')
    )
    np.testing.assert_allclose(smooth.upper, bar.upper, rtol=1e-4)


def test_random_slopes_maximise_the_likelihood_of_a_plain_integral():
    data = pairs(1, groups=120, rows=6, sd=2, slope=2)
    signs, x = 2 * data.y.to_numpy().reshape(-1, 6) - 1, data.x[:6].to_numpy()
    patterns, counts = np.unique(signs, axis=0, return_counts=True)
    u, v = (each.ravel()[:, None] for each in np.meshgrid(*[np.linspace(-6, 6, 61)] * 2))

    def misfit(p):
        linear = p[0] + p[2] * u + (p[1] + p[3] * u + p[4] * v) * x
        each = log_expit(patterns[:, None] * linear).sum(axis=2) - (u**2 + v**2).T / 2
        return -counts @ logsumexp(each, axis=1)

    best = minimize(misfit, [-3, 1, 2, 0, 2]).x
    fit = sf.fit_model("y ~ x + (x | id)", data, n_agq=25, **BINARY)
    np.testing.assert_allclose(fit.coef, best[:2], atol=0.005)
    variances = [best[2] ** 2, best[3] ** 2 + best[4] ** 2]
    np.testing.assert_allclose(fit.variance_components.variance, variances, rtol=0.01)
    band = sf.fit_scb("y ~ x + (x | id)", data, "coef", seed=1, **BINARY)
    assert np.abs((band.estimate - best[:2]) / band.se).max() < 0.05


def test_binary_pairs_are_covered_and_laplaces_band_warns():
    """glmer gives -8.74 and 2.56, and with nAGQ=25 it gives -3.04 and 1.10."""
    band = sf.fit_scb("y ~ x + (1 | id)", pairs(1), "coef", seed=1, **BINARY)
    np.testing.assert_allclose(band.estimate, [-3.04, 1.10], atol=0.01)
    with pytest.warns(sf.ScoresWarning, match=f"{POOR}.*n_agq=25"):
        laplace = band.fit.band("coef", method="cma", seed=1)
    np.testing.assert_allclose(laplace.estimate, [-8.74, 2.56], atol=0.01)
    assert POOR in " ".join(str(band.fit.summary()).split())
    with pytest.warns(sf.ScoresWarning, match=POOR):
        chosen = sf.fit_scb("y ~ x + (1 | id)", pairs(1), "coef", n_agq=1, seed=1, **BINARY)
    np.testing.assert_allclose(chosen.estimate, laplace.estimate)


def test_the_populations_mean_is_the_datas():
    data = pairs(1)
    band = sf.fit_scb("y ~ x + (1 | id)", data, grid={"x": [0, 1]}, average=True, seed=1, **BINARY)
    np.testing.assert_allclose(band.estimate, data.groupby("x").y.mean(), atol=0.002)
    np.testing.assert_allclose(band.upper - band.lower, 4.4 * data.groupby("x").y.sem(), rtol=0.05)


@pytest.mark.parametrize("formula", ["y ~ x + (1 | id) + (1 | item)", "y ~ x + s(z) + (1 | id)"])
def test_without_quadrature_the_warning_predicts_the_error(formula):
    """The added terms have no effect, so quadrature without them is nearly right."""

    def error_and_flag(data):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            band = sf.fit_scb(formula, data, ["(Intercept)", "x"], n_boot=200, seed=1, **BINARY)
        right = sf.fit_model("y ~ x + (1 | id)", data, n_agq=25, **BINARY).coef
        warned = any(POOR in str(each.message) for each in caught)
        return np.abs((band.estimate - right) / band.se).max(), warned

    samples = [pairs(seed) for seed in range(4)] + [pairs(s, 40, 40, 1) for s in range(3)]
    errors, warned = map(np.array, zip(*map(error_and_flag, samples), strict=True))
    assert np.any(errors > 1) and warned[errors > 1].all()
    assert not warned[4:].any() and np.all(errors[4:] < 0.25)


@pytest.mark.parametrize(
    ("size", "is_poor"), [({}, True), ({"groups": 30, "rows": 40, "sd": 1}, False)]
)
def test_sparse_curves_of_events_warn_if_their_band_is_far_off(size, is_poor):
    data, grid = pairs(1, **size).assign(t=lambda d: d.z), {"t": [0.5]}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        formula, roles = 'y ~ s(t) + x + s(id, bs="re")', {"domain": "t", "id": "id"}
        band = sf.fit_scb(formula, data, grid=grid, at={"x": 0}, method="cma", **roles, **BINARY)
    assert any(POOR in str(each.message) for each in caught) == is_poor
    assert (band.lower[0] < expit(-3) < band.upper[0]) != is_poor


def test_the_nodes_survive_a_pickle():
    band = sf.fit_scb("hit ~ x + (1 | id)", DATA, "coef", n_agq=20, method="cma", **BINARY)
    fit = pickle.loads(pickle.dumps(band)).fit
    np.testing.assert_allclose(fit.coef, band.estimate)
    assert "20 nodes" in " ".join(str(fit.summary()).split())


def test_every_band_warns_if_the_quadratures_search_stops_short(monkeypatch):
    fit = sf.fit_model("hit ~ x + (1 | id)", DATA, **BINARY)
    monkeypatch.setattr(fitting.Search, "minimise", lambda _, point, *__: (point, False))
    for _ in range(2):
        with pytest.warns(sf.ScoresWarning, match="did not converge"):
            fit.band("coef", n_boot=200)


@pytest.mark.parametrize(
    ("formula", "arguments", "message"),
    [
        ("hit ~ x + (1 | id)", {"n_agq": 0}, "whole number from 1 to 100"),
        ("hit ~ x + (1 | id)", {"n_agq": True}, "whole number from 1 to 100"),
        ("hit ~ x", {}, "n_agq= does not apply"),
        ("hit ~ x + (1 | id)", {"family": "gaussian"}, "binomial, Poisson or"),
        ("count ~ x + (1 | id)", {"family": "poisson(link=sqrt)"}, "a link such as the log"),
        ("hit ~ s(x) + (1 | id)", {}, r"no smooth.*ns\(x, 4\)"),
        ("hit ~ x + (1 | id) + (1 | w)", {}, "single grouping factor"),
        ("hit ~ x + (x + w | id)", {}, "at most 10"),
    ],
)
def test_nodes_that_cannot_be_used_are_refused(formula, arguments, message):
    with pytest.raises(sf.ScoresError, match=message):
        sf.fit_model(formula, DATA, **{"n_agq": 25, **BINARY, **arguments})
