"""The multiplier-t bootstrap of Telschow and Schwartzman (2022), as given by Yu et al."""

from dataclasses import replace

import numpy as np

from ..arrays import Floats, blocks
from ..options import Sampling
from ..progress import tracked
from ..targets import Estimand
from .base import Errors, Estimator, Method
from .cma import model_root
from .covariances import standard_errors
from .maxima import draw_multipliers, largest
from .sources import ByLocation, WithResidualCurves


class Multiplier(Method):
    """Its residuals stand in for the target's errors only as far as their largest t."""

    name = kind = "multiplier"
    draws, options, from_residuals = 5_000, ("multipliers", "bootstrap_se"), False

    def errors(self, estimator: Estimator, estimand: Estimand, sampling: Sampling) -> Errors:
        if isinstance(estimator, ByLocation):
            return estimator.resampled(estimand, replace(sampling, method=self.kind))
        assert isinstance(estimator, WithResidualCurves)
        se = standard_errors(estimand.gradient, model_root(estimator))
        if not se.any():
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
    maxima = np.zeros(sampling.draws)
    parts = blocks(len(maxima) * bool(standardised.size), max(residuals.shape), at_least=8)
    for part in tracked(parts, len(maxima), "multiplier draws", sampling.progress):
        multipliers = draw_multipliers(sampling, part.stop - part.start, len(residuals))
        maxima[part] = block_maxima(standardised, multipliers, sampling)
    return maxima
