"""The random effects of all groupings: their design Z, and where each one's values lie."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from scipy import sparse

from ...arrays import Floats, Ints, blocks, parents
from ...errors import require_within
from .grouping import Built, ByGroup, Columns, Component, Grouping, Rows
from .order import Order

MAX_CELLS = 50_000_000
MAX_VARIANCES = 120


@dataclass(frozen=True, eq=False)
class Effects:
    """Among the coefficients, each grouping's effects come in turn, and then the fixed ones."""

    groupings: tuple[Grouping, ...] = ()
    starts: Ints | None = (
        None  # (runs + 1,), if the codes are those of runs of rows, such as curves
    )

    @cached_property
    def order(self) -> Order:
        return Order.of(self.groupings)

    @cached_property
    def places(self) -> list[slice]:
        return _in_turn([grouping.width for grouping in self.groupings])

    @cached_property
    def width(self) -> int:
        return sum(grouping.width for grouping in self.groupings)

    @cached_property
    def components(self) -> list[tuple[int, Component]]:
        """Each component, after the position of its grouping."""
        return [(at, c) for at, g in enumerate(self.groupings) for c in g.components]

    def by_group(self, values: Floats) -> list[Floats]:
        """For each grouping, its `(count, d, columns)` part of `(coefficients, columns)` values."""
        pairs = zip(self.groupings, self.places, strict=True)
        return [values[at].reshape(g.count, g.depth, values.shape[1]) for g, at in pairs]

    def roots(self, own: Sequence[Floats]) -> list[Floats]:
        """Each grouping's `(d, d)` matrix, from one for each component."""
        roots: list[Floats] = [np.zeros((g.depth, g.depth)) for g in self.groupings]
        for (at, component), matrix in zip(self.components, own, strict=True):
            roots[at][component.columns, component.columns] = component.spread(matrix)
        return roots

    def owners(self, clusters: Ints) -> Ints:
        """The cluster of each row and then each effect, or -1 if a grouping spans clusters."""
        parts = [clusters if self.starts is None else clusters.repeat(np.diff(self.starts))]
        for grouping in self.groupings:
            outer = parents(grouping.codes, clusters)
            outer = np.full(grouping.count, -1) if outer is None else outer
            parts.append(outer.repeat(grouping.depth))
        return np.concatenate(parts)

    # Z, whole or a few rows at a time

    @cached_property
    def matrix(self) -> Any:
        runs = self.runs(slice(None))
        parts = (ByGroup(g.codes[runs], g.columns[:]).matrix(g.count) for g in self.groupings)
        return sparse.hstack(list(parts), format="csr")

    @cached_property
    def transposed(self) -> Any:
        return self.matrix.T.tocsr()

    def runs(self, rows: Rows) -> Rows:
        """Where these rows are among a grouping's codes."""
        if self.starts is None:
            return rows
        at = np.arange(*rows.indices(self.starts[-1])) if isinstance(rows, slice) else rows
        return np.searchsorted(self.starts, at, side="right") - 1

    def add_times(self, total: Floats, each: Sequence[Floats], rows: Rows) -> Floats:
        """Add to `total` those rows of Z, times each grouping's `(count, d, columns)` values."""
        runs = self.runs(rows)
        for grouping, own in zip(self.groupings, each, strict=True):
            if own.size and len(total):
                total += ByGroup(grouping.codes[runs], grouping.columns[rows]).times(own)
        return total

    def predicted(self, effects: Sequence[Floats], rows: int) -> Floats:
        """The random part of all the rows, from each grouping's `(count, d)` effects."""
        total, each = np.zeros((rows, 1)), [own[:, :, None] for own in effects]
        for part in blocks(rows, sum(grouping.depth for grouping in self.groupings)):
            self.add_times(total[part], each, part)
        return total[:, 0]

    def with_columns(self, columns: Sequence[Columns]) -> "Effects":
        pairs = zip(self.groupings, columns, strict=True)
        other = replace(self, groupings=tuple(replace(g, columns=own) for g, own in pairs))
        vars(other)["order"] = self.order  # which depends only on the groups
        return other

    def weighted(self, root_weights: Floats | None) -> "Effects":
        if root_weights is None:
            return self

        def scaled(columns: Columns) -> Built:
            return Built(lambda rows: columns[rows] * root_weights[rows, None], columns.shape)

        return self.with_columns([scaled(grouping.columns) for grouping in self.groupings])

    # If no component is correlated, a vector holds a value for each of the variances

    @cached_property
    def _variance_of(self) -> Ints:
        """For all the groupings' columns in turn."""
        return np.arange(len(self.components)).repeat([c.width for _, c in self.components] or 0)

    def by_grouping(self, values: Floats) -> list[Floats]:
        return [values[at] for at in _in_turn([len(g.components) for g in self.groupings])]

    def by_column(self, values: Floats) -> list[Floats]:
        """The same, spread over each grouping's columns."""
        spread = values[self._variance_of]
        return [spread[at] for at in _in_turn([g.depth for g in self.groupings])]

    def by_variance(self, values: Sequence[Floats]) -> Floats:
        """A value for each grouping's columns, summed over those that share a variance."""
        return np.bincount(self._variance_of, np.concatenate([[], *values])).astype(float)

    def roots_at(self, ratios: Floats) -> list[Floats]:
        """The `roots`, from the scale over each of the variances."""
        return [np.diag(own) for own in self.by_column(ratios**-0.5)]

    def row_variances(self, variances: Floats) -> Iterator[Floats]:
        """For each grouping, the variance that it gives each row."""
        for grouping, own in zip(self.groupings, self.by_column(variances), strict=True):
            parts = blocks(grouping.columns.shape[0], grouping.depth)
            yield np.concatenate([grouping.columns[rows] ** 2 @ own for rows in parts])


def _in_turn(sizes: Sequence[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]


def require_room(effects: Effects, fixed: int) -> None:
    """Refuse a model whose blocks or variance parameters are too many."""
    variances = sum(c.order * (c.order + 1) // 2 for _, c in effects.components)
    fix = "Write (1 | g) + (1 | g:f) in place of (f | g), or (x + z || g) for no correlations."
    require_within(variances, MAX_VARIANCES, "variances and correlations of random effects", fix)
    cells = sum(g.width * (g.depth + fixed) for g in effects.groupings)
    fix = "Use a smaller k, or fewer terms."
    require_within(cells, MAX_CELLS, "random effects times coefficients", fix)
