"""What every method shares: multipliers, the largest statistic of a draw, and its quantile."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import stdtr, stdtrit

from ..arrays import Floats
from ..errors import warn
from ..options import Sampling, Side

# With fewer draws beyond the quantile, the error rate is off by a third of itself or more.
MIN_TAIL_DRAWS = 10
USUAL_CRITICAL = 3.0  # of a 95% band, for what must be settled before the draws are made
_ROOT5 = math.sqrt(5)


def draw_multipliers(sampling: Sampling, draws: int, units: int) -> Floats:
    """`(draws, units)` independent multipliers with mean 0 and variance 1.

    The stream does not depend on how the draws are cut into blocks.
    """
    if sampling.multipliers == "gaussian":
        return sampling.rng.standard_normal((draws, units))
    uniform = sampling.rng.random((draws, units))
    if sampling.multipliers == "mammen":
        return np.where(uniform < (_ROOT5 + 1) / (2 * _ROOT5), 1 - _ROOT5, 1 + _ROOT5) / 2
    uniform -= 0.5
    return np.copysign(1.0, uniform, out=uniform)


def largest(statistics: Floats, side: Side) -> Floats:
    """The most extreme of each row of `(draws, points)` values of (estimate - truth) / se."""
    if side == "lower":
        return statistics.max(axis=1)
    if side == "upper":
        return -statistics.min(axis=1)
    return np.maximum(statistics.max(axis=1), -statistics.min(axis=1))


def no_less_than_t(maxima: Floats, df: float, sampling: Sampling) -> Floats:
    """Sorted maxima whose p-values are never below those of a t test at one point."""
    sides = 2 if sampling.side == "two-sided" else 1
    return no_less_than(
        maxima, lambda t: sides * stdtr(df, -t), lambda tail: -stdtrit(df, tail / sides)
    )


def no_less_than(
    drawn: Floats, tail: Callable[[Floats], Floats], quantile: Callable[[Floats], Floats]
) -> Floats:
    """Sorted draws, raised to the quantiles of a law. Its `tail` is far quicker to compute."""
    drawn, tails = np.sort(drawn), np.arange(len(drawn), 0, -1) / (len(drawn) + 1)
    is_less = tail(drawn) > tails
    drawn[is_less] = quantile(tails[is_less])
    return drawn


def critical_value(sorted_maxima: Floats, alpha: float) -> float:
    """The order statistic that a new maximum exceeds with probability at most `alpha`."""
    draws = len(sorted_maxima)
    if draws * alpha < MIN_TAIL_DRAWS - 1e-9:
        warn(
            f"{draws} draws are too few for alpha={alpha:g}: the critical value is unreliable. "
            f"Use n_boot={math.ceil(MIN_TAIL_DRAWS / alpha - 1e-9)} or more, or give that many "
            "as draws=."
        )
    beyond = math.floor(alpha * (draws + 1) + 1e-9)
    return max(float(sorted_maxima[min(draws - beyond, draws - 1)]), 0.0)


def tail_probability(sorted_maxima: Floats, statistics: Floats) -> Floats:
    """P-values that are at most alpha exactly where a statistic exceeds `critical_value`."""
    as_large = len(sorted_maxima) - np.searchsorted(sorted_maxima, statistics, side="left")
    return np.where(np.isnan(statistics), np.nan, (1 + as_large) / (len(sorted_maxima) + 1))
