"""Normal theory for few units, against closed forms, t tests and brute force."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.linalg import block_diag, fractional_matrix_power

import scores_formula as sf
from scores_formula.inference.covariances import fit_clusters
from scores_formula.inference.draws import Draws
from scores_formula.inference.few_clusters import allow_for_few, variance_spectrum
from scores_formula.inference.few_units import StudentErrors
from scores_formula.inference.maxima import largest, no_less_than_t, tail_probability
from scores_formula.options import read_sampling

DRAWS = 200_000


def sampling(side="two-sided"):
    return read_sampling(method="wild", side=side, n_boot=DRAWS, seed=1, progress=False)


def assert_tails(maxima, quantile):
    """A tenth of a 1% tail is over four standard errors of independent draws."""
    for tail in (0.05, 0.01):
        assert np.mean(maxima > quantile(tail)) == pytest.approx(tail, rel=0.1)


def student_maxima(loadings, df, options):
    student, draws = StudentErrors(df), options.draws
    errors = options.rng.standard_normal((draws + student.extra, loadings.shape[1])) @ loadings.T
    return largest(errors[:draws] / np.sqrt(student.variances(errors)), options.side)


def sidak(tail, points, df):
    return stats.t.isf((1 - (1 - tail) ** (1 / points)) / 2, df)


@pytest.mark.parametrize("df", [1, 4, 7])
@pytest.mark.parametrize("points", [1, 6])
def test_independent_points_have_sidaks_quantiles(points, df):
    maxima = student_maxima(np.eye(points), np.full(points, df), sampling())
    assert_tails(maxima, lambda tail: sidak(tail, points, df))


def test_copies_of_a_point_count_once_and_one_side_has_one_tail():
    maxima = student_maxima(np.ones((3, 1)), np.full(3, 4), sampling("lower"))
    assert_tails(maxima, lambda tail: stats.t.isf(tail, 4))


def test_a_circle_of_points_has_hotellings_quantiles():
    angles = np.linspace(0, np.pi, 120, endpoint=False)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    maxima = student_maxima(circle, np.full(120, 6), sampling())
    assert_tails(maxima, lambda tail: np.sqrt(2 * 6 / 5 * stats.f.isf(tail, 2, 5)))


def test_a_fractional_df_gives_the_variance_its_two_moments():
    df = np.array([1.5, 2.9, 4, 10.2])
    variances = StudentErrors(df).variances(np.random.default_rng(1).normal(size=(10**6, 4)))
    assert_allclose(variances.mean(axis=0), 1, rtol=0.01)
    assert_allclose(variances.var(axis=0), 2 / df, rtol=0.02)


@pytest.mark.parametrize(("side", "tails"), [("two-sided", 2), ("upper", 1)])
def test_the_floor_is_the_t_tests_p_value(side, tails):
    t = np.linspace(0.1, 30, 200)
    found = tail_probability(no_less_than_t(np.zeros(999), 4, sampling(side)), t)
    excess = found - tails * stats.t.sf(t, 4)
    assert excess.min() >= 0 and excess.max() <= 1 / 1000


def test_the_spectrum_is_bell_and_mccaffreys():
    rng = np.random.default_rng(0)
    codes = np.repeat(np.arange(6), [2, 3, 5, 1, 4, 6])
    x = np.column_stack([np.ones(21), codes % 2, rng.normal(size=21)])
    fit, spare = fit_clusters(x, rng.normal(size=21), codes), np.eye(21) - x @ np.linalg.pinv(x)
    members = codes == np.arange(6)[:, None]
    correct = block_diag(*(fractional_matrix_power(spare[m][:, m], -0.5).real for m in members))
    found = variance_spectrum(fit, fit.whitening.root)
    for influence, ours in zip(np.linalg.pinv(x), found, strict=True):
        pulls = members * (influence @ correct) @ spare
        expected = np.linalg.eigvalsh(pulls @ pulls.T) / (influence @ influence)
        assert_allclose(ours, expected, atol=1e-10)


def test_unequal_groups_get_the_distribution_of_welchs_statistic():
    rng, first = np.random.default_rng(0), np.arange(10) < 3
    fit = fit_clusters(np.column_stack([np.ones(10), first]), rng.normal(size=10), None)
    maxima = allow_for_few(Draws(sampling()), fit, np.eye(2)[1:], np.array([9.0]), 8).maxima
    y = rng.normal(size=(10, 10**6))
    welch = np.abs(stats.ttest_ind(y[first], y[~first], equal_var=False).statistic)
    df = (1 / 3 + 1 / 7) ** 2 / (1 / 18 + 1 / 294)
    assert_tails(maxima, lambda tail: max(np.quantile(welch, 1 - tail), stats.t.isf(tail / 2, df)))


def five_mice():
    rng, mouse = np.random.default_rng(0), np.arange(5).repeat(8)
    y = 3 + rng.normal(size=5)[mouse] + rng.normal(0, 0.2, 40)
    return pd.DataFrame({"id": mouse, "t": np.tile(np.linspace(0, 1, 8), 5), "y": y})


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ 1", {"id": "id", "method": "wild"}),
        ("y ~ 1", {"id": "id", "method": "pairs"}),
        ("y ~ 1", {"id": "id", "method": "cma"}),
        ("y ~ (1 | id)", {"method": "cma"}),
        ("y ~ (1 | id)", {"method": "kenward-roger"}),
    ],
)
def test_five_clusters_give_the_t_interval_of_their_means(formula, options):
    data = five_mice()
    band = sf.fit_scb(formula, data, "coef", alpha=0.01, n_boot=50_000, seed=1, **options)
    exact = stats.ttest_1samp(data.groupby("id").y.mean(), 0).confidence_interval(0.99)
    ratio = (band.upper - band.lower)[0] / (exact.high - exact.low)
    # Resampling five clusters has heavier tails than t's.
    assert ratio > 0.96 and (ratio < 1.04 or options["method"] == "pairs")


@pytest.mark.parametrize(
    "options",
    [
        {"formula": "y ~ 1", "domain": "t", "id": "id", "method": "wild"},
        {"formula": "y ~ s(t) + fpca(id)", "domain": "t", "id": "id"},
        {"formula": "y ~ s(t, k=5)", "grid": "t", "id": "id"},
    ],
)
def test_no_adjusted_p_is_below_its_points_own(options):
    band = sf.fit_scb(data=five_mice(), seed=1, **options)
    assert np.all(band.pvalues() >= 2 * stats.t.sf(band.estimate / band.se, 4))


@pytest.mark.parametrize("known", [False, True])
def test_a_field_of_five_replicates_has_sidaks_quantiles(known):
    """The cells' residuals are orthogonal, so their errors are taken as independent."""
    y = 0.1 * np.linalg.svd(np.eye(5) - 1 / 5)[0][:, :4]
    replicate, cell = np.indices(y.shape).reshape(2, -1)
    band = sf.fit_scb(
        "y ~ 1", {"r": replicate, "cell": cell, "y": y.ravel()}, "(Intercept)", domain="cell",
        replicate="r", covariance=np.eye(5) if known else None, alpha=0.01, n_boot=DRAWS, seed=1,
    )  # fmt: skip
    assert band.critical >= 0.97 * sidak(0.01, 4, np.inf if known else 4)


def test_a_true_null_is_rarely_rejected_with_six_clusters():
    rng, clinic, pvalues = np.random.default_rng(1), np.arange(6).repeat(4), []
    for _ in range(300):
        data = {
            "id": clinic,
            "x": clinic % 2,
            "y": rng.normal(size=6)[clinic] + rng.normal(size=24),
        }
        band = sf.fit_scb("y ~ x", data, "coef", id="id", method="wild", n_boot=399, seed=rng)
        pvalues.append(band.pvalues().min())
    for level in (0.05, 0.01):
        assert np.sum(np.array(pvalues) <= level) <= stats.binom.isf(0.01, 300, level)
