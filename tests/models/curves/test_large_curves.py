"""The short cuts that large sets of curves take give what the plain way gives."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import scores_formula as sf
from scores_formula import arrays, simulate
from scores_formula.inference import influence
from scores_formula.inference.ties import tie_step, tie_step_at_points
from scores_formula.solvers.least_squares import factored
from scores_formula.solvers.pointwise import estimates

ROLES = {"domain": "t", "id": "id", "seed": 1}


def assert_same(first, second):
    assert_allclose([first.lower, first.upper], [second.lower, second.upper], atol=1e-6)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
@pytest.mark.parametrize("missing", [0, 0.1])
def test_a_few_curves_at_a_time_give_the_same_band(monkeypatch, family, missing):
    data = simulate.curves(1, n=60, missing=missing).data
    data = data if family == "gaussian" else data.assign(y=1.0 * (data.y > 0.5))
    whole = sf.fit_scb("y ~ x", data, "x", family=family, n_boot=200, **ROLES)
    monkeypatch.setattr(arrays, "BLOCK_CELLS", 20_000)  # 50 curves, and still all the draws
    assert len(list(arrays.row_blocks(np.empty((60, 50))))) == 2
    assert_same(whole, sf.fit_scb("y ~ x", data, "x", family=family, n_boot=200, **ROLES))


def test_a_matrix_is_factored_only_if_that_is_exact():
    rng = np.random.default_rng(1)
    matrix = rng.normal(size=(900, 20)) @ rng.normal(size=(20, 850))
    thin, wide = factored(matrix)
    assert thin.shape == (900, 20)
    assert_allclose(thin @ wide, matrix, atol=1e-10)
    matrix[1] = rng.normal(size=850)  # a row that is not among those it looks at
    assert len(factored(matrix)) == len(factored(rng.normal(size=(900, 850)))) == 1


@pytest.mark.parametrize(
    ("formula", "trials", "is_skipped"),
    [("y ~ x + (1 + x | id)", 48, True), ("y ~ x + (1 + x | id)", 45, False),
     ("y ~ g", 48, True), ("y ~ x + age", 48, False)],
)  # fmt: skip
def test_only_a_balanced_design_skips_the_search_for_weights(
    monkeypatch, formula, trials, is_skipped
):
    rng, trial = np.random.default_rng(1), np.arange(trials).repeat(10)
    data = pd.DataFrame({"id": trial // 4, "trial": trial, "x": trial % 2})
    data = data.assign(t=np.tile(np.arange(10), trials), g=data.id % 2, age=data.id**2)
    data["y"] = rng.normal(size=len(data)) + 3 * rng.normal(size=12)[data.id]
    searches, search = [], estimates.variance_ratios
    monkeypatch.setattr(estimates, "variance_ratios", lambda *a: searches.append(a) or search(*a))
    at = {name: 1 for name in ("x", "g", "age") if f" {name}" in formula}
    band = sf.fit_scb(formula, data, at=at, visit="trial", **ROLES)
    assert bool(searches) != is_skipped
    monkeypatch.setattr(estimates, "_is_balanced", lambda *_: False)
    assert_same(band, sf.fit_scb(formula, data, at=at, visit="trial", **ROLES))


def test_the_draws_of_a_balanced_design_are_sign_flipped_t_statistics():
    values = np.random.default_rng(1).normal(size=(12, 5))
    residuals, even = values - values.mean(axis=0), np.full((12, 5), 1 / 12)
    own = influence.Influence(residuals / 11, even, even, np.zeros(12, int), values[:0])
    sampling = sf.options.read_sampling({}, seed=1)
    t = influence._Errors(own, sampling).flipped(50).t
    flipped = np.sign(np.random.default_rng(1).random((50, 12, 1)) - 0.5) * residuals
    assert_allclose(t, flipped.mean(axis=1) / flipped.std(axis=1, ddof=1) * 12**0.5)


@pytest.mark.parametrize("tied", [0, 5, 6, 20])
def test_ties_in_a_table_are_those_in_its_rows(tied):
    rng = np.random.default_rng(1)
    values, seen = rng.normal(size=(30, 8)), rng.random((30, 8)) > 0.1
    values[:tied, 3], seen[:, 3] = 0, True
    step = tie_step_at_points(values, seen)
    assert step == tie_step(values[seen], np.nonzero(seen)[1])
    assert (step > 0) == (tied >= 6)


def test_a_fit_shares_no_array_with_the_user():
    columns = {
        name: own.to_numpy(float, copy=True) for name, own in simulate.curves(1).data.items()
    }
    fit = sf.fit_model("y ~ x", pd.DataFrame(columns, copy=False), domain="t", id="id")
    before = fit.band(sf.difference({"x": 1}, {"x": 0}), average=True, seed=1)
    for own in columns.values():
        own[:] = own[::-1] ** 2
    for later in fit, pickle.loads(pickle.dumps(fit)):
        after = later.band(sf.difference({"x": 1}, {"x": 0}), average=True, seed=1)
        assert_array_equal(after.upper, before.upper)


def test_weights_and_a_gap_do_not_part_outcomes_at_a_ceiling():
    rng, subject = np.random.default_rng(0), np.arange(40).repeat(15)
    data = pd.DataFrame({"id": subject, "t": np.tile(range(15), 40), "x": subject % 2})
    data["w"] = rng.uniform(0.3, 3, 40)[subject]
    data["y"] = np.minimum(101.7 + rng.normal(size=40)[subject] + rng.normal(0, 0.5, 600), 100)
    at_100, at_0 = (
        sf.fit_scb("y ~ x", own[1:], "x", weights="w", **ROLES)
        for own in (data, data.assign(y=data.y - 100))
    )
    assert at_0.se.min() > 0.01
    assert_same(at_100, at_0)
