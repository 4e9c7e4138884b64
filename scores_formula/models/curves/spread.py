"""The standard deviation of curves along their domain, for an effect size."""

import numpy as np

from ...arrays import Floats, Ints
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
    is_known = np.bincount(index) > sample.design.shape[1]
    wanted = as_numbers(estimand.domain.to_frame()[sample.domain])
    sd, doubt = (
        np.interp(wanted, times[is_known], own[is_known], period=sample.exact.period)
        for own in spread_at_places(sample, residuals, curves.curve, index)
    )
    words = about_fixed_terms(sample, f"each value of {sample.domain}")
    return Spread(sd * sample.exact.blend(wanted).share[:, 0], doubt, words)


def spread_at_places(sample: CurveSample, residuals: Floats, curves: Ints, places: Ints) -> Floats:
    """`(2, places)`: `pooled`, by whichever factor leaves most doubt."""
    df = np.bincount(places) - float(sample.design.shape[1])
    each = [pooled(residuals, codes[curves], df, places) for codes in sample.clusters.values()]
    return np.max(each, axis=0)


def about_fixed_terms(sample: CurveSample, where: str) -> str:
    is_repeated = sample.curves.n_curves > sample.curves.n_subjects
    both = ", between and within subjects together" * is_repeated
    return f"the standard deviation about the fixed terms at {where}{both}"
