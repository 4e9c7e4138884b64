"""Slicing a domain by its coordinates."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Bools, Ints
from ..errors import ScoresError, suggestion
from .domain import Domain, as_numbers, in_words, is_continuous
from .labelled import as_coordinate


def select(
    domain: Domain, wanted: Mapping[str, Any]
) -> tuple[tuple[Ints, ...], Domain, dict[str, Any]]:
    """An index into the domain's arrays, the smaller domain, and the values that are now fixed."""
    for name in wanted:
        if name not in domain.names:
            hint = suggestion(name, domain.names)
            raise ScoresError(f"sel() names {name!r}, which is not a coordinate. {hint}")
    positions, axes = [], []
    fixed: dict[str, Any] = {}
    for axis in domain.axes:
        named = [name for name in wanted if name in axis.columns]
        single = [n for n in named if not isinstance(wanted[n], slice) and not np.ndim(wanted[n])]
        near = {name: wanted[name] for name in single if is_continuous(axis[name])}
        for name in named:
            if name not in near:
                axis = axis[_matches(axis[name], wanted[name])]
        if near:
            axis = axis[_nearest(axis, near)]
        fixed |= {name: axis[name].tolist()[0] for name in single}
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
        return _nearest(column.to_frame(), {str(column.name): value})
    else:
        keep = (column.astype(object) == value).to_numpy()
    if not keep.any():
        hint = _range(column) if is_continuous(column) else suggestion(value, column.unique())
        raise ScoresError(f"No point of the band has {column.name} = {value!r}. {hint}")
    return keep


def _nearest(axis: pd.DataFrame, wanted: Mapping[str, Any]) -> Bools:
    """The rows at the one place nearest to `wanted`, with each coordinate scaled by its range."""
    distance = np.zeros(len(axis))
    for name, value in wanted.items():
        numbers, number = as_numbers(axis[name]), _number(axis[name], value)
        reach = np.diff(np.unique(numbers)).max(initial=0) * 0.500001
        if not np.abs(numbers - number).min() <= reach:
            raise ScoresError(f"{name} = {value!r} is outside the band. {_range(axis[name])}")
        distance += ((numbers - number) / (np.ptp(numbers) or 1)) ** 2
    places = axis[list(wanted)]
    return (places == places.iloc[np.argmin(distance)]).all(axis=1).to_numpy(dtype=bool)


def _number(column: pd.Series, value: Any) -> float:
    if not (isinstance(value, str) and re.match(r"\d{4}-", value)):  # pandas knows its time zone
        value = as_coordinate([value], column)[0]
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
