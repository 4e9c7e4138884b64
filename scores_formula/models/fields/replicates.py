"""The replicates' labels, and their order in time."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Floats, Ints
from ...data import raw_column, read_labels, recode
from ...data.dates import MONTHS, AmbiguousDates, dated
from ...data.domain import as_numbers, in_words, is_continuous
from ...data.labels import read_combinations

_CALENDAR = ("year", "quarter", "month", "week", "day", "hour", "minute", "second")


def read_replicates(frame: pd.DataFrame, names: list[str]) -> tuple[Ints, pd.Index]:
    """Each row's replicate, or -1, and the replicates in order. Several columns are levels."""
    if all(name.lower() in _CALENDAR for name in names):
        names = sorted(names, key=lambda name: _CALENDAR.index(name.lower()))
    columns = {name: _read_times(frame, name) for name in names}
    if len(names) == 1:
        return columns[names[0]]
    codes, labels = read_combinations(columns)
    return codes, pd.MultiIndex.from_frame(labels)


def _read_times(frame: pd.DataFrame, name: str) -> tuple[Ints, pd.Index]:
    """A CategoricalIndex marks names whose order is known."""
    codes, labels = read_labels(frame, name)
    labels = labels.rename(name)
    if labels.inferred_type != "string":
        return codes, labels
    with suppress(AmbiguousDates):  # only a correlation needs their order
        if (dates := dated(labels, name)) is not None:
            rank, labels = pd.factorize(dates, sort=True)
            return recode(codes, rank), labels.rename(name)
    if not getattr(raw_column(frame, name).dtype, "ordered", False):
        months = labels.str.lower().map(MONTHS)
        if months.hasnans:
            return codes, labels
        order = np.argsort(months)
        codes, labels = recode(codes, np.argsort(order)), labels[order]
    return codes, pd.CategoricalIndex(labels, labels, name=name)


def called(replicates: pd.Index) -> str:
    return ", ".join(map(str, replicates.names))


def in_text(label: Any) -> str:
    """A replicate's label, in words."""
    return f"({', '.join(map(in_words, label))})" if isinstance(label, tuple) else in_words(label)


def is_ordered(replicates: pd.Index) -> bool:
    """Whether the order is known, as that of plain text is not. Ambiguous dates are an error."""
    levels = [replicates.get_level_values(at) for at in range(replicates.nlevels)]
    texts = [level for level in levels if level.inferred_type in ("string", "bytes")]
    for level in texts:
        dated(level, level.name)
    return not texts


def as_times(replicates: pd.Index) -> Floats | None:
    """Numbers as they are, and dates and durations in days."""
    if isinstance(replicates, pd.MultiIndex):
        return _from_parts(replicates.to_frame(index=False).rename(columns=str.lower))
    if isinstance(replicates, pd.PeriodIndex):
        replicates = replicates.to_timestamp()
    if is_continuous(column := replicates.to_series()):
        return as_numbers(column)
    try:  # durations, and dates that are objects, such as those of a model's calendar
        since = pd.to_timedelta([value - replicates[0] for value in replicates])
    except (TypeError, ValueError):
        return None
    if isinstance(replicates, pd.CategoricalIndex):
        return None
    return since.to_numpy() / np.timedelta64(1, "D")


def _from_parts(parts: pd.DataFrame) -> Floats | None:
    """The days of columns called year, month and perhaps day, hour and so on."""
    if "month" in parts and not is_continuous(parts["month"]):
        parts["month"] = [MONTHS.get(str(month).lower(), month) for month in parts["month"]]
    try:
        return as_numbers(pd.to_datetime(parts if "day" in parts else parts.assign(day=1)))
    except (TypeError, ValueError):
        return None
