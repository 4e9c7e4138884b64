"""The points at which a band is evaluated."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api import types

from ..arrays import Floats

FEW_VALUES = 4


def is_continuous(column: pd.Series) -> bool:
    """Whether a coordinate is a number or a date, rather than a name."""
    numeric = types.is_numeric_dtype(column) and not types.is_bool_dtype(column)
    return numeric or types.is_datetime64_any_dtype(column)


def as_numbers(column: pd.Series) -> Floats:
    """A continuous coordinate as floats. Dates count days since 1970, as in R."""
    if types.is_datetime64_any_dtype(column):
        epoch = pd.Timestamp(0, tz=None if column.dt.tz is None else "UTC")
        column = (column - epoch) / pd.Timedelta(days=1)
    return column.to_numpy(dtype=float, na_value=np.nan)


def in_words(value: object) -> str:
    """A coordinate or level, short enough for a sentence or a label."""
    if isinstance(value, pd.Timestamp):
        return str(value.date() if value == value.normalize() else value.round("s"))
    if isinstance(value, float | np.floating):
        return f"{value:.6g}"
    return str(value)


def setting_in_words(setting: Mapping[Any, Any]) -> str:
    return ", ".join(f"{name} = {in_words(value)}" for name, value in setting.items())


def unused_name(name: str, taken: Iterable[object]) -> str:
    """`name`, with underscores added until it is not among `taken`."""
    names = set(taken)
    while name in names:
        name += "_"
    return name


@dataclass(frozen=True, eq=False)
class Domain:
    """The product of some axes, in the order of a band's array dimensions.

    Each axis is a frame with a row per position. An axis of a regular grid has one column.
    Scattered points, or the rows of a user's frame, are one axis with several columns.
    Coordinates are numbers, dates, or categoricals whose categories give the order to show.
    """

    axes: tuple[pd.DataFrame, ...] = ()

    @classmethod
    def product(cls, coordinates: Mapping[str, Any]) -> "Domain":
        """One axis for each named sequence of values."""
        return cls(tuple(_named_axis(name, values) for name, values in coordinates.items()))

    @classmethod
    def rows(cls, frame: pd.DataFrame) -> "Domain":
        """One axis that holds the rows of `frame`."""
        return cls((_axis(frame),))

    def times(self, other: "Domain") -> "Domain":
        """The product with `other`, whose axes come last and whose names win any clash."""
        renamed = {name: unused_name(name, other.names) for name in self.names}
        clashes = any(old != new for old, new in renamed.items())
        own = (axis.rename(columns=renamed) if clashes else axis for axis in self.axes)
        return Domain((*own, *other.axes))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis) for axis in self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def names(self) -> list[str]:
        return [name for axis in self.axes for name in axis.columns]

    def in_words(self, masked: int) -> str:
        """Such as "lon, lat (12 x 10 points, 3 masked)"."""
        points = (
            " x ".join(f"{count:,}" for count in self.shape) + " point" + "s" * (self.size != 1)
        )
        return f"{', '.join(self.names)} ({points}{f', {masked:,} masked' if masked else ''})"

    def to_frame(self) -> pd.DataFrame:
        """A row per point, in the order of `array.ravel()`."""
        if not self.axes:
            return pd.DataFrame(index=range(1))
        if len(self.axes) == 1:
            return self.axes[0].reset_index(drop=True)
        positions = np.unravel_index(np.arange(self.size), self.shape)
        parts = [axis.take(at) for axis, at in zip(self.axes, positions, strict=True)]
        for part in parts:
            part.index = pd.RangeIndex(self.size)
        return pd.concat(parts, axis=1)

    def tabulate(self, values: Mapping[str, NDArray[Any] | object]) -> pd.DataFrame:
        """The points, then `values`. A coordinate that shares a value's name gets an underscore."""
        frame = self.to_frame()
        for name in values:
            frame = frame.rename(columns={name: unused_name(name, [*frame.columns, *values])})
        flat = {k: v.ravel() if isinstance(v, np.ndarray) else v for k, v in values.items()}
        return frame.assign(**flat)

    def varying(self) -> tuple[list[str], list[str]]:
        """The continuous and the discrete coordinates that take several values."""
        columns = [axis[name] for axis in self.axes for name in axis if axis[name].nunique() > 1]
        return (
            [str(column.name) for column in columns if is_continuous(column)],
            [str(column.name) for column in columns if not is_continuous(column)],
        )

    def few_valued(self, keep: str | None = None) -> list[str]:
        """The numbers, other than `keep`, that act as factors, such as 0 and 1 beside a time."""
        continuous, _ = self.varying()
        counts = {name: axis[name].nunique() for axis in self.axes for name in axis}
        few = [name for name in continuous if counts[name] <= FEW_VALUES and name != keep]
        rest = [counts[name] for name in continuous if name not in few]
        # A small map stays one: only much longer axes make a short one look like a factor.
        short = few and rest and min(rest) > 2 * max(counts[name] for name in few) * len(rest)
        return few if short else []

    def curve_coordinate(self) -> str | None:
        """The coordinate to read along, if the points form a curve for each discrete setting.

        Rows in which several coordinates rise or fall together are a path, read along the first.
        """
        continuous, _ = self.varying()
        if len(continuous) <= 1:
            return continuous[0] if continuous else None
        for axis in self.axes:
            if set(continuous) <= set(axis.columns):
                path = axis[continuous].drop_duplicates().sort_values(continuous[0])
                steady = all(
                    path[name].is_monotonic_increasing or path[name].is_monotonic_decreasing
                    for name in continuous
                )
                if steady and path[continuous[0]].is_unique:
                    return continuous[0]
        return None


def _named_axis(name: str, values: Any) -> pd.DataFrame:
    if isinstance(values, list) and values and all(isinstance(own, str) for own in values):
        # Levels come this way for every target, and pandas takes ten times as long to find out.
        places = {own: at for at, own in enumerate(dict.fromkeys(values))}
        levels = pd.Categorical.from_codes([places[own] for own in values], list(places))
        return pd.DataFrame({name: levels}, copy=False)
    return _axis(pd.DataFrame({name: values}))


def _axis(frame: pd.DataFrame) -> pd.DataFrame:
    axis = frame.copy()
    axis.index = pd.RangeIndex(len(axis))
    for name, column in frame.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            axis[name] = column.array.remove_unused_categories()
        elif not is_continuous(column):
            axis[name] = pd.Categorical.from_codes(*pd.factorize(column), validate=False)
    return axis
