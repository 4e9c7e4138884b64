"""Targets as weights on the coefficients, against weights worked out by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import scores_formula as sf
from scores_formula.formula import build_design, parse_formula
from scores_formula.targets import Predictor, Request

DATA = pd.DataFrame(
    {
        "y": np.sin(np.arange(12)),
        "x": np.arange(1.0, 13),
        "z": [0, 4, 2] * 3 + [2, 0, 4],
        "g": list("aabbcc") * 2,
        "day": pd.date_range("2024-01-01", periods=12, freq="2D"),
    }
)


def contrast(formula, target="mean", grid=None, at=None):
    design = build_design(parse_formula(formula, DATA.columns), DATA)
    predictor = Predictor.of(design, np.zeros(len(design.column_names)), rows=design.frame)
    return Request(target, grid, at).resolve(predictor)


@pytest.mark.parametrize(
    ("formula", "question", "weights"),
    [
        ("y ~ x + g", {"grid": {"x": [2, 3]}}, [[1, 2, 0, 0], [1, 3, 0, 0]]),
        ("y ~ x + g", {"grid": "g"}, [[1, 6.5, 0, 0], [1, 6.5, 1, 0], [1, 6.5, 0, 1]]),
        ("y ~ x + g", {"at": {"x": 2, "g": "c"}}, [[1, 2, 0, 1]]),
        ("y ~ 0 + x + z", {"grid": {"z": [0, 1], "x": [2, 3]}}, [[2, 0], [3, 0], [2, 1], [3, 1]]),
        ("y ~ 0 + x + z", {}, DATA[["x", "z"]]),
        ("y ~ x + g", {"target": "coef"}, np.eye(4)),
        ("y ~ x + g", {"target": "g"}, np.eye(4)[2:]),
        ("y ~ x + g", {"target": ["gc", "Intercept"]}, np.eye(4)[[3, 0]]),
        ("y ~ I(x^2)", {"target": "I(x ** 2)"}, [[0, 1]]),
        ("y ~ x + g", {"target": {"gc": 1, "gb": -1}}, [[0, 0, -1, 1]]),
        ("y ~ x + g", {"target": pd.DataFrame({"gb": [1, 2]})}, [[0, 0, 1, 0], [0, 0, 2, 0]]),
        ("y ~ g", {"target": sf.pairwise("g")}, [[0, 1, 0], [0, 0, 1], [0, -1, 1]]),
        (
            "y ~ x * g",
            {"target": sf.difference({"g": "c"}, {"g": "b"}), "grid": {"x": [5]}},
            [[0, 0, -1, 1, -5, 5]],
        ),
        (
            "y ~ I(x^3) + log(x) + x:z",
            {"target": sf.slope("x"), "grid": {"x": [1, 4]}},
            [[0, 3, 1, 2], [0, 48, 0.25, 2]],
        ),
        ("y ~ day", {"target": sf.slope("day"), "grid": {"day": ["2024-01-05"]}}, [[0, 1]]),
    ],
)
def test_weights(formula, question, weights):
    assert_allclose(contrast(formula, **question).gradient, weights, atol=1e-7)


def test_offsets_follow_the_target():
    formula, grid = "y ~ z + offset(log(x))", {"x": [2, 4]}
    assert_allclose(contrast(formula, grid=grid).estimate, np.log([2, 4]))
    assert_allclose(contrast(formula, sf.slope("x"), grid).estimate, [0.5, 0.25])
    assert_allclose(contrast(formula, "coef").estimate, 0)


def test_the_domain_and_the_held_values_are_reported():
    found = contrast("y ~ x + z + g", grid=["x", "g"])
    assert (found.domain.names, found.domain.shape, found.at) == (["x", "g"], (100, 3), {"z": 2})


def test_only_estimable_targets_of_an_aliased_model_are_given():
    with pytest.warns(sf.ScoresWarning, match="aliased"):
        data = DATA.assign(z=2 * DATA.x)
        design = build_design(parse_formula("y ~ x + z", data.columns), data)
    predictor = Predictor.of(design, np.zeros(2))
    assert_allclose(Request(at={"x": 2, "z": 4}).resolve(predictor).gradient, [[1, 2]])
    assert_allclose(Request(grid={"x": [3]}).resolve(predictor).gradient, [[1, 3]])  # z follows
    for request in (Request(grid="x", at={"z": 4}), Request("z")):
        with pytest.raises(sf.ScoresError, match="cannot be estimated"):
            request.resolve(predictor)


def test_a_grid_beyond_the_data_warns():
    with pytest.warns(sf.ScoresWarning, match="x = 20, outside the data"):
        contrast("y ~ x", grid={"x": [2, 20]})


@pytest.mark.parametrize(
    ("question", "message"),
    [
        ({"target": "gd"}, "not a coefficient"),
        ({"target": {"g": 1}}, "several coefficients"),
        ({"target": np.ones((2, 3))}, "column for each of the 5"),
        ({"target": {"x": 0}}, "all 0"),
        ({"target": "x", "grid": "x"}, "does not apply"),
        ({"grid": "X"}, "Did you mean 'x'"),
        ({"grid": {"x": []}}, "no points"),
        ({"grid": {"x": range(10**5), "z": range(10**5)}}, "Too many grid points"),
        ({"grid": np.arange(3)}, "grid must be"),
        ({"grid": "x", "at": {"x": 1}}, "Keep one"),
        ({"at": {"x": [1, 2]}}, "one value"),
        ({"at": {"g": "d"}}, "levels"),
        ({"target": sf.slope("g")}, "no slope"),
        ({"target": sf.slope("z"), "grid": {"z": [1]}}, "jumps"),
        ({"target": sf.pairwise("x")}, "needs a factor"),
        ({"target": sf.difference({"z": 2}, {"z": 3})}, "are equivalent"),
    ],
)
def test_refusals(question, message):
    with pytest.raises(sf.ScoresError, match=message):
        contrast("y ~ x + g + I(z > 1)", **question)
