"""Bands for curves, by each method."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from ...arrays import Bools, Floats, Ints
from ...band import Band, Source, make_band
from ...critical.clusters import reduce_clusters
from ...critical.cma import cma_maxima, covariance_root, standard_errors
from ...critical.multiplier import multiplier_maxima
from ...critical.wild import wild_bootstrap
from ...errors import ScoresError, require_within, warn
from ...least_squares import cluster_starts
from ...options import Sampling
from ...targets import MAX_GRID_CELLS, Question
from .estimation import Estimates
from .mean import weighted_problem
from .questions import CurveContrast, resolve_curves, span_in_words
from .sample import CurveSample

FEW_SUBJECTS = 8
FEW_SUBJECTS_AT_A_POINT = 2.5


def curve_band(
    estimates: Estimates, question: Question, sampling: Sampling, source: Source
) -> Band:
    sampling = sampling.settled("curves", "wild", "cma", "multiplier")
    target = resolve_curves(question, estimates.sample, estimates.basis)
    contrast = target.contrast
    if sampling.method == "wild":
        coefficients, se, maxima = _wild(estimates, target, sampling)
        note = (
            f"The estimate is an unpenalised spline (k = {estimates.basis.size}) with standard "
            "errors clustered by subject. The mixed model's is at band.model."
        )
        source = replace(source, notes=(*source.notes, note))
    else:
        coefficients, se, maxima = _from_mixed_model(estimates, target, sampling)
    return make_band(
        contrast.weights @ coefficients + contrast.offset, se, maxima,
        domain=contrast.domain, label=contrast.label, at=contrast.at,
        sampling=sampling, source=source,
    )  # fmt: skip


def _wild(
    estimates: Estimates, target: CurveContrast, sampling: Sampling
) -> tuple[Floats, Floats, Floats]:
    sample, weights = estimates.sample, target.contrast.weights
    coefficients, whitening = estimates.unpenalised
    _require_estimable(sample, target, whitening.estimable(weights))
    fit = reduce_clusters(weighted_problem(sample, estimates.basis), coefficients, whitening)
    result = wild_bootstrap(
        fit, weights, sampling, fewest_clusters=FEW_SUBJECTS_AT_A_POINT, jackknife=True
    )
    free, lone = weights.any(axis=1), np.isinf(result.se)
    if free.any() and lone[free].all():
        raise ScoresError(
            "Too few subjects: the target rests on a single one, whose variation cannot be "
            "estimated. Merge or drop the level that has only one subject."
        )
    if lone.any():
        warn(
            f"Too few subjects, about one or two, decide the estimate at {lone.sum()} points, with "
            f"{span_in_words(sample, target.contrast.domain, lone)}. The band is unbounded there."
        )
    _warn_if_few(result.effective_clusters[free & ~lone])
    return coefficients, result.se, result.maxima


def _from_mixed_model(
    estimates: Estimates, target: CurveContrast, sampling: Sampling
) -> tuple[Floats, Floats, Floats]:
    sample, mixed, weights = estimates.sample, estimates.mixed, target.contrast.weights
    _require_estimable(sample, target, estimates.penalties.estimable(weights))
    if not len(mixed.variances):
        warn(
            "The formula has no random effect, so these standard errors treat a subject's points "
            f"as independent. Add fpca({sample.curves.labels.columns[0]}), or use method='wild'."
        )
    free = np.asarray(weights.any(axis=1))
    influence, which = _curve_influence(sample, target.covariates[free])
    shares = np.add.reduceat(influence**2, cluster_starts(sample.curves.owner)[:-1])
    _warn_if_few(shares.sum(axis=0) ** 2 / np.maximum(np.sum(shares**2, axis=0), 1e-300))
    root = covariance_root(mixed.covariance)
    if sampling.method == "cma" or not free.any():
        maxima = cma_maxima(weights, root, sampling)
    else:
        residuals = _subject_residuals(estimates, target, free, influence, which)
        maxima = multiplier_maxima(residuals, sampling)
    return mixed.coefficients, standard_errors(weights, root), maxima


def _require_estimable(sample: CurveSample, target: CurveContrast, estimable: Bools) -> None:
    if not estimable.all():
        raise ScoresError(
            f"The target cannot be estimated for "
            f"{span_in_words(sample, target.contrast.domain, ~estimable)}: some group has too few "
            "distinct times there, or a covariate follows the domain. Narrow grid=, or give "
            f"s({sample.domain}) a smaller k."
        )


def _warn_if_few(effective: Floats) -> None:
    if len(effective) and (typical := np.median(effective)) < FEW_SUBJECTS:
        warn(
            f"Too few subjects are behind the target (in effect {typical:.0f}), so the band may "
            "cover less often than stated. Merge small groups, or get more subjects."
        )


def _curve_influence(sample: CurveSample, covariates: Floats) -> tuple[Floats, Ints]:
    """Each curve's least-squares weight in each distinct function, and each point's function."""
    functions, which = np.unique(covariates, axis=0, return_inverse=True)
    means = sample.curves.curve_means(sample.covariates)
    scale = np.abs(sample.covariates).max(axis=0)
    influence = (functions / scale @ np.linalg.pinv(means / scale, rcond=1e-10)).T
    # A covariate that varies only within curves draws on all of them alike.
    return np.where(np.abs(influence).max(axis=0) > 1e-12, influence, 1.0), which.ravel()


def _subject_residuals(
    estimates: Estimates, target: CurveContrast, free: Bools, influence: Floats, which: Ints
) -> Floats:
    """`(subjects, points)` residuals from the mean model, summed over each subject's curves.

    For one function and one curve per subject they are unweighted, as in the paper. Otherwise each
    curve's influence counts: it sets functions apart, and cancels a subject's effect across visits.
    """
    curves = estimates.sample.curves
    times, at = np.unique(target.times[free], return_inverse=True)
    fix = "Use a coarser grid."
    require_within(curves.n_curves * len(at), MAX_GRID_CELLS, "curves times grid points", fix)
    if target.is_slope:
        step = 1e-5 * np.ptp(curves.times)
        values: Floats = _predicted(estimates, times + step) - _predicted(estimates, times - step)
    else:
        values = _predicted(estimates, times)
        place = np.searchsorted(times, curves.times).clip(max=len(times) - 1)
        seen = (times[place] == curves.times)[curves.time_index]
        values[curves.curve[seen], place[curves.time_index[seen]]] = estimates.residuals[seen]
    as_in_paper = influence.shape[1] == 1 and curves.n_curves == curves.n_subjects
    values = values[:, at] if as_in_paper else values[:, at] * influence[:, which]
    return np.add.reduceat(values, cluster_starts(curves.owner)[:-1])


def _predicted(estimates: Estimates, times: Floats) -> Floats:
    """Residual curves at any times: from the components, or else by joining the observed points."""
    if any(len(level.values) for level in estimates.components):
        return estimates.random_curves(times)
    time, starts = estimates.sample.curves.time, estimates.sample.curves.curve_starts
    return np.array(
        [np.interp(times, time[a:b], estimates.residuals[a:b]) for a, b in pairwise(starts)]
    )
