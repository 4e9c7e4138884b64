"""Curves whose default band stays in a basis: those in mgcv's form, and sparse ones."""

import warnings

import numpy as np
import pandas as pd
import pytest

import scores_formula as sf
from scores_formula import simulate

CURVES = {"domain": "t", "id": "id", "seed": 1, "n_boot": 400}
LONG = "y ~ s(t) + s(t, by=x)"


@pytest.mark.parametrize(
    ("formula", "method"),
    [("y ~ speed", "wild"), ("y ~ speed + s(t, by=speed) + fpca(id)", "robust")],
)
def test_a_heel_strike_is_followed_where_the_curves_hardly_vary(shared, formula, method):
    data = pd.read_csv(shared / "data" / "grf_speed.csv")
    fast = sf.difference({"speed": "c_fast"}, {"speed": "a_slow"})
    band = sf.fit_scb(formula, data, fast, visit="speed", method=method, **CURVES)
    means = data.pivot_table("y", "t", "speed")
    assert np.abs((band.estimate - (means.c_fast - means.a_slow)) / band.se).max() < 0.5


def test_an_effect_like_a_component_of_real_spectra_is_not_shrunk(shared):
    y = sf.read_r(shared / "data" / "gasoline.RData").filter(like="NIR").to_numpy()[:30, ::4]
    x, shape = np.arange(30) % 2, np.linalg.svd(y - y.mean(0), full_matrices=False)[2][1]
    y = y + np.outer(x, shape / np.max(np.abs(shape) / y.std(0)))
    data = sf.from_wide(y, np.arange(101), covariates={"x": x})
    band = sf.fit_scb(f"{LONG} + fpca(id)", data, "x", **CURVES)
    raw = y[x == 1].mean(0) - y[x == 0].mean(0)
    assert np.abs((band.estimate - raw) / band.se).max() < 0.5


def test_noisy_curves_are_still_smoothed():
    data = simulate.curves(1, n=40, effect=np.sin).data
    band = sf.fit_scb(f"{LONG} + fpca(id)", data, "x", **CURVES)
    raw = data.pivot_table("y", "t", "x").diff(axis=1)[1]
    assert np.std(np.diff(band.estimate, 2)) < 0.3 * np.std(np.diff(raw, 2))


def test_a_lone_curve_at_late_times_is_no_sign_of_a_small_basis(shared):
    wide = sf.read_r(shared / "data" / "sofa.RData")
    data = sf.from_wide(wide[[name for name in wide if "raw" not in name]], "SOFA")
    band = sf.fit_scb("SOFA ~ death", data, "death", grid={"t": [1]}, **CURVES)
    first = data.query("t == 1").groupby("death").SOFA.mean()
    assert band.estimate[0] == pytest.approx(first[True] - first[False], abs=0.5 * band.se[0])


def counts(sparse):
    """One group has no events after 0.7."""
    rng, id, t = np.random.default_rng(1), np.arange(30).repeat(12), np.tile(np.arange(12) / 11, 30)
    linear = -1 + 2 * np.sin(3 * t) - 6 * (t > 0.7) * (id % 2) + rng.normal(0, 0.5, 30)[id]
    data = pd.DataFrame({"id": id, "t": t, "x": id % 2, "y": rng.poisson(np.exp(linear))})
    if sparse:
        data = data.assign(t=t + rng.uniform(-0.04, 0.04, 360))[rng.random(360) < 0.6]
    return data.assign(w=1 + data.id % 3)


def test_a_stretch_with_no_events_is_no_sign_of_a_small_basis():
    fit = sf.fit_model("I(y > 0) ~ x", counts(sparse=True), family="binomial", domain="t", id="id")
    assert fit.model.edf.max() < 8


@pytest.mark.parametrize(
    ("formula", "sparse", "family", "unit"),
    [
        (LONG, False, "quasipoisson", 1000),
        (LONG, False, "quasipoisson", 0.001),
        (f"{LONG} + fpca(id)", False, "quasipoisson", 1000),
        ("y ~ x", True, "quasipoisson", 1000),
        ("y ~ x", True, "poisson", 1),
        ("I(y > 0) ~ x", True, "binomial", 1),
    ],
)
@pytest.mark.filterwarnings("ignore:Too few subjects")
def test_the_units_of_outcome_and_weights_change_nothing(formula, sparse, family, unit):
    data, options = counts(sparse), {"at": {"x": 1}, "family": family, "weights": "w", **CURVES}
    band = sf.fit_scb(formula, data, **options)
    other = sf.fit_scb(formula, data.assign(y=data.y * unit, w=data.w * 500), **options)
    np.testing.assert_allclose(other.upper / unit, band.upper, rtol=1e-3)


@pytest.mark.parametrize(
    ("random", "cause"), [("(1 + x | id)", "are correlated"), ("(1 | id/item)", "decide nearly")]
)
def test_looks_cannot_support_a_typical_child_and_the_formula_given_can(shared, random, cause):
    data = pd.read_csv(shared / "data" / "looks100.csv").rename(columns={"bin": "t"})
    data = data.query("t < 2600").assign(x=lambda d: 1.0 * (d.Target == "Animate"))
    mean, options = "cbind(hits, miss) ~ s(t) + s(t, by=x)", {"visit": "item", **CURVES}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sf.fit_scb(f"{mean} + {random}", data, "x", family="binomial", **options)
    (message,) = (str(each.message) for each in caught if cause in str(each.message))
    assert message.endswith(f"write {mean}.")
    band = sf.fit_scb(mean, data, "x", family="binomial", **options)
    totals = data.groupby(["t", "x"])[["hits", "miss"]].sum()
    raw = np.log(totals.hits / totals.miss).unstack().diff(axis=1)[1.0]
    assert np.all((band.lower < raw) & (raw < band.upper))


def test_events_that_follow_their_model_get_no_such_warning():
    study = simulate.event_curves(1, n=60, times=20, typical=True)
    band = sf.fit_scb(f"{LONG} + fpca(id)", study.data, **study.arguments, seed=1, n_boot=400)
    assert np.all((band.lower < study.truth) & (study.truth < band.upper))
