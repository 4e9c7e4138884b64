"""The eliminated mixed model against the same model written with one dense covariance matrix."""

import numpy as np
import pytest
from scipy.optimize import minimize

from scores_formula.solvers.least_squares import Problem, cluster_starts
from scores_formula.solvers.mixed import RandomEffects, fit_mixed
from scores_formula.solvers.reml import Penalties


def test_two_levels_agree_with_dense_reml():
    rng = np.random.default_rng(0)
    owner = np.repeat(np.arange(14), rng.integers(1, 4, 14))
    curve = np.repeat(np.arange(len(owner)), rng.integers(2, 7, len(owner)))
    subject, n = owner[curve], len(curve)
    x, z1, z2 = rng.normal(size=(n, 6)), rng.normal(size=(n, 2)), rng.normal(size=(n, 1))
    y = x @ rng.normal(size=6) + np.sum(z1 * rng.normal(size=(14, 2))[subject], axis=1)
    y += z2[:, 0] * rng.normal(size=len(owner))[curve] + rng.normal(0, 0.5, n)
    problem = Problem(x.__getitem__, 6, y, cluster_starts(subject))
    penalties = Penalties.of(np.array([[0, 0, 1.0, 1, 1, 1]]), x.T @ x)
    fit = fit_mixed(problem, penalties, RandomEffects(z1, z2, cluster_starts(curve)))

    parts = [np.outer(z, z) * (subject[:, None] == subject) for z in z1.T]
    parts += [z2 @ z2.T * (curve[:, None] == curve), np.eye(n), x[:, 2:] @ x[:, 2:].T]

    def negative_reml(logs):
        inverse = np.linalg.inv(np.tensordot(np.exp(logs), parts, 1))
        information = x[:, :2].T @ inverse @ x[:, :2]
        residuals = y - x[:, :2] @ np.linalg.solve(information, x[:, :2].T @ inverse @ y)
        log_dets = np.linalg.slogdet(information)[1] - np.linalg.slogdet(inverse)[1]
        return log_dets + residuals @ inverse @ residuals

    variances = np.exp(minimize(negative_reml, np.zeros(5)).x)
    ours = [*fit.variances, fit.noise_variance, fit.noise_variance / fit.smoothing[0]]
    np.testing.assert_allclose(ours, variances, rtol=1e-3)
    inverse = np.linalg.inv(np.tensordot(variances[:4], parts[:4], 1))
    covariance = np.linalg.inv(x.T @ inverse @ x + np.diag(penalties.diagonals[0]) / variances[4])
    np.testing.assert_allclose(fit.covariance, covariance, atol=1e-5)
    np.testing.assert_allclose(fit.coefficients, covariance @ x.T @ inverse @ y, atol=1e-4)
    weighted = inverse @ (y - x @ fit.coefficients)
    expected = variances[2] * np.bincount(curve, z2[:, 0] * weighted)
    assert fit.visit_scores[:, 0] == pytest.approx(expected, abs=1e-3)
