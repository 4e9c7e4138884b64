"""The default band for curves on a shared grid, against regressions fitted one time at a time."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

import scores_formula as sf
from scores_formula import simulate

CURVES = {"domain": "t", "id": "id", "seed": 1, "n_boot": 399}
RAW = {**CURVES, "smooth": False}


def words(band):
    return " ".join(str(band).split())


def holds(band, truth):
    return np.all((band.lower <= truth) & (truth <= band.upper))


def long(y, t=None, **columns):
    count, times = y.shape
    t = np.linspace(0, 1, times) if t is None else t
    columns = {"id": np.arange(count), **columns}
    data = pd.DataFrame({name: np.repeat(own, times) for name, own in columns.items()})
    return data.assign(t=np.tile(t, count), y=y.ravel()).dropna()


def at_each_time(data, fit):
    return np.array([fit(rows) for _, rows in data.groupby("t")])


@pytest.fixture(scope="module")
def data():
    frame = simulate.curves(1, n=24, times=9).data
    rng = np.random.default_rng(1)
    return frame.assign(age=rng.normal(50, 10, 24)[frame.id], w=rng.uniform(1, 3, len(frame)))


@pytest.mark.parametrize("weighted", [False, True])
def test_it_is_least_squares_with_the_jackknife(data, weighted):
    band = sf.fit_scb("y ~ x * age", data, "x:age", weights="w" if weighted else None, **RAW)

    def fit(rows):
        found = smf.wls("y ~ x * age", rows, weights=rows.w if weighted else 1).fit(cov_type="HC3")
        return found.params["x:age"], found.bse["x:age"]

    estimate, se = at_each_time(data, fit).T
    assert_allclose(band.estimate, estimate)
    # Weights that change along the curve leave some times with fewer subjects than others.
    assert np.all(band.se >= se * (1 - 1e-9)) and np.median(band.se / se) == pytest.approx(1)
    assert "not smoothed" in words(band)


@pytest.mark.parametrize(
    "terms",
    ["", "+ (1 | id)", "+ (1 + a | id)", "+ (1 + b | id)", "+ (0 + b | id)", "+ (a * b || id)",
     "+ (1 + a | id) + (1 | item)", "+ (1 | id/a)"],
)  # fmt: skip
@pytest.mark.filterwarnings("ignore:.item. recurs across subjects")
def test_balanced_curves_give_their_means_whatever_the_random_terms(terms):
    rng = np.random.default_rng(1)
    id, item = np.divmod(np.arange(96), 8)
    a, b = item % 2, item // 2 % 2
    y = rng.normal(size=(12, 7))[id] * (1 + 3 * a + b)[:, None] + rng.normal(size=(96, 7))
    y += rng.normal(size=(8, 7))[item]
    data = long(y, id=id, item=item, a=a, b=b)
    band = sf.fit_scb(f"y ~ a {terms}", data, "a", visit="item", **RAW)
    assert_allclose(band.estimate, y[a == 1].mean(axis=0) - y[a == 0].mean(axis=0), atol=1e-10)


@pytest.mark.parametrize(
    ("name", "family"),
    [
        ("binomial", sm.families.Binomial()),
        ("binomial(link=probit)", sm.families.Binomial(sm.families.links.Probit())),
        ("poisson", sm.families.Poisson()),
        ("Gamma", sm.families.Gamma(sm.families.links.InversePower(), check_link=False)),
    ],
)
@pytest.mark.filterwarnings("ignore:The InversePower link")
def test_other_families_are_glm_at_each_time(name, family):
    rng = np.random.default_rng(1)
    z = rng.uniform(-1, 1, 80)
    mean = expit(z[:, None] + np.linspace(-1, 1, 6))
    draw = {"poisson": rng.poisson(5 * mean), "Gamma": rng.gamma(3, mean)}
    data = long(draw.get(name, rng.binomial(1, mean)), z=z)
    band = sf.fit_scb("y ~ z", data, "z", family=name, **RAW)
    expected = at_each_time(
        data, lambda d: smf.glm("y ~ z", d, family=family).fit(tol=1e-13).params.z
    )
    assert_allclose(band.estimate, expected, rtol=1e-6)


def test_visits_are_weighted_as_a_mixed_model_weights_them():
    data = simulate.repeated_visits(1, n=30, times=3).data
    # With the same outcome at each time but for its scale, one ratio of variances fits them all.
    first = data.groupby(["id", "visit"]).y.transform("first")
    band = sf.fit_scb("y ~ x", data.assign(y=first * (1 + data.t)), "x", visit="visit", **RAW)
    rows = data[data.t == 0]
    mixed = smf.mixedlm("y ~ x", rows, groups=rows.id).fit(gtol=1e-8)
    assert_allclose(band.estimate, mixed.params.x * np.array([1, 1.5, 2]), rtol=1e-3)
    assert abs(smf.ols("y ~ x", rows).fit().params.x - mixed.params.x) > 0.01


def test_crossed_factors_both_count():
    study = simulate.crossed_trials(1, n=30, items=30, times=5)
    band, data = study.fit(seed=1, smooth=False), study.data

    def variance(rows):
        items, subjects = rows.groupby(["x", "item"]).y.mean(), rows.groupby(["x", "id"]).y.mean()
        return items[0].var() / 15 + items[1].var() / 15, (subjects[1] - subjects[0]).var() / 30

    by_item, by_subject = at_each_time(data, variance).T
    assert np.all(band.se**2 > np.maximum(by_item, by_subject))
    assert np.all(band.se**2 < 1.08 * (by_item + by_subject))


def test_dropout_that_earlier_values_explain_is_the_regression_estimator():
    rng = np.random.default_rng(1)
    y = rng.multivariate_normal([0, 1, 2], 0.8 ** np.abs(np.subtract.outer(*[range(3)] * 2)), 3000)
    stays = rng.random(3000) > expit(2 * (y[:, 1] - 1))
    band = sf.fit_scb(
        "y ~ 1", long(np.where(stays[:, None] | [True, True, False], y, np.nan)), **RAW
    )
    known = sm.add_constant(y[:, :2])
    likeliest = sm.OLS(y[stays, 2], known[stays]).fit().predict(known).mean()
    assert_allclose(band.estimate, [*y[:, :2].mean(axis=0), likeliest], atol=0.01)
    assert y[stays, 2].mean() < band.lower[2] - 0.3 and holds(band, [0, 1, 2])


def test_a_few_blinks_change_little():
    study = simulate.curves(1, n=40, times=30)
    whole = study.fit(seed=1)
    blinks = sf.fit_scb("y ~ x", study.data.drop([5, 6, 7, 400, 401]), **study.arguments, seed=1)
    assert_allclose(blinks.estimate, whole.estimate, atol=0.1 * whole.se.min())
    assert_allclose(blinks.se, whole.se, rtol=0.05)


def test_curves_with_no_noise_are_left_alone():
    rng, t = np.random.default_rng(1), np.linspace(0, 1, 60)
    shapes = np.array([np.exp(-(((t - at) / 0.1) ** 2)) + 0.1 for at in (0.2, 0.5, 0.9)])
    x = np.arange(30) % 2
    y = rng.normal(size=(30, 3)) @ shapes + np.outer(x, shapes[0] - shapes[1])
    band = sf.fit_scb("y ~ x", long(y, x=x), "x", **CURVES)
    assert_allclose(band.estimate, y[x == 1].mean(axis=0) - y[x == 0].mean(axis=0))
    assert "not smoothed" in words(band)


@pytest.mark.parametrize("times", [80, 500])
def test_noise_is_smoothed_but_not_a_tall_spike(times):
    rng, t, x = np.random.default_rng(1), np.linspace(0, 1, times), np.arange(30) % 2
    noise, wave = rng.normal(size=(30, times)), np.sin(2 * np.pi * t)
    fit = sf.fit_model("y ~ x", long(noise + np.outer(x, wave), x=x), domain="t", id="id")
    smooth, raw = fit.band("x", seed=1), fit.band("x", seed=1, smooth=False)
    assert holds(smooth, wave) and np.mean(smooth.se / raw.se) < 0.6
    assert re.search(r"narrower than about 0\.0\d+ in t could", words(smooth))
    spike = wave + 4 * (np.arange(times) == times // 3)
    assert holds(sf.fit_scb("y ~ x", long(noise + np.outer(x, spike), x=x), "x", **CURVES), spike)


def test_a_difference_does_not_depend_on_the_reference_level():
    rng, g = np.random.default_rng(1), np.array(list("abc") * 10)
    data = long(rng.normal(size=(30, 40)) + np.outer(g == "a", np.arange(40) % 2) * 3, g=g)
    target = sf.difference({"g": "c"}, {"g": "b"})
    first, second = (
        sf.fit_scb("y ~ g", data.assign(g=pd.Categorical(data.g, levels)), target, **CURVES)
        for levels in (list("abc"), list("bca"))
    )
    assert_allclose([first.estimate, first.se], [second.estimate, second.se], rtol=1e-6)
    assert "and smoothed" in words(first)


def test_a_change_from_baseline_is_the_band_of_the_changes(data):
    changes = data.assign(y=data.y - data.groupby("id").y.transform("first"))
    band = sf.fit_scb("y ~ x", data, sf.difference({}, {"t": 0}), at={"x": 1}, **RAW)
    direct = sf.fit_scb("y ~ x", changes, at={"x": 1}, **RAW)
    assert_allclose([band.estimate, band.se], [direct.estimate, direct.se], atol=1e-12)


def test_slopes_and_points_between_times_follow_a_cubic_exactly():
    rng, t = np.random.default_rng(1), np.linspace(0, 2, 12)
    scores, grid = rng.normal(size=(20, 1)), np.array([0.1, 0.75, 1.9])
    fit = sf.fit_model("y ~ 1", long(1 + scores * t**3 + scores**2, t), domain="t", id="id")
    level = fit.band(grid=grid, smooth=False, seed=1)
    assert_allclose(level.estimate, 1 + scores.mean() * grid**3 + np.mean(scores**2))
    for order, shape in (1, 3 * grid**2), (2, 6 * grid):
        band = fit.band(sf.slope("t", order=order), grid=grid, smooth=False, seed=1)
        assert_allclose(band.estimate, scores.mean() * shape)
        assert_allclose(band.se, scores.std(ddof=1) / np.sqrt(19) * shape)


def test_a_constant_effect_is_one_number(data):
    data = data.assign(y=data.y + 0.3 * data.age)
    band = sf.fit_scb("y ~ x + c(age)", data, "age", **CURVES)
    each = sf.fit_scb("y ~ x + age", data, "age", **RAW)
    assert np.ptp(band.estimate) < 1e-12 and holds(band, 0.3) and band.se[0] < each.se.mean()
    rest = sf.fit_scb("y ~ x", data.assign(y=data.y - band.estimate[0] * data.age), "x", **RAW)
    assert_allclose(sf.fit_scb("y ~ x + c(age)", data, "x", **RAW).estimate, rest.estimate)


@pytest.mark.parametrize("hours", [np.arange(24), np.arange(25)])
def test_a_cycle_joins_its_ends(hours):
    rng, wave = np.random.default_rng(1), np.cos(hours * np.pi / 12)
    data = long(wave + rng.normal(size=(30, len(hours))), hours)
    band = sf.fit_scb("y ~ 1", data, grid=[0, 0.01, 23.99, 24], period=24, **CURVES)
    assert_allclose(band.estimate, band.estimate[0], atol=0.01)
    assert (
        band.estimate[0] == band.estimate[-1] and holds(band, 1) and "and smoothed" in words(band)
    )


@pytest.mark.parametrize("subjects", [5, 8])
def test_few_subjects_get_no_less_than_the_t_test(subjects):
    y = np.random.default_rng(1).normal(3, 1, (subjects, 1)) * np.linspace(1, 2, 6)
    band = sf.fit_scb("y ~ 1", long(y), **{**RAW, "n_boot": 20_000})
    expected = stats.ttest_1samp(y, 0).pvalue
    assert np.all(band.pvalues() >= expected * 0.99) and np.all(band.pvalues() < expected + 0.07)


@pytest.mark.parametrize("family", ["gaussian", "quasipoisson", "Gamma(link=log)"])
def test_nothing_depends_on_units(family):
    rng = np.random.default_rng(1)
    data = simulate.repeated_visits(1, n=20, times=12).data.sample(frac=0.9, random_state=1)
    counts = rng.poisson(np.exp(data.y / 4 - 6 * (data.t > 0.7)))
    data = data.assign(y=counts + rng.random(len(data)) * (family != "quasipoisson"), w=1.0)
    options = {"family": family, "weights": "w", "visit": "visit", **CURVES}
    first = sf.fit_scb("y ~ x", data, at={"x": 1}, **options)
    other = data.assign(y=data.y * 1e3, x=data.x * 1e-3, w=1e4, t=data.t * 60)
    second = sf.fit_scb("y ~ x", other, at={"x": 1e-3}, **options)
    assert_allclose(second.upper / 1e3, first.upper, rtol=1e-4)


def test_a_typical_subjects_effect_allows_for_dependence_within_trials():
    """x has no effect, but few trials have it, and each trial is nearly all 0 or all 1."""
    rng = np.random.default_rng(1)
    id, trial = np.divmod(np.arange(2400), 8)
    chance = expit(1 + rng.normal(size=300)[id])[:, None]
    y = np.where(rng.random((2400, 8)) < 0.9, rng.random((2400, 1)), rng.random((2400, 8))) < chance
    data = long(1 * y, id=id, trial=trial, x=1 * (trial < 2))
    band = sf.fit_scb(
        "y ~ x + (1 + x | id)", data, "coef", family="binomial", visit="trial", **CURVES
    )
    assert holds(band, np.array([[1], [0]])) and np.all(band.se < 0.15)
    population = band.fit.band(at={"x": 0}, average=True, smooth=False, seed=1)
    assert_allclose(population.estimate, y[trial >= 2].mean(axis=0), atol=1e-6)
    with pytest.warns(sf.ScoresWarning, match="with the formula y ~ x. Use that"):
        fallen = sf.fit_scb(
            "y ~ x + (1 | id/trial)", data, "x", family="binomial", visit="trial", **CURVES
        )
    assert "population-averaged" in words(fallen) and holds(fallen, 0)


def test_a_difference_of_probabilities_stays_within_one(tmp_path):
    x = np.arange(8) % 2
    data = long(np.random.default_rng(1).binomial(1, 0.15 + 0.7 * x[:, None], (8, 6)), x=x)
    gap = sf.difference({"x": 1}, {"x": 0}, scale="response")
    sf.fit_scb("y ~ x", data, gap, family="binomial", **RAW).save(tmp_path / "b", pointwise=True)
    band = sf.load_band(tmp_path / "b")
    assert band.upper.max() == 1 == band._pointwise()[1].max() and band.lower.min() >= -1


def test_the_mixed_model_waits_until_it_is_wanted(data):
    band = pickle.loads(pickle.dumps(sf.fit_scb("y ~ x", data, "x", **CURVES)))
    assert "_estimates" not in vars(band.fit) and "FPCA" not in words(band)
    assert_allclose(band.fit.band("x", seed=1, n_boot=399).upper, band.upper)
    assert "FPCA" in band.fit.summary()


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ s(t) + x + fpca(id)", RAW, "the formula has smooths"),
        ("y ~ x", {**RAW, "method": "cma"}, "the default method"),
        ("y ~ x", {"smooth": False}, "is for curves"),
        ("y ~ x", {**RAW, "smooth": "no"}, "True or False"),
    ],
)
def test_no_smoothing_is_refused_where_it_has_no_meaning(data, formula, options, message):
    with pytest.raises(sf.ScoresError, match=message):
        sf.fit_scb(formula, data, "x", **options)
