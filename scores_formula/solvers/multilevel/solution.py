"""A fitted model."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats
from ...families import Family
from .model import Equations, Model

FLOOR = 1e-8  # added to each variance, as a ratio of signal to noise, so that it has an inverse


@dataclass(frozen=True, eq=False)
class Solution:
    model: Model
    variances: list[Floats]  # of each component, in units of the scale
    smoothing: Floats
    parameter: float | None
    plain: Floats  # (random + p,): the coefficients
    linear: Floats  # (n,), of `equations`
    scale: float
    value: float
    random_edf: float
    converged: bool
    covariance: Floats | None = None  # of the fixed effects, if the likelihood's Hessian gives it

    @property
    def equations(self) -> Equations:
        return self.model.at(self.parameter)

    @property
    def working(self) -> Equations:
        return self.equations.working(self.linear)

    @property
    def roots(self) -> list[Floats]:
        """Of each grouping's variance."""
        own = [symmetric_power(variance, 0.5, FLOOR) for variance in self.variances]
        return self.model.equations.effects.roots(own)

    @property
    def family(self) -> Family:
        """With its own parameter at the estimate."""
        return (self.model.equations if self.model.serial else self.equations).response.family

    @property
    def is_exact(self) -> bool:
        """Whether it leaves no residuals, so that the criterion has no optimum."""
        response = self.model.equations.response
        rounding = 1e-13 * np.cov(response.outcome) * response.weights.mean()
        return response.family.is_linear and bool(self.scale <= rounding)

    @property
    def coefficients(self) -> Floats:
        return self.plain[self.model.equations.effects.width :]


def symmetric_power(matrix: Floats, power: float, least: float = 0.0) -> Floats:
    if len(matrix) == 1:
        return np.maximum(matrix, least) ** power
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, least) ** power) @ vectors.T
