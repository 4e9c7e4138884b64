"""The standard deviation behind a mixed model's effect size."""

import numpy as np

from ...inference.spread import of_residuals, require_one_spread
from ...solvers.multilevel import Posterior
from ...targets.summaries import Spread


def total_spread(posterior: Posterior, points: int) -> Spread:
    """About the fixed terms alone, so that it does not depend on the design's repeats."""
    solution, equations = posterior.solution, posterior.solution.model.equations
    response = equations.response
    require_one_spread(response.family.is_linear, response.weights)
    residuals = response.outcome - response.offset - equations.design @ solution.coefficients
    groupings = [grouping.codes for grouping in equations.effects.groupings]
    sd, doubt = of_residuals(residuals, len(residuals) - posterior.edf.sum(), groupings)
    if serial := solution.model.serial:
        squared = serial.correlation(solution.parameter) ** 2  # of neighbouring squares
        doubt = np.maximum(doubt, (1 + squared) / (1 - squared) / (2 * len(residuals)))
    words = f"the standard deviation about the fixed terms, {sd:.4g}, with any random effects"
    return Spread(np.full(points, sd), np.full(points, doubt), words)
