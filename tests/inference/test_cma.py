import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from scores_formula.inference.cma import normal_draws
from scores_formula.inference.covariances import covariance_root, standard_errors
from scores_formula.options import read_sampling

ANGLES = np.linspace(0, np.pi, 90, endpoint=False)
CIRCLE = np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])


@pytest.mark.parametrize(
    ("weights", "side", "df", "expected"),
    [
        (np.eye(5), "two-sided", None, stats.norm.ppf((1 + 0.95**0.2) / 2)),
        (np.eye(5), "lower", None, stats.norm.ppf(0.95**0.2)),
        (np.array([[1.0], [0], [7]]), "upper", None, stats.norm.ppf(0.95)),
        (CIRCLE, "two-sided", None, np.sqrt(stats.chi2.ppf(0.95, 2))),
        (CIRCLE, "two-sided", 12, np.sqrt(2 * stats.f.ppf(0.95, 2, 12))),
    ],
)
def test_quantiles_have_their_closed_forms(weights, side, df, expected):
    sampling = read_sampling(side=side, n_boot=200_000, seed=1)
    maxima = normal_draws(weights, np.eye(weights.shape[1]), sampling, df).maxima
    assert np.quantile(maxima, 0.95) == pytest.approx(expected, abs=0.02)


def test_the_root_survives_mixed_units_and_a_lost_rank():
    factor = np.random.default_rng(0).normal(size=(5, 3)) * np.array([1e-9, 1, 0, 1e9, 1])[:, None]
    root = covariance_root(factor @ factor.T)
    assert_allclose(root @ root.T, factor @ factor.T, rtol=1e-10)
    assert_allclose(standard_errors(np.eye(5), root), np.linalg.norm(factor, axis=1))
