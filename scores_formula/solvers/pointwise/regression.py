"""Generalised least squares at every point, with each independent unit's influence."""

from collections.abc import Sequence

import numpy as np

from ...arrays import Bools, Floats
from .stacks import Groups, cross, dot, pseudo_inverse, times, total
from .weighting import Weighting


class Regression:
    def __init__(self, design: Floats, weighting: Weighting) -> None:
        self.design, self.weighting = design, weighting
        self.whitened = weighting.whiten(design)
        self.inverse, self.null = pseudo_inverse(cross(self.whitened, self.whitened))
        # What a change of 1 in each outcome does to its point's coefficients.
        self.rows = times(weighting.finish(self.whitened), self.inverse)

    def coefficients(self, values: Floats) -> Floats:
        return total(self.rows, values)

    def influence(self, values: Floats, clusterings: Sequence[Groups]) -> Floats:
        """`(units, points, q)`: what each unit's residuals add to the coefficients.

        Where clusterings cross, each is judged without the effects of the others, which would
        otherwise be counted as noise that the estimate does not have.
        """
        residuals = values - dot(self.design, self.coefficients(values))
        own = (residuals - self.weighting.outside(residuals, units) for units in clusterings)
        pairs = zip(clusterings, own, strict=True)
        return np.concatenate([units.sums(self.rows * left[..., None]) for units, left in pairs])

    def estimable(self, gradient: Floats) -> Bools:
        """Of `(points, q)` weights on each point's coefficients."""
        lacking = np.sum((self.null @ gradient[..., None])[..., 0] ** 2, axis=1)
        return lacking <= 1e-12 * np.sum(gradient**2, axis=1)

    def _loadings(self, gradient: Floats) -> Floats:
        """`(curves, points)`: a combination's weights on the whitened outcomes."""
        if len(self.inverse) == 1 and np.all(gradient == gradient[0]):
            gradient = gradient[:1]
        return dot(self.whitened, (self.inverse @ gradient[..., None])[..., 0])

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
            overlaps = np.concatenate([units.sums(products) for units in clusterings])
            losses.append(np.sum(overlaps**2, axis=2) / overlaps[..., at].clip(1e-12))
        return np.array(losses)

    def support(
        self, gradient: Floats, clusterings: Sequence[Groups]
    ) -> tuple[Floats, Floats, Floats]:
        """The working variance of a combination, and each unit's share of it and leverage on it."""
        loadings = self._loadings(gradient)
        variance = np.sum(loadings**2, axis=0)
        parts = np.concatenate([units.sums(loadings**2) for units in clusterings])
        pulls = self.whitened * loadings[..., None]
        pulls = np.concatenate([units.sums(pulls) for units in clusterings])
        # A unit that adds only rounding error has no leverage to speak of.
        counts = parts > 1e-12 * variance
        leverage = counts * np.sum(times(pulls, self.inverse) * pulls, axis=2)
        shares = counts * parts / np.where(variance > 0, variance, 1)
        return variance, shares, leverage / np.where(counts, parts, 1)
