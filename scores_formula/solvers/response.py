"""An outcome with its family: all that a solver needs to know of either."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize_scalar

from ..arrays import Floats
from ..families import Family


@dataclass(frozen=True, eq=False)
class Response:
    family: Family
    outcome: Floats  # (n,), proportions for cbind()
    weights: Floats  # (n,), positive: prior weights times trials
    offset: Floats

    def deviance(self, linear: Floats) -> float:
        with np.errstate(all="ignore"):
            return self.family.deviance(self.outcome, linear, self.weights)

    def working(self, linear: Floats) -> tuple[Floats, Floats]:
        """Fisher's working weights and the working residuals."""
        with np.errstate(all="ignore"):
            information, scores = self.family.working(self.outcome, linear)
        information = np.maximum(information, 1e-300)
        return self.weights * information, scores / information

    def pearson(self, linear: Floats) -> tuple[Floats, Floats]:
        """The roots of the working weights, and Pearson's residuals."""
        weights, residuals = self.working(linear)
        return np.sqrt(weights), np.sqrt(weights) * residuals

    def pearson_dispersion(self, residuals: Floats, edf: float) -> float:
        """From Pearson's residuals, or 1 if the family fixes it."""
        is_free = self.family.free_scale
        return float(residuals @ residuals) / max(len(residuals) - edf, 1) if is_free else 1.0

    @property
    def is_binary(self) -> bool:
        """Whether each row is all successes or all failures. Its variance is then its weight."""
        return self.family.is_proportion and bool(np.isin(self.outcome, (0, 1)).all())

    def curvature(self, linear: Floats) -> Floats:
        """The observed information in each row's linear predictor."""
        weights, residuals = self.working(linear)
        if self.family.is_canonical:
            return weights
        mean, link = self.family.mean(linear), self.family.link
        bend = self.family.variance_slope(mean) + link.deriv2(mean) / link.deriv(mean)
        return weights * (1 + residuals / link.deriv(mean) * bend)

    def weight_slope(self, linear: Floats, expected: bool = False) -> Floats:
        """How each row's expected or observed information moves with its linear predictor."""
        step = 1e-4 * (np.abs(linear) + 1e-300 if self.family.has_power_link else 1.0)
        above, below = (
            self.working(at)[0] if expected else self.curvature(at)
            for at in (linear + step, linear - step)
        )
        return np.nan_to_num((above - below) / (2 * step))

    def mode_bias(self, linear: Floats, variances: Floats) -> Floats:
        """What to take from the working response, so that its fit has the marginal likelihood's.

        The joint mode of fixed and random effects is biased, however many groups there are.
        `variances` are those of each row's random part, given the data and the fixed effects.
        """
        return variances * self.weight_slope(linear) / (2 * self.working(linear)[0])

    def starting_linear(self) -> Floats:
        """A linear predictor halfway between each outcome and their mean."""
        start = (self.outcome + np.average(self.outcome, weights=self.weights)) / 2
        if self.family.scale is not None:  # a Gaussian outcome may be negative under a log link
            start = np.where(start > 0, start, np.abs(start).mean() / 10)
        return self.family.link(start)

    def dispersion(self, linear: Floats, edf: float) -> float:
        """Fletcher's (2012) estimate, or 1 if the family fixes it."""
        family = self.family
        if not family.free_scale:
            return 1.0
        mean, (weights, residuals) = family.mean(linear), self.working(linear)
        skew = max(float(np.mean(family.variance_slope(mean) * (self.outcome - mean))), -0.9)
        return float(weights @ residuals**2) / (len(mean) - edf) / (1 + skew)

    def with_parameter(self, log_parameter: float) -> "Response":
        """With that value of the family's own parameter, such as θ."""
        return replace(self, family=self.family.with_parameter(np.exp(log_parameter)))

    def most_likely(
        self, deviance: Callable[["Response"], float], tolerance: float = 1e-3
    ) -> "Response":
        """With any unknown parameter at its estimate, given the fit's `deviance` at each value."""
        if not (bounds := self.family.unknown):
            return self

        def misfit(log_parameter: float) -> float:
            own = self.with_parameter(log_parameter)
            return deviance(own) / 2 - own.family.saturated(own.outcome, own.weights)

        with np.errstate(all="ignore"):
            best = minimize_scalar(misfit, bounds=bounds, options={"xatol": tolerance})
        return self.with_parameter(best.x)
