"""The inner, estimated and outer sets of a band, and their printout."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats, read_only
from ..data.bounds import read_array
from ..data.domain import Domain, in_words, unused_name
from ..data.labelled import in_band_order
from ..data.voxels import Space, as_image
from ..errors import ScoresError, require_choice
from ..printing import Printed
from .intervals import Reading, reading_order
from .levels import Level, read_levels

SetType = Literal["upper", "lower", "interval", "two-sided"]
SETS = ("inner", "estimate", "outer")
RELATIONS = {"upper": "≥", "lower": "≤", "interval": "in", "two-sided": "="}


@dataclass(frozen=True, eq=False, repr=False)
class Regions(Printed):
    """Inner and outer confidence regions for the sets where a function meets some levels.

    Whenever the band contains the function, `inner` ⊆ true set ⊆ `outer`,
    at every level at once. Masked points are in no set.

    Attributes
    ----------
    inner, estimate, outer : bool arrays of shape (levels, *domain)
    type : str
        The true set is where the function is at least the level ("upper"), at most the level
        ("lower"), between two levels ("interval") or equal to the level ("two-sided").
    above, below : Regions or None
        For "two-sided", the upper and the lower regions. `outer` is the overlap of their outer
        sets: where the function may cross the level.
    """

    inner: Bools
    estimate: Bools
    outer: Bools
    type: SetType
    _levels: tuple[Level, ...]
    _domain: Domain
    _known: Bools = field(repr=False)  # (levels, *domain): False where band or level is missing
    above: "Regions | None" = None
    below: "Regions | None" = None
    _shown: "Regions | None" = None  # to print in their place: the same with no repeats
    _space: Space | None = None

    @property
    def levels(self) -> list[Any]:
        """Each level's number, or its label if it is an interval, varies or was given a name."""
        return [
            float(level.low)
            if not level.varies and level.label == in_words(float(level.low))
            else level.label
            for level in self._levels
        ]

    def contains(self, truth: Any, *, each: bool = False) -> bool | Bools:
        """Whether inner ⊆ true set ⊆ outer at all levels, or at `each` level.

        `truth` holds the function's values, shaped like the band. Missing points are left out.
        """
        values = read_array(
            in_band_order(truth, self._domain, "truth"), "truth", self._domain.shape
        )
        if self.above and self.below:
            held = self.above.contains(values, each=True) & self.below.contains(values, each=True)
        else:
            true_set = _within(values, values, self._levels, self.type)
            wrong = (self.inner & ~true_set) | (true_set & ~self.outer)
            wrong &= self._known & ~np.isnan(values)
            held = np.asarray(~wrong.reshape(len(wrong), -1).any(axis=1))
        return held if each else bool(np.all(held))

    def to_frame(self) -> pd.DataFrame:
        """A row per level and point: the domain's columns, then the level and the three sets."""
        return pd.concat(
            [self._domain.tabulate({**key, **sets}) for key, sets in self._parts()],
            ignore_index=True,
        )

    def to_image(self, what: str = "inner") -> Any:
        """The set "inner", "estimate" or "outer" as a nibabel image of 0 and 1.

        Several levels or targets give a fourth dimension, in the order of the set's array.
        """
        require_choice("what", what, SETS)
        return as_image(getattr(self, what).astype(np.uint8), self._domain, self._space, 0)

    def sizes(self) -> pd.DataFrame:
        """The number of points in each set, a row per level."""
        return pd.DataFrame(
            {**key, **{name: int(inside.sum()) for name, inside in sets.items()}}
            for key, sets in self._parts()
        )

    def intervals(self) -> pd.DataFrame:
        """The pieces of each set along a curve: a row per piece, with `from` and `to`.

        The ends are points of the grid, and belong to the piece. An empty set has no row.
        """
        reading = reading_order(self._domain)
        if reading is None:
            raise ScoresError(
                "intervals() needs a curve, and this band varies over "
                f"{', '.join(self._domain.varying()[0])}. "
                "Take a slice with band.sel(...), or use sizes() or to_frame()."
            )
        keys = ["level", "side", "set"] if self.above else ["level", "set"]
        groups = [unused_name(name, [*keys, "from", "to"]) for name in reading.groups]
        rows = [
            (*key.values(), name, *setting, *piece)
            for key, sets in self._parts()
            for name, inside in sets.items()
            for setting, pieces in reading.pieces(inside)
            for piece in pieces
        ]
        return pd.DataFrame(rows, columns=[*keys, *groups, "from", "to"])

    def _parts(self) -> Iterator[tuple[dict[str, Any], dict[str, Bools]]]:
        """Each level's identifying columns and sets; two-sided regions give three rows a level."""
        sides: dict[str | None, Regions] = {None: self}
        if self.above and self.below:
            sides = {"above": self.above, "below": self.below, "equal": self}
        for at, level in enumerate(self.levels):
            for side, regions in sides.items():
                key = {"level": level, "side": side} if side else {"level": level}
                yield key, {name: getattr(regions, name)[at] for name in SETS}

    def __repr__(self) -> str:
        if self._shown:
            return repr(self._shown)
        if self.above and self.below:
            return f"{self.above!r}\n{self.below!r}"
        lines, reading = [], reading_order(self._domain)
        for level, known, (_, sets) in zip(self._levels, self._known, self._parts(), strict=True):
            lines.append(f"Where the target is {RELATIONS[self.type]} {level.label}:")
            meanings = ("surely (inner)", "estimated", "possibly (outer)")
            for meaning, inside in zip(meanings, sets.values(), strict=True):
                lines.append(f"  {meaning:<17} {_in_words(inside, known, reading)}")
        return "\n".join(lines)


def _in_words(inside: Bools, known: Bools, reading: Reading | None) -> str:
    """A set's pieces, or its size if they cannot be listed briefly."""
    if not inside.any():
        return "nowhere"
    text = reading.in_words(inside) if reading else ""
    if 0 < len(text) < 300:
        return text
    among = reading.settings_in_words(inside) if reading else ""
    return f"{inside.sum():,} of {known.sum():,} points{among}"


def _within(at_least: Floats, at_most: Floats, levels: tuple[Level, ...], type: SetType) -> Bools:
    """Where `at_least` reaches each level's low end and `at_most` stays under its high end."""
    return np.array(
        [
            (at_least >= (-np.inf if type == "lower" else level.low))
            & (at_most <= (np.inf if type == "upper" else level.high))
            for level in levels
        ]
    )


def invert_band(
    lower: Floats, estimate: Floats, upper: Floats, domain: Domain, levels: Any, type: SetType,
    space: Space | None = None,
) -> Regions:  # fmt: skip
    """The regions of a band, at the user's `levels`."""
    require_choice("type", type, get_args(SetType))
    read = read_levels(levels, domain, paired=type == "interval")
    known = np.array([~np.isnan(lower) & ~np.isnan(lv.low) & ~np.isnan(lv.high) for lv in read])

    def regions(kind: SetType, **sides: Regions) -> Regions:
        bounds = ((lower, upper), (estimate, estimate), (upper, lower))
        inner, middle, outer = (read_only(_within(*pair, read, kind)) for pair in bounds)
        return Regions(inner, middle, outer, kind, read, domain, known, _space=space, **sides)

    if type == "two-sided":
        return regions(type, above=regions("upper"), below=regions("lower"))
    return regions(type)
