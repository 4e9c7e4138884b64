"""The pairs bootstrap-t of Ren, Telschow and Schwartzman (2024), as given by Yu et al.

Draw rows with replacement, refit, and record the largest `|estimate* - estimate| / se*`. With
clusters, whole clusters are drawn and both standard errors allow for them (Cameron, Gelbach and
Miller 2008).
"""

import numpy as np

from ..arrays import Floats, Ints
from ..errors import ScoresError, warn
from ..options import Sampling
from ..solvers.batched import Rows
from ..solvers.refit import EXACT_FIT, Resampler, refit
from ..targets import Estimand
from .base import Errors, Estimator, Method
from .checks import check_dispersion
from .draws import Block, Draws, Stream
from .few_clusters import allow_for_few
from .sources import Refittable
from .units import CLUSTER, check_clusters, check_groups, check_rows, warn_if_few_rows

# A resample has lost a point if it holds this many times less information on it than the data.
LOST = 1e6
# Above this share of resamples with a gap, the bootstrap no longer mirrors the data well.
MANY_BAD = 0.1


class Pairs(Method):
    name = kind = "pairs"
    draws, from_residuals = 2_000, False

    def errors(self, estimator: Estimator, estimand: Estimand, sampling: Sampling) -> Errors:
        assert isinstance(estimator, Refittable)
        fit, weights = estimator.resampler(), estimand.gradient
        units, rows = estimator.units, estimator.clusters()
        if units.kind is CLUSTER:
            check_clusters(units, rows, weights, estimand.domain)
        else:
            check_rows(rows, weights, self.name, tolerated=0.25)
            warn_if_few_rows(len(rows.rows), rows.rows.shape[2])
            if fit.family.free_scale:
                check_groups(units, rows, estimand)
            if estimator.residuals and not estimator.residuals.response.is_binary:
                check_dispersion(estimator.residuals)
        loadings = weights @ np.asarray(estimator.root) / np.sqrt(fit.dispersion)
        bootstrap = PairsBootstrap(fit, loadings, sampling)
        draws = bootstrap.draws
        if units.kind is CLUSTER:  # by row it is SCoRES's own method
            draws = allow_for_few(draws, rows, weights, bootstrap.se, units.count - 1)
        _ = draws.maxima  # the resamples that fail are counted as they are drawn
        return Errors(bootstrap.se, draws, bootstrap.failures())


def draw_counts(rng: np.random.Generator, draws: int, units: int) -> Floats:
    """`(draws, units)` counts of how often each unit is drawn."""
    picks: Ints = rng.integers(units, size=(draws, units))
    picks += units * np.arange(draws)[:, None]
    return np.bincount(picks.ravel(), minlength=picks.size).reshape(picks.shape).astype(float)


def resampled_errors(fit: Resampler, points: Rows, counts: Floats) -> Block:
    """At points of unit length, for `(draws, units)` counts."""
    refits = refit(fit, counts)
    variance = refits.variances(points)
    absent = ~(variance > EXACT_FIT * fit.dispersion / LOST)
    suspect = np.flatnonzero(np.trace(refits.inverse) > LOST)
    if len(suspect):
        absent[:, suspect] |= points.forms(refits.inverse[..., suspect]) > LOST
    variance[absent] = np.nan
    return Block((points.matrix @ refits.shift).T, variance.T)


class PairsBootstrap:
    """For the targets `(m, p)` `loadings @ coefficients` of `fit.basis`."""

    def __init__(self, fit: Resampler, loadings: Floats, sampling: Sampling) -> None:
        self.fit, self.sampling, self.draws = fit, sampling, Draws(sampling)
        self.drawn = self.partial = self.replaced = 0
        length = np.linalg.norm(loadings, axis=1)
        self.se, varies = length * np.sqrt(fit.dispersion), length > 0
        if not varies.any():
            return
        self.points = Rows(loadings[varies] / length[varies, None])
        (n, p), sandwich = fit.basis.shape, 0
        if fit.clusters is not None:
            variance = refit(fit, np.ones((1, fit.units))).variances(self.points)
            self.se[varies], sandwich = length[varies] * np.sqrt(variance[:, 0]), fit.units * p
        cells = max(n, 2 * p * p, len(loadings), sandwich)
        self.draws = Draws(sampling, (Stream.at(varies, self._draw, length, cells),))

    def _draw(self, count: int) -> Block:
        found: list[tuple[Floats, Floats]] = []
        while count:
            counts = draw_counts(self.sampling.rng, count, self.fit.units)
            block = resampled_errors(self.fit, self.points, counts)
            variances = np.asarray(block.variances)
            has_gaps = np.isnan(variances.sum(axis=1))
            is_lost = has_gaps.copy()
            is_lost[has_gaps] = np.isnan(variances[has_gaps]).all(axis=1)
            self.drawn, count = self.drawn + count, int(is_lost.sum())
            self.partial += int(has_gaps.sum()) - count
            self.replaced += count
            if not (count or found):
                return block
            if self.replaced > 3 * self.sampling.draws + 50:
                raise ScoresError(
                    "Most resamples cannot estimate the target: they lose a level, separate, or "
                    "fit exactly. Use more data or a smaller model, or method='cma'."
                )
            found.append((block.errors[~is_lost], variances[~is_lost]))
        return Block(*map(np.vstack, zip(*found, strict=True)))

    def failures(self) -> tuple[str, ...]:
        """A note of the resamples so far that had gaps, and a warning if they are many."""
        bad = self.partial + self.replaced
        note = (
            f"{bad:,} of {self.drawn:,} resamples lost a level, were singular or separated: "
            f"{self.partial:,} were used where possible, {self.replaced:,} drawn again."
        )
        if bad > MANY_BAD * self.drawn:
            warn(
                f"{note} With so many, coverage may be below the stated level. Merge sparse "
                "levels or remove terms, and compare with method='cma'."
            )
        return (note,) if bad else ()
