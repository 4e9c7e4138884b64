"""Evaluates expressions on columns. Users' text only ever selects among known functions."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..data.text import are_codes
from ..errors import FormulaError, ScoresError, ScoresWarning
from .expressions import FUNCTIONS, STATEFUL, Expression
from .syntax import point_at
from .values import (
    State,
    Value,
    from_python,
    matrix,
    require_aligned,
    require_room,
)


@dataclass(frozen=True)
class Evaluator:
    """`states` starts empty on the training rows, and is then reused for new ones."""

    text: str
    columns: Mapping[str, Value]
    states: dict[str, State] = field(default_factory=dict)

    def error(self, expression: Expression, message: str) -> FormulaError:
        return point_at(self.text, expression.span, message)

    def rows(self, expression: Expression) -> Value:
        """The value of a term or an outcome, which needs an entry for each row."""
        with np.errstate(all="ignore"):  # callers look for the NaN and Inf that result
            value = self.value(expression)
        if value is None or not value.per_row:
            message = f"{expression.label} does not have a value for each row of the data."
            raise self.error(expression, message)
        if value.complaint and not are_codes(value.levels):
            raise ScoresError(value.complaint)
        return value

    def value(self, expression: Expression) -> Value | None:
        if expression.function is None:
            is_column = expression.is_column
            return self.columns[expression.variables[0]] if is_column else expression.constant
        state = self.states.setdefault(expression.label, {})
        if "summary" in state:
            return state["summary"]
        arguments = [self.value(argument) for argument in expression.arguments]
        try:
            value = _call(expression, arguments, state)
        except ScoresWarning:
            raise
        except Exception as error:  # numpy's, formulaic's, or that of a function from context=
            message = f"In {expression.label}: {error}"
            if isinstance(error, AttributeError) and any(a is None for a in arguments):
                message = f"In {expression.label}: an argument that is needed is NULL."
            raise self.error(expression, message) from error
        if value is not None and expression.variables and not value.per_row:
            state["summary"] = value  # mean(x) stays the training mean on a grid
        return value


def _call(expression: Expression, arguments: list[Any], state: State) -> Value | None:
    function = expression.function
    if callable(function):
        return _call_own(function, arguments, expression.keywords, state)
    if function == "cbind":
        return _cbind(expression, arguments)
    if function == "rcs":  # its columns are named after its variable
        state["name"] = expression.arguments[expression.keywords.index("x")].label
    learned = [state] if function in STATEFUL else []
    return _apply(FUNCTIONS[str(function)], arguments, expression.keywords, *learned)


def _apply(
    function: Callable[..., Any], arguments: list[Any], keywords: tuple[str, ...], *first: Any
) -> Any:
    pairs = list(zip(keywords, arguments, strict=True))
    positional = [argument for keyword, argument in pairs if not keyword]
    return function(*first, *positional, **{keyword: a for keyword, a in pairs if keyword})


def _cbind(expression: Expression, arguments: list[Value]) -> Value:
    if not any(argument.per_row for argument in arguments):
        raise ScoresError("cbind() needs columns of the data.")
    require_aligned(*arguments)
    require_room(max(len(argument.data) for argument in arguments), len(arguments))
    names = [
        keyword or (argument.variables[0] if argument.is_column else "")
        for keyword, argument in zip(expression.keywords, expression.arguments, strict=True)
    ]
    columns = np.broadcast_arrays(*(argument.numbers() for argument in arguments))
    return matrix(np.column_stack(columns), names if any(names) else ())


def to_python(value: Value | None, rows: slice = slice(None)) -> Any:
    """A constant as a number, string or list, and a column as an array of its own."""
    if value is None:
        return None
    if not value.per_row:
        entries = value.constants("It")
        return entries[0] if len(entries) == 1 else entries
    if value.is_coded:
        return np.array([*value.levels, None], dtype=object)[value.data[rows]]
    is_flag = value.kind == "logical" and not value.missing().any()
    return value.data[rows].astype(bool if is_flag else float)


def _call_own(
    function: Callable[..., Any], arguments: list[Any], keywords: tuple[str, ...], state: State
) -> Value | None:
    """Call a function from `context=`. It has no state, so it must treat each row by itself."""

    def on(rows: slice) -> Any:
        return _apply(function, [to_python(argument, rows) for argument in arguments], keywords)

    result = on(slice(None))
    value = from_python(result)
    lengths = [len(a.data) for a in arguments if a is not None and a.per_row]
    if value is None or not lengths or np.ndim(result) == 0 or len(value.data) != lengths[0]:
        return value
    if not state and lengths[0] > 1:
        state["checked"] = True
        half = lengths[0] // 2
        for rows in slice(half), slice(half, None), slice(1):
            if not _same(np.asarray(result)[rows], np.asarray(on(rows))):
                raise ScoresError(
                    "Its value for a row depends on the other rows, so it would mean something "
                    "else on a grid. Compute it as a column, or use scale(), mean() and the like."
                )
    return replace(value, per_row=True)


def _same(first: np.ndarray, second: np.ndarray) -> bool:
    if first.shape != second.shape:
        return False
    if first.dtype.kind == "f":
        rounding = 1e-12 * np.abs(first[np.isfinite(first)]).max(initial=0)
        return np.allclose(first, second, rtol=1e-9, atol=rounding, equal_nan=True)
    return bool(np.all((first == second) | (pd.isna(first) & pd.isna(second))))
