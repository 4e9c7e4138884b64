"""Outcomes that are not linear, and the linear model that stands in for them near a fit."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ...arrays import Floats, once, row_blocks
from ...families import Family
from ..response import Response
from .stacks import dot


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
        least, has_end = np.inf, False
        for rows in row_blocks(self.values):
            values, weights = self.values[rows], self.weights[rows]
            has_end = has_end or bool(np.any(self.family.at_boundary(values) * weights))
            sizes = weights * self.family.events(values)
            least = min(least, np.where(sizes > 0, sizes, np.inf).min())
        return float(least) if has_end else 0.0

    @cached_property
    def is_complete(self) -> bool:
        return bool(once(self.weights).all())

    def near(self, design: Floats, coefficients: Floats, shift: Floats | float = 0.0) -> "Working":
        """Quasi-likelihood, which needs only the mean to be right. `shift` adds to the offset."""
        family, offset = self.family, self.offset + shift
        with np.errstate(all="ignore"):
            if self.spread is None or family.scale is None:
                mean, slope, variance = np.empty((3, *self.values.shape))
                for at in row_blocks(mean):
                    linear = dot(design[at], coefficients) + offset[at]
                    mean[at], slope[at], variance[at] = family.moments(linear)
                return Working(self, mean, slope, variance)
            # Many curves have the same covariates, and the average is costly.
            linear = dot(design, coefficients) + offset
            kinds, distinct = pd.factorize((linear + 1j * self.spread).ravel())
            moments = family.scale.normal_moments(distinct.real, distinct.imag)
            mean, slope, *of_spread = (own[kinds].reshape(linear.shape) for own in moments)
            return Working(self, mean, slope, family.variance(mean), *of_spread)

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
    by_spread: Floats | float = 0.0  # the slope of the mean in the random part's variance
    _given: Floats | None = None
    rows: slice = field(default_factory=lambda: slice(None))  # of the outcomes, that it is for

    def parts(self) -> Iterator["Working"]:
        """A few curves at a time, so that what is computed from them takes little memory."""
        if len(each := list(row_blocks(self.mean))) == 1:
            yield self
            return
        for at in each:
            yield Working(self.outcomes, self.mean[at], self.slope[at], self.variance[at], rows=at)

    @property
    def given(self) -> Floats:
        """The variance that the random part gives the mean, per unit of its own."""
        return self.slope**2 if self._given is None else self._given

    @property
    def _weights(self) -> Floats:
        return self.outcomes.weights[self.rows]

    @cached_property
    def unit_information(self) -> Floats:
        with np.errstate(all="ignore"):
            found = self.slope**2 / self.variance
        return found if np.isfinite(found.sum()) else np.nan_to_num(found, posinf=0)

    @cached_property
    def information(self) -> Floats:
        return self._weights * self.unit_information

    def residuals(self, events: Floats | float = 0.0) -> Floats:
        """On the link scale, with some `events` added to each outcome."""
        misfit = self._weights * (self.outcomes.values[self.rows] - self.mean)
        return self._per_event * (misfit + events * self._net)

    def added_variance(self, events: Floats | float) -> Floats:
        """What those events would add to the residuals' variance, if they were real."""
        return events * self.outcomes.one_event * (self._per_event * self._net) ** 2

    def distance(self, other: "Working") -> Floats:
        """At each point, the largest change in the log of a variance or a slope."""
        most = np.ones(self.mean.shape[1])
        with np.errstate(all="ignore"):
            for before, after in zip(self.parts(), other.parts(), strict=True):
                for ratio in after.variance / before.variance, after.slope / before.slope:
                    if not self.outcomes.is_complete:
                        ratio[before._weights == 0] = 1
                    most = np.max([most, ratio.max(axis=0), 1 / ratio.min(axis=0).clip(0)], axis=0)
        return np.nan_to_num(np.log(most), nan=np.inf)

    @cached_property
    def _per_event(self) -> Floats:
        with np.errstate(all="ignore"):
            return np.where(self.information > 0, 1 / (self._weights * self.slope), 0)

    @cached_property
    def _net(self) -> Floats | float:
        """A proportion gets as many failures as events."""
        return 1 - 2 * self.mean if self.outcomes.family.is_proportion else 1.0
