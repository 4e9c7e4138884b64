"""What every target has."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..families.scale import link_name
from .grids import Grid
from .predictor import Estimand, Predictor

Setting = Mapping[str, Any]


class Target(ABC):
    """What a band is for."""

    @abstractmethod
    def resolve(self, predictor: Predictor, grid: Grid | None, at: Setting | None) -> Estimand:
        """Its estimate and gradient at each point."""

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
