"""Stacking data that have a row per curve."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import ScoresError, listing, suggestion
from . import as_frame, has_column, raw_column, read_column, trim, with_names
from .bounds import read_array
from .dates import dated
from .domain import is_continuous
from .tables import misread_header

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def from_wide(
    data: Any,
    prefix: str | Sequence[Any] | None = None,
    *,
    times: Any = None,
    covariates: Any = None,
    outcome: str | None = None,
    domain: str = "t",
    id: str = "id",
) -> pd.DataFrame:
    """Turn a row per curve into the long frame that `fit_scb` takes.

    Parameters
    ----------
    data : frame or matrix
        A row per curve. Missing values are kept, and `fit_scb` counts them.
    prefix : str or list of str
        For a frame: the start of the curve's column names, which the time follows ("cca_" for
        cca_1, cca_2, ...), or a list of the columns. The other columns are repeated along each
        curve. Without it, every column is a time.
    times : sequence
        The time of each column. The default is the number in its name, or 0, 1, ... in a matrix.
        After a matrix, the times may come second.
    covariates : frame or dict
        More columns, with a row per curve.
    outcome, domain : str
        Names for the values (by default the prefix, or "y") and the times.
    id : str
        If there is no column of this name, one is added from the index, or that numbers the rows.

    Examples
    --------
    >>> from_wide({"age": [30, 40], "cca_1": [0.5, 0.6], "cca_2": [0.7, 0.8]}, "cca_")
       id  age    t  cca
    0   0   30  1.0  0.5
    1   0   30  2.0  0.7
    2   1   40  1.0  0.6
    3   1   40  2.0  0.8
    """
    is_matrix = not (hasattr(data, "columns") or isinstance(data, dict))
    if is_matrix:
        if isinstance(prefix, str) or (prefix is not None and times is not None):
            raise ScoresError("A matrix has no column names. Give times=, and no prefix.")
        prefix, times, data = None, prefix if times is None else times, _matrix_frame(data)
    listed = [] if prefix is None or isinstance(prefix, str) else list(prefix)
    frame = with_names(as_frame(data), [*listed, id])
    names, numbers = _curve_columns(frame, prefix, id)
    if times is None and not all(_NUMBER.fullmatch(number) for number in numbers):
        times = dated(names, "the header")
        if times is None:
            raise ScoresError(
                f"The columns {listing(names, 4)} do not all name a time. Choose the curve's "
                "columns with prefix=, and give times= if their names hold no number."
            )
    when = pd.Series([float(number) for number in numbers] if times is None else times)
    if len(when) != len(names) or when.isna().any() or not when.is_unique:
        raise ScoresError(
            f"times must be {len(names)} distinct values, one for each column, not {listing(when)}."
        )

    rest = _row_columns(frame.drop(columns=names), data, covariates, id)
    outcome = outcome or (prefix.rstrip("_. -") if isinstance(prefix, str) else "") or "y"
    for argument, name, taken in (("outcome", outcome, [domain]), ("domain", domain, [])):
        if has_column(rest, name) or name in taken:
            raise ScoresError(
                f"A column is already called {name!r}. Choose a name with {argument}=."
            )
    long = rest.take(np.repeat(np.arange(len(frame)), len(names))).reset_index(drop=True)
    curves = {
        domain: when.array.take(np.tile(np.arange(len(names)), len(frame))),
        outcome: np.column_stack([_values(frame, name) for name in names]).ravel(),
    }
    return pd.concat([long, pd.DataFrame(curves)], axis=1)


def _row_columns(rest: pd.DataFrame, data: Any, covariates: Any, id: str) -> pd.DataFrame:
    """The columns that repeat along each curve, with a pandas index if it says anything."""
    index = data.index if isinstance(data, pd.DataFrame) else pd.RangeIndex(len(rest))
    if covariates is not None:
        more = as_frame(covariates, "covariates")
        if len(more) != len(rest):
            raise ScoresError(f"covariates has {len(more)} rows, and there are {len(rest)} curves.")
        own = covariates.index if isinstance(covariates, pd.DataFrame) else index
        if not (
            own.equals(index) or isinstance(own, pd.RangeIndex) or isinstance(index, pd.RangeIndex)
        ):
            raise ScoresError(
                "covariates and data have different indexes. Match them with "
                "covariates.loc[data.index], or by position with reset_index(drop=True)."
            )
        rest = pd.concat([rest, more], axis=1)
    levels = [name for name in index.names if name is not None and name not in rest.columns]
    first = {name: index.get_level_values(name) for name in levels}
    if id not in first and not has_column(rest, id):
        labels_rows = index.nlevels == 1 and index.is_unique
        first = {id: index if labels_rows else np.arange(len(rest)), **first}
    return pd.concat([pd.DataFrame(first, rest.index), rest], axis=1)


def _matrix_frame(data: Any) -> pd.DataFrame:
    matrix = read_array(data, "data")
    if matrix.ndim != 2:
        raise ScoresError("data must be a frame, or a matrix of numbers with a row per curve.")
    return pd.DataFrame(matrix)


def _curve_columns(frame: pd.DataFrame, prefix: Any, id: str) -> tuple[list[Any], list[str]]:
    """The columns that hold the curves, and the part of each name that should be its time."""
    if not isinstance(prefix, str):
        names = list(frame.columns if prefix is None else prefix)
        for name in names:
            raw_column(frame, name)
        return names, [re.sub(r"^[^\W\d]+(?=\d)", "", trim(name)) for name in names]
    # One separator may follow the prefix. A dash or a dot could also be part of the number.
    pattern = re.compile(re.escape(prefix.lstrip()) + r"[_ ]?(.*)", re.DOTALL)
    found = {name: m[1] for name in frame.columns if (m := pattern.fullmatch(trim(name)))}
    found = {name: rest for name, rest in found.items() if _NUMBER.fullmatch(rest)}
    if not found:
        raise ScoresError(
            f"No column is called {prefix!r} followed by a time. "
            + (misread_header(id, frame.columns) or suggestion(prefix, frame.columns))
        )
    for mark in "-.":
        if all(rest.startswith(mark) for rest in found.values()) and prefix[-1:].isalnum():
            raise ScoresError(
                f"In {next(iter(found))!r}, is {mark!r} part of the time? If not, use the prefix "
                f"{prefix + mark!r}. If so, give a list of the columns, and times=."
            )
    return list(found), list(found.values())


def _values(frame: pd.DataFrame, name: Any) -> Any:
    column = read_column(frame, name)
    if column.notna().any() and (not is_continuous(column) or column.dtype.kind == "M"):
        raise ScoresError(f"The curves must be numbers, and the column {name!r} is not.")
    return column.to_numpy(dtype=float, na_value=np.nan)
