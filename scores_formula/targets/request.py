"""From the user's `target`, `grid` and `at` to an estimand, for every model."""

from dataclasses import dataclass
from typing import Any

from .base import Setting, Target
from .coefficients import Coefficients, plain_name
from .grids import Grid
from .means import Mean
from .predictor import Estimand, Predictor
from .smooths import SmoothTerm


@dataclass(frozen=True)
class Request:
    target: Any = "mean"
    grid: Grid | None = None
    at: Setting | None = None

    @property
    def is_mean(self) -> bool:
        return isinstance(self.target, str) and self.target == "mean"

    @property
    def on_coefficients(self) -> bool:
        """Whether the target names or weighs terms, rather than settings of the covariates."""
        return not (self.is_mean or isinstance(self.target, Target))

    def resolve(self, predictor: Predictor) -> Estimand:
        target = Mean() if self.is_mean else self.target
        if isinstance(target, str):
            smooths = {plain_name(name): smooth for name, smooth in predictor.smooths.items()}
            if smooth := smooths.get(plain_name(target)):
                target = SmoothTerm(smooth)
        if not isinstance(target, Target):
            target = Coefficients(target)
        return target.resolve(predictor, self.grid, self.at)
