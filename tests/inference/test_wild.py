"""The wild bootstrap against refitting each draw with the textbook CR2 formulas."""

import numpy as np
import pytest
from scipy.linalg import fractional_matrix_power

from scores_formula import arrays
from scores_formula.inference.covariances import fit_clusters
from scores_formula.inference.maxima import draw_multipliers
from scores_formula.inference.wild import wild_bootstrap
from scores_formula.options import read_sampling


def cr2(x, y, codes, weights):
    bread = np.linalg.inv(x.T @ x)
    residuals = y - x @ bread @ x.T @ y
    scores = []
    for rows in (codes == code for code in np.unique(codes)):
        spare = np.eye(rows.sum()) - x[rows] @ bread @ x[rows].T
        residuals[rows] = fractional_matrix_power(spare, -0.5).real @ residuals[rows]
        scores.append(weights @ bread @ x[rows].T @ residuals[rows])
    return weights @ bread @ x.T @ y, np.linalg.norm(scores, axis=0), residuals


@pytest.mark.parametrize("side", ["two-sided", "lower"])
@pytest.mark.parametrize("points", [2, 9])
@pytest.mark.parametrize("largest_cluster", [1, 8])
def test_each_draw_is_a_refit(largest_cluster, points, side, monkeypatch):
    monkeypatch.setattr(arrays, "BLOCK_CELLS", 200)
    rng = np.random.default_rng(0)
    codes = rng.permutation(np.repeat(np.arange(14), rng.integers(1, largest_cluster + 1, 14)))
    x = np.column_stack([np.ones(len(codes)), codes % 2, rng.normal(size=(len(codes), 2))])
    y, weights = rng.normal(size=len(codes)), rng.normal(size=(points, 4))

    def sampling():
        return read_sampling(method="wild", n_boot=12, multipliers="mammen", side=side, seed=3)

    fit = fit_clusters(x, y, codes)
    found, draws = wild_bootstrap(fit, weights, sampling())
    estimate, se, residuals = cr2(x, y, codes, weights)
    np.testing.assert_allclose(weights @ fit.coefficients, estimate)
    np.testing.assert_allclose(found, se)
    for multipliers, maximum in zip(
        draw_multipliers(sampling(), 12, 14), draws.maxima, strict=True
    ):
        shift, draw_se, _ = cr2(x, residuals * multipliers[codes], codes, weights)
        t = shift / draw_se
        assert maximum == pytest.approx(t.max() if side == "lower" else np.abs(t).max())


def test_a_lone_cluster_has_no_standard_error_and_groups_count_their_clusters():
    codes = np.repeat(np.arange(13), 2)
    x = np.column_stack([codes < 5, (codes >= 5) & (codes < 12), codes == 12]).astype(float)
    y = np.random.default_rng(0).normal(size=26)
    fit = fit_clusters(x, y, codes)
    np.testing.assert_allclose(fit.effective_clusters(fit.whitening.root), [5, 7, 1])
    se, _ = wild_bootstrap(fit, np.eye(3), read_sampling(n_boot=10))
    assert np.isinf(se).tolist() == [
        False,
        False,
        True,
    ]
