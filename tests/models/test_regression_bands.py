"""The methods' standard errors, scales and coverage."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from support import read_fixture

import scores_formula as sf
from scores_formula.simulate.regression import coefficients, cubic

DATA = read_fixture("glm/data.csv").dropna().query("w > 0").reset_index(drop=True)
DATA["site"] = np.arange(len(DATA)) % 19


@pytest.mark.parametrize(
    ("generator", "design"),
    [
        (cubic, {"heteroscedastic": True}),
        (cubic, {"family": "binomial"}),
        (cubic, {"n": 300, "clusters": 30}),
        (coefficients, {}),
    ],
)
@pytest.mark.filterwarnings("ignore::scores_formula.ScoresWarning")
def test_the_default_covers(generator, design):
    """A band that covers 80% passes 1 time in 200; one that covers 95% fails 1 time in 700."""
    covered = 0
    for seed in range(120):
        study = generator(seed, **design)
        band = study.fit(n_boot=200, seed=seed)
        covered += np.all((band.lower <= study.truth) & (study.truth <= band.upper))
    assert covered >= 107


def test_cma_for_one_coefficient_is_the_t_interval():
    band = sf.fit_scb("y ~ x", DATA, "x", method="cma", n_boot=200_000, seed=1)
    assert band.critical == pytest.approx(stats.t.ppf(0.975, band.n_obs - 2), abs=0.015)


def test_wild_standard_errors_are_hc2():
    band = sf.fit_scb("y ~ x + g", DATA, "x", weights="w", method="wild", seed=1)
    assert_allclose(band.se, smf.wls("y ~ x + g", DATA, weights=DATA.w).fit().HC2_se["x"])


def test_clustered_cma_uses_the_jackknife():
    band = sf.fit_scb("y ~ x", DATA, "coef", id="site", weights="w", method="cma", seed=1)
    parts = [DATA[DATA.site != site] for site in range(19)]
    changes = [smf.wls("y ~ x", d, weights=d.w).fit().params - band.estimate for d in parts]
    assert_allclose(band.se, np.sqrt(np.sum(np.square(changes), axis=0) * 18 / 19))


@pytest.mark.parametrize("method", ["pairs", "cma"])
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_copies_within_a_cluster_add_no_information(family, method):
    data = DATA.assign(row=DATA.index)
    once, often = (
        sf.fit_scb("count ~ x", d, "x", family=family, id="row", method=method, seed=1)
        for d in (data, pd.concat([data] * 5))
    )
    assert_allclose(often.upper - often.lower, once.upper - once.lower, rtol=0.1)


def test_cluster_fixed_effects_leave_the_slope_estimable():
    band = sf.fit_scb("y ~ x + factor(site)", DATA, "x", id="site", seed=1)
    theirs = smf.ols("y ~ x + C(site)", DATA).fit(
        cov_type="cluster", cov_kwds={"groups": DATA.site}
    )
    assert_allclose(band.upper - band.estimate, stats.t.ppf(0.975, 18) * theirs.bse["x"], rtol=0.2)
    assert "resamples" not in repr(band)


@pytest.mark.filterwarnings("ignore:Few rows")
def test_resamples_that_lose_a_level_are_counted():
    data = DATA.assign(rare=DATA.index < 2)
    with pytest.warns(sf.ScoresWarning, match="With so many"):
        band = sf.fit_scb("y ~ rare", data, "coef", n_boot=4000, seed=1)
    count = int(repr(band).split("Note:")[1].split()[0])
    assert count / 4000 == pytest.approx((1 - 2 / len(data)) ** len(data), abs=0.02)
    assert band.n_boot == 4000


def test_overdispersion_moves_the_critical_value():
    counts = np.random.default_rng(0).negative_binomial(5, 0.25, 2000)  # variance 4 times the mean
    with pytest.warns(sf.ScoresWarning, match="overdispersion"):
        band = sf.fit_scb("y ~ 1", {"y": counts}, family="poisson", seed=1)
    assert band.critical == pytest.approx(2 * stats.norm.ppf(0.975), rel=0.08)


def test_a_probabilitys_limits_stay_within_0_and_1_under_a_log_link():
    family = sm.families.Binomial(sm.families.links.Log())
    band = sf.fit_scb("y ~ 1", {"y": [1] * 19 + [0]}, family=family, method="cma", seed=1)
    assert band.estimate == pytest.approx(0.95) and band.upper == 1


def test_a_separated_level_leaves_other_coefficients_their_resamples():
    rare = DATA.index.isin([*DATA.query("hit == 0").index[:1], *DATA.query("hit == 1").index[:5]])
    data = DATA.assign(rare=rare)
    assert "Note" not in repr(sf.fit_scb("hit ~ x + rare", data, "x", family="binomial", seed=1))
    with pytest.warns(sf.ScoresWarning, match="0 were used where possible"):
        sf.fit_scb("hit ~ x + rare", data, "rare", family="binomial", seed=1)


def test_a_decreasing_link_keeps_the_side_that_was_asked_for():
    options = {"family": "gamma", "grid": {"x": [0, 1]}, "seed": 1}
    both, lower = (sf.fit_scb("size ~ x", DATA, side=s, **options) for s in ("two-sided", "lower"))
    assert np.all((both.lower < lower.lower) & (lower.lower < lower.estimate))
    assert np.isinf(lower.upper).all()


def test_targets_other_than_the_mean_stay_on_the_link_scale():
    target = sf.difference({"g": "b"}, {"g": "a"})
    band = sf.fit_scb("hit ~ g", DATA, target, family="binomial", method="cma")
    table = sm.stats.Table2x2(pd.crosstab(DATA.g, DATA.hit).loc[["a", "b"]].to_numpy())
    assert_allclose([*band.estimate, *band.se], [table.log_oddsratio, table.log_oddsratio_se], 1e-4)
    assert band.label.endswith("(logit scale)")


def test_a_point_with_no_variance_has_no_width():
    band = sf.fit_scb("y ~ 0 + x", DATA, grid={"x": [0, 1]}, seed=1)
    assert band.lower[0] == band.upper[0] == 0
    assert band.critical == sf.fit_scb("y ~ 0 + x", DATA, "x", seed=1).critical


def test_generators_hold_their_truth():
    for study in (cubic(1, n=20_000, family="binomial"), coefficients(1, n=20_000)):
        assert_allclose(study.fit(method="cma").estimate, study.truth, atol=0.03)
    data = cubic(1, n=20_000, clusters=2000).data
    noise = data.y - (-1 + data.x + 0.5 * data.x**2 - 1.1 * data.x**3)
    assert noise.var() == pytest.approx(2, abs=0.1)
    assert noise.groupby(data.cluster).var().mean() == pytest.approx(1, abs=0.05)
    assert data.groupby("cluster").x.nunique().max() == 1


def test_a_glm_converges_whatever_the_outcomes_units():
    family, data = (
        sm.families.Gaussian(sm.families.links.Log()),
        read_fixture("mgcv/additive_data.csv"),
    )
    usual, tiny = (
        sf.fit_scb(f"I(size * {unit}) ~ x", data, "x", family=family, method="cma")
        for unit in (1, 1e-6)
    )
    assert_allclose([tiny.estimate, tiny.se], [usual.estimate, usual.se], rtol=1e-3)
