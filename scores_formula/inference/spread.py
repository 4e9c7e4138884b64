"""The standard deviation behind an effect size, and how well it is known."""

import math
from collections.abc import Sequence

import numpy as np

from ..arrays import Floats, Ints
from ..errors import ScoresError
from ..solvers.response import Response
from ..targets.summaries import Spread
from .checks import Residuals

NOT_GAUSSIAN = (
    "effect_size() needs a Gaussian outcome with the identity link, and its residuals. For other "
    "outcomes use ratio(), or difference(scale='response')."
)


def require_one_spread(is_linear: bool, weights: Floats | None) -> None:
    if not is_linear:
        raise ScoresError(NOT_GAUSSIAN)
    if weights is not None and np.ptp(weights) > 0:
        raise ScoresError(
            "With weights the rows have no one standard deviation, so there is no effect size. "
            "Leave weights= out, or use difference()."
        )


def pooled(
    residuals: Floats, units: Ints, df: Floats | float, places: Ints | int = 0
) -> tuple[Floats, Floats]:
    """At each of the rows' `places`, the standard deviation and the variance of its logarithm.

    That comes from the independent units' sums of squares. A few units show too little of any heavy
    tails, so normal theory for their rows' correlation is a floor.
    """
    shape = units.max() + 1, int(np.max(places)) + 1
    counts, sums, squares = (
        np.bincount(units * shape[1] + places, residuals**power, math.prod(shape)).reshape(shape)
        for power in range(3)
    )
    total, rows, df = squares.sum(axis=0).clip(1e-300), counts.sum(axis=0), np.maximum(df, 1)
    count = np.sum(counts > 0, axis=0)
    seen = np.sum((squares / total - counts / rows) ** 2, axis=0) * count / (count - 1).clip(1) / 4
    partners = np.sum(counts * (counts - 1), axis=0) / rows
    correlation = (np.sum(sums**2, axis=0) / total - 1) / np.where(partners > 0, partners, np.inf)
    normal = (1 + partners * correlation**2) / (2 * df)
    return np.sqrt(squares.sum(axis=0) / df), np.maximum(seen, normal)


def of_residuals(residuals: Floats, df: float, groupings: Sequence[Ints]) -> tuple[Floats, Floats]:
    """By whichever grouping of the rows leaves most doubt."""
    each = [pooled(residuals, codes, df) for codes in (np.arange(len(residuals)), *groupings)]
    sd, doubt = np.max(each, axis=0)
    return sd[0], doubt[0]


def spread_of_rows(residuals: Residuals | None, points: int) -> Spread:
    if residuals is None:
        raise ScoresError(NOT_GAUSSIAN)
    response: Response = residuals.response
    require_one_spread(response.family.is_linear, response.weights)
    groupings = [] if residuals.clusters is None else [residuals.clusters]
    values = residuals.values / np.sqrt(response.weights)
    sd, doubt = of_residuals(values, residuals.df, groupings)
    words = f"the residual standard deviation, {sd:.4g}"
    return Spread(np.full(points, sd), np.full(points, doubt), words)
