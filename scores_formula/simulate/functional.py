"""Studies of curves, whose target is β1 in y = β0(t) + β1(t) x + e(t)."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..data.bounds import read_array
from ..errors import ScoresError
from ..options import Seed, make_rng
from ..targets import slope as slope_of
from .study import Study

Function = Callable[[Floats], Floats]

SCORE_VARIANCES = 0.5 ** np.arange(5)
SMALLEST_GROUP = 3


def eigenfunctions(t: Floats) -> Floats:
    """The five components of the errors, on a last axis."""
    waves = [(np.sin, 2), (np.cos, 2), (np.sin, 4), (np.cos, 4), (np.sin, 6)]
    return np.sqrt(2) * np.stack([wave(turns * np.pi * t) for wave, turns in waves], axis=-1)


def _three_waves(t: Floats) -> Floats:
    return np.sin(6 * np.pi * t)


def curves(
    seed: Seed = None,
    *,
    n: int = 50,
    times: int = 50,
    effect: Function = _three_waves,
    baseline: Function = np.zeros_like,
    share: float = 0.6,
    noise: float = 0.5,
    spread: tuple[float, float] = (1.0, 1.0),
    points: tuple[int, int] | None = None,
    visits: tuple[int, int] | None = None,
    dropout: float = 0.0,
    missing: float = 0.0,
    slope: bool = False,
) -> Study:
    """Curves on [0, 1] in two groups. The defaults are the simulation of Yu et al.

    The errors are five sines and cosines with score variances 1, 1/2, ..., 1/16, plus white noise.

    Parameters
    ----------
    n, times : int
        The number of subjects, and of evenly spaced times.
    effect, baseline : functions of t
        β1 and β0.
    share : float
        The probability that x is 1. A study with under three subjects in a group is drawn again.
    noise : float
        The white noise's standard deviation.
    spread : (float, float)
        Multipliers of the errors where x is 0 and where it is 1.
    points : (int, int)
        Sparse curves: each has between this many uniform random times.
    visits : (int, int)
        Each subject has between this many curves, and half of the scores' variance.
    dropout, missing : float
        The proportion of curves that stop at a random time, and of other values that are missing.
    slope : bool
        Make the target the slope of the mean at x = 1, which is β0' + β1'.

    Examples
    --------
    >>> study = curves(1, n=30)
    >>> study.data.shape, study.truth.shape
    ((1500, 4), (50,))
    """
    for name, pair in (("points", points), ("visits", visits)):
        if pair is not None and not (np.shape(pair) == (2,) and 1 <= pair[0] <= pair[1]):
            raise ScoresError(f"{name} must be (fewest, most), such as (1, 5), not {pair!r}.")
    if not (0 <= dropout <= 1 and 0 <= missing < 1):
        raise ScoresError("dropout and missing are proportions. Give numbers between 0 and 1.")
    rng = make_rng(seed)
    x = _draw_groups(rng, n, share)
    counts = np.ones(n, dtype=int) if visits is None else rng.integers(*visits, n, endpoint=True)
    subject = np.repeat(np.arange(n), counts)
    scores = rng.standard_normal((n, 5))[subject]
    if visits is not None:
        scores = (scores + rng.standard_normal(scores.shape)) / np.sqrt(2)
    grid = np.linspace(0, 1, times)
    t = (
        np.tile(grid, (len(subject), 1))
        if points is None
        else rng.random((len(subject), points[1]))
    )
    errors = np.einsum("ctk,ck->ct", eigenfunctions(t), scores * np.sqrt(SCORE_VARIANCES))
    errors = (errors + rng.normal(0, noise, t.shape)) * np.take(spread, x)[subject, None]
    y = baseline(t) + effect(t) * x[subject, None] + errors

    last = np.where(rng.random(len(t)) < dropout, rng.random(len(t)), 1.0)
    seen = (t <= last[:, None]) & (rng.random(t.shape) >= missing)
    if points is not None:
        seen &= np.arange(points[1]) < rng.integers(*points, len(t), endpoint=True)[:, None]
        grid = np.linspace(t[seen].min(), t[seen].max(), 100)
    curve = np.nonzero(seen)[0]
    data = pd.DataFrame({"id": subject[curve], "t": t[seen], "x": x[subject][curve], "y": y[seen]})
    arguments: dict[str, Any] = {"target": "x", "domain": "t", "id": "id", "grid": {"t": grid}}
    if visits is not None:
        data["visit"] = curve - np.searchsorted(subject, subject)[curve] + 1
        arguments["visit"] = "visit"
    if not slope:
        return Study("y ~ x", data, effect(grid), arguments)
    ahead, behind = (baseline(grid + step) + effect(grid + step) for step in (1e-6, -1e-6))
    arguments |= {"target": slope_of("t"), "at": {"x": 1}}
    return Study("y ~ x", data, (ahead - behind) / 2e-6, arguments)


def resampled_curves(
    seed: Seed = None,
    *,
    residuals: Any,
    times: Any,
    effect: Any,
    baseline: Any = 0.0,
    n: int = 50,
    share: float = 0.5,
) -> Study:
    """Curves in two groups whose errors are drawn, with replacement, from your own.

    Parameters
    ----------
    residuals : (curves, T) array
        Real curves minus their fitted means. They are centred at each time.
    times, effect, baseline : (T,) arrays
        The domain, in increasing order, and the true β1 and β0 on it.
    n, share : int, float
        The number of subjects, and the probability that x is 1.
    """
    rng, pool = make_rng(seed), read_array(residuals, "residuals")
    t, truth = (read_array(v, k, pool.shape[1:]) for k, v in (("times", times), ("effect", effect)))
    if np.any(np.diff(t) <= 0):
        raise ScoresError("times must increase. Sort them, and the columns of residuals with them.")
    x = _draw_groups(rng, n, share)
    y = (
        (pool - np.nanmean(pool, axis=0))[rng.integers(len(pool), size=n)]
        + baseline
        + np.outer(x, truth)
    )
    subject = np.repeat(np.arange(n), len(t))
    data = pd.DataFrame({"id": subject, "t": np.tile(t, n), "x": x[subject], "y": y.ravel()})
    return Study("y ~ x", data, truth, {"target": "x", "domain": "t", "id": "id", "grid": {"t": t}})


def _draw_groups(rng: np.random.Generator, n: int, share: float) -> Any:
    for _ in range(1000):
        x = (rng.random(n) < share).astype(int)
        if SMALLEST_GROUP <= x.sum() <= n - SMALLEST_GROUP:
            return x
    raise ScoresError(
        f"n={n} and share={share} do not give {SMALLEST_GROUP} subjects in each group. Raise n, "
        "or bring share nearer to 0.5."
    )
