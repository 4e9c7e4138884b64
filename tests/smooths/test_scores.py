"""The eliminated mixed model against the same model written with one dense covariance matrix."""

import numpy as np
import pytest
from scipy.optimize import minimize

from scores_formula.solvers import least_squares
from scores_formula.solvers.least_squares import Problem, cluster_starts
from scores_formula.solvers.multilevel import Effects, Grouping, fit_scores, gram, grouping
from scores_formula.solvers.multilevel.decorrelation import Decorrelated, row_variances
from scores_formula.solvers.multilevel.grouping import independent
from scores_formula.solvers.reml import Penalties


def level(codes, columns):
    return Grouping(codes, codes.max() + 1, columns, independent(columns.shape[1]))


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
    levels = level(owner, z1), level(np.arange(len(owner)), z2)
    fit = fit_scores(problem, penalties, Effects(levels, cluster_starts(curve)))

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
    assert fit.scores[1][:, 0] == pytest.approx(expected, abs=1e-3)


SUBJECT = np.repeat(np.arange(7), [1, 3, 2, 1, 4, 2, 2])
GROUPS = {"curve": np.arange(15), "id": SUBJECT, "site": SUBJECT % 3, "item": np.arange(15) % 4}


@pytest.mark.parametrize("in_parts", [False, True])
@pytest.mark.parametrize(
    "widths",
    [
        {"id": 3, "curve": 2},
        {"id": 2, "curve": 0},
        {"curve": 1},
        {"site": 2, "curve": 1, "id": 2},
        {"id": 2, "item": 3},
        {"item": 1, "curve": 2, "id": 2, "site": 1},
        {"item": 2, "curve": 1, "site": 2},
    ],
    ids=str,
)
def test_decorrelated_rows_are_dense_gls(widths, in_parts, monkeypatch):
    if in_parts:
        monkeypatch.setattr(least_squares, "MAX_CACHED_CELLS", 0)
        monkeypatch.setattr(least_squares, "BLOCK_CELLS", 60)
        monkeypatch.setattr(grouping, "_LONG_RUN", 0)
        monkeypatch.setattr(gram, "_SMALL", 0)
    rng = np.random.default_rng(0)
    curve = np.repeat(np.arange(15), rng.integers(1, 7, 15))
    both, covariance, levels = rng.normal(size=(len(curve), 5)), np.eye(len(curve)), []
    for name, width in widths.items():
        z, codes = rng.normal(size=(len(curve), width)), GROUPS[name][curve]
        covariance += z @ z.T * (codes[:, None] == codes) / 2
        levels.append(level(GROUPS[name], z))

    problem = Problem(both[:, :4].__getitem__, 4, both[:, 4], cluster_starts(SUBJECT[curve]))
    random = Effects(tuple(levels), cluster_starts(curve))
    rows = Decorrelated.of(problem, random, random.roots_at(np.full(sum(widths.values()), 2.0)))
    white, inverse = rows.by(GROUPS["site"], shared=True), np.linalg.inv(covariance)
    expected = both.T @ inverse @ both
    np.testing.assert_allclose(np.column_stack(white.normal_equations), expected[:4], atol=1e-10)
    assert white.outcome @ white.outcome == pytest.approx(expected[4, 4])
    variances = row_variances(problem, rows.elimination)
    np.testing.assert_allclose(variances, 1 - np.diag(inverse), atol=1e-10)
    if "item" not in widths:
        own, first = GROUPS["site"][curve] == 0, white.design(slice(0, white.starts[1]))
        share = both[own].T @ inverse[np.ix_(own, own)] @ both[own]
        np.testing.assert_allclose(first.T @ first, share[:4, :4], atol=1e-10)
