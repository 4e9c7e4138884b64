"""The batch of refits, against statsmodels one resample at a time."""

import tracemalloc

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.special import expit

from scores_formula import ScoresError
from scores_formula.families import read_family
from scores_formula.inference.pairs import PairsBootstrap, draw_counts, resampled_errors
from scores_formula.options import read_sampling
from scores_formula.solvers import batched
from scores_formula.solvers.batched import Rows, invert_each
from scores_formula.solvers.glm import fit_glm
from scores_formula.solvers.refit import Resampler, refit
from scores_formula.solvers.response import Response
from scores_formula.solvers.separation import require_no_separation

F, LINKS = sm.families, sm.families.links
FAMILIES = {
    "linear": F.Gaussian(),
    "logistic": F.Binomial(),
    "probit": F.Binomial(LINKS.Probit()),
    "poisson": F.Poisson(),
    "gamma": F.Gamma(),
    "log gamma": F.Gamma(LINKS.Log()),
}
pytestmark = pytest.mark.filterwarnings("ignore:The InversePower link")


def simulate(family, n=80):
    rng = np.random.default_rng(0)
    matrix = np.column_stack([np.ones(n), rng.uniform(-1, 1, (n, 2))])
    offset = rng.uniform(0, 0.2, n)
    mean = family.fitted(matrix @ [0.8, 0.4, -0.3] + offset)
    y = {
        F.Gaussian: lambda: rng.normal(mean),
        F.Binomial: lambda: rng.binomial(1, mean),
        F.Poisson: lambda: rng.poisson(mean),
        F.Gamma: lambda: rng.gamma(5, mean / 5),
    }[type(family)]()
    return matrix, y.astype(float), rng.integers(1, 4, n).astype(float), offset


def prepare(family, matrix, y, weights=None, offset=0.0, clusters=None):
    weights = np.ones(len(y)) if weights is None else weights
    family = read_family(family)
    e = fit_glm(matrix, Response(family, y, weights, offset + 0 * y))
    basis = matrix @ e.root
    return e, Resampler(
        basis, y, weights, e.linear, e.working_weights, family, e.dispersion, clusters
    )


def t_values(fit, loadings, counts):
    points = Rows(loadings / np.linalg.norm(loadings, axis=1, keepdims=True))
    return resampled_errors(fit, points, counts).t


@pytest.mark.parametrize("name", FAMILIES)
def test_each_resample_is_statsmodels_fit(name):
    family = FAMILIES[name]
    matrix, y, weights, offset = simulate(family)
    estimate, fit = prepare(family, matrix, y, weights, offset)
    counts = draw_counts(np.random.default_rng(1), 15, len(y))
    for count, t in zip(counts, t_values(fit, estimate.root, counts), strict=True):
        at = np.repeat(np.arange(len(y)), count.astype(int))
        model = sm.GLM(y[at], matrix[at], family, offset[at], var_weights=weights[at])
        theirs = model.fit(estimate.coefficients, tol=1e-13)
        expected = (theirs.params - estimate.coefficients) / theirs.bse
        assert_allclose(t, expected, atol=1e-7 if name == "linear" else 3e-4)


@pytest.mark.parametrize("name", ["linear", "logistic"])
def test_each_cluster_resample_has_statsmodels_sandwich(name):
    family = FAMILIES[name]
    matrix, y, _, offset = simulate(family)
    clusters = np.arange(80) // 4
    estimate, fit = prepare(family, matrix, y, None, offset, clusters)
    counts = draw_counts(np.random.default_rng(1), 8, 20)
    sandwiches = refit(fit, counts).covariances[0]
    for draw, count in enumerate(counts):
        at = (4 * np.repeat(np.arange(20), count.astype(int))[:, None] + np.arange(4)).ravel()
        model = sm.GLM(y[at], matrix[at], family, offset[at])
        theirs = model.fit(cov_type="cluster", cov_kwds={"groups": clusters}, tol=1e-13)
        ours = estimate.root @ sandwiches[..., draw] @ estimate.root.T
        assert_allclose(ours, theirs.cov_params(), rtol=1e-3, atol=1e-5)


def test_the_floor_for_clusters_is_the_random_intercept_variance():
    rng = np.random.default_rng(0)
    clusters = np.arange(60) // 5
    y = rng.normal(size=60) + 2 * rng.normal(size=12)[clusters]
    estimate, fit = prepare(F.Gaussian(), np.ones((60, 1)), y, clusters=clusters)
    floor = refit(fit, np.ones((1, 12))).covariances[1] * estimate.root**2
    assert_allclose(floor, y.reshape(12, 5).mean(axis=1).var() / 12)


def test_a_lost_level_takes_only_its_own_points_away():
    matrix, y, _, _ = simulate(F.Gaussian())
    matrix[:, 2] = np.arange(80) < 2
    estimate, fit = prepare(F.Gaussian(), matrix, y)
    counts = np.ones((1, 80))
    counts[0, :4] = 0, 0, 2, 2
    at = np.repeat(np.arange(80), counts[0].astype(int))
    theirs = sm.OLS(y[at], matrix[at, :2]).fit()
    expected = (theirs.params - estimate.coefficients[:2]) / theirs.bse
    assert_allclose(t_values(fit, estimate.root, counts)[0], [*expected, np.nan], rtol=1e-5)


def test_hard_logistic_resamples_are_fitted_unless_they_separate():
    rng, family = np.random.default_rng(2), F.Binomial()
    matrix = np.vander(1.3 * rng.normal(size=30), 4, increasing=True)
    y = (rng.random(30) < expit(matrix @ [-1, 1, 0.5, -1.1])).astype(float)
    estimate, fit = prepare(family, matrix, y)
    counts = draw_counts(rng, 150, 30)
    separated = []
    for count, t in zip(counts, t_values(fit, estimate.root, counts), strict=True):
        try:
            require_no_separation(matrix, y, count, read_family(family), list("abcd"))
        except ScoresError:
            separated.append(t)
            continue
        # statsmodels' own iterations diverge on some of these, so a trust region does the climbing.
        at = np.repeat(np.arange(30), count.astype(int))
        model = sm.Logit(y[at], matrix[at])
        with np.errstate(all="ignore"):
            top = minimize(
                lambda b, rows: np.logaddexp(0, -rows @ b).sum(),
                np.zeros(4),
                matrix[at] * (2 * y[at, None] - 1),
                "trust-exact",
                lambda b, _, model=model: -model.score(b),
                lambda b, _, model=model: -model.hessian(b),
                tol=1e-9,
            )
        se = np.sqrt(np.diag(np.linalg.inv(top.hess)))
        assert_allclose(t, (top.x - estimate.coefficients) / se, atol=2e-3)
    assert len(separated) > 3
    assert np.isnan(separated).all()


@pytest.mark.parametrize("limit", [2, 40])
def test_both_routes_through_the_stacks_agree_with_numpy(monkeypatch, limit):
    monkeypatch.setattr(batched, "MAX_STACKED_COLUMNS", limit)
    rng = np.random.default_rng(0)
    matrix, weights = rng.normal(size=(30, 6)), rng.random((4, 30))
    inverses = np.linalg.inv(np.einsum("bn,ni,nj->bij", weights, matrix, matrix))
    rows = Rows(matrix)
    ours = invert_each(rows.grams(weights), 0)
    assert_allclose(ours, inverses.transpose(1, 2, 0))
    assert_allclose(rows.forms(ours), np.einsum("ni,bij,nj->nb", matrix, inverses, matrix))


@pytest.mark.parametrize("side", ["two-sided", "lower", "upper"])
def test_maxima_for_a_mean_are_the_bootstrap_t(side):
    y = np.random.default_rng(0).exponential(size=25)
    estimate, fit = prepare(F.Gaussian(), np.ones((25, 1)), y)
    sampling = read_sampling(method="pairs", side=side, n_boot=50, seed=4)
    drawn = y[np.random.default_rng(4).integers(25, size=(50, 25))]
    t = (drawn.mean(axis=1) - y.mean()) / drawn.std(axis=1, ddof=1) * 5
    expected = {"two-sided": np.abs(t), "lower": t, "upper": -t}[side]
    assert_allclose(PairsBootstrap(fit, estimate.root, sampling).draws.maxima, expected, atol=1e-7)


def test_memory_does_not_grow_with_the_draws():
    estimate, fit = prepare(F.Gaussian(), *simulate(F.Gaussian(), n=2000))
    peaks = []
    for draws in (500, 5000):
        tracemalloc.start()
        sampling = read_sampling(method="pairs", n_boot=draws, seed=1)
        assert len(PairsBootstrap(fit, estimate.root, sampling).draws.maxima) == draws
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]
