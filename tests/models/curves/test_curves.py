import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import scores_formula as sf

COLUMNS = {"domain": "t", "id": "id"}
METHODS = ["robust", "wild", "cma", "multiplier"]


@pytest.fixture(scope="module")
def data():
    frame = sf.simulate.curves(3, n=45, times=12, effect=lambda t: np.sin(2 * np.pi * t)).data
    age = np.random.default_rng(0).normal(40, 8, 45)
    return frame.assign(g=np.array(["a", "b", "c"])[frame.id % 3], age=age[frame.id])


def fit(data, formula="y ~ x", target="x", **options):
    return sf.fit_scb(formula, data, target, **{**COLUMNS, "seed": 1, "n_boot": 400, **options})


def assert_same(one, other, rtol=1e-7):
    np.testing.assert_allclose(one.lower, other.lower, rtol=rtol, atol=1e-9)
    np.testing.assert_allclose(one.upper, other.upper, rtol=rtol, atol=1e-9)


def pointwise(data, columns, weights=None):
    """With as many functions as times, the wild band is least squares at each time with HC3."""
    return [
        sm.WLS(
            rows.y, sm.add_constant(rows[columns]), 1.0 if weights is None else rows[weights]
        ).fit(cov_type="HC3")
        for _, rows in data.groupby("t")
    ]


@pytest.mark.parametrize("weights", [None, "age"])
def test_wild_equals_robust_least_squares_at_each_time(data, weights):
    band = fit(data, "y ~ x + age", "coef", weights=weights, method="wild")
    fits = pointwise(data, ["x", "age"], weights)
    assert band.method == "wild" and "unpenalised" in repr(band)
    np.testing.assert_allclose(band.estimate.T, [each.params for each in fits], atol=1e-8)
    np.testing.assert_allclose(band.se.T, [each.bse for each in fits], rtol=1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_row_order_and_the_spelling_of_ids_do_not_matter(data, method):
    before = data.copy()
    names = np.random.default_rng(1).permutation(45)
    other = data.assign(id=[f"s{names[i]}" for i in data.id]).sample(frac=1, random_state=2)
    assert_same(fit(data, method=method), fit(other, method=method))
    assert_same(fit(data, method=method), fit(other.astype({"id": "category"}), method=method))
    pd.testing.assert_frame_equal(data, before)


@pytest.mark.parametrize("method", METHODS)
def test_units_do_not_matter(data, method):
    band = fit(data, method=method)
    scaled = fit(
        data.assign(y=data.y * 1e6 + 1e12, x=data.x * 1e-5, t=data.t * 3600 + 1e6), method=method
    )
    np.testing.assert_allclose(scaled.estimate / 1e11, band.estimate, atol=1e-3 * band.se.min())
    np.testing.assert_allclose(scaled.se / 1e11, band.se, rtol=1e-3)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.filterwarnings("ignore:Too few subjects")  # for cma and the multiplier
def test_targets_agree_with_each_other(data, method):
    model = sf.fit_fosr("y ~ g + age", data, **COLUMNS)

    def band(target, **options):
        return sf.scb_from_model(model, target, method=method, seed=1, n_boot=2000, **options)

    coefficients, one = band("coef"), band("gb")
    assert coefficients.estimate.shape == (4, 12)
    assert coefficients.critical > one.critical
    assert_same(one, band(sf.difference({"g": "b"}, {"g": "a"})))
    combination = band({"(Intercept)": 1, "gc": 1, "age": 30})
    assert_same(combination, band("mean", at={"g": "c", "age": 30}))
    pairs = band(sf.pairwise("g"))
    np.testing.assert_allclose(pairs.se[2], band({"gc": 1, "gb": -1}).se)
    np.testing.assert_allclose(band("g").estimate, coefficients.estimate[1:3])
    np.testing.assert_allclose(band(sf.slope("age")).estimate, coefficients.estimate[3], atol=1e-8)
    surface = band("mean", grid={"t": np.linspace(0, 1, 12), "age": [30, 35, 50]}, at={"g": "c"})
    np.testing.assert_allclose(surface.estimate[:, 0], combination.estimate)
    assert band("mean").at == {"g": "a", "age": pytest.approx(data.age.mean())}


@pytest.mark.parametrize("method", METHODS[1:])  # the default fits a slope with its own penalty
def test_a_slope_is_the_derivative_of_the_mean(data, method):
    t = np.linspace(0, 1, 401)
    options = {"at": {"x": 1}, "grid": t, "method": method}
    mean, slope = fit(data, target="mean", **options), fit(data, target=sf.slope("t"), **options)
    np.testing.assert_allclose(slope.estimate, np.gradient(mean.estimate, t), atol=0.01)


@pytest.mark.parametrize("multipliers", ["rademacher", "gaussian", "mammen"])
@pytest.mark.parametrize("bootstrap_se", ["t", "regular"])
def test_multiplier_choices_lie_between_pointwise_and_bonferroni(data, multipliers, bootstrap_se):
    band = fit(
        data, method="multiplier", multipliers=multipliers, bootstrap_se=bootstrap_se, n_boot=4000
    )
    assert 2.4 < band.critical < stats.t.isf(0.025 / 12, 43) + 0.05
    np.testing.assert_array_equal(band.se, fit(data, method="cma").se)


def test_the_short_form_is_mgcvs_form(data):
    long = 'y ~ s(t, k=12, bs="cr") + s(t, by=x, k=12, bs="cr") + age + fpca(id)'
    short, spelt = (
        fit(data, formula, "coef", method="cma") for formula in ("y ~ x + c(age)", long)
    )
    np.testing.assert_allclose(short.estimate, spelt.estimate[[0, 2, 1]], atol=1e-4)
    assert np.ptp(short.estimate[2]) < 1e-12


def test_factor_smooths_give_the_same_wild_band_as_the_short_form(data):
    short = fit(data, "y ~ g", "g", method="wild")
    for formula in ("y ~ g + s(t, by=g)", "y ~ g + s(t) + s(t, by=g)"):
        band = fit(data, formula, "g", method="wild")
        np.testing.assert_allclose(band.estimate, short.estimate, atol=1e-7)
        np.testing.assert_allclose(band.se, short.se, rtol=1e-6)


def test_a_covariate_that_varies_along_the_curve(data):
    dose = np.random.default_rng(5).normal(size=len(data))
    varied = data.assign(dose=dose, y=data.y + dose * 3 * data.t)
    band = fit(varied, "y ~ x + dose", "dose", method="wild")
    np.testing.assert_allclose(
        band.estimate, [f.params["dose"] for f in pointwise(varied, ["x", "dose"])]
    )
    robust = fit(varied, "y ~ x + dose", "dose")
    assert robust.regions(1.5).contains(3 * np.linspace(0, 1, 12))
    assert robust.se.mean() < band.se.mean()  # by smoothing alone: times are not weighted
    mixed = fit(varied, "y ~ x + dose", "dose", method="cma")
    assert np.abs(mixed.estimate - 3 * np.linspace(0, 1, 12)).max() < 0.2
    assert mixed.model.fitted_curves.shape == (45, 12)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("value", [0.0, 100.0])
def test_a_common_baseline_has_no_width_and_stays_out_of_the_maximum(data, method, value):
    start = data[data.t == 0].assign(t=-0.1, y=value)
    both = pd.concat([start, data])
    band, without = fit(both, method=method), fit(data, method=method)
    assert (band.lower[0], band.upper[0], band.pvalues()[0]) == (0, 0, 1)
    np.testing.assert_allclose(band.upper[1:], without.upper)
    assert fit(both, target="mean", method=method).lower[0] == value
    assert band.n_obs == len(both) and (band.model.fitted_curves.iloc[:, 0] == value).all()


def test_a_flat_stretch_is_exact_between_its_times_and_has_no_slope(data):
    stretch = [data[data.t == 0].assign(t=t, y=5.0) for t in (-3.0, -2.0, -1.0)]
    both, grid = pd.concat([*stretch, data]), [-3, -2.5, -2, -0.25, 0]
    mean, slope = (
        fit(both, "y ~ 1", target, grid=grid, method="wild") for target in ("mean", sf.slope("t"))
    )
    first = data.y[data.t == 0].mean()
    np.testing.assert_allclose(mean.estimate, [5, 5, 5, 0.25 * 5 + 0.75 * first, first])
    np.testing.assert_allclose(slope.estimate[:4], [0, 0, 0, first - 5], atol=1e-7)
    assert not slope.se[:3].any() and (slope.pvalues()[:3] == 1).all()
    assert not fit(both, grid=[-3, -2], method="multiplier").upper.any()


def test_a_cyclic_smooth_joins_flat_ends(data):
    ends = data.t.isin([0, 1])
    wave = data.assign(y=np.where(ends, 0, np.sin(2 * np.pi * data.t) + data.y / 10))
    band = fit(wave, 'y ~ s(t, bs="cc", k=12) + fpca(id)', "mean", method="wild")
    np.testing.assert_allclose(band.estimate, wave.groupby("t").y.mean(), atol=1e-8)


def test_an_effect_at_a_baseline_is_exactly_zero_without_an_intercept(data):
    based = data.assign(y=100 + data.y * (data.t > 0))
    for target in ("age", sf.pairwise("g")):
        assert (fit(based, "y ~ 0 + g + age", target).pvalues()[..., 0] == 1).all()


@pytest.mark.parametrize("method", ["wild", "cma"])
@pytest.mark.parametrize("form", ["y ~ {}", "y ~ c({})", "y ~ s(t) + {} + fpca(id)"])
def test_nearly_collinear_covariates_keep_their_effects(data, form, method):
    year = 2010 + data.id % 11
    dated = data.assign(year=year, second=1.7e9 + 100 * year, y=data.y + (year - 2015) ** 2 / 5)

    def mean(terms, **at):
        return fit(dated, form.format(terms), "mean", at=at, method=method)

    for raw, tidy, at in (
        ("year + I(year^2)", "poly(year, 2)", {"year": 2011}),
        ("second", "scale(second)", {"second": 1.7e9 + 201_100}),
    ):
        ours, expected = mean(raw, **at), mean(tidy, **at)
        np.testing.assert_allclose(ours.estimate, expected.estimate, atol=1e-3)
        np.testing.assert_allclose(ours.se, expected.se, rtol=1e-3)


def test_a_treatment_within_subjects_cancels_their_effects():
    rng = np.random.default_rng(0)
    y = np.repeat(rng.normal(0, 5, (40, 1)), 2, axis=0) + rng.normal(size=(80, 12))
    keys = {"id": np.arange(80) // 2, "x": np.arange(80) % 2, "visit": np.arange(80) % 2}
    band = fit(sf.from_wide(y, covariates=keys), visit="visit", method="multiplier", n_boot=4000)
    sidak = stats.t.isf((1 - 0.95 ** (1 / 12)) / 2, 39)
    assert band.critical == pytest.approx(sidak, abs=0.1)


def test_times_keep_their_zone_and_may_be_seconds_apart(data):
    start = pd.Timestamp("2024-06-01 08:00", tz="America/New_York")
    steps = (data.t * 11).round()
    hourly = fit(
        data.assign(t=start + pd.to_timedelta(steps, unit="h")), grid={"t": ["2024-06-01 09:00"]}
    )
    assert hourly.to_frame().t[0] == start + pd.Timedelta(hours=1)
    assert hourly.estimate[0] == pytest.approx(fit(data).estimate[1])
    brief = data.assign(t=start + pd.to_timedelta(steps, unit="s"))
    per_day, per_step = (fit(d, target=sf.slope("t")) for d in (brief, data.assign(t=steps)))
    np.testing.assert_allclose(per_day.estimate / 86400, per_step.estimate, atol=2e-3)
    assert per_day.sel(t=brief.t.iloc[3]).estimate == per_day.estimate[3]


def test_dates_as_the_domain(data):
    days = (data.t * 11).round()
    dated = data.assign(t=pd.Timestamp("2024-03-01") + pd.to_timedelta(days, unit="D"))
    for target in ("x", sf.slope("t")):
        band = fit(dated, target=target)
        assert_same(band, fit(data.assign(t=days), target=target), rtol=1e-4)
    assert band.to_frame().t.iloc[-1] == pd.Timestamp("2024-03-12")
    assert fit(dated, grid={"t": ["2024-03-02"]}).estimate[0] == pytest.approx(
        fit(data).estimate[1]
    )


@pytest.mark.parametrize("formula", ["y ~ x", 'y ~ s(t, bs="cc") + s(t, by=x, bs="cc") + fpca(id)'])
def test_a_cyclic_domain_joins_up_at_its_period(data, formula):
    months = data.assign(t=(data.t * 11).round() + 1)
    band = fit(months, formula, period=12, grid={"t": [1, 12, 13]})
    assert band.estimate[0] == pytest.approx(band.estimate[2])
    wild = fit(months, formula, period=12, grid={"t": [12]}, method="wild")
    assert wild.estimate[0] == pytest.approx(fit(data, method="wild").estimate[-1])


@pytest.mark.parametrize("times", [4, 5, 7, 2000])
def test_the_basis_suits_the_number_of_times(times):
    study = sf.simulate.curves(1, n=30, times=times, effect=lambda t: t**2)
    for method in ("wild", "cma"):
        band = study.fit(method=method, seed=1, n_boot=200)
        assert np.abs((band.estimate - study.truth) / band.se).max() < 4


def test_a_sharp_signal_grows_the_basis_or_is_warned_of():
    study = sf.simulate.curves(
        1, n=100, times=120, effect=lambda t: 3 * np.exp(-(((t - 0.5) / 0.015) ** 2))
    )
    band = study.fit(seed=1, n_boot=200)
    assert np.abs((band.estimate - study.truth) / band.se).max() < 4
    with pytest.warns(sf.ScoresWarning, match=r"basis \(k = 10\) is too small"):
        fit(study.data, "y ~ s(t, k=10) + s(t, by=x, k=10)")


def test_missing_values_are_dropped_and_counted(data):
    holes = np.random.default_rng(2).random(len(data)) < 0.1
    band = fit(data.assign(y=data.y.mask(holes)), method="multiplier")
    assert_same(band, fit(data[~holes], method="multiplier"))
    assert (band.n_obs, band.n_dropped) == ((~holes).sum(), holes.sum())


def test_irregular_curves_get_a_grid_of_100_points():
    data = sf.simulate.curves(1, n=120, points=(1, 8), effect=np.cos).data
    for method in METHODS:
        assert fit(data, method=method).estimate.shape == (100,)


def test_a_tail_seen_in_two_subjects_does_not_widen_the_rest(data):
    with pytest.warns(sf.ScoresWarning, match="t = 1. The band is unbounded"):
        band = fit(data[(data.t < 1) | (data.id < 2)], "y ~ 1", "mean", method="wild")
    rest = fit(data[data.t < 1], "y ~ 1", "mean", method="wild")
    assert np.isinf(band.upper[-1]) and band.regions(99).outer[0, -1]
    assert band.critical == pytest.approx(rest.critical, abs=0.25)


def test_copies_of_a_curve_add_no_evidence(data):
    copies = pd.concat([data.assign(visit=v) for v in (1, 2, 3)])
    assert_same(fit(copies, visit="visit", method="wild"), fit(data, method="wild"))
    assert fit(copies, visit="visit").se.mean() >= 0.95 * fit(data).se.mean()
    one, three = fit(data, method="multiplier"), fit(copies, method="multiplier", visit="visit")
    assert three.critical == pytest.approx(one.critical, abs=0.05)


def test_the_model_describes_itself_and_survives_pickling(data):
    band = pickle.loads(pickle.dumps(fit(data, method="cma")))
    model = band.model
    np.testing.assert_allclose(model.coefficients["x"], band.estimate)
    np.testing.assert_allclose(model.standard_errors["x"], band.se)
    means = np.outer(data.groupby("id").x.first(), model.coefficients["x"])
    curves = model.coefficients["(Intercept)"].to_numpy() + means
    curves += model.scores.to_numpy() @ model.eigenfunctions.to_numpy().T
    np.testing.assert_allclose(model.fitted_curves, curves)
    np.testing.assert_allclose(model.fitted["fitted"], curves.ravel())
    np.testing.assert_allclose(model.fitted["observed"], data.y)
    assert "45 subjects" in model.summary() and "Phi1" in model.summary()
    for picture in (model.plot_eigenfunctions(), model.plot_scores("x"), model.plot_fitted([3, 4])):
        assert picture.draw().axes


@pytest.mark.filterwarnings("ignore:.*autocorrelated")  # the rows are curves
def test_the_pygam_mean_model_fits_all_the_rows(data):
    model = sf.fit_fosr("y ~ x", data, **COLUMNS).mean_model
    by_rows = sf.fit_scb(
        'y ~ s(t, k=12, bs="cr") + s(t, by=x, k=12, bs="cr")', data, method="cma", n_boot=200
    )
    features = np.column_stack([data.t, np.ones(len(data)), data.x])
    np.testing.assert_allclose(model.predict(features), by_rows.estimate, atol=1e-4)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (
            lambda d: pd.concat([d, d.iloc[[13]]]),
            {},
            r"Repeated \(id, t\) rows.*id = 1, t = 0.09.*visit=",
        ),
        (lambda d: d[d.id.isin(d.groupby("x").id.first())], {}, "Too few subjects: 'id' has 2"),
        (
            lambda d: d.assign(x=(d.id == 0) * 1),
            {},
            "Too few subjects: the target rests on a single",
        ),
        (lambda d: d[d.index % 13 == 0].head(5), {"formula": "y ~ age"}, "too few rows"),
        (
            lambda d: d.assign(x=(d.id < 2) * 1),
            {"target": "mean", "at": {"x": 1}, "method": "wild"},
            "no finite",
        ),
        (lambda d: d.assign(x=1), {}, "'x' is constant"),
        (lambda d: d.assign(y=d.t), {}, "outcome 'y' is constant"),
        (lambda d: d.assign(t=d.g), {}, "rows repeat t = "),
        (lambda d: d[d.t < 0.1], {}, "only 2 distinct values"),
        (None, {"formula": "y ~ agee"}, "Did you mean 'age'"),
        (None, {"id": "ID"}, "Did you mean 'id'"),
        (None, {"target": "xx"}, "Did you mean 'x'"),
        (None, {"formula": "y ~ x + t"}, "already gets a coefficient function"),
        (None, {"formula": "y ~ x + id"}, "names the subjects"),
        (None, {"formula": "y ~ s(log(t + 1))"}, "needs the raw domain"),
        (None, {"formula": "y ~ s(t, k=30)"}, "k must be a whole number from 3 to 12"),
        (None, {"formula": "y ~ s(t, k=5) + s(t, k=6)"}, "twice"),
        (None, {"formula": "y ~ s(t, sp=1)"}, "does not take sp="),
        (None, {"formula": 'y ~ s(t, bs="ad")'}, "bs= must be one of"),
        (None, {"formula": "y ~ x + fpca(g)"}, r"fpca\(id\)"),
        (None, {"formula": "y ~ x + fpca(id, npc=12)"}, "npc=12 is more than"),
        (None, {"formula": "y ~ x + fpca(id, npc=2, pve=0.9)"}, "not both"),
        (None, {"formula": 'y ~ s(t) + s(g, bs="re")'}, "make g a fixed term"),
        (None, {"formula": "y ~ x + c(s(t))"}, "constant"),
        (None, {"formula": "g ~ x"}, "must be a number"),
        (None, {"at": {"x": 1}}, "at= does not apply"),
        (None, {"target": "mean", "at": {"t": 0.5}}, "is the domain"),
        (None, {"grid": {"t": [0.1, np.nan]}}, "needs finite values in grid"),
        (None, {"grid": {"t": ["a"]}}, "needs finite values in grid"),
        (None, {"formula": "y ~ s(t) + s(t, by=x == 1)"}, "as.numeric"),
        (None, {"formula": "y ~ s(t) + s(t, by=I(age + 1e9))"}, "Centre them"),
        (None, {"formula": "y ~ x + fpca(id, npc=c(1, 2))"}, "need several curves"),
        (None, {"formula": 'y ~ s(t, bs="cc", period=2)', "period": 3}, "differs"),
        (None, {"period": -1}, "positive number"),
        (None, {"method": "pairs"}, "does not apply to curves"),
        (None, {"family": "poisson"}, "must be 0 or more"),
        (lambda d: d[(d.x == 0) | (d.t < 0.5)], {"grid": [0.6, 1]}, "cannot be estimated for t"),
    ],
)
@pytest.mark.filterwarnings("ignore:Too few subjects")
def test_errors_name_their_cause(data, change, options, message):
    with pytest.raises(sf.ScoresError, match=message):
        fit(change(data) if change else data, **options)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: d.assign(x=(d.id < 3) * 1), {}, r"Too few subjects.*in effect 3"),
        (lambda d: d.assign(x=(d.id < 4) * 1), {"method": "cma"}, "Too few subjects"),
        (
            lambda d: d[(d.t < 1) | (d.x == 0) | (d.id == d.id[d.x == 1].min())],
            {"method": "wild"},
            "unbounded",
        ),
        (lambda d: d[(d.t < 0.7) | (d.x == 0) | (d.id == d.id[d.x == 1].min())], {}, "unbounded"),
        (lambda d: d[(d.x == 0) | (abs(d.t - 0.5) > 0.3)], {}, "estimated for t between"),
        (
            lambda d: d[(d.x == 0) | (abs(d.t - 0.5) > 0.3)],
            {"formula": "y ~ s(t) + s(t, by=x) + fpca(id)"},
            "smoothness alone for t between",
        ),
        (None, {"grid": [0.5, 1.5]}, "outside the data"),
        (None, {"n_boot": 50}, "too few for alpha"),
        (None, {"formula": "y ~ s(t) + s(t, by=x)", "method": "cma"}, "no random effect"),
    ],
)
def test_a_doubtful_guarantee_is_warned_of(data, change, options, message):
    with pytest.warns(sf.ScoresWarning, match=message):
        fit(change(data) if change else data, **options)
