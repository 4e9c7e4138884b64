"""Allowing for tied outcomes in any method's errors."""

from dataclasses import replace

import numpy as np

from ..errors import warn
from ..options import Sampling
from ..targets import Estimand
from .base import Errors, Estimator
from .cma import cma_maxima
from .ties import allow_for_ties


def with_ties(
    errors: Errors, estimator: Estimator, estimand: Estimand, sampling: Sampling, is_robust: bool
) -> Errors:
    """Errors that came from residuals, widened where nearly all outcomes tie."""
    se, maxima = errors.se, errors.maxima
    # A pooled standard error hides the tie, which then shows as a critical value near 0.
    critical = np.sort(maxima)[int(0.95 * len(maxima))]
    hidden = estimator.clusters if critical < 1.5 and np.isfinite(se).all() else None
    if not (estimator.one_event and (is_robust or hidden)):
        return errors
    one_event = np.broadcast_to(estimator.one_event(estimand), se.shape)
    if estimator.is_external:  # its covariance is the user's to choose
        if (tied := se < 0.5 * one_event).any():
            warn(
                f"Nearly all outcomes tie at {estimator.units.where(estimand.domain, tied)}, where "
                "a robust standard error is far too small. Use fit_scb, which allows for that."
            )
        return errors
    own = se * critical / 1.96 if hidden else se
    wider = allow_for_ties(own, one_event)
    if not np.any(wider > 1.05 * own):
        return errors if hidden else replace(errors, se=wider)
    if hidden:
        maxima = cma_maxima(estimand.gradient, hidden().whitening.root, sampling)
    note = "Where nearly all outcomes tie, the band is widened to allow for other values."
    return Errors(wider, maxima, (*errors.notes, note))
