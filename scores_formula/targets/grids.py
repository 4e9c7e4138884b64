"""Reading `grid=` and `at=`."""

import datetime
import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..data import as_frame, read_column, with_names
from ..data.dates import dated
from ..data.domain import Domain, as_numbers, in_words, is_continuous
from ..data.r_attributes import in_unit, is_duration
from ..errors import ScoresError, listing, require_within, suggestion, warn
from ..formula import Covariate
from .predictor import Predictor

Grid: TypeAlias = str | Sequence[str] | Mapping[str, Any] | pd.DataFrame | Any

GRID_POINTS = 100
MAX_GRID_POINTS = 2_000_000
MAX_GRID_CELLS = 50_000_000


def require_covariates(
    names: Iterable[object], covariates: Mapping[str, Covariate], argument: str
) -> None:
    for name in names:
        if name not in covariates:
            raise ScoresError(
                f"{argument} names {name!r}, which is not a covariate of the model. "
                + suggestion(name, covariates)
            )


def require_fixed(predictor: Predictor, *asked: Any) -> None:
    """`asked` are names, or lists or dicts of them. A frame may have columns to spare."""
    names = chain(*(own if isinstance(own, list | tuple | set | dict) else [own] for own in asked))
    random = predictor.formula.random_variables if predictor.formula else ()
    for name in (name for name in names if isinstance(name, str)):
        if name in random and name not in predictor.covariates:
            raise ScoresError(
                f"{name!r} is only in a random term, and a band is for the fixed terms. For a "
                f"mean that depends on it, add {name} or s({name}) to the formula. For each "
                "group's own values, use fit.predict(rows, random=True)."
            )


def read_setting(
    setting: Mapping[str, Any] | None, covariates: Mapping[str, Covariate], argument: str
) -> dict[str, Any]:
    """One value for each of some covariates."""
    if setting is None:
        return {}
    if not isinstance(setting, Mapping):
        raise ScoresError(f"{argument} must be a dict such as {{'x': 1}}, not {setting!r}.")
    require_covariates(setting, covariates, argument)
    values = {}
    for name, value in setting.items():
        if np.ndim(value) != 0 or pd.isna(value):
            raise ScoresError(
                f"{argument} needs one value for {name!r}, not {value!r}. Several go in grid=."
            )
        is_date = isinstance(covariates[name].low, pd.Timestamp)
        values[name] = _column([value], covariates[name]).iloc[0] if is_date else value
    return values


def spread(covariate: Covariate) -> Any:
    """A factor's levels, or evenly spaced points over a number's range."""
    if covariate.levels is not None:
        return pd.Categorical(covariate.levels, categories=covariate.levels)
    if isinstance(covariate.low, pd.Timestamp):
        return pd.date_range(covariate.low, covariate.high, periods=GRID_POINTS)
    return np.linspace(covariate.low, covariate.high, GRID_POINTS)


def make_grid(grid: Grid, covariates: Mapping[str, Covariate]) -> Domain:
    """The domain for a name, a list of names, a dict of values or a frame of rows."""
    if isinstance(grid, Domain):
        return grid
    if isinstance(grid, str):
        grid = [grid]
    if isinstance(grid, list | tuple) and all(isinstance(name, str) for name in grid):
        require_covariates(grid, covariates, "grid")
        grid = {name: spread(covariates[name]) for name in grid}
    if isinstance(grid, Mapping):
        require_covariates(grid, covariates, "grid")
        given: dict[str, Any] = {
            k: [v] if np.isscalar(v) or not np.iterable(v) else v for k, v in grid.items()
        }
        _require_points(math.prod(len(values) for values in given.values()) if given else 0)
        return Domain.product({k: _column(v, covariates[k]) for k, v in given.items()})
    if not hasattr(grid, "columns"):
        raise ScoresError(
            "grid must be a name, a list of names, a dict of values or a frame, "
            f"not {type(grid).__name__}. For values, write grid={{'x': values}}."
        )
    return _frame_grid(with_names(as_frame(grid, "grid"), covariates), covariates)


def curve_grid(
    grid: Grid | None, covariates: Mapping[str, Covariate], along: pd.Series, fixed: Iterable[str]
) -> Domain:
    """The grid for curves, which gets the domain `along` as a last axis if it lacks it."""
    name = str(along.name)
    if name in fixed:
        raise ScoresError(
            f"{name!r} is the domain, which the band runs over. "
            f"To choose its values, write grid={{{name!r}: [...]}}."
        )
    is_values = isinstance(grid, np.ndarray | pd.Series | pd.Index | range) or (
        isinstance(grid, list | tuple)
        and (not any(isinstance(item, str) for item in grid) or _are_dates(grid, covariates[name]))
    )
    domain = (
        Domain() if grid is None else make_grid({name: grid} if is_values else grid, covariates)
    )
    if name not in domain.names:
        return domain.times(Domain.product({name: along}))
    coordinates(next(axis[name] for axis in domain.axes if name in axis))
    return domain


def _are_dates(values: Any, covariate: Covariate) -> bool:
    return dated(values, covariate.name, covariate.date_order) is not None


def with_setting(points: pd.DataFrame, setting: Mapping[str, Any]) -> pd.DataFrame:
    points = points.copy(deep=False)
    for name, value in setting.items():
        points[name] = value
    return points


def snapped(
    points: pd.DataFrame, covariates: Mapping[str, Covariate], setting: Mapping[str, Any]
) -> pd.DataFrame:
    """Numbers within rounding of their value in `setting`, or else of 0, are set to it.

    Otherwise a target that is 0 by its definition would be rounding error over rounding error.
    """
    for name, column in points.items():
        value, covariate = setting.get(str(name), 0.0), covariates[str(name)]
        if column.dtype.kind == "f" and isinstance(value, Real) and isinstance(covariate.low, Real):
            span = covariate.high - covariate.low
            # A range of many orders of magnitude has real values near 0.
            span *= value != 0 or covariate.low <= 0 or covariate.low > 1e-9 * span
            near = (column - value).abs() <= 1e-14 * max(span, abs(float(value)))
            if near.any():
                points = with_setting(points, {str(name): column.mask(near, value)})
    return points


def require_room(points: int, coefficients: int) -> None:
    cells = points * coefficients
    require_within(cells, MAX_GRID_CELLS, "grid points times coefficients", "Use a coarser grid.")


def _frame_grid(frame: pd.DataFrame, covariates: Mapping[str, Covariate]) -> Domain:
    _require_points(len(frame))
    used = [name for name in frame.columns if name in covariates]
    unused = [name for name in frame.columns if name not in covariates]
    if not used:
        require_covariates(unused, covariates, "grid")
    if unused and (absent := [name for name in covariates if name not in used]):
        warn(
            f"The model does not use {listing(unused)} from grid, and grid lacks "
            f"{listing(absent)}. Check the spelling, or drop the unused columns."
        )
    return Domain.rows(pd.DataFrame({k: _column(frame[k], covariates[k]) for k in used}))


def _require_points(count: int) -> None:
    if count == 0:
        raise ScoresError("grid has no points. Give it at least one, or leave it out.")
    require_within(count, MAX_GRID_POINTS, "grid points", "Use fewer values, or a frame of rows.")


def _column(values: Any, covariate: Covariate) -> pd.Series:
    """Grid values as a coordinate. The design checks them further when it encodes them."""
    name = covariate.name
    if np.ndim(values) != 1:
        raise ScoresError(f"The values of {name!r} in grid must be a flat sequence.")
    column = pd.Series(values, name=name).reset_index(drop=True)
    if covariate.levels is not None:
        column = column.astype(object)
        present = set(column.dropna())
        order = [level for level in covariate.levels if level in present]
        known = len(order) == len(present)
        return column.astype(pd.CategoricalDtype(order)) if known else column
    if isinstance(covariate.low, pd.Timestamp):
        return _dates(column, covariate.low.tzinfo, covariate.date_order)
    if is_duration(column):
        return pd.Series(in_unit(column, covariate.unit or "days"), name=name)
    return column if column.dtype == np.float64 else read_column(column.to_frame(), name)


def _dates(column: pd.Series, zone: datetime.tzinfo | None, order: str) -> pd.Series:
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    try:
        if pd.api.types.is_numeric_dtype(column):
            raise ValueError
        dates = pd.to_datetime(column, format="ISO8601")
    except (TypeError, ValueError):
        if (found := dated(column, column.name, order)) is None:
            raise ScoresError(
                f"{column.name!r} holds dates, so give dates such as '2024-01-31', "
                f"not {listing(column, 3)}."
            ) from None
        dates = pd.Series(found)
    return dates.dt.tz_localize(zone) if dates.dt.tz is None else dates.dt.tz_convert(zone)


def coordinates(column: pd.Series) -> Floats:
    """The checked values of a coordinate that no design will encode, such as a curve's domain."""
    bad = ~np.isfinite(as_numbers(column)) if is_continuous(column) else np.ones(len(column), bool)
    if bad.any():
        raise ScoresError(
            f"{column.name!r} needs finite values in grid, and has {listing(column[bad], 3)} in "
            f"rows {listing(np.flatnonzero(bad), 3)} (counting from 0)."
        )
    return as_numbers(column)


def warn_outside(points: pd.DataFrame, covariates: Mapping[str, Covariate]) -> None:
    """Warn where the band is asked for beyond the range of the data."""
    for name, column in points.items():
        low, high = covariates[name].low, covariates[name].high
        if covariates[name].levels is not None or low is None or not is_continuous(column):
            continue
        # The slack forgives a grid that ends at a round number just past the last observation.
        slack = (high - low) * 0.01
        least, most = column.min(), column.max()
        if least < low - slack or most > high + slack:
            reached = most if most > high + slack else least
            warn(
                f"The band reaches {name} = {in_words(reached)}, outside the data "
                f"({in_words(low)} to {in_words(high)}). There it holds only if the model "
                "extrapolates correctly."
            )
