"""Windows, effect sizes and targets of targets, against sums that are done by hand."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import quad, trapezoid
from scipy.special import expit
from support import read_fixture

import scores_formula as sf
from scores_formula.errors import quietly

DATA = read_fixture("emmeans/data.csv")
RNG, TIMES = np.random.default_rng(0), np.array([0, 1, 2, 3.5, 4, 6, 7, 9, 10])
GROUP = np.arange(40) % 2
VALUES = 5 + RNG.normal(size=(40, 1)) + RNG.normal(0, 0.5, (40, 9))
VALUES += np.outer(1 + GROUP, TIMES / 3)
LONG = pd.DataFrame({"id": np.arange(40).repeat(9), "t": np.tile(TIMES, 40), "y": VALUES.ravel()})
LONG["g"] = np.where(LONG.id % 2, "b", "a")
SIDES = {"g": "b"}, {"g": "a"}
CURVES = sf.fit_model("y ~ g", LONG, domain="t", id="id")
with quietly():  # neighbouring subjects happen to be alike
    FIELD = sf.fit_model("y ~ g", LONG, domain="t", replicate="id")


def own_means(low, high):
    fine = np.union1d([low, high], TIMES[(low < TIMES) & (high > TIMES)])
    return trapezoid([np.interp(fine, TIMES, y) for y in VALUES], fine) / (high - low)


@pytest.mark.parametrize("fit", [CURVES, FIELD], ids=["curves", "field"])
def test_a_window_is_the_t_interval_of_the_subjects_own_means(fit):
    means = own_means(0.5, 6.2)
    test = stats.ttest_ind(means[GROUP == 1], means[GROUP == 0])
    band = fit.band(sf.window("t", [(0.5, 6.2)], target="g"), seed=1, n_boot=20_000)
    assert_allclose(band.estimate / band.se, test.statistic)
    assert_allclose([*band.lower, *band.upper], test.confidence_interval(), atol=0.05 * band.se[0])
    area = fit.band(sf.area("t", (0.5, 6.2), target="g"), seed=1, n_boot=20_000)
    assert_allclose(area.upper, 5.7 * band.upper)


@pytest.mark.parametrize("method", [None, "wild", "cma"])
def test_windows_are_simultaneous_and_keep_the_rest_of_the_grid(method):
    named = sf.window("t", {"early": (0, 2), "late": (6, 10)})
    band = CURVES.band(named, grid="g", method=method, seed=1)
    expected = [[own_means(*s)[at == GROUP].mean() for s in ((0, 2), (6, 10))] for at in (0, 1)]
    assert_allclose(band.estimate, expected, atol=0.1 if method else 1e-12)
    assert band.to_frame().window.tolist() == ["early", "late"] * 2 and band.critical > 2.3
    assert np.all(band._pointwise()[1] < band.upper)
    assert_allclose(pickle.loads(pickle.dumps(band))._pointwise()[1], band._pointwise()[1])


def test_a_window_over_a_covariate_averages_the_probabilities():
    fit = sf.fit_model("hit ~ x", DATA, family="binomial")
    band = fit.band(sf.window("x", [(0.5, 3)]), method="cma", seed=1)

    def mean(beta):
        return quad(lambda x: expit(beta[0] + beta[1] * x), 0.5, 3)[0] / 2.5

    beta = fit.coef.to_numpy()
    slopes = np.array([mean(beta + step) - mean(beta - step) for step in 1e-5 * np.eye(2)]) / 2e-5
    se = np.sqrt(slopes @ fit.model.cov_params() @ slopes) / (mean(beta) * (1 - mean(beta)))
    assert_allclose([*band.estimate, *band.se], [mean(beta), se], rtol=1e-4)


def test_a_window_of_dates_and_one_in_a_gap():
    dated = LONG.assign(t=pd.Timestamp("2024-01-01") + pd.to_timedelta(LONG.t, "D"))
    target = sf.area("t", [("2024-01-02", "2024-01-05")], target="g")
    band = sf.fit_scb("y ~ g", dated, target, domain="t", id="id")
    assert_allclose(band.estimate, CURVES.band(sf.area("t", [(1, 4)], target="g")).estimate)
    short = LONG[(LONG.g == "a") | (LONG.t < 7)]
    with pytest.warns(sf.ScoresWarning, match="cannot be estimated"):
        target = sf.window("t", [(0, 4), (4, 10)], target="g")
        band = sf.fit_scb("y ~ g", short, target, domain="t", id="id")
    assert np.isnan(band.upper).tolist() == [False, True]


@pytest.mark.parametrize(
    ("target", "weights"),
    [
        (sf.difference(*SIDES, target=sf.slope("x")), "g[T.b]:x"),
        (
            sf.difference(*SIDES, target=sf.difference({"smoker": 1}, {"smoker": 0})),
            "g[T.b]:smoker",
        ),
        (sf.pairwise("g", target=sf.slope("x")), "g[T.b]:x, g[T.c]:x, g[T.c]:x - g[T.b]:x"),
        (sf.difference(*SIDES, target=sf.area("x", (1, 3))), "2 * g[T.b] + 4 * g[T.b]:x"),
    ],
)
def test_composed_targets_are_the_interactions(target, weights):
    formula = "y ~ g * (x + smoker)"
    expected = smf.ols(formula, DATA).fit().t_test(weights)
    at = None if "smoker" in weights else {"smoker": 0}
    grid = {"x": [2.0]} if at is None else None
    band = sf.fit_scb(formula, DATA, target, at=at, grid=grid, average="balanced", method="cma")
    assert_allclose(band.estimate.ravel(), expected.effect, rtol=1e-6)
    assert_allclose(band.se.ravel(), np.ravel(expected.sd), rtol=1e-6)


def test_ratios_of_slopes_and_of_ratios():
    fit = sf.fit_model("y ~ g * x", DATA)
    with pytest.warns(sf.ScoresWarning, match="not clearly above 0"):
        band = fit.band(sf.ratio(*SIDES, target=sf.slope("x")), grid={"x": [2]}, method="cma")
    (a, b), cov = fit.coef[["x", "gb:x"]], fit.model.cov_params().loc[["x", "gb:x"], ["x", "gb:x"]]
    slopes = np.array([1 / (a + b) - 1 / a, 1 / (a + b)])
    assert_allclose([*band.estimate, *band.se], [1 + b / a, np.sqrt(slopes @ cov @ slopes)])
    rates = sf.fit_model("count ~ g * smoker", DATA, family="quasipoisson")
    inner, beta = sf.ratio({"smoker": 1}, {"smoker": 0}), np.exp(rates.coef)
    assert_allclose(rates.band(sf.ratio(*SIDES, target=inner)).estimate, beta["gb:smoker"])
    gap = rates.band(sf.difference(*SIDES, target=inner))
    assert_allclose(gap.estimate, beta["smoker"] * (beta["gb:smoker"] - 1))


def test_a_difference_in_change_from_baseline_is_that_of_the_changes():
    target = sf.difference(*SIDES, target=sf.difference({}, {"t": 0}))
    band = CURVES.band(target, smooth=False, seed=1)
    changes = LONG.assign(y=(VALUES - VALUES[:, :1]).ravel())
    expected = sf.fit_scb("y ~ g", changes, "g", domain="t", id="id", smooth=False, seed=1)
    assert_allclose([band.estimate, band.se], [expected.estimate, expected.se], atol=1e-12)
    for method in ("cma", "wild", "multiplier"):
        other, gap = (CURVES.band(own, method=method, seed=1) for own in (target, "g"))
        assert_allclose(other.estimate, gap.estimate - gap.estimate[0], atol=1e-12)
        assert np.all(other.se < gap.se)  # the subjects' levels cancel


@pytest.mark.parametrize("method", [None, "cma", "wild"])
def test_curves_have_differences_and_ratios_of_slopes(method):
    options = {"grid": {"t": [3.0, 5.0]}, "method": method, "seed": 1}
    gap = CURVES.band(sf.difference(*SIDES, target=sf.slope("t")), **options)
    assert np.all((gap.lower < 1 / 3) & (gap.upper > 1 / 3))
    areas = CURVES.band(sf.ratio(*SIDES, target=sf.area("t", (0, 10))), method=method)
    means = own_means(0, 10)
    assert_allclose(areas.estimate, means[GROUP == 1].mean() / means[GROUP == 0].mean(), rtol=2e-3)


@pytest.mark.parametrize("term", ["g", "x", "g:x"])
def test_a_balanced_average_of_a_term_is_its_coefficient_under_sum_coding(term):
    band = sf.fit_scb("y ~ g * x * site", DATA, term, average="balanced", method="cma")
    centred = DATA.assign(x=DATA.x - DATA.x.mean())
    coding = "C(g, sum)" if term == "x" else "g"
    expected = sf.fit_scb(f"y ~ {coding} * x * C(site, sum)", centred, term, method="cma")
    assert_allclose([band.estimate, band.se], [expected.estimate, expected.se])


def cohens_d(values):
    a, b = values[GROUP == 0], values[GROUP == 1]
    return (b.mean(0) - a.mean(0)) / np.sqrt((a.var(0, ddof=1) + b.var(0, ddof=1)) / 2)


@pytest.mark.parametrize("route", ["curves", "field", "regression"])
def test_an_effect_size_is_cohens_d_with_its_usual_error(route):
    fit = {"curves": CURVES, "field": FIELD}.get(route) or sf.fit_model("y ~ g", LONG[LONG.t == 10])
    band, d = fit.band(sf.effect_size(*SIDES), seed=1), cohens_d(VALUES)
    d = d[-band.se.size :]
    assert_allclose(band.estimate, d)
    assert_allclose(band.se, np.sqrt(4 / 40 + d**2 / (2 * 38)), rtol=0.12)  # Hedges and Olkin
    assert "standard deviation" in " ".join(str(band).split())


def test_with_random_effects_an_effect_size_has_the_whole_standard_deviation():
    fit = sf.fit_model("y ~ g * t + (1 | id)", LONG)
    band = fit.band(sf.effect_size(*SIDES), grid={"t": [10]}, seed=1)
    gap = fit.coef["gb"] + 10 * fit.coef["gb:t"]
    assert_allclose(band.estimate, gap / fit.variance_components.variance.sum() ** 0.5, rtol=0.03)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: CURVES.band(sf.window("t", [(5, 2)])), "does not start before"),
        (lambda: CURVES.band(sf.window("t", [(5, 12)])), "reaches outside t"),
        (lambda: CURVES.band(sf.window("g", [(0, 1)])), "is a factor"),
        (lambda: CURVES.band(sf.window("tt", [(0, 1)])), "Did you mean"),
        (lambda: CURVES.band(sf.window("t", (0, 1)), method="multiplier"), "at each time"),
        (lambda: sf.window("t", [1, 2, 3]), "stretches such as"),
        (lambda: sf.window("t", [(1, 2), (1, 2)]), "twice"),
        (lambda: sf.window("t", (1, 2), target=sf.area("t", (0, 3))), "Both"),
        (lambda: sf.difference(*SIDES, target="x"), "must depend on the covariates"),
        (lambda: sf.difference(*SIDES, target=sf.pairwise("g")), "Both"),
        (lambda: sf.ratio(*SIDES, of="odds", target=sf.slope("x")), "leave it out"),
        (lambda: FIELD.band(sf.window("t", (0, 2), target=sf.ratio(*SIDES))), "average the data"),
        (
            lambda: sf.fit_scb("y ~ g + x", DATA, sf.difference(*SIDES, target=sf.slope("x"))),
            "Add their interaction",
        ),
        (
            lambda: sf.fit_scb("hit ~ g", DATA, sf.effect_size(*SIDES), family="binomial"),
            "use ratio",
        ),
        (lambda: sf.fit_scb("y ~ g", DATA, sf.effect_size(*SIDES), weights="days"), "weights"),
        (lambda: sf.fit_scb("y ~ g", DATA, "coef", average="balanced"), "needs one term"),
    ],
)
def test_a_request_that_makes_no_sense_gets_the_fix(make, message):
    with pytest.raises(sf.ScoresError, match=message):
        make()


def test_a_window_over_an_unbounded_stretch_is_unbounded():
    data = sf.simulate.curves(1, n=30, times=20).data
    few = data.query("x == 1").id.unique()[:1]
    data = data[(data.x == 0) | (data.t < 0.8) | data.id.isin(few)]
    target = sf.window("t", [(0.5, 1)], target="x")
    with pytest.warns(sf.ScoresWarning, match="unbounded"):
        band = sf.fit_scb("y ~ x", data, target, domain="t", id="id", seed=1)
    assert (band.lower.item(), band.upper.item(), band.pvalues().item()) == (-np.inf, np.inf, 1)
