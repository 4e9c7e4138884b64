"""Averages over aggregated rows, against the same data with a row for each observation."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.special import expit

import scores_formula as sf

CELLS = pd.DataFrame({"g": list("aaabbb"), "kind": list("uvwuvw"), "n": [5000, 900, 100] * 2})
CELLS = CELLS.assign(k=[600, 60, 60, 700, 50, 40], f=lambda d: d.n - d.k)
RISKS = CELLS.groupby("g").k.sum() / CELLS.groupby("g").n.sum()
RATIO, QUICK = sf.ratio({"g": "b"}, {"g": "a"}), {"method": "cma", "n_boot": 200}
EVENTS = pd.concat([CELLS.assign(y=1, n=CELLS.k), CELLS.assign(y=0, n=CELLS.f)], ignore_index=True)
PEOPLE = EVENTS.loc[EVENTS.index.repeat(EVENTS.n)].sample(frac=1, random_state=0)
BINOMIAL = sm.families.Binomial()
MODELS = {
    "cbind": lambda: sf.fit_model("cbind(k, f) ~ g + kind", CELLS, family="binomial"),
    "shares": lambda: sf.fit_model("I(k / n) ~ g + kind", CELLS, family="binomial", weights="n"),
    "frequencies": lambda: sf.fit_model("y ~ g + kind", EVENTS, family="binomial", weights="n"),
    "statsmodels": lambda: smf.glm(
        "y ~ g + kind", EVENTS, family=BINOMIAL, freq_weights=EVENTS.n
    ).fit(),
}
pytestmark = pytest.mark.filterwarnings("ignore:.*overdispersion")


@pytest.mark.parametrize("name", MODELS)
def test_weighted_cells_are_their_people(name):
    people = sf.fit_model("y ~ g + kind", PEOPLE, family="binomial")
    for asked in ({"target": RATIO}, {"grid": "g"}):
        band = sf.scb_from_model(MODELS[name](), average="weighted", **asked, **QUICK)
        expected = people.band(average=True, **asked, **QUICK)
        assert_allclose([band.estimate, band.se], [expected.estimate, expected.se], rtol=1e-5)
    with pytest.warns(sf.ScoresWarning, match="average='weighted'"):
        equal = sf.scb_from_model(MODELS[name](), grid="g", average=True, **QUICK)
    rows = sf.scb_from_model(MODELS[name](), grid="g", average="rows", **QUICK)
    assert_allclose(
        [equal.estimate, rows.estimate], [people.predict(CELLS).groupby(CELLS.g).mean()] * 2
    )


def test_a_saturated_table_is_not_separation():
    fit = sf.fit_model("cbind(k, f) ~ g * kind", CELLS, family="binomial")
    assert_allclose(fit.band(RATIO, average="weighted", **QUICK).estimate, RISKS.b / RISKS.a)
    with pytest.warns(sf.ScoresWarning, match="average='weighted'"):
        fit.band(RATIO, average=True, **QUICK)


def test_rates_are_weighted_by_exposure_once():
    fit = sf.fit_model("k ~ g * kind + offset(log(n))", CELLS, family="poisson")
    for average in (True, "weighted"):
        assert_allclose(fit.band(RATIO, average=average, **QUICK).estimate, RISKS.b / RISKS.a)
    asked = {"grid": "g", "at": {"n": 1000}, **QUICK}
    assert_allclose(fit.band(average="weighted", **asked).estimate, 1000 * RISKS)
    with pytest.warns(sf.ScoresWarning, match="exposure"):
        fit.band(average=True, **asked)


def test_weights_that_change_nothing_or_are_precisions_give_no_warning():
    additive = sf.fit_model("cbind(k, f) ~ g + kind", CELLS, family="binomial")
    band = additive.band(sf.pairwise("g"), average=True, **QUICK)
    assert_allclose(band.estimate, additive.coef["gb"])
    linear = sf.fit_model("I(k / n) ~ g + kind", CELLS.assign(n2=CELLS.n / 1e9), weights="n2")
    assert "whatever its weight" in " ".join(repr(linear.band(average=True, **QUICK)).split())
    assert_allclose(linear.band(average="weighted", **QUICK).estimate, RISKS.mean())


RNG = np.random.default_rng(0)
LONG = sf.from_wide(RNG.normal(size=(40, 8))).assign(x=lambda d: RNG.normal(size=40)[d.id])
LONG = LONG.assign(n=np.where(LONG.x > 0, 60, 5))
LONG["k"] = RNG.binomial(LONG.n, expit(LONG.x + RNG.normal(0, 0.3, 40)[LONG.id]))
LONG["first"] = LONG.groupby("id").k.transform("first")
CURVES = {"domain": "t", "id": "id"}


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("cbind(k, n - k) ~ s(x)", {"id": "id"}),
        ("cbind(k, n - k) ~ x + (1 | id)", {}),
        ("cbind(k, n - k) ~ x", CURVES),
        ("cbind(k, n - k) ~ s(t) + x", CURVES),
        ("cbind(first, n - first) ~ lf(y, k=4) + x", CURVES),
    ],
)
def test_every_route_weights_and_warns(formula, options):
    fit = sf.fit_model(formula, LONG, family="binomial", **options)
    events = LONG["first" if "first" in formula else "k"]
    band = fit.band(average="weighted", n_boot=200)
    assert band.estimate.mean() == pytest.approx(events.sum() / LONG.n.sum(), abs=0.015)
    with pytest.warns(sf.ScoresWarning, match="average='weighted'"):
        band = fit.band(average=True, n_boot=200)
    assert band.estimate.mean() == pytest.approx((events / LONG.n).mean(), abs=0.03)


def test_a_field_has_no_one_weight_for_a_row():
    with pytest.raises(sf.ScoresError, match="Use average=True"):
        sf.fit_scb("y ~ x", LONG, domain="t", replicate="id", weights="n", average="weighted")


def test_a_window_warns_too():
    fit = sf.fit_model("cbind(k, n - k) ~ x", LONG, family="binomial", **CURVES)
    with pytest.warns(sf.ScoresWarning, match="average='weighted'"):
        band = fit.band(sf.window("t", [(0, 7)]), average=True, n_boot=200)
    assert band.estimate == pytest.approx((LONG.k / LONG.n).mean(), abs=0.03)
