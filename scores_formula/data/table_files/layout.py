"""Finding the table among a file's rows: its header, and what stands above and below."""

import re
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ...errors import ScoresError, listing, warn
from ..text import distinct_names, trim
from .cells import Table, any_number, is_missing, is_number

# Each row's cells, by the number of its line.
Rows: TypeAlias = dict[int, list[Any]]
SAMPLE = 200
LISTS = (list, tuple, range)
_TOTAL = re.compile(r"(?i)(grand |sub)?(totals?|sum|summe|gesamt|mean|average):?")


def is_skipped(line: int, skip: Any) -> bool:
    return line in skip if isinstance(skip, LISTS) else line <= (skip or 0)


def _filled(cells: list[Any]) -> set[int]:
    return {at for at, cell in enumerate(cells) if trim(cell)}


def _shown(rows: Rows, line: int) -> str:
    return f"line {line} ({listing([trim(cell)[:40] for cell in rows[line] if trim(cell)], 3)})"


@dataclass(frozen=True)
class _Body:
    """What the data's rows look like, from the later ones of a sample."""

    used: set[int]
    numeric: set[int]

    @classmethod
    def of(cls, rows: list[list[Any]]) -> "_Body":
        rows = rows[len(rows) // 2 :]
        columns: dict[int, list[bool]] = {}
        for cells in rows:
            for at in _filled(cells):
                columns.setdefault(at, []).extend(
                    [is_number(cells[at])] * (not is_missing(cells[at]))
                )
        return cls(set(columns), {at for at, c in columns.items() if 2 * sum(c) > len(c)})

    def is_title(self, cells: list[Any]) -> bool:
        return 2 * len(_filled(cells)) <= len(self.used) and not self.is_named_by(cells)

    def is_named_by(self, cells: list[Any]) -> bool:
        """The first column may be row names, which have no name themselves."""
        return _filled(cells) >= (self.used - {0} or self.used)

    def numbers(self, cells: list[Any]) -> list[Any]:
        return [cell for at, cell in enumerate(cells) if at in self.numeric and is_number(cell)]

    def is_wordy(self, cells: list[Any]) -> bool:
        """Whether words stand in place of numbers, beyond one stray cell."""
        words = [trim(cells[at]) for at in _filled(cells) & self.numeric]
        words = [word for word in words if not is_missing(word) and not re.match(r"[<>\d]", word)]
        return bool(words) and not self.numbers(cells)


def find_table(rows: Rows, skip: Any, header: bool | None, notes: list[str]) -> Table:
    kept = [at for at, cells in rows.items() if any(map(trim, cells)) and not is_skipped(at, skip)]
    if not kept:
        raise ScoresError("The file has no rows." + " Check skip=." * bool(skip))
    body = _Body.of([rows[at] for at in kept[:SAMPLE]])
    if skip is None and (titles := _titles(rows, kept[:SAMPLE], body)):
        notes.append(f"Skipped above the table: {', '.join(_shown(rows, at) for at in titles)}.")
        kept = kept[len(titles) :]
    if header is None:
        _require_header(rows, kept, body)
    top = None if header is False else kept.pop(0)
    if not isinstance(skip, LISTS) and len(kept) > 1:
        kept = _without_extras(rows, kept, body, notes)
    if not kept:
        raise ScoresError(f"The file has no rows of data, only {_shown(rows, top or 0)}.")
    if empty := sum(
        kept[0] < at < kept[-1] for at in rows.keys() - {*kept} if not is_skipped(at, skip)
    ):
        notes.append(f"Empty rows are skipped: {empty:,}.")
    names = [""] * max(len(rows[at]) for at in kept) if top is None else list(map(trim, rows[top]))
    return _columns(names, rows, kept, notes)


def _titles(rows: Rows, lines: list[int], body: _Body) -> list[int]:
    start = next((at for at, line in enumerate(lines) if not body.is_title(rows[line])), 0)
    # Details of an export, or names of groups of columns, may be as wide as the table.
    for at in range(start + 1, len(lines)):
        above, cells = rows[lines[start]], rows[lines[at]]
        if body.numbers(cells) and body.is_named_by(cells) and not trim(cells[0]).startswith("#"):
            break
        names = [trim(above[place]) for place in _filled(above)]
        is_fair = body.is_named_by(above) and len({*names}) == len(names) and names[0][0] != "#"
        after_gap = lines[at] > lines[at - 1] + 1
        if body.is_named_by(cells) and body.is_wordy(cells) and (after_gap or not is_fair):
            start = at
    return lines[:start]


def _require_header(rows: Rows, lines: list[int], body: _Body) -> None:
    """Numbers can be names, as the times of a wide table are: in order, and beside a word."""
    first = rows[lines[0]]
    if not body.numbers(first):
        return
    words = {at for at in _filled(first) if not (is_number(first[at]) or is_missing(first[at]))}
    later = (rows[line] for line in lines[1:SAMPLE])
    recurs = any(cells[at : at + 1] == [first[at]] for cells in later for at in words)
    has_name = any(not re.search(r"\d", trim(first[at])) for at in words)
    steps = np.sign(np.diff([any_number(cell) for cell in body.numbers(first)]))
    if not words & body.numeric and (recurs or not has_name or len({*steps}) != 1):
        raise ScoresError(
            f"The file can be read two ways: {_shown(rows, lines[0])} may be the columns' names "
            "(header=True) or the first row of data (header=False). If the names are in another "
            "line, give skip=."
        )


def _without_extras(rows: Rows, lines: list[int], body: _Body, notes: list[str]) -> list[int]:
    """Leave out units below the header, and footnotes and totals below the data."""
    keep = "To keep it, list the lines to leave out, as in skip=[]."
    first, words = rows[lines[0]], _filled(rows[lines[0]])
    only_units = words <= body.numeric and not body.numbers(first) and "NA" not in first
    bracketed = all(trim(first[at])[0] in "([" for at in words)
    spelled = sum(not is_missing(first[at]) for at in words & body.numeric)
    if (only_units and body.numeric < body.used) or (
        body.is_wordy(first) and (bracketed or spelled > 1)
    ):
        warn(f"Left out {_shown(rows, lines[0])}, which seems to hold units. {keep}")
        lines = lines[1:]
    end = len(lines)
    while end > 1 and len(body.used) > 1 and _is_remark(rows[lines[end - 1]]):
        end -= 1
    # One cell in a row of full length may be a subject with no values, unless it is set apart.
    apart = (
        at
        for at in range(end, len(lines))
        if lines[at] > lines[at - 1] + 1 or len(rows[lines[at]]) == 1
    )
    if footnotes := lines[next(apart, len(lines)) :]:
        notes.append(f"Skipped below the table: {', '.join(_shown(rows, at) for at in footnotes)}.")
        lines = lines[: -len(footnotes)]
    while len(lines) > 2 and _is_total(rows, lines):
        warn(f"Left out {_shown(rows, lines[-1])}, which seems to sum up the others. {keep}")
        lines = lines[:-1]
    return lines


def _is_remark(cells: list[Any]) -> bool:
    filled = _filled(cells)
    return len(filled) == 1 and not is_number(cells[filled.pop()])


def _is_total(rows: Rows, lines: list[int]) -> bool:
    at = min(_filled(cells := rows[lines[-1]]))
    if not _TOTAL.fullmatch(trim(cells[at])):
        return False
    return not any(rows[line][at : at + 1] == [cells[at]] for line in lines[:-1])


def _columns(names: list[str], rows: Rows, lines: list[int], notes: list[str]) -> Table:
    width, data = len(names), [rows[at] for at in lines]
    if long := [at for at in lines if len(rows[at]) > width and _filled(rows[at][width:])]:
        raise ScoresError(
            f"The header has {width} fields, and {_shown(rows, long[0])} has "
            f"{len(rows[long[0]])}. Put quotes around cells that hold the separator, name every "
            "column, or give sep= or skip=."
        )
    named = max(_filled(names), default=width - 1) + 1
    if short := [at for at in lines if len(rows[at]) < named]:
        warn(
            f"The last cells are read as missing in lines {listing(short)}, which have fewer than "
            f"{named} fields. Check that no cell is out of place, and that the file is whole."
        )
    padded = (
        cells if len(cells) >= width else cells + [""] * (width - len(cells)) for cells in data
    )
    columns = {
        at: column
        for at, column in zip(range(width), zip(*padded, strict=False), strict=False)
        if names[at] or any(map(trim, column))
    }
    if unnamed := [f"V{at + 1}" for at in columns if not names[at]]:
        notes.append(f"Columns with no name are called {listing(unnamed)}.")
    names = distinct_names([names[at] or f"V{at + 1}" for at in columns])
    return Table(dict(zip(names, columns.values(), strict=True)), lines)
