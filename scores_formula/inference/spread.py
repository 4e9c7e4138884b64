"""The standard deviation behind an effect size, and how well it is known."""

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


def pooled(squares: Floats, counts: Floats, df: Floats | float) -> tuple[Floats, Floats]:
    """The standard deviation, and the variance of its log, from independent units' sums.

    The arrays have a row per unit: its sum of squared residuals, and their number. A few units show
    too little of any heavy tails, so normal theory is a floor.
    """
    total, df = squares.sum(axis=0), np.maximum(df, 1)
    shares = squares / np.where(total > 0, total, 1) - counts / np.maximum(
        counts.sum(axis=0), 1e-300
    )
    units = np.sum(counts > 0, axis=0)
    seen = np.sum(shares**2, axis=0) * units / np.maximum(units - 1, 1) / 4
    return np.sqrt(total / df), np.maximum(seen, 1 / (2 * df))


def of_residuals(residuals: Floats, df: float, groupings: Sequence[Ints]) -> tuple[Floats, Floats]:
    """By whichever grouping of the rows leaves most doubt."""
    each = (
        pooled(1.0 * np.bincount(codes, residuals**2), 1.0 * np.bincount(codes), df)
        for codes in (np.arange(len(residuals)), *groupings)
    )
    return max(each, key=lambda found: float(found[1]))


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
