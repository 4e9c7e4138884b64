"""Outcomes that are not linear, and the linear model that stands in for them near a fit."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ...arrays import Floats
from ...families import Family
from ..response import Response


@dataclass(frozen=True, eq=False)
class Outcomes:
    family: Family
    values: Floats  # (curves, points)
    weights: Floats  # 0 where a value is missing
    offset: Floats
    spread: Floats | None = None  # the variance of a normal random part of the linear predictor

    @cached_property
    def one_event(self) -> float:
        """In the units of a weighted outcome. It is 0 if no outcome is at the end of its range."""
        seen = self.weights > 0
        values, weights = self.values[seen], self.weights[seen]
        if not self.family.at_boundary(values).any():
            return 0.0
        sizes = weights * np.array([values, 1 - values] if self.family.is_proportion else values)
        return float(sizes[sizes > 0].min())

    def near(self, linear: Floats) -> "Working":
        """Quasi-likelihood, which needs only the mean to be right. `linear` has no offset."""
        family, linear = self.family, linear + self.offset
        with np.errstate(all="ignore"):
            if self.spread is None or family.scale is None:
                mean, slope = family.mean(linear), family.link.inverse_deriv(linear)
                by_spread, given = np.zeros((1, 1)), slope**2
            else:
                # Many curves have the same covariates, and the average is costly.
                kinds, distinct = pd.factorize((linear + 1j * self.spread).ravel())
                moments = family.scale.normal_moments(distinct.real, distinct.imag)
                mean, slope, by_spread, given = (m[kinds].reshape(linear.shape) for m in moments)
            return Working(self, mean, slope, family.variance(mean), by_spread, given)

    def with_parameter(self, mean: Floats) -> "Outcomes":
        """With the family's own parameter at its most likely value, given the means."""
        if not (self.family.unknown and self.family.is_discrete):
            return self  # a precision only scales the variance
        seen = self.weights > 0
        linear = self.family.link(mean[seen])
        response = Response(self.family, self.values[seen], self.weights[seen], 0 * linear)
        return replace(self, family=response.most_likely(lambda own: own.deviance(linear)).family)


@dataclass(frozen=True, eq=False)
class Working:
    outcomes: Outcomes
    mean: Floats
    slope: Floats  # of the mean in the linear predictor
    variance: Floats  # the family's function of the mean
    by_spread: Floats  # the slope of the mean in the random part's variance
    given: Floats  # the variance that the random part gives the mean, per unit of its own

    @cached_property
    def unit_information(self) -> Floats:
        with np.errstate(all="ignore"):
            return np.nan_to_num(self.slope**2 / self.variance, posinf=0)

    @cached_property
    def information(self) -> Floats:
        return self.outcomes.weights * self.unit_information

    def residuals(self, events: Floats | float = 0.0) -> Floats:
        """On the link scale, with some `events` added to each outcome."""
        outcomes = self.outcomes
        return self._per_event * (
            outcomes.weights * (outcomes.values - self.mean) + events * self._net
        )

    def added_variance(self, events: Floats | float) -> Floats:
        """What those events would add to the residuals' variance, if they were real."""
        return events * self.outcomes.one_event * (self._per_event * self._net) ** 2

    def distance(self, other: "Working") -> Floats:
        """At each point, the largest change in the log of a variance or a slope."""
        with np.errstate(all="ignore"):
            changes = np.maximum(
                np.abs(np.log(other.variance / self.variance)),
                np.abs(np.log(other.slope / self.slope)),
            )
        return np.nan_to_num(changes, nan=np.inf).max(0, where=self.outcomes.weights > 0, initial=0)

    @cached_property
    def _per_event(self) -> Floats:
        with np.errstate(all="ignore"):
            return np.where(self.information > 0, 1 / (self.outcomes.weights * self.slope), 0)

    @property
    def _net(self) -> Floats | float:
        """A proportion gets as many failures as events."""
        return 1 - 2 * self.mean if self.outcomes.family.is_proportion else 1.0
