"""The working covariance between curves at one point, which weights visits, trials and items.

Each grouping has a random intercept, and random slopes of equal variance once their columns are
orthonormal. A balanced design then gives least squares, whatever the variances and the coding.
The covariance need not be right: it only weights the estimate.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from ...arrays import Floats
from ..least_squares import pseudo_inverse
from .stacks import Groups, cross, dot, grams, total

_SAMPLED_POINTS = 16  # two variances for each grouping need no more
_LOG_RATIOS = (-8.0, 12.0)  # from no effect on the weights to that of a fixed term


@dataclass(frozen=True, eq=False)
class RandomColumns:
    groups: Groups
    columns: Floats  # (curves, points, d)


@dataclass(frozen=True, eq=False)
class Effect:
    """One random multiple of a column in each group."""

    groups: Groups
    column: Floats  # (curves, points, 1)
    ratio: int  # which of the variance ratios is its own


def working_effects(terms: Sequence[RandomColumns]) -> list[Effect]:
    """Those of the groupings that join curves, from the innermost out."""
    merged: list[tuple[Groups, list[Floats]]] = []
    for term in sorted(terms, key=lambda term: -term.groups.count):
        own = term.groups
        if own.count == len(own.codes):
            continue
        same = (found for g, found in merged if g.count == own.count and g.lie_within(own))
        if (columns := next(same, None)) is None:
            merged.append((own, columns := []))
        columns.extend(np.moveaxis(term.columns, 2, 0))
    effects: list[Effect] = []
    for groups, columns in merged:
        ratio = effects[-1].ratio + 1 if effects else 0
        effects.append(Effect(groups, np.ones((len(groups.codes), 1, 1)), ratio))
        effects += [Effect(groups, slope[..., None], ratio + 1) for slope in _slopes(columns)]
    return effects


def _slopes(columns: list[Floats]) -> Floats:
    """Centred, uncorrelated columns of variance 1 that span the same slopes."""
    stacked = np.array(np.broadcast_arrays(*columns))
    flat = stacked.reshape(len(columns), -1)
    size = np.sqrt(np.sum(flat**2, axis=1, keepdims=True))
    flat = (flat - flat.mean(axis=1, keepdims=True)) / np.where(size > 0, size, 1)
    _, values, vectors = np.linalg.svd(flat, full_matrices=False)
    return vectors[values > 1e-8].reshape(-1, *stacked.shape[1:]) * np.sqrt(flat.shape[1])


class Weighting:
    """The inverse of the covariance, as a product of one symmetric step for each effect.

    That is exact for nested groupings. For crossed ones it is the covariance of a product, which in
    a balanced design differs from that of the sum only in the grand mean.
    """

    def __init__(self, weights: Floats, effects: Sequence[Effect], ratios: Floats) -> None:
        self.mean = weights.sum() / np.count_nonzero(weights)
        self.root = (weights / self.mean)[..., None]
        np.sqrt(self.root, out=self.root)
        self.effects, self.ratios = effects, ratios
        self.log_det: Floats | float = 0.0
        self._steps: list[tuple[Groups, Floats, Floats]] = []
        for effect in effects:
            column = effect.column * self.root
            for step in self._steps:
                if step[0].lie_within(effect.groups):
                    column = _step(column, *step)
            ratio = ratios[effect.ratio]
            root = np.sqrt(1 + ratio * effect.groups.sums(column**2))
            self._steps.append((effect.groups, column, ratio / (root * (root + 1))))
            self.log_det = self.log_det + 2 * np.log(root[..., 0]).sum(axis=0)

    def whiten(self, columns: Floats) -> Floats:
        columns = columns * self.root
        for step in self._steps:
            columns = _step(columns, *step)
        return columns

    def finish(self, whitened: Floats) -> Floats:
        """From whitened columns, the inverse covariance times the original ones."""
        for step in reversed(self._steps):
            whitened = _step(whitened, *step)
        return whitened * self.root

    def weigh(self, values: Floats) -> Floats:
        """The inverse covariance times `(curves, points)` values."""
        if self.effects:
            return self.finish(self.whiten(values[..., None]))[..., 0]
        weighted = values * self.root[..., 0]
        weighted *= self.root[..., 0]
        return weighted

    def within(self, residuals: Floats, units: Groups) -> Floats:
        """The residuals less the predicted effects of the groupings that cut across `units`."""
        others = [effect for effect in self.effects if not effect.groups.lie_within(units)]
        if not others:
            return residuals
        weighted = self.weigh(residuals)[..., None]
        parts = (
            self.ratios[own.ratio] * own.column * own.groups.sums(own.column * weighted)[codes]
            for own in others
            for codes in [own.groups.codes]
        )
        return residuals - np.asarray(sum(parts))[..., 0]


def _step(values: Floats, groups: Groups, column: Floats, share: Floats) -> Floats:
    return values - column * (share * groups.sums(column * values))[groups.codes]


def variance_ratios(
    design: Floats, weights: Floats, values: Floats, effects: Sequence[Effect]
) -> Floats:
    """REML's ratios of the effects' variances to the rest, if each point has its own scale."""
    if not effects:
        return np.empty(0)
    count = values.shape[1]
    at = ((np.arange(min(count, _SAMPLED_POINTS)) + 0.5) * max(count / _SAMPLED_POINTS, 1)).astype(
        int
    )

    def sampled(array: Floats) -> Floats:
        return array if array.shape[1] == 1 else array[:, at]

    design, values, mean_weight = sampled(design), sampled(values), weights[weights > 0].mean()
    weights = sampled(weights)
    if not weights.any():
        return np.ones(effects[-1].ratio + 1)
    effects = [Effect(own.groups, sampled(own.column), own.ratio) for own in effects]
    null = pseudo_inverse(grams(design, weights))[1]
    df = np.sum(weights > 0, axis=0) - design.shape[2] + np.trace(null, axis1=1, axis2=2)

    def parts(ratios: Floats) -> tuple[Floats, Floats]:
        weighting = Weighting(weights, effects, ratios)
        x, y = weighting.whiten(design), weighting.whiten(values[..., None])[..., 0]
        gram = cross(x, x) + null
        left = y - dot(x, np.linalg.solve(gram, total(x, y)[..., None])[..., 0])
        return np.sum(left**2, axis=0), weighting.log_det + np.linalg.slogdet(gram)[1]

    start = np.zeros(effects[-1].ratio + 1)
    plain = parts(start)[0]
    varies = (plain > 1e-20 * np.sum(values**2, axis=0)) & (df > 0.5)

    def deviance(logs: Floats) -> float:
        squares, log_det = parts(np.exp(logs))
        each = df * np.log(np.where(varies, squares, 1) / np.where(varies, plain, 1)) + log_det
        return float(each @ varies) / len(at)

    # Any ratios give a valid estimate and influence, so a search that stops short costs only width.
    found = minimize(deviance, start, method="L-BFGS-B", bounds=[_LOG_RATIOS] * len(start),
                     jac="3-point", options={"ftol": 1e-10, "gtol": 1e-4})  # fmt: skip
    return np.exp(found.x) * mean_weight / weights[weights > 0].mean()
