"""Penalised iteratively reweighted least squares, and the Laplace REML of Wood (2011)."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..families import Family
from ..progress import count_step
from .reml import Penalties, Score, inverse_and_log_det, optimise

_MAX_STEPS = 200


@dataclass(frozen=True, eq=False)
class Response:
    """An outcome with its family."""

    family: Family
    outcome: Floats  # (n,), proportions for cbind()
    weights: Floats  # (n,), positive: prior weights times trials
    offset: Floats

    def deviance(self, linear: Floats) -> float:
        with np.errstate(all="ignore"):
            return self.family.deviance(self.outcome, linear, self.weights)

    def working(self, linear: Floats) -> tuple[Floats, Floats]:
        """Fisher's working weights and the working residuals."""
        with np.errstate(all="ignore"):
            information, scores = self.family.working(self.outcome, linear)
        information = np.maximum(information, 1e-300)
        return self.weights * information, scores / information

    def curvature(self, linear: Floats) -> Floats:
        """The observed information in each row's linear predictor."""
        mean, link = self.family.mean(linear), self.family.link
        bend = self.family.variance_slope(mean) + link.deriv2(mean) / link.deriv(mean)
        weights, residuals = self.working(linear)
        return weights * (1 + residuals / link.deriv(mean) * bend)

    def weight_slope(self, linear: Floats, expected: bool) -> Floats:
        """How each row's expected or observed information moves with its linear predictor."""
        step = 1e-4 * (np.abs(linear) + 1e-300 if hasattr(self.family.link, "power") else 1.0)
        above, below = (
            self.working(at)[0] if expected else self.curvature(at)
            for at in (linear + step, linear - step)
        )
        return np.nan_to_num((above - below) / (2 * step))

    def mode_bias(self, linear: Floats, variances: Floats) -> Floats:
        """What to take from the working response, so that its fit has the marginal likelihood's.

        The joint mode of fixed and random effects is biased, however many groups there are.
        `variances` are those of each row's random part, given the data and the fixed effects.
        """
        slope = self.weight_slope(linear, expected=self.family.is_canonical)
        return variances * slope / (2 * self.working(linear)[0])

    def starting_linear(self) -> Floats:
        """A linear predictor halfway between each outcome and their mean."""
        start = (self.outcome + np.average(self.outcome, weights=self.weights)) / 2
        if self.family.scale is not None:  # a Gaussian outcome may be negative under a log link
            start = np.where(start > 0, start, np.abs(start).mean() / 10)
        return self.family.link(start)


@dataclass(frozen=True)
class PenalisedFit:
    score: Score
    coefficients: Floats  # (p,)
    smoothing: Floats  # (penalties,)


def choose_smoothing(design: Floats, response: Response, penalties: Penalties) -> PenalisedFit:
    """The fit at the smoothing parameters that REML chooses."""
    latest: Floats | None = None
    unknown = np.isnan(penalties.given)

    def fit_at(chosen: Floats) -> PenalisedFit:
        nonlocal latest
        smoothing = penalties.given.copy()
        smoothing[unknown] = chosen
        with np.errstate(all="ignore"):
            latest = irls(design, response, penalties.total(smoothing), latest)
            score = _score(design, response, penalties, smoothing, latest)
        parts = (np.asarray(part)[unknown] for part in (score.cost, score.freedom, score.drift))
        return PenalisedFit(Score(score.value, *parts), latest, smoothing)

    return optimise(fit_at, penalties.start[unknown])


def weighted_gram(design: Floats, weights: Floats) -> Floats:
    return design.T @ (design * weights[:, None])


def irls(design: Floats, response: Response, total: Floats, start: Floats | None = None) -> Floats:
    """The coefficients under the diagonal penalty `total`, by Fisher scoring with step halving."""

    def objective(coefficients: Floats) -> float:
        penalty = float(total @ coefficients**2)
        return response.deviance(design @ coefficients + response.offset) + penalty

    def solve(weights: Floats, right: Floats) -> Floats:
        return inverse_and_log_det(weighted_gram(design, weights) + np.diag(total))[0] @ right

    coefficients = start
    if coefficients is None:
        linear = response.starting_linear()
        weights = response.working(linear)[0]
        coefficients = solve(weights, weights * (linear - response.offset) @ design)
        if not np.isfinite(objective(coefficients)):
            level = np.average(linear, weights=weights)
            coefficients = solve(weights, weights * (level - response.offset) @ design)
    value = objective(coefficients)
    for _ in range(_MAX_STEPS):
        count_step()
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
    raise np.linalg.LinAlgError("the fit did not converge")


def _score(
    design: Floats, response: Response, penalties: Penalties, smoothing: Floats, fitted: Floats
) -> Score:
    total, linear = penalties.total(smoothing), design @ fitted + response.offset
    information = weighted_gram(design, response.curvature(linear))
    inverse, log_det = inverse_and_log_det(information + np.diag(total))
    log_penalty, freedom, cost = penalties.balance(smoothing, fitted, np.diag(inverse))
    deviance = max(response.deviance(linear) + cost.sum(), 1e-300)
    scale, misfit = response.family.profile_scale(deviance, response.weights, penalties.free_rank)

    # The information changes with the fit: follow it along each log parameter's direction.
    leverage = np.einsum("np,np->n", design @ inverse, design)
    moves = -(smoothing[:, None] * penalties.diagonals * fitted) @ inverse @ design.T * 1e-3
    drift = [
        leverage @ (response.curvature(linear + m) - response.curvature(linear - m)) for m in moves
    ]
    return Score(
        misfit + (log_det - log_penalty) / 2, cost / scale, freedom, np.array(drift) / 4e-3
    )


def posterior(
    design: Floats, response: Response, total: Floats, coefficients: Floats
) -> tuple[Floats, Floats, float]:
    """The Bayesian covariance at unit scale, the edf, and the scale as in mgcv."""
    linear = design @ coefficients + response.offset
    weights = response.working(linear)[0]
    inverse = inverse_and_log_det(weighted_gram(design, weights) + np.diag(total))[0]
    edf = 1 - np.diag(inverse) * total
    return inverse, edf, fletcher_scale(response, linear, edf.sum())


def fletcher_scale(response: Response, linear: Floats, edf: float) -> float:
    """Fletcher's (2012) estimate of the dispersion, or 1 if the family fixes it."""
    family = response.family
    if not family.free_scale:
        return 1.0
    mean, (weights, residuals) = family.mean(linear), response.working(linear)
    skew = max(float(np.mean(family.variance_slope(mean) * (response.outcome - mean))), -0.9)
    return float(weights @ residuals**2) / (len(mean) - edf) / (1 + skew)
