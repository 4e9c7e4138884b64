"""The cross products of Z and of m columns that are not random: the design, then any outcomes."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ...arrays import Floats
from ..least_squares import Problem
from .effects import Effects
from .grouping import ByGroup, Rows

_SMALL = 20_000  # cells, below which a dense matrix is quicker however empty it is

_Part = tuple[Rows, list[Floats]]  # some rows, and their m columns in pieces


@dataclass(frozen=True, eq=False)
class Gram:
    """For each grouping that has columns, by its position, its rows of [Z X]'[Z X]."""

    effects: Effects
    # (count, d, any). In the chain a group meets itself, one group of each later grouping, and
    # the m columns, in that order. A crossed grouping has only the last.
    blocks: dict[int, Floats]
    crossed: dict[int, Any]  # (count * d, crossed effects), if there are any: sparse, unless full
    fixed: Floats  # (m, m)

    @classmethod
    def of(cls, effects: Effects, design: Floats, weights: Floats) -> "Gram":
        """Of weighted rows that are all in memory."""
        fixed = design.T @ (design * weights[:, None])
        return cls._summed(effects, [(slice(None), [design])], fixed, weights)

    @classmethod
    def streamed(
        cls, effects: Effects, problem: Problem, shift: Floats, tilt: Floats | None = None
    ) -> "Gram":
        """Of a design read in parts, its outcome less the fit at `shift`, and any `tilt`."""
        p, tilts = problem.width, [] if tilt is None else [tilt]
        fixed = np.pad(problem.normal_equations[0], (0, 1 + len(tilts)))

        def parts() -> Iterable[_Part]:
            for rows, _ in problem.parts():
                design = problem.design(rows)
                residuals = problem.outcome[rows] - design @ shift
                last = np.column_stack([residuals, *(own[rows] for own in tilts)])
                fixed[p:] += np.hstack([last.T @ design, last.T @ last])
                yield rows, [design, last]
            fixed[:, p:] = fixed[p:].T

        return cls._summed(effects, parts(), fixed)

    @classmethod
    def _summed(
        cls, effects: Effects, parts: Iterable[_Part], fixed: Floats,
        weights: Floats | None = None,
    ) -> "Gram":  # fmt: skip
        groupings, order = effects.groupings, effects.order
        blocks: dict[int, Floats] = {}
        width = len(fixed)
        for at in order.crossed + order.chain[::-1]:
            width += groupings[at].depth * (at in order.chain)
            blocks[at] = np.zeros((groupings[at].count, groupings[at].depth, width))
        of_pairs: dict[tuple[int, int], Floats] = {
            (at, other): np.zeros((len(pairs.first), groupings[at].depth, groupings[other].depth))
            for (at, other), pairs in order.pairs.items()
        }
        for rows, pieces in parts:
            if not blocks:  # reading the parts may still complete `fixed`
                continue
            runs, own = effects.runs(rows), {at: groupings[at].columns[rows] for at in blocks}
            columns = np.hstack([*(own[at] for at in order.chain), *pieces])
            left = own if weights is None else {at: own[at] * weights[rows, None] for at in own}
            for at, total in blocks.items():
                met = columns[:, columns.shape[1] - total.shape[2] :]
                ByGroup(groupings[at].codes[runs], left[at]).add_products(total, met)
            for (at, other), total in of_pairs.items():
                ByGroup(order.pairs[at, other].codes[runs], left[at]).add_products(
                    total, own[other]
                )
        crossed = {at: _side_by_side(effects, at, of_pairs) for at in blocks if order.crossed}
        return cls(effects, blocks, crossed, fixed)

    def information(self) -> list[Floats]:
        """For each grouping's columns, their sum of squares in the average group."""
        groupings, start = self.effects.groupings, 0
        found: list[Floats] = [np.empty(0)] * len(groupings)
        for at in self.effects.order.chain:
            found[at] = self.blocks[at].diagonal(axis1=1, axis2=2).mean(axis=0)
        for at in self.effects.order.crossed:
            own = self.crossed[at].diagonal(start).reshape(groupings[at].count, -1)
            found[at], start = own.mean(axis=0), start + own.size
        return found


def _side_by_side(effects: Effects, at: int, of_pairs: dict[tuple[int, int], Floats]) -> Any:
    """One grouping's products with all the crossed ones, from a block for each pair of groups."""
    grouping, parts = effects.groupings[at], []
    for other in effects.order.crossed:
        pairs, shape = (
            effects.order.pairs[at, other],
            (grouping.width, effects.groupings[other].width),
        )
        starts = np.searchsorted(pairs.first, np.arange(grouping.count + 1))
        parts.append(sparse.bsr_array((of_pairs[at, other], pairs.second, starts), shape).tocsr())
    matrix = sparse.hstack(parts, format="csr") if parts[1:] else parts[0]
    is_full = np.prod(matrix.shape, dtype=float) <= max(_SMALL, 4 * matrix.nnz)
    return matrix.toarray() if is_full else matrix
