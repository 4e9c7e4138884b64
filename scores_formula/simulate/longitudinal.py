"""Studies of curves with dropout, visits, trials, sites or events, whose target is β1.

β0 is `cos 2πt + exp(-((t - 0.3) / 0.1)²)`, and β1 is `exp(-((t - 0.5) / 0.2)²)`. A random curve of
size s is s times 1, √2 sin 2πt, √2 cos 2πt and √2 sin 4πt, with score variances 1, 1/2, 1/4, 1/8.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from ..arrays import Bools, Floats, Ints
from ..errors import ScoresError
from ..options import Seed, make_rng
from .functional import SCORE_VARIANCES, eigenfunctions
from .study import Study


def informative_dropout(seed: Seed = None, *, n: int = 200, times: int = 12) -> Study:
    """Two equal groups, one of which loses subjects with high values.

    The error e is a random curve plus noise with standard deviation 0.5. Where x is 0, a subject
    drops out after each time with probability `expit(-3 + e)`.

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


def repeated_trials(
    seed: Seed = None, *, n: int = 8, trials: int = 40, times: int = 30, slopes: bool = False
) -> Study:
    """A few subjects with many trials, each subject with its own effect of x.

    x is Bernoulli(0.5) by trial. The error is a subject's random curve, x times another of size
    0.4, a trial's of size 0.7, and noise with standard deviation 0.5. With `slopes` the formula
    has `(x | id)`.

    Examples
    --------
    >>> repeated_trials(1).data.shape
    (9600, 5)
    """
    rng, subject = make_rng(seed), np.repeat(np.arange(n), trials)
    x = rng.integers(2, size=len(subject))
    level, effect = (_random_curves(rng, n, times)[subject] for _ in range(2))
    errors = level + 0.4 * x[:, None] * effect + 0.7 * _random_curves(rng, len(x), times)
    study = _study(subject, x, errors + rng.normal(0, 0.5, errors.shape))
    return replace(study, formula="y ~ x + (x | id)") if slopes else study


def crossed_trials(seed: Seed = None, *, n: int = 24, items: int = 20, times: int = 30) -> Study:
    """Every subject meets every item, and half of the items have x = 1.

    The error is a subject's random curve, x times another of size 0.3, an item's of size 0.4, a
    trial's of size 0.7, and noise with standard deviation 0.5.

    Examples
    --------
    >>> crossed_trials(1).formula
    'y ~ x + (x | id) + (1 | item)'
    """
    rng, (subject, item) = make_rng(seed), np.divmod(np.arange(n * items), items)
    level, effect = (_random_curves(rng, n, times)[subject] for _ in range(2))
    errors = (
        level + 0.3 * (item % 2)[:, None] * effect + 0.4 * _random_curves(rng, items, times)[item]
    )
    errors += 0.7 * _random_curves(rng, len(item), times) + rng.normal(0, 0.5, errors.shape)
    study = _study(subject, item % 2, errors)
    data, arguments = (
        study.data.rename(columns={"visit": "item"}),
        {**study.arguments, "visit": "item"},
    )
    return Study("y ~ x + (x | id) + (1 | item)", data, study.truth, arguments)


def nested_sites(seed: Seed = None, *, sites: int = 20, times: int = 30) -> Study:
    """Sites of 2 to 12 subjects, half of which have x = 1.

    The error is a site's random curve of size 0.5, a subject's, and noise with standard deviation
    0.5.

    Examples
    --------
    >>> nested_sites(1).data["site"].nunique()
    20
    """
    rng = make_rng(seed)
    site = np.repeat(np.arange(sites), rng.integers(2, 12, sites, endpoint=True))
    errors = 0.5 * _random_curves(rng, sites, times)[site] + _random_curves(rng, len(site), times)
    study = _study(np.arange(len(site)), site % 2, errors + rng.normal(0, 0.5, errors.shape))
    data = study.data.assign(site=site[study.data["id"]])
    return replace(study, formula="y ~ x + (1 | site/id)", data=data)


def event_curves(
    seed: Seed = None,
    *,
    n: int = 100,
    times: int = 30,
    family: str = "binomial",
    typical: bool = False,
) -> Study:
    """Binary curves, or with `family="nb"` counts that are nearly all 0 at the start.

    A subject's logit has a random curve. Its log mean has one of size 0.6, and is lowered by
    `7 exp(-t / 0.15)`; θ is 2. The truth is the effect on the population's mean, or with `typical`
    on a typical subject's, which is β1.

    Examples
    --------
    >>> event_curves(1, typical=True).formula
    'y ~ x + fpca(id)'
    """
    if family not in ("binomial", "nb"):
        raise ScoresError(f"family must be 'binomial' or 'nb', not {family!r}.")
    rng, size = make_rng(seed), 1 if family == "binomial" else 0.6
    study = _study(np.arange(n), np.arange(n) % 2, size * _random_curves(rng, n, times))
    data, truth, t = study.data, study.truth, np.linspace(0, 1, times)
    if family == "nb":
        mean = np.exp(data["y"] - 7 * np.exp(-data["t"] / 0.15))
        data["y"] = rng.negative_binomial(2, 2 / (2 + mean))
    else:
        data["y"] = rng.binomial(1, expit(data["y"]))
    if family == "binomial" and not typical:
        nodes, weights = np.polynomial.hermite_e.hermegauss(40)
        spread = np.sqrt(_shapes(times) ** 2 @ SCORE_VARIANCES[:4])[:, None] * nodes
        with_x, without = (
            logit(expit(mean[:, None] + spread) @ weights / weights.sum())
            for mean in (_baseline(t) + truth, _baseline(t))
        )
        truth = with_x - without
    return Study(
        "y ~ x" + " + fpca(id)" * typical, data, truth, {**study.arguments, "family": family}
    )


def _baseline(t: Floats) -> Floats:
    return np.cos(2 * np.pi * t) + np.exp(-(((t - 0.3) / 0.1) ** 2))


def _shapes(times: int) -> Floats:
    return np.column_stack([np.ones(times), eigenfunctions(np.linspace(0, 1, times))[:, :3]])


def _random_curves(rng: np.random.Generator, count: int, times: int) -> Floats:
    return rng.normal(0, np.sqrt(SCORE_VARIANCES[:4]), (count, 4)) @ _shapes(times).T


def _study(subject: Ints, x: Any, errors: Floats, seen: Bools | None = None) -> Study:
    t = np.linspace(0, 1, errors.shape[1])
    effect = np.exp(-(((t - 0.5) / 0.2) ** 2))
    y = _baseline(t) + np.outer(x, effect) + errors
    curve, at = np.nonzero(np.ones(y.shape) if seen is None else seen)
    data = pd.DataFrame({"id": subject[curve], "t": t[at], "x": x[curve], "y": y[curve, at]})
    arguments: dict[str, Any] = {"target": "x", "domain": "t", "id": "id", "grid": {"t": t}}
    if len(subject) > subject[-1] + 1:
        data["visit"] = curve - np.searchsorted(subject, subject)[curve] + 1
        arguments["visit"] = "visit"
    return Study("y ~ x", data, effect, arguments)
