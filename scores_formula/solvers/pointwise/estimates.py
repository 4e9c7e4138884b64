"""The coefficients at each point, and each independent unit's influence on them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...arrays import Floats, Ints, combinations, once, row_blocks
from .gaps import complete
from .random_variance import RandomVariance
from .regression import Regression
from .stacks import Groups, dot, mean_weights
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
    # (units, points, q). If each curve is a unit, just their residuals, which take less memory.
    evidence: Floats
    # Where a target that is not linear takes its tangent. It differs if the outcome is not linear.
    pilot: Floats
    added: Floats | None = None  # (curves, points): the variance of the events added to outcomes
    one_event: float = 0.0  # in the units of a weighted outcome
    random: RandomVariance | None = None  # if the coefficients are a typical subject's
    # What the error of that variance adds to the influence, for any but a population's mean.
    drift: Floats | None = None
    is_settled: bool = True  # whether the iteration that gave `pilot` converged

    @property
    def influence(self) -> Floats:
        """`(units, points, q)`: what each unit adds to the coefficients."""
        if self.evidence.ndim == 3:
            return self.evidence
        return self.regression.influence(self.evidence, self.layout.clusterings)

    def influence_on(self, gradient: Floats) -> Floats:
        """`(units, points)`: the same for a combination of each point's coefficients."""
        if self.evidence.ndim == 3:
            return dot(self.evidence, gradient)
        return self.regression.outcome_weights(gradient) * self.evidence

    def event_variances(self, gradient: Floats) -> Floats:
        """`(2, points)`: a combination's variance from the added events, and the expected ones."""
        assert self.added is not None
        weighting, found = self.regression.weighting, np.zeros((2, len(gradient)))
        weights = self.regression.outcome_weights(gradient)
        for rows in row_blocks(self.added):
            squares, information = weights[rows] ** 2, weighting.root[rows, :, 0] ** 2
            expected = self.one_event / weighting.mean / np.where(information, information, np.inf)
            found[0] += np.sum(squares * self.added[rows], axis=0)
            found[1] += np.sum(squares * expected, axis=0)
        return found

    def with_constants(self, count: int) -> "PointEstimates":
        """With the last `count` coefficients the same at all points: their weighted mean."""
        inverse, influence = self.regression.inverse, self.influence
        precision = np.linalg.inv(inverse[:, -count:, -count:])
        # A point's own variance, relative to what its design gives, is in the units' influence.
        spread = np.sum(influence[:, :, -count:] ** 2, axis=0).sum(axis=1)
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
            evidence=pooled(influence),
            pilot=pooled(self.pilot),
            drift=None if self.drift is None else pooled(self.drift),
        )


def estimate_linear(
    layout: Layout, values: Floats, weights: Floats, unseen: Floats | None = None
) -> PointEstimates:
    """Missing values have weight 0. `unseen` are the weights that they would have had."""
    design, effects = layout.design, layout.effects
    if np.all(once(weights) == weights[:, :1]):
        weights = weights[:, :1]
    if _is_balanced(layout, weights):
        ratios: Floats = np.ones(len(effects))
    else:
        ratios = variance_ratios(design, weights, values, effects)
    regression = Regression(design, Weighting(weights, effects, ratios))
    # A covariate that varies along the curve is unknown in a gap, and may depend on earlier values.
    seen = weights > 0
    if np.all(seen == seen[:, :1]) or design.shape[1] > 1:
        coefficients = regression.coefficients(values)
        if regression.has_independent_curves(layout.clusterings):
            influence = regression.residuals(values)
        else:
            influence = regression.influence(values, layout.clusterings)
    else:
        filled = np.where(seen, weights, mean_weights(weights) if unseen is None else unseen)
        filled = filled[:, :1] if np.all(filled == filled[:, :1]) else filled
        scaled = ratios * filled[filled > 0].mean() / weights[seen].mean()
        everyone = Regression(design, Weighting(filled, effects, scaled))
        coefficients, influence = complete(regression, everyone, values, layout.clusterings)
    return PointEstimates(layout, regression, coefficients, influence, coefficients)


def _is_balanced(layout: Layout, weights: Floats) -> bool:
    """Whether the effects' variances change neither the estimate nor any unit's part in it."""
    design, effects = layout.design, layout.effects
    if not effects or layout.factors[1:] or design.shape[1] > 1 or weights.shape[1] > 1:
        return False
    # Numbers that no design makes special, so that one trial stands for all.
    gradient = np.cos(np.arange(design.shape[2]) + 1)[None]
    ratios: Floats = np.arange(len(effects), dtype=float) + np.exp(1.0)
    first, second = (
        (own.rows, *own.support(gradient, layout.factors)[1:])
        for trial in (ratios, 1 / ratios)
        for own in [Regression(design, Weighting(weights, effects, trial))]
    )
    pairs = zip(first, second, strict=True)
    return all(np.abs(a - b).max() <= 1e-10 * np.abs(a).max() for a, b in pairs)
