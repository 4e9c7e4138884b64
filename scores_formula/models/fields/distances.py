"""nlme's spatial correlation structures, over distances in time. Their parameter is a range."""

import numpy as np

from ...arrays import Bools, Floats
from ...solvers.whitening import Dense, Whitener
from .structures import CAR1, CorrelationStructure

_MOST_KINKS = 1000


class Exponential(CAR1):
    """exp(-t / range), which is corCAR1 by another parameter. The value is 1 / range."""

    @property
    def names(self) -> tuple[str, ...]:
        return ("range",)

    @property
    def allowed(self) -> str:
        return "a positive range"

    def natural(self, values: Floats) -> Floats:
        return 1 / values

    def from_natural(self, natural: Floats) -> Floats:
        return 1 / np.where((natural > 0) & (natural < np.inf), natural, np.nan)


class _Kernel(Exponential):
    """A `shape` of distance over range. It has no Markov property, so its matrices are dense."""

    carries_forward = False

    @property
    def matrix_size(self) -> int:
        return len(self.time) ** 2

    def shape(self, ratio: Floats) -> Floats:
        raise NotImplementedError

    def whitener(self, values: Floats, observed: Bools) -> Whitener:
        matrices = self.shape(values[..., None] * np.abs(self.time[:, None] - self.time))
        matrices *= self.group[:, None] == self.group
        matrices += 1e-10 * np.eye(len(self.time))  # rounding must not make one indefinite
        return Dense(matrices, observed, self.group)


class Gaussian(_Kernel):
    def values(self, free: Floats, observed: Bools) -> Floats:
        # The squared range is about equally precise everywhere, as the bootstrap's candidates need.
        # The second term lets it grow beyond that within the bound, as short groups may.
        odds = np.exp(2 * free)
        return (np.log1p(odds) / 2 + odds / 2000) ** -0.5 / np.median(self.steps)

    def shape(self, ratio: Floats) -> Floats:
        return np.exp(-np.minimum(ratio**2, 40))


class Ratio(_Kernel):
    def values(self, free: Floats, observed: Bools) -> Floats:
        # Here it is the range itself that is about equally precise.
        odds = np.exp(2 * free)
        return 1 / (np.log1p(odds) + odds / 2000) / np.median(self.steps)

    def shape(self, ratio: Floats) -> Floats:
        return 1 / (1 + ratio**2)


class Linear(_Kernel):
    """Replicates a range or more apart are independent."""

    rugged = True

    def values(self, free: Floats, observed: Bools) -> Floats:
        # All ranges under the shortest step are the same model, so the search stays above it.
        return 1 / (self.steps.min() + 1 / super().values(free, observed))

    def fine_grid(self) -> Floats:
        """Ranges 1% apart, and the distances between replicates, where the likelihood has kinks."""
        grid = np.r_[-7:-2:20j, -1.9:3:900j, 3.1:7:20j]
        distances = np.unique(np.abs(self.time[:, None] - self.time).round(9))[1:_MOST_KINKS]
        kinks = np.interp(distances, 1 / self.values(grid, np.ones(0, bool)), grid)
        return np.union1d(grid, kinks)

    def shape(self, ratio: Floats) -> Floats:
        return np.maximum(1 - ratio, 0)


class Spherical(Linear):
    def shape(self, ratio: Floats) -> Floats:
        return super().shape(ratio) ** 2 * (1 + ratio / 2)


BY_DISTANCE: dict[str, type[CorrelationStructure]] = {
    "corExp": Exponential,
    "corGaus": Gaussian,
    "corLin": Linear,
    "corRatio": Ratio,
    "corSpher": Spherical,
}
