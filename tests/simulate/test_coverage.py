from functools import partial

import numpy as np
import pytest

import scores_formula as sf
from scores_formula import simulate

WAVE = {"effect": lambda t: np.sin(2 * np.pi * t)}


def test_the_default_covers():
    # Bands that covered 90% of the time would pass 1 time in 100, and at 95.5% all but 1 in 300.
    designs = [
        (partial(simulate.curves, n=40, times=12, spread=(1.6, 0.6), **WAVE), 400),
        (partial(simulate.curves, n=100, points=(3, 7), **WAVE), 80),
        (simulate.smooth, 120),
    ]
    results = [simulate.coverage(*design, seed=1, workers=1, n_boot=200) for design in designs]
    assert [result.studies for result in results] == [400, 80, 120]
    assert sum(result.coverage * result.studies for result in results) >= 0.93 * 600
    assert min(result.coverage for result in results) >= 0.9


def test_the_result_does_not_depend_on_the_workers():
    one, two = (
        simulate.coverage(lambda rng: simulate.cubic(rng), 25, seed=3, workers=count, alpha=0.5)
        for count in (1, 2)
    )
    assert one == two
    assert 0.2 < one.coverage < 0.8 and one.stated == 0.5
    assert one.error == pytest.approx(np.sqrt(one.coverage * (1 - one.coverage) / 25))


def test_a_wrong_truth_is_never_covered_and_refusals_are_counted():
    def generator(rng):
        data = {"y": rng.normal(size=30) * (rng.random() < 0.7)}
        return simulate.Study("y ~ 1", data, np.array([5.0]), {"target": "coef"})

    with pytest.warns(sf.ScoresWarning, match="refused.*constant"):
        result = simulate.coverage(generator, 20, seed=1, workers=1)
    assert result.coverage == 0 and result.refused > 0 and result.studies + result.refused == 20
    with pytest.raises(sf.ScoresError, match="Every study was refused"):
        simulate.coverage(simulate.cubic, 2, workers=1, method="multiplier")


def test_curves_have_the_stated_covariance_and_truth():
    study = simulate.curves(1, n=4000, times=9, visits=(2, 2), **WAVE)
    data = study.data.assign(e=lambda d: d.y - np.sin(2 * np.pi * d.t) * d.x)
    first, second = (data.e[(data.t == 0) & (data.visit == v)] for v in (1, 2))
    # At t = 0 only the cosines count: 2 (1/2 + 1/8), and noise.
    np.testing.assert_allclose(np.cov(first, second), [[1.5, 0.625], [0.625, 1.5]], atol=0.1)
    slope = simulate.curves(1, times=9, slope=True, **WAVE).truth
    np.testing.assert_allclose(
        slope, 2 * np.pi * np.cos(2 * np.pi * np.linspace(0, 1, 9)), atol=1e-6
    )


def test_resampled_curves_draw_from_the_centred_pool():
    pool = np.array([[0, 0, 0, 0], [2, 4, 6, 8]])
    data = simulate.resampled_curves(1, residuals=pool, times=range(4), effect=[10] * 4).data
    np.testing.assert_array_equal(np.abs(data.y - 10 * data.x), data.t + 1)
