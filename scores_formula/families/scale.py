"""Carrying a band from the link scale to the response scale."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Floats
from ..errors import ScoresError
from ..options import Sampling, Side

_MIRRORED: dict[Side, Side] = {"lower": "upper", "upper": "lower", "two-sided": "two-sided"}


def link_name(link: Any) -> str:
    return type(link).__name__.lower().replace("inversepower", "inverse")


@dataclass(frozen=True)
class ResponseScale:
    """The inverse of a statsmodels link, safe for limits that leave the link's range."""

    link: Any
    is_probability: bool = False

    @property
    def increasing(self) -> bool:
        return bool(self.link.deriv(np.array([0.5]))[0] > 0)

    @property
    def _needs_positive(self) -> bool:
        return getattr(self.link, "power", 1) != 1

    def link_side(self, side: Side) -> Side:
        """The side of the link scale that bounds the mean on `side`."""
        return side if self.increasing else _MIRRORED[side]

    def on_link(self, sampling: Sampling) -> Sampling:
        """The options with which to simulate on the link scale."""
        return replace(sampling, side=self.link_side(sampling.side))

    def to_link(self, mean: Floats) -> Floats:
        """The link of `mean`; infinite where no linear predictor gives that mean."""
        ends = self.inverse(np.array([-np.inf, np.inf]))
        low, high = ends.min(), ends.max()
        sign = 1 if self.increasing else -1
        with np.errstate(all="ignore"):
            linear = np.where(mean <= low, -sign * np.inf, self.link(mean))
        return np.where(mean >= high, sign * np.inf, linear)

    def to_response(
        self, estimate: Floats, lower: Floats, upper: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """The estimate and the lower and upper limits, as means."""
        if self._needs_positive and np.any(estimate <= 0):
            raise ScoresError(
                f"The {type(self.link).__name__} link gives no valid mean at "
                f"{np.sum(estimate <= 0)} points of the grid. Keep the grid within the data, "
                "or use a family with a log link."
            )
        if not self.increasing:
            lower, upper = upper, lower
        return self.inverse(estimate), self.inverse(lower), self.inverse(upper)

    def inverse(self, linear: Floats) -> Floats:
        with np.errstate(all="ignore"):
            mean = self.link.inverse(np.maximum(linear, 0.0) if self._needs_positive else linear)
        return np.clip(mean, 0, 1) if self.is_probability else mean
