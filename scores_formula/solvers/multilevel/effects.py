"""The random effects' design, and the order in which they are eliminated."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from ...arrays import Floats, Ints, parents
from ...errors import require_within

MAX_CROSSED = 4_000
MAX_CELLS = 50_000_000
MAX_VARIANCES = 120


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


@dataclass(frozen=True, eq=False)
class Grouping:
    """Each of `count` groups has its own coefficients for the `columns`."""

    codes: Ints  # (n,)
    count: int
    columns: Floats  # (n, d)
    components: tuple[Component, ...]

    @property
    def depth(self) -> int:
        return self.columns.shape[1]

    @property
    def width(self) -> int:
        return self.count * self.depth

    def matrix(self) -> Any:
        """The sparse `(n, count * d)` design."""
        n, d = self.columns.shape
        places = (self.codes[:, None] * d + np.arange(d)).ravel()
        return sparse.csr_array(
            (self.columns.ravel(), places, np.arange(n + 1) * d), (n, self.width)
        )

    def parents(self, outer: Ints) -> Ints | None:
        """The code in `outer` of each group, if every group lies within one."""
        return parents(self.codes, outer)

    def standardiser(self, weights: Floats) -> Floats:
        """The `(d, d)` mixing of the columns that gives the average group unit information.

        Variances are then ratios of signal to noise, whatever a slope's origin and units.
        """
        mix = np.zeros((self.depth, self.depth))
        for component in self.components:
            at = component.columns
            rows = self.columns[:, at] * np.sqrt(weights / self.count)[:, None]
            if component.correlated:
                triangle = np.linalg.qr(rows, mode="r")
                triangle *= np.copysign(1, np.diag(triangle))[:, None]
                mix[at, at] = solve_triangular(triangle, np.eye(component.width))
            else:
                mix[at, at] = np.eye(component.width) / np.linalg.norm(rows, axis=0).max()
        return mix


@dataclass(frozen=True, eq=False)
class Effects:
    """Groupings, of which the first `nested` each lie within the next.

    Those are eliminated group by group. The others are crossed with them, and are factorised
    together with the fixed effects.
    """

    groupings: tuple[Grouping, ...] = ()
    nested: int = 0

    @cached_property
    def places(self) -> list[slice]:
        ends = np.cumsum([grouping.width for grouping in self.groupings])
        return [slice(end - g.width, end) for g, end in zip(self.groupings, ends, strict=True)]

    @cached_property
    def width(self) -> int:
        return sum(grouping.width for grouping in self.groupings)

    @cached_property
    def components(self) -> list[tuple[int, Component]]:
        """Each component, after the position of its grouping."""
        return [(at, c) for at, g in enumerate(self.groupings) for c in g.components]

    @cached_property
    def matrix(self) -> Any:
        """Z."""
        return sparse.hstack([grouping.matrix() for grouping in self.groupings], format="csr")

    @cached_property
    def transposed(self) -> Any:
        return self.matrix.T.tocsr()

    @cached_property
    def first_transposed(self) -> Any:
        return self.transposed[self.places[0]] if self.groupings[1:] else self.transposed

    def with_columns(self, columns: Sequence[Floats]) -> "Effects":
        pairs = zip(self.groupings, columns, strict=True)
        return Effects(tuple(replace(g, columns=own) for g, own in pairs), self.nested)

    def by_group(self, values: Floats) -> list[Floats]:
        """For each grouping, its `(count, d, columns)` part of `(coefficients, columns)` values."""
        pairs = zip(self.groupings, self.places, strict=True)
        return [values[at].reshape(g.count, g.depth, -1) for g, at in pairs]

    def roots(self, own: Sequence[Floats]) -> list[Floats]:
        """Each grouping's `(d, d)` matrix, from one for each component."""
        roots: list[Floats] = [np.zeros((g.depth, g.depth)) for g in self.groupings]
        for (at, component), matrix in zip(self.components, own, strict=True):
            roots[at][component.columns, component.columns] = component.spread(matrix)
        return roots


def elimination_order(groupings: Sequence[Grouping]) -> tuple[list[int], int]:
    """The widest chain of nested groupings and then the others, and the length of that chain."""

    def width(chain: list[int]) -> int:
        return sum(groupings[at].width for at in chain)

    chains: list[list[int]] = []
    for at in sorted(range(len(groupings)), key=lambda at: -groupings[at].count):
        inner = [c for c in chains if groupings[c[-1]].parents(groupings[at].codes) is not None]
        chains.append([*max(inner, key=width, default=[]), at])
    chain = max(chains, key=width, default=[])
    crossed = [at for at in range(len(groupings)) if at not in chain]
    fix = (
        "The largest factor, and those nested with it, may have any number of levels. Leave out "
        "another factor's random slopes, or analyse a sample of its levels."
    )
    require_within(width(crossed), MAX_CROSSED, "random effects of crossed factors", fix)
    return chain + crossed, len(chain)


def require_room(effects: Effects, fixed: int) -> None:
    """Refuse a model whose blocks or variance parameters are too many."""
    variances = sum(c.order * (c.order + 1) // 2 for _, c in effects.components)
    fix = "Write (1 | g) + (1 | g:f) in place of (f | g), or (x + z || g) for no correlations."
    require_within(variances, MAX_VARIANCES, "variances and correlations of random effects", fix)
    cells = sum(g.width * (g.depth + fixed) for g in effects.groupings)
    fix = "Use a smaller k, or fewer terms."
    require_within(cells, MAX_CELLS, "random effects times coefficients", fix)
