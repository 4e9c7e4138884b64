"""Ordinary requests work, or get the true reason and a way forward. Traps get a warning."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import scores_formula as sf

RNG = np.random.default_rng(5)
D = sf.from_wide(RNG.normal(size=(30, 10)))
D = D.assign(g=np.where(D.id < 12, "a", "b"), sub=D.id % 12, site=(D.id // 7).map("s{}".format))
D = D.assign(z=RNG.random(300), w=RNG.random(300), x=10 ** RNG.uniform(0, 7, 300))
D = D.assign(age=RNG.random(30)[D.id], first=RNG.normal(size=30)[D.id])
CURVES, QUICK = {"domain": "t", "id": "id"}, {"method": "cma", "n_boot": 200}


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ s(t, by=g)", {}),
        ("y ~ s(t) + s(t, by=ordered(g))", {}),
        ("y ~ te(t, z, by=g)", {}),
        ("y ~ s(t, by=g) + (1 | id)", {}),
        ("y ~ s(t, by=g) + fpca(id)", CURVES),
        ("y ~ s(t, by=g) + te(t, age, k=3) + fpca(id)", CURVES),
        ("y ~ s(t) + s(age, by=g, k=4) + fpca(id)", CURVES),
        ("first ~ lf(y, k=4) + s(age, by=g, k=4)", CURVES),
    ],
)
def test_by_without_its_factor_warns_once(formula, options):
    with pytest.warns(sf.ScoresWarning, match=r"Write (g|ordered\(g\)) \+ (s|te)\(") as seen:
        sf.fit_model(formula, D, **options)
    assert len(seen) == 1
    sf.fit_model(formula.replace("~", "~ g +"), D, **options)


@pytest.mark.parametrize("means", ["(1 | g)", 's(g, bs="re")', "factor(id)", 'I(g == "a")'])
def test_other_terms_may_give_the_levels_their_means(means):
    fit = sf.fit_model(f"y ~ s(t, by=g) + {means}", D.assign(y=D.y + 5 * (D.g == "b")))
    fitted = fit.predict(D, random=True) if means[0] in "(s" else fit.predict(D)
    assert np.ptp(fitted.groupby(D.g).mean()) == pytest.approx(5, abs=0.4)


def test_te_asks_for_a_size_for_each_margin():
    with pytest.raises(sf.ScoresError, match="one value, or 2: one for each margin"):
        sf.fit_model("y ~ te(z, w, t, k=c(5, 5, 4), d=c(2, 1))", D)
    assert len(sf.fit_model("y ~ te(z, w, t, k=c(5, 4), d=c(2, 1))", D).coef) == 20


@pytest.mark.parametrize("random", ["", " + (1 | id)"])
def test_overlapping_smooths_name_each_other(random):
    with pytest.raises(sf.ScoresError, match=r"only their sum.*by=ordered\(g\)"):
        sf.fit_scb("y ~ g + s(t) + s(t, by=g)" + random, D, "s(t)")
    band = sf.fit_scb("y ~ g + s(t) + s(t, by=ordered(g))" + random, D, "s(t)", **QUICK)
    first = band.fit.band(grid="t", at={"g": "a"}, **QUICK)
    assert np.ptp(band.estimate - first.estimate) < 1e-9


@pytest.mark.parametrize("asked", [{"grid": "t"}, {"at": {"t": 1}}, {"target": sf.slope("t")}])
@pytest.mark.parametrize("term", ['s(t, id, bs="fs", k=4)', "(t | id)"])
def test_a_variable_that_only_a_random_term_reads(term, asked):
    with pytest.raises(sf.ScoresError, match=r"only in a random term.*add t or s\(t\)"):
        sf.fit_scb(f"y ~ {term}", D, **asked)


def test_a_fixed_outer_factor_is_told_how_to_nest():
    with pytest.raises(sf.ScoresError, match=r"Write \(1 \| g:sub\)\."):
        sf.fit_model("y ~ g + t + (1 | g/sub)", D)
    assert len(sf.fit_model("y ~ g + t + (1 | g:sub)", D).random_effects["g:sub"]) == 24


@pytest.mark.filterwarnings("ignore:Dropped aliased")
@pytest.mark.parametrize("formula", ["y ~ g / site", "y ~ g + site"])
def test_a_nested_factor_is_averaged_within_its_outer_one(formula):
    data = D.assign(g=np.where(D.id < 14, "a", "b"))
    cells = data.groupby(["g", "site"]).y.agg(["mean", "size"])
    means, counts = cells["mean"].groupby("g").mean(), cells.groupby("g").size()
    variances = smf.ols("y ~ site", data).fit().scale * (1 / cells["size"]).groupby("g").sum()
    fit = sf.fit_model(formula, data)
    band = fit.band(grid="g", average="balanced", **QUICK)
    assert_allclose([band.estimate, band.se], [means, np.sqrt(variances) / counts])
    pair = fit.band(sf.pairwise("g"), average="balanced", **QUICK)
    assert_allclose(pair.estimate, means.b - means.a)


@pytest.mark.parametrize("power", [1, 2])
def test_derivatives_over_many_powers_of_ten(power):
    data = D.assign(x=D.x**power)
    fit, x = sf.fit_model("y ~ log(x)", data), np.geomspace(data.x.max(), data.x.min(), 30)
    for order, exact in ((1, 1 / x), (2, -1 / x**2)):
        band = fit.band(sf.slope("x", order=order), grid={"x": x}, **QUICK)
        assert_allclose(band.estimate, fit.coef["log(x)"] * exact, rtol=1e-4)


@pytest.mark.parametrize(
    "levels",
    [
        pd.period_range("2020", periods=3, freq="M"),
        pd.date_range("2020", periods=3, tz="UTC+01:00"),
    ],
)
def test_a_factor_whose_levels_are_times(levels):
    data = D.assign(month=pd.Categorical(list(levels) * 100), k=list("abc") * 100)
    for average in (False, "balanced"):
        bands = (
            sf.fit_scb(f"y ~ {f} + t", data, grid="t", average=average) for f in ("month", "k")
        )
        assert_allclose(*(band.estimate for band in bands))


def test_a_contrast_as_numbers():
    means = D.groupby("g").y.mean()
    coef = sf.fit_model("y ~ C(g, c(-0.5, 0.5))", D).coef
    assert_allclose(coef, [means.mean(), means.b - means.a])


def test_a_statsmodels_fit_with_no_covariance():
    counts = D.assign(y=RNG.negative_binomial(2, 0.5, 300))
    results = smf.negativebinomial("y ~ z", counts).fit(disp=0)
    results._results.normalized_cov_params = None  # as when its Hessian cannot be inverted
    with pytest.raises(sf.ScoresError, match=r"no covariance.*Poisson"):
        sf.scb_from_model(results, grid="z")
