"""Grouping factors. They only name things, so they may have any number of levels."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Ints, combinations
from ...data import clean_column, read_labels
from ...errors import ScoresError
from ...formula import Expression
from ...formula.covariates import read_value
from ...formula.evaluation import Evaluator
from ...formula.factors import FACTORS
from ...formula.values import as_text, level_name


def _unwrapped(expression: Expression) -> Expression:
    while expression.function in ("factor", "as.factor", "(") and len(expression.arguments) == 1:
        expression = expression.arguments[0]
    return expression


def is_factor(expression: Expression, frame: pd.DataFrame) -> bool:
    if not expression.is_column:
        return expression.function in (*FACTORS, "as.character")
    try:
        column = clean_column(frame, expression.variables[0], quiet=True)[0]
    except ScoresError:  # text that no term could use, such as a great many ids
        return True
    return isinstance(column, pd.Categorical | pd.arrays.BooleanArray)


def read_factor(expression: Expression, frame: pd.DataFrame, text: str) -> tuple[Ints, pd.Index]:
    """Codes, which are -1 where it is missing, and their labels. `text` is the formula."""
    if (expression := _unwrapped(expression)).is_column:
        return read_labels(frame, expression.variables[0])
    columns = {name: read_value(frame, name)[1] for name in expression.variables}
    value = as_text(Evaluator(text, columns).rows(expression))
    return value.data, pd.Index(value.levels)


def combine(factors: Sequence[tuple[Ints, pd.Index]], rows: Ints) -> tuple[Ints, pd.Index]:
    """The combinations that occur in `rows`, labelled "a:b" as in lme4 if there are several."""
    codes = combinations(len(rows), *(own[rows] for own, _ in factors))
    first = np.empty(codes.max(initial=-1) + 1, dtype=np.intp)
    first[codes] = np.arange(len(codes))
    parts = [labels.take(own[rows][first]) for own, labels in factors]
    if len(parts) == 1:
        return codes, parts[0]
    return codes, pd.Index([":".join(map(level_name, cell)) for cell in zip(*parts, strict=True)])


def find_groups(factors: Sequence[tuple[Ints, pd.Index]], known: Iterable[Any]) -> Ints:
    """The place of each row's combination among the `known` labels, or -1 if it has none."""
    rows = np.flatnonzero(np.all([codes >= 0 for codes, _ in factors], axis=0))
    codes, labels = combine(factors, rows)
    places = {level_name(label): at for at, label in enumerate(known)}
    found = np.full(len(factors[0][0]), -1)
    found[rows] = np.array([places.get(level_name(label), -1) for label in labels], int)[codes]
    return found
