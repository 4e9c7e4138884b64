"""What every target has."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from ..families.scale import link_name
from .grids import Grid
from .predictor import Estimand, Predictor

Setting = Mapping[str, Any]


@dataclass(frozen=True)
class Derivative:
    """A target that takes one needs a basis and a penalty in which that is smooth too."""

    variable: str | None = None
    order: int = 0


class Target(ABC):
    """What a band is for."""

    is_joint: ClassVar[bool] = False  # whether its first axis is contrasts that are tested together

    @abstractmethod
    def resolve(self, predictor: Predictor, grid: Grid | None, at: Setting | None) -> Estimand:
        """Its estimate and gradient at each point."""

    @property
    def derivative(self) -> "Derivative":
        """What it needs of a basis."""
        return Derivative()

    def variables(self) -> set[str]:
        """The covariates that it names."""
        return set()

    def fixed(self) -> set[str]:
        """Those of them that it sets throughout, so that nothing else can."""
        return set()

    def quotient(self, predictor: Predictor) -> "tuple[Target, Target] | None":
        """If it is a ratio: its two parts, which are linear in a linear model's coefficients."""
        return None

    def pieces(self, predictor: Predictor) -> "list[Piece] | None":
        """For curves: targets that each draw on one time alone, and add up to this one."""
        return None


@dataclass(frozen=True)
class Piece:
    """A function of the domain, as it enters a target at each point."""

    target: Target
    sign: int = 1
    time: Any = None  # at which it is taken, if not the point's own
    order: int = 0  # of its derivative along the domain


def on_link_scale(label: str, predictor: Predictor) -> str:
    return f"{label} ({link_name(predictor.scale.link)} scale)" if predictor.scale else label
