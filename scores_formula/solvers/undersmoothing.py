"""Penalised least squares with the least smoothing that REML does not reject.

REML's own choice suits an estimate and not a band: it flattens a narrow peak, and sometimes a whole
function, and then reports no doubt. So each smoothing parameter is lowered from its optimum for as
long as the restricted likelihood stays near its maximum, and then for as long as a rougher fit
differs somewhere by more than noise.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import eigh
from scipy.special import ndtri

from .. import tuning
from ..arrays import Bools, Floats
from .least_squares import Problem, Whitening, whiten
from .multilevel import Likelihood, ScoreFit
from .reml import Penalties, optimise

_FALSE_FEATURES = 0.05  # how often noise alone may make a fit rougher
_LOG_STEPS = np.arange(0, 50, 0.05)
_LADDER = np.exp(-2 * np.arange(5))  # of the smoothing; the last has 7 times the resolution
_LOWEST = -25.0  # log smoothing, from where penalty and data weigh the same


@dataclass(frozen=True, eq=False)
class UndersmoothedFit:
    coefficients: Floats  # (p,)
    penalties: Penalties
    smoothing: Floats  # (penalties,)
    optimum: Floats  # (penalties,): REML's own choice
    whitening: Whitening  # of X'X + S
    scale: float  # the errors' variance, at REML's optimum

    @property
    def edf(self) -> float:
        total, root = self.penalties.total(self.smoothing), self.whitening.root
        return float(root.shape[1] - total @ np.sum(root**2, axis=1))

    @property
    def shares_in_use(self) -> Floats:
        """`(penalties,)`: the mean degrees of freedom of the columns that each one touches."""
        total, touched = self.penalties.total(self.smoothing), self.penalties.diagonals > 0
        return touched @ (1 - total * np.sum(self.whitening.root**2, axis=1)) / touched.sum(axis=1)

    @property
    def bias_rows(self) -> Floats:
        """Rows whose cross product is the whitened covariance of the smoothing bias.

        That is `scale * A⁻¹ S A⁻¹` with `A = X'X + S`, if the penalty is read as a prior.
        """
        penalty = self.smoothing @ self.penalties.diagonals
        return (np.sqrt(self.scale * penalty)[:, None] * self.whitening.root)[penalty > 0]

    def estimable(self, weights: Floats) -> Bools:
        return self.penalties.estimable(weights) & self.whitening.estimable(weights)


def undersmooth(
    problem: Problem, diagonals: Floats, scale: float | None = None, tolerance: float | None = None
) -> UndersmoothedFit:
    """Fit rows with independent errors, whose variance is `scale` if that is known.

    `tolerance` is the rise in -2 log restricted likelihood that is allowed for each penalty.
    """
    gram = problem.normal_equations[0]
    penalties = Penalties.of(diagonals, gram)
    reml = Likelihood.of(problem, penalties, scale=scale)
    best = optimise(reml.fit_at, penalties.start)
    smoothing = np.array(
        [_least(reml, best.smoothing, at, tolerance) for at in range(len(diagonals))]
    )
    coefficients, whitening = _solved(problem, penalties, smoothing)
    return UndersmoothedFit(
        coefficients, penalties, smoothing, best.smoothing, whitening, best.noise_variance
    )


def least_smoothed(reml: Likelihood, fit: ScoreFit, tolerance: float, count: int) -> ScoreFit:
    """A `fit` with random scores, whose first `count` smoothing parameters are lowered."""
    p = len(reml.shift)
    fixed = reml.factor(fit).random.left[: p + 1, : p + 1]
    rows = fixed @ whiten(fixed).root
    problem = Problem.of(rows[:p].T, rows[p])
    least = undersmooth(problem, reml.penalties.diagonals, fit.noise_variance, tolerance)
    return reml.fit_at(np.concatenate([least.smoothing[:count], least.optimum[count:], fit.ratios]))


def with_smoothing(problem: Problem, fit: UndersmoothedFit, smoothing: Floats) -> UndersmoothedFit:
    """The fit of a problem with `fit`'s penalties and scale, at these parameters."""
    coefficients, whitening = _solved(problem, fit.penalties, smoothing)
    return replace(fit, coefficients=coefficients, smoothing=smoothing, whitening=whitening)


def _solved(problem: Problem, penalties: Penalties, smoothing: Floats) -> tuple[Floats, Whitening]:
    gram, moment = problem.normal_equations
    shift, whitening = (
        penalties.free_fit(moment),
        whiten(gram + np.diag(penalties.total(smoothing))),
    )
    return shift + whitening.root @ ((moment - gram @ shift) @ whitening.root), whitening


def keep_features(problem: Problem, fit: UndersmoothedFit, points: Floats) -> UndersmoothedFit:
    """Lower each parameter further by Lepski's rule, judged at `points`: rows of weights."""
    lowered = [_stable_share(problem, fit, points, at) for at in range(len(fit.smoothing))]
    if min(lowered, default=1) == 1:
        return fit
    return with_smoothing(problem, fit, fit.smoothing * lowered)


def _stable_share(problem: Problem, fit: UndersmoothedFit, points: Floats, at: int) -> float:
    """One decomposition gives the fit at every rung, with the other parameters as they are."""
    root, penalty = fit.whitening.root, fit.smoothing[at] * fit.penalties.diagonals[at]
    own = penalty > 0
    _, rough, turn = np.linalg.svd(np.sqrt(penalty[own, None]) * root[own], full_matrices=False)
    directions, gram = root @ turn.T, problem.normal_equations[0]
    released = (1 - _LADDER[:, None]) / (1 - (1 - _LADDER[:, None]) * rough.clip(0, 1) ** 2)
    gains, shapes = released * rough**2, points @ directions
    # Written through the penalty, a large unpenalised part of the fit cannot cancel in them.
    fits = released * (penalty * fit.coefficients @ directions) @ shapes.T
    covariance = fit.scale * directions.T @ gram @ directions
    # Under a light penalty a gap and its noise shrink together, so it can be clear and yet nothing.
    tolerated = tuning.TOLERATED_BIAS * np.sqrt(fit.scale) * np.linalg.norm(points @ root, axis=1)

    def spread(rung: int) -> Floats:
        steps = (gains[rung + 1 :] - gains[rung])[:, None] * shapes
        sd = np.sqrt(np.sum(steps @ covariance * steps, axis=2).clip(0))
        return np.where(np.abs(fits[rung + 1 :] - fits[rung]) > tolerated, sd, np.inf)

    return float(_LADDER[first_stable(fits, spread)])


def _least(reml: Likelihood, best: Floats, at: int, tolerance: float | None) -> float:
    """The lowest value of one parameter that is tolerated, with the others at their best.

    The deviance can have two dips, one for a line and one for a peak. So its whole profile is
    found, which one decomposition gives.
    """
    penalties, products = reml.penalties, reml.gram.fixed
    own, start = penalties.diagonals[at] > 0, np.exp(penalties.start[at])
    penalty = start * penalties.diagonals[at, own]
    others = penalties.total(np.where(np.arange(len(best)) == at, 0, best))
    whole, moments = products[:-1, :-1] + np.diag(others), products[-1, :-1]
    root = whiten(whole[np.ix_(~own, ~own)]).root
    cross, taken = whole[np.ix_(own, ~own)] @ root, moments[~own] @ root
    gram = whole[np.ix_(own, own)] - cross @ cross.T
    both = whiten(gram + np.diag(penalty)).root
    rough, vectors = eigh(both.T * penalty @ both)
    moment = (moments[own] - cross @ taken) @ both @ vectors

    logs = np.log(best[at] / start) - _LOG_STEPS
    ratio = np.exp(logs[logs >= min(_LOWEST, logs[0]), None])
    rough = rough.clip(0, 1)
    precision = 1 - rough + ratio * rough
    deviance = reml.misfit(products[-1, -1] - taken @ taken - np.sum(moment**2 / precision, 1))[0]
    deviance += np.log(precision).sum(axis=1)
    deviance -= np.log(others[own] + ratio * penalty).sum(axis=1)
    return float(start * np.exp(last_tolerated(logs[: len(deviance)], deviance, tolerance)))


def last_tolerated(logs: Floats, deviance: Floats, tolerance: float | None = None) -> float:
    """The lowest of the falling `logs` whose deviance is within `tolerance` of the best."""
    excess = deviance - deviance.min() - (tolerance or tuning.TOLERATED_DEVIANCE)
    last = np.flatnonzero(excess <= 0)[-1]
    # Interpolating keeps the band a continuous function of the data.
    return float(np.interp(0, excess[last : last + 2], logs[last : last + 2]))


def first_stable(fits: Floats, spread: Callable[[int], Floats]) -> int:
    """The smoothest fit that differs from no rougher one by more than noise (Lepski 1991).

    The likelihood judges a whole curve, and so can trade one tall, narrow feature for a smoother
    rest. `fits` are `(count, points)` values, from smooth to rough. `spread(at)` gives the standard
    deviations of `fits[at + 1 :] - fits[at]`.
    """
    for at in range(len(fits) - 1):
        gaps = np.abs(fits[at + 1 :] - fits[at])
        if np.all(gaps <= -ndtri(_FALSE_FEATURES / (2 * gaps.size)) * spread(at)):
            return at
    return len(fits) - 1
