"""Dates that come as text, or in the calendar of a climate model."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Ints
from ..errors import ScoresError, listing
from .text import distinct_cells, trim

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
MONTHS = {"sept": 9} | {
    name[:length]: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for length in (3, 9)
}
_MONTH = f"(?:{'|'.join(sorted(MONTHS, key=len, reverse=True))})"
_PART = rf"(\d{{4}}|\d\d?|{_MONTH})(?:st|nd|rd|th)?"
_GAP = r"(?:[-/.,] ?| |\., |(?<=\d)(?=[a-z]{3})|(?<=[a-z]{3})(?=\d))"
_CLOCK = r"\d\d?:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[ap]m)? ?(?:z|utc|gmt|[-+]\d\d(?::?\d\d)?)?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_DATE = re.compile(rf"{_WEEKDAY}{_PART}{_GAP}{_PART}{_GAP}{_PART}(?:(?:t|,? +)({_CLOCK}))?")
_YEAR_MONTH = re.compile(rf"(\d{{4}})[-/ ](\d\d?|{_MONTH})|(\d\d?|{_MONTH})[-/ ](\d{{4}})")
# Where the year, the month and the day stand.
_ORDERS = {"year first": (0, 1, 2), "day first": (2, 1, 0), "month first": (2, 0, 1)}
_OPTIONS = {"year first": "yearfirst=True", "day first": "dayfirst=True"}
_REAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")


class AmbiguousDates(ScoresError):
    """Text that gives other dates when it is read another way."""


def read_dates(cells: Sequence[Any] | np.ndarray, name: Any, order: str = "") -> np.ndarray | None:
    """Distinct cells as datetime64 in UTC, or None unless all are dates. Blank ones are NaT.

    `order` is that of the data's own dates, by `date_order`. It settles what is ambiguous.
    """
    if len(cells) and all(calendar_of(cell) for cell in cells):
        return np.array([_on_real_calendar(cell) for cell in cells], dtype="datetime64[us]")
    table, readings = _readings(cells)
    if not readings:
        return None
    readings, filled = {order: readings[order]} if order in readings else readings, table.index
    _require_one_reading(readings, np.asarray(cells, dtype=object)[filled], name)
    codes, clocks = pd.factorize(table[3])
    since = pd.to_datetime(
        "1970-01-01 " + clocks.str.upper(), format="mixed", utc=True, errors="coerce"
    )
    if since.hasnans:
        return None
    dates = np.full(len(cells), np.datetime64("NaT", "us"))
    dates[filled] = next(iter(readings.values()))
    dates[filled] += (
        since.tz_convert(None).to_numpy("datetime64[us]").view("timedelta64[us]")[codes]
    )
    return dates


def _readings(cells: Iterable[Any]) -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
    """The parts of the cells that are not blank, and their days in each order that fits."""
    parts = {}
    for at, cell in enumerate(cells):
        if word := trim(cell):
            parts[at] = _split(word.lower())
            if parts[at] is None:
                return pd.DataFrame(), {}
    table = pd.DataFrame(list(parts.values()), list(parts))
    days = {k: _days(*(table[at] for at in places)) for k, places in _ORDERS.items() if parts}
    return table, {order: found for order, found in days.items() if found is not None}


def date_order(column: pd.Series) -> str:
    """How a column of text writes its dates, such as "day first", if it shows that."""
    cells = column.dropna().unique() if column.dtype.kind == "O" else []
    orders = list(_readings(cell for cell in cells if isinstance(cell, str))[1])
    return orders[0] if len(orders) == 1 else ""


def stray_dates(codes: Ints, cells: np.ndarray, name: Any) -> str:
    """The error for a column that looks like dates, and that `read_dates` cannot read."""
    words = {at: word for at, cell in enumerate(cells) if (word := trim(cell))}
    stray = [at for at, word in words.items() if not _DATE.fullmatch(word.lower())]
    if 2 * len(stray) >= len(words):
        return ""
    shown = ", ".join(f"{words[at][:40]!r} (row {np.argmax(codes == at)})" for at in stray[:5])
    fault = f"also holds {shown}" if stray else "some do not exist, or are written another way"
    return (
        f"Column {name!r} looks like dates, but {fault}. Fix those cells, or convert it with "
        "pd.to_datetime(..., format=..., errors='coerce'), which makes them missing."
    )


def _split(word: str) -> tuple[str, ...] | None:
    """The three parts of a date as they are written, and its time of day."""
    if found := _DATE.fullmatch(word):
        return found.groups("0:00")
    if found := _YEAR_MONTH.fullmatch(word):
        return found[1] or found[4], found[2] or found[3], "1", "0:00"
    return None


def _days(year: pd.Series, month: pd.Series, day: pd.Series) -> np.ndarray | None:
    """The dates, if every one exists. As in R, two digits are a year from 1969 to 2068."""
    if not (year.str.fullmatch(r"\d\d|\d{4}").all() and day.str.fullmatch(r"\d\d?").all()):
        return None
    years, days = year.to_numpy(int), day.to_numpy(int)
    years = np.where(year.str.len() == 2, (years - 69) % 100 + 1969, years)
    months = np.array([MONTHS.get(word) or int(word) for word in month])
    starts = ((years - 1970) * 12 + months - 1).astype("datetime64[M]")
    dates = starts.astype("datetime64[D]") + (days - 1)
    exist = (months >= 1) & (months <= 12) & (dates.astype("datetime64[M]") == starts)
    return dates if exist.all() else None


def _require_one_reading(readings: dict[str, np.ndarray], words: np.ndarray, name: Any) -> None:
    first, *others = readings.values()
    differs = np.any([other != first for other in others], axis=0) if others else np.zeros(1, bool)
    if differs.any():
        at = int(differs.argmax())
        ways = " or ".join(f"{days[at]} ({order})" for order, days in readings.items())
        options = " or ".join(_OPTIONS.get(order, "dayfirst=False") for order in readings)
        raise AmbiguousDates(
            f"The dates in {name!r} are ambiguous, since they can be read more than one way: "
            f"{trim(words[at])!r} may be {ways}. Write them as year-month-day, or convert them "
            f"with pd.to_datetime(..., format='mixed') and {options}."
        )
    # Such a year is more likely a birth in the last century than a day in the future.
    late = [word for word in words[first >= np.datetime64("2040")] if not re.search(r"\d{4}", word)]
    if late:
        raise AmbiguousDates(
            f"The dates in {name!r} are ambiguous, since {listing(late, 3)} may lie in this "
            "century or the last. Write the years with four digits."
        )


def calendar_of(cell: Any) -> str:
    """The calendar of a cftime date, and "" for anything else."""
    return cell.calendar if type(cell).__module__.startswith("cftime") else ""


def model_calendar(column: pd.Series) -> str:
    """The calendar of a column's dates, if its years are not as long as real ones."""
    present = column.dropna() if column.dtype == object else column[:0]
    calendar = calendar_of(present.iloc[0]) if len(present) else ""
    return "" if calendar in _REAL_CALENDARS else calendar


def _on_real_calendar(date: Any) -> np.datetime64:
    """The same day or, if the calendar has days that ours lacks, the same share of the year."""
    year = np.datetime64(date.year - 1970, "Y")
    if date.calendar in (*_REAL_CALENDARS, "noleap"):
        month = year + np.timedelta64(date.month - 1, "M")
        return month + np.timedelta64(date - date.replace(day=1, **_MIDNIGHT))
    start = date.replace(month=1, day=1, **_MIDNIGHT)
    share = (date - start) / (start.replace(year=date.year + 1) - start)
    seconds = ((year + 1).astype("datetime64[s]") - year).astype(float)
    return year + np.timedelta64(round(share * seconds), "s")


_MIDNIGHT = {"hour": 0, "minute": 0, "second": 0, "microsecond": 0}


def dated(labels: Any, name: Any, order: str = "") -> pd.DatetimeIndex | None:
    """Labels or coordinates as dates, if that is what their text or objects are."""
    column = pd.Series(labels)
    if column.dtype.kind != "O":
        return None
    codes, cells = distinct_cells(column, name)
    if not all(isinstance(c, str) or calendar_of(c) for c in cells):
        return None
    dates = read_dates(cells, name, order)
    if dates is None:
        return None
    return pd.DatetimeIndex(pd.api.extensions.take(dates, codes, allow_fill=True), name=name)
