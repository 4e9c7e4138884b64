"""Refitting a generalised linear model to many resamples at once.

A resample is a row of counts: how often each unit was drawn.
"""

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy import sparse

from ..arrays import Bools, Floats, Ints
from ..families import Family
from .batched import Rows, invert_each, times

# The data's information is the identity. Where a resample has none, this gives a huge variance.
RIDGE = 1e-9
# Scoring stops when the squared length of its step, in standard errors, is below this.
TOLERANCE = 1e-8
MAX_STEPS = 60
# A resample with less than this share of the data's residual variance has none.
EXACT_FIT = 1e-6


@dataclass(frozen=True, eq=False)
class Resampler:
    """A fit to the data, in coordinates in which its information is the identity."""

    basis: Floats  # (n, p): the design times a root of the inverse information
    outcome: Floats  # (n,)
    weights: Floats  # (n,)
    linear: Floats  # (n,): the fitted linear predictor, with its offset
    information: Floats  # (n,): the working weights
    family: Family
    dispersion: float
    clusters: Ints | None  # (n,)

    @cached_property
    def units(self) -> int:
        return len(self.outcome) if self.clusters is None else int(self.clusters.max()) + 1

    @property
    def whitened(self) -> Floats:
        """The weighted design, whose columns are orthonormal."""
        return self.basis * np.sqrt(self.information)[:, None]

    @cached_property
    def rows(self) -> Rows:
        return Rows(self.basis)

    @cached_property
    def cluster_sums(self) -> sparse.csr_array:
        """For each cluster, the map from row values v to `sum(w v)` and then `sum(w v basis)`."""
        n, width = len(self.basis), self.basis.shape[1] + 1
        places = np.asarray(self.clusters)[:, None] * width + np.arange(width)
        entries = np.column_stack([np.ones(n), self.basis]) * self.weights[:, None]
        return sparse.csr_array((entries.ravel(), (places.ravel(), np.arange(n).repeat(width))))


@dataclass(frozen=True, eq=False)
class Refits:
    """Fits to resamples, in the coordinates of `Resampler.basis`."""

    shift: Floats  # (p, draws): the change in the coefficients
    inverse: Floats  # (p, p, draws): the inverse information
    covariances: tuple[Floats, ...]  # each (p, p, draws), to be multiplied by `scale`
    scale: Floats  # (draws,): NaN if the fit failed or has no residual degree of freedom

    def variances(self, points: Rows) -> Floats:
        """`(points, draws)` variances: the larger, where there are two covariances."""
        variance = reduce(np.maximum, map(points.forms, self.covariances))
        variance *= self.scale
        return variance


def refit(fit: Resampler, counts: Floats) -> Refits:
    """Maximum likelihood fits for `(draws, units)` counts."""
    repeats = counts if fit.clusters is None else counts[:, fit.clusters]
    weights = repeats if np.all(fit.weights == 1) else repeats * fit.weights
    scale, pearson = np.ones(len(counts)), None
    with np.errstate(all="ignore"):
        if fit.family.is_linear:
            residuals = fit.outcome - fit.linear
            inverse = invert_each(fit.rows.grams(weights), RIDGE)
            gradient = (fit.basis.T * residuals) @ weights.T
            shift = times(inverse, gradient)
            pearson = weights @ residuals**2 - np.einsum("kb,kb->b", gradient, shift)
        else:
            shift, inverse, converged = _score(fit, weights)
            scale[~converged] = np.nan
            if fit.family.free_scale:
                information, scores = _working_at(fit, shift, weights)
                pearson = np.einsum("bn,bn->b", weights, scores**2 / information)
        if fit.clusters is not None:
            rows = _working_at(fit, shift, weights)
            return Refits(shift, inverse, _clustered(fit, counts, inverse, pearson, *rows), scale)
        if pearson is not None:
            rank = len(shift) - np.round(RIDGE * np.trace(inverse))
            exact = pearson < EXACT_FIT * fit.units * fit.dispersion
            scale *= np.where(exact, np.nan, pearson / (fit.units - rank))
    return Refits(shift, inverse, (inverse,), scale)


def _clustered(
    fit: Resampler,
    counts: Floats,
    inverse: Floats,
    pearson: Floats | None,
    information: Floats,
    scores: Floats,
) -> tuple[Floats, Floats]:
    """The cluster sandwich (CR1), and the covariance if clusters differ by a random intercept.

    The first holds whatever the dependence, but is noisy and too small when clusters are few.
    The second (Moulton 1986, by the method of moments) is steady, and serves as its floor.
    """
    (n, p), (draws, units) = fit.basis.shape, counts.shape
    bread = np.ascontiguousarray(inverse.transpose(2, 0, 1))

    def totals_and_sandwich(values: Floats) -> tuple[Floats, Floats]:
        sums = np.ascontiguousarray((fit.cluster_sums @ values.T).T).reshape(draws, units, p + 1)
        moved = sums[:, :, 1:] @ bread
        moved *= np.sqrt(counts)[:, :, None]
        return sums[:, :, 0], (moved.transpose(0, 2, 1) @ moved).transpose(1, 2, 0)

    totals, sandwich = totals_and_sandwich(scores)
    masses, shared = totals_and_sandwich(information)
    between = np.sum(counts * totals**2 / masses, axis=1, where=masses > 0)
    within: Floats = np.ones(draws)
    if pearson is not None:
        spare = counts @ np.bincount(np.asarray(fit.clusters)) - units
        within = np.where(spare > 0, (pearson - between) / spare, pearson / units)
    intercepts = np.maximum(between - within * units, 0) / np.sum(counts * masses, axis=1)
    return sandwich * (
        units / (units - 1) * (n - 1) / (n - p)
    ), within * inverse + intercepts * shared


def _working_at(fit: Resampler, shift: Floats, weights: Floats) -> tuple[Floats, Floats]:
    linear = shift.T @ fit.basis.T
    if not fit.family.always_valid:
        linear[weights == 0] = 0  # a row that was not drawn need not have a valid mean
    linear += fit.linear
    return fit.family.working(fit.outcome, linear)


def _score(fit: Resampler, weights: Floats) -> tuple[Floats, Floats, Bools]:
    """Fisher scoring from the data's estimate, on the resamples that have not yet converged."""
    draws, p = len(weights), fit.basis.shape[1]
    shifts, inverses = np.zeros((p, draws)), np.zeros((p, p, draws))
    converged, active = np.zeros(draws, dtype=bool), np.arange(draws)
    start, step, rise = np.zeros((p, draws)), np.zeros((p, draws)), np.zeros(draws)
    usual = (np.sqrt(p) + 3) * np.sqrt(fit.dispersion)
    information, scores = fit.family.working(fit.outcome, fit.linear)
    information, scores = information * weights, scores * weights
    for _ in range(MAX_STEPS):
        inverse = invert_each(fit.rows.grams(information), RIDGE)
        gradient = fit.basis.T @ scores.T
        proposal = times(inverse, gradient)
        length = np.einsum("kb,kb->b", gradient, proposal)
        # A step that went well past the top of the likelihood, or off the link's range, is halved.
        sound = (np.einsum("kb,kb->b", gradient, step) >= -rise / 2) & np.isfinite(length)
        start = np.where(sound, start + step, start)
        # Where a resample's likelihood is nearly flat, a full step would be wild.
        reach = usual + np.linalg.norm(start, axis=0)
        share = np.minimum(1, reach / np.linalg.norm(proposal, axis=0))
        step = np.where(sound, share * proposal, step / 2)
        rise = np.where(sound, share * length, rise / 2)
        done = sound & (np.abs(length) < TOLERANCE * fit.dispersion)
        if done.any():
            finished = active[done]
            shifts[:, finished], inverses[:, :, finished] = (
                (start + step)[:, done],
                inverse[..., done],
            )
            converged[finished] = True
            if done.all():
                break
            active, weights, rise = active[~done], weights[~done], rise[~done]
            start, step = start.compress(~done, axis=1), step.compress(~done, axis=1)
        information, scores = _working_at(fit, start + step, weights)
        information *= weights
        scores *= weights
    return shifts, inverses, converged
