"""The estimate of the robust band for curves: its basis, and its working covariance."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, takewhile

import numpy as np

from ... import tuning
from ...arrays import Floats, Ints, combinations
from ...inference.basis_size import (
    GROWTH,
    WIDEST,
    Choice,
    first_with_room,
    is_adequate,
    spread_through,
)
from ...inference.covariances import ClusterFit, reduce_clusters, reduce_crossed
from ...smooths.terms import column_ranges
from ...solvers.least_squares import Problem, Whitening, whiten
from ...solvers.multilevel import Effects
from ...solvers.multilevel.decorrelation import Decorrelated
from ...solvers.pointwise.smoothing import white_squares
from ...solvers.reml import Penalties
from ...solvers.undersmoothing import UndersmoothedFit, keep_features, undersmooth, with_smoothing
from .compression import compress
from .estimation import CurveEstimates
from .mean import MeanBasis, build_basis, weighted
from .random_terms import random_scores
from .sample import CurveSample
from .sorting import Curves


@dataclass(frozen=True, eq=False)
class WeightedRows:
    """Decorrelated rows, by each of a sample's independent factors."""

    sample: CurveSample
    rows: Decorrelated
    whole: Problem

    @classmethod
    def of(
        cls, sample: CurveSample, problem: Problem, random: Effects, ratios: Floats
    ) -> "WeightedRows":
        rows = Decorrelated.of(problem, random, random.roots_at(ratios))
        return cls(sample, rows, rows.by(next(iter(sample.clusters.values())), shared=True))

    def fit(self, basis: MeanBasis, noise: float) -> UndersmoothedFit:
        """The weighted fit, smoothed as if white noise were its only error.

        Weighed against the subjects' own smooth variation, a penalty would take an effect of the
        same shape for error, and shrink it.
        """
        plain, gram = self.rows.problem.normal_equations[0], self.whole.normal_equations[0]
        # The share of each row's information that is left in the finest functions.
        white = plain * np.max(np.diag(gram) / np.maximum(np.diag(plain), 1e-300))
        design = whiten(white).root.T @ white
        problem = Problem.of(design, design @ self.whole.solution[0])
        fit = undersmooth(problem, basis.diagonals, noise)
        fit = replace(fit, penalties=Penalties.of(basis.diagonals, gram))
        fit = with_smoothing(self.whole, fit, fit.smoothing)
        points = self.rows.problem.design(spread_through(_by_time(self.sample), len(white)))
        return keep_features(self.whole, fit, points)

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
    rare: Callable[[Floats], Floats] | None = None  # see `Estimator`

    def clusters(self, coefficients: Floats, whitening: Whitening) -> ClusterFit:
        return replace(
            self.rows.clusters(coefficients, whitening),
            bias_rows=self.fit.bias_rows,
            least_variance=self.least_variance,
        )


def fit_undersmoothed(estimates: CurveEstimates, slope_in: str | None) -> BandFit:
    """For a linear model."""
    rows = compress(estimates.sample)[0]
    bases, notes = band_bases(estimates, rows, slope_in)
    scores = random_scores(rows.curves, rows.terms, estimates.components)
    random, ratios, noise = working_covariance(
        estimates.sample,
        estimates.random.weighted(rows.root_weights),
        estimates.mixed.variances,
        estimates.mixed.noise_variance,
        scores.weighted(rows.root_weights),
    )
    noise = min(noise, _white_noise(estimates))

    def solve(choice: Choice[MeanBasis]) -> tuple[UndersmoothedFit, WeightedRows]:
        own = WeightedRows.of(rows, choice.problem, random, ratios)
        return own.fit(choice.basis, noise), own

    choice, fit, own = first_with_room(bases, lambda basis: basis.diagonals, solve)
    return BandFit(fit, choice.basis, own, notes)


def _white_noise(estimates: CurveEstimates) -> float:
    """The variance of white noise at a typical time, or infinity if too few points are in a row.

    The model's noise also holds whatever its few components miss, and in real curves that can be
    hundreds of times more.
    """
    curves, residuals = estimates.sample.curves, weighted(estimates.sample, estimates.residuals)
    curve, time = curves.curve, curves.time_index
    in_a_row = (curve[4:] == curve[:-4]) & (time[4:] - time[:-4] == 4)
    counts = np.bincount(at := time[2:-2][in_a_row])
    if not (usable := counts >= tuning.FEWEST_UNITS).any():
        return np.inf
    squares = np.bincount(at, white_squares(residuals)[in_a_row])
    typical = np.median(squares[usable] / counts[usable])
    return float(max(typical, 1e-12 * np.mean(residuals**2)))


def band_bases(
    estimates: CurveEstimates, rows: CurveSample, slope_in: str | None
) -> tuple[Iterator[Choice[MeanBasis]], tuple[str, ...]]:
    """The band's possible bases on `rows`, from small to large, and any notes.

    The mixed model's basis has had its check, and they start from that or a larger one.
    """
    pieces, growth = rows.structure.pieces, estimates.basis.growth
    if slope_in == rows.domain:
        pieces = tuple(replace(p, smooth=p.smooth and p.smooth.for_slope()) for p in pieces)
        rows = replace(rows, structure=replace(rows.structure, pieces=pieces))
    if rows.smooths:
        edf, places = estimates.mixed.edf, column_ranges(estimates.basis.all_terms)
        most = max(edf[at].sum() for at in places[len(pieces) :])
        rows = replace(rows, smooths=rows.smooths.for_band(len(edf), slope_in, most))
    fitted = _automatic_size(estimates)
    size = max(fitted, min(tuning.DENSE_FUNCTIONS, WIDEST // max(len(pieces), 1)))
    if any(p.smooth and not p.smooth.penalised and not p.smooth.sizes for p in pieces):
        size = fitted

    def grown(step: float) -> Choice[MeanBasis]:
        most = math.ceil(size * step)
        most = min(most, _schedule_limit(estimates.sample, most))
        return Choice(*build_basis(rows, most, 1, 1, growth), adequate=True)

    first = grown(1)
    widest = min(WIDEST, len(rows.outcome) // 2)
    bases = chain([first], takewhile(lambda c: c.problem.width <= widest, map(grown, GROWTH[1:])))
    if _schedule_limit(estimates.sample, fitted) >= fitted:
        return bases, ()
    finer = build_basis(rows, fitted, 1, 1, growth)[1]
    if is_adequate(first.problem, finer, _by_time(rows)):
        return bases, ()
    note = (
        f"Neighbouring values of {rows.domain} belong to different subjects, whose means differ by "
        "more than chance. The estimate smooths over them. If a batch, site or year sets the "
        f"schedule, add it to the formula; if the jumps are real, give s({rows.domain}) a larger k."
    )
    return bases, (note,)


def _by_time(sample: CurveSample) -> Ints:
    return np.argsort(sample.curves.time_index, kind="stable")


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
    if rows < tuning.FEWEST_UNITS * len(curves.times):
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


def working_covariance(
    sample: CurveSample,
    random: Effects,
    variances: Floats,
    noise: float,
    stand_in: Effects | None = None,
) -> tuple[Effects, Floats, float]:
    """The scores that weight the band, the noise's variance over theirs, and the noise's.

    The weights have more noise where subjects are few. Components found in a few curves fit those
    curves too well, and would explain away the estimate's own error.

    If a covariate varies along the curve, each curve's own scores count as noise. Weighting across
    times would confuse its effect with that of its values at other times (Pepe and Anderson 1994).

    `stand_in` are the same scores on compressed rows.
    """
    sizes = np.array([own.mean() for own in random.row_variances(variances)])
    doubt = (tuning.TRUSTED_SUBJECTS / sample.curves.n_subjects) ** 2 * sizes.sum()
    by_curve = np.array([own.count == sample.curves.n_curves for own in random.groupings], bool)
    dropped = by_curve & bool(by_curve.any() and sample.concurrent)
    noise, random, kept = noise + sizes[dropped].sum(), stand_in or random, np.flatnonzero(~dropped)
    variances = np.concatenate([[], *(random.by_grouping(variances)[at] for at in kept)])
    groupings = tuple(random.groupings[at] for at in kept)
    return replace(random, groupings=groupings), (noise + doubt) / variances, noise
