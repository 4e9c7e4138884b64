"""The estimate of the robust band for curves: its basis, and its working covariance."""

import math
from dataclasses import replace

import numpy as np

from ...inference.basis_size import is_adequate
from ...smooths.terms import penalty_diagonals
from ...solvers.decorrelation import decorrelate
from ...solvers.least_squares import Problem
from ...solvers.mixed import RandomEffects
from ...solvers.undersmoothing import TOLERANCE, UndersmoothedFit, undersmooth
from .estimation import CurveEstimates, random_effects
from .mean import MeanBasis, build_basis
from .sample import CurveSample
from .sorting import Curves

# With this many subjects, as much noise is added to the working covariance as the scores give.
TRUSTED_SUBJECTS = 8
_USUAL_SIZE = 25  # the penalty makes spare functions cheap
_USUAL_WIDTH = 600  # coefficients, past which they are not
_SHARED = 3  # curves at the average time, from which times count as a schedule


def fit_undersmoothed(
    estimates: CurveEstimates, for_slope: bool
) -> tuple[UndersmoothedFit, MeanBasis, Problem, list[str]]:
    """The fit, its basis, its decorrelated problem, and any notes."""
    sample, notes = estimates.sample, []
    pieces = sample.structure.pieces
    if for_slope:
        pieces = tuple(replace(p, smooth=p.smooth and p.smooth.for_slope()) for p in pieces)
        sample = replace(sample, structure=replace(sample.structure, pieces=pieces))
    fitted = _automatic_size(estimates)
    size = max(fitted, min(_USUAL_SIZE, _USUAL_WIDTH // len(pieces)))
    if any(p.smooth and not p.smooth.penalised and not p.smooth.sizes for p in pieces):
        size = fitted
    size = min(size, _schedule_limit(sample, size))
    basis, problem = build_basis(sample, size, 1, 1)
    by_time = np.argsort(sample.curves.time_index, kind="stable")
    if size < fitted and not is_adequate(problem, build_basis(sample, fitted, 1, 1)[1], by_time):
        notes.append(
            f"Neighbouring values of {sample.domain} belong to different subjects, whose means "
            "differ by more than chance. The estimate runs between them. If a batch, site or year "
            f"sets the schedule, add it to the formula; if the jumps are real, give "
            f"s({sample.domain}) a larger k."
        )
    problem = decorrelate(problem, _working_effects(estimates))
    # In dense curves the penalty also shrinks an effect that resembles the subjects' own variation,
    # and smoothing less costs little width. So the tolerance grows with the points in a curve.
    tolerance = np.clip(len(sample.outcome) / sample.curves.n_curves, TOLERANCE, 2 * TOLERANCE)
    noise = estimates.mixed.noise_variance
    fit = undersmooth(problem, penalty_diagonals(basis.terms), noise, float(tolerance))
    return fit, basis, problem, notes


def _automatic_size(estimates: CurveEstimates) -> int:
    """The mixed model's number of functions, in the smooths that have no `k`."""
    pairs = zip(estimates.sample.structure.pieces, estimates.basis.terms, strict=True)
    sizes = (t.basis.size + p.centred for p, t in pairs if p.smooth and not p.smooth.sizes)
    return max(sizes, default=0)


def _schedule_limit(sample: CurveSample, most: int) -> int:
    """The size of basis that the subjects' schedules can bear.

    Where batches of subjects are seen on different days, a function for each day would trace the
    differences between the batches, as a sawtooth.
    """
    curves, rows = sample.curves, len(sample.outcome)
    if rows < _SHARED * len(curves.times):
        return most
    return max(_occasions(curves, most), math.ceil(rows ** (1 / 3)), 5)


def _occasions(curves: Curves, most: int) -> int:
    """How many times there are, up to `most`, if neighbours count as one until a curve has two."""
    previous = np.append(-1, curves.time_index[:-1])
    previous[curves.curve_starts[:-1]] = -1
    latest = np.full(len(curves.times), -1)
    np.maximum.at(latest, curves.time_index, previous)
    reach, start, count = np.maximum.accumulate(latest), 0, 0
    while start < len(reach) and count < most:
        start, count = int(np.searchsorted(reach, start)), count + 1
    return count


def _working_effects(estimates: CurveEstimates) -> RandomEffects:
    """The scores' columns, in units of a noise that is raised where the subjects are few.

    Components found in a few curves fit those curves too well. Weights that trusted them would
    explain away the estimate's own error, and the residuals would not show it.
    """
    mixed, random = estimates.mixed, random_effects(estimates.sample, estimates.components)
    between, within = np.split(np.sqrt(mixed.variances), [random.subject.shape[1]])
    subject, visit = random.subject * between, random.visit * within
    smooth = (np.sum(subject**2) + np.sum(visit**2)) / len(subject)
    doubt = (TRUSTED_SUBJECTS / estimates.sample.curves.n_subjects) ** 2
    noise = np.sqrt(mixed.noise_variance + doubt * smooth)
    return replace(random, subject=subject / noise, visit=visit / noise)
