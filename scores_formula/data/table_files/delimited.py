"""From the bytes of a text file to rows of cells: its encoding and its separator."""

import codecs
import csv
import io
import re
from collections import Counter
from contextlib import suppress
from itertools import islice
from typing import Any

from ...errors import ScoresError, listing, warn
from .cells import is_number
from .layout import SAMPLE, Rows, is_skipped

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# What spreadsheets save. Among all encodings, a few short words would suggest an exotic one.
_LEGACY = [f"cp{page}" for page in (*range(1250, 1258), 874, 932, 949, 950)]
_LEGACY += ["gb18030", "mac_roman", "utf_16_le", "utf_16_be"]
_SEPARATORS = ",;\t|"
_SAMPLE_CHARACTERS = 50_000


def read_rows(
    data: bytes, sep: str | None, encoding: str | None, skip: Any, notes: list[str]
) -> tuple[Rows, str]:
    """The rows, and the separator."""
    text = _decode(data, encoding, notes).removeprefix("\ufeff").removesuffix("\x1a")
    if re.match(r"\s*(<[!?h]|<table|%PDF|PAR1|[\[{]\s*[{\"]|version https://git-lfs)", text):
        raise ScoresError(
            f"The file is not a table: it starts with {text[:30]!r}. Download the raw data, or "
            "save it as CSV or .xlsx."
        )
    lines = io.StringIO(text.replace("\0", ""), newline=None).readlines()
    # Lines are blanked, not removed, so that the others keep their numbers.
    lines = ["\n" if is_skipped(at, skip) else line for at, line in enumerate(lines, 1)]
    if lines and (stated := re.fullmatch(r'"?sep=(.)"?[,;\t]*\n', lines[0], re.IGNORECASE)):
        sep, lines[0] = sep or stated[1], "\n"
        notes.append(f"The separator is {sep!r}, and the line that states it is skipped.")
    elif sep is None:
        sep = _separator(lines)
        notes += [f"The separator is {sep!r}."] * (sep != ",")
    rows = _split(lines, sep)
    _name_row_names(rows, lines, sep)
    return rows, sep


def _name_row_names(rows: Rows, lines: list[str], sep: str) -> None:
    """R's write.table leaves the header a field short. So would decimal commas, without quotes."""
    filled = [line for line, cells in rows.items() if cells]
    if len(filled) < 3 or (sep == "," and not lines[filled[1] - 1].startswith('"')):
        return
    header, *data = (rows[line] for line in filled)
    is_short = all(len(cells) == len(header) + 1 for cells in data)
    is_title = not any(map(is_number, data[0])) and any(map(is_number, data[1]))
    if (
        is_short
        and not is_title
        and len({c[0] for c in data}) == len(data)
        and any(c[-1] for c in data)
    ):
        header.insert(0, "")


def _decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    if encoding is None:
        encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
        notes += [f"The encoding is {encoding}."] * bool(encoding)
    if encoding is None and 4 * data.count(0) < len(data) + 1:
        with suppress(UnicodeDecodeError):
            return data.decode("utf-8")
    try:
        return data.decode(encoding or _guess_encoding(data, notes))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ScoresError(
            f"Line {line} cannot be read as {error.encoding}. Give the right encoding=, or save "
            "the file as UTF-8."
        ) from None


def _guess_encoding(data: bytes, notes: list[str]) -> str:
    from charset_normalizer import from_bytes

    # Digits say nothing of the encoding, and would drown the few words that do.
    words = [cell for cell in dict.fromkeys(re.split(rb"[,;\t\r\n]", data)) if not cell.isascii()]
    sample = data if 4 * data.count(0) > len(data) else b" ".join(words[:5000])
    found = from_bytes(sample, cp_isolation=_LEGACY if sample is data else _LEGACY[:-2])
    western = sample is not data and not re.search(
        rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample
    )
    best = found.best()
    if western and (best is None or any("cp1252" in m.could_be_from_charset for m in found)):
        encoding = "cp1252"  # the usual one, where the words cannot tell
    elif best is not None:
        encoding = best.encoding
    else:
        raise ScoresError(
            "The file is not text in a known encoding. If it is text, give encoding=."
        )
    in_utf8 = [word for word in words if word.decode(errors="ignore").encode() == word]
    if in_utf8 and (western or 2 * len(in_utf8) >= len(words)):
        raise ScoresError(
            f"The file mixes encodings: {in_utf8[0].decode()!r} is in UTF-8, and other cells may "
            f"be in {encoding}. Save it again in one, or give encoding={encoding!r}."
        )
    shown = listing([word.decode(encoding, "replace")[:30] for word in words], 3)
    if encoding.startswith("utf"):
        notes.append(f"The encoding is {encoding}.")
    else:
        notes.append(f"The encoding seems to be {encoding}: {shown}. If not, give encoding=.")
        if encoding != "cp1252":
            warn(notes[-1])
    return encoding


def _reader(lines: list[str], sep: str) -> Any:
    stripped = map(str.strip, lines) if sep == " " else lines
    return csv.reader(stripped, delimiter=sep, skipinitialspace=True)


def _split(lines: list[str], sep: str) -> Rows:
    reader, rows, end = _reader([*lines, "\n", "\n"], sep), {}, 0
    with suppress(csv.Error):  # a cell that is too long
        for cells in reader:
            rows[end + 1], start, end = cells, end + 1, reader.line_num
            # A stray quote takes the rows that follow into one cell, up to the next one.
            inner = lines[start:end] if sep != " " else []
            if end > start and (end > len(lines) or _are_rows(inner, sep, len(cells))):
                end = start - 1
                break
        else:
            return rows
    raise ScoresError(
        f"A quote in line {end + 1} is not closed, so the next lines would be part of its cell. "
        "Close or remove it."
    )


def _are_rows(lines: list[str], sep: str, width: int) -> bool:
    return len(lines) > 1 and width > 1 and all(line.count(sep) >= width - 1 for line in lines)


def _separator(lines: list[str]) -> str:
    """CleverCSV's choice among the characters that split most lines alike, unless two split all."""
    import clevercsv

    sample = list(islice(filter(str.strip, lines), SAMPLE))
    splits = {}
    for sep in _SEPARATORS + " ":
        with suppress(csv.Error):
            splits[sep] = list(_reader(sample, sep))
    usual = {sep: Counter(map(len, rows)).most_common(1)[0] for sep, rows in splits.items() if rows}
    fits = {sep: count for sep, (width, count) in usual.items() if width > 1 and sep != " "}
    if not fits:
        return next((sep for sep, rows in splits.items() if _is_table(rows, sep)), ",")
    best = [sep for sep, count in fits.items() if count == max(fits.values())]
    if "," in fits and all(is_number(line.strip()) for line in sample[1:]) and "," not in sample[0]:
        return ";"  # one column, with decimal commas
    if len(best) > 1 and fits[best[0]] == len(splits[best[0]]):
        ways = " or ".join(f"{listing(splits[sep][0], 4)} with sep={sep!r}" for sep in best)
        raise ScoresError(f"The file can be read two ways: its columns are {ways}. Give sep=.")
    if len(fits) == 1:
        return best[0]
    text = "".join(sample)[:_SAMPLE_CHARACTERS]
    with suppress(clevercsv.Error):
        found = clevercsv.Detector().detect(text, delimiters=list(fits))
        if found is not None and found.delimiter in fits:
            return found.delimiter
    return best[0]


def _is_table(rows: list[list[str]], sep: str) -> bool:
    """For few rows under long titles, or rows with spaces, as against one column of phrases."""
    width = len(rows[-1]) if rows else 0
    if sep == " ":
        return width > 1 and any(map(is_number, rows[-1])) and max(map(len, rows[:-1] or [[]])) > 1
    return width > 1 and len(rows) > 1 and len(rows[-2]) == width
