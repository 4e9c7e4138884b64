"""The multiplier-t bootstrap of Telschow and Schwartzman (2022), as given by Yu et al."""

import numpy as np

from ..arrays import Floats
from ..options import Sampling
from ..targets import Estimand
from .base import Errors, Estimator, Method
from .cma import model_root
from .covariances import standard_errors
from .maxima import draw_multipliers, largest, simulate_maxima


class Multiplier(Method):
    name, draws, options = "multiplier", 5_000, ("multipliers", "bootstrap_se")
    from_residuals = False

    def suits(self, estimator: Estimator) -> bool:
        return estimator.unit_residuals is not None

    def errors(self, estimator: Estimator, estimand: Estimand, sampling: Sampling) -> Errors:
        se = standard_errors(estimand.gradient, model_root(estimator, estimand))
        if not (se.any() and estimator.unit_residuals):
            return Errors(se, np.zeros(sampling.draws))
        return Errors(se, multiplier_maxima(estimator.unit_residuals(estimand), sampling))


def standardise(residuals: Floats) -> Floats:
    """Centre `(units, points)` residuals, give each point unit length, and drop constant points."""
    centred = residuals - residuals.mean(axis=0)
    length = np.linalg.norm(centred, axis=0)
    varies = length > 1e-12 * np.abs(residuals).max(axis=0)
    return centred[:, varies] / length[varies]


def block_maxima(standardised: Floats, multipliers: Floats, sampling: Sampling) -> Floats:
    """The largest T* over the points, for each row of `(draws, units)` multipliers.

    With unit-length residuals r, the "regular" statistic is `sum(g r)`. The "t" statistic is the
    one-sample t of the perturbed residuals `g r`.
    """
    units = len(standardised)
    sums = multipliers @ standardised
    if sampling.bootstrap_se == "regular":
        return largest(sums, sampling.side)
    # Signs leave the sum of squares at 1. Either way t rises with this ratio, so only the
    # largest ratio needs converting.
    if sampling.multipliers not in (None, "rademacher"):
        sums /= np.sqrt(multipliers**2 @ standardised**2)
    ratio = largest(sums, sampling.side)
    return ratio * np.sqrt((units - 1) / np.maximum(units - ratio**2, 1e-12))


def multiplier_maxima(residuals: Floats, sampling: Sampling) -> Floats:
    """Bootstrap maxima from `(units, points)` residuals of independent units."""
    standardised = standardise(residuals)
    if not standardised.size:
        return np.zeros(sampling.draws)

    def draw(count: int) -> Floats:
        multipliers = draw_multipliers(sampling, count, len(residuals))
        return block_maxima(standardised, multipliers, sampling)

    return simulate_maxima(draw, max(residuals.shape), sampling)
