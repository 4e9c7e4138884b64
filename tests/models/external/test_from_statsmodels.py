import pickle

import formulaic
import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
import statsmodels.formula
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from support import read_fixture

import scores_formula as sf
from scores_formula.models.external import scb_from_model

DATA = read_fixture("glm/data.csv").assign(site=np.arange(80) % 16, k=np.arange(80) % 3 + 1)
FULL = DATA.dropna().query("w > 0")
GRID = pd.DataFrame({"x": [0, 0.5, 1.5], "g": ["b", "a", "c"]})


@pytest.fixture(params=["patsy", "formulaic"])
def engine(request, monkeypatch):
    if hasattr(statsmodels.formula, "options"):
        monkeypatch.setattr(statsmodels.formula.options, "formula_engine", request.param)
    elif request.param == "formulaic":
        pytest.skip("statsmodels 0.14 reads formulas only with patsy")


def test_a_line_on_a_wide_grid_gives_working_hotelling():
    data = FULL.head(12)
    x = data.x.mean() + data.x.std() * np.tan(np.linspace(-1.57, 1.57, 200))
    with pytest.warns(sf.ScoresWarning, match="outside the data"):
        band = scb_from_model(smf.ols("y ~ x", data).fit(), grid={"x": x}, n_boot=300_000, seed=1)
    assert band.critical == pytest.approx(np.sqrt(2 * stats.f.ppf(0.95, 2, 10)), abs=0.02)


def test_all_pairs_in_a_balanced_design_give_tukey():
    data = pd.DataFrame({"g": list("abcd") * 5, "y": DATA.y[:20]})
    band = scb_from_model(smf.ols("y ~ g", data).fit(), sf.pairwise("g"), n_boot=300_000, seed=1)
    tukey = stats.studentized_range.ppf(0.95, 4, 16) / np.sqrt(2)
    assert band.critical == pytest.approx(tukey, abs=0.02)


FITS = {
    "ols": lambda: smf.ols("y ~ bs(x, df=4) + g", FULL).fit(),
    "robust": lambda: smf.ols("y ~ center(x) * g", FULL).fit(cov_type="HC3"),
    "robust later": lambda: smf.ols("y ~ x + g", FULL).fit().get_robustcov_results("HC1"),
    "wls": lambda: smf.wls("y ~ I(x**2) + C(g, Treatment('b'))", FULL, weights=FULL.w).fit(),
    "gls": lambda: smf.gls("y ~ x + g", FULL, sigma=0.3 + np.eye(len(FULL))).fit(),
    "glm": lambda: smf.glm("hit ~ np.exp(x) + g", DATA, family=sm.families.Binomial()).fit(),
    "gee": lambda: smf.gee("count ~ x + g", "site", DATA, family=sm.families.Poisson()).fit(),
    "logit": lambda: smf.logit("hit ~ x + g", DATA).fit(disp=0),
    "probit": lambda: smf.probit("hit ~ x + g", DATA).fit(disp=0),
    "poisson": lambda: smf.poisson("count ~ x + g", DATA).fit(disp=0),
}


@pytest.mark.parametrize("name", FITS)
@pytest.mark.filterwarnings("ignore:.*overdispersion")  # the counts lack their offset
@pytest.mark.filterwarnings("ignore:Few clusters")
def test_means_are_statsmodels_predictions(engine, name):
    fit = FITS[name]()
    band = scb_from_model(fit, grid=GRID, n_boot=200)
    assert_allclose(band.estimate, fit.predict(GRID))
    if name in ("logit", "probit", "poisson"):
        assert_allclose(band.se, fit.get_prediction(GRID, which="linear").se)
    else:
        theirs = fit.get_prediction(GRID)
        assert_allclose(band.se, getattr(theirs, "linpred", theirs).se_mean)
    assert_allclose(scb_from_model(fit, n_boot=200).estimate, fit.predict())
    assert_allclose(scb_from_model(fit, "coef", n_boot=200).se, fit.bse)
    assert band.model is fit


def test_mixed_models_give_their_fixed_effects(engine):
    data = FULL.assign(y=FULL.y + np.sin(FULL.site))
    fit = smf.mixedlm("y ~ x + g", data, groups="site").fit()
    assert_allclose(scb_from_model(fit, "coef").se, fit.bse_fe)
    assert_allclose(scb_from_model(fit, grid=GRID).estimate, fit.predict(GRID))


@pytest.mark.parametrize(
    ("fit", "law"),
    [
        (lambda: smf.ols("y ~ x", FULL.head(8)).fit(), stats.t(6)),
        (lambda: smf.glm("y ~ x", FULL.head(8)).fit(), stats.t(6)),
        (lambda: smf.glm("s ~ x", FULL.head(8), family=sm.families.Poisson()).fit(), stats.norm),
        (lambda: smf.ols("y ~ x", FULL).fit("qr", "cluster", {"groups": FULL.site}), stats.t(15)),
    ],
)
def test_one_coefficient_gives_the_models_own_quantile(fit, law):
    band = scb_from_model(fit(), "x", n_boot=300_000, seed=1)
    assert band.critical == pytest.approx(law.ppf(0.975), abs=0.02)


def test_offsets_and_exposure_are_covariates():
    fit = smf.glm(
        "count ~ x", FULL, family=sm.families.Poisson(), exposure=FULL.time, offset=FULL.w / 9
    ).fit()
    assert_allclose(scb_from_model(fit).estimate, fit.fittedvalues)
    band = scb_from_model(fit, grid={"x": [1]}, at={"exposure": 3})
    assert_allclose(band.estimate, 3 * np.exp(fit.params.sum()))
    assert band.at == {"offset": 0, "exposure": 3}


def test_terms_levels_and_quoted_names(engine):
    data = DATA.assign(**{"a b": DATA.time, "flag": DATA.hit == 1, "g": pd.Categorical(DATA.g)})
    fit = smf.ols("y ~ C(k) + Q('a b') + flag + g", data).fit()
    band = scb_from_model(fit, grid="k")
    assert band.at == {"a b": pytest.approx(DATA.time.mean()), "flag": False, "g": "a"}
    assert_allclose(np.diff(band.estimate)[0], fit.params["C(k)[T.2]"])
    assert_allclose(scb_from_model(fit, "C(k)").estimate, fit.params.filter(like="C(k)"))
    assert_allclose(pickle.loads(pickle.dumps(band)).upper, band.upper)
    assert_allclose(scb_from_model(smf.ols("y ~ 1", DATA).fit()).estimate, DATA.y.mean())


@pytest.mark.parametrize("build", [patsy.dmatrices, formulaic.model_matrix])
def test_matrices_keep_their_formula(build):
    fit = sm.OLS(*build("y ~ x + I(x**2) + g", DATA.dropna())).fit()
    expected = smf.ols("y ~ x + I(x**2) + g", DATA.dropna()).fit().predict(GRID)
    assert_allclose(scb_from_model(fit, grid=GRID, data=DATA.dropna()).estimate, expected)
    with pytest.raises(sf.ScoresError, match="as data="):
        scb_from_model(fit, grid=GRID)


def test_plain_arrays_take_a_matrix_or_names():
    fit = sm.OLS(FULL.y.to_numpy(), sm.add_constant(FULL[["x", "time"]].to_numpy())).fit()
    new = np.array([[1, 0, 2], [1, 1, 2.0]])
    for options in ({"grid": new}, {"grid": new[:, 1:]}, {"grid": {"x1": [0, 1]}, "at": {"x2": 2}}):
        assert_allclose(scb_from_model(fit, **options).se, fit.get_prediction(new).se_mean)
    with pytest.raises(sf.ScoresError, match="constant column"):
        scb_from_model(fit, grid=new[:, ::-1])


@pytest.mark.filterwarnings("ignore:.*rank")
def test_aliased_coefficients_are_not_reported():
    fit = smf.ols("y ~ x + I(2 * x) + time", FULL).fit()
    reduced = smf.ols("y ~ x + time", FULL).fit()
    assert_allclose(scb_from_model(fit, "coef").se, reduced.bse)
    assert_allclose(scb_from_model(fit).estimate, reduced.fittedvalues)
    with pytest.raises(sf.ScoresError, match="aliased"):
        scb_from_model(fit, "I(2 * x)")


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ I(x - np.mean(x))", {"grid": "x"}, "use other rows"),
        ("y ~ x + g", {"at": {"g": "z"}}, "has not seen 'z'"),
        ("y ~ x + g", {"grid": {"x": [0, np.nan]}}, "missing in rows 1"),
        ("y ~ x + g", {"at": {"x": "a"}}, "fitted as numbers"),
        ("y ~ np.log(time)", {"grid": {"time": [-1, 2]}}, "cannot be evaluated"),
        ("y ~ np.log(time)", {"grid": {"time": [0, 2]}}, "infinite"),
        ("y ~ x", {"method": "pairs"}, "does not apply"),
        ("y ~ x", {"covariance": np.eye(2)}, "does not apply"),
    ],
)
def test_refusals(engine, formula, options, message):
    with pytest.raises(sf.ScoresError, match=message):
        scb_from_model(smf.ols(formula, FULL).fit(), **options)


@pytest.mark.filterwarnings("ignore:.*rank")
def test_a_fit_spoilt_by_its_units_is_refused():
    with pytest.raises(sf.ScoresError, match="rounding"):
        scb_from_model(smf.ols("y ~ I(time * 1e17) + x", FULL).fit(), "x")


def test_models_that_cannot_be_used():
    for model, message in (
        (smf.ols("y ~ x", FULL), "not fitted"),
        (smf.ols("y ~ x", FULL).fit_regularized(alpha=0.1), "unpenalised"),
        (smf.mnlogit("k ~ x", FULL).fit(disp=0), "MNLogit"),
        (smf.glm("I(hit * (k > 1)) ~ C(k)", FULL, family=sm.families.Binomial()).fit(), "separat"),
        ("y ~ x", "not str"),
        (None, "Give a fitted model"),
    ):
        with pytest.raises(sf.ScoresError, match=message):
            scb_from_model(model)
