"""Standard errors for outcomes that often tie, such as counts that are nearly all 0.

Where few outcomes differ from the rest, their residuals say little of how often others might.
"""

import math
from typing import Any

import numpy as np
import pandas as pd

from .. import tuning
from ..arrays import Bools, Floats, Ints, blocks, unit_rows
from .covariances import ClusterFit
from .maxima import USUAL_CRITICAL


def _least_tie(size: Any) -> Any:
    return np.maximum(tuning.FEWEST_UNITS, tuning.TIE_SHARE * size)


def _has_tie(values: Floats, size: int) -> bool:
    """Whether enough values along the last axis are equal to be a tie among `size` of them."""
    ordered, reach = np.sort(values), math.ceil(_least_tie(size)) - 1
    return bool(np.any(ordered[..., reach:] == ordered[..., :-reach]))


def tie_step_at_points(values: Floats, seen: Bools) -> float:
    """`tie_step` of `(curves, points)` values, with each point as a stratum."""
    seen = np.broadcast_to(seen, values.shape)
    counts = np.count_nonzero(seen, axis=0)
    for at in blocks(len(counts), len(values)):
        own = np.where(seen[:, at], values[:, at], np.nan).T.copy()
        if _has_tie(own, min(filter(None, counts[at]), default=0)):
            return tie_step(values[seen], np.nonzero(seen)[1])
    return 0.0


def tie_step(outcome: Floats, strata: Ints | None = None) -> float:
    """How far outcomes usually lie from a value at which many of a stratum tie; 0 if none do."""
    smallest = len(outcome) if strata is None else min(filter(None, np.bincount(strata)))
    if not _has_tie(outcome, smallest):
        return 0.0
    rows = pd.DataFrame({"y": outcome, "stratum": 0 if strata is None else strata})
    counts = rows.value_counts().reset_index().drop_duplicates("stratum").set_index("stratum")
    size = rows["stratum"].value_counts()[counts.index]
    modes = counts["y"][counts["count"] >= _least_tie(size)]
    if modes.empty:
        return 0.0
    gaps = (rows["y"] - rows["stratum"].map(modes)).abs()
    if not (gaps > 0).any():
        gaps = (rows["y"] - modes.iloc[0]).abs()
    return float(gaps[gaps > 0].quantile(0.25))  # a count's is 1, even if its mean is a few


def at_floor(outcome: Floats) -> Bools:
    """The outcomes at the least or the greatest value, if many are there."""
    ends = [outcome == end for end in (outcome.min(), outcome.max())]
    return np.logical_or(*(rows & (rows.mean() >= tuning.TIE_SHARE) for rows in ends))


def step_from_floor(outcome: Floats) -> float:
    """`tie_step` for a smooth, whose edges rest on few rows: only at a floor or ceiling."""
    return tie_step(outcome) if at_floor(outcome).any() else 0.0


def event_size(fit: ClusterFit, gradient: Floats, weights: Floats) -> Floats:
    """How far a least-squares estimate moves if one of the outcomes behind it moves by 1."""
    points, length = unit_rows(gradient @ fit.whitening.root)
    rows = fit.effective_clusters(points) * len(weights) / len(fit.rows)
    return length * np.sqrt(weights.mean() / rows)


def allow_for_ties(se: Floats, one_event: Floats) -> Floats:
    """`one_event` is how far the estimate moves if one outcome leaves a tie."""
    with np.errstate(all="ignore"):
        # With k events a count's score interval reaches about z * sqrt(k + z²) above it.
        unseen = USUAL_CRITICAL**2 * np.clip(1 - (se / one_event) ** 2 / tuning.MANY_EVENTS, 0, 1)
    return np.where(one_event > 0, np.sqrt(se**2 + unseen * one_event**2), se)
