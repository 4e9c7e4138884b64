import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from scores_formula import ScoresWarning
from scores_formula.inference.maxima import critical_value, draw_multipliers, tail_probability
from scores_formula.options import read_sampling


@pytest.mark.parametrize(
    ("kind", "moments"),
    [("rademacher", [0, 1, 0, 1]), ("gaussian", [0, 1, 0, 3]), ("mammen", [0, 1, 1, 2])],
)
def test_multipliers_have_their_moments_in_blocks_of_any_size(kind, moments):
    whole = draw_multipliers(read_sampling(multipliers=kind, seed=1), 1000, 400)
    assert_allclose([np.mean(whole**power) for power in range(1, 5)], moments, atol=0.05)
    sampling = read_sampling(multipliers=kind, seed=1)
    assert_array_equal(np.vstack([draw_multipliers(sampling, k, 400) for k in (3, 997)]), whole)


def test_the_critical_value_is_the_exact_order_statistic():
    assert critical_value(np.arange(1.0, 1000), 0.05) == 950
    assert critical_value(np.arange(1.0, 1001), 0.05) == 951
    with pytest.warns(ScoresWarning, match="n_boot=200"):
        assert critical_value(np.arange(1.0, 11), 0.05) == 10


@pytest.mark.parametrize("draws", [200, 219, 999, 1000])
def test_pvalues_agree_with_the_critical_value(draws):
    maxima, statistics = np.arange(1.0, draws + 1), np.arange(0, draws + 2, 0.5)
    significant = tail_probability(maxima, statistics) <= 0.05
    assert_array_equal(significant, statistics > critical_value(maxima, 0.05))
