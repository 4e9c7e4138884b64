"""The default for curves and smooths: a wild bootstrap-t of a lightly smoothed, weighted fit.

The model's covariance weights the estimate, and the units' own residuals give its variance, so that
covariance need not be right. The smoothing bias is added as the penalty's prior describes it, to
the standard error and to every draw.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..arrays import Bools, Floats, unit_rows
from ..errors import warn
from ..options import Sampling
from ..solvers.least_squares import Problem, Whitening
from ..solvers.undersmoothing import UndersmoothedFit
from ..targets import Estimand, Predictor
from .base import Errors, Estimator
from .covariances import ClusterFit, reduce_clusters
from .wild import Wild

# Past this share of a point's variance, the prior says more about it than the data do.
_MOSTLY_PRIOR = 0.5


class Robust(Wild):
    name, jackknife_clusters = "robust", True

    def suits(self, estimator: Estimator) -> bool:
        return estimator.undersmoothed is not None

    def estimator(self, fit: Estimator) -> Estimator:
        return fit.undersmoothed() if fit.undersmoothed else fit

    def errors(self, estimator: Estimator, estimand: Estimand, sampling: Sampling) -> Errors:
        errors = super().errors(estimator, estimand, sampling)
        return with_smoothing_checks(errors, estimator, estimand, sampling)


def with_smoothing_checks(
    errors: Errors, estimator: Estimator, estimand: Estimand, sampling: Sampling
) -> Errors:
    """Say where the band of a lightly smoothed fit rests on its penalty, or tells little."""
    if estimator.unsupported and (guessed := estimator.unsupported(estimand.gradient)).any():
        warn(
            "The band rests on smoothness alone for "
            f"{estimator.units.where(estimand.domain, guessed)}: some group has no data "
            "there, so the band may be wrong. Narrow grid=."
        )
    if not (line := estimator.straight_line):
        return errors
    notes = slope_notes(estimand.estimate, errors, sampling.alpha, line)
    return replace(errors, notes=errors.notes + notes)


def centred_on(
    fit: UndersmoothedFit,
    problem: Problem,
    model: Estimator,
    predictor: Predictor,
    *notes: str,
    reduce: Callable[[Floats, Whitening], ClusterFit] | None = None,
) -> Estimator:
    """The `model`'s estimator, with the `fit` of a decorrelated `problem` in its place.

    `reduce` gives the clusters and their bias, if they are not the problem's.
    """

    def clusters() -> ClusterFit:
        if reduce:
            return reduce(fit.coefficients, fit.whitening)
        reduced = reduce_clusters(problem, fit.coefficients, fit.whitening)
        return replace(reduced, bias_rows=fit.bias_rows)

    def unsupported(weights: Floats) -> Bools:
        points = unit_rows(weights @ fit.whitening.root)[0]
        share = np.sum((points @ fit.bias_rows.T) ** 2, axis=1) / fit.scale
        return (share > _MOSTLY_PRIOR) & ~problem.solution[1].estimable(weights)

    return replace(
        model,
        predictor=predictor,
        estimable=fit.estimable,
        # With few rows for the basis, no point at all could do without the penalty.
        unsupported=unsupported if len(problem.outcome) >= 2 * problem.width else None,
        clusters=clusters,
        notes=notes,
        cautions=list,
    )


def slope_notes(slope: Floats, errors: Errors, alpha: float, line: str) -> tuple[str, ...]:
    """If the band tells a slope neither from a constant nor mostly from 0: how to fit a `line`."""
    known = np.isfinite(errors.se) & (errors.se > 0)
    if known.sum() < 2:
        return ()
    slope = slope[known]
    margin = np.quantile(errors.maxima, 1 - alpha, method="higher") * errors.se[known]
    if np.max(slope - margin) > np.min(slope + margin) or np.mean(np.abs(slope) < margin) <= 0.5:
        return ()
    return (
        "These data cannot resolve how the slope changes: the band contains a constant slope, and "
        f"0 at most points. Try a simpler model. For one average slope, {line}.",
    )
