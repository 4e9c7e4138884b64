"""nlme's correlation structures (Pinheiro and Bates 2000, section 5.3), for many cells at once.

Parameters come in three forms. REML searches over `free` ones, which any real number suits;
whiteners take `values`; users give and read `natural` ones, which are nlme's.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...arrays import Bools, Floats, Ints
from ...solvers.whitening import Dense, Exchangeable, Markov, Whitener


@dataclass(frozen=True, eq=False)
class CorrelationStructure:
    """What the structures share. Replicates are sorted by group, and by time within it."""

    group: Ints  # (n,) 0, 1, ...
    time: Floats  # (n,)

    bound: ClassVar[float] = 7.0  # of the free parameters: a correlation 2e-6 short of 1
    independent: ClassVar[float] = 0.0  # the free parameter of no correlation
    lowest_centre: ClassVar[float] = -np.inf  # below this, the correlation hardly changes
    collapses: ClassVar[bool] = False  # whether a standard error can vanish at the lower bound
    carries_forward: ClassVar[bool] = False  # whether gaps repeat the last value, or hold 0
    rugged: ClassVar[bool] = False  # whether the likelihood has many local maxima

    @property
    def names(self) -> tuple[str, ...]:
        return ("rho",)

    @property
    def matrix_size(self) -> int:
        """The count of numbers that one matrix takes."""
        return len(self.time)

    @property
    def allowed(self) -> str:
        return "between -1 and 1"

    def values(self, free: Floats, observed: Bools) -> Floats:
        """`(cells, candidates, d)` values for series that are `observed` at `(cells, n)`."""
        return np.tanh(free)

    def natural(self, values: Floats) -> Floats:
        return values

    def from_natural(self, natural: Floats) -> Floats:
        """The values, or NaN where the parameters are not `allowed`."""
        return np.where(np.abs(natural) < 1, natural, np.nan)

    def fine_grid(self) -> Floats:
        """For a `rugged` structure, free parameters that miss no maximum."""
        raise NotImplementedError

    def whitener(self, values: Floats, observed: Bools) -> Whitener:
        raise NotImplementedError


class AR1(CorrelationStructure):
    """Correlation rho^k at k places apart."""

    carries_forward = True

    @property
    def steps(self) -> Floats:
        return np.diff(self.time)[np.diff(self.group) == 0]

    def whitener(self, values: Floats, observed: Bools) -> Whitener:
        last = np.roll(last_observed(observed), 1, axis=1)
        last[:, 0] = -1
        follows = observed & (last >= 0) & (self.group[last] == self.group)
        distance = np.where(follows, self.time - self.time[last], 1.0)[:, None]
        return Markov(self._decay(values, distance) * follows[:, None], observed)

    def _decay(self, values: Floats, distance: Floats) -> Floats:
        link = values * np.ones_like(distance)
        return np.power(link, distance, out=link, where=distance != 1)


class CAR1(AR1):
    """Correlation rho^t at a time t apart. The value is the rate -log(rho)."""

    independent = -7.0
    lowest_centre = -1.0

    @property
    def allowed(self) -> str:
        return "between 0 and 1"

    def values(self, free: Floats, observed: Bools) -> Floats:
        odds = np.exp(-2 * free)
        # A logit of the correlation at the usual step, so the unit of time does not matter. The
        # second term lets even the closest replicates become independent within the bound.
        return (np.log1p(odds) + odds / 100) / np.median(self.steps)

    def natural(self, values: Floats) -> Floats:
        return np.exp(-values)

    def from_natural(self, natural: Floats) -> Floats:
        return -np.log(np.where((natural > 0) & (natural < 1), natural, np.nan))

    def _decay(self, values: Floats, distance: Floats) -> Floats:
        return np.minimum(np.exp(-np.minimum(values * distance, 40)), 1 - 1e-12)


class CompSymm(CorrelationStructure):
    """Correlation rho between any two replicates of a group."""

    collapses = True

    @property
    def _lowest(self) -> float:
        return -1 / (np.bincount(self.group).max() - 1)

    @property
    def allowed(self) -> str:
        return f"between {self._lowest:.4g} and 1 for groups of this size"

    def values(self, free: Floats, observed: Bools) -> Floats:
        starts = np.flatnonzero(np.diff(self.group, prepend=-1))
        size = np.add.reduceat(observed, starts, 1, float).max(axis=1).clip(2)[:, None, None]
        ratio = np.exp(2 * free)  # of the largest group's two eigenvalues
        return (ratio - 1) / (ratio + size - 1)

    def from_natural(self, natural: Floats) -> Floats:
        return np.where((natural > self._lowest) & (natural < 1), natural, np.nan)

    def whitener(self, values: Floats, observed: Bools) -> Whitener:
        return Exchangeable(values[..., 0], observed, self.group)


@dataclass(frozen=True, eq=False)
class ARMA(CorrelationStructure):
    """ARMA(p, q). The values are the partial autocorrelations of each part (Jones 1980)."""

    p: int
    q: int

    bound = 5.0

    @property
    def names(self) -> tuple[str, ...]:
        orders = (("phi", self.p), ("theta", self.q))
        return tuple(f"{name}{k + 1}" for name, order in orders for k in range(order))

    @property
    def matrix_size(self) -> int:
        return len(self.time) ** 2

    @property
    def allowed(self) -> str:
        return "those of a stationary and invertible process"

    def natural(self, values: Floats) -> Floats:
        ar, ma = _coefficients(values[..., : self.p]), -_coefficients(values[..., self.p :])
        return np.concatenate([ar, ma], axis=-1)

    def from_natural(self, natural: Floats) -> Floats:
        parts = _partials(natural[..., : self.p]), _partials(-natural[..., self.p :])
        return np.concatenate(parts, axis=-1)

    def whitener(self, values: Floats, observed: Bools) -> Whitener:
        lags = np.abs(self.time[:, None] - self.time).astype(int)
        reach = np.arange(lags.max() + 1)
        ar = _autocorrelations(values[..., : self.p], len(reach) + self.q)
        ma = np.insert(-_coefficients(values[..., self.p :]), 0, 1.0, axis=-1)
        covariance = np.zeros((*values.shape[:2], len(reach)))
        for i, j in np.ndindex(self.q + 1, self.q + 1):
            covariance += ma[..., [i]] * ma[..., [j]] * ar[..., np.abs(reach + i - j)]
        correlation = covariance / covariance[..., :1]
        correlation[..., 0] += 1e-9  # rounding must not make a matrix at the bound indefinite
        matrices = correlation.take(lags, axis=-1)
        matrices *= self.group[:, None] == self.group
        return Dense(matrices, observed, self.group)


def last_observed(observed: Bools) -> Ints:
    """For each place in `(cells, n)` series, the latest that is observed, or -1."""
    return np.maximum.accumulate(np.where(observed, np.arange(observed.shape[1]), -1), axis=1)


def _coefficients(partials: Floats) -> Floats:
    """Autoregressive coefficients from partial autocorrelations, by Durbin and Levinson."""
    result = partials.copy()
    for k in range(1, partials.shape[-1]):
        result[..., :k] -= partials[..., [k]] * result[..., k - 1 :: -1]
    return result


def _partials(coefficients: Floats) -> Floats:
    """The inverse of `_coefficients`, with NaN for a process that is not stationary."""
    result = coefficients.copy()
    for k in reversed(range(result.shape[-1])):
        last = result[..., [k]] = np.where(np.abs(result[..., [k]]) < 1, result[..., [k]], np.nan)
        result[..., :k] = (result[..., :k] + last * result[..., :k][..., ::-1]) / (1 - last**2)
    return result


def _autocorrelations(partials: Floats, count: int) -> Floats:
    """Of an autoregression, at lags 0 to `count - 1`."""
    result = np.ones((*partials.shape[:-1], count))
    for lag in range(1, count):
        if lag <= partials.shape[-1] + 1:
            coefficients = _coefficients(partials[..., :lag])
        earlier = result[..., :lag][..., ::-1][..., : coefficients.shape[-1]]
        result[..., lag] = (coefficients * earlier).sum(axis=-1)
    return result
