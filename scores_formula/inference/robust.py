"""The default for curves and smooths: a wild bootstrap-t of a lightly smoothed, weighted fit.

The model's covariance weights the estimate, and the units' own residuals give its variance, so that
covariance need not be right. The smoothing bias is added as the penalty's prior describes it, to
the standard error and to every draw.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Floats, unit_rows
from ..errors import warn
from ..options import Sampling
from ..solvers.least_squares import Problem
from ..solvers.undersmoothing import UndersmoothedFit
from ..targets import Estimand
from .base import Errors, Estimator, Method
from .influence import influence_errors
from .sources import Influenced
from .wild import Wild

# Past this share of a point's variance, the prior says more about it than the data do.
_MOSTLY_PRIOR = 0.5


class Robust(Wild):
    name = kind = "robust"
    jackknife_clusters = True

    def errors(self, estimator: Estimator, estimand: Estimand, sampling: Sampling) -> Errors:
        if isinstance(estimator, Influenced):
            return influence_errors(estimator.influence(estimand), sampling)
        return super().errors(estimator, estimand, sampling)


@dataclass(frozen=True, eq=False, kw_only=True)
class LightlySmoothed(Estimator):
    """The fit of a decorrelated problem, with the least smoothing that the data allow."""

    fit: UndersmoothedFit
    problem: Problem | None  # None if the penalty is meant to decide some directions
    straight_line: str | None = None  # if the target is a smooth's slope: how to fit a line instead

    def estimable(self, weights: Floats) -> Bools:
        return self.fit.estimable(weights)

    def amended(
        self, errors: Errors, estimand: Estimand, method: Method, sampling: Sampling
    ) -> Errors:
        """It says where the band rests on the penalty, or tells little."""
        if (guessed := self._unsupported(estimand.gradient)).any():
            warn(
                "The band rests on smoothness alone for "
                f"{self.units.where(estimand.domain, guessed)}: some group has no data "
                "there, so the band may be wrong. Narrow grid=."
            )
        if self.straight_line:
            errors = with_slope_note(errors, estimand.estimate, sampling.alpha, self.straight_line)
        return super().amended(errors, estimand, method, sampling)

    def _unsupported(self, weights: Floats) -> Bools:
        fit, problem = self.fit, self.problem
        # With few rows for the basis, no point at all could do without the penalty.
        if problem is None or len(problem.outcome) < 2 * problem.width:
            return np.zeros(len(weights), dtype=bool)
        points = unit_rows(weights @ fit.whitening.root)[0]
        share = np.sum((points @ fit.bias_rows.T) ** 2, axis=1) / fit.scale
        return (share > _MOSTLY_PRIOR) & ~problem.solution[1].estimable(weights)


def with_slope_note(errors: Errors, slope: Floats, alpha: float, line: str) -> Errors:
    """If the band tells a slope neither from a constant nor mostly from 0: how to fit a `line`."""
    known = np.isfinite(errors.se) & (errors.se > 0)
    if known.sum() < 2:
        return errors
    slope = slope[known]
    margin = np.quantile(errors.maxima, 1 - alpha, method="higher") * errors.se[known]
    if np.max(slope - margin) > np.min(slope + margin) or np.mean(np.abs(slope) < margin) <= 0.5:
        return errors
    return errors.noting(
        "These data cannot resolve how the slope changes: the band contains a constant slope, and "
        f"0 at most points. Try a simpler model. For one average slope, {line}."
    )
