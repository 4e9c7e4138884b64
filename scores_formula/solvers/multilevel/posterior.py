"""What a solution says of its fixed effects."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...arrays import Floats
from ...errors import recalling_property
from .elimination import Factor
from .fitting import by_quadrature
from .solution import Solution
from .uncertainty import Uncertainty, uncertainty


@dataclass(frozen=True, eq=False)
class Posterior:
    """The fixed effects' covariance, as lme4, nlme and mgcv report it."""

    solution: Solution

    @cached_property
    def penalty(self) -> Floats:
        return self.solution.model.penalties.total(self.solution.smoothing)

    @cached_property
    def unit_root(self) -> Floats:
        """At a dispersion of 1."""
        return Factor(self.solution.working.gram, self.solution.roots, self.penalty).fixed_root

    @cached_property
    def edf(self) -> Floats:
        return 1 - self.penalty * np.sum(self.unit_root**2, axis=1)

    @property
    def total_edf(self) -> float:
        return float(self.edf.sum() + self.solution.random_edf)

    @cached_property
    def dispersion(self) -> float:
        solution = self.solution
        if solution.family.is_linear:
            return solution.scale
        return solution.equations.response.dispersion(solution.linear, self.total_edf)

    @cached_property
    def covariance(self) -> Floats:
        known = self.solution.covariance
        return self.dispersion * self.unit_root @ self.unit_root.T if known is None else known

    @cached_property
    def uncertainty(self) -> Uncertainty:
        return self.uncertainty_at(self.solution.smoothing)

    @recalling_property
    def by_quadrature(self) -> "Posterior":
        return Posterior(by_quadrature(self.solution.model))

    def uncertainty_at(self, smoothing: Floats) -> Uncertainty:
        return uncertainty(replace(self.solution, scale=self.dispersion), smoothing)
