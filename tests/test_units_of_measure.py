"""No default band depends on the units of the outcome, a covariate, the domain or the weights."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import scores_formula as sf

CURVES = {"domain": "t", "id": "id"}
MGCV = "y ~ s(t, k=6) + s(t, by=x, k=6)"
# A formula, the outcome, and the arguments. Rows are one time of the curves unless they have these.
MODELS = {
    "linear": ("y ~ x", "normal", {}),
    "clustered": ("y ~ x", "normal", {"id": "site"}),
    "generalised": ("y ~ x", "counts", {"family": "quasipoisson"}),
    "additive": ("y ~ s(x, k=5)", "normal", {}),
    "additive counts": ("y ~ s(x, k=5)", "counts", {"family": "quasipoisson"}),
    "mixed": ("y ~ x + (1 | site)", "normal", {}),
    "mixed gamma": ("y ~ x + (1 | site)", "positive", {"family": "Gamma(link=log)"}),
    "series": ("y ~ x", "normal", {"correlation": "corAR1", "weights": None}),
    "curves": ("y ~ x", "normal", CURVES),
    "curves with sites": ("y ~ x + (1 | site/id)", "normal", CURVES),
    "curves that tie": ("y ~ x", "counts", CURVES),
    "curves of counts": ("y ~ x", "counts", {**CURVES, "family": "quasipoisson"}),
    "curves in a basis": (f"{MGCV} + fpca(id)", "normal", CURVES),
    "counts in a basis": (MGCV, "counts", {**CURVES, "family": "quasipoisson"}),
    "field": ("y ~ x", "normal", {"domain": "t", "replicate": "id", "weights": None}),
}


def study(outcome):
    rng, (id, t) = np.random.default_rng(1), np.divmod(np.arange(400), 10)
    x = rng.uniform(0, 2, 40)[id]
    mean = x * np.sin(t / 3) + rng.normal(0, 0.5, 40)[id] + rng.normal(0, 0.5, 10)[id % 10]
    y = {
        "normal": rng.normal(mean),
        "positive": rng.gamma(4, np.exp(mean)),
        "counts": rng.poisson(np.exp(mean - 7 * (t > 7))),
    }[outcome]
    weights = rng.uniform(1, 2, 40)[id]
    return pd.DataFrame({"id": id, "site": id % 10, "t": 1.0 * t, "x": x, "y": y, "w": weights})


@cache
def band(name, y=1.0, x=1.0, t=1.0, w=1.0):
    formula, outcome, options = MODELS[name]
    data = study(outcome)
    data = data if "domain" in options else data[data.t == 4]
    data = data.assign(y=data.y * y, x=data.x * x, t=data.t * t, w=data.w * w)
    where = {"at": {"x": 1.5 * x}} if "domain" in options else {"grid": {"x": [0.5 * x, 1.5 * x]}}
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        found = sf.fit_scb(
            formula, data, **{"weights": "w", **where, **options}, seed=1, n_boot=1000
        )
    return found, len(seen)


@pytest.mark.parametrize("name", MODELS)
@settings(max_examples=3)
@given(powers=st.tuples(*[st.sampled_from([-4, -1.5, 2, 5])] * 4))
def test_a_change_of_units_changes_nothing_else(name, powers):
    (plain, warned), units = band(name), 10.0 ** np.array(powers)
    other, also_warned = band(name, *units)
    width = plain.upper - plain.lower
    assert_allclose((other.estimate / units[0] - plain.estimate) / width, 0, atol=1e-3)
    assert_allclose(
        other.se / (1 if "family" in MODELS[name][2] else units[0]), plain.se, rtol=1e-3
    )
    # Rounding may turn a root of the covariance, and so give other draws.
    assert other.critical == pytest.approx(plain.critical, rel=0.1)
    assert warned == also_warned
