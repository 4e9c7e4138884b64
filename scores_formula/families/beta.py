"""Beta regression, for proportions that do not come from counts (Ferrari and Cribari-Neto 2004)."""

from typing import Any

import numpy as np
from scipy.special import betaln, digamma, expit, logit, zeta
from statsmodels.genmod import families

from ..arrays import Bools, Floats
from .base import Family
from .counts import Binomial


class _Engine(families.Family):
    """The beta distribution with mean μ and precision φ, as statsmodels describes a family."""

    def __init__(self, link: Any = None, precision: float = 1.0, check_link: bool = False) -> None:
        self.precision = precision
        self._saturated: tuple[Floats, Floats] | None = None
        super().__init__(link or families.links.Logit(), self._variance, check_link=check_link)

    def _variance(self, mean: Floats) -> Floats:
        return mean * (1 - mean) / (1 + self.precision)

    def loglike_obs(
        self, y: Floats, mu: Floats, var_weights: Any = 1.0, scale: Any = 1.0
    ) -> Floats:
        a, b = mu * self.precision, (1 - mu) * self.precision
        return var_weights * ((a - 1) * np.log(y) + (b - 1) * np.log1p(-y) - betaln(a, b))

    def saturated(self, y: Floats) -> Floats:
        """Each row's largest log likelihood, which is not at μ = y. The last answer is kept."""
        if (known := self._saturated) is None or known[0] is not y:
            goal, phi = logit(y), self.precision
            linear = logit((y * phi + 1 / (1 + np.abs(goal))) / (phi + 2 / (1 + np.abs(goal))))
            for _ in range(50):
                a, b = phi * expit(linear), phi * expit(-linear)
                step = (goal - digamma(a) + digamma(b)) * phi / (a * b * (zeta(2, a) + zeta(2, b)))
                linear += np.clip(step, -1, 1)
                if np.abs(step).max() < 1e-4:
                    break
            known = self._saturated = y, self.loglike_obs(y, expit(linear))
        return known[1]

    def _resid_dev(self, y: Floats, mu: Floats) -> Floats:
        return 2 * (self.saturated(y) - self.loglike_obs(y, mu))


class Beta(Family):
    name, engine_type, free_scale = "betar", _Engine, False
    links = Binomial.links[:4]
    symbol, limits, is_exponential, is_discrete = "precision", (1e-2, 1e8), False, False
    outcomes = (
        "above 0 and below 1. With exact 0s or 1s, use family='quasibinomial', and divide "
        "percentages by 100"
    )

    @property
    def parameter(self) -> float:
        return float(self.engine.precision)

    def _engine_at(self, parameter: float) -> Any:
        return _Engine(self.link, parameter)

    def guess_parameter(self, outcome: Floats) -> float:
        return float(max(outcome.mean() * (1 - outcome.mean()) / outcome.var() - 1, 1))

    def saturated(self, outcome: Floats, weights: Floats) -> float:
        return float(weights @ self.engine.saturated(outcome))

    def allows(self, outcome: Floats) -> Bools:
        return (outcome > 0) & (outcome < 1)

    def mean(self, linear: Floats) -> Floats:
        return np.clip(self.link.inverse(linear), 1e-15, 1 - 1e-15)

    def variance_slope(self, mean: Floats) -> Floats:
        """0, since the score is linear in logit(y), whose own parameter is linear in the mean."""
        return np.zeros(len(mean))

    def working(self, outcome: Floats, linear: Floats) -> tuple[Floats, Floats]:
        mean, slope = self.mean(linear), self.parameter * self.link.inverse_deriv(linear)
        a, b = mean * self.parameter, (1 - mean) * self.parameter
        score = logit(outcome) - digamma(a) + digamma(b)
        return slope**2 * (zeta(2, a) + zeta(2, b)), slope * score
