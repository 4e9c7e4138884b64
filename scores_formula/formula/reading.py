"""How a formula's use of a column settles what its text means, and the unit of its times."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from ..data import raw_column
from ..data.dates import model_calendar
from ..data.r_attributes import warn_of_lost_unit
from ..errors import warn
from .evaluation import Evaluator
from .expressions import Expression
from .factors import RELABELLING
from .parse import Formula

_MAKE_LEVELS = {*RELABELLING, "as.character", "interaction", "tolower", "toupper"}
_TAKE_TEXT = {*_MAKE_LEVELS, "(", "I", "==", "!=", "%in%", "np.isin", "ifelse", "np.where", "is.na"}
_ARITHMETIC = ("+", "-", "/", "%%", "%/%", "<", "<=", ">", ">=")
_CONVERSIONS = ("as.numeric", "as.double", "as.integer")


def _calls(expressions: Iterable[Expression]) -> Iterator[Expression]:
    for expression in expressions:
        if expression.function is not None:
            yield expression
            yield from _calls(expression.arguments)


def wants_dates(formula: Formula, expressions: Iterable[Expression]) -> dict[str, bool]:
    """True for columns that must be measurements, and False for those that must be text."""
    wanted: dict[str, bool] = {}
    for special in formula.specials:
        if special.options.get("bs") != "re":
            wanted |= {a.variables[0]: True for a in special.arguments if a.is_column}
    for call in _calls(expressions):
        for name in (argument.variables[0] for argument in call.arguments if argument.is_column):
            if call.function in _MAKE_LEVELS or callable(call.function):
                wanted.setdefault(name, False)
            elif call.function not in _TAKE_TEXT:
                wanted[name] = True
    return wanted


def _warn_of_seconds(call: Expression, evaluator: Evaluator) -> None:
    """In `time + 3600` or `time / 86400`, the number can only be meant as seconds."""
    if len(call.arguments) != 2 or any(c.function in _CONVERSIONS for c in _calls([call])):
        return
    time, number = sorted(call.arguments, key=lambda argument: not argument.variables)
    columns = [evaluator.columns[name] for name in time.variables]
    clocked = any(c.kind == "date" and np.any(c.data > np.floor(c.data)) for c in columns)
    value = evaluator.value(number) if clocked and not number.variables else None
    if value is not None and value.kind == "number" and np.any(value.data.clip(1) % 900 == 0):
        warn(
            f"In {call.label}, times count in days, where R counts seconds. For seconds, write "
            f'as.numeric({time.variables[0]}, units="secs"), and to keep days, units="days".'
        )


def _without_units(expressions: Iterable[Expression]) -> Iterator[str]:
    """The columns that are read anywhere but in as.numeric(..., units=)."""
    for expression in expressions:
        if expression.is_column:
            yield expression.variables[0]
        elif "units" not in expression.keywords:
            yield from _without_units(expression.arguments)


def check_time_units(
    frame: pd.DataFrame, expressions: Iterable[Expression], evaluator: Evaluator
) -> None:
    """Warn where a time becomes a number that R, or the time's own calendar, counts otherwise."""
    expressions = list(expressions)
    for call in dict.fromkeys(c for c in _calls(expressions) if c.function in _ARITHMETIC):
        _warn_of_seconds(call, evaluator)
    conversions = dict.fromkeys(c for c in _calls(expressions) if c.function in _CONVERSIONS)
    converted = set(_without_units(conversions))
    for name in dict.fromkeys(_without_units(expressions)):
        warn_of_lost_unit(raw_column(frame, name), name in converted)
    for call in conversions:
        times = [name for name in call.variables if evaluator.columns[name].kind == "date"]
        units = {evaluator.columns[name].unit for name in call.variables} - {""}
        inner = call.arguments[call.keywords.index("x")]
        with np.errstate(all="ignore"):
            value = evaluator.value(inner) if times or units else None
        if "units" in call.keywords:
            # A plain number is taken as days, which is wrong if it came from another unit.
            if value is None or (units - {"days"} and value.kind != "date" and not value.unit):
                raise evaluator.error(call, "units= is for dates and durations. Leave it out.")
            continue
        if not times or value is None or value.kind not in ("date", "number"):
            continue
        in_days = f'as.numeric({inner.label}, units="days")'
        if calendar := model_calendar(raw_column(frame, times[0])):
            warn(
                f"{call.label} counts real days, so a year of the {calendar} calendar is 365.25 "
                f"long. If the formula allows for that, write {in_days}."
            )
        elif np.any(value.data > np.floor(value.data)):
            warn(
                f"{call.label} counts days, but {times[0]!r} has times of day, which R counts in "
                f'seconds. For seconds write as.numeric({inner.label}, units="secs"), and to keep '
                f"days, {in_days}."
            )
