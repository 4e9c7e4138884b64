"""Truths and error processes that played no part in choosing the default's constants."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import expit

from scores_formula.simulate import Study


def _curves(t, x, y, effect, seen=None, subject=None) -> Study:
    """`t` is a common grid or a row of times per curve, and `y` lacks only the effect of x."""
    t = np.broadcast_to(t, y.shape)
    curve, at = np.nonzero(np.ones(y.shape) if seen is None else seen)
    data = pd.DataFrame({"id": curve, "t": t[curve, at], "x": x[curve]})
    data["y"] = y[curve, at] + data.x * effect(data.t)
    grid = np.linspace(data.t.min(), data.t.max(), 50)
    arguments = {"target": "x", "domain": "t", "id": "id", "grid": {"t": grid}}
    if subject is not None:
        data, arguments["visit"] = data.assign(id=subject[curve], visit=curve), "visit"
    return Study("y ~ x", data, effect(grid), arguments)


def _autoregressive(rng, shape, rho):
    shocks = rng.standard_normal(shape)
    shocks[:, 1:] *= np.sqrt(1 - rho**2)
    return lfilter([1], [1, -rho], shocks, axis=1)


def random_walks(rng) -> Study:
    t, n = np.linspace(0, 1, 40), 12
    walks = np.cumsum(rng.normal(0, 0.2, (n, 40)), axis=1) + rng.normal(0, 0.4, (n, 1))
    y = 3 * t**2 + walks / np.sqrt(rng.chisquare(5, (n, 1)) / 5)
    return _curves(t, np.arange(n) % 2, y, lambda t: 2 * expit((t - 0.35) / 0.04))


def skewed_scores(rng) -> Study:
    t, n = np.linspace(0, 1, 36), 60
    scores = (rng.gamma(4, size=(n, 3)) - 4) / 2
    y = scores @ [0.3 + t, np.sin(np.pi * t), 0.5 * np.cos(5 * t)]
    y += np.exp(t) + 0.4 * _autoregressive(rng, y.shape, 0.6)
    return _curves(t, 1 * (np.arange(n) < 12), y, lambda t: 2 * np.exp(-3 * t) * np.cos(14 * t))


def sparse_lines(rng) -> Study:
    t, n = rng.random((80, 6)), 80
    y = rng.normal(0, 1, (n, 1)) + rng.normal(0, 1.5, (n, 1)) * t + rng.laplace(0, 0.15 + 0.4 * t)
    seen = np.arange(6) < rng.integers(3, 7, (n, 1))
    return _curves(t, np.arange(n) % 2, y - 2 * t, lambda t: 25 * t * np.exp(-6 * t), seen)


def broken_visits(rng) -> Study:
    t, subject = np.linspace(0, 1, 24), np.repeat(np.arange(25), rng.integers(1, 5, 25))
    count = len(subject)
    y = _autoregressive(rng, (25, 24), 0.95)[subject] + rng.normal(0, 0.2, (count, 24))
    y += 0.8 * np.sin(9 * t + rng.uniform(0, 2 * np.pi, (count, 1))) * (1 - t / 2)
    seen = np.abs(t - rng.uniform(-0.1, 1.1, (count, 1))) > 0.1

    def bumps(t):
        return np.exp(-(((t - 0.25) / 0.08) ** 2)) - np.exp(-(((t - 0.7) / 0.15) ** 2))

    return _curves(t, rng.integers(2, size=count), y, bumps, seen, subject)


def leaving_when_low(rng) -> Study:
    t, n = np.linspace(0, 1, 10), 120
    x, errors = np.arange(n) % 2, _autoregressive(rng, (n, 10), 0.85)
    errors += rng.normal(0, 0.3, errors.shape)
    leaves = rng.random(errors.shape) < expit(-3 - errors - 1.5 * x[:, None])
    seen = np.cumsum(leaves, axis=1) == leaves
    return _curves(t, x, errors - t, lambda t: np.log1p(5 * t), seen)


def _smooth(x, y, truth, **arguments) -> Study:
    grid = np.linspace(x.min(), x.max(), 100)
    return Study("y ~ s(x)", {"x": x, "y": y}, truth(grid), {"grid": {"x": grid}, **arguments})


def chirp(rng) -> Study:
    def mean(x):
        return np.sin(14 * x**2)

    x = rng.beta(1.5, 2.5, 400)
    return _smooth(x, mean(x) + (0.3 + 0.3 * x) * (rng.gamma(4, size=400) - 4) / 2, mean)


def plateau(rng) -> Study:
    def mean(x):
        return np.exp(2 * np.clip(5 * x - 1.5, 0, 1) - 0.5)

    x = rng.random(200)
    return _smooth(x, rng.poisson(mean(x)), mean, family="poisson")


def staggered_cohorts(rng) -> Study:
    n = 45
    t = (np.arange(8) + (np.arange(n) % 3)[:, None] / 3) / 8
    y = (1 + rng.normal(0, 0.25, (n, 1))) * 8 * expit((t - rng.normal(0.5, 0.04, (n, 1))) * 8)
    y *= 1 + rng.normal(0, 0.1, t.shape)
    return _curves(t, np.arange(n) % 2, y, lambda t: 3 * t**2 - t)


def shifted_peaks(rng) -> Study:
    t, n = np.linspace(0, 1, 60), 30
    y = rng.normal(2, 0.5, (n, 1)) * np.exp(-(((t - rng.normal(0.4, 0.04, (n, 1))) / 0.1) ** 2))
    y += 0.15 * _autoregressive(rng, y.shape, 0.9)

    def later_peak(t):
        return 8 * (t - 0.4) * np.exp(-(((t - 0.4) / 0.12) ** 2))

    return _curves(t, 1 * (np.arange(n) < 10), y, later_peak)


def few_times(rng) -> Study:
    t, n = np.array([0, 0.04, 0.08, 0.17, 0.25, 0.5, 0.75, 1]), 24
    y = rng.standard_t(6, (n, 1)) + (0.4 + t) * _autoregressive(rng, (n, 8), 0.5)
    study = _curves(t, np.arange(n) % 2, y, np.sqrt, rng.random(y.shape) > 0.15)
    return Study("y ~ x", study.data, np.sqrt(t), {**study.arguments, "grid": {"t": t}})
