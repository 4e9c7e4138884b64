"""Tidying, checking and ordering the distinct cells of a text column."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Ints
from ..errors import ScoresError, listing, require_within, warn

MAX_LEVELS = 50_000

_DIGITS = r"[-+−–(<>≤≥=']{0,2} ?[$€£¥]? ?-?[.,]?\d[\d.,'’_\s]*(?:[eE][-+]?\d+)?"
_NUMBER = re.compile(_DIGITS + r"[%$€£¥)*-]?")
# Dates, times and numbers with units. A few of them ("10 mg", "20 mg") are a fair factor.
_QUANTITY = re.compile(
    _DIGITS + r"[^\d\s]{0,8}|\d+[-/. ]\w+[-/. ]\d+.*|[A-Za-z]{3,9} \d+, \d{4}.*|\d+:\d\d.*"
)
_FEW_QUANTITIES = 12
MISSING_WORDS = frozenset(
    ["na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "(null)", "\\n", ".", "?", "-", "--", "—"]
) | {"–", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"}
_TOTALS = ("total", "totals", "subtotal", "grand total")
_INVISIBLE = dict.fromkeys([0x200B, 0x2060, 0xFEFF, 0xAD]) | {0xA0: " ", 0x202F: " "}
_CONTROL = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x08\x0e-\x1f]")
# The Unicode collation order, which R follows: these marks, then digits, then letters.
_MARKS = {ord(mark): rank for rank, mark in enumerate(" _-,;:!?.'\"()[]{}@*/\\&#%`^+<=>|~$")}
_LETTERS = str.maketrans({"ø": "o", "ł": "l", "đ": "d", "æ": "ae", "œ": "oe"}) | _MARKS


def distinct_cells(column: pd.Series, name: Any) -> tuple[Ints, np.ndarray]:
    try:
        codes, cells = pd.factorize(column)
    except (TypeError, NotImplementedError):
        raise ScoresError(f"Column {name!r} must hold one plain value in each row.") from None
    return codes, np.asarray(cells, dtype=object)


def require_few_levels(count: int, where: str) -> None:
    """Refuse a factor that is really an id or a measurement."""
    fix = "If it names subjects, pass it as id= and leave it out of the formula."
    require_within(count, MAX_LEVELS, f"levels in {where}", fix)


def numbers_as_text(codes: Ints, cells: np.ndarray, name: Any) -> str:
    words = [trim(cell) for cell in cells[:1000]]
    rows = np.bincount(codes + 1)[1:1001]
    rows[[not word or word.lower() in MISSING_WORDS for word in words]] = 0
    for pattern, fewest in (_NUMBER, 1), (_QUANTITY, _FEW_QUANTITIES + 1):
        numeric = np.array([bool(pattern.fullmatch(word)) for word in words], dtype=bool)
        most_cells = numeric.sum() > max(_FEW_QUANTITIES, len(words) / 2)
        if numeric.sum() >= fewest and (most_cells or 2 * rows[numeric].sum() > rows.sum()):
            break
    else:
        return ""
    text = pd.Series([trim(cell) for cell in cells[:MAX_LEVELS]], dtype=object)
    stray = np.flatnonzero(pd.to_numeric(text, errors="coerce").isna() & (text != ""))
    shown = ", ".join(
        f"{str(cells[code])[:40]!r} (row {np.argmax(codes == code)})"
        for code in (stray if len(stray) else np.flatnonzero(numeric))[:5]
    )
    quoted = name if str(name).replace(".", "_").isidentifier() else f"`{name}`"
    return (
        f"Column {name!r} looks like numbers{' or dates' * (pattern is _QUANTITY)} but holds text, "
        f"such as {shown}. {_conversion(text[stray].tolist(), len(text))} "
        f"If the values are categories, write factor({quoted})."
    )


def _conversion(stray: list[str], cells: int) -> str:
    """How to make numbers of a column, without losing the large or the negative ones."""
    if not stray:
        return "Convert it with pd.to_numeric."
    if any(re.match(r"\d+(:|[-/.]\w+[-/.])\d", word) for word in stray):
        return "Convert it with pd.to_datetime, or times of day with pd.to_timedelta."
    if any(re.search(r"\d[,'’ ]\d|\d\.\d{3}\.", word) for word in stray):
        return (
            "Read the file with decimal=',' or thousands=, whichever that mark is, and give any "
            "stray text as na_values=."
        )
    if 2 * len(stray) > cells or any(_QUANTITY.fullmatch(word) for word in stray):
        return "Write those cells as plain numbers, such as -0.8, then use pd.to_numeric."
    return "Fix those cells and use pd.to_numeric, or make them missing with errors='coerce'."


def are_codes(words: Sequence[str]) -> bool:
    """Whether text is a few whole numbers, such as "1" and "2" for the arms of a trial."""
    return len(words) <= _FEW_QUANTITIES and all(re.fullmatch(r"-?\d+", word) for word in words)


def trim(cell: Any) -> str:
    """A cell's text without padding or invisible characters."""
    text = cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_INVISIBLE)
    return (text if text.isprintable() else _CONTROL.sub("", text)).strip()


def distinct_names(names: list[str]) -> list[str]:
    """As R's make.unique."""
    taken, counts, result = set(names), dict.fromkeys(names, -1), []
    for name in names:
        counts[name] += 1
        while counts[name] and f"{name}.{counts[name]}" in taken:
            counts[name] += 1
        result.append(f"{name}.{counts[name]}" if counts[name] else name)
    if renamed := [name for name in result if name not in taken]:
        warn(f"Names repeat in the file, so the later ones are now {listing(renamed)}.")
    return result


def merge_padded(codes: Ints, cells: Sequence[Any] | np.ndarray, name: Any) -> tuple[Ints, list]:
    """Make one label of cells that are the same once trimmed, and make blank cells missing."""
    positions: dict[str, int] = {}
    merged = [positions.setdefault(w, len(positions)) if w else -1 for w in map(trim, cells)]
    if len(positions) + merged.count(-1) < len(merged):
        repeated = pd.Series(merged).duplicated(keep=False) & (np.array(merged) >= 0)
        warn(
            f"In column {name!r}, labels that differ only in padding or type are read as one: "
            f"{listing(cells[i] for i in np.flatnonzero(repeated).tolist())}. Spell them "
            "the same if that is right, and rename some if it is not."
        )
    return recode(codes, merged), list(positions)


def warn_of_odd_levels(words: list[str], name: Any) -> None:
    spellings: dict[str, list[str]] = {}
    for word in words:
        plain = re.sub(r"</?\w+>", "", unicodedata.normalize("NFKC", word)).casefold()
        spellings.setdefault(" ".join(plain.rstrip(".,").split()) or word, []).append(word)
    silence = "If that is meant, make the column categorical."
    if missing := [word for word in words if word.lower() in MISSING_WORDS]:
        warn(
            f"Column {name!r} has {listing(missing)} as a level, not as missing. To drop those "
            f"rows, read the file with na_values={missing}. {silence}"
        )
    totals = [word for word in words if word.lower().rstrip(":") in _TOTALS]
    if totals:
        warn(f"Column {name!r} has {listing(totals)}. Drop any rows of totals. {silence}")
    if alike := [word for group in spellings.values() if len(group) > 1 for word in group]:
        warn(
            f"Column {name!r} has separate levels that differ only in case, spacing or a stray "
            f"mark: {listing(alike)}. To merge them, spell them the same. {silence}"
        )


def recode(codes: Ints, new_codes: Sequence[int] | Ints) -> Ints:
    """Replace code i by `new_codes[i]`. Missing values stay -1."""
    lookup = np.full(len(new_codes) + 1, -1)
    lookup[:-1] = new_codes
    return lookup.take(codes)


def sort_levels(codes: Ints, words: list[str], keys: Sequence[Any]) -> tuple[Ints, list[str]]:
    order = sorted(range(len(words)), key=keys.__getitem__)
    return recode(codes, np.argsort(order)), [words[i] for i in order]


def alphabetical(word: str) -> tuple[str, str, str]:
    """The sort key of R in an English locale: letters, then accents, then lower before upper."""
    letters = folded = word.casefold()
    if not word.isascii():
        folded = unicodedata.normalize("NFD", folded)
        letters = "".join(c for c in folded if not unicodedata.combining(c))
    return letters.translate(_LETTERS), folded, word.swapcase()
