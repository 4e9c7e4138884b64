"""The estimate of the robust band for curves: its basis, and its working covariance."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Floats, combinations
from ...inference.basis_size import is_adequate
from ...inference.covariances import ClusterFit, reduce_clusters, reduce_crossed
from ...smooths.terms import column_ranges
from ...solvers.least_squares import Problem, Whitening
from ...solvers.scores import RandomScores
from ...solvers.scores.decorrelation import Decorrelated
from ...solvers.undersmoothing import UndersmoothedFit, undersmooth
from .compression import compress
from .estimation import CurveEstimates, tolerance
from .mean import MeanBasis, build_basis
from .random_terms import random_scores, with_components
from .sample import CurveSample
from .sorting import Curves

# With this many subjects, as much noise is added to the working covariance as the scores give.
TRUSTED_SUBJECTS = 8
_USUAL_SIZE = 25  # the penalty makes spare functions cheap
_USUAL_WIDTH = 600  # coefficients, past which they are not
_SHARED = 3  # curves at the average time, from which times count as a schedule


@dataclass(frozen=True, eq=False)
class WeightedRows:
    """Decorrelated rows, by each of a sample's independent factors."""

    sample: CurveSample
    rows: Decorrelated
    whole: Problem

    @classmethod
    def of(
        cls, sample: CurveSample, problem: Problem, random: RandomScores, ratios: Floats
    ) -> "WeightedRows":
        rows = Decorrelated.of(problem, random, ratios)
        return cls(sample, rows, rows.by(next(iter(sample.clusters.values())), whole=True))

    def clusters(self, coefficients: Floats, whitening: Whitening) -> ClusterFit:
        factors = list(self.sample.clusters.values())
        if len(factors) == 1:
            return reduce_clusters(self.whole, coefficients, whitening)
        cells = self.rows.by(combinations(len(factors[0]), *factors))
        return reduce_crossed(list(map(self.rows.by, factors)), cells, coefficients, whitening)


@dataclass(frozen=True, eq=False)
class BandFit:
    fit: UndersmoothedFit
    basis: MeanBasis
    rows: WeightedRows
    notes: tuple[str, ...]
    least_variance: float = 0.0  # see `ClusterFit`
    bias_share: float = 1.0  # of the prior's standard deviation
    rare: Callable[[Floats], Floats] | None = None  # see `Estimator`

    def clusters(self, coefficients: Floats, whitening: Whitening) -> ClusterFit:
        return replace(
            self.rows.clusters(coefficients, whitening),
            bias_rows=self.bias_share * self.fit.bias_rows,
            least_variance=self.least_variance,
        )


def fit_undersmoothed(estimates: CurveEstimates, slope_in: str | None) -> BandFit:
    """For a linear model."""
    rows = compress(estimates.sample)[0]
    basis, problem, notes = band_basis(estimates, rows, slope_in)
    random, variances = working_scores(estimates, rows)
    real = working_scores(estimates, estimates.sample)[0].weighted(rows.root_weights)
    random, ratios, noise = working_covariance(
        estimates.sample,
        real,
        variances,
        estimates.mixed.noise_variance,
        random.weighted(rows.root_weights),
    )
    weighted = WeightedRows.of(rows, problem, random, ratios)
    fit = undersmooth(weighted.whole, basis.diagonals, noise, tolerance(estimates.sample))
    return BandFit(fit, basis, weighted, notes)


def band_basis(
    estimates: CurveEstimates, rows: CurveSample, slope_in: str | None
) -> tuple[MeanBasis, Problem, tuple[str, ...]]:
    """The basis, its problem on `rows`, and any notes."""
    pieces, growth = rows.structure.pieces, estimates.basis.growth
    if slope_in == rows.domain:
        pieces = tuple(replace(p, smooth=p.smooth and p.smooth.for_slope()) for p in pieces)
        rows = replace(rows, structure=replace(rows.structure, pieces=pieces))
    if rows.smooths:
        edf, places = estimates.mixed.edf, column_ranges(estimates.basis.all_terms)
        most = max(edf[at].sum() for at in places[len(pieces) :])
        rows = replace(rows, smooths=rows.smooths.for_band(len(edf), slope_in, most))
    fitted = _automatic_size(estimates)
    size = max(fitted, min(_USUAL_SIZE, _USUAL_WIDTH // max(len(pieces), 1)))
    if any(p.smooth and not p.smooth.penalised and not p.smooth.sizes for p in pieces):
        size = fitted
    size = min(size, _schedule_limit(estimates.sample, size))
    basis, problem = build_basis(rows, size, 1, 1, growth)
    by_time = np.argsort(rows.curves.time_index, kind="stable")
    if size >= fitted or is_adequate(problem, build_basis(rows, fitted, 1, 1, growth)[1], by_time):
        return basis, problem, ()
    note = (
        f"Neighbouring values of {rows.domain} belong to different subjects, whose means differ by "
        "more than chance. The estimate smooths over them. If a batch, site or year sets the "
        f"schedule, add it to the formula; if the jumps are real, give s({rows.domain}) a larger k."
    )
    return basis, problem, (note,)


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


def working_scores(estimates: CurveEstimates, rows: CurveSample) -> tuple[RandomScores, Floats]:
    """The scores of the working covariance on `rows`, with no weights, and their variances."""
    if estimates.working is None:
        return random_scores(
            rows.curves, rows.terms, estimates.components
        ), estimates.mixed.variances
    pairs = with_components(rows.terms, estimates.working)
    fitted = estimates.random.by_level(estimates.mixed.variances)
    variances = [c.values if c else own for (_, c), own in zip(pairs, fitted, strict=True)]
    return random_scores(rows.curves, rows.terms, estimates.working), np.concatenate(variances)


def working_covariance(
    sample: CurveSample,
    random: RandomScores,
    variances: Floats,
    noise: float,
    stand_in: RandomScores | None = None,
) -> tuple[RandomScores, Floats, float]:
    """The scores that weight the band, the noise's variance over theirs, and the noise's.

    The weights have more noise where subjects are few. Components found in a few curves fit those
    curves too well, and would explain away the estimate's own error.

    If a covariate varies along the curve, each curve's own scores count as noise. Weighting across
    times would confuse its effect with that of its values at other times (Pepe and Anderson 1994).

    `stand_in` are the same scores on compressed rows.
    """
    sizes = np.array([own.mean() for own in random.row_variances(variances)])
    doubt = (TRUSTED_SUBJECTS / sample.curves.n_subjects) ** 2 * sizes.sum()
    by_curve = np.array([level.count == sample.curves.n_curves for level in random.levels], bool)
    dropped = by_curve & bool(by_curve.any() and sample.concurrent)
    noise, random, kept = noise + sizes[dropped].sum(), stand_in or random, np.flatnonzero(~dropped)
    variances = np.concatenate([[], *(random.by_level(variances)[at] for at in kept)])
    levels = tuple(random.levels[at] for at in kept)
    return replace(random, levels=levels), (noise + doubt) / variances, noise
