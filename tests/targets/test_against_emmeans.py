"""Effects against emmeans, and the population's mean against glmer. See tests/r/emmeans.R."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import read_fixture

import scores_formula as sf

DATA, RESULTS = read_fixture("emmeans/data.csv"), read_fixture("emmeans/results.csv")
POPULATION = read_fixture("emmeans/population.csv")
DOSES, OTHERS = {"x": [1, 2, 3]}, {"g": ["b", "c"]}
QUESTIONS = {
    "means": ("mean", {"grid": "g"}),
    "link pairs": (sf.pairwise("g"), {}),
    "response pairs": (sf.pairwise("g", scale="response"), {}),
    "differences": (sf.difference({}, {"x": 0.5}, scale="response"), {"grid": DOSES}),
    "log ratios": (sf.ratio({}, {"x": 0.5}), {"grid": DOSES}),
    "log odds ratios": (sf.ratio({}, {"x": 0.5}, of="odds"), {"grid": DOSES}),
    "slopes": (sf.slope("x"), {"grid": "g"}),
    "second derivatives": (sf.slope("x", order=2), {}),
    "response slopes": (sf.slope("x", scale="response"), {"at": {"x": 1}}),
    "response second derivatives": (sf.slope("x", order=2, scale="response"), {"at": {"x": 1}}),
    "averaged means": ("mean", {"grid": "g"}),
    "averaged pairs": (sf.pairwise("g", scale="response"), {}),
    "averaged log ratios": (sf.ratio({}, {"g": "a"}), {"grid": OTHERS}),
    "averaged log odds ratios": (sf.ratio({}, {"g": "a"}, of="odds"), {"grid": OTHERS}),
}
CASES = dict(list(RESULTS.groupby(["formula", "family", "question"])))


@cache
def fitted(formula, family):
    return sf.fit_model(formula, DATA, family=family)


@pytest.mark.parametrize(("formula", "family", "question"), CASES)
def test_estimates_and_standard_errors(formula, family, question):
    theirs, (target, options) = CASES[formula, family, question], QUESTIONS[question]
    average = question.startswith("averaged") or "balanced"
    band = fitted(formula, family).band(
        target, average=average, method="cma", n_boot=200, seed=1, **options
    )
    estimate, se, link = band.estimate, band.se, band.model.model.__dict__.get("family")
    if "ratios" in question:
        estimate = np.log(estimate)
    elif question == "means" and link:
        estimate = link.link(estimate)
    elif question == "averaged means" and link:
        se = se / np.abs(link.link.deriv(estimate))
    assert_allclose(estimate, theirs.estimate, rtol=1e-5, atol=1e-6)
    assert_allclose(se, theirs.se, rtol=1e-5)


@pytest.mark.parametrize(("model", "theirs"), list(POPULATION.groupby(["formula", "family"])))
def test_the_populations_mean_allows_for_the_estimated_variances(model, theirs):
    fit = sf.fit_model(model[0], read_fixture("emmeans/grouped.csv"), family=model[1])
    band = fit.band(grid={"x": theirs.x}, average=True, method="cma", seed=1)
    slope = band.estimate * (1 - band.estimate * (model[1] == "binomial"))
    assert_allclose(band.estimate, theirs.estimate, rtol=1e-3)
    assert_allclose(band.se * slope, theirs.se, rtol=5e-3)
