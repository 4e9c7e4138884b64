"""From the user's `target`, `grid`, `at` and `average` to an estimand, for every model."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

from ..errors import ScoresError
from ..options import refuse
from .base import Derivative, Setting, Target
from .coefficients import Coefficients, plain_name
from .grids import Grid
from .means import AtSettings, Mean
from .population import Average, read_average
from .predictor import Estimand, Predictor
from .smooths import SmoothTerm
from .summaries import Summary
from .terms import averaged_term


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
        if self.average and not isinstance(self.target, str | AtSettings | Summary):
            raise ScoresError(
                "average= does not apply to weights on coefficients, or to several names. Use "
                "one term, target='mean', difference(), ratio(), pairwise() or slope()."
            )

    @property
    def is_mean(self) -> bool:
        return isinstance(self.target, str) and self.target == "mean"

    @property
    def on_coefficients(self) -> bool:
        """Whether the target names or weighs terms, rather than settings of the covariates."""
        return not (self.is_mean or self.average or isinstance(self.target, Target))

    @property
    def is_joint(self) -> bool:
        return isinstance(self.target, Target) and self.target.is_joint

    @property
    def derivative(self) -> Derivative:
        return self.target.derivative if isinstance(self.target, Target) else Derivative()

    def variables(self) -> set[str]:
        """The covariates that the target and `at` name."""
        own = self.target.variables() if isinstance(self.target, Target) else set()
        return own | set(self.at or ())

    def window_along(self, names: Collection[str]) -> Any:
        """The target, if it is a window along one of these."""
        is_along = isinstance(self.target, Summary) and self.target.along in names
        return self.target if is_along else None

    def unwrapped(self, predictor: Predictor) -> tuple["Request", list[Summary]]:
        """The request that the model resolves, and the summaries to take of that, in order."""
        if not isinstance(summary := self.target, Summary):
            return self, []
        grid = summary.inner_grid(predictor, self.grid, self.at)
        smooth = self.smooth and summary.smooths(predictor)
        inner = replace(self, target=summary.target, grid=grid, smooth=smooth)
        request, summaries = inner.unwrapped(predictor)
        return request, [*summaries, summary]

    def read_target(self, predictor: Predictor) -> Target:
        target = Mean() if self.is_mean else self.target
        if isinstance(target, str):
            smooths = {plain_name(name): smooth for name, smooth in predictor.smooths.items()}
            if smooth := smooths.get(plain_name(target)):
                target = SmoothTerm(smooth)
            elif self.average:
                target = averaged_term(target, predictor)
        return target if isinstance(target, Target) else Coefficients(target)

    def resolve(self, predictor: Predictor) -> Estimand:
        target = self.read_target(predictor)
        if isinstance(target, AtSettings):
            return target.resolve(predictor, self.grid, self.at, self.average)
        refuse("a smooth term", {"average": self.average or None}, "Use target='mean'.")
        return target.resolve(predictor, self.grid, self.at)
