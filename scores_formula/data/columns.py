"""A column as one of a few plain types."""

from decimal import Decimal
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from ..arrays import Floats, Ints
from ..errors import ScoresError, listing
from .dates import calendar_of, read_dates, stray_dates
from .r_attributes import UNITS, duration_unit, in_unit, warn_of_lost_unit
from .tables import as_frame, raw_column, require_columns
from .text import (
    MAX_LEVELS,
    alphabetical,
    distinct_cells,
    merge_padded,
    numbers_as_text,
    recode,
    require_few_levels,
    sort_levels,
    trim,
    warn_of_odd_levels,
)

# A cleaned column: float64 or datetime64 values, logicals, or a factor.
Column: TypeAlias = np.ndarray | pd.arrays.BooleanArray | pd.Categorical


def read_column(frame: pd.DataFrame, name: Any) -> pd.Series:
    """A column as float64, "boolean", datetime64, or a Categorical in R's level order.

    Text is trimmed and blank cells are missing. Dates in text are dates. Durations are in their
    unit from R, or else in days. Numbers that are stored as text are an error.
    """
    values, complaint = clean_column(frame, name, dates=True)
    if complaint:
        raise ScoresError(complaint)
    warn_of_lost_unit(raw_column(frame, name))
    column = pd.Series(in_own_zone(values, frame, name), name=name, copy=False)
    if unit := duration_unit(raw_column(frame, name)):  # for durations in a grid over it
        column.attrs[UNITS] = {trim(name): unit}
    return column


def in_own_zone(values: Column, frame: pd.DataFrame, name: Any) -> Any:
    """Cleaned times, which are in UTC, back in their column's time zone if it has one."""
    zone = getattr(raw_column(frame, name).array, "tz", None)
    return values if zone is None else pd.DatetimeIndex(values, tz="UTC").tz_convert(zone).array


def clean_column(
    frame: pd.DataFrame, name: Any, quiet: bool = False, dates: bool | None = False
) -> tuple[Column, str]:
    """`read_column`'s values, and the error that is due unless they are declared a factor.

    `quiet` takes text as it comes, for new data that is checked against known levels instead.
    `dates` says whether dates in text are dates. If None, they are unless they make a fair factor.
    """
    column = raw_column(frame, name)
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        if dates and (found := _as_dates(*distinct_cells(column, name), name)) is not None:
            return found, ""
        return _tidy_factor(column.array, name), ""
    if isinstance(dtype, pd.PeriodDtype):
        return column.dt.to_timestamp().to_numpy(), ""
    if dtype.kind in "iuf":
        if isinstance(dtype, np.dtype):
            return column.to_numpy().astype(float, copy=False), ""
        return column.to_numpy(dtype=float, na_value=np.nan), ""
    if dtype.kind == "b":
        flags = column.to_numpy(dtype=bool, na_value=False)
        return pd.arrays.BooleanArray(flags, np.asarray(pd.isna(column.array))), ""
    if dtype.kind == "M":
        times = pd.DatetimeIndex(column)
        return (times if times.tz is None else times.tz_convert(None)).to_numpy(), ""
    if unit := duration_unit(column):
        return in_unit(column, unit), ""
    return _read_objects(*distinct_cells(column, name), name, quiet, dates)


def _as_dates(codes: Ints, cells: np.ndarray, name: Any) -> np.ndarray | None:
    dates = read_dates(cells, name)
    return None if dates is None else pd.api.extensions.take(dates, codes, allow_fill=True)


def _read_objects(
    codes: Ints, cells: np.ndarray, name: Any, quiet: bool, dates: bool | None
) -> tuple[Column, str]:
    """Find the type of a column of text or Python objects from its distinct cells."""
    if infer_dtype(cells) != "string":
        filled = np.array([not isinstance(c, str) or bool(c.strip()) for c in cells], dtype=bool)
        codes, cells = recode(codes, np.where(filled, filled.cumsum() - 1, -1)), cells[filled]
        kind = infer_dtype(cells)
        typed: Any = None
        if kind == "boolean":
            typed = pd.array(cells, dtype="boolean")
        elif kind in ("date", "datetime", "datetime64"):
            typed = pd.to_datetime(cells, utc=True).tz_convert(None).to_numpy()
        elif kind in ("timedelta", "timedelta64"):
            typed = in_unit(cells, "days")
        elif all(issubclass(t, Real | Decimal | np.bool_) for t in set(map(type, cells))):
            typed = cells.astype(float)
        elif calendar_of(cells[0]):
            typed = read_dates(cells, name)
        elif kind == "complex":
            raise ScoresError(f"Column {name!r} holds complex numbers. Use their real parts.")
        elif kind == "interval":
            typed = pd.Categorical(cells)
        if typed is not None:
            return pd.api.extensions.take(typed, codes, allow_fill=True), ""
    complaint = "" if quiet else numbers_as_text(codes, cells, name)
    if dates or (dates is None and complaint):
        if (found := _as_dates(codes, cells, name)) is not None:
            return found, ""
        complaint = stray_dates(codes, cells, name) or complaint
    if complaint and len(cells) > MAX_LEVELS:
        raise ScoresError(complaint)
    require_few_levels(len(cells), f"column {name!r}")
    codes, words = merge_padded(codes, cells, name)
    if not words:
        return np.full(len(codes), np.nan), ""
    if not (complaint or quiet):
        warn_of_odd_levels(words, name)
    codes, levels = sort_levels(codes, words, [alphabetical(word) for word in words])
    return pd.Categorical.from_codes(codes, levels, validate=False), complaint


def _tidy_factor(factor: pd.Categorical, name: Any) -> pd.Categorical:
    if len(factor.categories) > MAX_LEVELS:
        factor = factor.remove_unused_categories()
        require_few_levels(len(factor.categories), f"column {name!r}")
    if all(not isinstance(c, str) or (c and c == trim(c)) for c in factor.categories.tolist()):
        return factor
    codes, words = merge_padded(factor.codes, factor.categories.tolist(), name)
    return pd.Categorical.from_codes(codes, words, ordered=factor.ordered)


def read_weights(frame: pd.DataFrame, weights: Any) -> Floats:
    """Weights from a column's name or an array with one value per row. NaN stays missing."""
    if isinstance(weights, str):
        require_columns(frame, [weights], "weights")
        column = read_column(frame, weights)
    else:
        column = read_column(as_frame({"weights": weights}, "weights"), "weights")
    if len(column) != len(frame):
        raise ScoresError(
            f"weights must be a column's name or one number for each of the {len(frame):,} rows, "
            f"but it has {len(column):,}."
        )
    if column.dtype.kind not in "fb":
        raise ScoresError("weights must be numbers, not text, categories or dates.")
    values = column.to_numpy(dtype=float, na_value=np.nan, copy=True)
    if len(rows := np.flatnonzero((values < 0) | np.isinf(values))):
        raise ScoresError(f"weights cannot be negative or infinite, as in rows {listing(rows)}.")
    return values
