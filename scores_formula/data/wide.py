"""Stacking data that have a row per curve."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import ScoresError, listing, require_names
from . import as_frame, has_column, read_column, with_names
from .bounds import read_array
from .domain import is_continuous
from .headers import MATRICES, Header, find_curve
from .r_attributes import carried


def from_wide(
    data: Any,
    prefix: str | Sequence[Any] | None = None,
    *,
    curves: Sequence[str] | Mapping[str, Any] | None = None,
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
        cca_1, cca_2, ...), the name of a matrix column from `read_r`, or a list of the columns.
        The other columns are repeated along each curve. Without it, every column is a time.
    curves : list of str, or dict
        In place of `prefix`, several variables that were measured at the same times: a prefix for
        each, or a dict from each one's name to its prefix or its list of columns.
    times : sequence
        The time of each column. The default is the number or date in its name, or 0, 1, ... in a
        matrix. A unit, as in "900 nm", must be the same throughout. After a matrix, the times may
        come second.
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
        if isinstance(prefix, str) or curves is not None or not (prefix is None or times is None):
            raise ScoresError("A matrix has no column names. Give times=, and no prefix.")
        prefix, times, data = None, prefix if times is None else times, _matrix_frame(data)
    wanted = _variables(prefix, curves, outcome)
    lists = [own for own in wanted.values() if not (own is None or isinstance(own, str))]
    frame = with_names(as_frame(data), [*(name for own in lists for name in own), id])
    matrices = data.attrs.get(MATRICES, {}) if isinstance(data, pd.DataFrame) else {}
    headers = {name: find_curve(frame, own, id, matrices) for name, own in wanted.items()}
    when, columns = _common_times(headers, times)

    uses = Counter(name for names in columns.values() for name in set(names))
    if shared := [name for name, count in uses.items() if count > 1]:
        raise ScoresError(
            f"The columns {listing(shared, 4)} belong to more than one of the curves. List each "
            "one's columns, as in curves={'y': [...], 'x': [...]}."
        )
    rest = _row_columns(frame.drop(columns=list(uses)), data, covariates, id)
    argument = "outcome=" if curves is None else "curves={name: prefix}"
    for name, fix in [*((name, argument) for name in columns), (domain, "domain=")]:
        if has_column(rest, name) or (name == domain and name in columns):
            raise ScoresError(f"A column is already called {name!r}. Choose a name with {fix}.")
    long = rest.take(np.repeat(np.arange(len(frame)), len(when))).reset_index(drop=True)
    stacked = {domain: when.array.take(np.tile(np.arange(len(when)), len(frame)))}
    for variable, names in columns.items():
        stacked[variable] = np.column_stack([_values(frame, name) for name in names]).ravel()
    return carried(pd.concat([long, pd.DataFrame(stacked)], axis=1), data, covariates)


def _variables(prefix: Any, curves: Any, outcome: str | None) -> dict[str, Any]:
    """Each stacked column's name, and its prefix or its columns."""
    if curves is None:
        return {outcome or _named_after(prefix): prefix}
    if prefix is not None or outcome is not None:
        raise ScoresError("curves= names every variable to stack. Leave out prefix and outcome.")
    if isinstance(curves, Mapping):
        require_names("curves", list(curves))
        for name, own in curves.items():
            if not (isinstance(own, str) or (pd.api.types.is_list_like(own) and len(own))):
                raise ScoresError(f"In curves=, give {name!r} a prefix or a list of columns.")
        return dict(curves)
    prefixes = require_names("curves", curves)
    if len(named := {_named_after(own): own for own in prefixes}) < len(prefixes):
        raise ScoresError(f"curves names a variable twice: {listing(prefixes)}. Give each once.")
    return named


def _named_after(prefix: Any) -> str:
    return (prefix.rstrip("_. -") if isinstance(prefix, str) else "") or "y"


def _common_times(headers: dict[str, Header], times: Any) -> tuple[pd.Series, dict[str, list[Any]]]:
    """The times, and each variable's columns in their order."""
    (leader, first), *others = headers.items()
    when = _checked(first.times() if times is None else times, first)
    columns = {leader: first.names}
    for name, header in others:
        own = _checked(header.times() if times is None else times, header)
        # With times= the columns go by position, unless their names pair them.
        mine, theirs = (own, when) if times is None else (header.labels, first.labels)
        if odd := set(mine) ^ set(theirs):
            if times is None:
                raise ScoresError(
                    f"{leader!r} and {name!r} have different times: only one has "
                    f"{listing(sorted(odd, key=str), 4)}. Stack them one at a time or, if their "
                    "columns match by position, give times=."
                )
        elif times is None and len(header.units() | first.units()) > 1:
            raise ScoresError(
                f"{first.names[-1]!r} and {header.names[-1]!r} have different units. If the "
                "columns match by position, give times=."
            )
        paired = not odd and pd.Index(mine).is_unique
        order = pd.Index(mine).get_indexer(theirs) if paired else range(len(own))
        columns[name] = [header.names[at] for at in order]
    return when, columns


def _checked(times: Any, header: Header) -> pd.Series:
    when = pd.Series(times)
    if len(when) != len(header.names) or when.isna().any() or not when.is_unique:
        raise ScoresError(
            f"times must be {len(header.names)} distinct values, one for each of the columns "
            f"{listing(header.names, 3)}, not {listing(when)}."
        )
    return when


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


def _values(frame: pd.DataFrame, name: Any) -> Any:
    column = read_column(frame, name)
    is_number = column.dtype.kind == "b" or (is_continuous(column) and column.dtype.kind != "M")
    if column.notna().any() and not is_number:
        raise ScoresError(f"The curves must be numbers, and the column {name!r} is not.")
    return column.to_numpy(dtype=float, na_value=np.nan)
