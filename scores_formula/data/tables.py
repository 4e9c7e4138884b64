"""Any library's table as a pandas frame, and finding its columns."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd

from ..errors import ScoresError, listing, suggestion, warn
from .domain import unused_name
from .packed import decoded, is_xarray
from .r_attributes import UNITS, carried, recorded
from .text import alphabetical, trim


def as_frame(data: Any, argument: str = "data") -> pd.DataFrame:
    """A pandas view, with a RangeIndex, of any data frame, Dataset or dict of columns."""
    if is_xarray(data, "Dataset"):
        return as_frame(decoded(data).to_dataframe().reset_index())
    if isinstance(data, pd.DataFrame):
        frame = pd.DataFrame(data).copy(deep=False)
        frame.index = pd.RangeIndex(len(frame))
        return carried(frame, data)
    if isinstance(data, Mapping):
        return _from_mapping(data, argument)
    table = nw.from_native(data, pass_through=True)
    if isinstance(table, nw.LazyFrame):
        table = table.collect()
    if not isinstance(table, nw.DataFrame):
        raise ScoresError(
            f"{argument} must be a data frame (pandas, polars, ...) or a dict of columns, "
            f"not {type(data).__name__}."
        )
    if not table.implementation.is_polars():
        return as_frame(table.to_pandas())
    return pd.DataFrame({name: _from_polars(table[name]) for name in table.columns}, copy=False)


def only_variables(data: Any, names: Iterable[str]) -> Any:
    """A Dataset without its other variables, whose own dimensions would repeat every row."""
    if not is_xarray(data, "Dataset"):
        return data
    names = list(dict.fromkeys(names))
    return data[names] if all(name in {*data.variables, *data.dims} for name in names) else data


def as_variables(frame: pd.DataFrame, dim: str, taken: Iterable[str]) -> dict[str, Any]:
    """Copies of the columns as a Dataset's variables along `dim`. Factors keep their levels."""
    variables: dict[str, Any] = {}
    for label, column in frame.items():
        if (name := str(label)) in (used := [*taken, *variables]):
            name = unused_name(name, [*used, *frame.columns])
            # A list of files under the dimension's name is of no use to a formula.
            if not (label == dim and column.dtype.kind == "O" and column.is_unique):
                warn(f"The column {label!r} is now {name!r}, since the Dataset has its own.")
        if isinstance(column.dtype, pd.CategoricalDtype):
            variables[name] = dim, column.array.copy()
        elif column.hasnans and column.dtype.kind in "iuf":
            variables[name] = dim, column.to_numpy(float, copy=True, na_value=np.nan)
        else:
            variables[name] = dim, column.to_numpy(copy=True)
    return variables


def _from_mapping(data: Mapping[Any, Any], argument: str) -> pd.DataFrame:
    indexes = [column.index for column in data.values() if isinstance(column, pd.Series)]
    columns = {name: _from_sequence(decoded(column)) for name, column in data.items()}
    lengths = {name: len(c) for name, c in columns.items() if pd.api.types.is_list_like(c)}
    if len(set(lengths.values())) > 1:
        sizes = listing(f"{name}: {length}" for name, length in lengths.items())
        raise ScoresError(f"The columns of {argument} differ in length ({sizes}).")
    if any(not index.equals(indexes[0]) for index in indexes[1:]):
        raise ScoresError(
            f"The Series in {argument} have different indexes. Match them by label with "
            "pd.DataFrame(...), or by position with .to_numpy()."
        )
    length = max(lengths.values(), default=min(len(columns), 1))
    frame = pd.DataFrame(columns, index=pd.RangeIndex(length), copy=False)
    for name, column in data.items():
        if isinstance(column, pd.Series) and (unit := recorded(column, UNITS)):
            frame.attrs.setdefault(UNITS, {})[trim(name)] = unit
    return frame


def _from_sequence(column: Any) -> Any:
    if isinstance(column, pd.Series | pd.Index):
        return column.array
    if isinstance(column, pd.api.extensions.ExtensionArray):
        return column
    series = nw.from_native(column, series_only=True, pass_through=True)
    if isinstance(series, nw.Series):
        return as_frame(series.to_frame().to_native()).iloc[:, 0].array
    if not hasattr(column, "__array__"):
        if not pd.api.types.is_list_like(column):
            return column
        cells = list(column)  # with a None among them, pandas would round long ids to floats
        return pd.Series(cells, dtype=object) if any(c is None for c in cells) else cells
    values = np.asanyarray(column)
    if values.ndim == 0:
        return values[()]
    if values.size == len(values):
        return values.astype(values.dtype.newbyteorder("="), copy=False).reshape(-1)
    return list(values)


def _from_polars(series: nw.Series[Any]) -> Any:
    """One column, by routes that do not need pyarrow."""
    dtype = series.dtype
    if dtype == nw.Enum:
        return pd.Categorical(series.cast(nw.String).to_numpy(), dtype.categories)  # type: ignore[attr-defined]
    if dtype == nw.Categorical:  # polars keeps no level order for these
        factor = pd.Categorical(series.cast(nw.String).to_numpy())
        return factor.reorder_categories(sorted(factor.categories, key=alphabetical))
    if dtype.is_integer() and dtype not in (nw.Int128, nw.UInt128):
        if not series.null_count():
            return series.to_numpy()
        return pd.arrays.IntegerArray(series.fill_null(0).to_numpy(), series.is_null().to_numpy())
    if isinstance(dtype, nw.Datetime) and dtype.time_zone:
        return pd.DatetimeIndex(series.to_numpy(), tz="UTC").tz_convert(dtype.time_zone).array
    if dtype.is_float() or dtype in (nw.Boolean, nw.String, nw.Date, nw.Datetime, nw.Duration):
        return series.to_numpy()
    return pd.Series(series.to_list(), dtype=object)


def require_columns(frame: pd.DataFrame, names: Iterable[Any], argument: str) -> None:
    """Refuse names that are not columns, and offer the nearest."""
    for name in names:
        _key(frame, name, argument)


def has_column(frame: pd.DataFrame, name: Any) -> bool:
    return bool(_keys(frame, name))


def with_names(frame: pd.DataFrame, names: Iterable[Any]) -> pd.DataFrame:
    """The frame, with the columns that `names` stand for under those names."""
    found = {_key(frame, name, "data"): name for name in names if has_column(frame, name)}
    return frame.rename(columns=found) if any(k != v for k, v in found.items()) else frame


def _keys(frame: pd.DataFrame, name: Any) -> list[Any]:
    if pd.api.types.is_hashable(name) and name in frame.columns:
        return [name]
    # Headers come padded, and a formula can only spell the column 0 as "0".
    return [column for column in frame.columns if isinstance(name, str) and trim(column) == name]


def _key(frame: pd.DataFrame, name: Any, argument: str) -> Any:
    keys = _keys(frame, name)
    if len(keys) > 1:
        raise ScoresError(f"The columns {listing(keys)} are all {name!r}. Rename or drop some.")
    if not keys:
        hint = misread_header(name, frame.columns) or suggestion(name, frame.columns)
        raise ScoresError(f"{argument}: there is no column {name!r}. {hint}")
    return keys[0]


def misread_header(name: Any, columns: Iterable[Any]) -> str:
    """A sentence on why a file's header lacks `name`, if it shows that the file was misread."""
    names = [str(column) for column in columns]
    for column in names:
        for mark in ";\t|," + " " * (len(names) == 1):
            parts = [trim(part).strip("\"'") for part in column.split(mark)]
            if len(parts) > 1 and str(name) in parts:
                sep = r"r'\s+'" if mark == " " else repr(mark)
                return (
                    f"The file was read with the wrong separator: {column[:60]!r} is one column. "
                    f"Read it again with sep={sep}"
                    + (", and decimal=',' if it has decimal commas." if mark == ";" else ".")
                )
    unnamed = sum(bool(re.fullmatch(r"Unnamed: [1-9]\d*", column)) for column in names)
    if unnamed >= max(len(names) / 3, 1) or (len(names) == 1 and re.match("#|```", names[0])):
        return (
            f"The columns are {listing(names, 4)}. If the file's first line is not its header, "
            "read it again with skiprows=."
        )
    return ""


def raw_column(frame: pd.DataFrame, name: Any) -> pd.Series:
    """The one column of this name, as it stands."""
    column = frame[_key(frame, name, "data")]
    if isinstance(column, pd.DataFrame):
        raise ScoresError(f"{column.shape[1]} columns are called {name!r}. Rename or drop some.")
    if isinstance(column.dtype, pd.ArrowDtype) and hasattr(column.dtype.pyarrow_dtype, "ordered"):
        return column.array.__arrow_array__().to_pandas()  # a dictionary is Arrow's factor
    return column
