"""What every fit gives, and what `band.model` remembers of it."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose, assert_array_equal
from release_cases import band_of, calls, rows

import scores_formula as sf

DATA, CALLS = rows(), calls()
NEW = DATA.sample(6, random_state=0).iloc[:, ::-1]
OF_BANDS = ("target", "grid", "at", "method")
pytestmark = pytest.mark.filterwarnings("ignore::scores_formula.ScoresWarning")


@pytest.mark.parametrize("name", CALLS)
def test_fit_scb_is_the_two_calls_and_the_model_answers_alike(name):
    formula, data, options = CALLS[name]
    asked = {k: v for k, v in options.items() if k in OF_BANDS} | {"n_boot": 400, "seed": 1}
    fit = sf.fit_model(formula, data, **{k: v for k, v in options.items() if k not in asked})
    band, stored = band_of(CALLS[name]), pickle.loads(pickle.dumps(fit.model))
    assert isinstance(band.fit, sf.Fit) and formula in str(fit.summary())
    assert_array_equal(fit.coef, band.fit.coef)
    if name.startswith("lf"):
        asked["target"] = "y"
    for again in (fit.band(**asked), sf.scb_from_model(stored, **asked)):
        assert_allclose([again.lower, again.upper], [band.lower, band.upper], rtol=1e-9)


@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("y ~ x + z", "gaussian"),
        ("y ~ poly(x, 2) + g + offset(w)", "gaussian"),
        ("count ~ z + x * g + offset(log(w))", "poisson"),
        ("y ~ z + s(x) + g", "gaussian"),
        ("count ~ z + s(x) + offset(log(w))", "poisson"),
    ],
)
def test_predictions_go_by_name(formula, family):
    band = sf.fit_scb(formula, DATA, family=family, method="cma")
    expected = band.estimate[NEW.index]
    assert band.fit.predict(NEW).index.equals(NEW.index)
    for model in (band.fit, band.model, pickle.loads(pickle.dumps(band)).model):
        assert_allclose(model.predict(NEW), expected)
        assert_allclose(model.predict(NEW.to_dict("list")), expected)
        with pytest.raises(sf.ScoresError, match="no column 'x'"):
            model.predict(NEW.drop(columns="x"))
    assert band.fit.predict(NEW.assign(x=[np.nan, *NEW.x[1:]])).isna().sum() == 1


def test_a_design_matrix_predicts_as_in_statsmodels():
    model = sf.fit_model("y ~ x + g", DATA).model
    theirs = smf.ols("y ~ x + g", DATA).fit()
    named = pd.DataFrame(model.model.exog, columns=model.params.index)
    unnamed = named.set_axis(["const", "x", "b", "c"], axis=1)
    for matrix in (None, named.to_numpy(), named, named.iloc[:, ::-1], unnamed):
        assert_allclose(model.predict(matrix), theirs.fittedvalues)
    assert_allclose(model.get_prediction(NEW).se_mean, theirs.get_prediction(NEW).se_mean)
    with pytest.raises(sf.ScoresError, match="no column 'g'"):
        model.predict(DATA[["x", "z", "w", "y"]])


def test_curves_and_fields_predict_their_mean():
    curves = sf.simulate.curves(1, n=30, times=8).data
    fit, new = sf.fit_model("y ~ x", curves, domain="t", id="id"), curves.sample(9, random_state=0)
    functions = fit.coef.loc[new.t].to_numpy()
    assert_allclose(fit.predict(new), functions[:, 0] + new.x * functions[:, 1])

    field = sf.simulate.field(1, n=20, shape=(3, 2)).data.sample(frac=1, random_state=0)
    fit = sf.fit_model("temp ~ future", field, domain=["lon", "lat"], replicate="year")
    means = field.groupby(["lon", "lat", "future"]).temp.transform("mean")
    assert_allclose(fit.model.predict(field), means)
    assert fit.coef.loc[(2, 1), "future"] == fit.coefficients["future"][2, 1]
    with pytest.raises(sf.ScoresError, match="no location lon = 7"):
        fit.predict(field.assign(lon=7))


def test_curves_as_covariates_predict_each_subject():
    formula, data, _ = CALLS["lf, cma"]
    fit = sf.fit_model(formula, data, domain="t", id="id")
    new = data[data.id < 5].drop(columns="x").sample(frac=1, random_state=0)
    for model in (fit, fit.model):
        assert_allclose(model.predict(new), fit.band("mean", method="cma").estimate[:5])
    with pytest.raises(sf.ScoresError, match="need the 8 values of 't'"):
        fit.predict(new[new.t > 0])


def test_a_summary_has_rs_table():
    fit = sf.fit_model("count ~ x + z", DATA, family="poisson")
    theirs = smf.glm("count ~ x + z", DATA, family=sm.families.Poisson()).fit()
    line = next(line for line in fit.summary().splitlines() if line.startswith("z "))
    expected = [each["z"] for each in (theirs.params, theirs.bse, theirs.tvalues, theirs.pvalues)]
    assert_allclose(list(map(float, line.split()[1:])), expected, rtol=2e-3)
    assert "Pr(>|z|)" in fit.summary() and f"deviance: {theirs.deviance:.5g}" in fit.summary()
    assert "Pr(>|t|)" in sf.fit_model("y ~ s(x) + g", DATA).summary()
    assert "ignore the clusters" in sf.fit_model("y ~ x", DATA, id="id").summary()


def test_cma_for_an_unpenalised_smooth_with_clusters_is_the_regressions():
    options = {"grid": "x", "id": "id", "method": "cma", "seed": 1, "n_boot": 50_000}
    smooth = sf.fit_scb('y ~ s(x, bs="cr", k=5, fx=TRUE)', DATA, **options)
    plain = sf.fit_scb("y ~ 0 + cr(x, df=5)", DATA, **options)
    assert_allclose(smooth.se, plain.se, rtol=1e-6)
    assert smooth.critical == pytest.approx(plain.critical, rel=0.02)
