"""Choosing smoothing parameters and variance ratios by REML (Wood 2011)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np
from scipy.linalg import lapack, qr
from scipy.optimize import minimize

from ..arrays import Bools, Floats
from ..errors import ScoresError
from ..progress import count_step
from .convergence import LONG_STEP, warn_unconverged
from .least_squares import Whitening, whiten

_REACH = 25.0  # how far a log parameter may move; beyond it a penalty is all or nothing
_RESTART = 14.0  # a search that began further out could not come back
_WARM_UP_STEPS, _MAX_FITS = 8, 300
CANNOT_FIT = (
    "The model cannot be fitted: its terms are nearly collinear, or its link gives no valid mean. "
    "Centre large covariates, remove a term, or use a log or logit link."
)


@dataclass(frozen=True)
class Penalties:
    """Diagonal penalties, and what it takes to make the unpenalised columns identifiable."""

    diagonals: Floats  # (penalties, p)
    ridge: Floats  # (p,): a fixed penalty that holds each aliased column at 0
    free: Bools  # (p,): the columns that no penalty touches
    whitening: Whitening  # of the free columns
    start: Floats  # (penalties,): log parameters at which penalty and data weigh about the same
    known: Floats | None = None  # (penalties,): parameters that the user fixed, and else NaN

    @classmethod
    def of(cls, diagonals: Floats, gram: Floats, known: Floats | None = None) -> "Penalties":
        free = diagonals.sum(axis=0) == 0
        whitening = whiten(gram[np.ix_(free, free)])
        ridge = np.zeros(len(gram))
        if aliased := whitening.null.shape[1]:
            order = qr((whitening.null * whitening.scale[:, None]).T, pivoting=True)[2][:aliased]
            ridge[np.flatnonzero(free)[order]] = whitening.scale[order] ** 2
        sizes = np.maximum(np.diag(gram), 1e-300)
        start = [np.mean(np.log(sizes[row > 0] / row[row > 0])) for row in diagonals]
        return cls(diagonals, ridge, free, whitening, np.array(start), known)

    @property
    def given(self) -> Floats:
        return np.full(len(self.start), np.nan) if self.known is None else self.known

    @property
    def free_rank(self) -> int:
        return self.whitening.root.shape[1]

    def total(self, smoothing: Floats) -> Floats:
        return smoothing @ self.diagonals + self.ridge

    def free_fit(self, moment: Floats) -> Floats:
        """The least-squares coefficients of the unpenalised columns alone, from `X'y`."""
        coefficients, root = np.zeros(len(moment)), self.whitening.root
        coefficients[self.free] = root @ (moment[self.free] @ root)
        return coefficients

    def estimable(self, weights: Floats) -> Bools:
        return self.whitening.estimable(weights[:, self.free])

    def balance(
        self, smoothing: Floats, coefficients: Floats, inverse_diagonal: Floats
    ) -> tuple[Floats, Floats]:
        """For each penalty, its degrees of freedom and its value at `coefficients`."""
        parts = (smoothing[:, None] * self.diagonals)[:, ~self.free]
        total = parts.sum(axis=0)
        freedom = parts @ (1 / total - inverse_diagonal[~self.free])
        return freedom, parts @ coefficients[~self.free] ** 2


def inverse_and_log_det(matrix: Floats) -> tuple[Floats, float]:
    """The inverse and the log determinant of a positive definite matrix."""
    factor, failed = lapack.dpotrf(matrix, lower=True)
    if failed:
        raise np.linalg.LinAlgError("not positive definite")
    half = lapack.dtrtri(factor, lower=True)[0]
    return half.T @ half, 2 * float(np.log(factor.diagonal()).sum())


@dataclass(frozen=True)
class Score:
    """The negative restricted log likelihood and its gradient in the log parameters.

    At the optimum each penalty's `cost`, in units of the scale, equals its `freedom`.
    """

    value: float
    cost: Floats
    freedom: Floats

    @property
    def gradient(self) -> Floats:
        return (self.cost - self.freedom) / 2


class Scored(Protocol):
    @property
    def score(self) -> Score: ...


Fit = TypeVar("Fit", bound=Scored)


def optimise(
    fit_at: Callable[[Floats], Fit],
    start: Floats,
    near: Floats | None = None,
    steps: int | None = None,
    known: Floats | None = None,
) -> Fit:
    """The fit with the best score, where `fit_at` takes the smoothing parameters.

    Fellner-Schall steps (Wood and Fasiolo 2017) come first. They cannot overshoot onto the flat
    part of the criterion, where a quasi-Newton search would stall. They begin at the logs `start`,
    or at the parameters `near`. With `steps`, that many of them are the whole search. Without,
    it warns if it ends far from an optimum. It holds the parameters whose `known` is not NaN.
    """
    known = np.full(len(start), np.nan) if known is None else known
    start = start[free := np.isnan(known)]

    def fit_logs(logs: Floats) -> Fit:
        parameters = known.copy()
        parameters[free] = np.exp(logs)
        return fit_at(parameters)

    position = start if near is None else np.log(near[free]).clip(start - _REACH, start + _RESTART)
    try:
        best = fit_logs(position)
    except np.linalg.LinAlgError:
        raise ScoresError(CANNOT_FIT) from None
    if not len(start):
        return best

    def objective(log_smoothing: Floats) -> tuple[float, Floats]:
        nonlocal best, position
        count_step()
        try:
            fit = fit_logs(log_smoothing)
        except np.linalg.LinAlgError:  # so little penalty that the data no longer pin the fit
            return best.score.value + 1e3, np.zeros(len(start))
        if fit.score.value < best.score.value:
            best, position = fit, log_smoothing.copy()
        return fit.score.value - origin, fit.score.gradient[free]

    origin = best.score.value
    for _ in range(steps or (_WARM_UP_STEPS if near is None else 1)):
        before = best
        ratio = np.maximum(best.score.freedom, 1e-300) / np.maximum(best.score.cost, 1e-300)
        objective(position + np.clip(np.log(ratio[free]), -3, 3))
        if best is before:
            break
    if steps:
        return best
    # A parameter's curvature is about half its degrees of freedom; equal curvatures converge fast.
    unit = np.sqrt(1 + np.maximum(best.score.freedom[free], 0) / 2)

    def scaled(point: Floats) -> tuple[float, Floats]:
        value, gradient = objective(point / unit)
        return value, gradient / unit

    bounds = np.column_stack([start - _REACH, start + _REACH]) * unit[:, None]
    tolerance = 2e-5 if near is None else 4e-3  # about that many standard errors
    options = {"gtol": tolerance, "ftol": 1e-14, "maxcor": 30, "maxfun": _MAX_FITS, "maxls": 10}
    minimize(scaled, position * unit, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    slope = best.score.gradient[free] / unit
    if (length := np.linalg.norm(slope)) <= LONG_STEP:
        return best
    # Where the outcome has no noise, rounding fakes a gradient. So try the step that it asks for.
    try:
        onward = (position * unit - LONG_STEP * slope / length).clip(*bounds.T) / unit
        is_short = fit_logs(onward).score.value < best.score.value - LONG_STEP**2 / 2
    except np.linalg.LinAlgError:
        is_short = True
    if is_short:
        warn_unconverged(
            "REML's search for the smoothing parameters and variances",
            "Try a smaller k, fewer smooths or random terms, or a log or logit link.",
        )
    return best
