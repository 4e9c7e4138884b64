"""Users' tables, whatever library made them, read into a few plain column types."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any, TypeAlias

import narwhals as nw
import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from scores_formula.arrays import Floats, Ints
from scores_formula.errors import ScoresError, listing, require_within, suggestion, warn

MAX_LEVELS = 50_000

# A cleaned column: float64 or datetime64 values, logicals, or a factor.
Column: TypeAlias = np.ndarray | pd.arrays.BooleanArray | pd.Categorical

_DIGITS = r"[-+−–(<>≤≥=']{0,2} ?[$€£¥]? ?-?[.,]?\d[\d.,'’_\s]*(?:[eE][-+]?\d+)?"
_NUMBER = re.compile(_DIGITS + r"[%$€£¥)*-]?")
# Dates, times and numbers with units. A few of them ("10 mg", "20 mg") are a fair factor.
_QUANTITY = re.compile(
    _DIGITS + r"[^\d\s]{0,8}|\d+[-/. ]\w+[-/. ]\d+.*|[A-Za-z]{3,9} \d+, \d{4}.*|\d+:\d\d.*"
)
_FEW_QUANTITIES = 12
_MISSING_WORDS = frozenset(
    ["na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "(null)", "\\n", ".", "?", "-", "--", "—"]
) | {"–", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"}
_INVISIBLE = dict.fromkeys([0x200B, 0x2060, 0xFEFF, 0xAD]) | {0xA0: " ", 0x202F: " "}
_CONTROL = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x08\x0e-\x1f]")
# The Unicode collation order, which R follows: these marks, then digits, then letters.
_MARKS = {ord(mark): rank for rank, mark in enumerate(" _-,;:!?.'\"()[]{}@*/\\&#%`^+<=>|~$")}
_LETTERS = str.maketrans({"ø": "o", "ł": "l", "đ": "d", "æ": "ae", "œ": "oe"}) | _MARKS


def as_frame(data: Any, argument: str = "data") -> pd.DataFrame:
    """A pandas view, with a RangeIndex, of any data frame or dict of columns."""
    if isinstance(data, pd.DataFrame):
        frame = pd.DataFrame(data).copy(deep=False)
        frame.index = pd.RangeIndex(len(frame))
        return frame
    if isinstance(data, Mapping):
        return _from_mapping(data, argument)
    table = nw.from_native(data, pass_through=True)
    if isinstance(table, nw.LazyFrame):
        table = table.collect()
    if not isinstance(table, nw.DataFrame):
        raise ScoresError(
            f"{argument} must be a data frame (pandas, polars, ...) or a dict of columns, "
            f"not {type(data).__name__}."
        )
    if not table.implementation.is_polars():
        return as_frame(table.to_pandas())
    return pd.DataFrame({name: _from_polars(table[name]) for name in table.columns}, copy=False)


def _from_mapping(data: Mapping[Any, Any], argument: str) -> pd.DataFrame:
    indexes = [column.index for column in data.values() if isinstance(column, pd.Series)]
    columns = {name: _from_sequence(column) for name, column in data.items()}
    lengths = {name: len(c) for name, c in columns.items() if pd.api.types.is_list_like(c)}
    if len(set(lengths.values())) > 1:
        sizes = listing(f"{name}: {length}" for name, length in lengths.items())
        raise ScoresError(f"The columns of {argument} differ in length ({sizes}).")
    if any(not index.equals(indexes[0]) for index in indexes[1:]):
        raise ScoresError(
            f"The Series in {argument} have different indexes. Match them by label with "
            "pd.DataFrame(...), or by position with .to_numpy()."
        )
    length = max(lengths.values(), default=min(len(columns), 1))
    return pd.DataFrame(columns, index=pd.RangeIndex(length), copy=False)


def _from_sequence(column: Any) -> Any:
    if isinstance(column, pd.Series | pd.Index):
        return column.array
    if isinstance(column, pd.api.extensions.ExtensionArray):
        return column
    series = nw.from_native(column, series_only=True, pass_through=True)
    if isinstance(series, nw.Series):
        return as_frame(series.to_frame().to_native()).iloc[:, 0].array
    if not hasattr(column, "__array__"):
        if not pd.api.types.is_list_like(column):
            return column
        cells = list(column)  # with a None among them, pandas would round long ids to floats
        return pd.Series(cells, dtype=object) if any(c is None for c in cells) else cells
    values = np.asanyarray(column)
    if values.ndim == 0:
        return values[()]
    if values.size == len(values):
        return values.astype(values.dtype.newbyteorder("="), copy=False).reshape(-1)
    return list(values)


def _from_polars(series: nw.Series[Any]) -> Any:
    """One column, by routes that do not need pyarrow."""
    dtype = series.dtype
    if dtype == nw.Enum:
        return pd.Categorical(series.cast(nw.String).to_numpy(), dtype.categories)  # type: ignore[attr-defined]
    if dtype == nw.Categorical:  # polars keeps no level order for these
        factor = pd.Categorical(series.cast(nw.String).to_numpy())
        return factor.reorder_categories(sorted(factor.categories, key=alphabetical))
    if dtype.is_integer() and dtype not in (nw.Int128, nw.UInt128):
        if not series.null_count():
            return series.to_numpy()
        return pd.arrays.IntegerArray(series.fill_null(0).to_numpy(), series.is_null().to_numpy())
    if dtype.is_float() or dtype in (nw.Boolean, nw.String, nw.Date, nw.Datetime, nw.Duration):
        return series.to_numpy()
    return pd.Series(series.to_list(), dtype=object)


def require_columns(frame: pd.DataFrame, names: Iterable[Any], argument: str) -> None:
    """Refuse names that are not columns, and offer the nearest."""
    for name in names:
        _key(frame, name, argument)


def _key(frame: pd.DataFrame, name: Any, argument: str) -> Any:
    if pd.api.types.is_hashable(name) and name in frame.columns:
        return name
    for column in frame.columns:  # a formula can only spell the column 0 as "0"
        if isinstance(name, str) and str(column) == name:
            return column
    raise ScoresError(f"{argument}: there is no column {name!r}. {suggestion(name, frame.columns)}")


def raw_column(frame: pd.DataFrame, name: Any) -> pd.Series:
    """The one column of this name, as it stands."""
    column = frame[_key(frame, name, "data")]
    if isinstance(column, pd.DataFrame):
        raise ScoresError(f"{column.shape[1]} columns are called {name!r}. Rename or drop some.")
    if isinstance(column.dtype, pd.ArrowDtype) and hasattr(column.dtype.pyarrow_dtype, "ordered"):
        return column.array.__arrow_array__().to_pandas()  # a dictionary is Arrow's factor
    return column


def read_column(frame: pd.DataFrame, name: Any) -> pd.Series:
    """A column as float64, "boolean", datetime64, or a Categorical in R's level order.

    Text is trimmed and blank cells are missing. Times with a zone are in UTC, and durations
    are in days. Numbers that are stored as text are an error.
    """
    values, complaint = clean_column(frame, name)
    if complaint:
        raise ScoresError(complaint)
    return pd.Series(values, name=name, copy=False)


def clean_column(frame: pd.DataFrame, name: Any, quiet: bool = False) -> tuple[Column, str]:
    """`read_column`'s values, and the error that is due unless they are declared a factor.

    `quiet` takes text as it comes, for new data that is checked against known levels instead.
    """
    column = raw_column(frame, name)
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return _tidy_factor(column.array, name), ""
    if isinstance(dtype, pd.PeriodDtype):
        return column.dt.to_timestamp().to_numpy(), ""
    if dtype.kind in "iuf":
        if isinstance(dtype, np.dtype):
            return column.to_numpy().astype(float, copy=False), ""
        return column.to_numpy(dtype=float, na_value=np.nan), ""
    if dtype.kind == "b":
        flags = column.to_numpy(dtype=bool, na_value=False)
        return pd.arrays.BooleanArray(flags, np.asarray(pd.isna(column.array))), ""
    if dtype.kind == "M":
        dates = pd.DatetimeIndex(column)
        return (dates if dates.tz is None else dates.tz_convert(None)).to_numpy(), ""
    if dtype.kind == "m":
        return pd.TimedeltaIndex(column).to_numpy() / np.timedelta64(1, "D"), ""
    return _read_objects(*_distinct(column, name), name, quiet)


def _distinct(column: pd.Series, name: Any) -> tuple[Ints, np.ndarray]:
    try:
        codes, cells = pd.factorize(column)
    except (TypeError, NotImplementedError):
        raise ScoresError(f"Column {name!r} must hold one plain value in each row.") from None
    return codes, np.asarray(cells, dtype=object)


def _read_objects(codes: Ints, cells: np.ndarray, name: Any, quiet: bool) -> tuple[Column, str]:
    """Find the type of a column of text or Python objects from its distinct cells."""
    if infer_dtype(cells) != "string":
        filled = np.array([not isinstance(c, str) or bool(c.strip()) for c in cells], dtype=bool)
        codes, cells = recode(codes, np.where(filled, filled.cumsum() - 1, -1)), cells[filled]
        kind = infer_dtype(cells)
        typed: Any = None
        if kind == "boolean":
            typed = pd.array(cells, dtype="boolean")
        elif kind in ("date", "datetime", "datetime64"):
            typed = pd.to_datetime(cells, utc=True).tz_convert(None).to_numpy()
        elif kind in ("timedelta", "timedelta64"):
            typed = pd.to_timedelta(cells).to_numpy() / np.timedelta64(1, "D")
        elif all(issubclass(t, Real | Decimal | np.bool_) for t in set(map(type, cells))):
            typed = cells.astype(float)
        elif kind == "complex":
            raise ScoresError(f"Column {name!r} holds complex numbers. Use their real parts.")
        elif kind == "interval":
            typed = pd.Categorical(cells)
        if typed is not None:
            return pd.api.extensions.take(typed, codes, allow_fill=True), ""
    complaint = "" if quiet else _numbers_as_text(codes, cells, name)
    if complaint and len(cells) > MAX_LEVELS:
        raise ScoresError(complaint)
    require_few_levels(len(cells), f"column {name!r}")
    codes, words = _merge_padded(codes, cells, name)
    if not words:
        return np.full(len(codes), np.nan), ""
    if not (complaint or quiet):
        _warn_of_odd_levels(words, name)
    codes, levels = _sort_levels(codes, words, [alphabetical(word) for word in words])
    return pd.Categorical.from_codes(codes, levels, validate=False), complaint


def require_few_levels(count: int, where: str) -> None:
    """Refuse a factor that is really an id or a measurement."""
    fix = "If it names subjects, pass it as id= and leave it out of the formula."
    require_within(count, MAX_LEVELS, f"levels in {where}", fix)


def _numbers_as_text(codes: Ints, cells: np.ndarray, name: Any) -> str:
    words = [trim(cell) for cell in cells[:1000]]
    rows = np.bincount(codes + 1)[1:1001]
    rows[[not word or word.lower() in _MISSING_WORDS for word in words]] = 0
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
    return (
        f"Column {name!r} looks like numbers{' or dates' * (pattern is _QUANTITY)} but holds text, "
        f"such as {shown}. Mend those cells and convert it with pd.to_numeric (errors='coerce' "
        "makes stray text missing; read decimal commas with decimal=',') or pd.to_datetime. "
        f"If the values are categories, write factor({name})."
    )


def trim(cell: Any) -> str:
    """A cell's text without padding or invisible characters."""
    text = cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_INVISIBLE)
    return (text if text.isprintable() else _CONTROL.sub("", text)).strip()


def _merge_padded(codes: Ints, cells: Sequence[Any] | np.ndarray, name: Any) -> tuple[Ints, list]:
    """Make one label of cells that are the same once trimmed, and make blank cells missing."""
    positions: dict[str, int] = {}
    merged = [positions.setdefault(w, len(positions)) if w else -1 for w in map(trim, cells)]
    if len(positions) + merged.count(-1) < len(merged):
        repeated = pd.Series(merged).duplicated(keep=False) & (np.array(merged) >= 0)
        warn(
            f"In column {name!r}, labels that differ only in padding or type are read as one: "
            f"{listing(cells[i] for i in np.flatnonzero(repeated).tolist())}."
        )
    return recode(codes, merged), list(positions)


def _warn_of_odd_levels(words: list[str], name: Any) -> None:
    spellings: dict[str, list[str]] = {}
    for word in words:
        spellings.setdefault(" ".join(word.casefold().split()), []).append(word)
    silence = "If that is meant, make the column categorical."
    if missing := [word for word in words if word.lower() in _MISSING_WORDS]:
        warn(f"Column {name!r} has {listing(missing)} as a level, not as missing. {silence}")
    if alike := [word for group in spellings.values() if len(group) > 1 for word in group]:
        warn(
            f"Column {name!r} has separate levels that differ only in case or spacing: "
            f"{listing(alike)}. {silence}"
        )


def _tidy_factor(factor: pd.Categorical, name: Any) -> pd.Categorical:
    if len(factor.categories) > MAX_LEVELS:
        factor = factor.remove_unused_categories()
        require_few_levels(len(factor.categories), f"column {name!r}")
    if all(not isinstance(c, str) or (c and c == trim(c)) for c in factor.categories.tolist()):
        return factor
    codes, words = _merge_padded(factor.codes, factor.categories.tolist(), name)
    return pd.Categorical.from_codes(codes, words, ordered=factor.ordered)


def recode(codes: Ints, new_codes: Sequence[int] | Ints) -> Ints:
    """Replace code i by `new_codes[i]`. Missing values stay -1."""
    lookup = np.full(len(new_codes) + 1, -1)
    lookup[:-1] = new_codes
    return lookup[codes]


def _sort_levels(codes: Ints, words: list[str], keys: Sequence[Any]) -> tuple[Ints, list[str]]:
    order = sorted(range(len(words)), key=keys.__getitem__)
    return recode(codes, np.argsort(order)), [words[i] for i in order]


def alphabetical(word: str) -> tuple[str, str, str]:
    """The sort key of R in an English locale: letters, then accents, then lower before upper."""
    letters = folded = word.casefold()
    if not word.isascii():
        folded = unicodedata.normalize("NFD", folded)
        letters = "".join(c for c in folded if not unicodedata.combining(c))
    return letters.translate(_LETTERS), folded, word.swapcase()


def read_labels(frame: pd.DataFrame, name: Any) -> tuple[Ints, pd.Index]:
    """Codes (-1 where missing) and the labels in use, for a column that only names things.

    Numbers, dates and numeric text are ordered by value, categoricals by their categories, and
    other text naturally ("s2" before "s10").
    """
    column = raw_column(frame, name)
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, labels = column.array.codes, column.array.categories
        if infer_dtype(labels) == "string":
            codes, words = _merge_padded(codes, labels.tolist(), name)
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
    codes, cells = _distinct(column, name)
    if not any(isinstance(cell, str | bytes) for cell in cells):
        try:
            order = np.argsort(cells)
        except TypeError:  # values of types that do not compare are ordered by their text
            pass
        else:
            labels = pd.Index(cells[order].tolist(), tupleize_cols=False)
            return recode(codes, np.argsort(order)), labels
    codes, words = _merge_padded(codes, cells, name)
    codes, words = _sort_levels(codes, words, _natural_keys(words))
    return codes, pd.Index(words)


def _natural_keys(words: list[str]) -> list[Any]:
    try:
        numbers = [Decimal(word) for word in words]  # exact, however long the id
        if all(number.is_finite() for number in numbers):
            return list(zip(numbers, words, strict=True))
    except ArithmeticError:
        pass
    digits = re.compile(r"\d+")
    return [(digits.sub(lambda run: run[0].zfill(40), word.casefold()), word) for word in words]


def read_weights(frame: pd.DataFrame, weights: Any) -> Floats:
    """Weights from a column's name or an array with one value per row. NaN stays missing."""
    if isinstance(weights, str):
        require_columns(frame, [weights], "weights")
        column = read_column(frame, weights)
    else:
        column = read_column(as_frame({"weights": weights}, "weights"), "weights")
    if len(column) != len(frame):
        raise ScoresError(
            f"weights must be a column's name or one number for each of the {len(frame):,} rows, "
            f"but it has {len(column):,}."
        )
    if column.dtype.kind not in "fb":
        raise ScoresError("weights must be numbers, not text, categories or dates.")
    values = column.to_numpy(dtype=float, na_value=np.nan, copy=True)
    if len(rows := np.flatnonzero((values < 0) | np.isinf(values))):
        raise ScoresError(f"weights cannot be negative or infinite, as in rows {listing(rows)}.")
    return values
