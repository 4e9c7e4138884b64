"""Square roots of many correlation matrices at once.

A whitener stands for a `(cells, candidates)` batch of matrices V = C C' of one kind. Either axis
may have length 1. Series run along the last axis in `whiten` and `transposed`, and along the
middle axis of `(cells, n, draws)` in `colour` and `features`, where each is fastest.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from ..arrays import Bools, Floats, Ints


class Whitener(ABC):
    """The factor C. Gaps in a series whiten to 0."""

    log_determinant: Floats  # (cells, candidates), of V

    @abstractmethod
    def whiten(self, series: Floats) -> Floats:
        """C⁻¹ times each of `(cells, candidates, columns, n)` series."""

    @abstractmethod
    def transposed(self, series: Floats) -> Floats:
        """The transpose of `whiten`."""

    @abstractmethod
    def colour(self, white: Floats, cells: slice | Ints) -> Floats:
        """C times `white`, which it may overwrite, for the first candidate of some `cells`."""

    @abstractmethod
    def features(self, series: Floats) -> Floats:
        """The `(cells, f, draws)` products of values that y' V⁻¹ y needs."""

    @abstractmethod
    def quadratic(self) -> Floats:
        """The `(cells, candidates, f)` weights that turn `features` into y' V⁻¹ y."""


class Markov(Whitener):
    """Series in which each value depends on the last one observed, by the correlation `link`.

    A gap must repeat the value before it, so that the last one observed is always adjacent.
    """

    def __init__(self, link: Floats, observed: Bools) -> None:
        spread = np.sqrt(1 - link**2)
        self.log_determinant = 2 * np.log(spread).sum(axis=-1)
        self.link = np.where(observed[:, None], link, 1.0)
        self.gain = observed[:, None] / spread

    def whiten(self, series: Floats) -> Floats:
        white = self.link[:, :, None] * np.roll(series, 1, axis=-1)
        np.subtract(series, white, out=white)
        white *= self.gain[:, :, None]
        return white

    def transposed(self, series: Floats) -> Floats:
        result = series * self.gain[:, :, None]
        result[..., :-1] -= self.link[:, :, None, 1:] * result[..., 1:]
        return result

    def colour(self, white: Floats, cells: slice | Ints) -> Floats:
        link = self.link[cells, 0, :, None].astype(white.dtype)
        white *= np.sqrt(1 - self.link[cells, 0, :, None] ** 2).astype(white.dtype)
        for step in range(1, white.shape[1]):
            white[:, step] += link[:, step] * white[:, step - 1]
        return white

    def features(self, series: Floats) -> Floats:
        cells, n, draws = series.shape
        products = np.empty((cells, 2 * n - 1, draws), series.dtype)
        np.square(series, out=products[:, :n])
        np.multiply(series[:, 1:], series[:, :-1], out=products[:, n:])
        return products

    def quadratic(self) -> Floats:
        squares = self.gain**2
        neighbours = (squares * self.link)[..., 1:]
        squares[..., :-1] += neighbours * self.link[..., 1:]
        return np.concatenate([squares, -2 * neighbours], axis=-1)


class Exchangeable(Whitener):
    """One correlation `rho` within each run of `group`. The root is the symmetric one."""

    def __init__(self, rho: Floats, observed: Bools, group: Ints) -> None:
        self.observed, self.group = observed, group
        self.starts = np.flatnonzero(np.diff(group, prepend=-1))
        self.sizes = np.maximum(np.add.reduceat(observed, self.starts, 1, float), 1)[:, None]
        # V has one eigenvalue for each group's mean, and another for all that is left.
        self.within = 1 - rho[..., None]
        self.between = 1 + (self.sizes - 1) * rho[..., None]
        logs = (self.sizes - 1) * np.log(self.within) + np.log(self.between)
        self.log_determinant = logs.sum(axis=-1)

    def _on_sums(self, power: float) -> Floats:
        return (self.between**power - self.within**power) / self.sizes

    def whiten(self, series: Floats) -> Floats:
        shift = np.add.reduceat(series, self.starts, -1) * self._on_sums(-0.5)[:, :, None]
        white = series / np.sqrt(self.within[..., None]) + shift.take(self.group, axis=-1)
        return white * self.observed[:, None, None]

    def transposed(self, series: Floats) -> Floats:
        return self.whiten(series)

    @cached_property
    def _members(self) -> Floats:
        return (np.arange(len(self.starts))[:, None] == self.group).astype(np.float32)

    def colour(self, white: Floats, cells: slice | Ints) -> Floats:
        shift = self._members @ white
        shift *= self._on_sums(0.5)[cells, 0, :, None].astype(white.dtype)
        white *= np.sqrt(self.within[cells]).astype(white.dtype)
        white += shift.take(self.group, axis=1)
        white *= self.observed[cells, :, None]
        return white

    def features(self, series: Floats) -> Floats:
        total = np.einsum("cnd,cnd->cd", series, series)[:, None]
        return np.concatenate([total, (self._members @ series) ** 2], axis=1)

    def quadratic(self) -> Floats:
        on_sums = self._on_sums(-1)
        on_total = np.broadcast_to(1 / self.within, (*on_sums.shape[:2], 1))
        return np.concatenate([on_total, on_sums], axis=-1)


class Dense(Whitener):
    """Any `(cells, candidates, n, n)` matrices that are 0 between groups, by Cholesky's factor."""

    def __init__(self, matrices: Floats, observed: Bools, group: Ints) -> None:
        if not observed.all():
            both = observed[:, None, :, None] & observed[:, None, None, :]
            matrices = np.where(both, matrices, np.eye(len(group)))
        self.root, self.group = np.linalg.cholesky(matrices), group
        self.log_determinant = 2 * np.log(np.diagonal(self.root, 0, -2, -1)).sum(axis=-1)

    def whiten(self, series: Floats) -> Floats:
        # Forward substitution: numpy has no triangular solver for batches.
        white = np.empty(np.broadcast_shapes(series.shape, self.root[:, :, :1].shape))
        for step in range(len(self.group)):
            known = (white[..., :step] @ self.root[..., step, :step, None])[..., 0]
            white[..., step] = (series[..., step] - known) / self.root[..., step, step, None]
        return white

    @cached_property
    def _inverse(self) -> Floats:
        return self.whiten(np.eye(len(self.group))).swapaxes(-1, -2)

    @cached_property
    def _pairs(self) -> tuple[Ints, ...]:
        return np.nonzero(np.triu(self.group[:, None] == self.group))

    def transposed(self, series: Floats) -> Floats:
        return series @ self._inverse

    def colour(self, white: Floats, cells: slice | Ints) -> Floats:
        return self.root[cells, 0].astype(white.dtype) @ white

    def features(self, series: Floats) -> Floats:
        first, second = self._pairs
        products = series.take(first, axis=1)
        products *= series.take(second, axis=1)
        return products

    def quadratic(self) -> Floats:
        first, second = self._pairs
        precision = self._inverse.swapaxes(-1, -2) @ self._inverse
        return precision[..., first, second] * np.where(first == second, 1, 2)
