"""The order in which groupings are eliminated, and which of their groups meet."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product

import numpy as np

from ...arrays import Ints, parents
from ...errors import require_within
from .grouping import Grouping

MAX_CROSSED = 4_000


@dataclass(frozen=True, eq=False)
class Pairs:
    """The pairs of two groupings' groups that share a row, in sorted order."""

    codes: Ints  # like a grouping's
    first: Ints  # (pairs,)
    second: Ints

    @classmethod
    def of(cls, first: Grouping, second: Grouping) -> "Pairs":
        both = first.codes.astype(np.int64) * second.count + second.codes
        found, codes = np.unique(both, return_inverse=True)
        return cls(codes, *np.divmod(found, second.count))


@dataclass(frozen=True, eq=False)
class Order:
    """Each grouping of the `chain` lies within the next, and is eliminated group by group.

    The others are `crossed` with those, and are factorised together. Both lists have positions
    among the `groupings`, and neither has one that lacks columns.
    """

    groupings: Sequence[Grouping]
    chain: list[int]
    crossed: list[int]

    @classmethod
    def of(cls, groupings: Sequence[Grouping]) -> "Order":
        """With the widest chain."""

        def width(chain: list[int]) -> int:
            return sum(groupings[at].width for at in chain)

        def ends_within(chain: list[int], outer: int) -> bool:
            return parents(groupings[chain[-1]].codes, groupings[outer].codes) is not None

        used = [at for at, grouping in enumerate(groupings) if grouping.depth]
        chains: list[list[int]] = []
        for at in sorted(used, key=lambda at: -groupings[at].count):
            inner = [chain for chain in chains if ends_within(chain, at)]
            chains.append([*max(inner, key=width, default=[]), at])
        chain = max(chains, key=width, default=[])
        crossed = [at for at in used if at not in chain]
        fix = (
            "The largest factor, and those nested with it, may have any number of levels. Leave "
            "out another factor's random slopes, or analyse a sample of its levels."
        )
        require_within(width(crossed), MAX_CROSSED, "random effects of crossed factors", fix)
        return cls(groupings, chain, crossed)

    @cached_property
    def parents(self) -> dict[tuple[int, int], Ints]:
        """For two groupings of the chain, the outer group of each inner one."""
        codes = [grouping.codes for grouping in self.groupings]
        return {
            (inner, outer): np.asarray(parents(codes[inner], codes[outer]))
            for inner, outer in combinations(self.chain, 2)
        }

    @cached_property
    def pairs(self) -> dict[tuple[int, int], Pairs]:
        """Of any grouping with a crossed one."""
        return {
            (at, other): Pairs.of(self.groupings[at], self.groupings[other])
            for at, other in product(self.chain + self.crossed, self.crossed)
        }
