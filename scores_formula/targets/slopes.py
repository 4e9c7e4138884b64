"""Derivatives of the linear predictor."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..data.domain import Domain, as_numbers
from ..errors import ScoresError, require_name
from .grids import require_covariates, with_setting
from .means import AtSettings
from .predictor import Predictor


@dataclass(frozen=True)
class Slope(AtSettings):
    variable: str

    def nudges(self) -> set[str]:
        return {self.variable}

    def combine(self, predictor: Predictor, points: pd.DataFrame) -> tuple[Floats, Domain, str]:
        """Central differences. Two step sizes must agree, which they do not across a jump."""
        name = self.variable
        require_covariates([name], predictor.covariates, "slope()")
        covariate = predictor.covariates[name]
        if covariate.levels is not None:
            raise ScoresError(f"{name!r} is a factor and has no slope. Use difference().")
        values, span = points[name], covariate.high - covariate.low
        if isinstance(span, pd.Timedelta):
            span = span.as_unit("us")
        predictor.linear(points)  # a bad grid gets its own error, not the one below

        def central(step: Any) -> Floats:
            ahead, behind = (with_setting(points, {name: values + move}) for move in (step, -step))
            run = as_numbers(ahead[name]) - as_numbers(behind[name])
            if not run.all():
                raise ScoresError("The step is lost in rounding.")
            return (predictor.linear(ahead) - predictor.linear(behind)) / run[:, None]

        for fraction in (1e-5, 1e-7, 1e-9):
            try:
                fine, coarse = central(span * fraction), central(2 * span * fraction)
            except ScoresError:  # the step left the range of a function such as log
                continue
            if not fine.any():
                break
            size = np.abs(fine).max(axis=0) + 1e-3 * np.abs(fine).max()
            if np.all(np.abs(fine - coarse) <= 1e-3 * size):
                return (4 * fine - coarse) / 3, Domain(), f"slope of {predictor.response} in {name}"
        raise ScoresError(
            f"The model has no slope in {name!r} on this grid: it is flat, jumps or is undefined "
            "beside a grid point. Move the grid, or use difference()."
        )


def slope(variable: str) -> Slope:
    """The target "derivative of the mean in `variable`", on the link scale; per day for dates.

    Examples
    --------
    >>> import scores_formula as sf
    >>> data = {"x": [0, 0, 1, 1, 2, 2], "y": [-1, 1, 0, 2, 3, 5]}
    >>> band = sf.fit_scb("y ~ x + I(x^2)", data, sf.slope("x"), grid={"x": [1, 2]}, method="cma")
    >>> band.estimate.round(6)
    array([2., 4.])
    """
    return Slope(require_name("slope()'s variable", variable))
