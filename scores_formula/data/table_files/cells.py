"""From a file's cells to typed columns: numbers as each country writes them, and missing values."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...errors import ScoresError, listing, suggestion, warn
from ..text import MISSING_WORDS, trim

_PLAIN = {ord(dash): "-" for dash in "−–‒‐‑—﹣"} | {ord("’"): "'", 0x2009: " "}
_PLAIN |= {wide: chr(wide - 0xFEE0) for wide in range(0xFF01, 0xFF5F)}
_OTHER = {".": ",", ",": "."}
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:(?:\d+|[1-9]\d{{0,2}}([{other}' ])\d{{3}}(?:\1\d{{3}})*)(?:[{mark}]\d*)?"
        rf"|[{mark}]\d+)(?:e[-+]?\d+)?|inf|infinity)",
        re.ASCII | re.IGNORECASE,
    )
    for mark, other in _OTHER.items()
}
_TO_PYTHON = {mark: str.maketrans(mark, ".", f"{other}' ") for mark, other in _OTHER.items()}
_ACCOUNTING = re.compile(r"\(([\d.,' ]+)\)|([\d.,' ]+)-")
_PADDED = re.compile(r"0\d+")
_DATED = re.compile(r"(?i)(?<![a-z])(date|datum|day|dob)(?![a-z])")
_EXACT = 2**53


@dataclass(frozen=True)
class Table:
    """Cells are text or, in a spreadsheet, also numbers and times."""

    columns: dict[str, Sequence[Any]]
    lines: list[int]


def is_missing(cell: Any) -> bool:
    return not (word := trim(cell)) or word.lower() in MISSING_WORDS


def any_number(cell: Any) -> float | None:
    """By either decimal mark."""
    cell = trim(cell) if isinstance(cell, str) else cell
    return _number(cell, ",") if (number := _number(cell, ".")) is None else number


def is_number(cell: Any) -> bool:
    return any_number(cell) is not None


def _plain(word: str) -> str:
    return word if word.isascii() else word.translate(_PLAIN)


def _number(cell: Any, mark: str) -> float | None:
    if not isinstance(cell, str):
        return cell if isinstance(cell, int | float) else None
    if not (found := _NUMBER[mark].fullmatch(word := _plain(cell))):
        signed = _ACCOUNTING.fullmatch(word)
        if not (signed and _NUMBER[mark].fullmatch(word := "-" + (signed[1] or signed[2]).strip())):
            return None
    if mark != "." or not found or found[1]:  # it is slow, and most cells do not need it
        word = word.translate(_TO_PYTHON[mark])
    return int(word) if len(word) < 40 and word.lstrip("-+").isdigit() else float(word)


class _Column:
    """A column's distinct cells. `words` are those that do not look missing."""

    def __init__(self, name: str, cells: Sequence[Any], lines: list[int], na: list[str]) -> None:
        self.name, self.lines = name, lines
        self.codes, distinct = pd.factorize(np.array(cells, dtype=object))
        self.cells = [trim(cell) if isinstance(cell, str) else cell for cell in distinct]
        self.absent = {"", "NA", *na}
        # As numbers too, since -999 may be written -999.0.
        self.absent_numbers = {_number(word, ".") for word in na if "," not in word}
        self.words = [
            cell
            for cell in dict.fromkeys(self.cells)
            if str(cell) not in self.absent and str(cell).lower() not in MISSING_WORDS
        ]

    @cached_property
    def readings(self) -> dict[str, list[Any]]:
        """The words' numbers by each decimal mark that fits them all."""
        found = {}
        for mark in _OTHER:
            numbers = []
            for word in self.words:
                if (number := _number(word, mark)) is None:
                    break
                numbers.append(number)
            else:
                found[mark] = numbers
        return found

    def shown(self, words: list[Any]) -> str:
        rows = [np.argmax(self.codes == self.cells.index(word)) for word in words[:3]]
        found = [
            f"{str(w)[:40]!r} (line {self.lines[r]})" for w, r in zip(words, rows, strict=False)
        ]
        return ", ".join(found) + f" and {len(words) - 3:,} more" * (len(words) > 3)

    def spread(self, values: Sequence[Any], dtype: Any = None) -> pd.Series:
        """A value for each word, as a value for each row."""
        known = dict(zip(self.words, values, strict=True))
        return pd.Series([known.get(cell) for cell in self.cells], dtype=dtype).take(self.codes)

    def as_text(self, absent: set[str]) -> pd.Series:
        cells = [None if cell in absent else cell for cell in map(str, self.cells)]
        return pd.Series(cells).take(self.codes)


def typed_frame(
    table: Table,
    sep: str | None,
    decimal: str | None,
    na: list[str],
    text: list[str],
    notes: list[str],
) -> pd.DataFrame:
    for name in text:
        if name not in table.columns:
            raise ScoresError(
                f"text: there is no column {name!r}. {suggestion(name, table.columns)}"
            )
    columns = [_Column(name, cells, table.lines, na) for name, cells in table.columns.items()]
    if decimal is None:
        decimal = _decimal_mark([column for column in columns if column.name not in text], sep)
        notes += ["The decimal mark is ','."] * (decimal == ",")
    said: dict[str, list[str]] = {}
    typed = {
        c.name: c.as_text({"", *na}) if c.name in text else _typed(c, decimal, sep is None, said)
        for c in columns
    }
    notes += [f"{what}: {listing(names)}." for what, names in said.items()]
    return pd.DataFrame({name: column.reset_index(drop=True) for name, column in typed.items()})


def _decimal_mark(columns: list[_Column], sep: str | None) -> str:
    """One for the whole file. Cells such as 1.5 show it, and cells such as 1.234 do not."""
    shows: dict[str, str] = {}
    doubts: dict[str, str] = {}
    for column in columns:
        if len(column.readings) == 1:
            (mark,) = column.readings
            if mark not in shows:
                word = next(w for w in column.words if _number(w, _OTHER[mark]) is None)
                shows[mark] = f"{column.name!r} has {column.shown([word])}"
        elif column.readings:
            for word, point, comma in zip(column.words, *column.readings.values(), strict=True):
                if point != comma:
                    doubts.setdefault(
                        "." if "." in _plain(word) else ",",
                        f"in {column.name!r}, {column.shown([word])} is {point} with decimal='.' "
                        f"and {comma} with decimal=','",
                    )
                    break
    if sep == "," and "." in doubts:  # between commas, a point is hardly for thousands
        shows.setdefault(".", doubts["."])
    if len(shows) == 2:
        raise ScoresError(
            f"The file can be read two ways: {shows['.']}, and {shows[',']}. Give decimal='.' or "
            "decimal=',', or name the columns that are not numbers in text=."
        )
    if doubts and not shows:
        raise ScoresError(f"The file can be read two ways: {doubts.popitem()[1]}. Give decimal=.")
    return next(iter(shows), ".")


def _typed(column: _Column, mark: str, is_sheet: bool, said: dict[str, list[str]]) -> pd.Series:
    def say(what: str) -> None:
        said.setdefault(what, []).append(column.name)

    words, values = column.words, None
    marks = [
        cell
        for cell in dict.fromkeys(column.cells)
        if str(cell).lower() in MISSING_WORDS and cell not in column.absent
    ]
    if not words and marks:  # such as + and -, with no + here
        return column.as_text(column.absent)
    if mark in column.readings:
        values = _as_numbers(column, mark, is_sheet, say)
    elif all(str(word).lower() in ("true", "false") for word in words):
        values = column.spread([word.lower() == "true" for word in words], "boolean")
        values = values if values.hasnans else values.astype(bool)
    elif all(isinstance(word, datetime.date) for word in words):
        values = column.spread(words, "datetime64[us]")
    elif all(isinstance(word, datetime.timedelta) for word in words):
        values = column.spread(words, "timedelta64[ns]")
    else:
        _warn_of_strays(column, mark)
    if values is None:
        if "NA" in column.cells:
            say("'NA' is missing, as in R, in the text of")
        return column.as_text(column.absent)
    if any(word[0] in "#-–—" for word in marks):  # in accounts, a dash is 0
        fix = "If that is right, list it in na=."
        warn(f"In {column.name!r}, {column.shown(marks)} is read as missing. {fix}")
    elif marks:
        say(f"{listing(marks)} is read as missing in")
    return values


def _as_numbers(column: _Column, mark: str, is_sheet: bool, say: Any) -> pd.Series | None:
    """None if the digits are labels, which numbers would not keep."""
    written = [word for word in column.words if isinstance(word, str)]
    numbers = [None if n in column.absent_numbers else n for n in column.readings[mark]]
    are_whole = all(isinstance(number, int | None) for number in numbers)
    sizes = [abs(number) for number in numbers if number]
    largest = max(sizes, default=0)
    if are_whole and (largest >= 2**63 or any(map(_PADDED.fullmatch, written))):
        say("Kept as text, for their leading zeros or their length")
        return None
    joined = "\n".join(written)
    if signed := [word for word in written if word[0] in "(（" or _plain(word[-1]) == "-"]:
        if len(signed) == len(column.words) and are_whole:  # such as (1), (2) for the arms
            return None
        warn(
            f"In {column.name!r}, {column.shown(signed)} is read as negative, as in accounts. If "
            "that is wrong, name the column in text=."
        )
    if not joined.isascii():
        say("Typographic signs or digits are read as plain ones in")
    if re.search(f"[{_OTHER[mark]}' ]", _plain(joined)):
        say("Separators of thousands are removed in")
    if not is_sheet and len({*filter(None, numbers)}) < len(sizes):
        say("Cells that are written differently, as 1.1 and 1.10 are, are one number in")
    if is_sheet and written:
        say("Numbers that are stored as text are read as numbers in")
    if _DATED.search(column.name) and 25_000 < min(sizes, default=0) <= largest < 60_000:
        warn(
            f"Column {column.name!r} may hold a spreadsheet's dates as day numbers. If so, convert "
            "it with pd.to_datetime(..., unit='D', origin='1899-12-30')."
        )
    if not (are_whole and numbers):
        return column.spread(numbers, float)
    values = column.spread(numbers, "Int64")
    if not values.hasnans:
        return values.astype("int64")
    return values.astype(float) if largest < _EXACT else values


def _warn_of_strays(column: _Column, mark: str) -> None:
    strays = {word for word in column.words if _number(word, mark) is None}
    present, rows = set(column.words), np.bincount(column.codes)
    others = sum(n for cell, n in zip(column.cells, rows, strict=True) if cell in strays)
    filled = sum(n for cell, n in zip(column.cells, rows, strict=True) if cell in present)
    if 2 * others < filled or column.readings:
        shown = column.shown([word for word in column.words if word in strays])
        warn(
            f"Column {column.name!r} looks like numbers, but stays text since it has {shown}. Fix "
            "those cells, or list them in na=. If it is text, name it in text=."
        )
