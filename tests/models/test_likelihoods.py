"""The object at `band.model` has R's likelihood, criteria and errors, or none (likelihoods.R)."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import read_fixture

import scores_formula as sf

DATA = read_fixture("mgcv/additive_data.csv").assign(v=lambda d: 1 + (d.index + 1) % 3)
DATA["burst"] = DATA["count"] * DATA.v**2
CASES = read_fixture("glm/likelihoods.csv").fillna({"weights": ""})
IS_GAM = CASES.formula.str.contains("s(x)", regex=False)


def cases(table):
    names = (table.formula + " " + table.family + " " + table.weights).tolist()
    return pytest.mark.parametrize("case", list(table.itertuples()), ids=names)


def model(case):
    return sf.fit_model(case.formula, DATA, family=case.family, weights=case.weights or None).model


@cases(CASES[~IS_GAM])
def test_a_glm_has_rs_criteria(case):
    results = model(case)
    for own in (results, pickle.loads(pickle.dumps(results))):
        found = [own.llf, own.aic, own.info_criteria("bic")]
        assert_allclose(found, [case.loglik, case.aic, case.bic], rtol=1e-7)
    assert_allclose(np.log(results.pvalues["x"]), np.log(case.p), rtol=1e-4)
    assert f"{case.loglik:.5g}"[:5] in str(results.summary())


@cases(CASES[IS_GAM])
def test_a_gam_has_mgcvs_statistics_or_none(case, capsys):
    gam = model(case)
    statistics = gam.statistics_
    likelihood = np.nan if "Gamma" in case.family else case.loglik
    assert_allclose(statistics["loglikelihood"], likelihood, atol=0.02)
    assert_allclose(statistics["deviance"], case.deviance, rtol=1e-3)
    explained = np.nan if "offset" in case.formula else 1 - case.deviance / case.null
    assert_allclose(statistics["pseudo_r2"]["explained_deviance"], explained, rtol=1e-3)
    assert np.isnan([statistics["AIC"], statistics["AICc"], *statistics["p_values"]]).all()

    df = np.inf if gam.distribution._known_scale else len(DATA) - statistics["edof"]
    limits = gam.link.link(gam.confidence_intervals({"x": [0.02], "g": ["b"], "w": [1]}), None)
    assert_allclose(np.ptp(limits) / 2 / stats.t.ppf(0.975, df), case.se, rtol=0.01)
    pickle.loads(pickle.dumps(gam)).summary()
    assert f"Deviance: {statistics['deviance']:.5g}" in capsys.readouterr().out


def test_a_location_has_lms_criteria_or_none():
    field = pd.concat([DATA.assign(cell=cell, r=DATA.index) for cell in (0, 1)])
    options = {"domain": "cell", "replicate": "r", "weights": "w"}
    own, case = sf.fit_model("y ~ x + g", field, **options).at_location(cell=0), CASES.iloc[1]
    assert_allclose([own.llf, own.aic, own.bic], [case.loglik, case.aic, case.bic])
    serial = sf.fit_model("y ~ x + g", field, correlation="corAR1", **options).at_location(cell=0)
    assert np.isnan([serial.llf, serial.aic, serial.bic]).all()
