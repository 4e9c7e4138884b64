"""Carrying a band from the link scale to the response scale."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import exprel

from ..arrays import Bools, Floats, blocks
from ..errors import ScoresError
from ..options import Sampling, Side

_MIRRORED: dict[Side, Side] = {"lower": "upper", "upper": "lower", "two-sided": "two-sided"}


def link_name(link: Any) -> str:
    return type(link).__name__.lower().replace("inversepower", "inverse")


def link_power(link: Any) -> float | None:
    """The power to which it raises the mean, if that is what it does."""
    return getattr(link, "power", None)


@dataclass(frozen=True)
class ResponseScale:
    """The inverse of a statsmodels link, safe for limits that leave the link's range."""

    link: Any
    is_probability: bool = False
    is_ratio: bool = False  # so that no effect is 1

    @property
    def gives_probabilities(self) -> bool:
        return self.is_probability or link_name(self.link) == "logit"

    @property
    def increasing(self) -> bool:
        return bool(self.link.deriv(np.array([0.5]))[0] > 0)

    @property
    def is_power(self) -> bool:
        return link_power(self.link) is not None

    @property
    def _needs_positive(self) -> bool:
        return link_power(self.link) not in (None, 1)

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
        self._require_valid(self._needs_positive & (estimate <= 0))
        if not self.increasing:
            lower, upper = upper, lower
        return self.inverse(estimate), self.inverse(lower), self.inverse(upper)

    def inverse(self, linear: Floats) -> Floats:
        with np.errstate(all="ignore"):
            mean = self.link.inverse(np.maximum(linear, 0.0) if self._needs_positive else linear)
        return np.clip(mean, 0, 1) if self.is_probability else mean

    def mean_and_slope(self, linear: Floats) -> tuple[Floats, Floats]:
        """The mean, and its derivative in the linear predictor."""
        with np.errstate(all="ignore"):
            mean, slope = self.link.inverse(linear), self.link.inverse_deriv(linear)
        invalid = ~np.isfinite(mean) | (self._needs_positive & (linear <= 0))
        self._require_valid(invalid | (self.is_probability & (mean > 1)))
        return mean, np.nan_to_num(slope)  # which overflows where a probability is flat at 1

    def normal_average(self, linear: Floats, variance: Floats) -> tuple[Floats, Floats, Floats]:
        """The mean over a normal error in the linear predictor, and its derivatives in both."""
        if link_name(self.link) == "log":
            mean = self.mean_and_slope(linear + variance / 2)[0]
            return mean, mean, mean / 2
        if link_name(self.link) == "sqrt":
            mean, slope = self.mean_and_slope(linear)
            return mean + variance, slope, np.ones(len(mean))
        if self._needs_positive:
            raise ScoresError(
                f"Under the {link_name(self.link)} link some normal random effects give no valid "
                "mean, so there is no average over them. Use a log link, as in "
                "family='Gamma(link=log)', or leave average= out."
            )
        return self._normal_moments(linear, variance)[:3]

    def normal_moments(self, linear: Floats, variance: Floats) -> tuple[Floats, ...]:
        """Those three, and the variance that the error gives the mean, per unit of its own."""
        if link_name(self.link) != "log":
            return self._normal_moments(linear, variance)
        average = self.normal_average(linear, variance)
        return *average, average[0] ** 2 * exprel(variance)

    def _normal_moments(
        self, linear: Floats, variance: Floats
    ) -> tuple[Floats, Floats, Floats, Floats]:
        # The trapezoid rule is exact to about nine digits at this spacing, however wide the normal.
        sd = np.sqrt(np.maximum(variance, 1e-10))
        spacing = 0.7 / max(1, 1.5 * sd.max())
        sums, reach = np.zeros((4, len(linear))), int(8.5 / spacing)
        nodes, centre = spacing * np.arange(-reach, reach + 1), self.mean_and_slope(linear)[0]
        for z in (nodes[part] for part in blocks(len(nodes), 8 * len(linear))):
            mean, slope = self.mean_and_slope(linear + np.outer(z, sd))
            weights = spacing * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
            sums[:3] += weights @ mean, weights @ slope, (weights * z) @ slope
            sums[3] += weights @ (mean - centre) ** 2
        spread = (sums[3] - (sums[0] - centre) ** 2) / sd**2
        return sums[0], sums[1], sums[2] / (2 * sd), spread

    def _require_valid(self, invalid: Bools) -> None:
        if invalid.any():
            raise ScoresError(
                f"The {type(self.link).__name__} link gives no valid mean at {invalid.sum()} "
                "points of the grid. Keep the grid within the data, or use a family with a "
                f"{'logit' if self.is_probability else 'log'} link."
            )


def ratio_scale() -> ResponseScale:
    from statsmodels.genmod.families.links import Log

    return ResponseScale(Log(), is_ratio=True)
