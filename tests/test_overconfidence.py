"""Data on which a band could claim too much get an honest band, or a warning whose advice works."""

import warnings

import numpy as np
import pandas as pd
import pygam
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from release_cases import rows
from scipy import stats
from scipy.signal import lfilter

import scores_formula as sf

CURVES = {"domain": "t", "id": "id", "seed": 1, "n_boot": 400}
DATA, T = rows(300), np.linspace(0, 1, 10)
POISSON = sm.families.Poisson()


def groups(*sizes):
    rng, n = np.random.default_rng(0), sum(sizes)
    y = rng.normal(size=(n, 1)) + rng.normal(0, 0.5, (n, 10))
    return sf.from_wide(y, T, covariates={"g": np.repeat(list("abcd")[: len(sizes)], sizes)})


def low_counts(seed):
    rng, mean = np.random.default_rng(seed), 0.02 + 2 * np.sin(np.pi * T) ** 4
    return sf.from_wide(rng.poisson(mean * rng.gamma(4, 0.25, (40, 1))), T), mean


@pytest.mark.parametrize("method", [None, "wild"])
def test_counts_that_tie_by_chance_are_covered(method):
    """A true 95% passes with probability 0.997, and a true 60% with 0.002."""
    held = 0
    for seed in range(40):
        data, mean = low_counts(seed)
        band = sf.fit_scb("y ~ 1", data, method=method, **CURVES)
        assert (band.se > 0).all() and "exact" not in repr(band)
        held += np.all((band.lower <= mean) & (mean <= band.upper))
    assert held >= 34


def test_a_tie_is_exact_if_chance_cannot_explain_it_or_the_user_says_so():
    data = low_counts(0)[0]
    data["y"] *= data.t > 0
    assert sf.fit_scb("y ~ 1", data, exact=[0], **CURVES).upper[0] == 0
    with pytest.raises(sf.ScoresError, match=r"t = 0\.444444, but the curves are not"):
        sf.fit_scb("y ~ 1", data, exact=T[4], **CURVES)
    changes = groups(40).assign(y=lambda d: d.y.round() * (d.t > 0))
    assert sf.fit_scb("y ~ 1", changes, **CURVES).se[0] == 0
    assert sf.fit_scb("y ~ 1", changes, exact=[], **CURVES).se[0] > 0


def test_a_group_that_ties_in_a_regression_has_a_width():
    data = DATA.assign(y=DATA.hit * (DATA.g != "a"))
    band = sf.fit_scb("y ~ g", data, grid="g", method="wild", seed=1)
    assert band.upper[0] > 1 - 0.05 ** (1 / 100)  # the exact limit for no event in 100


@pytest.mark.parametrize("method", [None, "wild", "cma"])
def test_a_group_that_lacks_the_baseline_does_not_share_it(method):
    data = groups(20, 20).assign(y=lambda d: d.y * (d.t > 0))
    data = data[(data.g == "a") | (data.t > 0)]
    with pytest.warns(sf.ScoresWarning, match="for b at t = 0: "):
        band = sf.fit_scb("y ~ g", data, grid="g", method=method, **CURVES)
    assert band.upper[0, 0] == 0 and np.isnan(band.upper[1, 0])
    assert np.isfinite(band.upper[:, 1:]).all()


@pytest.mark.parametrize("formula", ["y ~ g", "y ~ g + s(t, by=g, k=4) + fpca(id)"])
def test_a_band_is_masked_where_a_group_has_no_data(formula):
    data = groups(20, 20).query("g == 'a' or t < 0.7")
    with pytest.warns(sf.ScoresWarning, match=r"t between 0\.777778 and 1"):
        band = sf.fit_scb(formula, data, "g", **CURVES)
    assert np.isnan(band.estimate).tolist() == [False] * 7 + [True] * 3
    assert_allclose(band.fit.band("g", grid=T[:7], seed=1, n_boot=400).upper, band.upper[:7])
    with pytest.warns(sf.ScoresWarning, match="smoothness alone"):
        band.fit.band("g", method="cma")
    assert np.isfinite(sf.fit_scb("y ~ c(g)", data, "g", **CURVES).upper).all()


def test_only_the_stretches_that_fail_are_named():
    data = groups(60).assign(on=lambda d: 1.0 * (d.t > np.where(d.id % 2, 0.3, 0.6)))
    with pytest.warns(sf.ScoresWarning, match=r"between 0 and 0\.222222 and t between 0\.666667"):
        sf.fit_scb("y ~ on", data, "on", **CURVES)
    stray = groups(20, 20).assign(g=lambda d: d.g.mask(d.index == 0, "a."))
    with pytest.warns(sf.ScoresWarning) as seen:
        sf.fit_scb("y ~ g", stray, "g", **CURVES)
    assert any("g = a., has 1" in str(warning.message) for warning in seen)


@pytest.mark.parametrize("target", ["coef", sf.pairwise("g")])
@pytest.mark.parametrize("options", [{"domain": "t"}, {"method": "wild"}, {}])
def test_a_small_group_is_named(target, options):
    with pytest.warns(sf.ScoresWarning) as seen:
        sf.fit_scb("y ~ g", groups(3, 20, 20), target, id="id", seed=1, **options)
    assert any("g = a, has 3" in str(warning.message) for warning in seen)
    sf.fit_scb("y ~ g", groups(3, 20, 20), at={"g": "b"}, id="id", seed=1, **options)


def test_a_small_group_is_named_for_robust_errors_from_anywhere():
    data = groups(3, 20, 20)
    once = data[data.t == 0]
    for band in (
        lambda: sf.fit_scb("y ~ g", once, "coef", method="wild"),
        lambda: sf.fit_scb("y ~ g", once, grid="g", n_boot=400, seed=1),
        lambda: sf.fit_scb("y ~ g + s(x, k=4)", once.assign(x=np.sin(once.id)), grid="g"),
    ):
        with pytest.warns(sf.ScoresWarning, match="g = a, has 3"):
            band()
    for fit in smf.ols("y ~ g", once).fit(cov_type="HC3"), smf.gee("y ~ g", "id", data).fit():
        with pytest.warns(sf.ScoresWarning, match="in effect 3 at g = a"):
            sf.scb_from_model(fit, grid="g")


@pytest.mark.parametrize("options", [{"domain": "t"}, {"method": "wild"}])
def test_a_group_that_plays_no_part_is_not_named(options):
    contrast = sf.difference({"g": "b"}, {"g": "c"})
    with pytest.warns(sf.ScoresWarning, match="in effect 3") as seen:
        sf.fit_scb("y ~ g", groups(3, 3, 20), contrast, id="id", seed=1, **options)
    assert not any("g = a" in str(warning.message) for warning in seen)


def test_cma_on_few_rows_is_the_t_interval():
    for formula, family in (("y ~ x", "gaussian"), ("size ~ x", "gamma")):
        band = sf.fit_scb(formula, DATA[:8], "x", family=family, method="cma", n_boot=300_000)
        assert band.critical == pytest.approx(stats.t.ppf(0.975, 6), abs=0.03)


@pytest.mark.parametrize(
    "fit",
    [
        lambda d: smf.ols("y ~ x", d).fit("qr", "cluster", {"groups": d.k, "df_correction": False}),
        lambda d: smf.logit("hit ~ x", d).fit(disp=0, cov_type="cluster", cov_kwds={"groups": d.k}),
        lambda d: smf.gee("y ~ x", "k", d).fit(),
    ],
)
def test_four_clusters_give_t_with_three_degrees_of_freedom(fit):
    with pytest.warns(sf.ScoresWarning, match="Few clusters"):
        band = sf.scb_from_model(fit(DATA.assign(k=DATA.index // 75)), "x", n_boot=300_000, seed=1)
    assert band.critical == pytest.approx(stats.t.ppf(0.975, 3), abs=0.03)


def test_a_mixed_model_has_its_groups_degrees_of_freedom():
    rng = np.random.default_rng(0)
    data = DATA.assign(a=DATA.index % 12, b=DATA.index // 12, one=1)
    data["y"] = rng.normal(size=300) + 3 * rng.normal(size=12)[data.a] + rng.normal(size=25)[data.b]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        parts = {"a": "0 + C(a)", "b": "0 + C(b)"}
        fit = smf.mixedlm("y ~ x", data, groups="one", re_formula="0", vc_formula=parts).fit()
    level, slope = (sf.scb_from_model(fit, name, n_boot=300_000) for name in ("Intercept", "x"))
    assert level.critical == pytest.approx(stats.t.ppf(0.975, 11), abs=0.04)
    assert slope.critical == pytest.approx(1.97, abs=0.03)


SPREAD = DATA.assign(n=4 * np.random.default_rng(0).poisson(1 + DATA.x), s=10 * DATA.hit + 1)


@pytest.mark.parametrize(
    "band",
    [
        lambda: sf.fit_scb("n ~ x", SPREAD, family="poisson"),
        lambda: sf.fit_scb("n ~ s(x)", SPREAD, family="poisson", method="cma"),
        lambda: sf.fit_scb("cbind(s, 12 - s) ~ s(x)", SPREAD, family="binomial", method="cma"),
        lambda: sf.scb_from_model(smf.glm("n ~ x", SPREAD, family=POISSON).fit()),
        lambda: sf.scb_from_model(smf.poisson("n ~ x", SPREAD).fit(disp=0), "x"),
        lambda: sf.scb_from_model(pygam.PoissonGAM().fit(SPREAD[["x"]], SPREAD.n.to_numpy())),
    ],
)
def test_overdispersion_is_warned_of_on_every_route(band):
    with pytest.warns(sf.ScoresWarning, match="overdispersion.*family='quasi"):
        band()


def test_the_advice_on_overdispersion_works():
    theirs = smf.glm("n ~ x", SPREAD, family=POISSON).fit(scale="X2")
    ours = sf.fit_scb("n ~ x", SPREAD, "coef", family="quasipoisson")
    assert_allclose([ours.se, sf.scb_from_model(theirs, "coef").se], [theirs.bse] * 2, rtol=1e-5)
    smooth = sf.fit_scb("n ~ s(x)", SPREAD, "coef", family="quasipoisson", method="cma")
    assert smooth.se[0] == pytest.approx(np.sqrt(4 / SPREAD.n.sum()), rel=0.15)
    sf.scb_from_model(smf.glm("n ~ x", SPREAD, family=POISSON).fit(cov_type="HC0"))


def test_binomial_weights_mean_what_they_do_in_a_glm():
    def width(formula, weights, **options):
        band = sf.fit_scb(formula, DATA, family="binomial", grid="x", weights=weights, **options)
        return np.mean(band.upper - band.lower)

    even = np.full(300, 100.0)
    odd = np.r_[101, even[1:]]
    widths = [width("hit ~ s(x, k=5)", weights, seed=1) for weights in (None, even, odd)]
    assert widths[2] == pytest.approx(widths[1], rel=0.02)
    assert widths[1] == pytest.approx(widths[0], rel=0.25)
    assert widths[1] == pytest.approx(width("hit ~ ns(x, 4)", even, seed=1), rel=0.25)
    with pytest.warns(sf.ScoresWarning, match="counts as its number of trials"):
        width("hit ~ x", even, method="cma")
    table = DATA.groupby(["g", "hit"]).size().reset_index(name="n")
    sf.fit_scb("hit ~ g", table, family="binomial", weights="n", method="cma")


SERIES = pd.DataFrame(
    {"t": np.arange(400), "y": lfilter([1], [1, -0.7], np.random.default_rng(0).normal(size=400))}
)
SHUFFLED = SERIES.sample(frac=1, random_state=0)


@pytest.mark.parametrize(
    "band",
    [
        lambda: sf.fit_scb("y ~ 1", SERIES),
        lambda: sf.fit_scb("y ~ t", SHUFFLED, method="cma"),
        lambda: sf.fit_scb("y ~ s(sqrt(t))", SHUFFLED.assign(t=SHUFFLED.t**2), method="cma"),
        lambda: sf.fit_scb("I(y > 0) ~ t", SERIES, family="binomial", n_boot=200),
        lambda: sf.scb_from_model(smf.ols("y ~ t", SERIES).fit(cov_type="HC3"), "t"),
        lambda: sf.compat.SCB_regression_coef(SERIES, "y ~ t", n_boot=200),
        lambda: sf.simulate.field(1, rho=0.5, shape=(5, 5)).fit(correlation=None),
    ],
)
@pytest.mark.filterwarnings("ignore:.*basis is too small")  # it takes the noise for signal
def test_autocorrelation_is_warned_of_on_every_route(band):
    with pytest.warns(sf.ScoresWarning, match="autocorrelated"):
        band()


def test_the_advice_on_autocorrelation_works_and_sorting_is_no_fault():
    blocks = sf.fit_scb("y ~ 1", SERIES.assign(block=SERIES.t // 25), id="block", method="cma")
    assert blocks.se[0] == pytest.approx(1 / (1 - 0.7) / 20, rel=0.35)
    sf.scb_from_model(smf.ols("y ~ t", SERIES).fit(cov_type="HAC", cov_kwds={"maxlags": 9}), "t")
    sf.fit_scb("y ~ x", DATA.sort_values(["g", "y"]), method="cma")
    sf.fit_scb("hit ~ x", DATA.sort_values("hit"), family="binomial", method="cma")


@pytest.mark.parametrize(
    "fit",
    [
        lambda: smf.ols("y ~ x + z", DATA).fit_regularized(alpha=0.1, refit=True),
        lambda: smf.glm("count ~ x", DATA, family=POISSON).fit_regularized(alpha=0.1, refit=True),
        lambda: smf.gee("y ~ x + z", "id", DATA).fit_regularized(0.5),
        lambda: pygam.LinearGAM(pygam.s(0, constraints="monotonic_inc")).fit(DATA[["z"]], DATA.y),
        lambda: pygam.LinearGAM(pygam.te(0, 1, n_splines=4, constraints=[None, "convex"])).fit(
            DATA[["x", "z"]], DATA.y
        ),
        lambda: pygam.ExpectileGAM(expectile=0.9).fit(DATA[["z"]], DATA.y),
    ],
)
def test_a_covariance_that_ignores_a_penalty_or_constraint_is_refused(fit):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = fit()
    with pytest.raises(sf.ScoresError, match="ignores"):
        sf.scb_from_model(model)


NO_EVENTS = DATA.assign(y=DATA.hit * (DATA.g != "a"), id=np.arange(300) // 10)


@pytest.mark.parametrize("formula", ["y ~ g + x:g", "y ~ g + s(x, by=g, k=4)"])
@pytest.mark.parametrize("options", [{}, {"id": "id"}, {"id": "id", "method": "cma"}])
def test_a_group_with_no_events_has_a_width_on_every_route(formula, options):
    band = sf.fit_scb(formula, NO_EVENTS, at={"g": "a", "x": 0.5}, seed=1, **options)
    assert 1 - 0.05 ** (1 / 100) < band.upper[0] < 0.3  # the exact limit for no event in 100


def test_a_robust_covariance_from_elsewhere_is_warned_of_where_outcomes_tie():
    for fit in (
        smf.ols("y ~ g", NO_EVENTS).fit(cov_type="HC3"),
        smf.gee("y ~ g", "id", NO_EVENTS).fit(),
    ):
        with pytest.warns(sf.ScoresWarning, match="outcomes tie at 1 of 3 points"):
            sf.scb_from_model(fit, grid="g")
        sf.scb_from_model(fit, at={"g": "b"})


def test_a_count_that_is_0_at_only_one_time_is_not_exact():
    counts = np.random.default_rng(0).poisson(np.r_[0, np.linspace(3, 8, 9)], (200, 10))
    assert sf.fit_scb("y ~ 1", sf.from_wide(counts, T), **CURVES).upper[0] > 3 / 200


def test_low_counts_at_irregular_times_are_covered():
    """A true 95% passes with probability 0.997, and a true 60% with 0.002."""

    def mean(t):
        return 0.03 + 2 * np.sin(np.pi * t) ** 4

    held, grid = 0, np.linspace(0.03, 0.97, 20)
    for rng in map(np.random.default_rng, range(40)):
        data = pd.DataFrame({"id": np.arange(480) // 12, "t": rng.random(480)})
        data["y"] = rng.poisson(mean(data.t) * rng.gamma(4, 0.25, 40)[data.id])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sf.ScoresWarning)
            band = sf.fit_scb("y ~ 1", data, grid=grid, **CURVES)
        held += np.all((band.lower <= mean(grid)) & (mean(grid) <= band.upper))
    assert held >= 34


def test_the_pointwise_mean_of_compat_tells_chance_ties_from_a_baseline():
    def band(data):
        names = {"outcome": "y", "domain": "t", "id": "id", "nboot": 400, "seed": 1}
        return sf.compat.SCB_functional_outcome(data, method="multiplier", **names)

    found = [(band(data), mean) for data, mean in map(low_counts, range(40))]
    assert sum(np.all((b.scb_low <= mean) & (mean <= b.scb_up)) for b, mean in found) >= 34
    changes = band(groups(40).assign(y=lambda d: d.y * (d.t > 0)))
    assert changes.scb_low[0] == changes.scb_up[0] == changes.se_hat[0] == 0


def test_rows_with_no_weight_in_statsmodels_are_warned_of():
    weights = 1.0 * (DATA.index < 100)
    with pytest.warns(sf.ScoresWarning, match="200 rows with a weight of 0"):
        sf.scb_from_model(smf.wls("z ~ x", DATA, weights=weights).fit(), "x")
    ours = sf.fit_scb("z ~ x", DATA, "x", weights=weights, method="cma")
    assert_allclose(ours.se, smf.ols("z ~ x", DATA[:100]).fit().bse["x"])


def test_several_series_that_are_sorted_by_time_are_autocorrelated():
    panel = SERIES.assign(g=np.repeat(list("abcd"), 100), t=SERIES.t % 100).sort_values(["t", "g"])
    with pytest.warns(sf.ScoresWarning, match="autocorrelated in the order of the rows of each g"):
        sf.fit_scb("y ~ t + g", panel, "t", method="cma")


@pytest.mark.filterwarnings("ignore:.*basis is too small")
def test_the_advice_on_a_smooth_of_one_series_works():
    with pytest.warns(sf.ScoresWarning, match="use correlation='corAR1'"):
        sf.fit_scb("y ~ s(t)", SERIES, method="cma")
    band = sf.fit_scb("y ~ s(t)", SERIES, correlation="corAR1", seed=1)
    assert (band.lower < 0).all() and (band.upper > 0).all()


@pytest.mark.parametrize(("seen", "period"), [("t < 0.2 or t > 0.8", None), ("t < 0.5", 10 / 9)])
def test_a_gap_in_one_group_is_warned_of_where_the_model_bridges_it(seen, period):
    data = groups(20, 20).query(f"g == 'a' or {seen}")
    with pytest.warns(sf.ScoresWarning, match="smoothness alone for t between"):
        sf.fit_scb("y ~ g", data, "g", method="cma", period=period, **CURVES)


@pytest.mark.parametrize("keys", [["y"], ["g", "y"]])
def test_sorting_many_groups_by_the_outcome_is_no_autocorrelation(keys):
    data = DATA.assign(y=DATA.z, g=(np.arange(300) % 25).astype(str)).sort_values(keys)
    sf.fit_scb("y ~ factor(g)", data, method="cma")


def test_a_smooth_makes_no_allowance_where_its_outcomes_do_not_tie():
    rng = np.random.default_rng(0)
    x = rng.exponential(size=400).clip(max=4)
    data = pd.DataFrame({"x": x, "y": (x > 1) * rng.normal(50, 1, 400)})
    untied = data.assign(y=data.y + rng.normal(0, 1e-9, 400))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sf.ScoresWarning)  # of the jump
        bands = [sf.fit_scb("y ~ s(x, k=8)", d, grid={"x": [3.5]}, seed=1) for d in (data, untied)]
    assert_allclose(bands[0].se, bands[1].se, rtol=0.02)


def test_the_subjects_of_lf_are_checked_in_their_own_order():
    curves = np.random.default_rng(0).normal(size=(400, 10)).cumsum(axis=1)

    def band(outcome):
        data = sf.from_wide(curves, T, covariates={"score": outcome})
        return sf.fit_scb("score ~ lf(y, k=5)", data, **CURVES)

    with pytest.warns(sf.ScoresWarning, match="autocorrelated"):
        band(SERIES.y.to_numpy())
    band(curves[:, 0] ** 2)  # the misfit follows the order in which the fit holds the curves


def test_low_counts_in_a_field_are_warned_of():
    data = sf.simulate.field_mean(1, n=30, shape=(4, 4)).data
    options, rng = {"domain": ["lon", "lat"], "replicate": "replicate"}, np.random.default_rng(0)
    data["y"] = rng.poisson(0.5, len(data))
    with pytest.warns(sf.ScoresWarning, match="many outcomes tie"):
        sf.fit_model("y ~ 1", data, **options)
    summed = data.assign(lon=data.lon // 4, lat=data.lat // 2).groupby(["lon", "lat", "replicate"])
    sf.fit_model("y ~ 1", summed.y.sum().reset_index(), **options)
