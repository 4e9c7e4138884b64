"""Checking the limits and coordinates of a band made elsewhere."""

from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats
from ..errors import ScoresError
from .domain import Domain
from .packed import decoded


def read_array(values: Any, argument: str, shape: tuple[int, ...] | None = None) -> Floats:
    """Numbers as a float array of at least one dimension, with NaN where missing or masked."""
    values = decoded(values)
    try:
        if isinstance(values, pd.Series | pd.DataFrame):
            values = values.to_numpy(dtype=float, na_value=np.nan)
        array: Floats = np.atleast_1d(np.ma.filled(np.ma.array(values, dtype=float), np.nan))
    except (TypeError, ValueError):
        raise ScoresError(f"{argument} must be an array of numbers.") from None
    if not array.size or (shape is not None and array.shape != shape):
        wanted = "at least one value" if shape is None else f"shape {shape}"
        raise ScoresError(f"{argument} must have {wanted}, and has shape {array.shape}.")
    return array


def read_bounds(
    lower: Any, upper: Any, estimate: Any, x: Any, y: Any
) -> tuple[Floats, Floats, Floats, Domain]:
    """The lower limit, estimate, upper limit and domain. A point with a missing limit is masked."""
    low = read_array(lower, "lower")
    high = read_array(upper, "upper", low.shape)
    _refuse_where(low > high, "lower is above upper", "Are they swapped?")
    masked = np.isnan(low) | np.isnan(high)
    if estimate is None:
        with np.errstate(invalid="ignore"):
            middle = np.where(np.isfinite(low + high), (low + high) / 2, np.clip(0, low, high))
        middle = np.where(
            np.isinf(low) == np.isinf(high), middle, np.where(np.isinf(low), high, low)
        )
    else:
        middle = read_array(estimate, "estimate", low.shape)
        outside = ~masked & ~((low <= middle) & (middle <= high))
        _refuse_where(outside, "estimate is missing or outside the limits", "Check their order.")
    low, middle, high = (np.where(masked, np.nan, values) for values in (low, middle, high))
    return low, middle, high, read_coordinates(low.shape, x, y)


def _refuse_where(bad: Bools, fault: str, fix: str) -> None:
    if bad.any():
        first = ", ".join(str(at) for at in np.argwhere(bad)[0])
        raise ScoresError(f"{fault} at {bad.sum()} points, first at position {first}. {fix}")


def read_coordinates(shape: tuple[int, ...], x: Any = None, y: Any = None) -> Domain:
    """The domain of an array: `x` and `y` along its first axes, and positions along the others."""
    scattered = len(shape) == 1 and y is not None
    lengths = shape * 2 if scattered else shape
    columns = {}
    for axis, length in enumerate(lengths):
        name = "xyz"[axis] if axis < 3 else f"axis{axis + 1}"
        values = (x, y, None)[min(axis, 2)]
        if values is None:
            values = np.arange(length)
        if np.shape(values) != (length,):
            raise ScoresError(
                f"{name} must have {length} values, and has shape {np.shape(values)}."
            )
        columns[name] = pd.Series(decoded(values)).reset_index(drop=True)
        if columns[name].isna().any():
            raise ScoresError(f"{name} has missing values. Every point needs a coordinate.")
    return Domain.rows(pd.DataFrame(columns)) if scattered else Domain.product(columns)
