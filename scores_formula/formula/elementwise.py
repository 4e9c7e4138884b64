"""Operators and functions that work on each row by itself, with R's rules for missing values."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..data import alphabetical
from ..data.r_attributes import SECONDS
from ..errors import ScoresError, require_choice
from .values import (
    Value,
    as_dates,
    as_text,
    combined,
    option,
    positions,
    require_aligned,
    whole,
    with_levels,
    with_unit,
)

_KEEP_UNITS = (np.abs, np.floor, np.ceil, np.trunc)


def _unary(function: Callable[..., Any], x: Value) -> Value:
    return combined("number", function(x.numbers()), x, unit=x.unit * (function in _KEEP_UNITS))


def _paired(x: Value, y: Value) -> tuple[Value, Value]:
    """Durations meet dates in days and, as in R, durations of another unit in seconds."""
    require_aligned(x, y)
    differ = x.unit and y.unit and x.unit != y.unit
    unit = "days" if "date" in (x.kind, y.kind) else "secs" if differ else ""
    return with_unit(x, unit), with_unit(y, unit)


def _binary(function: Callable[..., Any], x: Value, y: Value) -> Value:
    x, y = _paired(x, y)
    data, unit = function(x.numbers(), y.numbers()), ""
    if function in (np.add, np.subtract):
        if (x.kind == "date") != (y.kind == "date"):
            return combined("date", data, x, y)
        unit = "days" if x.kind == "date" else x.unit or y.unit
    elif function in (np.multiply, np.divide, np.mod) and not y.unit:
        unit = x.unit
    elif function is np.multiply and not x.unit:
        unit = y.unit
    return combined("number", data, x, y, unit=unit)


def _signed(function: Callable[..., Any], x: Value, *y: Value) -> Value:
    if y:
        return _binary(function, x, *y)
    return combined("number", function(0.0, x.numbers()), x, unit=x.unit)


def _shared_levels(x: Value, y: Value) -> tuple[Value, Value]:
    x, y = as_text(x), as_text(y)
    levels = sorted({*x.levels, *y.levels}, key=alphabetical)
    return with_levels(x, levels), with_levels(y, levels)


def _compare(function: Callable[..., Any], x: Value, y: Value) -> Value:
    x, y = _paired(x, y)
    by_order = function not in (np.equal, np.not_equal)
    if "date" in (x.kind, y.kind):
        x, y = as_dates(x), as_dates(y)
    elif by_order and (x.ordered or y.ordered):
        levels = x.levels if x.ordered else y.levels
        x, y = as_text(x), as_text(y)
        if not {*x.levels, *y.levels} <= set(levels):
            raise ScoresError("An ordered factor can only be compared with its own levels.")
        x, y = with_levels(x, levels), with_levels(y, levels)
    elif x.is_coded or y.is_coded:
        if by_order and (x.complaint or y.complaint or not x.kind == y.kind == "text"):
            message = "Only numbers, dates and ordered factors can be compared by size."
            raise ScoresError(x.complaint or y.complaint or message)
        if not (x.is_coded and y.is_coded) and (x.complaint or y.complaint):
            raise ScoresError(x.complaint or y.complaint)
        x, y = _shared_levels(x, y)
    else:
        x.numbers(), y.numbers()
    missing = x.missing() | y.missing()
    return combined("logical", np.where(missing, np.nan, function(x.data, y.data)), x, y)


def _logic(decisive: bool, x: Value, y: Value) -> Value:
    """`|` and `&`: one decisive side (TRUE for or, FALSE for and) outweighs a missing one."""
    require_aligned(x, y)
    x, y = _as_logical(x), _as_logical(y)
    otherwise = np.where(x.missing() | y.missing(), np.nan, not decisive)
    decided = (x.data == decisive) | (y.data == decisive)
    return combined("logical", np.where(decided, decisive, otherwise), x, y)


def _as_logical(x: Value) -> Value:
    return combined("logical", np.abs(np.sign(x.numbers())), x)


def _not(x: Value) -> Value:
    return combined("logical", 1 - _as_logical(x).data, x)


def _invert(x: Value) -> Value:
    if x.kind != "logical":
        raise ScoresError("Inside a term, ~ can only negate a logical value.")
    return _not(x)


def _is_in(x: Value, table: Value) -> Value:
    """As in R, a missing value is simply not in the table."""
    if table.per_row:
        raise ScoresError("Inside a call, the right side of %in% must be constants.")
    if x.kind == "date":
        table = as_dates(table)
    if x.complaint and not table.is_coded:
        raise ScoresError(x.complaint)
    if x.is_coded or table.is_coded:
        x, table = _shared_levels(x, table)
        return combined("logical", np.isin(x.data, table.data), x)
    found = np.isin(x.numbers(), table.numbers()) | (x.missing() & table.missing().any())
    return combined("logical", found, x)


def _ifelse(test: Value, yes: Value, no: Value) -> Value:
    require_aligned(test, yes, no)
    if not test.per_row and (yes.per_row or no.per_row):
        raise ScoresError("The test must depend on the data.")
    if yes.complaint or no.complaint:
        raise ScoresError(yes.complaint or no.complaint)
    if "factor" in (yes.kind, no.kind):
        raise ScoresError("R would use the factor's codes here. Wrap it in as.character().")
    chosen = test.numbers() != 0
    if yes.is_coded or no.is_coded:
        yes, no = _shared_levels(yes, no)
        codes = np.where(test.missing(), -1, np.where(chosen, yes.data, no.data))
        return Value("text", codes, test.per_row, yes.levels)
    picked = np.where(test.missing(), np.nan, np.where(chosen, yes.numbers(), no.numbers()))
    return combined("logical" if yes.kind == no.kind == "logical" else "number", picked, test)


def _extreme(largest: bool, x: Value, *others: Value, na_rm: Value | None = None) -> Value:
    require_aligned(x, *others)
    choices = (np.fmin, np.fmax) if option(na_rm, "na.rm", False) else (np.minimum, np.maximum)
    data = reduce(choices[largest], [with_unit(value, x.unit).numbers() for value in (x, *others)])
    return combined("number", data, x, *others, unit=x.unit)


def _clip(a: Value, a_min: Value | None, a_max: Value | None) -> Value:
    a = a if a_min is None else _extreme(True, a, a_min)
    return a if a_max is None else _extreme(False, a, a_max)


def _log(x: Value, base: Value | None = None) -> Value:
    if base is None:
        return _unary(np.log, x)
    exact = None if base.per_row else {2: np.log2, 10: np.log10}.get(option(base, "base", None))
    return _unary(exact, x) if exact else _binary(np.divide, _log(x), _log(base))


def _round(x: Value, digits: Value | None = None) -> Value:
    """R picks the nearer of the two candidates as doubles, and the even one if they tie."""
    scale, numbers = 10.0 ** whole(digits, "digits", 0, -15, 15), x.numbers()
    steps = np.floor(numbers * scale)
    down, up = steps / scale, np.ceil(numbers * scale) / scale
    below, above = numbers - down, up - numbers
    rounds_down = (below < above) | ((below == above) & (steps % 2 == 0))
    return combined("number", np.where(rounds_down, down, up), x, unit=x.unit)


def _np_round(a: Value, decimals: Value | None = None) -> Value:
    return _unary(partial(np.round, decimals=whole(decimals, "decimals", 0, -15, 15)), a)


def _as_numeric(x: Value, units: Value | None = None) -> Value:
    if units is not None:
        unit = option(units, "units", "days")
        require_choice("units", unit, SECONDS)
        return combined("number", with_unit(replace(x, unit=x.unit or "days"), unit).numbers(), x)
    if x.kind == "factor":
        return combined("number", np.where(x.missing(), np.nan, x.data + 1), x)
    if x.kind == "text":
        parsed = pd.to_numeric(np.array(x.levels, dtype=object), errors="coerce")
        return combined("number", np.append(parsed, np.nan)[x.data], x)
    return combined("number", x.numbers(), x)


def _as_character(x: Value) -> Value:
    x = as_text(x)
    levels = sorted(x.levels, key=alphabetical)
    return Value("text", with_levels(x, levels).data, x.per_row, tuple(levels))


def _change_case(change: Callable[[str], str], x: Value) -> Value:
    x = as_text(x)
    words = [change(level) for level in x.levels]
    levels = tuple(dict.fromkeys(words))
    codes = positions([*words, None], levels)[x.data]
    return _as_character(replace(x, data=codes, levels=levels))


_SAME_NAME = "sqrt exp expm1 log1p log2 log10 sin cos tan sinh cosh tanh abs sign floor trunc"
_NUMPY_ONLY = "log exp2 square cbrt absolute fabs ceil rint reciprocal deg2rad radians"
_INVERSES = ["sin", "cos", "tan", "sinh", "cosh", "tanh"]
_UNARY = {
    **{name: getattr(np, name) for name in [*_SAME_NAME.split(), "exp2"]},
    **{f"np.{name}": getattr(np, name) for name in f"{_SAME_NAME} {_NUMPY_ONLY}".split()},
    **{f"{arc}{name}": getattr(np, f"arc{name}") for name in _INVERSES for arc in ("a", "np.arc")},
    "ceiling": np.ceil,
    "plogis": special.expit,
    "qlogis": special.logit,
    "pnorm": special.ndtr,
    "qnorm": special.ndtri,
    "lgamma": special.gammaln,
}
_BINARY = {
    "*": np.multiply,
    "/": np.divide,
    **dict.fromkeys(["^", "np.power", "pow"], np.power),
    **dict.fromkeys(["%%", "%", "np.mod"], np.mod),
    **dict.fromkeys(["%/%", "//"], np.floor_divide),
    **dict.fromkeys(["atan2", "np.arctan2"], np.arctan2),
    "np.minimum": np.minimum,
    "np.maximum": np.maximum,
    "np.hypot": np.hypot,
}
_COMPARISONS = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}

ELEMENTWISE: dict[str, Callable[..., Value]] = {
    **{name: partial(_unary, function) for name, function in _UNARY.items()},
    **{name: partial(_binary, function) for name, function in _BINARY.items()},
    **{name: partial(_compare, function) for name, function in _COMPARISONS.items()},
    **dict.fromkeys(["(", "I"], lambda x: x),
    **dict.fromkeys(["|", "np.logical_or"], partial(_logic, True)),
    **dict.fromkeys(["&", "np.logical_and"], partial(_logic, False)),
    **dict.fromkeys(["!", "np.logical_not"], _not),
    **dict.fromkeys(["%in%", "np.isin"], _is_in),
    **dict.fromkeys(["ifelse", "np.where"], _ifelse),
    **dict.fromkeys(["is.na", "np.isnan"], lambda x: combined("logical", x.missing(), x)),
    **dict.fromkeys(["as.numeric", "as.double"], _as_numeric),
    "+": partial(_signed, np.add),
    "-": partial(_signed, np.subtract),
    "~": _invert,
    "log": _log,
    "round": _round,
    "np.round": _np_round,
    "np.clip": _clip,
    "pmin": partial(_extreme, False),
    "pmax": partial(_extreme, True),
    "xor": lambda x, y: _compare(np.not_equal, _as_logical(x), _as_logical(y)),
    "as.integer": lambda x: _unary(np.trunc, _as_numeric(x)),
    "as.logical": _as_logical,
    "as.character": _as_character,
    "as.Date": lambda x: combined("date", np.floor(as_dates(x).data), x),
    "tolower": partial(_change_case, str.lower),
    "toupper": partial(_change_case, str.upper),
}
