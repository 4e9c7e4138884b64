"""statsmodels and pygam really fit, and our solver steps in where they cannot."""

import pygam
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from release_cases import rows
from statsmodels.regression.linear_model import RegressionModel

import scores_formula as sf

DATA = rows(200)
CURVES = sf.simulate.curves(1, n=30, times=10).data
pytestmark = pytest.mark.filterwarnings("ignore::scores_formula.ScoresWarning")


def band(formula, data=DATA, target="mean", **options):
    return sf.fit_scb(formula, data, target, method="cma", seed=1, **options)


def inflate(monkeypatch, owner):
    """Make the library's estimate 5% too large, and record whether it was given a start."""
    fit, started = owner.fit, []

    def wrong(self, *args, **options):
        started.append(hasattr(self, "coef_") or "start_params" in options)
        result = fit(self, *args, **options)
        if owner is pygam.GAM:
            result.coef_ = result.coef_ * 1.05
        else:
            result._results.params = result._results.params * 1.05
        return result

    monkeypatch.setattr(owner, "fit", wrong)
    return started


@pytest.mark.parametrize(
    ("owner", "formula", "options"),
    [
        (RegressionModel, "y ~ x + g", {"target": "coef"}),
        (sm.GLM, "hit ~ x + z", {"target": "coef", "family": "binomial"}),
        (pygam.GAM, "y ~ s(x) + z", {}),
        (pygam.GAM, "count ~ s(x) + offset(log(w))", {"target": "s(x)", "family": "poisson"}),
        (pygam.GAM, "count ~ s(x)", {"target": "s(x)", "family": sm.families.Tweedie()}),
        (pygam.GAM, "y ~ s(t) + s(t, by=x)", {"data": CURVES, "domain": "t", "id": "id"}),
    ],
)
def test_the_librarys_answer_reaches_the_band(monkeypatch, owner, formula, options):
    right = band(formula, **options)
    started = inflate(monkeypatch, owner)
    assert_allclose(band(formula, **options).estimate, 1.05 * right.estimate)
    assert started == [False]


def test_the_mean_model_decides_the_components(monkeypatch):
    shifted = CURVES.assign(y=CURVES.y + 50 * CURVES.x)
    right = sf.fit_model("y ~ x", shifted, domain="t", id="id").eigenvalues
    inflate(monkeypatch, pygam.GAM)
    wrong = sf.fit_model("y ~ x", shifted, domain="t", id="id").eigenvalues
    assert wrong.sum() > 1.3 * right.sum()


@pytest.mark.parametrize("formula", ["{} ~ x + z", "{} ~ s(x) + z"])
@pytest.mark.parametrize(
    "family", ["gaussian", "gamma", sm.families.Gamma(sm.families.links.Log())]
)
@pytest.mark.parametrize("unit", [1e-12, 1e-6, 1e9])
def test_no_units_defeat_the_fit(formula, family, unit, capsys):
    usual = band(formula.format("size"), family=family)
    data = DATA.assign(scaled=DATA["size"] * unit, z=DATA.z / unit)
    scaled = band(formula.format("scaled"), data, family=family)
    assert_allclose(scaled.estimate / unit, usual.estimate, rtol=1e-5)
    assert_allclose(scaled.upper / unit, usual.upper, rtol=0.01)
    assert_allclose(scaled.model.predict(data), scaled.estimate)
    assert capsys.readouterr() == ("", "")


def test_our_solver_takes_over_and_says_so(monkeypatch):
    formulas = {"statsmodels": "count ~ x", "pygam": "count ~ s(x)"}
    theirs = {name: band(formula, family="poisson") for name, formula in formulas.items()}

    def fail(*_, **__):
        raise ValueError

    for owner in (sm.GLM, pygam.GAM):
        monkeypatch.setattr(owner, "fit", fail)
    for name, formula in formulas.items():
        ours = band(formula, family="poisson")
        assert_allclose(ours.upper, theirs[name].upper, rtol=1e-6)
        assert f"{name} could not fit" in repr(ours) and "could not" not in repr(theirs[name])


def test_a_family_that_pygam_lacks():
    family = sm.families.NegativeBinomial(alpha=0.3)
    smooth = band('count ~ s(x, bs="cr", k=5, fx=TRUE)', family=family)
    plain = band("count ~ 0 + cr(x, df=5)", family=family)
    assert_allclose([smooth.estimate, smooth.se], [plain.estimate, plain.se], rtol=1e-6)
    assert "could not" not in repr(smooth)
