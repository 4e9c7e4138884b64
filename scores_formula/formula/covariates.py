"""The data's columns as a model saw them, and the check that new data matches."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..data import Column, clean_column, in_own_zone, raw_column
from ..data.dates import date_order, dated
from ..data.r_attributes import duration_unit, in_unit
from ..errors import ScoresError, listing
from .contrasts import contrast_from_r
from .expressions import Expression
from .factors import RELABELLING
from .values import (
    Value,
    as_dates,
    as_text,
    from_column,
    level_name,
    with_known_levels,
    with_levels,
)

_KEEPS_LEVELS = {*RELABELLING, "as.character"}


@dataclass(frozen=True)
class Covariate:
    """A column that the right side reads.

    `levels` are its values, the reference first, if it acts as a factor. `default` is that
    reference or the mean. `low` and `high` are the range of numbers and dates.
    """

    name: str
    levels: tuple[Any, ...] | None
    default: Any
    low: Any = None
    high: Any = None
    date_order: str = ""  # of dates that came as text
    unit: str = ""  # of a duration


def read_value(frame: pd.DataFrame, name: str, dates: bool | None = None) -> tuple[Column, Value]:
    """A cleaned column, and the same for evaluation. `dates` is as in `clean_column`."""
    column, complaint = clean_column(frame, name, dates=dates)
    raw = raw_column(frame, name)
    value = replace(from_column(column), contrast=contrast_from_r(raw), unit=duration_unit(raw))
    if value.is_coded and not isinstance(raw.dtype, pd.CategoricalDtype):
        value = replace(value, kind="text", complaint=complaint)
    return column, value


def _relabelled(expression: Expression) -> str | None:
    """The column of which this is only a relabelling, such as g in relevel(factor(g), "b")."""
    if expression.is_column:
        return expression.variables[0]
    if expression.function in ("(", "I") or expression.function in _KEEPS_LEVELS:
        return _relabelled(expression.arguments[expression.keywords.index("x")])
    return None


def _declared_factors(expression: Expression) -> Iterator[str | None]:
    if expression.function in _KEEPS_LEVELS:
        yield _relabelled(expression)
    for argument in expression.arguments:
        if expression.function == "interaction":
            yield _relabelled(argument)
        yield from _declared_factors(argument)


def describe(
    frame: pd.DataFrame,
    columns: Mapping[str, Column],
    expressions: Iterable[Expression],
    values: Mapping[str, Value],
) -> dict[str, Covariate]:
    """Summarise the kept rows of `columns`, given the terms' variables and their values."""
    factors: set[str | None] = set()
    coded: dict[str | None, Value] = {}
    for expression in expressions:
        factors.update(_declared_factors(expression))
        if values[expression.label].is_coded:
            coded.setdefault(_relabelled(expression), values[expression.label])
    covariates = {}
    for name, column in columns.items():
        if isinstance(column, np.ndarray) and name not in factors:
            measured = _measured(name, in_own_zone(column, frame, name))
            covariates[name] = replace(measured, date_order=date_order(raw_column(frame, name)))
            continue
        levels = _levels(column, coded.get(name))
        if column.dtype.kind == "f" and raw_column(frame, name).dtype.kind != "f":
            levels = [int(level) if level.is_integer() else level for level in levels]
        covariates[name] = Covariate(name, tuple(levels), levels[0] if levels else None)
    return {k: replace(c, unit=duration_unit(raw_column(frame, k))) for k, c in covariates.items()}


def _measured(name: str, column: Any) -> Covariate:
    finite = pd.notna(column) if column.dtype.kind == "M" else np.isfinite(column)
    present = column if finite.all() else column[finite]
    if not len(present):
        return Covariate(name, None, np.nan, np.nan, np.nan)
    if column.dtype.kind == "M":
        dates = pd.DatetimeIndex(present)
        return Covariate(name, None, dates.mean(), dates.min(), dates.max())
    with np.errstate(over="ignore"):
        mean = float(present.mean())
    return Covariate(name, None, mean, float(present.min()), float(present.max()))


def _levels(column: Column, variable: Value | None) -> list[Any]:
    """The values that occur, in the order of the term that codes them."""
    own = as_text(from_column(column))
    example = np.full(len(own.levels) + 1, -1)
    example[own.data] = np.arange(len(own.data))
    rows = example[:-1][example[:-1] >= 0]
    if variable is not None:
        ranks, contrast = variable.data[rows], variable.contrast
        if contrast is not None and contrast.scheme in ("treatment", "SAS"):
            base = contrast.base or variable.levels[-(contrast.scheme == "SAS")]
            ranks = np.where(np.array(variable.levels)[ranks] == base, -1, ranks)
        rows = rows[np.argsort(ranks, kind="stable")]
    return (
        list(pd.DatetimeIndex(column[rows])) if column.dtype.kind == "M" else column[rows].tolist()
    )


def with_dates(frame: pd.DataFrame, covariate: Covariate) -> pd.DataFrame:
    """New rows, with a covariate's dates and durations read as they were in fitting."""
    column = raw_column(frame, covariate.name)
    if unit := duration_unit(column):
        return frame.assign(**{covariate.name: in_unit(column, covariate.unit or unit)})
    dates = dated(column, covariate.name, covariate.date_order)
    return frame.assign(**{covariate.name: column if dates is None else dates})


def read_new_value(frame: pd.DataFrame, covariate: Covariate, fitted: Value) -> Value:
    """A column of new data, in the type and with the levels that it had in fitting."""
    name, known = covariate.name, covariate.levels or ()
    if fitted.kind == "date" or fitted.unit:
        frame = with_dates(frame, covariate)
    elif known and isinstance(known[0], pd.Period | pd.Timedelta | pd.Timestamp):
        # They were fitted as labels, and must not now be read as times.
        frame = frame.assign(**{name: raw_column(frame, name).astype("category")})
    value = from_column(clean_column(frame, name, quiet=True)[0])
    if fitted.is_coded:
        is_text = all(isinstance(level, str) for level in known)
        if is_text and not value.is_coded and not value.missing().all():
            raise ScoresError(
                f"{name!r} was fitted as text, with the levels {listing(known, 20)}, but the new "
                f"values are {value.kind}s. Give its levels as strings."
            )
        value = with_known_levels(as_text(value), [level_name(x) for x in known], repr(name))
        return replace(fitted, data=with_levels(value, fitted.levels).data)
    if fitted.kind == "date":
        return as_dates(value)
    if value.is_coded:  # a grid may hold numbers or flags as categories
        cells = raw_column(frame, name).astype(object).to_frame(name)
        value = from_column(clean_column(cells, name, quiet=True)[0])
    if fitted.kind == "logical":
        fits = not value.is_coded and bool(np.isin(value.data[~value.missing()], (0, 1)).all())
    else:
        fits = value.kind in ("number", "logical")
    if not fits:
        sort = "True or False" if fitted.kind == "logical" else "numbers"
        found = listing(raw_column(frame, name).unique(), 4)
        raise ScoresError(f"{name!r} was fitted as {sort}, but the new values are {found}.")
    return replace(fitted, data=value.data)
