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
    counts = np.bincount(index)
    df, each = counts - sample.covariates.shape[1], []
    for codes in sample.clusters.values():
        cells, shape = codes[curves.curve] * len(counts) + index, (codes.max() + 1, len(counts))
        sums = (np.bincount(cells, own, np.prod(shape)) for own in (residuals**2, None))
        squares, rows = (1.0 * own.reshape(shape) for own in sums)
        each.append(pooled(squares, rows, df))
    wanted = as_numbers(estimand.domain.to_frame()[sample.domain])
    sd, doubt = (
        np.interp(wanted, times[df > 0], own[df > 0], period=sample.exact.period)
        for own in np.max(each, axis=0)
    )
    words = f"the standard deviation about the fixed terms at each value of {sample.domain}"
    if curves.n_curves > curves.n_subjects:
        words += ", between and within subjects together"
    return Spread(sd * sample.exact.blend(wanted).share[:, 0], doubt, words)
