"""The pieces of the robust band's estimate, against dense linear algebra."""

import numpy as np
import pytest
from scipy.integrate import trapezoid
from scipy.linalg import block_diag, null_space
from scipy.optimize import minimize
from scipy.stats import norm

from scores_formula.smooths import bases
from scores_formula.solvers.least_squares import Problem
from scores_formula.solvers.undersmoothing import keep_features, undersmooth


def dense_deviance(design, y, diagonals, smoothing, scale):
    """-2 log likelihood of the contrasts that the unpenalised columns cannot move."""
    total = smoothing @ diagonals
    contrasts = null_space(design[:, total == 0].T)
    random = contrasts.T @ design[:, total > 0]
    covariance = np.eye(len(random)) + random / total[total > 0] @ random.T
    squares = y @ contrasts @ np.linalg.solve(covariance, contrasts.T @ y)
    misfit = len(random) * np.log(squares) if scale is None else squares / scale
    return misfit + np.linalg.slogdet(covariance)[1]


@pytest.mark.parametrize("scale", [None, 0.1])
@pytest.mark.parametrize("tensor", [False, True])
def test_each_parameter_is_lowered_until_the_deviance_has_risen_by_the_tolerance(tensor, scale):
    rng = np.random.default_rng(1)
    x = rng.random((120, 2))
    y = np.sin(6 * x[:, 0]) + np.cos(4 * x[:, 1]) + rng.normal(0, 0.3, 120)
    first, second = (bases.cubic_regression(column, 5 if tensor else 10) for column in x.T)
    if tensor:
        basis = bases.tensor([first, second])
        design, diagonals = basis(x), basis.penalties
    else:
        second = second.centred(x[:, 1:])
        design = np.hstack([first(x[:, :1]), second(x[:, 1:])])
        diagonals = block_diag(first.penalties, second.penalties)

    def deviance(smoothing):
        return dense_deviance(design, y, diagonals, smoothing, scale)

    problem = Problem(design.__getitem__, design.shape[1], y, np.arange(121))
    fit = undersmooth(problem, diagonals, scale, tolerance=7)
    best = minimize(lambda logs: deviance(np.exp(logs)), np.log(fit.optimum) + 1).fun
    assert deviance(fit.optimum) == pytest.approx(best, abs=1e-3)
    for lowered in np.eye(2, dtype=bool):
        risen = deviance(np.where(lowered, fit.smoothing, fit.optimum))
        assert risen - best == pytest.approx(7, abs=0.01)
    assert np.all(fit.smoothing < fit.optimum)
    inverse = np.linalg.inv(design.T @ design + np.diag(fit.smoothing @ diagonals))
    np.testing.assert_allclose(fit.coefficients, inverse @ design.T @ y, atol=1e-8)
    assert fit.edf == pytest.approx(np.trace(design @ inverse @ design.T))


@pytest.mark.parametrize(("height", "is_lowered"), [(0, False), (3, True)])
def test_smoothing_falls_until_no_rougher_fit_differs_by_more_than_noise(height, is_lowered):
    rng, x = np.random.default_rng(1), np.linspace(0, 1, 600)[:, None]
    y = rng.normal(np.sin(6 * x[:, 0]) + height * np.exp(-(((x[:, 0] - 0.5) / 0.01) ** 2)), 0.5)
    basis = bases.cubic_regression(x[:, 0], 80)
    design, points = basis(x), basis(x[::4])
    problem = Problem(design.__getitem__, 80, y, np.arange(601))
    start = undersmooth(problem, basis.penalties, 0.25)
    ladder = start.smoothing * np.exp(-2 * np.arange(5))
    inverses = [np.linalg.inv(design.T @ design + np.diag(s * basis.penalties[0])) for s in ladder]
    hats = np.array([points @ inverse @ design.T for inverse in inverses])
    se = 0.5 * np.sqrt(np.diag(points @ inverses[0] @ points.T))

    def is_stable(at):
        steps = hats[at + 1 :] - hats[at]
        gaps, noise = np.abs(steps @ y), 0.5 * np.linalg.norm(steps, axis=2)
        return np.all((gaps <= norm.isf(0.025 / max(gaps.size, 1)) * noise) | (gaps <= se / 2))

    rung, fit = next(filter(is_stable, range(5))), keep_features(problem, start, points)
    assert (rung > 0) == is_lowered and fit.smoothing == pytest.approx(ladder[rung])
    np.testing.assert_allclose(points @ fit.coefficients, hats[rung] @ y, atol=1e-7)


@pytest.mark.parametrize("cyclic", [False, True])
def test_a_slopes_penalty_is_the_integral_of_the_squared_third_derivative(cyclic):
    x, grid = np.linspace(0, 1, 30) ** 2, np.linspace(0, 1, 20_001)[:, None]
    basis = bases.third_order_cyclic(x, 9, None) if cyclic else bases.third_order(x, 9)
    third = basis.functions.spline(grid[:, 0], 3) @ basis.mix
    integrals = trapezoid(third[:, :, None] * third[:, None], grid[:, 0], axis=0)
    np.testing.assert_allclose(integrals / integrals.max(), np.diag(basis.penalties[0]), atol=2e-3)
    np.testing.assert_allclose(basis(grid)[:, 0], 1)
    if not cyclic:
        centred = grid - x.mean()
        np.testing.assert_allclose(basis(grid)[:, :3], centred ** np.arange(3), atol=1e-12)
