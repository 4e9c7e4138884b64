"""Effects on the response scale, ratios, averages and acceleration, against closed forms."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad
from scipy.special import expit, logit, ndtr
from scipy.stats import norm
from support import read_fixture

import scores_formula as sf
from scores_formula.families import read_family

DATA, GROUPED = read_fixture("emmeans/data.csv"), read_fixture("emmeans/grouped.csv")
X = np.array([0.0, 1, 2, 3])
QUICK = {"seed": 1, "n_boot": 200}
CMA = {"method": "cma", **QUICK}


@pytest.fixture(scope="module")
def logistic():
    return sf.fit_model("hit ~ x + g + age", DATA, family="binomial")


def standardised(fit, data=DATA, **setting):
    return fit.predict(data.assign(**setting)).mean()


def test_a_two_by_two_table_has_the_textbook_errors():
    (a, b), (c, d) = pd.crosstab(DATA.smoker, DATA.hit).to_numpy()[::-1, ::-1]
    fit = sf.fit_model("hit ~ smoker", DATA, family="binomial")
    p, q, settings = a / (a + b), c / (c + d), ({"smoker": 1}, {"smoker": 0})
    for target, estimate, variance in [
        (
            sf.difference(*settings, scale="response"),
            p - q,
            p * (1 - p) / (a + b) + q * (1 - q) / (c + d),
        ),
        (sf.ratio(*settings), p / q, (1 - p) / a + (1 - q) / c),
        (sf.ratio(*settings, of="odds"), a * d / (b * c), 1 / a + 1 / b + 1 / c + 1 / d),
    ]:
        band = fit.band(target, **CMA)
        assert_allclose([band.estimate[0], band.se[0] ** 2], [estimate, variance], rtol=1e-7)
    assert_allclose(band.upper, band.estimate * np.exp(band.critical * band.se))


@pytest.mark.parametrize("average", [False, True, "balanced"])
@pytest.mark.parametrize(
    ("formula", "family", "methods"),
    [
        ("hit ~ x + g + age", "binomial", ["pairs", "cma"]),
        ("y ~ x + g + age", "gaussian", ["pairs", "wild", "cma"]),
        ("count ~ s(x) + g + offset(log(days))", "nb", ["robust", "wild", "cma"]),
    ],
)
def test_the_band_is_exact_at_the_reference(formula, family, methods, average):
    fit = sf.fit_model(formula, DATA, family=family)
    targets = {0: sf.difference({}, {"x": 0.3}, scale="response"), 1: sf.ratio({}, {"x": 0.3})}
    for method in methods:
        for null, target in targets.items():
            grid = {"x": [0.1 + 0.2, 1, 3]}
            band = fit.band(target, grid=grid, average=average, method=method, **QUICK)
            assert band.lower[0] == band.upper[0] == null and band.pvalues()[0] == 1
            assert band.lower[2] > null and band.pvalues()[2] <= 0.05
            assert band.regions(null, "two-sided").inner.tolist() == [[True, False, False]]


def test_averages_are_over_the_rows(logistic):
    risks = np.array([standardised(logistic, x=x) for x in X])
    asked = {"grid": {"x": X}, "average": True, **CMA}
    band = logistic.band(**asked)
    assert_allclose(band.estimate, risks)
    assert_allclose(logit(band.lower), logit(risks) - band.critical * band.se)
    assert band.at == {} and "Averaged over g, age in the data's 240 rows" in repr(band)
    odds = risks / (1 - risks)
    assert_allclose(
        logistic.band(sf.ratio({}, {"x": 0}, of="odds"), **asked).estimate, odds / odds[0]
    )
    on_link = logistic.band(sf.difference({}, {"x": 0}), **asked)
    assert_allclose(on_link.estimate, logistic.coef["x"] * X)
    assert "taken on the logit scale" in repr(on_link)
    held = logistic.band(at={"g": "b"}, average=True, **CMA)
    assert_allclose(held.estimate, [standardised(logistic, g="b")])


def test_an_empty_setting_with_no_grid_is_the_data_as_they_are(logistic):
    band = logistic.band(sf.difference({}, {"x": 0}, scale="response"), average=True, **CMA)
    assert_allclose(band.estimate, [DATA.hit.mean() - standardised(logistic, x=0)])


def test_the_average_slope_is_statsmodels_marginal_effect(logistic):
    theirs = smf.logit("hit ~ x + g + age", DATA).fit(disp=0)
    effect = theirs.get_margeff().summary_frame().loc["x"]
    asked = {"target": sf.slope("x", scale="response"), "average": True, **CMA}
    for band in (logistic.band(**asked), sf.scb_from_model(theirs, **asked)):
        assert_allclose([*band.estimate, *band.se], effect.iloc[:2], rtol=1e-6)


def test_a_twin_moves_with_its_factor_in_an_average():
    data = DATA.assign(b=1.0 * (DATA.g == "b"))
    fit = sf.fit_model("hit ~ g + x + b:x", data, family="binomial")
    each = [standardised(fit, data, g=g, b=1.0 * (g == "b")) for g in "abc"]
    assert_allclose(fit.band(grid="g", average=True, **CMA).estimate, each)
    rows = pd.DataFrame({"g": list("abc"), "b": [0.0, 1, 0], "x": 1})
    balanced = fit.band(at={"x": 1}, average="balanced", **CMA)
    assert_allclose(balanced.estimate, [expit(logit(fit.predict(rows)).mean())])


def test_a_pygam_model_is_averaged_only_over_real_rows():
    from pygam import LogisticGAM, s

    features = DATA[["x", "age"]]
    gam = LogisticGAM(s(0, 6) + s(1, 6)).fit(features, DATA.hit)
    risks = np.array([gam.predict_mu(features.assign(x=x)).mean() for x in X[1:]])
    asked = {"grid": {"x": X[1:]}, "data": features, "average": True, **QUICK}
    band = sf.scb_from_model(gam, sf.ratio({}, {"x": 1}, of="odds"), **asked)
    assert_allclose(np.log(band.estimate), logit(risks) - logit(risks[0]), atol=1e-12)
    with pytest.raises(sf.ScoresError, match="does not keep them"):
        sf.scb_from_model(LogisticGAM(s(0, 6)).fit(DATA[["x"]], DATA.hit), average=True)


def test_the_average_is_also_over_the_curves_of_lf():
    data = sf.simulate.curve_covariate(1, n=80).data
    data = data.assign(y=1 * (data.y > data.y.median()) ^ (data.id % 5 == 0), z=data.id % 2)
    fit = sf.fit_model("y ~ z + lf(x)", data, domain="t", id="id", family="binomial")
    band = fit.band("mean", grid={"z": [0, 1]}, average=True, **CMA)
    assert_allclose(band.estimate, [standardised(fit, data, z=z) for z in (0, 1)])


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
@pytest.mark.parametrize("sd", [0, 0.3, 2, 8])
def test_the_normal_average_is_the_integral(link, sd):
    scale, linear = read_family(f"binomial(link={link})").scale, np.array([-4.0, 0.5])

    def integral(variance):
        def density(z, centre):
            return scale.inverse(np.array(centre + np.sqrt(variance) * z)) * norm.pdf(z)

        return np.array([quad(density, -9, 9, (c,), epsabs=1e-13, limit=200)[0] for c in linear])

    mean, _, by_variance = scale.normal_average(linear, np.full(2, sd**2))
    assert_allclose(mean, integral(sd**2), rtol=1e-6)
    assert_allclose(by_variance, (integral(sd**2 + 1e-5) - integral(sd**2)) / 1e-5, rtol=1e-3)


def test_the_populations_mean_has_its_closed_forms():
    grid = {"x": [-0.5, 0.5], "z": [0]}
    probit = sf.fit_model("hit ~ x + z + (1 | id)", GROUPED, family="binomial(probit)", n_agq=9)
    linear = probit.coef.iloc[0] + probit.coef["x"] * np.array([[-0.5], [0.5]])
    spread = np.sqrt(1 + probit.variance_components.variance[0])
    assert_allclose(probit.band(grid=grid, average=True, **QUICK).estimate, ndtr(linear / spread))
    assert_allclose(probit.band(grid=grid, average="balanced", **QUICK).estimate, ndtr(linear))
    slope = probit.band(sf.slope("x", scale="response"), grid=grid, average=True, **QUICK)
    assert_allclose(slope.estimate, norm.pdf(linear / spread) * probit.coef["x"] / spread, 1e-6)

    # x is in the random part alone.
    counts = sf.fit_model("count ~ z + (x || id)", GROUPED, family="poisson", n_agq=9)
    level, tilt = counts.variance_components.variance
    factor = np.exp((level + tilt * GROUPED.x**2) / 2).mean()
    band = counts.band(grid={"z": [0, 1]}, average=True, **QUICK)
    assert "typical group" not in repr(band) and "population's mean" in repr(band)
    assert_allclose(band.estimate, factor * counts.predict({"z": [0, 1]}))
    rates = [counts.band(sf.ratio({"z": 1}, {"z": 0}), average=a, **QUICK) for a in (True, False)]
    assert_allclose([rates[0].estimate, rates[0].se], [rates[1].estimate, rates[1].se])


@pytest.mark.parametrize("method", ["kenward-roger", "robust", "cma"])
def test_every_method_gives_a_smooth_populations_mean(method):
    fit = sf.fit_model("count ~ s(x, k=5) + (1 | id)", GROUPED, family="nb", id="id")
    asked = {"grid": {"x": [-0.5, 0.5]}, "method": method, **QUICK}
    typical, population = fit.band(**asked), fit.band(average=True, **asked)
    half = fit.variance_components.variance[0] / 2
    assert_allclose(np.log(population.estimate / typical.estimate), half, rtol=0.02)
    # In 60 groups, half a variance has a standard error of at least that times the root of 2 / 60.
    added = np.sqrt(population.se**2 - typical.se**2) / (half * np.sqrt(2 / 60))
    assert np.all((added > 1) & (added < 1.6))


@pytest.mark.parametrize(
    ("formula", "second"),
    [
        ("y ~ x + I(x^3)", lambda b, x: 6 * b[2] * x),
        ("y ~ x + log(x + 1)", lambda b, x: -b[2] / (x + 1) ** 2),
        ("y ~ I(x + 2000) + I((x + 20)^2)", lambda b, x: 2 * b[2] + 0 * x),
    ],
)
def test_acceleration(formula, second):
    fit, x = sf.fit_model(formula, DATA), np.linspace(DATA.x.min(), DATA.x.max(), 100)
    band = fit.band(sf.slope("x", order=2), grid="x", **CMA)
    assert_allclose(band.estimate, second(fit.coef.to_numpy(), x), rtol=1e-4, atol=1e-7)
    average = fit.band(sf.slope("x", order=2), average=True, **CMA)
    assert_allclose(average.estimate, second(fit.coef.to_numpy(), DATA.x).mean(), rtol=1e-5)


def test_acceleration_over_many_orders_of_magnitude():
    x = np.geomspace(1, 1000, 12)
    fit = sf.fit_model("y ~ log(x)", DATA.assign(x=np.resize(x, len(DATA))))
    band = fit.band(sf.slope("x", order=2), grid={"x": x[1:]}, **CMA)
    assert_allclose(band.estimate, -fit.coef.iloc[1] / x[1:] ** 2, rtol=1e-3)


def test_a_natural_spline_has_no_acceleration_at_its_ends():
    band = sf.fit_scb("y ~ ns(x, 4)", DATA, sf.slope("x", order=2), grid="x", **CMA)
    assert np.flatnonzero(band.se == 0).tolist() == [0, 99] and np.all(band.pvalues()[::99] == 1)


def test_a_tensors_acceleration_is_masked_only_at_its_ends():
    fit = sf.fit_model("y ~ te(x, age) + g + site", DATA)
    with pytest.warns(sf.ScoresWarning, match="at 2 of 100 points"):
        band = fit.band(sf.slope("x", order=2), grid="x", **QUICK)
    mean = fit.band(grid="x", **QUICK)
    step = np.ptp(DATA.x) / 99
    # A second difference is exact on a cubic piece, and these points come before the first knot.
    assert_allclose(band.estimate[1:9], np.diff(mean.estimate, 2)[:8] / step**2, rtol=1e-4)


@pytest.mark.parametrize("order", [1, 2])
def test_an_average_derivative_over_a_few_seconds(order):
    data = DATA.assign(time=pd.Timestamp("2024-01-01") + pd.to_timedelta(DATA.x, "s"))
    by_time, by_x = (
        sf.fit_scb(f"y ~ poly({name}, 3)", data, sf.slope(name, order=order), average=True, **CMA)
        for name in ("time", "x")
    )
    assert_allclose(by_time.estimate / 86400**order, by_x.estimate, rtol=1e-3)


def test_acceleration_in_dates_is_per_day_squared():
    data = DATA.assign(day=pd.Timestamp("2024-01-01") + pd.to_timedelta(10 * DATA.x, "D"))
    by_day, by_x = (
        sf.fit_scb(f"y ~ poly({name}, 3)", data, sf.slope(name, order=2), grid=name, **CMA)
        for name in ("day", "x")
    )
    assert_allclose(100 * by_day.estimate, by_x.estimate, atol=1e-5)


def test_a_smooths_acceleration_holds_to_the_ends_or_is_masked_there():
    x = np.linspace(0, 1, 200)
    data = {"x": x, "y": 3 * x**2 + np.random.default_rng(0).normal(0, 0.02, 200)}
    fit = sf.fit_model("y ~ s(x)", data)
    band = fit.band(sf.slope("x", order=2), grid="x", **QUICK)
    assert np.all((band.lower < 6) & (band.upper > 6))
    # A cubic spline's second derivative is straight between knots, and so up to each end.
    for values in (band.estimate[:3], band.estimate[-3:]):
        assert_allclose(values[1], values[::2].mean(), rtol=1e-5)
    with pytest.warns(sf.ScoresWarning, match="ends of a natural spline"):
        natural = fit.band(sf.slope("x", order=2), grid="x", **CMA)
    assert np.flatnonzero(np.isnan(natural.lower)).tolist() == [0, 99]


def test_a_ratio_is_tested_against_one_also_when_reopened(logistic, tmp_path):
    band = logistic.band(sf.ratio({}, {"g": "a"}), grid="g", seed=1)
    band.save(tmp_path / "ratio.band")
    assert_array_equal(band.pvalues() <= 0.05, (band.lower > 1) | (band.upper < 1))
    for again in (sf.load_band(tmp_path / "ratio.band"), pickle.loads(pickle.dumps(band))):
        assert_array_equal(again.pvalues(), band.pvalues(1))
    with pytest.raises(sf.ScoresError, match="null=1"):
        band.pvalues(0)


@pytest.mark.parametrize(
    ("formula", "shown"),
    [("y ~ g + x + age", 3), ("y ~ g * smoker + x", 6), ("y ~ g * age + x", 0)],
)
def test_pairwise_shows_each_distinct_contrast_once(formula, shown, tmp_path):
    band = sf.fit_scb(formula, DATA, sf.pairwise("g"), **CMA)
    band.save(tmp_path / "pairs.band")
    for own in (band, sf.load_band(tmp_path / "pairs.band")):
        assert own.estimate.shape == (3, 240) and own.regions(0).inner.shape == (1, 3, 240)
        assert len(own.plot(0).data) == (shown or 3 * DATA.age.nunique())
        assert repr(own).count("c - b") == shown // 3
    assert len(band.plot([np.zeros((3, 240))]).data) == 720


def test_the_regions_of_pairwise_name_the_contrasts():
    fit = sf.fit_model("y ~ g + x", DATA)
    once = fit.band(sf.pairwise("g"), at={"x": 1}, **CMA)
    assert repr(fit.band(sf.pairwise("g"), **CMA).regions(0)) == repr(once.regions(0))
    assert len(fit.band(sf.pairwise("g"), grid="x", **CMA).plot().data) == 300


def test_doubtful_ratios_warn():
    settings = {"g": "b"}, {"g": "a"}
    with pytest.warns(sf.ScoresWarning, match="geometric means"):
        sf.fit_scb("log(y) ~ g", DATA, sf.ratio(*settings), **CMA)
    near_zero = DATA.assign(y=DATA.y - DATA.y[DATA.g == "a"].mean() + 0.1)
    with pytest.warns(sf.ScoresWarning, match="not clearly above 0"):
        sf.fit_scb("y ~ g", near_zero, sf.ratio(*settings), **CMA)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: sf.ratio({}, {"x": 0}, of="risk"), "'mean', 'odds'"),
        (lambda: sf.ratio({"x": 0}, {}), "only the first may be empty"),
        (lambda: sf.pairwise("g", scale="probability"), "'link', 'response'"),
        (lambda: sf.slope("x", order=3), "1 for a slope or 2"),
        (lambda: sf.slope("x", order=True), "1 for a slope or 2"),
        (lambda: sf.fit_scb("y ~ x", DATA, average="g"), "'weighted' or 'balanced'"),
        (lambda: sf.fit_scb("y ~ x", DATA, "coef", average=True), "average= needs one term"),
        (lambda: sf.scb_from_model([1.0], covariance=[[1.0]], average=True), "needs a model"),
        (lambda: sf.fit_scb("y ~ x", DATA, sf.ratio({}, {"x": 1}, of="odds")), "probabilities"),
        (lambda: sf.fit_scb("I(y - 5) ~ x", DATA, sf.ratio({}, {"x": 1})), "positive means"),
        (lambda: sf.fit_scb("y ~ x + g", DATA, sf.ratio({}, {"g": "a"}), grid="x"), "Give grid="),
        (lambda: sf.fit_scb("y ~ x + g", DATA, sf.slope("x", order=2)), "straight"),
        (lambda: sf.fit_scb("y ~ poly(x, 1)", DATA, sf.slope("x", order=2)), "straight"),
        (
            lambda: sf.fit_scb(
                "y ~ I(x^2) + abs(x - 2)", DATA, sf.slope("x", order=2), grid={"x": [1, 2]}
            ),
            "corner",
        ),
        (
            lambda: sf.fit_scb("size ~ x + (1 | site)", DATA, family="Gamma", average=True),
            "no average over them",
        ),
    ],
)
def test_refusals(ask, message):
    with pytest.raises(sf.ScoresError, match=message):
        ask()
