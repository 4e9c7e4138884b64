"""Families for events and counts."""

from typing import Any

import numpy as np
from scipy.special import betaln, xlogy
from statsmodels.genmod import families

from ..arrays import Bools, Floats
from .base import Family


class Binomial(Family):
    name, engine_type, pygam_name = "binomial", families.Binomial, "binomial"
    free_scale, is_proportion, canonical = False, True, families.links.Logit
    links = ("logit", "probit", "cloglog", "cauchit", "log", "identity")
    outcomes = "between 0 and 1. Code it as 0 and 1, or write cbind(successes, failures)"

    def allows(self, outcome: Floats) -> Bools:
        return (outcome >= 0) & (outcome <= 1)

    def at_boundary(self, outcome: Floats) -> Floats:
        return (outcome == 1) + super().at_boundary(outcome)

    def mean(self, linear: Floats) -> Floats:
        mean = self.link.inverse(linear)
        return np.where(self.allows(mean), np.clip(mean, 1e-15, 1 - 1e-15), np.nan)

    def moments(self, linear: Floats) -> tuple[Floats, Floats, Floats]:
        if not self.is_canonical:
            return super().moments(linear)
        against = np.exp(-linear)  # the odds
        mean = 1 / (1 + against)
        slope = against * mean * mean
        mean.clip(1e-15, 1 - 1e-15, out=mean)
        return mean, slope, mean * (1 - mean)

    def deviances(self, outcome: Floats, linear: Floats) -> Floats:
        if not self.is_canonical:
            return super().deviances(outcome, linear)
        saturated = xlogy(outcome, outcome) + xlogy(1 - outcome, 1 - outcome)
        normaliser = np.maximum(linear, 0) + np.log1p(np.exp(-np.abs(linear)))
        return 2 * (saturated + normaliser - outcome * linear)

    def working(self, outcome: Floats, linear: Floats) -> tuple[Floats, Floats]:
        if not self.is_canonical:
            return super().working(outcome, linear)
        # In place, since the bootstrap spends most of its time here.
        mean = np.negative(linear)
        np.exp(mean, out=mean)
        mean += 1
        np.reciprocal(mean, out=mean)
        information = 1 - mean
        information *= mean
        return information, np.subtract(outcome, mean, out=mean)


class Poisson(Family):
    name, engine_type, pygam_name, free_scale = "poisson", families.Poisson, "poisson", False
    canonical, if_overdispersed = families.links.Log, "'quasipoisson' or 'nb'"

    def working(self, outcome: Floats, linear: Floats) -> tuple[Floats, Floats]:
        if not self.is_canonical:
            return super().working(outcome, linear)
        mean = np.exp(linear)
        return mean, outcome - mean


class NegativeBinomial(Family):
    """Counts with the variance μ + μ² / θ."""

    name, engine_type, free_scale = "nb", families.NegativeBinomial, False
    symbol, limits = "θ", (1e-4, 1e6)
    if_overdispersed = "'quasipoisson'"

    @classmethod
    def default_engine(cls, link: Any = None) -> Any:
        return families.NegativeBinomial(link, alpha=1.0, check_link=False)

    @property
    def parameter(self) -> float:
        return float(1 / self.engine.alpha)

    def _engine_at(self, parameter: float) -> Any:
        return families.NegativeBinomial(self.link, alpha=1 / parameter, check_link=False)

    def guess_parameter(self, outcome: Floats) -> float:
        return float(2 / np.clip((outcome.var() - outcome.mean()) / outcome.mean() ** 2, 0.1, 10))

    def saturated(self, outcome: Floats, weights: Floats) -> float:
        y, theta = outcome[outcome > 0], self.parameter
        rows = -betaln(y, theta) - theta * np.log1p(y / theta) - y * np.log1p(theta / y)
        return float(weights[outcome > 0] @ rows)

    def deviances(self, outcome: Floats, linear: Floats) -> Floats:
        # statsmodels' form loses its digits as θ grows.
        mean, theta = self.mean(linear), self.parameter
        ratio = np.log1p((outcome - mean) / (mean + theta))
        return 2 * (xlogy(outcome, outcome / mean) - (outcome + theta) * ratio)

    def deviance(self, outcome: Floats, linear: Floats, weights: Floats) -> float:
        value = weights @ self.deviances(outcome, linear)
        return float(value) if np.isfinite(value) else np.inf


class QuasiBinomial(Binomial):
    name, pygam_name, free_scale = "quasibinomial", "", True


class QuasiPoisson(Poisson):
    name, pygam_name, free_scale = "quasipoisson", "", True
