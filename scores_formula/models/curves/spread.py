"""The standard deviation of curves along their domain, for an effect size."""

import numpy as np

from ...arrays import Floats
from ...data.domain import as_numbers
from ...inference.spread import pooled, require_one_spread
from ...targets import Estimand
from ...targets.summaries import Spread
from .sample import CurveSample
from .sorting import coarsen


def spread_of_curves(
    sample: CurveSample, residuals: Floats, estimand: Estimand, stretches: int = 0
) -> Spread:
    """At each time, or if times are irregular in that many `stretches`, joined by lines."""
    require_one_spread(not sample.response, sample.root_weights)
    curves = sample.curves
    times, index = curves.times, curves.time_index
    if not curves.share_a_grid:
        times, index = coarsen(curves, stretches)
    df = np.bincount(index) - float(sample.covariates.shape[1])
    each = [pooled(residuals, codes[curves.curve], df, index) for codes in sample.clusters.values()]
    wanted = as_numbers(estimand.domain.to_frame()[sample.domain])
    sd, doubt = (
        np.interp(wanted, times[df > 0], own[df > 0], period=sample.exact.period)
        for own in np.max(each, axis=0)
    )
    words = about_fixed_terms(sample, f"each value of {sample.domain}")
    return Spread(sd * sample.exact.blend(wanted).share[:, 0], doubt, words)


def about_fixed_terms(sample: CurveSample, where: str) -> str:
    is_repeated = sample.curves.n_curves > sample.curves.n_subjects
    both = ", between and within subjects together" * is_repeated
    return f"the standard deviation about the fixed terms at {where}{both}"
