"""Slicing a domain by its coordinates."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .arrays import Bools, Ints
from .domain import Domain, as_numbers, in_words, is_continuous
from .errors import ScoresError, suggestion


def select(
    domain: Domain, wanted: Mapping[str, Any]
) -> tuple[tuple[Ints, ...], Domain, dict[str, Any]]:
    """An index into the domain's arrays, the smaller domain, and the values that are now fixed."""
    for name in wanted:
        if name not in domain.names:
            hint = suggestion(name, domain.names)
            raise ScoresError(f"sel() names {name!r}, which is not a coordinate. {hint}")
    positions, axes, fixed = [], [], {}
    for axis in domain.axes:
        for name in [name for name in wanted if name in axis.columns]:
            axis = axis[_matches(axis[name], wanted[name])]
            if not isinstance(wanted[name], slice) and np.ndim(wanted[name]) == 0:
                fixed[name] = axis[name].tolist()[0]
        positions.append(axis.index.to_numpy())
        axes.append(axis)
    free = [axis.drop(columns=list(fixed), errors="ignore") for axis in axes]
    kept = [
        rest if len(rest.columns) else axis
        for axis, rest in zip(axes, free, strict=True)
        if len(rest.columns) or len(axis) > 1
    ]
    smaller = Domain(tuple(Domain.rows(axis).axes[0] for axis in kept or axes[-1:]))
    return np.ix_(*positions), smaller, fixed


def _matches(column: pd.Series, value: Any) -> Bools:
    if isinstance(value, slice):
        if not is_continuous(column):
            raise ScoresError(f"{column.name!r} holds names. Select them with a list.")
        low = -np.inf if value.start is None else _number(column, value.start)
        high = np.inf if value.stop is None else _number(column, value.stop)
        numbers = as_numbers(column)
        keep = (numbers >= min(low, high)) & (numbers <= max(low, high))
    elif np.ndim(value):
        keep = np.any([_matches(column, item) for item in value], axis=0)
    elif is_continuous(column):
        return _nearest(column, value)
    else:
        keep = (column.astype(object) == value).to_numpy()
    if not keep.any():
        hint = _range(column) if is_continuous(column) else suggestion(value, column.unique())
        raise ScoresError(f"No point of the band has {column.name} = {value!r}. {hint}")
    return keep


def _nearest(column: pd.Series, value: Any) -> Bools:
    numbers, number = as_numbers(column), _number(column, value)
    distinct = np.unique(numbers)
    nearest = distinct[np.argmin(np.abs(distinct - number))]
    if not abs(nearest - number) <= np.diff(distinct).max(initial=0) * 0.500001:
        raise ScoresError(f"{column.name} = {value!r} is outside the band. {_range(column)}")
    return numbers == nearest


def _number(column: pd.Series, value: Any) -> float:
    try:
        return float(
            as_numbers(
                pd.Series([value], dtype=column.dtype if column.dtype.kind == "M" else float)
            )[0]
        )
    except (TypeError, ValueError):
        raise ScoresError(f"{value!r} is not a value of {column.name}. {_range(column)}") from None


def _range(column: pd.Series) -> str:
    return f"It runs from {in_words(column.min())} to {in_words(column.max())}."
