"""What every target has."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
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


def on_link_scale(label: str, predictor: Predictor) -> str:
    return f"{label} ({link_name(predictor.scale.link)} scale)" if predictor.scale else label
