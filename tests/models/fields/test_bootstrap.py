"""Critical values against closed forms, exact refits and known truths."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import scores_formula as sf
from scores_formula.inference import field_wild
from scores_formula.models.fields import reml
from scores_formula.models.fields.gls import Batch, solve
from scores_formula.models.fields.structures import AR1, ARMA, CAR1, CompSymm
from scores_formula.simulate.fields import field, field_mean

TIME = np.arange(60.0)
ONE_GROUP = np.zeros(60, int)


def stations(values, **columns):
    """A frame from `(stations, replicates)` values."""
    station, time = np.indices(values.shape).reshape(2, -1)
    columns = {name: np.asarray(column)[time] for name, column in columns.items()}
    return pd.DataFrame({"station": station, "time": time, "y": values.ravel(), **columns})


def fit(formula, data, target="mean", **options):
    options = {"alpha": 0.1, "seed": 0} | options
    return sf.fit_scb(formula, data, target, domain="station", replicate="time", **options)


@pytest.mark.parametrize(
    ("structure", "free", "error"),
    [
        (AR1(ONE_GROUP, TIME), [0.4], 0.01),
        (AR1(ONE_GROUP, TIME), [-1.2], 0.01),
        (CAR1(ONE_GROUP, np.cumsum(1 + np.sin(TIME) ** 2)), [0.0], 0.01),
        (CompSymm(np.arange(60) // 6, TIME), [0.8], 0.01),
        (ARMA(ONE_GROUP, TIME, 0, 1), [-0.4], 0.01),
        (ARMA(ONE_GROUP, TIME, 2, 0), [0.5, -0.2], 0.05),
    ],
)
def test_refits_in_draws_match_exact_reml(structure, free, error):
    draws, free = 200, np.array(free)
    observed = np.ones((1, 60), bool)
    whitener = reml.whitener_at(structure, free[None, None], observed)
    series = whitener.colour(np.random.default_rng(0).normal(size=(1, 60, draws)), slice(None))
    basis = np.linalg.qr(np.column_stack([TIME >= 30, np.ones(60), TIME]))[0]
    y, target = series[0].T, np.eye(3)[:1]
    residuals = y - y @ basis @ basis.T
    batch = Batch(np.arange(draws), observed, basis.T[None], np.eye(3)[None], residuals, y @ basis)

    estimates = reml.estimate(structure, batch).free[:, None]
    exact = solve(batch, reml.whitener_at(structure, estimates, observed))
    sigma = np.sqrt((exact.residuals**2).sum(axis=1) / 57)
    expected = exact.coefficients[:, 0] / (sigma * exact.projection.directions(target)[1][:, 0, 0])

    nodes = (free + field_wild.nodes())[:, None] if len(free) == 1 else reml.around(free, 60)
    fits = reml.candidates(structure, batch, nodes[None], target)
    found = fits.fit(series, whitener.features(series))
    if len(free) == 1:
        t = field_wild.interpolated_statistics(*(np.moveaxis(x[0], -1, 0) for x in found))[:, 0]
    else:
        t = field_wild.best_statistics(*found)[0, 0]
    assert np.abs(t - expected).mean() < error * np.abs(expected).mean()


@pytest.mark.parametrize("method", ["wild", "multiplier"])
@pytest.mark.parametrize("side", ["two-sided", "lower"])
def test_independent_stations_give_sidaks_value(method, side):
    data = stations(np.random.default_rng(1).normal(size=(40, 200)))
    tail = (1 - 0.9 ** (1 / 40)) / (2 if side == "two-sided" else 1)
    band = fit("y ~ 1", data, method=method, side=side, n_boot=20_000)
    assert band.critical == pytest.approx(stats.t.isf(tail, 199), abs=0.05)


@pytest.mark.parametrize("method", ["wild", "multiplier"])
def test_several_targets_are_joint(method):
    """Three orthogonal coefficients at ten independent stations are thirty tests."""
    design = {"a": np.tile([-1, 1], 200), "b": np.repeat([-1, 1], 200)}
    data = stations(np.random.default_rng(2).normal(size=(10, 400)), **design)
    band = fit("y ~ a + b", data, "coef", method=method, n_boot=20_000)
    assert band.estimate.shape == (3, 10)
    assert band.critical == pytest.approx(stats.t.isf((1 - 0.9 ** (1 / 30)) / 2, 397), abs=0.05)


def test_copies_of_a_station_add_nothing():
    series = np.random.default_rng(3).normal(size=(1, 40))
    one, many = (fit("y ~ 1", stations(np.arange(1, k)[:, None] * series)) for k in (2, 30))
    assert many.critical == pytest.approx(one.critical)


def test_shrinking_leaves_the_true_spread_of_the_correlation():
    observed, design = np.ones((1, 60), bool), np.full((1, 1, 60), 60**-0.5)
    structure, rng = AR1(ONE_GROUP, TIME), np.random.default_rng(4)
    for spread in (0.0, 0.25):
        truth = rng.normal(0.4, spread, (2000, 1, 1))
        whitener = reml.whitener_at(structure, truth, observed)
        y = whitener.colour(rng.normal(size=(2000, 60, 1)), slice(None))[..., 0]
        y -= y.mean(axis=1, keepdims=True)
        batch = Batch(np.arange(2000), observed, design, np.ones((1, 1, 1)), y, np.zeros((2000, 1)))
        found = reml.estimate(structure, batch)
        shrunk, pooled = reml.shrink(found.free, found.excess.mean(axis=0))
        assert_allclose([pooled[0], shrunk.std()], [0.4, spread], atol=0.05)


def coverage(make, studies=100):
    hits = 0
    for seed in range(studies):
        study = make(seed)
        band = study.fit(alpha=0.05, n_boot=200, seed=seed)
        hits += np.all((band.lower <= study.truth) & (study.truth <= band.upper))
    return hits / studies


def skewed(seed):
    study = field_mean(seed, n=30, shape=(12, 12), smoothness=1, df=None)
    noise = study.data.y - np.tile(study.truth.ravel(), 30)
    study.data["y"] += np.exp(0.5 * noise) - np.exp(0.125) - noise
    return study


@pytest.mark.parametrize(
    "make",
    [lambda seed: field(seed, rho=0.4, shape=(10, 10), smoothness=1), skewed],
    ids=["autocorrelated", "skewed"],
)
def test_default_band_covers(make):
    """A true 95% passes with probability 0.99; a true 80% with 0.01."""
    assert 0.89 <= coverage(make) < 1
