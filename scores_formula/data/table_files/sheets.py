"""From a workbook to the rows of one sheet."""

import datetime
import io
import zipfile
from typing import Any

from ...errors import ScoresError, ignoring, listing, require_within, suggestion, warn
from ..opening import Allowance
from .layout import Rows


def read_sheet(data: bytes, sheet: str | None, max_bytes: float, notes: list[str]) -> Rows:
    try:
        parts = zipfile.ZipFile(io.BytesIO(data)).infolist() if data[:2] == b"PK" else []
        Allowance(max_bytes).spend(sum(part.file_size for part in parts))
        names = {part.filename for part in parts}
        if parts and not names & {"[Content_Types].xml", "content.xml"}:
            raise ScoresError(f"The file is a zip archive of {listing(sorted(names))}. Unpack it.")
        read = _with_openpyxl if "xl/workbook.xml" in names else _with_calamine
        with ignoring(".*(style|extension|not supported|header or footer)"):
            rows = read(data, sheet, max_bytes, notes)
    except (ScoresError, Warning, MemoryError):
        raise
    except Exception as error:  # each format's library has errors of its own
        raise ScoresError(
            f"The file cannot be read as a workbook ({error}). It may be cut short, or have a "
            "password. Save it again as .xlsx or CSV."
        ) from error
    return {line: [_cell(value) for value in row] for line, row in enumerate(rows, 1)}


def _cell(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, datetime.time):
        return datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return int(value)
    return "" if value is None else value


def _choose(sizes: dict[str, tuple[int, int]], sheet: str | None, notes: list[str]) -> str:
    """By each sheet's rows and columns. A single column beside a table is taken for notes."""
    names = list(sizes)
    with_data = [name for name in names if min(sizes[name]) > 1]
    with_data = with_data or [name for name in names if sizes[name][0] > 1]
    if sheet is None and len(with_data) > 1:
        raise ScoresError(f"The sheets {listing(with_data, 30)} all have data. Give sheet=.")
    if sheet is None:
        sheet = (with_data or names)[0]
        notes.append(f"The sheet is {sheet!r}" + f", of {listing(names)}" * (len(names) > 1) + ".")
    if sheet not in names:
        raise ScoresError(f"There is no sheet called {sheet!r}. {suggestion(sheet, names)}")
    return sheet


def _with_openpyxl(data: bytes, sheet: str | None, max_bytes: float, notes: list[str]) -> Any:
    """Unlike calamine, it tells errors and formulas from empty cells."""
    from openpyxl import load_workbook

    book = load_workbook(io.BytesIO(data), data_only=True)
    sizes = {
        page.title: (page.max_row, page.max_column) if page.sheet_state == "visible" else (0, 0)
        for page in book.worksheets
    }
    page = book[_choose(sizes, sheet, notes)]
    fix = "Delete the empty rows and columns around the table, or raise max_bytes=."
    require_within(page.max_row * page.max_column, max_bytes / 20, "cells in the sheet", fix)
    rows = [list(row) for row in page.values]
    for merged in page.merged_cells.ranges:
        for row in rows[merged.min_row : merged.max_row]:
            row[merged.min_col - 1] = rows[merged.min_row - 1][merged.min_col - 1]
    if tall := [str(merged) for merged in page.merged_cells.ranges if merged.size["rows"] > 1]:
        notes.append(f"Merged cells have their value in each of their rows: {listing(tall)}.")
    if hidden := [line for line, shape in page.row_dimensions.items() if shape.hidden]:
        notes.append(f"Hidden rows are read too: {listing(hidden)}.")
    if any(None in row for row in rows):
        formulas = load_workbook(io.BytesIO(data), read_only=True)[page.title].iter_rows()
        cells = [page[cell.coordinate] for row in formulas for cell in row if cell.data_type == "f"]
        if unknown := [c.coordinate for c in cells if c.value is None and c.data_type == "n"]:
            warn(
                f"The formulas in {listing(unknown)} have no saved value, and are read as missing. "
                "Open the workbook in a spreadsheet program, and save it again."
            )
    return rows


def _with_calamine(data: bytes, sheet: str | None, max_bytes: float, notes: list[str]) -> Any:
    try:
        from python_calamine import load_workbook
    except ImportError:
        raise ScoresError(
            "Reading .xls, .xlsb and .ods files needs `pip install python-calamine`. Or save the "
            "file as .xlsx."
        ) from None
    book = load_workbook(io.BytesIO(data))
    pages = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
    sizes = {name: (page.height, page.width) for name, page in pages.items()}
    notes.append("In this format, errors such as #DIV/0! are read as empty cells.")
    return pages[_choose(sizes, sheet, notes)].to_python(skip_empty_area=False)
