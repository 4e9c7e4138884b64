"""The coefficients at each point, and each independent unit's influence on them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...arrays import Floats, Ints, combinations
from .gaps import complete
from .random_variance import RandomVariance
from .regression import Regression
from .stacks import Groups
from .weighting import Effect, RandomColumns, Weighting, variance_ratios, working_effects


@dataclass(frozen=True, eq=False)
class Layout:
    design: Floats  # (curves, points, q), with orthonormal columns over all the data
    factors: Sequence[Groups]  # whose levels are independent; several if they are crossed
    terms: Sequence[RandomColumns] = ()

    @cached_property
    def clusterings(self) -> list[Groups]:
        """The factors, and then the cells that crossed ones both count."""
        codes = [factor.codes for factor in self.factors]
        cells = [Groups(combinations(len(self.design), *codes))] if codes[1:] else []
        return [*self.factors, *cells]

    @cached_property
    def factor_of(self) -> Ints:
        """Each unit's factor, and -1 for the cells."""
        counts = [own.count for own in self.clusterings]
        return np.repeat([*range(len(self.factors)), -1][: len(counts)], counts)

    @cached_property
    def effects(self) -> list[Effect]:
        return working_effects(self.terms)


@dataclass(frozen=True, eq=False)
class PointEstimates:
    layout: Layout
    regression: Regression
    coefficients: Floats  # (points, q)
    influence: Floats  # (units, points, q)
    # Where a target that is not linear takes its tangent. It differs if the outcome is not linear.
    pilot: Floats
    # (2, curves, points): the variance of the events added to each outcome, and of those expected.
    added: Floats | None = None
    random: RandomVariance | None = None  # if the coefficients are a typical subject's
    # What the error of that variance adds to the influence, for any but a population's mean.
    drift: Floats | None = None
    is_settled: bool = True  # whether the iteration that gave `pilot` converged

    def with_constants(self, count: int) -> "PointEstimates":
        """With the last `count` coefficients the same at all points: their weighted mean."""
        inverse = self.regression.inverse
        precision = np.linalg.inv(inverse[:, -count:, -count:])
        # A point's own variance, relative to what its design gives, is in the units' influence.
        spread = np.sum(self.influence[:, :, -count:] ** 2, axis=0).sum(axis=1)
        spread /= np.trace(inverse[:, -count:, -count:], axis1=1, axis2=2)
        weights = precision / np.maximum(spread, np.median(spread) or 1)[:, None, None]
        weights = np.linalg.inv(weights.sum(axis=0)) @ weights
        spill = inverse[:, :, -count:] @ precision
        spill[:, -count:] = np.eye(count)

        def pooled(values: Floats) -> Floats:
            own = values[..., -count:]
            excess = own - np.einsum("tab,...tb->...a", weights, own)[..., None, :]
            return values - (spill @ excess[..., None])[..., 0]

        return replace(
            self,
            coefficients=pooled(self.coefficients),
            influence=pooled(self.influence),
            pilot=pooled(self.pilot),
            drift=None if self.drift is None else pooled(self.drift),
        )


def estimate_linear(
    layout: Layout, values: Floats, weights: Floats, unseen: Floats | None = None
) -> PointEstimates:
    """Missing values have weight 0. `unseen` are the weights that they would have had."""
    design, effects = layout.design, layout.effects
    if np.all(weights == weights[:, :1]):
        weights = weights[:, :1]
    ratios = variance_ratios(design, weights, values, effects)
    regression = Regression(design, Weighting(weights, effects, ratios))
    # A covariate that varies along the curve is unknown in a gap, and may depend on earlier values.
    seen = weights > 0
    if np.all(seen == seen[:, :1]) or design.shape[1] > 1:
        coefficients = regression.coefficients(values)
        influence = regression.influence(values, layout.clusterings)
    else:
        if unseen is None:
            unseen = (weights.sum(axis=1) / seen.sum(axis=1).clip(1))[:, None]
        filled = np.where(seen, weights, unseen)
        filled = filled[:, :1] if np.all(filled == filled[:, :1]) else filled
        scaled = ratios * filled[filled > 0].mean() / weights[seen].mean()
        everyone = Regression(design, Weighting(filled, effects, scaled))
        coefficients, influence = complete(regression, everyone, values, layout.clusterings)
    return PointEstimates(layout, regression, coefficients, influence, coefficients)
