import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from scores_formula.inference.maxima import draw_multipliers
from scores_formula.inference.multiplier import multiplier_maxima
from scores_formula.options import read_sampling

CURVES = np.random.default_rng(0).exponential(size=(15, 6))


@pytest.mark.parametrize("multipliers", ["rademacher", "gaussian", "mammen"])
@pytest.mark.parametrize("side", ["two-sided", "lower", "upper"])
def test_each_draw_is_a_one_sample_t_of_the_perturbed_residuals(multipliers, side):
    options = {"multipliers": multipliers, "side": side, "n_boot": 40, "seed": 1}
    drawn = draw_multipliers(read_sampling(**options), 40, 15)
    t = stats.ttest_1samp(drawn[:, :, None] * (CURVES - CURVES.mean(axis=0)), 0, axis=1).statistic
    expected = {"two-sided": np.abs(t), "lower": t, "upper": -t}[side].max(axis=1)
    with_constant = np.column_stack([CURVES, np.full(15, 0.1)])
    assert_allclose(multiplier_maxima(with_constant, read_sampling(**options)), expected)


def test_regular_gaussian_draws_are_standard_normal():
    sampling = read_sampling(multipliers="gaussian", bootstrap_se="regular", n_boot=200_000, seed=1)
    maxima = multiplier_maxima(CURVES[:, :1], sampling)
    assert np.quantile(maxima, 0.95) == pytest.approx(stats.norm.ppf(0.975), abs=0.015)
