"""Estimates and standard errors, against R's glm and SCoRES's results."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import rdata
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from support import read_fixture

import scores_formula as sf

DATA = read_fixture("glm/data.csv")
FITS = read_fixture("glm/fits.csv")
LINKS = sm.families.links
OTHER_LINKS = {
    ("gaussian", "log"): sm.families.Gaussian(LINKS.Log()),
    ("binomial", "probit"): sm.families.Binomial(LINKS.Probit()),
    ("binomial", "cloglog"): sm.families.Binomial(LINKS.CLogLog()),
    ("poisson", "sqrt"): sm.families.Poisson(LINKS.Sqrt()),
    ("Gamma", "log"): sm.families.Gamma(LINKS.Log()),
    ("Gamma", "identity"): sm.families.Gamma(LINKS.Identity()),
}
CUBICS = "y ~ x1 + I(x1^2) + I(x1^3) + x2 + I(x2^2) + I(x2^3)"


@pytest.mark.parametrize("case", FITS.case.unique())
@pytest.mark.filterwarnings("ignore:.*overdispersion")  # some models leave out real effects
def test_fit_is_rs(case):
    rows = FITS[FITS.case == case]
    first, table, mean = rows.iloc[0], rows.iloc[:-1], rows.iloc[-1]
    options = {
        "family": OTHER_LINKS.get((first.family, first.link), first.family),
        "weights": None if pd.isna(first.weights) else first.weights,
        "n_boot": 200,
        "seed": 1,
    }
    band = sf.fit_scb(first.formula, DATA, "coef", **options)
    assert band.n_obs == first.n
    assert list(band.model.params.index) == list(band.to_frame().term) == list(table.term)
    for estimate, se in ((band.estimate, band.se), (band.model.params, band.model.bse)):
        assert_allclose(estimate, table.estimate, rtol=1e-7)
        assert_allclose(se, table.se, rtol=1e-7)

    new = pd.DataFrame({"x": [0.5], "g": "b", "year": 2001, "time": 2})
    used = [name for name in new if name in first.formula.split("~")[1].replace("log", "")]
    band = sf.fit_scb(first.formula, DATA, grid=new[used], **options)
    assert_allclose([band.estimate[0], band.se[0]], [mean.estimate, mean.se], rtol=1e-7)
    assert band.lower < band.estimate < band.upper


def test_the_model_is_a_working_statsmodels_result():
    data = DATA.dropna().query("w > 0 and trials > 0").assign(f=lambda d: d.trials - d.s)
    ours = sf.fit_scb("y ~ x", data, weights="w", method="cma").model
    theirs = smf.wls("y ~ x", data, weights=data.w).fit()
    for name in ("rsquared", "fvalue", "llf", "HC3_se", "pvalues", "fittedvalues"):
        assert_allclose(getattr(ours, name), getattr(theirs, name))
    assert "(Intercept)" in str(ours.summary())

    band = sf.fit_scb("cbind(s, f) ~ x", data, family="binomial", method="cma")
    ours = pickle.loads(pickle.dumps(band)).model
    theirs = smf.glm("s + f ~ x", data, family=sm.families.Binomial()).fit()
    for name in ("deviance", "null_deviance", "aic", "pearson_chi2", "fittedvalues"):
        assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=1e-6)
    assert_allclose(band.estimate, theirs.fittedvalues, rtol=1e-6)
    assert "Binomial" in str(ours.summary())


@pytest.mark.parametrize(
    ("name", "family", "critical"), [("linear", "gaussian", 2.56), ("logistic", "binomial", 2.50)]
)
def test_the_papers_cubic_bands(shared, name, family, critical):
    data = pd.read_csv(shared / "reference" / f"{name}_data.csv")
    reference = pd.read_csv(shared / "reference" / f"{name}_band.csv")
    grid = reference[["x1", "x2"]]
    band = sf.fit_scb(CUBICS, data, family=family, grid=grid, n_boot=20_000, seed=1)
    assert_allclose(band.estimate, reference.Mean, atol=1e-9)
    assert band.critical == pytest.approx(critical, abs=0.08)
    link = (lambda mean: mean) if family == "gaussian" else LINKS.Logit()
    multiple = (link(reference.scb_up) - link(reference.Mean)) / band.se
    assert np.ptp(multiple) < 1e-6


def test_the_papers_ipad_examples(shared):
    reference = pd.read_csv(shared / "reference" / "ipad_linear_coef.csv")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        ipad = rdata.read_rda(shared / "data" / "ipad.rda")["ipad"].query("t_mmr1 > 0")
    covariates = list(reference.term[1:])
    band = sf.fit_scb("log(t_mmr1) ~ .", ipad[[*covariates, "t_mmr1"]], "coef", n_boot=5000, seed=1)
    assert_allclose(band.estimate, reference.Mean, rtol=1e-8)
    assert_allclose(band.se, reference.se, rtol=1e-8)
    assert band.critical == pytest.approx(3.83, abs=0.15)
    with pytest.raises(sf.ScoresError, match="'recent_smoke' is constant"):
        sf.fit_scb("recent_smoke ~ .", ipad[[*covariates, "recent_smoke"]], family="binomial")


def test_the_papers_blood_pressure_example(shared):
    women = pd.read_csv(shared / "data" / "bp_preg.csv").groupby("ID")[["SBP", "Creatinine"]].mean()
    creatinine = np.arange(31, 121)
    band = sf.fit_scb("SBP ~ Creatinine", women, grid={"Creatinine": creatinine}, seed=1)
    assert np.interp(130, band.estimate, creatinine) == pytest.approx(77, abs=1)
    assert not band.regions(130).inner.any()
