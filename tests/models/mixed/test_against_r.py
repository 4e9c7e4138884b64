"""Random terms, families, smooths and serial errors against R's fits (tests/r/mixed.R)."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import t
from support import FIXTURES, read_fixture

import scores_formula as sf

CASES = list(map(json.loads, (FIXTURES / "mixed" / "fits.jsonl").read_text("utf-8").splitlines()))
DATA, GRID = read_fixture("mixed/data.csv"), read_fixture("mixed/grid.csv")

# Many cases leave out real effects on purpose, and the grid holds spare columns.
pytestmark = pytest.mark.filterwarnings("ignore::scores_formula.ScoresWarning")


def cases(chosen):
    kept = list(filter(chosen, CASES))
    names = [" ".join([c["by"], c["formula"], *c["arguments"].values()]) for c in kept]
    return pytest.mark.parametrize("case", kept, ids=names)


def unbracketed(name):
    return name.replace("(", "").replace(")", "")


def fit_case(case):
    return sf.fit_model(case["formula"], DATA, **case["arguments"])


def assert_agrees(estimate, se, expected, expected_se):
    assert np.abs((estimate - expected) / expected_se).max() < 0.02
    np.testing.assert_allclose(se, expected_se, rtol=0.02)


@cases(lambda case: True)
def test_the_fit_is_that_of_r(case):
    fit = fit_case(case)
    assert "did not converge" not in fit.summary()
    if "link" in case:
        band = fit.band(grid=GRID, method="cma", n_boot=200)
        linear = band.estimate if band._linear is None else band._linear
        assert_agrees(linear, band.se, case["link"], np.array(case["se"]))
        if "term" in case:
            first = fit.band(fit.edf.index[0], grid=GRID, method="cma", n_boot=200)
            assert np.abs((first.estimate - case["term"]) / first.se).max() < 0.02
    else:
        band = fit.band("coef", method="cma", n_boot=200)
        assert list(fit.coef.index) == list(case.get("coef", fit.coef.index))
        expected = case.get("values") or list(case["coef"].values())
        assert_agrees(fit.coef.to_numpy(), band.se, expected, np.array(case["se"]))
    for name in {"theta", "rho"} & set(case):
        assert getattr(fit, name) == pytest.approx(case[name], rel=0.005)
    if "variances" in case:
        table = fit.variance_components
        ours, theirs = table.variance[: len(case["variances"])], case["variances"]
        if "groups" in case:  # lme4 has an order of its own
            names = [*zip(map(unbracketed, case["groups"]), case["terms"], strict=True)]
            ours = table.set_index(["group", "term"]).variance[names]
        np.testing.assert_allclose(ours, theirs, rtol=0.02, atol=1e-6)
    if "conditional" in case:
        spread = np.std(case["conditional"])
        np.testing.assert_allclose(fit.predict(GRID, True), case["conditional"], atol=0.02 * spread)
    if "effects" in case:
        assert ("singular" in fit.summary()) == case["singular"]
        np.testing.assert_allclose(
            np.sort(fit.correlations.correlation),
            np.sort(np.array(case["correlations"], dtype=float)),
            atol=0.005,
        )
        for group, effects in case["effects"].items():
            theirs = pd.DataFrame(effects)
            ours = fit.random_effects[unbracketed(group)].loc[theirs.index, theirs.columns]
            np.testing.assert_allclose(ours, theirs, atol=0.002)


@cases(lambda case: "kr_se" in case)
def test_at_one_point_the_default_is_pbkrtests_interval(case):
    fit = fit_case(case)
    for name, se, df in zip(fit.coef.index, case["kr_se"], case["kr_df"], strict=True):
        band = fit.band(name, n_boot=200_000, seed=1)
        assert band.se[0] == pytest.approx(se, rel=1e-3)
        assert band.critical == pytest.approx(t.ppf(0.975, df), rel=0.01)
