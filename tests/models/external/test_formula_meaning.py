"""A fitted model's formula, reference levels and kind carry over to its band."""

import numpy as np
import pygam
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from support import read_fixture

import scores_formula as sf

DATA = read_fixture("mgcv/additive_data.csv")


@pytest.mark.parametrize("target", ["mean", sf.slope("x"), "g"])
@pytest.mark.parametrize(
    ("formula", "family"),
    [("y ~ x + I(x^2) + g", "gaussian"), ("hit ~ poly(x, 2) + g + offset(log(w))", "binomial")],
)
def test_a_bands_own_model_keeps_its_formula(formula, family, target):
    where = {} if target == "g" else {"grid": {"x": [0.1, 0.5, 0.9]}, "at": {"g": "b"}}
    band = sf.fit_scb(formula, DATA, target, family=family, method="cma", **where)
    again = sf.scb_from_model(band.model, target, **where)
    np.testing.assert_allclose([again.estimate, again.se], [band.estimate, band.se])


@pytest.mark.parametrize("term", ["C(g, Treatment('c'))", "C(g, levels=['c', 'b', 'a'])"])
def test_a_factor_sits_at_the_models_reference_level(term):
    assert sf.scb_from_model(smf.ols(f"y ~ x + {term}", DATA).fit(), grid="x").at == {"g": "c"}


def test_a_number_that_is_also_binned_stays_a_number():
    model = smf.ols("y ~ x + C(x // 0.5)", DATA).fit()
    band = sf.scb_from_model(model, sf.slope("x"), grid={"x": [0.2]})
    assert band.estimate[0] == pytest.approx(model.params["x"])


@pytest.mark.filterwarnings("ignore:.*overdispersion")  # the model leaves out real effects
def test_a_regularised_fit_is_refused_and_a_constrained_one_is_not():
    with pytest.raises(sf.ScoresError, match="regularised Logit"):
        sf.scb_from_model(smf.logit("hit ~ x", DATA).fit_regularized(alpha=3, disp=0), "coef")
    model = smf.glm("count ~ x + z", DATA, family=sm.families.Poisson()).fit_constrained("x=0.3")
    assert sf.scb_from_model(model, "z").estimate[0] == pytest.approx(model.params["z"])


def test_a_dict_names_pygams_features():
    model = pygam.LinearGAM(pygam.s(0)).fit(DATA[["x"]].to_numpy(), DATA.y.to_numpy())
    band = sf.scb_from_model(model, grid={"x": [0.2, 0.4]})
    np.testing.assert_allclose(band.estimate, model.predict([[0.2], [0.4]]))
