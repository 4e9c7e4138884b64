"""Simulated fields: replicates of a smooth random map."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter

from ..arrays import Floats
from ..errors import ScoresError, require_within
from ..options import Seed, is_whole, make_rng, require_count
from .study import Study

AXES = ("lon", "lat", "depth")


def field(
    seed: Seed = None,
    *,
    rho: float | Floats = 0.0,
    n: int = 58,
    shape: Sequence[int] = (30, 30),
    smoothness: float = 2.0,
    df: float | None = None,
    future_sd: float = 1.0,
    missing: float = 0.0,
) -> Study:
    """A study like the paper's climate analysis: how much warmer is the future at each cell?

    Half of the years run up to 1999 and half from 2041, each period with a trend of its own. The
    errors are smooth maps that follow an AR(1) process from year to year. The analysis fits
    "corAR1" and asks for a 90% band.

    Parameters
    ----------
    seed : int or numpy Generator, optional
    rho : float, or an array of `shape`
        The correlation between successive years.
    n : int
        The number of years.
    shape : sequence of one to three ints
        The number of cells along "lon", "lat" and "depth".
    smoothness : float
        The standard deviation, in cells, of the Gaussian kernel that smooths white noise. It wraps
        at the edges.
    df : float, optional
        Makes the white noise Student's t.
    future_sd : float
        The errors' standard deviation in the future; in the past it is 1.
    missing : float
        The proportion of values that are missing at random.

    Examples
    --------
    >>> study = field(1, rho=0.4, shape=(8, 6))
    >>> study.fit().estimate.shape == study.truth.shape
    True
    """
    rng = make_rng(seed)
    noise = _noise(rng, n, shape, smoothness, df)
    if np.shape(rho) not in ((), noise.shape[1:]) or not np.all(np.abs(rho) < 1):
        raise ScoresError(f"rho must lie between -1 and 1, as a number or a {tuple(shape)} array.")
    if not (future_sd > 0 and 0 <= missing < 1):
        raise ScoresError("future_sd must be positive, and missing a proportion from 0 to below 1.")
    for year in range(1, len(noise)):
        noise[year] = rho * noise[year - 1] + np.sqrt(1 - np.square(rho)) * noise[year]
    past, ahead = np.arange(-(n // 2), 0), np.arange(n - n // 2)
    future = np.r_[0 * past, 0 * ahead + 1]
    centred = np.r_[past - past.mean(), ahead - ahead.mean()]
    years = {
        "year": np.r_[2000 + past, 2041 + ahead],
        "future": future,
        "t_current": centred * (1 - future),
        "t_future": centred * future,
    }
    warming = 1 + 2 * _bump(noise.shape[1:])
    later, trend = (v.reshape(-1, *[1] * warming.ndim) for v in (future, 0.02 * centred))
    values = 15 + later * warming + trend + np.where(later, future_sd, 1) * noise
    if missing:
        values[rng.random(values.shape) < missing] = np.nan
    data = _long_frame(values, "temp", years)
    arguments = {"target": "future", "correlation": "corAR1", **_arguments(warming, "year")}
    return Study("temp ~ future + t_current + t_future", data, warming, arguments)


def field_mean(
    seed: Seed = None,
    *,
    n: int = 20,
    shape: Sequence[int] = (30, 30),
    smoothness: float = 2.0,
    df: float | None = 5.0,
) -> Study:
    """A study of the mean of `n` independent maps with heavy-tailed noise, for a 90% band.

    The parameters are those of `field`.

    Examples
    --------
    >>> study = field_mean(1, shape=(8, 6))
    >>> study.formula, len(study.data)
    ('y ~ 1', 960)
    """
    noise = _noise(make_rng(seed), n, shape, smoothness, df)
    mean = 2 * _bump(noise.shape[1:])
    data = _long_frame(mean + noise, "y", {"replicate": np.arange(1, len(noise) + 1)})
    return Study("y ~ 1", data, mean, _arguments(mean, "replicate"))


def _noise(
    rng: np.random.Generator, n: int, shape: Sequence[int], smoothness: float, df: float | None
) -> Floats:
    """`(n, *shape)` independent smooth maps with variance 1."""
    require_count("n", n, 2)
    counts = np.ndim(shape) == 1 and all(is_whole(count) and count > 0 for count in shape)
    if not counts or not 1 <= len(shape) <= len(AXES):
        raise ScoresError(f"shape must be one to three positive whole numbers, not {shape!r}.")
    if not smoothness >= 0 or not (df is None or df > 2):
        raise ScoresError("smoothness must be 0 or more, and df above 2 or None.")
    size = (int(n), *map(int, shape))
    require_within(np.prod(size, dtype=float), 1e8, "values", "Use a smaller shape or n.")
    white = (
        rng.standard_normal(size) if df is None else rng.standard_t(df, size) * (1 - 2 / df) ** 0.5
    )
    impulse = np.zeros(size[1:])
    impulse.flat[0] = 1
    gain = np.linalg.norm(gaussian_filter(impulse, smoothness, mode="wrap"))
    return gaussian_filter(white, (0, *[smoothness] * len(shape)), mode="wrap") / gain


def _bump(shape: tuple[int, ...]) -> Floats:
    offsets = np.meshgrid(*((np.arange(k) + 0.5) / k - 0.5 for k in shape), indexing="ij")
    return np.exp(-np.sum(np.square(offsets), axis=0) / 0.1)


def _long_frame(values: Floats, outcome: str, replicates: dict[str, Any]) -> pd.DataFrame:
    replicate, *cell = np.indices(values.shape).reshape(values.ndim, -1)
    columns = dict(zip(AXES, cell, strict=False))
    columns |= {name: column[replicate] for name, column in replicates.items()}
    return pd.DataFrame(columns | {outcome: values.ravel()})


def _arguments(truth: Floats, replicate: str) -> dict[str, Any]:
    return {"domain": list(AXES[: truth.ndim]), "replicate": replicate, "alpha": 0.1}
