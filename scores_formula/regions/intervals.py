"""Reading a set along a curve or a list of names: its pieces, and the same in words."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Bools
from ..data.domain import Domain, in_words
from ..errors import listing

Setting = tuple[Any, ...]
Piece = tuple[Any, Any]


@dataclass(frozen=True, eq=False)
class Reading:
    """The order in which to read a domain: `along` one coordinate, for each setting of `groups`."""

    along: str
    groups: list[str]
    connected: bool  # False for names, each of which is a piece of its own
    curves: list[tuple[Setting, pd.Series]]  # sorted, and indexed by position in `array.ravel()`

    def pieces(self, inside: Bools) -> Iterator[tuple[Setting, list[Piece]]]:
        """For each setting at which the set has any, the first and last point of each piece."""
        flat = inside.ravel()
        for setting, x in self.curves:
            member = flat[x.index]
            if self.connected:
                edges = np.flatnonzero(np.diff(member, prepend=False, append=False))
                starts, stops = edges[::2], edges[1::2] - 1
            else:
                starts = stops = np.flatnonzero(member)
            if len(starts):
                yield setting, list(zip(x.iloc[starts], x.iloc[stops], strict=True))

    def in_words(self, inside: Bools) -> str:
        """Such as "a: x from 1 to 3, 7; b: x 2"."""
        return "; ".join(
            "".join(f"{in_words(value)}: " for value in setting)
            + f"{self.along} {', '.join(_span(*piece) for piece in pieces)}"
            for setting, pieces in self.pieces(inside)
        )

    def settings_in_words(self, inside: Bools) -> str:
        """For a set with too many pieces to list, such as ", for channel 'Fz', 'Cz' (2 of 64)"."""
        if not self.groups:
            return ""
        found = [": ".join(map(in_words, setting)) for setting, _ in self.pieces(inside)]
        name, count = ": ".join(self.groups), len(self.curves)
        if len(found) == count:
            return f", for every {name}"
        return f", for {name} {listing(found, 5)} ({len(found):,} of {count:,})"


def reading_order(domain: Domain) -> Reading | None:
    """How to read the domain, or None if it is a map, a volume or rows in no order."""
    continuous, discrete = domain.varying()
    along = domain.curve_coordinate() if continuous else (discrete or domain.names)[-1]
    few = [] if along else domain.few_valued()
    if few and len(continuous) == len(few) + 1:
        along = next(name for name in continuous if name not in few)
    if along is None:
        return None
    groups = [name for name in discrete if name != along] + few
    points = domain.to_frame().sort_values(along, kind="stable")
    curves = points.groupby(groups, observed=True) if groups else [((), points)]
    return Reading(along, groups, bool(continuous), [(key, rows[along]) for key, rows in curves])


def _span(first: Any, last: Any) -> str:
    return in_words(first) if first == last else f"from {in_words(first)} to {in_words(last)}"
