"""Families for events and counts."""

import numpy as np
from statsmodels.genmod import families

from ..arrays import Bools, Floats
from .base import Family


class Binomial(Family):
    name, engine_type, pygam_name = "binomial", families.Binomial, "binomial"
    free_scale, is_proportion = False, True
    outcomes = "between 0 and 1. Code it as 0 and 1, or write cbind(successes, failures)"

    def allows(self, outcome: Floats) -> Bools:
        return (outcome >= 0) & (outcome <= 1)

    def at_boundary(self, outcome: Floats) -> Floats:
        return (outcome == 1) + super().at_boundary(outcome)

    def mean(self, linear: Floats) -> Floats:
        mean = self.link.inverse(linear)
        return np.where(self.allows(mean), np.clip(mean, 1e-15, 1 - 1e-15), np.nan)

    def working(self, outcome: Floats, linear: Floats) -> tuple[Floats, Floats]:
        if type(self.link) is not families.links.Logit:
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

    def working(self, outcome: Floats, linear: Floats) -> tuple[Floats, Floats]:
        if type(self.link) is not families.links.Log:
            return super().working(outcome, linear)
        mean = np.exp(linear)
        return mean, outcome - mean


class NegativeBinomial(Family):
    engine_type, free_scale = families.NegativeBinomial, False


class QuasiBinomial(Binomial):
    name, pygam_name, free_scale = "quasibinomial", "", True


class QuasiPoisson(Poisson):
    name, pygam_name, free_scale = "quasipoisson", "", True
