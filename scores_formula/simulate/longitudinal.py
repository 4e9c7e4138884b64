"""Studies of curves with dropout, visits or trials, whose target is β1 in `y ~ x`.

β0 is `cos 2πt + exp(-((t - 0.3) / 0.1)²)`, and β1 is `exp(-((t - 0.5) / 0.2)²)`. A random curve of
size s is s times 1, √2 sin 2πt, √2 cos 2πt and √2 sin 4πt, with score variances 1, 1/2, 1/4, 1/8.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from ..arrays import Bools, Floats, Ints
from ..options import Seed, make_rng
from .functional import SCORE_VARIANCES, eigenfunctions
from .study import Study


def informative_dropout(seed: Seed = None, *, n: int = 200, times: int = 12) -> Study:
    """Two equal groups, one of which loses the subjects whose values run high.

    The error e is a random curve plus noise with standard deviation 0.5. Where x is 0, a subject
    leaves after each time with chance `expit(-3 + e)`.

    Examples
    --------
    >>> informative_dropout(1).data.groupby("x").size().is_monotonic_increasing
    True
    """
    rng, x = make_rng(seed), np.arange(n) % 2
    errors = _random_curves(rng, n, times) + rng.normal(0, 0.5, (n, times))
    leaves = (rng.random((n, times)) < expit(-3 + errors)) & (x == 0)[:, None]
    return _study(np.arange(n), x, errors, seen=np.cumsum(leaves, axis=1) == leaves)


def repeated_visits(seed: Seed = None, *, n: int = 40, times: int = 30) -> Study:
    """Subjects with 1 to 6 visits, and a covariate that changes from one to the next.

    x is a subject's N(0, 1) plus a visit's N(0, 0.5²). The error is a subject's random curve, a
    visit's of size 0.3, and noise with standard deviation 0.2.

    Examples
    --------
    >>> int(repeated_visits(1).data["visit"].max())
    6
    """
    rng = make_rng(seed)
    subject = np.repeat(np.arange(n), rng.integers(1, 6, n, endpoint=True))
    x = rng.standard_normal(n)[subject] + rng.normal(0, 0.5, len(subject))
    errors = _random_curves(rng, n, times)[subject] + 0.3 * _random_curves(rng, len(x), times)
    return _study(subject, x, errors + rng.normal(0, 0.2, errors.shape))


def repeated_trials(seed: Seed = None, *, n: int = 8, trials: int = 40, times: int = 30) -> Study:
    """A few subjects with many trials, each subject with its own effect of x.

    x is Bernoulli(0.5) by trial. The error is a subject's random curve, x times another of size
    0.4, a trial's of size 0.7, and noise with standard deviation 0.5.

    Examples
    --------
    >>> repeated_trials(1).data.shape
    (9600, 5)
    """
    rng, subject = make_rng(seed), np.repeat(np.arange(n), trials)
    x = rng.integers(2, size=len(subject))
    level, effect = (_random_curves(rng, n, times)[subject] for _ in range(2))
    errors = level + 0.4 * x[:, None] * effect + 0.7 * _random_curves(rng, len(x), times)
    return _study(subject, x, errors + rng.normal(0, 0.5, errors.shape))


def _random_curves(rng: np.random.Generator, count: int, times: int) -> Floats:
    shapes = np.column_stack([np.ones(times), eigenfunctions(np.linspace(0, 1, times))[:, :3]])
    return rng.normal(0, np.sqrt(SCORE_VARIANCES[:4]), (count, 4)) @ shapes.T


def _study(subject: Ints, x: Any, errors: Floats, seen: Bools | None = None) -> Study:
    t = np.linspace(0, 1, errors.shape[1])
    effect = np.exp(-(((t - 0.5) / 0.2) ** 2))
    y = np.cos(2 * np.pi * t) + np.exp(-(((t - 0.3) / 0.1) ** 2)) + np.outer(x, effect) + errors
    curve, at = np.nonzero(np.ones(y.shape) if seen is None else seen)
    data = pd.DataFrame({"id": subject[curve], "t": t[at], "x": x[curve], "y": y[curve, at]})
    arguments: dict[str, Any] = {"target": "x", "domain": "t", "id": "id", "grid": {"t": t}}
    if len(subject) > subject[-1] + 1:
        data["visit"] = curve - np.searchsorted(subject, subject)[curve] + 1
        arguments["visit"] = "visit"
    return Study("y ~ x", data, effect, arguments)
