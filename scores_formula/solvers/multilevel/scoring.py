"""Curves from any family: Laplace's REML, by linear models of the working response in turn.

Each one has a term for how the weights move with the fit. So they settle where mgcv's `gam` does,
and not at the penalised quasi-likelihood, whose variances are too small for binary outcomes.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from ...arrays import Floats
from ..least_squares import Problem
from ..reml import Penalties
from ..response import Response
from .decorrelation import row_variances
from .effects import Effects
from .streamed import Likelihood, ScoreFit, require_rows

_MAX_STEPS = 60
_FULL_STEPS = 16  # after these, two linear models may each be leading to the other
_LONGEST_STEP = 3.0  # of a log or logit, past which the linear model says little
_NO_EVENTS = 0.02  # of the mean working weight
ROUGH, PRECISE = 1.0, 0.02  # bounds on the last step of any estimate, in standard errors


Fit = TypeVar("Fit")


@dataclass(frozen=True, eq=False)
class Working:
    """A model at the linear predictor `linear`, and the linear model that stands for it there.

    `design` and `effects` have no weights, and the outcome of `design` is not used.
    """

    design: Problem
    effects: Effects
    response: Response
    linear: Floats
    steps: int = 0  # that have led here
    moved: float = np.inf  # the last one's length, in standard errors

    @cached_property
    def root(self) -> Floats:
        """Of the working weights."""
        return np.sqrt(self.response.working(self.linear)[0])

    def problem(self) -> Problem:
        root, (_, residuals) = self.root, self.response.working(self.linear)
        return replace(
            self.design,
            design=lambda rows: self.design.design(rows) * root[rows, None],
            outcome=root * (self.linear - self.response.offset + residuals),
        ).cached()

    def step(self, coefficients: Floats, scores: list[Floats], scale: float) -> "Working":
        """To a new fit, as far as that is near enough to trust."""
        family, linear = self.response.family, self.linear
        moved = self.response.offset + self.design.fitted(coefficients)
        moved += self.effects.predicted(scores, len(linear))
        if not family.has_power_link:
            moved = moved.clip(linear - _LONGEST_STEP, linear + _LONGEST_STEP)
        for _ in range(50):
            with np.errstate(all="ignore"):
                if (valid := np.isfinite(family.mean(moved))).all():
                    break
            moved = np.where(valid, moved, (moved + linear) / 2)
        if self.steps >= _FULL_STEPS:
            moved = (moved + linear) / 2
        length = float(np.linalg.norm(self.root * (moved - linear)) / np.sqrt(scale))
        return replace(self, linear=moved, steps=self.steps + 1, moved=length)

    def settle(
        self, advance: Callable[["Working"], tuple[Fit, "Working", bool]], most: int
    ) -> tuple[Fit, "Working", bool]:
        """Fisher scoring. `advance` gives a fit, its `step`, and whether that is the last."""
        found = advance(self)
        while not found[2] and found[1].steps < most:
            found = advance(found[1])
        return found


@dataclass(frozen=True, eq=False)
class GeneralisedFit:
    fit: ScoreFit
    response: Response  # with the family's own parameter at its estimate
    linear: Floats
    likelihood: Likelihood  # of the last linear model
    converged: bool


def fit_generalised(
    start: Working, diagonals: Floats, near: Floats | None = None, tolerance: float = PRECISE
) -> GeneralisedFit:
    """From the parameters `near`."""
    pull: Floats | None = None
    scale = None if start.response.family.free_scale else 1.0

    def advance(working: Working) -> tuple[tuple[Likelihood, ScoreFit], Working, bool]:
        nonlocal pull, scale, near
        problem, root = working.problem(), working.root
        penalties = Penalties.of(diagonals, problem.normal_equations[0])
        require_rows(problem, penalties)
        tilt = None if pull is None else pull / root
        likelihood = Likelihood.of(problem, penalties, working.effects.weighted(root), scale, tilt)
        # While the weights are far from settled, an exact search would be wasted.
        is_exact = tolerance < ROUGH and working.moved < 3 * ROUGH
        fit = likelihood.maximise(near, None if is_exact else 2)
        variances = row_variances(problem, likelihood.factor(fit)) / root**2

        working = working.step(fit.coefficients, fit.scores, fit.noise_variance)
        linear, near = working.linear, fit.parameters
        response = _with_parameter(working.response, linear, variances)
        pull = variances * response.weight_slope(linear) / 2
        if response.family.free_scale:
            deviance = response.deviance(linear) + _penalty(fit, penalties, working.effects)
            scale = _scale(response, linear, deviance, penalties.free_rank)
        is_last = working.moved < tolerance and (is_exact or tolerance >= ROUGH)
        return (likelihood, fit), replace(working, response=response), is_last

    (likelihood, fit), last, converged = start.settle(advance, _MAX_STEPS)
    response, linear = last.response, last.linear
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


def _penalty(fit: ScoreFit, penalties: Penalties, effects: Effects) -> float:
    squares = effects.by_variance([np.sum(own**2, axis=0) for own in fit.scores])
    return float(penalties.total(fit.smoothing) @ fit.coefficients**2 + fit.ratios @ squares)


def _with_parameter(response: Response, linear: Floats, variances: Floats) -> Response:
    """The family's own parameter at the Laplace optimum, for this fit and its `variances`."""
    leverages = variances * response.working(linear)[0]
    # The determinant moves with the log of the weights, at the rate of the leverages.
    return response.most_likely(
        lambda own: own.deviance(linear) + float(leverages @ np.log(own.working(linear)[0]))
    )
