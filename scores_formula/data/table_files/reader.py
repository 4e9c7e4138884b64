"""Telling a file's kind from its content, and handing it to its reader."""

import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ...errors import ScoresError, require_choice, require_names
from ..opening import Allowance, readable, unpack
from .cells import typed_frame
from .delimited import read_rows
from .labelled import STATISTICAL, read_labelled
from .layout import LISTS, find_table
from .sheets import read_sheet

_FROM_R = re.compile(rb"RD[XAB]\d\r?\n|X\n\0|B\n[\0\2\3]|A\r?\n[23]\r?\n\d{6}\r?\n")
_SHEETS = (b"PK\3\4", b"\xd0\xcf\x11\xe0")


def read_table(
    path: str | os.PathLike[str],
    *,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    skip: int | Sequence[int] | None = None,
    header: bool | None = None,
    na: str | Sequence[str] | None = None,
    text: str | Sequence[str] | None = None,
    sheet: str | None = None,
    name: str | None = None,
    quiet: bool = False,
    max_bytes: float = 1e8,
) -> pd.DataFrame:
    """Read a table from a CSV, TSV, Excel, R, Stata, SPSS or SAS file.

    What is not given is detected. Anything but a plain CSV file gets a message that says how it
    was read, and `attrs["detected"]` keeps that. If a file can be read two ways, the error names
    both, and the argument that settles it.

    Parameters
    ----------
    path : str or path
        The file. Text may be compressed.
    sep : str
        The character between fields. " " stands for any run of spaces.
    decimal : {".", ","}
        The decimal mark. The other one may separate thousands.
    encoding : str
        Such as "cp1252".
    skip : int or list of int
        How many lines stand above the header, or which lines to leave out, counting from 1. With
        a list, only those and empty ones are left out.
    header : bool
        Whether the first line that is read holds the names. If not, they are V1, V2, ...
    na : str or list of str
        More cells that are missing, such as "-999". Empty cells and "NA" always are.
    text : str or list of str
        Columns to keep as they are written, "NA" included.
    sheet : str
        Which sheet, if a workbook has several.
    name : str
        Which object, if an R file has several.
    quiet : bool
        Print no message. Warnings are still given.
    max_bytes : float
        A file that unpacks to more than this is refused. Reading text needs about 25 times as
        much memory.

    Returns
    -------
    pandas.DataFrame
        Columns of numbers, logicals, text and, from other programs, dates and categories.
    """
    file, notes = readable(path, encoding, max_bytes), list[str]()
    _check(sep, decimal, skip, header, na)
    data, broken = unpack(file, Allowance(max_bytes))
    layout = {"decimal": decimal, "skip": skip, "header": header, "na": na, "text": text}
    if _FROM_R.match(data):
        _refuse("an R file", sep=sep, sheet=sheet, **layout)
        frame = _from_r(file, name, encoding, max_bytes)
    elif broken:
        raise ScoresError(f"{file.name} is damaged or cut short. Copy or download it again.")
    elif kind := next((k for k, start in STATISTICAL.items() if re.match(start, data)), None):
        _refuse(f"a .{kind} file", sep=sep, sheet=sheet, name=name, **layout)
        frame = read_labelled(bytes(data), kind, encoding, max_bytes, notes)
    else:
        if data.startswith(_SHEETS):
            _refuse("a workbook", sep=sep, encoding=encoding, name=name)
            rows = read_sheet(bytes(data), sheet, max_bytes, notes)
        else:
            _refuse("a text file", sheet=sheet, name=name)
            rows, sep = read_rows(bytes(data), sep, encoding, skip, notes)
        table = find_table(rows, skip, header, notes)
        missing = [na] if isinstance(na, str) else list(na or ())
        frame = typed_frame(table, sep, decimal, missing, require_names("text", text), notes)
    frame.attrs["detected"] = notes
    if notes and not quiet:
        print(f"{file.name}:", *notes, sep="\n  ", file=sys.stderr)
    return frame


def _check(sep: Any, decimal: Any, skip: Any, header: Any, na: Any) -> None:
    if not (sep is None or (isinstance(sep, str) and len(sep) == 1 and sep not in '"\r\n')):
        raise ScoresError(f"sep must be one character, such as ';', '\\t' or ' ', not {sep!r}.")
    if decimal is not None:
        require_choice("decimal", decimal, ".,")
    lines, least = (skip, 1) if isinstance(skip, LISTS) else ([skip or 0], 0)
    if not all(pd.api.types.is_integer(line) and line >= least for line in lines):
        raise ScoresError(f"skip must be a count of lines, or a list of them from 1, not {skip!r}.")
    if not (header is None or isinstance(header, bool)):
        raise ScoresError(f"header must be True or False, not {header!r}. skip= finds its line.")
    words = na if isinstance(na, list | tuple) else [] if na is None else [na]
    if not all(isinstance(word, str) for word in words):
        raise ScoresError(f"na must be text, such as '-999' or ['.', '-999'], not {na!r}.")


def _refuse(kind: str, **arguments: Any) -> None:
    for argument, value in arguments.items():
        if value is not None:
            raise ScoresError(f"{argument}= does not apply to {kind}. Leave it out.")


def _from_r(file: Path, name: str | None, encoding: str | None, max_bytes: float) -> pd.DataFrame:
    from ..r_files import read_r

    found = read_r(file, name, encoding=encoding, max_bytes=max_bytes)
    if not isinstance(found, pd.DataFrame):
        parts = f" Choose a part with name=: {list(found)}." if isinstance(found, dict) else ""
        raise ScoresError(f"{file.name} holds no data frame there. sf.read_r reads it.{parts}")
    return found
