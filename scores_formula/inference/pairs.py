"""The pairs bootstrap-t of Ren, Telschow and Schwartzman (2024), as given by Yu et al.

Draw rows with replacement, refit, and record the largest `|estimate* - estimate| / se*`. With
clusters, whole clusters are drawn and both standard errors allow for them (Cameron, Gelbach and
Miller 2008).
"""

from dataclasses import replace

import numpy as np

from ..arrays import Floats, Ints
from ..errors import ScoresError, warn
from ..options import Sampling
from ..solvers.batched import Rows
from ..solvers.refit import EXACT_FIT, Resampler, refit
from ..targets import Estimand
from .base import Errors, Estimator, Method
from .checks import check_dispersion
from .few_clusters import allow_for_few
from .maxima import largest, recorded, simulate_maxima
from .units import CLUSTER, check_clusters, check_groups, check_rows, warn_if_few_rows

# A resample has lost a point if it holds this many times less information on it than the data.
LOST = 1e6
# Above this share of resamples with a gap, the bootstrap no longer mirrors the data well.
MANY_BAD = 0.1


class Pairs(Method):
    name, draws = "pairs", 2_000
    from_residuals = False

    def suits(self, estimator: Estimator) -> bool:
        return estimator.resampler is not None

    def errors(self, estimator: Estimator, estimand: Estimand, sampling: Sampling) -> Errors:
        assert estimator.resampler and estimator.clusters
        fit, weights = estimator.resampler(), estimand.gradient
        units, rows = estimator.units, estimator.clusters()
        if units.kind is CLUSTER:
            check_clusters(units, rows, weights, estimand.domain)
        else:
            check_rows(rows, weights, self.name, tolerated=0.25)
            warn_if_few_rows(len(rows.rows), rows.rows.shape[2])
            if fit.family.free_scale:
                check_groups(units, rows, estimand)
            if estimator.residuals and not estimator.residuals.is_binary:
                check_dispersion(estimator.residuals)
        loadings = weights @ np.asarray(estimator.root) / np.sqrt(fit.dispersion)
        errors = pairs_bootstrap(fit, loadings, sampling)
        if units.kind is not CLUSTER:  # SCoRES's own method
            return errors
        maxima = allow_for_few(errors.maxima, rows, weights, errors.se, sampling, units.count - 1)
        return replace(errors, maxima=maxima)


def draw_counts(rng: np.random.Generator, draws: int, units: int) -> Floats:
    """`(draws, units)` counts of how often each unit is drawn."""
    picks: Ints = rng.integers(units, size=(draws, units))
    picks += units * np.arange(draws)[:, None]
    return np.bincount(picks.ravel(), minlength=picks.size).reshape(picks.shape).astype(float)


def statistics(fit: Resampler, points: Rows, counts: Floats) -> Floats:
    """`(points, draws)` values of t*, NaN where there is none. The points have unit length."""
    refits = refit(fit, counts)
    variance = refits.variances(points)
    absent = ~(variance > EXACT_FIT * fit.dispersion / LOST)
    suspect = np.flatnonzero(np.trace(refits.inverse) > LOST)
    if len(suspect):
        absent[:, suspect] |= points.forms(refits.inverse[..., suspect]) > LOST
    variance[absent] = np.nan
    t = points.matrix @ refits.shift
    t /= np.sqrt(variance, out=variance)
    return t


def pairs_bootstrap(fit: Resampler, loadings: Floats, sampling: Sampling) -> Errors:
    """Bootstrap maxima for the targets `(m, p)` `loadings @ coefficients` of `fit.basis`."""
    length = np.linalg.norm(loadings, axis=1)
    se = length * np.sqrt(fit.dispersion)
    if not length.any():
        return Errors(se, np.zeros(sampling.draws))
    varies = length > 0
    points = Rows(loadings[varies] / length[varies, None])
    if fit.clusters is not None:
        variance = refit(fit, np.ones((1, fit.units))).variances(points)
        se[varies] = length[varies] * np.sqrt(variance[:, 0])
    partial = replaced = 0

    def draw(count: int) -> Floats:
        nonlocal partial, replaced
        found: Floats = np.empty(0)
        while len(found) < count:
            t = statistics(fit, points, draw_counts(sampling.rng, count - len(found), fit.units))
            maxima = largest(recorded(t.T, sampling), sampling.side)
            gaps = np.flatnonzero(np.isnan(maxima))
            gaps = gaps[~np.isnan(t[:, gaps]).all(axis=0)]
            maxima[gaps] = largest(np.nan_to_num(t[:, gaps].T), sampling.side)
            usable = ~np.isnan(maxima)
            found = np.append(found, maxima[usable])
            partial, replaced = partial + len(gaps), replaced + int(np.sum(~usable))
            if replaced > 3 * sampling.draws + 50:
                raise ScoresError(
                    "Most resamples cannot estimate the target: they lose a level, separate, or "
                    "fit exactly. Use more data or a smaller model, or method='cma'."
                )
        return found

    n, p = fit.basis.shape
    sandwich = 0 if fit.clusters is None else fit.units * p
    maxima = simulate_maxima(draw, max(n, 2 * p * p, len(loadings), sandwich), sampling)
    bad, drawn = partial + replaced, sampling.draws + replaced
    note = (
        f"{bad:,} of {drawn:,} resamples lost a level, were singular or separated: "
        f"{partial:,} were used where possible, {replaced:,} drawn again."
    )
    if bad > MANY_BAD * drawn:
        warn(
            f"{note} With so many, coverage may be below the stated level. Merge sparse "
            "levels or remove terms, and compare with method='cma'."
        )
    return Errors(se, maxima, (note,) if bad else ())
