"""What an expression evaluates to: R's vector types, and the conversions between them."""

import datetime
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats
from ..data import Column, alphabetical, recode, require_few_levels, trim
from ..data.dates import calendar_of, read_dates
from ..data.r_attributes import SECONDS
from ..errors import ScoresError, listing, require_within

MAX_COLUMNS = 5_000
MAX_CELLS = 200_000_000

# What one call learned from the training rows. It is empty until then.
State = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Value:
    """A vector with an entry per row of the data or, if not `per_row`, a short constant one.

    kind                          data
    "number", "logical", "date"   floats (n,), NaN where missing; dates are days since 1970
    "text", "factor"              positions (n,) in `levels`, -1 where missing
    "matrix"                      floats (n, k), with the columns' names in `levels`
    "contrast"                    nothing: it only carries `contrast`
    """

    kind: str
    data: np.ndarray
    per_row: bool = False
    levels: tuple[str, ...] = ()
    ordered: bool = False
    contrast: Any = None
    complaint: str = ""  # the error that is due if this text is used without factor()
    unit: str = ""  # what a duration's numbers count, such as "mins"

    @property
    def is_coded(self) -> bool:
        return self.kind in ("text", "factor")

    def missing(self) -> Bools:
        if self.is_coded:
            return self.data < 0
        return np.isnan(self.data).any(axis=1) if self.kind == "matrix" else np.isnan(self.data)

    def numbers(self) -> Floats:
        if self.is_coded:
            raise ScoresError(
                self.complaint or f"Numbers are needed here, not the text {listing(self.levels)}."
            )
        if self.kind in ("matrix", "contrast"):
            raise ScoresError(f"A single column of numbers is needed here, not a {self.kind}.")
        return self.data

    def constants(self, what: str) -> list[Any]:
        """The entries as Python objects, for an argument that cannot vary by row."""
        if self.per_row:
            raise ScoresError(f"{what} must be a constant, not a column of the data.")
        if self.is_coded:
            return [self.levels[code] if code >= 0 else None for code in self.data]
        cast = bool if self.kind == "logical" else _plain_number
        return [None if np.isnan(number) else cast(number) for number in self.numbers()]

    def floats(self, what: str) -> list[float]:
        """The entries of a constant that must be numbers."""
        self.constants(what)
        return self.numbers().tolist()

    def labels(self, what: str) -> list[str]:
        """The entries of a constant as level names."""
        self.constants(what)
        coded = as_text(self)
        return [coded.levels[code] for code in coded.data if code >= 0]


def _plain_number(number: float) -> float:
    return int(number) if abs(number) < 2**53 and number == int(number) else float(number)


def option(value: Value | None, what: str, default: Any) -> Any:
    """A single number, flag or string, of the same sort as `default` (None asks for a number)."""
    if value is None:
        return default
    entries, wants_text = value.constants(what), isinstance(default, str)
    if len(entries) != 1 or entries[0] is None or isinstance(entries[0], str) != wants_text:
        sort = "TRUE or FALSE" if isinstance(default, bool) else "one number"
        raise ScoresError(f"{what} must be {'one string' if wants_text else sort}.")
    return bool(entries[0]) if isinstance(default, bool) else entries[0]


def whole(value: Value | None, what: str, default: int, least: int, most: int) -> int:
    """A whole-number argument within bounds."""
    number = option(value, what, default)
    require_within(number, most, f"for {what}", "Choose a smaller value.")
    if number < least or number != int(number):
        raise ScoresError(f"{what} must be a whole number, at least {least}, not {number}.")
    return int(number)


def require_room(rows: int, columns: float) -> None:
    """Refuse a model matrix, or a part of one, that would not fit."""
    fix = "Is an id or a measurement used as a factor? Otherwise use fewer terms."
    require_within(min(columns, 1e300), MAX_COLUMNS, "columns in the model matrix", fix)
    require_within(rows * columns, MAX_CELLS, "cells (rows x columns) in the model matrix", fix)


def combined(kind: str, data: np.ndarray, *sources: Value, unit: str = "") -> Value:
    """The result of an elementwise operation on `sources`."""
    per_row = any(source.per_row for source in sources)
    return Value(kind, np.asarray(data, dtype=float), per_row, unit=unit)


def with_unit(value: Value, unit: str) -> Value:
    """A duration in another unit. Anything else stays as it is."""
    if not (value.unit and unit) or value.unit == unit:
        return value
    return replace(value, data=value.data * SECONDS[value.unit] / SECONDS[unit], unit=unit)


def require_aligned(*values: Value) -> None:
    """Refuse to recycle a short vector along the rows, which R would do without a word."""
    lengths = {(v.per_row, len(v.data)) for v in values if v.per_row or len(v.data) != 1}
    if len(lengths) > 1:
        raise ScoresError(
            "A vector of constants cannot be paired with the rows. To test for any of several "
            "values write x %in% c(...); a value for each row belongs in the data."
        )


def level_name(value: Any) -> str:
    """A value as R names it among a factor's levels."""
    if isinstance(value, bool | np.bool_):
        return "TRUE" if value else "FALSE"
    if isinstance(value, float | np.floating):
        number = float(value) + 0.0  # the sum turns -0 into 0
        return f"{number:.0f}" if 1e15 <= abs(number) < 1e19 else f"{number:.15g}"
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return str(value)


def text(words: Sequence[str | None]) -> Value:
    """A constant vector of strings."""
    levels = sorted({word for word in words if word is not None}, key=alphabetical)
    return Value("text", positions(words, levels), levels=tuple(levels))


def positions(words: Iterable[str | None], levels: Sequence[str]) -> np.ndarray:
    """Where each word stands in `levels`, or -1."""
    where: dict[str | None, int] = {level: i for i, level in enumerate(levels)}
    return np.array([where.get(word, -1) for word in words], dtype=np.intp)


def with_levels(value: Value, levels: Sequence[str]) -> Value:
    """The same entries, coded by other levels. Those not among them become missing."""
    if value.levels == tuple(levels):
        return value
    codes = recode(value.data, positions(value.levels, levels))
    return replace(value, data=codes, levels=tuple(levels))


def with_known_levels(value: Value, levels: Sequence[str], name: str) -> Value:
    """`with_levels` for new data, in which an unknown level is an error."""
    recoded = with_levels(value, levels)
    if len(unknown := np.unique(value.data[(recoded.data < 0) & (value.data >= 0)])):
        raise ScoresError(
            f"The model was fitted without {listing(value.levels[code] for code in unknown)} "
            f"as a level of {name}. Its levels are {listing(levels, 20)}."
        )
    return recoded


def used_levels(value: Value) -> tuple[str, ...]:
    """The levels that occur, in order."""
    counts = np.bincount(value.data + 1, minlength=len(value.levels) + 1)[1:]
    return tuple(level for level, count in zip(value.levels, counts, strict=True) if count)


def as_text(value: Value) -> Value:
    """Any vector as codes and level names. Numbers are ordered by value."""
    if value.is_coded:
        return value
    if value.kind == "logical":
        codes = np.where(np.isnan(value.data), -1, value.data).astype(np.intp)
        return Value("text", codes, value.per_row, ("FALSE", "TRUE"))
    found, distinct = pd.factorize(value.numbers())
    require_few_levels(len(distinct), "this factor")
    ranks, distinct = np.argsort(np.argsort(distinct)), np.sort(distinct)
    if value.kind == "date":
        distinct = pd.to_datetime(distinct, unit="D").round("ms")
    names = [level_name(entry) for entry in distinct.tolist()]
    levels = tuple(dict.fromkeys(names))  # as in R, numbers that print alike are one level
    return Value("text", recode(found, positions(names, levels)[ranks]), value.per_row, levels)


def as_dates(value: Value) -> Value:
    """Dates in text, or days since 1970, as dates."""
    if not value.is_coded:
        return combined("date", value.numbers(), value)
    dates = pd.to_datetime(list(value.levels), format="ISO8601", utc=True, errors="coerce")
    found = read_dates(value.levels, "the formula") if dates.hasnans else dates.tz_convert(None)
    if found is None:
        raise ScoresError(f"Write dates as year-month-day, not as {listing(value.levels)}.")
    days = from_column(np.asarray(found)).data
    return combined("date", np.append(days, np.nan)[value.data], value)


def from_column(column: Column) -> Value:
    """A cleaned column of the data."""
    if isinstance(column, pd.Categorical):
        names = [level_name(category) for category in column.categories.tolist()]
        levels = tuple(dict.fromkeys(names))
        codes = recode(column.codes, positions(names, levels))
        return Value("factor", codes, True, levels, bool(column.ordered))
    if isinstance(column, pd.arrays.BooleanArray):
        return Value("logical", column.to_numpy(dtype=float, na_value=np.nan), True)
    if column.dtype.kind == "M":
        return Value("date", (column - np.datetime64(0, "s")) / np.timedelta64(1, "D"), True)
    return Value("number", column, True)


def from_python(thing: Any) -> Value | None:
    """A constant from `context=`, or what a function from there returned."""
    if thing is None:
        return None
    if isinstance(thing, range):
        require_within(len(thing), MAX_CELLS, "numbers in a range", "Use a shorter one.")
    entries = np.atleast_1d(np.array(thing))
    if entries.dtype.kind in "iufb" and entries.ndim == 1:
        return Value("logical" if entries.dtype.kind == "b" else "number", entries.astype(float))
    if entries.dtype.kind in "iufb" and entries.ndim == 2:
        return matrix(entries.astype(float), per_row=False)
    cells = entries.tolist()
    if all(map(calendar_of, cells)) and cells:
        entries = np.asarray(read_dates(cells, "context"))
    if entries.dtype.kind == "M" or all(isinstance(cell, datetime.date) for cell in cells):
        return as_dates(text([str(entry) for entry in entries]))
    if all(isinstance(cell, str) or cell is None for cell in cells):
        return text([cell and trim(cell) for cell in cells])
    raise ScoresError(f"Expected numbers, text or dates, not {type(thing).__name__}.")


def matrix(data: Floats, names: Iterable[str] = (), per_row: bool = True) -> Value:
    """Several columns, numbered from 1 unless named. R gives a lone column no suffix."""
    if data.shape[1] == 1:
        return Value("number", data[:, 0], per_row)
    numbered = tuple(str(i + 1) for i in range(data.shape[1]))
    return Value("matrix", data, per_row, tuple(names) or numbered)
