"""Families for measurements."""

from typing import ClassVar

import numpy as np
from scipy.optimize import brentq
from scipy.special import digamma, gammaln
from statsmodels.genmod import families

from ..arrays import Bools, Floats
from .base import Family


class Gaussian(Family):
    name, engine_type, pygam_name = "gaussian", families.Gaussian, "normal"
    links, canonical = ("identity", "log", "inverse", "sqrt"), families.links.Identity

    @property
    def is_linear(self) -> bool:
        return self.scale is None

    def allows(self, outcome: Floats) -> Bools:
        return np.isfinite(outcome)

    def at_boundary(self, outcome: Floats) -> Floats:
        return np.zeros(len(outcome))

    def mean(self, linear: Floats) -> Floats:
        return self.link.inverse(linear)

    def variance_slope(self, mean: Floats) -> Floats:
        return np.zeros(len(mean))


class InverseGaussian(Family):
    name, engine_type, pygam_name = "inverse.gaussian", families.InverseGaussian, "inv_gauss"
    links: ClassVar[tuple[str, ...]] = ("1/mu^2", "inverse", "identity", "log", "sqrt")
    outcomes = "positive. Choose another family"

    def allows(self, outcome: Floats) -> Bools:
        return outcome > 0


class Gamma(InverseGaussian):
    name, engine_type, pygam_name = "gamma", families.Gamma, "gamma"
    links = InverseGaussian.links[1:]

    def profile_scale(self, deviance: float, weights: Floats, fixed: int) -> tuple[float, float]:
        def slope(log_scale: float) -> float:
            shape = weights / np.exp(log_scale)
            misfit = deviance / np.exp(log_scale) + fixed
            return shape @ (np.log(shape) - digamma(shape)) - misfit / 2

        start = np.log(deviance / (len(weights) - fixed))
        scale = float(np.exp(brentq(slope, start - 5, start + 5, xtol=1e-12)))
        shape = weights / scale
        saturated = np.sum(shape * np.log(shape) - shape - gammaln(shape))
        return scale, deviance / (2 * scale) - saturated - fixed * np.log(scale) / 2
