"""The pairs bootstrap-t of Ren, Telschow and Schwartzman (2024), as given by Yu et al.

Draw rows with replacement, refit, and record the largest `|estimate* - estimate| / se*`. With
clusters, whole clusters are drawn and both standard errors allow for them (Cameron, Gelbach and
Miller 2008).
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from ..errors import ScoresError
from ..options import Sampling
from .maxima import largest, simulate_maxima
from .refit import EXACT_FIT, Fitted, refit
from .stacks import Rows

# A resample has lost a point if it holds this many times less information on it than the data.
LOST = 1e6


@dataclass(frozen=True, eq=False)
class PairsResult:
    """A resample gives no statistic at a point whose estimate or standard error it lacks."""

    se: Floats  # (m,)
    maxima: Floats  # (draws,)
    partial: int  # resamples whose maximum is over only some of the points
    replaced: int  # resamples with a statistic at no point, which were drawn again


def draw_counts(rng: np.random.Generator, draws: int, units: int) -> Floats:
    """`(draws, units)` counts of how often each unit is drawn."""
    picks: Ints = rng.integers(units, size=(draws, units))
    picks += units * np.arange(draws)[:, None]
    return np.bincount(picks.ravel(), minlength=picks.size).reshape(picks.shape).astype(float)


def statistics(fit: Fitted, points: Rows, counts: Floats) -> Floats:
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


def pairs_bootstrap(fit: Fitted, loadings: Floats, sampling: Sampling) -> PairsResult:
    """Bootstrap maxima for the targets `(m, p)` `loadings @ coefficients` of `fit.basis`."""
    length = np.linalg.norm(loadings, axis=1)
    se = length * np.sqrt(fit.dispersion)
    if not length.any():
        return PairsResult(se, np.zeros(sampling.draws), 0, 0)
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
            maxima = largest(t.T, sampling.side)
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
    return PairsResult(se, maxima, partial, replaced)
