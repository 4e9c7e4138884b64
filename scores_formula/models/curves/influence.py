"""Each curve's influence on a target, and the residuals of the multiplier bootstrap."""

from itertools import pairwise

import numpy as np

from ...arrays import Floats, Ints
from ...data.domain import as_numbers
from ...errors import require_within
from ...solvers.least_squares import cluster_starts
from ...targets import MAX_GRID_CELLS, Estimand
from .estimation import CurveEstimates
from .sample import CurveSample


def curve_influence(sample: CurveSample, covariates: Floats) -> tuple[Floats, Ints]:
    """Each curve's least-squares weight in each distinct function, and each point's function."""
    functions, which = np.unique(covariates, axis=0, return_inverse=True)
    means = sample.curve_covariates
    scale = np.abs(sample.design).max(axis=0)
    influence = (functions / scale @ np.linalg.pinv(means / scale, rcond=1e-10)).T
    # A covariate that varies only within curves draws on all of them alike.
    return np.where(np.abs(influence).max(axis=0) > 1e-12, influence, 1.0), which.ravel()


def subject_residuals(
    estimates: CurveEstimates, estimand: Estimand, order: int, influence: Floats, which: Ints,
    is_part: bool = False,
) -> Floats:  # fmt: skip
    """`(subjects, points)` residuals from the mean model, summed over each subject's curves.

    For one function and one curve per subject they are unweighted, as in the paper. Otherwise each
    curve's influence counts: it sets functions apart, and cancels a subject's effect across visits.
    """
    sample, curves = estimates.sample, estimates.sample.curves
    blend = sample.exact.blend(as_numbers(estimand.domain.to_frame()[sample.domain]))
    free = estimand.gradient.any(axis=1)
    times, at = np.unique(blend.anchor[free], return_inverse=True)
    fix = "Use a coarser grid."
    require_within(curves.n_curves * len(at), MAX_GRID_CELLS, "curves times grid points", fix)
    if order == 2:  # over a wide step, since residuals may be straight between the times
        step = np.ptp(curves.times) / min(len(curves.times) - 1, 100)
        times = times.clip(curves.times[0] + step, curves.times[-1] - step)
        near = [_predicted(estimates, times + move) for move in (-step, 0, step)]
        values: Floats = np.diff(near, 2, axis=0)[0]
    elif order:
        step = 1e-5 * np.ptp(curves.times)
        values = _predicted(estimates, times + step) - _predicted(estimates, times - step)
    else:
        values = _predicted(estimates, times)
        place = np.searchsorted(times, curves.times).clip(max=len(times) - 1)
        seen = (times[place] == curves.times)[curves.time_index]
        values[curves.curve[seen], place[curves.time_index[seen]]] = estimates.residuals[seen]
    as_in_paper = influence.shape[1] == 1 and curves.n_curves == curves.n_subjects
    values = values[:, at] if as_in_paper and not is_part else values[:, at] * influence[:, which]
    values *= blend.share[free, 0] if is_part else 1
    return np.add.reduceat(values, cluster_starts(curves.owner)[:-1])


def _predicted(estimates: CurveEstimates, times: Floats) -> Floats:
    """Residual curves at any times: from the components, or else by joining the observed points."""
    if any(len(level.values) for level in estimates.components):
        return estimates.random_curves(times)
    time, starts = estimates.sample.curves.time, estimates.sample.curves.curve_starts
    return np.array(
        [np.interp(times, time[a:b], estimates.residuals[a:b]) for a, b in pairwise(starts)]
    )
