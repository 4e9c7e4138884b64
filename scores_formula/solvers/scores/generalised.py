"""Curves from any family: Laplace's REML, by linear models of the working response in turn.

Each one has a term for how the weights move with the fit. So they settle where mgcv's `gam` does,
and not at the penalised quasi-likelihood, whose variances are too small for binary outcomes.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Floats
from ..least_squares import Problem
from ..reml import Penalties
from ..response import Response
from .decorrelation import Decorrelated
from .elimination import Elimination
from .levels import RandomScores
from .reml import Likelihood, ScoreFit, require_rows

_MAX_STEPS = 60
_LONGEST_STEP = 3.0  # of a log or logit, past which the linear model says little
_NO_EVENTS = 0.02  # of the mean working weight
ROUGH, PRECISE = 1.0, 0.02  # bounds on the last step of any estimate, in standard errors


@dataclass(frozen=True, eq=False)
class GeneralisedModel:
    """`design` and `random` have no weights, and the outcome of `design` is not used."""

    design: Problem
    random: RandomScores
    response: Response

    def working(self, linear: Floats) -> tuple[Problem, Floats]:
        """The linear model at this linear predictor, and the roots of its weights."""
        weights, residuals = self.response.working(linear)
        root = np.sqrt(weights)
        problem = replace(
            self.design,
            design=lambda rows: self.design.design(rows) * root[rows, None],
            outcome=root * (linear - self.response.offset + residuals),
        )
        return problem.cached(), root

    def step(self, linear: Floats, coefficients: Floats, scores: list[Floats]) -> Floats:
        """The linear predictor of a new fit, where that is near enough to `linear` to trust."""
        family, moved = self.response.family, self.response.offset.copy()
        for rows, _ in self.design.parts():
            moved[rows] += self.design.design(rows) @ coefficients
            moved[rows] += self.random.predicted(scores, rows) if scores else 0
        if not hasattr(family.link, "power"):
            moved = moved.clip(linear - _LONGEST_STEP, linear + _LONGEST_STEP)
        for _ in range(50):
            with np.errstate(all="ignore"):
                if (valid := np.isfinite(family.mean(moved))).all():
                    break
            moved = np.where(valid, moved, (moved + linear) / 2)
        return moved


@dataclass(frozen=True, eq=False)
class GeneralisedFit:
    fit: ScoreFit
    response: Response  # with the family's own parameter at its estimate
    linear: Floats
    likelihood: Likelihood  # of the last linear model
    converged: bool


def fit_generalised(
    model: GeneralisedModel,
    diagonals: Floats,
    linear: Floats,
    near: Floats | None = None,
    tolerance: float = PRECISE,
) -> GeneralisedFit:
    """Start at the linear predictor `linear`, and at the parameters `near`."""
    pull: Floats | None = None
    family, scale, moved = model.response.family, None, np.inf
    for step in range(_MAX_STEPS):
        problem, root = model.working(linear)
        penalties = Penalties.of(diagonals, problem.normal_equations[0])
        require_rows(problem, penalties)
        tilt = None if pull is None else pull / root
        random, scale = model.random.weighted(root), scale if family.free_scale else 1.0
        likelihood = Likelihood.of(problem, penalties, random, scale, tilt)
        # While the weights are far from settled, an exact search would be wasted.
        is_exact = tolerance < ROUGH and moved < 3 * ROUGH
        fit = likelihood.maximise(near, None if is_exact else 2)
        elimination = Elimination(likelihood.products, random.precisions(fit.ratios))
        rows = Decorrelated(problem, elimination, likelihood.shift)
        variances = np.add(*rows.variances(fit.covariance / fit.noise_variance)) / root**2

        before, linear = linear, model.step(linear, fit.coefficients, fit.scores)
        if step > _MAX_STEPS // 4:  # two linear models may each lead to the other
            linear = (linear + before) / 2
        moved = np.linalg.norm(root * (linear - before)) / np.sqrt(fit.noise_variance)
        near, response = fit.parameters, _with_parameter(model.response, linear, variances)
        model = replace(model, response=response)
        pull = variances * response.weight_slope(linear) / 2
        deviance = response.deviance(linear) + _penalty(fit, penalties, random)
        scale = _scale(response, linear, deviance, penalties.free_rank)
        if converged := bool(moved < tolerance and (is_exact or tolerance >= ROUGH)):
            break
    edf = fit.edf.sum() + fit.score.freedom[len(fit.smoothing) :].sum()
    dispersion = response.dispersion(linear, edf)
    fit = replace(fit, covariance=fit.covariance * dispersion / fit.noise_variance)
    return GeneralisedFit(fit, response, linear, likelihood, converged)


def _scale(response: Response, linear: Floats, deviance: float, fixed: int) -> float:
    """REML's, from the rows that can show it. Others would send it to 0, and the variances up."""
    family, weights = response.family, response.working(linear)[0]
    at_end = family.at_boundary(response.outcome) != 0
    if at_end.all() and np.ptp(response.weights) == 0:  # binary outcomes have no other
        return float(response.weights[0])
    shows = ~at_end | (weights > _NO_EVENTS * weights.mean())
    return family.profile_scale(deviance, response.weights[shows], min(fixed, shows.sum() - 1))[0]


def _penalty(fit: ScoreFit, penalties: Penalties, random: RandomScores) -> float:
    squares = random.by_variance([np.sum(own**2, axis=0) for own in fit.scores])
    return float(penalties.total(fit.smoothing) @ fit.coefficients**2 + fit.ratios @ squares)


def _with_parameter(response: Response, linear: Floats, variances: Floats) -> Response:
    """The family's own parameter at the Laplace optimum, for this fit and its `variances`."""
    leverages = variances * response.working(linear)[0]
    # The determinant moves with the log of the weights, at the rate of the leverages.
    return response.most_likely(
        lambda own: own.deviance(linear) + float(leverages @ np.log(own.working(linear)[0]))
    )
