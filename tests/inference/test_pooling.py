"""Rules that borrow from nearby data, each against what a band would be without it."""

import numpy as np
import pytest
from scipy import stats

import scores_formula as sf
from scores_formula import simulate, tuning
from scores_formula.solvers.pointwise.smoothing import local_variance

DRAWS = {"seed": 1, "n_boot": 399}


def test_a_time_is_weighted_by_its_true_variance_and_not_by_a_rough_estimate():
    rng, df = np.random.default_rng(1), 5
    truth = np.exp(np.sin(np.linspace(0, 2 * np.pi, 500)))
    estimate = truth * rng.chisquare(df, len(truth)) / df
    errors = np.log(local_variance(estimate, np.ones(len(truth)), df) / truth)
    assert errors.std() < np.log(estimate / truth).std() / 3


@pytest.mark.filterwarnings("ignore::scores_formula.ScoresWarning")
def test_the_few_rows_at_the_edge_of_a_gam_do_not_set_its_critical_value():
    rows = 60
    critical = [simulate.smooth(seed, n=rows).fit(**DRAWS).critical for seed in range(10)]
    bonferroni = stats.t.isf(0.025 / rows, rows / 2)
    assert np.median(critical) < bonferroni


@pytest.mark.filterwarnings("ignore::scores_formula.ScoresWarning")
def test_a_trend_is_not_taken_for_autocorrelation_which_would_leave_a_useless_band():
    rows, sd = 100, 0.5
    bands = [simulate.series(seed, n=rows).fit(**DRAWS) for seed in range(20)]
    around_each_row = 2 * sd * stats.norm.isf(0.025 / rows)
    assert np.mean([band.upper - band.lower for band in bands]) < around_each_row


def test_a_group_of_sparse_curves_is_not_followed_far_past_its_last_point():
    data = simulate.curves(1, n=60, points=(4, 8), effect=np.cos).data
    data, grid = data.query("x == 1 or t <= 0.6"), np.linspace(0.05, 0.95, 19)
    with pytest.warns(sf.ScoresWarning, match="has no data"):
        band = sf.fit_scb("y ~ x", data, "x", grid={"t": grid}, domain="t", id="id", **DRAWS)
    assert np.isfinite(band.lower[grid <= 0.6]).all()
    assert not np.isfinite(band.lower[grid > 0.72]).any()


@pytest.mark.filterwarnings("ignore::scores_formula.ScoresWarning")
def test_a_basis_that_the_rows_can_inform_narrows_a_band_that_still_covers(monkeypatch):
    studies = [simulate.curves(seed, n=12, missing=0.6, effect=np.sin) for seed in range(10)]

    def bands():
        return [study.fit(method="wild", **DRAWS) for study in studies]

    def width(bands):
        return np.mean([np.nanmedian(band.upper - band.lower) for band in bands])

    limited = bands()
    pairs = zip(limited, studies, strict=True)
    assert sum(np.any((b.lower > s.truth) | (b.upper < s.truth)) for b, s in pairs) <= 2
    monkeypatch.setattr(tuning, "UNITS_PER_FUNCTION", 1e-3)
    assert width(limited) < width(bands())
