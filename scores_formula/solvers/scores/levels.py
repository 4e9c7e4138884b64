"""The levels of random scores, and the order in which they are eliminated."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...arrays import Floats, Ints, blocks, combinations, parents
from ...errors import require_within
from ..least_squares import cluster_starts

MAX_CROSSED = 5_000

Rows = slice | Ints


@dataclass(frozen=True, eq=False)
class Level:
    """Each group of curves has an independent normal score for each column."""

    codes: Ints  # (curves,), from 0 with no gaps
    columns: Callable[[Rows], Floats]  # rows -> (len(rows), k)
    variance_of: Ints  # (k,): which of this level's variances each column has

    @property
    def width(self) -> int:
        return len(self.variance_of)

    @cached_property
    def count(self) -> int:
        return int(self.codes.max()) + 1


@dataclass(frozen=True, eq=False)
class Spare:
    """`count` more curves, whose design is 0 but for the scores of any `level` of their own."""

    outcomes: Floats  # (any, times): only their cross product matters
    count: int
    level: int | None = None


@dataclass(frozen=True, eq=False)
class RandomScores:
    """Levels that lie within all the later ones are `nested`, and are eliminated group by group.

    The rest are `crossed`, and are solved together.
    """

    curve_starts: Ints  # (curves + 1,)
    levels: tuple[Level, ...] = ()
    spare: Spare | None = None

    @cached_property
    def order(self) -> list[int]:
        """The levels that have columns, finest first."""
        used = (at for at, level in enumerate(self.levels) if level.width)
        return sorted(used, key=lambda at: -self.levels[at].count)

    @cached_property
    def nested(self) -> list[int]:
        codes = [self.levels[at].codes for at in self.order]
        within = (all(parents(c, o) is not None for o in codes[j:]) for j, c in enumerate(codes))
        return self.order[: [*within, False].index(False)]

    @property
    def crossed(self) -> list[int]:
        return self.order[len(self.nested) :]

    @cached_property
    def nodes(self) -> list[Ints]:
        """Each curve's group in each nested level, and last its combination of crossed groups."""
        cells = combinations(
            len(self.curve_starts) - 1, *(self.levels[at].codes for at in self.crossed)
        )
        return [*(self.levels[at].codes for at in self.nested), cells]

    @cached_property
    def parents(self) -> list[Ints]:
        pairs = zip(self.nodes, self.nodes[1:], strict=False)
        return [np.asarray(parents(inner, outer)) for inner, outer in pairs]

    @cached_property
    def crossed_starts(self) -> Ints:
        """Where each crossed level's scores begin among them all, and then their number."""
        sizes = [self.levels[at].count * self.levels[at].width for at in self.crossed]
        fix = "Leave out a random slope, lower npc= or pve= in fpca(), or analyse fewer levels."
        require_within(sum(sizes), MAX_CROSSED, "scores of crossed factors", fix)
        return np.cumsum([0, *sizes])

    @cached_property
    def places(self) -> Ints:
        """`(combinations, columns)`: the places of each combination's crossed scores."""
        cells = self.nodes[-1]
        parts = [np.empty((cells.max() + 1, 0), dtype=np.intp)]
        for at, start in zip(self.crossed, self.crossed_starts, strict=False):
            level = self.levels[at]
            groups = np.asarray(parents(cells, level.codes))
            parts.append(start + groups[:, None] * level.width + np.arange(level.width))
        return np.hstack(parts)

    def columns(self, rows: Rows) -> list[Floats]:
        return [self.levels[at].columns(rows) for at in self.order]

    def curve_of(self, rows: Rows) -> Ints:
        at = np.arange(*rows.indices(self.curve_starts[-1])) if isinstance(rows, slice) else rows
        return np.searchsorted(self.curve_starts, at, side="right") - 1

    def runs(self, rows: Rows) -> tuple[Ints, Iterator[slice]]:
        """Stretches of `rows` that share all their scores: a curve of each, and their places."""
        curves = self.curve_of(rows)
        starts = cluster_starts(self.nodes[0][curves])
        return curves[starts[:-1]], map(slice, starts[:-1].tolist(), starts[1:].tolist())

    def predicted(self, scores: list[Floats], rows: Rows) -> Floats:
        """The random part of the linear predictor."""
        curves = self.curve_of(rows)
        total = np.zeros(len(curves))
        for at, columns in zip(self.order, self.columns(rows), strict=True):
            total += np.einsum("nk,nk->n", columns, scores[at][self.levels[at].codes[curves]])
        return total

    def weighted(self, root_weights: Floats | None) -> "RandomScores":
        if root_weights is None:
            return self

        def scaled(level: Level) -> Level:
            return replace(level, columns=lambda at: level.columns(at) * root_weights[at, None])

        return replace(self, levels=tuple(map(scaled, self.levels)))

    def precisions(self, ratios: Floats) -> list[Floats]:
        """Each level's `(k, k)` precision, from the noise's variance over each of the scores'."""
        return [np.diag(own) for own in self.by_column(ratios)]

    def by_level(self, values: Floats) -> list[Floats]:
        """A value for each variance, level by level."""
        ends = np.cumsum([level.variance_of.max(initial=-1) + 1 for level in self.levels])
        return np.split(values, ends.astype(int))[:-1]

    def by_column(self, values: Floats) -> list[Floats]:
        """The same, spread over each level's columns."""
        pairs = zip(self.by_level(values), self.levels, strict=True)
        return [own[level.variance_of] for own, level in pairs]

    def row_variances(self, variances: Floats) -> Iterator[Floats]:
        """For each level, the variance that it gives each row."""
        for level, own in zip(self.levels, self.by_column(variances), strict=True):
            parts = blocks(int(self.curve_starts[-1]), level.width)
            yield np.concatenate([level.columns(rows) ** 2 @ own for rows in parts])

    def by_variance(self, values: list[Floats]) -> Floats:
        """A value for each level's columns, summed over those that share a variance."""
        pairs = zip(self.levels, values, strict=True)
        return np.concatenate([[], *(np.bincount(level.variance_of, own) for level, own in pairs)])
