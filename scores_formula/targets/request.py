"""From the user's `target`, `grid`, `at` and `average` to an estimand, for every model."""

from dataclasses import dataclass
from typing import Any

from ..errors import ScoresError
from .base import Derivative, Setting, Target
from .coefficients import Coefficients, plain_name
from .grids import Grid
from .means import AtSettings, Mean
from .population import Average, read_average
from .predictor import Estimand, Predictor
from .smooths import SmoothTerm


@dataclass(frozen=True)
class Request:
    target: Any = "mean"
    grid: Grid | None = None
    at: Setting | None = None
    average: Average = False
    smooth: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "average", read_average(self.average))
        if self.smooth not in (True, False):
            raise ScoresError(f"smooth must be True or False, not {self.smooth!r:.100}.")
        if self.average and not (self.is_mean or isinstance(self.target, AtSettings)):
            raise ScoresError(
                "average= does not apply to coefficients or terms, which do not depend on the "
                "other covariates. Use target='mean', difference(), ratio(), pairwise() or slope()."
            )

    @property
    def is_mean(self) -> bool:
        return isinstance(self.target, str) and self.target == "mean"

    @property
    def on_coefficients(self) -> bool:
        """Whether the target names or weighs terms, rather than settings of the covariates."""
        return not (self.is_mean or isinstance(self.target, Target))

    @property
    def derivative(self) -> Derivative:
        return self.target.derivative if isinstance(self.target, Target) else Derivative()

    def variables(self) -> set[str]:
        """The covariates that the target and `at` name."""
        own = self.target.variables() if isinstance(self.target, Target) else set()
        return own | set(self.at or ())

    def read_target(self, predictor: Predictor) -> Target:
        target = Mean() if self.is_mean else self.target
        if isinstance(target, str):
            smooths = {plain_name(name): smooth for name, smooth in predictor.smooths.items()}
            if smooth := smooths.get(plain_name(target)):
                target = SmoothTerm(smooth)
        return target if isinstance(target, Target) else Coefficients(target)

    def resolve(self, predictor: Predictor) -> Estimand:
        target = self.read_target(predictor)
        if self.average:
            assert isinstance(target, AtSettings)
            return target.resolve(predictor, self.grid, self.at, self.average)
        return target.resolve(predictor, self.grid, self.at)
