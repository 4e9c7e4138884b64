import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.anova import AnovaRM
from support import read_fixture

import scores_formula as sf

DATA = read_fixture("emmeans/data.csv")
ROW = np.arange(1, len(DATA) + 1)
DATA = DATA.assign(id=ROW % 30, ward=DATA.g + (ROW % np.where(DATA.g == "a", 3, 2)).astype(str))
JOINT = read_fixture("emmeans/joint_tests.csv")
CURVES = {"domain": "t", "id": "id"}


def repeated(seed=0, subjects=12, times=8):
    """Two groups, each seen in three conditions."""
    rng = np.random.default_rng(seed)
    index = pd.MultiIndex.from_product([range(subjects), list("uvw"), range(times)])
    d = index.to_frame(False, ["id", "c", "t"])
    d["g"] = np.where(d.id % 2, "b", "a")
    d["y"] = rng.normal(size=subjects)[d.id] + rng.normal(size=len(d))
    return d.assign(y=d.y + 3 * (d.c == "w") * d.t.between(3, 5))


def field(d):
    return d[d.c == "w"].assign(k=lambda d: (d.id % 3).map(dict(enumerate("pqr"))))


@pytest.mark.filterwarnings("ignore:Dropped aliased", "ignore:.*overdispersion")
@pytest.mark.parametrize("formula", JOINT.formula.unique())
def test_cma_gives_the_joint_tests_of_emmeans(formula):
    expected = JOINT[JOINT.formula == formula].set_index("term")
    fit = sf.fit_model(formula, DATA, family=expected.family.iloc[0])
    found = fit.anova(method="cma").to_frame()
    assert sorted(found.index) == sorted(expected.index)
    found = found.loc[expected.index]
    assert found.df.tolist() == expected.df.tolist()
    assert_allclose(found.F, expected.F, atol=6e-4)  # it rounds to three places
    if "|" not in formula:  # it was given no degrees of freedom there
        assert_allclose(found.p, expected.p, rtol=1e-3, atol=1e-9)


def test_a_curved_effect_is_tested_whole():
    found = sf.fit_model("y ~ x + I(x^2) + poly(age, 3)", DATA).anova(method="cma").to_frame()
    whole = smf.ols("y ~ x + I(x**2) + age + I(age**2) + I(age**3)", DATA).fit()
    for term, rest in {"x": "age + I(age**2) + I(age**3)", "age": "x + I(x**2)"}.items():
        f, p, df = whole.compare_f_test(smf.ols(f"y ~ {rest}", DATA).fit())
        assert_allclose(found.loc[term, ["df", "F", "p"]], [df, f, p], rtol=1e-5)


def test_a_model_from_statsmodels_has_the_same_tests():
    outside = sf.scb_from_model(smf.ols("y ~ C(g) * site + x", DATA).fit(), "coef").fit.anova()
    own = sf.fit_model("y ~ g * site + x", DATA).anova(method="cma")
    assert_allclose(outside.to_frame().loc[own.to_frame().index], own.to_frame())


def test_an_empty_cell_leaves_what_can_be_estimated():
    d = DATA[(DATA.g != "c") | (DATA.site != "west")]
    with pytest.warns(sf.ScoresWarning, match="aliased|singular|collinear"):
        fit = sf.fit_model("y ~ g * site", d)
    found = fit.anova(method="cma").to_frame()
    f, _, df = sf.fit_model("y ~ interaction(g, site)", d).model.compare_f_test(
        smf.ols("y ~ g + site", d).fit()
    )
    assert found.df.tolist() == [1, 1, df]
    assert found.F["g:site"] == pytest.approx(f)


def test_balanced_repeated_measures_have_the_classical_f():
    d = repeated()
    found = sf.fit_model("y ~ c", d, visit="c", **CURVES).anova(seed=1)
    each = [AnovaRM(own, "y", "id", ["c"]).fit().anova_table for _, own in d.groupby("t")]
    assert_allclose(found.points().F, [table["F Value"].iloc[0] for table in each])
    assert found.intervals().values.tolist() == [["c", 3, 5]]
    assert list(found.points()) == ["term", "t", "F", "p"]
    assert found.to_frame().loc["c"].tolist() == [2, found.points().F.max(), 1 / 2001, 1 / 2001]


def test_the_threshold_is_that_of_a_permutation_test():
    d = repeated(subjects=30, times=20).query("c == 'u'")
    d["y"] = d.groupby("id").y.transform(lambda y: y.rolling(4, min_periods=1).mean())
    d["k"] = (d.id % 3).astype(str)
    found = sf.fit_model("y ~ k", d, **CURVES).anova(seed=1, n_boot=10_000)
    curves, rng = d.y.to_numpy().reshape(30, 20), np.random.default_rng(0)
    shuffled = np.array([rng.permutation(curves) for _ in range(4000)]).reshape(-1, 3, 10, 20)
    largest = stats.f_oneway(*shuffled.swapaxes(0, 1), axis=1).statistic.max(axis=1)
    assert found.thresholds["k"] == pytest.approx(np.quantile(largest, 0.95), rel=0.1)


def test_contrasts_between_subjects_share_their_degrees_of_freedom():
    d = repeated(subjects=16).query("c == 'u'").assign(k=lambda d: (d.id % 4).astype(str))
    d["y"] /= d.groupby(["k", "t"]).y.transform("std")  # equal spreads, as the classical F assumes
    fit = sf.fit_model("y ~ k", d, **CURVES)
    found = fit.anova(grid={"t": [2]}, seed=1, n_boot=10_000)
    assert found.thresholds["k"] == pytest.approx(stats.f.isf(0.05, 3, 12), rel=0.07)


def test_contrasts_within_subjects_each_have_their_own_degrees_of_freedom():
    d = repeated(subjects=16).assign(k=lambda d: (d.id % 4).astype(str))
    fit = sf.fit_model("y ~ k * c", d, visit="c", **CURVES)
    found = fit.anova("c", grid={"t": [2]}, seed=1, n_boot=10_000)
    # Between the classical test and Greenhouse and Geisser's lower bound.
    assert stats.f.isf(0.05, 2, 24) <= found.thresholds["c"] < stats.f.isf(0.05, 1, 12)


def unbalanced(family="gaussian"):
    d = repeated(subjects=17)
    d = d[(d.id % 5 > 0) | (d.c != "v")]
    return d.assign(y=d.y > 0.5) if family == "binomial" else d


ROUTES = {
    "regression": lambda f, d: sf.fit_model(f, d.query("t == 4"), id="id"),
    "mixed": lambda f, d: sf.fit_model(f"{f} + (1 | id)", d.query("t == 4")),
    "curves": lambda f, d: sf.fit_model(f, d, visit="c", **CURVES),
    "field": lambda f, d: sf.fit_model(
        f, d.assign(k=d.id.astype(str) + d.c.astype(str)), domain="t", replicate="k"
    ),
}


@pytest.mark.filterwarnings("ignore:The residuals are autocorrelated")
@pytest.mark.parametrize("route", ROUTES)
def test_no_f_depends_on_the_coding(route):
    d = unbalanced()
    other = d.assign(c=pd.Categorical(d.c, list("wuv")), g=1 * (d.g == "a"))
    first, second, third = (
        ROUTES[route](formula, own).anova(seed=1).to_frame()
        for formula, own in (("y ~ g * c", d), ("y ~ g * c", other), ("y ~ g * C(c, sum)", d))
    )
    for found in (second, third):
        assert_allclose(found.F, first.F, rtol=1e-4)
        assert_allclose(found.p, first.p, atol=0.03)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ g * c + (1 | id)", {"visit": "c", **CURVES}),
        ("y ~ g * c", {"visit": "c", "family": "binomial", **CURVES}),
        ("y ~ g + c + s(t, k=6) + s(t, by=c, k=6) + fpca(id)", {"visit": "c", **CURVES}),
        ("y ~ g + c + s(t, by=c, k=8) + (1 | id)", {}),
        ("y ~ g + c + s(t, by=c, k=6)", {"id": "id"}),
    ],
)
def test_every_model_finds_where_the_conditions_differ(formula, options):
    fit = sf.fit_model(formula, unbalanced(options.get("family", "gaussian")), **options)
    points = fit.anova("c", grid={"t": [0, 4]}, seed=1).points()
    assert points.t.tolist() == [0, 4]
    assert points.p[0] > 0.05 > points.p[1]


@pytest.mark.parametrize("correlation", [None, "corAR1"])
def test_a_field_has_each_locations_wald_test(correlation):
    d = field(repeated(subjects=30))
    fit = sf.fit_model("y ~ k", d, domain="t", replicate="id", correlation=correlation)
    found = fit.anova(seed=1)
    each = [fit.at_location(t=t).f_test(np.eye(3)[1:]).fvalue for t in range(8)]
    assert_allclose(found.points().F, each)
    one, apart = stats.f.isf([0.05, 0.05 / 8], 2, 27)
    assert one < found.thresholds["k"] < 1.4 * apart


def test_with_one_contrast_a_field_has_the_p_values_of_its_band():
    fit = sf.fit_model("y ~ g", field(repeated(subjects=30)), domain="t", replicate="id")
    band = fit.band("g", seed=1, n_boot=20_000)
    assert_allclose(fit.anova(seed=1, n_boot=20_000).points().p, band.pvalues(), atol=0.02)


def test_the_mean_f_finds_a_broad_weak_effect():
    d = repeated(subjects=20, times=200).query("c == 'u'")
    d["y"] = np.random.default_rng(1).normal(size=len(d)) + 0.3 * (d.g == "b")
    found = sf.fit_model("y ~ g", d, **CURVES).anova(seed=1).to_frame()
    assert found.p_overall["g"] < 0.05 < found.p["g"]


def test_it_prints_plots_and_pickles():
    d = repeated().rename(columns={"c": "<c> $x$"})
    found = sf.fit_model("y ~ g * `<c> $x$`", d, visit="<c> $x$", **CURVES).anova(seed=1)
    assert "<c> $x$: t from 3 to 5" in repr(found) and "&lt;c&gt;" in found._repr_html_()
    assert len(found.plot().draw().axes) == 3
    assert repr(pickle.loads(pickle.dumps(found))) == repr(found)
    scalar = sf.fit_model("y ~ g * site", DATA).anova(seed=1)
    assert "F value" in repr(scalar) and len(scalar.plot().draw().axes) == 3
    assert scalar.to_frame().p.equals(scalar.to_frame().p_overall)


def test_a_term_has_the_same_p_value_alone():
    fit = sf.fit_model("y ~ factor(smoker) * g", DATA)
    whole = fit.anova(seed=1).to_frame()
    for name in ("g:smoker", "factor(smoker):g"):
        assert fit.anova([name], seed=1).to_frame().equals(whole.loc[["smoker:g"]])


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ 1", {}, "no term to test"),
        ("y ~ g", {"terms": "gg"}, "Did you mean 'g'"),
        ("y ~ g", {"terms": 3}, "a list of them"),
        ("y ~ g", {"method": "multiplier"}, "gives only bands"),
        ("y ~ g", {"grid": "g"}, "which the tests run along"),
    ],
)
def test_a_request_that_makes_no_sense_gets_the_fix(formula, options, message):
    with pytest.raises(sf.ScoresError, match=message):
        sf.fit_model(formula, field(repeated(subjects=30)), **CURVES).anova(**options)
