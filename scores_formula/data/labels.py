"""Columns that only name things, such as ids."""

import re
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from ..arrays import Ints, combinations, pick
from ..errors import warn
from .dates import AmbiguousDates, dated
from .r_attributes import UNITS, in_unit, recorded
from .tables import raw_column
from .text import distinct_cells, merge_padded, recode, sort_levels, warn_of_odd_levels


def read_labels(frame: pd.DataFrame, name: Any) -> tuple[Ints, pd.Index]:
    """Codes (-1 where missing) and the labels in use, for a column that only names things.

    Numbers, dates and numeric text are ordered by value, categoricals by their categories, and
    other text naturally ("s2" before "s10").
    """
    column = raw_column(frame, name)
    if column.dtype.kind == "m" and (unit := recorded(column, UNITS)):
        column = pd.Series(in_unit(column, unit))
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, labels = column.array.codes, column.array.categories
        if infer_dtype(labels) == "string":
            codes, words = merge_padded(codes, labels.tolist(), name)
            labels = pd.Index(words)
        used = np.bincount(codes.astype(np.intp) + 1, minlength=len(labels) + 1)[1:] > 0
        return recode(codes, used.cumsum() - 1), labels[used]
    if column.dtype.kind in "iufbMm":
        codes, labels = pd.factorize(column, sort=True)
        if column.dtype.kind in "iufb":
            labels = pd.Index(labels.to_numpy(getattr(labels.dtype, "numpy_dtype", None)))
            if labels.hasnans:  # Arrow tells NaN from null
                codes, labels = np.where(labels.isna()[codes], -1, codes), labels.dropna()
        return codes, pd.DatetimeIndex(labels) if column.dtype.kind == "M" else labels
    codes, cells = distinct_cells(column, name)
    if not any(isinstance(cell, str | bytes) for cell in cells):
        try:
            order = np.argsort(cells)
        except TypeError:  # values of types that do not compare are ordered by their text
            pass
        else:
            labels = pd.Index(cells[order].tolist(), tupleize_cols=False)
            return recode(codes, np.argsort(order)), labels
    codes, words = merge_padded(codes, cells, name)
    warn_of_odd_levels(words, name)
    codes, words = sort_levels(codes, words, _natural_keys(words))
    return codes, pd.Index(words)


def read_combinations(columns: dict[str, tuple[Ints, pd.Index]]) -> tuple[Ints, pd.DataFrame]:
    """Codes for the combinations of several columns' labels, and a sorted row for each."""
    known = np.logical_and.reduce([own >= 0 for own, _ in columns.values()])
    codes: Ints = np.zeros(0, np.intp)
    if known.any():
        codes = combinations(int(known.sum()), *(pick(own, known) for own, _ in columns.values()))
    first = np.empty(codes.max(initial=-1) + 1, np.intp)
    first[codes] = np.arange(len(codes))
    combined = np.full(len(known), -1)
    combined[known] = codes
    rows = np.flatnonzero(known)[first]
    return combined, pd.DataFrame({k: labels[own[rows]] for k, (own, labels) in columns.items()})


def dated_coordinate(labels: Any, name: str) -> Any:
    """A field's coordinate as dates if it holds them. Ambiguous ones can still serve as names."""
    try:
        dates = dated(labels, name)
    except AmbiguousDates as error:
        warn(f"{error} Until then they are names, in no order of time.")
        dates = None
    return labels if dates is None else dates


def _natural_keys(words: list[str]) -> list[Any]:
    try:
        numbers = [Decimal(word) for word in words]  # exact, however long the id
        if all(number.is_finite() for number in numbers):
            return list(zip(numbers, words, strict=True))
    except ArithmeticError:
        pass
    digits = re.compile(r"\d+")
    return [(digits.sub(lambda run: run[0].zfill(40), word.casefold()), word) for word in words]
