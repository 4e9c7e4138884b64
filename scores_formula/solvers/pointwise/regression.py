"""Generalised least squares at every point, with each independent unit's influence."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...arrays import Bools, Floats, column_squares
from ..least_squares import pseudo_inverse
from .stacks import Groups, cross, dot, grams, quadratic, times, total
from .weighting import Weighting


class Regression:
    """Where the weights differ between points, it avoids arrays as large as the design at all."""

    def __init__(self, design: Floats, weighting: Weighting) -> None:
        self.design, self.weighting = design, weighting
        if weighting.effects:
            whitened = weighting.whiten(design)
            products = cross(whitened, whitened)
        else:
            products = grams(design, weighting.root[..., 0] ** 2)
        self.inverse, self.null = pseudo_inverse(products)

    @cached_property
    def rows(self) -> Floats:
        """`(curves, points, q)`: what a change of 1 in an outcome does to its coefficients."""
        return times(self.weighting.finish(self.weighting.whiten(self.design)), self.inverse)

    def outcome_weights(self, gradient: Floats) -> Floats:
        """`(curves, points)`: the same for a combination of each point's coefficients."""
        return self.weighting.weigh(self._direction(gradient))

    def coefficients(self, values: Floats) -> Floats:
        if len(self.inverse) == 1:
            return total(self.rows, values)
        return (self.inverse @ total(self.design, self.weighting.weigh(values))[..., None])[..., 0]

    def residuals(self, values: Floats) -> Floats:
        fitted = dot(self.design, self.coefficients(values))
        return np.subtract(values, fitted, out=fitted)

    def influence(self, values: Floats, clusterings: Sequence[Groups]) -> Floats:
        """`(units, points, q)`: what each unit's residuals add to the coefficients.

        Where clusterings cross, each is judged without the effects of the others, which would
        otherwise be counted as noise that the estimate does not have.
        """
        residuals, q = self.residuals(values), self.design.shape[2]
        ends = np.cumsum([units.count for units in clusterings])
        found = np.empty((q, ends[-1], values.shape[1]))
        for units, end in zip(clusterings, ends, strict=True):
            left = self.weighting.within(residuals, units)
            for own, gradient in zip(found[:, end - units.count : end], np.eye(q), strict=True):
                own[:] = units.sums(self.outcome_weights(gradient[None]) * left)
        return found.transpose(1, 2, 0)

    def has_independent_curves(self, clusterings: Sequence[Groups]) -> bool:
        return len(clusterings) == 1 and clusterings[0].are_curves and not self.weighting.effects

    def estimable(self, gradient: Floats) -> Bools:
        """Of `(points, q)` weights on each point's coefficients."""
        lacking = np.sum((self.null @ gradient[..., None])[..., 0] ** 2, axis=1)
        return lacking <= 1e-12 * np.sum(gradient**2, axis=1)

    def _direction(self, gradient: Floats) -> Floats:
        if len(self.inverse) == 1 and np.all(gradient == gradient[0]):
            gradient = gradient[:1]
        return dot(self.design, (self.inverse @ gradient[..., None])[..., 0])

    def _loadings(self, gradient: Floats) -> Floats:
        """`(curves, points)`: a combination's weights on the whitened outcomes."""
        return self.weighting.whiten(self._direction(gradient)[..., None])[..., 0]

    def joint_losses(self, gradients: Floats, clusterings: Sequence[Groups]) -> Floats:
        """`(k, units, points)`: the share of the error that a residual loses to k contrasts.

        Contrasts between units all draw on one residual of each, which loses its share of them all.
        Contrasts within units draw on different ones.
        """
        loadings = np.stack(np.broadcast_arrays(*map(self._loadings, gradients)), axis=2)
        loadings = loadings / np.linalg.norm(loadings, axis=0).clip(1e-300)
        losses = []
        for at in range(len(gradients)):
            products = loadings * loadings[..., at, None]
            overlaps = _by_unit(products, clusterings)
            losses.append(np.sum(overlaps**2, axis=2) / overlaps[..., at].clip(1e-12))
        return np.array(losses)

    def support(
        self, gradient: Floats, clusterings: Sequence[Groups]
    ) -> tuple[Floats, Floats, Floats]:
        """The working variance of a combination, and each unit's share of it and leverage on it."""
        loadings = self._loadings(gradient)
        variance, parts = column_squares(loadings), _by_unit(loadings**2, clusterings)
        # A unit that adds only rounding error has no leverage to speak of.
        counts = parts > 1e-12 * variance
        if self.has_independent_curves(clusterings):
            del loadings  # a curve has its hat value, whatever the combination
            leverage = quadratic(self.design, self.inverse)
            leverage *= self.weighting.root[..., 0] ** 2
        else:
            pulls = _by_unit(self.weighting.whiten(self.design) * loadings[..., None], clusterings)
            leverage = quadratic(pulls, self.inverse) / np.where(counts, parts, 1)
        parts *= counts
        parts /= np.where(variance > 0, variance, 1)
        return variance, parts, leverage * counts


def _by_unit(values: Floats, clusterings: Sequence[Groups]) -> Floats:
    sums = [units.sums(values) for units in clusterings]
    return np.concatenate(sums) if sums[1:] else sums[0]
