"""The bootstrap of a penalised fit, against refitting by brute force."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import fractional_matrix_power

from scores_formula import arrays
from scores_formula.inference import draw_variances
from scores_formula.inference.covariances import reduce_clusters
from scores_formula.inference.maxima import draw_multipliers
from scores_formula.inference.wild import model_variance_bootstrap, wild_bootstrap
from scores_formula.options import read_sampling
from scores_formula.smooths.bases import cubic_regression
from scores_formula.solvers.least_squares import Problem, cluster_starts
from scores_formula.solvers.undersmoothing import undersmooth

GRID = np.linspace(0, 1, 9)[:, None]
BASIS = cubic_regression(GRID[:, 0], 7)


def sampling(draws=12):
    return read_sampling(method="robust", n_boot=draws, multipliers="mammen", seed=3)


def fitted(t, codes, scale=None):
    x, y = BASIS(t[:, None]), np.sin(5 * t) + np.random.default_rng(1).normal(0, 0.5, len(t))
    problem = Problem(x.__getitem__, 7, y, cluster_starts(codes))
    fit = undersmooth(problem, BASIS.penalties, scale, tolerance=2)
    clusters = reduce_clusters(problem, fit.coefficients, fit.whitening)
    penalty = np.diag(fit.smoothing @ BASIS.penalties)
    return x, y, penalty, fit.scale, replace(clusters, bias_rows=fit.bias_rows)


@pytest.mark.parametrize("designs", [2, 14])
def test_the_variance_is_the_jackknife_plus_the_bias_and_each_draw_is_a_refit(designs, monkeypatch):
    monkeypatch.setattr(arrays, "BLOCK_CELLS", 100)
    codes = np.repeat(np.arange(14), 5)
    t = np.random.default_rng(0).random((designs, 5))[np.arange(14) % designs].ravel()
    x, y, penalty, scale, clusters = fitted(t, codes)
    assert len(draw_variances._same_designs(clusters.rows)) == designs
    weights, members = BASIS(GRID), [codes == code for code in range(14)]
    bread = np.linalg.inv(x.T @ x + penalty)
    bias = scale * np.diag(weights @ bread @ penalty @ bread @ weights.T)
    whole = bread @ x.T @ y
    without = [np.linalg.solve(x[~m].T @ x[~m] + penalty, x[~m].T @ y[~m]) for m in members]
    se, draws = wild_bootstrap(clusters, weights, sampling(), jackknife=True)
    jackknife = np.sum(((without - whole) @ weights.T) ** 2, axis=0)
    np.testing.assert_allclose(se**2, jackknife + bias)

    def corrected(residuals):
        spare = [np.eye(5) - x[m] @ bread @ x[m].T for m in members]
        roots = [fractional_matrix_power(each, -0.5).real for each in spare]
        return np.concatenate([root @ residuals[m] for root, m in zip(roots, members, strict=True)])

    stream, rough = sampling(), np.diag(penalty) > 0
    normals = np.random.default_rng(stream.rng.integers(2**63)).standard_normal((12, rough.sum()))
    for multipliers, normal, maximum in zip(
        draw_multipliers(stream, 12, 14), normals, draws.maxima, strict=True
    ):
        truth = np.zeros(7)
        truth[rough] = -normal * np.sqrt(scale / np.diag(penalty)[rough])
        drawn = x @ truth + corrected(y - x @ whole) * multipliers[codes]
        refit = bread @ x.T @ drawn
        errors = corrected(drawn - x @ refit)
        variance = sum((weights @ bread @ x[m].T @ errors[m]) ** 2 for m in members)
        statistics = weights @ (refit - truth) / np.sqrt(variance + bias)
        assert maximum == pytest.approx(np.abs(statistics).max())


def test_with_known_variances_the_band_has_the_priors_bias():
    x, _, penalty, _, clusters = fitted(np.linspace(0, 1, 60), np.arange(60), scale=0.25)
    weights = BASIS(GRID[3:4])
    gaussian = replace(sampling(20_000), multipliers=None)
    errors = model_variance_bootstrap(clusters, weights, np.full(60, 0.25), gaussian)
    loadings = np.linalg.solve(x.T @ x + penalty, weights[0])
    assert errors.se[0] ** 2 == pytest.approx(0.25 * loadings @ (x.T @ x + penalty) @ loadings)
    assert np.quantile(errors.maxima, 0.95) == pytest.approx(1.96, abs=0.04)
