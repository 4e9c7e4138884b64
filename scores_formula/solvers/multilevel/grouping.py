"""One grouping factor: its columns, its variances, and products with its part of Z."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from ...arrays import Floats, Ints
from ..least_squares import cluster_starts

Rows = slice | Ints

_LONG_RUN = 4_000  # multiplications, from which one call to BLAS is quicker than sparse ones


class Columns(Protocol):
    """An `(n, d)` array, or `Built`."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, rows: Rows, /) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Built:
    """Columns that are too large to keep, and are built for a few rows at a time."""

    build: Callable[[Rows], Floats]
    shape: tuple[int, ...]

    def __getitem__(self, rows: Rows) -> Floats:
        return self.build(rows)


@dataclass(frozen=True)
class Component:
    """Columns whose effects have any covariance if `correlated`, and else share one variance."""

    columns: slice
    correlated: bool

    @property
    def width(self) -> int:
        return self.columns.stop - self.columns.start

    @property
    def order(self) -> int:
        """The size of its matrix of variance parameters."""
        return self.width if self.correlated else 1

    def spread(self, matrix: Floats) -> Floats:
        """A matrix of that size, over its columns."""
        return matrix if self.correlated else matrix[0, 0] * np.eye(self.width)

    def gather(self, matrix: Floats) -> Floats:
        """The adjoint of `spread`, from a matrix over all the grouping's columns."""
        own = matrix[self.columns, self.columns]
        return own if self.correlated else np.trace(own).reshape(1, 1)


def independent(count: int) -> tuple[Component, ...]:
    """That many columns, each with a variance of its own."""
    return tuple(Component(slice(at, at + 1), correlated=False) for at in range(count))


@dataclass(frozen=True, eq=False)
class Grouping:
    """Each of `count` groups has its own coefficients for the `columns`."""

    codes: Ints  # of each row, or of each run of rows if the `Effects` have `starts`
    count: int
    columns: Columns  # (n, d)
    components: tuple[Component, ...]

    @property
    def depth(self) -> int:
        return self.columns.shape[1]

    @property
    def width(self) -> int:
        return self.count * self.depth

    def standardiser(self, weights: Floats) -> Floats:
        """The `(d, d)` mixing of the columns that gives the average group unit information.

        Variances are then ratios of signal to noise, whatever a slope's origin and units.
        """
        mix = np.zeros((self.depth, self.depth))
        for component in self.components:
            at = component.columns
            rows = self.columns[:][:, at] * np.sqrt(weights / self.count)[:, None]
            if component.correlated:
                triangle = np.linalg.qr(rows, mode="r")
                triangle *= np.copysign(1, np.diag(triangle))[:, None]
                mix[at, at] = solve_triangular(triangle, np.eye(component.width))
            else:
                mix[at, at] = np.eye(component.width) / np.linalg.norm(rows, axis=0).max()
        return mix


@dataclass(frozen=True, eq=False)
class ByGroup:
    """A sparse matrix in which each row has its `values` in the d columns of its own group."""

    codes: Ints  # (n,)
    values: Floats  # (n, d)

    def matrix(self, count: int, first: int = 0) -> Any:
        """With the columns of the groups from `first` to `count`."""
        n, d = self.values.shape
        places = ((self.codes - first) * d)[:, None] + np.arange(d)
        parts = self.values.ravel(), places.ravel(), np.arange(n + 1) * d
        return sparse.csr_array(parts, (n, (count - first) * d))

    def times(self, each: Floats) -> Floats:
        """Its product with `(count, d, c)` coefficients."""
        width = each.shape[2]
        if not self._has_long_runs(width):
            used, matrix = self._used
            return matrix @ each[used].reshape(-1, width)
        found = np.empty((len(self.codes), width))
        for group, run in self._runs():
            np.matmul(self.values[run], each[group], out=found[run])
        return found

    def add_products(self, total: Floats, right: Floats) -> None:
        """Add its transpose times `(n, c)` values to a `(count, d, c)` total."""
        if self._has_long_runs(right.shape[1]):
            for group, run in self._runs():
                total[group] += self.values[run].T @ right[run]
        elif right.size:
            used, matrix = self._used
            total[used] += (matrix.T @ right).reshape(-1, *total.shape[1:])

    @cached_property
    def _used(self) -> tuple[slice, Any]:
        """A range that holds all its groups, so that a few rows cost little among many groups."""
        first, end = self.codes.min(), self.codes.max() + 1
        return slice(first, end), self.matrix(end, first)

    @cached_property
    def _starts(self) -> Ints:
        return cluster_starts(self.codes)

    def _has_long_runs(self, width: int) -> bool:
        return self.values.size * width >= _LONG_RUN * (len(self._starts) - 1)

    def _runs(self) -> Iterator[tuple[int, slice]]:
        starts = self._starts.tolist()
        runs = map(slice, starts[:-1], starts[1:])
        return zip(self.codes[self._starts[:-1]].tolist(), runs, strict=True)
