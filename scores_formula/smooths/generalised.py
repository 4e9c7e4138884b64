"""A penalised GLM whose smoothing parameters maximise the Laplace REML of Wood (2011)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import digamma, gammaln
from statsmodels.genmod import families

from ..arrays import Floats
from .reml import Penalties, Score, invert, optimise

_MAX_STEPS = 200


@dataclass(frozen=True)
class Response:
    """An outcome with its statsmodels family."""

    family: Any
    outcome: Floats
    weights: Floats
    offset: Floats
    free_scale: bool

    def mean(self, linear: Floats) -> Floats:
        mean = self.family.link.inverse(linear)
        binomial = isinstance(self.family, families.Binomial)
        return (
            np.where(np.abs(mean - 0.5) <= 0.5, np.clip(mean, 1e-15, 1 - 1e-15), np.nan)
            if binomial
            else mean
        )

    def deviance(self, linear: Floats) -> float:
        """Infinite where the linear predictor gives no valid mean."""
        mean = self.mean(linear)
        if not isinstance(self.family, families.Gaussian) and not np.all(mean > 0):
            return np.inf
        value = self.family.deviance(self.outcome, mean, self.weights)
        return float(value) if np.isfinite(value) else np.inf

    def working(self, linear: Floats) -> tuple[Floats, Floats]:
        """Fisher's working weights and the working residuals."""
        mean = self.mean(linear)
        slope = self.family.link.deriv(mean)
        return self.weights / (self.family.variance(mean) * slope**2), (self.outcome - mean) * slope

    def curvature(self, linear: Floats) -> Floats:
        """The observed information in each row's linear predictor."""
        mean, link = self.mean(linear), self.family.link
        bend = self.variance_slope(mean) + link.deriv2(mean) / link.deriv(mean)
        return self.working(linear)[0] * (1 + (self.outcome - mean) * bend)

    def variance_slope(self, mean: Floats) -> Floats:
        """V'(μ) / V(μ)."""
        if isinstance(self.family, families.Gaussian):
            return np.zeros(len(mean))
        return self.family.variance.deriv(mean) / self.family.variance(mean)


@dataclass(frozen=True)
class PenalisedFit:
    score: Score
    coefficients: Floats  # (p,)
    smoothing: Floats  # (penalties,)


def fit_penalised(design: Floats, response: Response, penalties: Penalties) -> PenalisedFit:
    """The fit at the smoothing parameters that REML chooses."""
    latest: Floats | None = None

    def fit_at(smoothing: Floats) -> PenalisedFit:
        nonlocal latest
        with np.errstate(all="ignore"):
            latest = _reweighted(design, response, penalties.total(smoothing), latest)
            score = _score(design, response, penalties, smoothing, latest)
        return PenalisedFit(score, latest, smoothing)

    return optimise(fit_at, penalties.start)


def starting_linear(response: Response) -> Floats:
    """A linear predictor halfway between each outcome and their mean."""
    centre = np.average(response.outcome, weights=response.weights)
    return response.family.link((response.outcome + centre) / 2)


def weighted_gram(design: Floats, weights: Floats) -> Floats:
    return design.T @ (design * weights[:, None])


def _reweighted(design: Floats, response: Response, total: Floats, start: Floats | None) -> Floats:
    """Penalised iteratively reweighted least squares, with step halving."""

    def objective(coefficients: Floats) -> float:
        penalty = float(total @ coefficients**2)
        return response.deviance(design @ coefficients + response.offset) + penalty

    def solve(weights: Floats, right: Floats) -> Floats:
        return invert(weighted_gram(design, weights) + np.diag(total))[0] @ right

    coefficients = start
    if coefficients is None:
        linear = starting_linear(response)
        weights = response.working(linear)[0]
        coefficients = solve(weights, weights * (linear - response.offset) @ design)
        if not np.isfinite(objective(coefficients)):
            level = np.average(linear, weights=weights)
            coefficients = solve(weights, weights * (level - response.offset) @ design)
    value = objective(coefficients)
    for _ in range(_MAX_STEPS):
        weights, residuals = response.working(design @ coefficients + response.offset)
        gradient = weights * residuals @ design - total * coefficients
        step = solve(weights, gradient)
        if step @ gradient <= 1e-15 * value < np.inf:
            return coefficients + step
        for _ in range(30):
            if (trial := objective(coefficients + step)) <= value * (1 + 1e-12):
                break
            step /= 2
        else:
            break
        coefficients, value = coefficients + step, trial
    if np.isfinite(value) and step @ gradient <= 1e-9 * value:
        return coefficients
    raise np.linalg.LinAlgError("the penalised fit did not converge")


def _score(
    design: Floats,
    response: Response,
    penalties: Penalties,
    smoothing: Floats,
    coefficients: Floats,
) -> Score:
    total, linear = penalties.total(smoothing), design @ coefficients + response.offset
    inverse, log_det = invert(weighted_gram(design, response.curvature(linear)) + np.diag(total))
    log_penalty, freedom, cost = penalties.balance(smoothing, coefficients, np.diag(inverse))
    deviance = max(response.deviance(linear) + cost.sum(), 1e-300)
    scale, misfit = _profile_scale(response, deviance, penalties.free_rank)
    # The information changes with the fit: follow it along each log parameter's direction.
    leverage = np.einsum("np,np->n", design @ inverse, design)
    moves = -(smoothing[:, None] * penalties.diagonals * coefficients) @ inverse @ design.T * 1e-3
    drift = [
        leverage @ (response.curvature(linear + m) - response.curvature(linear - m)) for m in moves
    ]
    return Score(
        misfit + (log_det - log_penalty) / 2, cost / scale, freedom, np.array(drift) / 4e-3
    )


def _profile_scale(response: Response, deviance: float, free: int) -> tuple[float, float]:
    """The best scale, and the part of the criterion that depends on it."""
    if not response.free_scale:
        return 1.0, deviance / 2
    residual_df = len(response.outcome) - free
    scale = deviance / residual_df
    if not isinstance(response.family, families.Gamma):
        return scale, residual_df * np.log(deviance) / 2

    def slope(log_scale: float) -> float:
        shape = response.weights / np.exp(log_scale)
        return (
            shape @ (np.log(shape) - digamma(shape)) - deviance / np.exp(log_scale) / 2 - free / 2
        )

    scale = float(np.exp(brentq(slope, np.log(scale) - 5, np.log(scale) + 5, xtol=1e-12)))
    shape = response.weights / scale
    saturated = np.sum(shape * np.log(shape) - shape - gammaln(shape))
    return scale, deviance / (2 * scale) - saturated - free * np.log(scale) / 2


def posterior(
    design: Floats, response: Response, total: Floats, coefficients: Floats
) -> tuple[Floats, Floats]:
    """The Bayesian covariance, with Fletcher's (2012) scale as in mgcv, and the edf."""
    linear = design @ coefficients + response.offset
    weights, residuals = response.working(linear)
    inverse = invert(weighted_gram(design, weights) + np.diag(total))[0]
    edf = 1 - np.diag(inverse) * total
    if not response.free_scale:
        return inverse, edf
    mean = response.mean(linear)
    skew = max(float(np.mean(response.variance_slope(mean) * (response.outcome - mean))), -0.9)
    return inverse * (weights @ residuals**2) / (len(mean) - edf.sum()) / (1 + skew), edf
