"""What is to be fitted: columns, penalties, random effects, serial errors and a family."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...arrays import Floats
from ...families import read_family
from ..reml import Penalties
from ..response import Response
from .effects import Effects
from .gram import Gram
from .serial import Serial


@dataclass(frozen=True, eq=False)
class Equations:
    """Rows that are independent, given the random effects."""

    design: Floats  # (n, p)
    effects: Effects
    response: Response

    @cached_property
    def gram(self) -> Gram:
        """At the prior weights, which are those of a linear model."""
        return Gram.of(self.effects, self.design, self.response.weights)

    def times(self, plain: Floats) -> Floats:
        """[Z X] times `(coefficients, columns)`, or Z alone if those lack the fixed effects."""
        if len(plain) == (random := self.effects.width) > 0:
            return self.effects.matrix @ plain
        fixed = self.design @ plain[random:]
        return fixed + self.effects.matrix @ plain[:random] if random else fixed

    def moments(self, values: Floats) -> Floats:
        """[Z X]' times `(n, columns)`."""
        fixed = self.design.T @ values
        return np.vstack([self.effects.transposed @ values, fixed]) if self.effects.width else fixed

    def working(self, linear: Floats) -> "Equations":
        """The linear model of the working response at this linear predictor."""
        if self.response.family.is_linear:
            return self
        weights, residuals = self.response.working(linear)
        outcome = linear + residuals
        response = Response(read_family("gaussian"), outcome, weights, self.response.offset)
        return replace(self, response=response)


@dataclass(frozen=True, eq=False)
class Model:
    """`equations` with penalties, and perhaps one more parameter: the family's, or `serial`'s."""

    equations: Equations
    penalties: Penalties
    serial: Serial | None = None
    nodes: int = 1  # of the quadrature along each random effect; 1 is Laplace's approximation

    @property
    def bounds(self) -> tuple[float, float] | None:
        """Of that parameter, if there is one."""
        if self.serial:
            return self.serial.bounds if self.serial.known is None else None
        return self.equations.response.family.unknown

    def at(self, parameter: float | None) -> Equations:
        if parameter is None:
            return self._without_parameter
        return self._at(parameter)

    @cached_property
    def _without_parameter(self) -> Equations:
        return self._at(None) if self.serial else self.equations

    def _at(self, parameter: float | None) -> Equations:
        equations, response = self.equations, self.equations.response
        if self.serial is None:
            return replace(equations, response=response.with_parameter(parameter or 0.0))
        whiten = self.serial.whitener(parameter, response.weights)
        outcome = whiten((response.outcome - response.offset)[:, None])[:, 0]
        effects = equations.effects.with_columns(
            [whiten(grouping.columns[:]) for grouping in equations.effects.groupings]
        )
        ones = np.ones(len(outcome))
        return Equations(
            whiten(equations.design), effects, Response(response.family, outcome, ones, 0 * ones)
        )
