"""One of R's vectors as a flat array of the type that its class stands for."""

from typing import Any

import numpy as np
import pandas as pd
from rdata.parser import RObject

from ...arrays import Floats
from ...errors import warn
from ..r_attributes import SECONDS, traceable, with_contrasts
from ..text import recode
from .nodes import VECTORS, Decoder, NotData, Type, attribute, is_s4, keywords, shape
from .zones import in_zone, on_clock

# These pack their values into numbers that mean something else.
_PACKED = {"bit", "bitwhich", "float32"}


def is_vector(node: RObject) -> bool:
    return node.info.type in VECTORS or "POSIXlt" in keywords(node, "class")


def read_vector(node: RObject, decoder: Decoder) -> Any:
    """A numpy array, or a pandas one for factors, time zones, and integers or logicals with NA."""
    classes = keywords(node, "class")
    if not is_vector(node) or is_s4(node) or _PACKED.intersection(classes):
        raise NotData(node)
    if "POSIXlt" in classes:
        return _from_clock(node)
    if "factor" in classes:
        return _factor(node, decoder, ordered="ordered" in classes)
    if node.info.type is Type.STR:
        values: Any = np.array(decoder.words(node), dtype=object)
    elif "Date" in classes:
        return _microseconds(_floats(node) * SECONDS["days"], "datetime64[us]")
    elif "POSIXct" in classes:
        instants = pd.DatetimeIndex(_microseconds(_floats(node), "datetime64[us]"), tz="UTC")
        return in_zone(instants, _zone(node)).array
    elif "difftime" in classes:
        if not (unit := unit_of(node)):
            raise NotData(node)
        return traceable(_microseconds(_floats(node) * SECONDS[unit], "m8[us]"), unit)
    elif "integer64" in classes:  # bit64 keeps the integer's bits in a double
        whole = node.value.view(np.int64)
        return _with_missing(whole, whole == np.iinfo(np.int64).min)
    elif node.info.type is Type.REAL:
        values = _floats(node)
    elif node.info.type is Type.CPLX:
        return node.value
    else:
        kind = bool if node.info.type is Type.LGL else np.int64
        values = _with_missing(np.array(node.value, kind), np.ma.getmaskarray(node.value))
    return (
        _without_spss_codes(values, node, decoder) if "haven_labelled_spss" in classes else values
    )


def unit_of(node: RObject) -> str:
    """A difftime's unit, and "" for anything else."""
    units = keywords(node, "units") if "difftime" in keywords(node, "class") else []
    return next((unit for unit in units if unit in SECONDS), "")


def value_labels(node: RObject, decoder: Decoder) -> dict[Any, str]:
    """Those that haven keeps from Stata, SPSS and SAS."""
    codes = attribute(node, "labels") if "haven_labelled" in keywords(node, "class") else None
    if codes is None or (names := attribute(codes, "names")) is None:
        return {}
    labelled = zip(read_vector(codes, decoder).tolist(), decoder.words(names), strict=True)
    return {code: label for code, label in labelled if label and pd.notna(code)}


def _floats(node: RObject) -> Floats:
    values = np.ma.filled(np.ma.asarray(node.value).astype(float), np.nan)
    values[np.isnan(values)] = np.nan  # R's NA is a NaN that makes numpy warn
    return values


def _with_missing(values: np.ndarray, missing: np.ndarray) -> Any:
    if not missing.any():
        return values
    kind = pd.arrays.BooleanArray if values.dtype == bool else pd.arrays.IntegerArray
    return kind(values, missing)


def _without_spss_codes(values: Any, node: RObject, decoder: Decoder) -> Any:
    """Codes such as 99 for "no answer" are NA to R."""
    column = pd.Series(values)
    if codes := attribute(node, "na_values"):
        column = column.mask(column.isin(read_vector(codes, decoder)))
    if limits := attribute(node, "na_range"):
        column = column.mask(column.between(*_floats(limits)).fillna(False))
    return column.array if column.dtype == "Int64" else column.to_numpy()


def _factor(node: RObject, decoder: Decoder, ordered: bool) -> pd.Categorical:
    levels = attribute(node, "levels")
    words = [] if levels is None else read_vector(levels, decoder)
    # addNA() makes NA a level like any other, and models keep its rows.
    merged, labels = pd.factorize(pd.Index(["<NA>" if word is None else word for word in words]))
    codes = np.nan_to_num(_floats(node)).astype(np.intp) - 1
    if (codes < -1).any():
        raise ValueError("a negative code in a factor")
    if contrasts := attribute(node, "contrasts"):
        labels = with_contrasts(labels, **_contrasts(contrasts, len(labels), decoder))
    return pd.Categorical.from_codes(recode(codes, merged), labels, ordered=ordered)


def _contrasts(node: RObject, levels: int, decoder: Decoder) -> dict[str, Any]:
    if node.info.type is Type.STR:
        return {"function": decoder.word(node.value[0])}
    if node.info.type not in (Type.LGL, Type.INT, Type.REAL) or shape(node)[0] != levels:
        return {"function": "their form"}  # a sparse matrix, say, which lm() refuses too
    names = attribute(node, "dimnames")
    columns = decoder.words(names.value[1]) if names and names.value[1].value else []
    matrix = _floats(node).reshape(levels, -1, order="F")
    return {"matrix": matrix.tolist(), "columns": [name or "" for name in columns]}


def _microseconds(seconds: Floats, dtype: str) -> np.ndarray:
    known = np.abs(seconds) < 9e12
    if lost := int((~known & ~np.isnan(seconds)).sum()):
        warn(f"{lost:,} dates or times are infinite or out of range, and are read as missing.")
    whole, part = np.divmod(np.where(known, seconds, 0), 1)
    ticks = whole.astype(np.int64) * 10**6 + np.rint(part * 1e6).astype(np.int64)
    return np.where(known, ticks, np.iinfo(np.int64).min).view(dtype)


def _zone(node: RObject) -> str:
    """With none, R shows the time in the reader's own zone, which the file cannot know."""
    return next(iter(keywords(node, "tzone")), "").removeprefix(":") or "UTC"


def _from_clock(node: RObject) -> Any:
    """POSIXlt, which strptime() makes: a list of what the calendar and the clock show."""
    parts = np.broadcast_arrays(*(_floats(part) for part in [*node.value[:6], node.value[8]]))
    second, minute, hour, day, month, year, summer = parts
    months = np.nan_to_num((year - 70) * 12 + month).astype(np.int64).view("datetime64[M]")
    days = months.astype("datetime64[D]").view(np.int64) + day - 1
    seconds = ((days * 24 + hour) * 60 + minute) * 60 + second
    clock = pd.DatetimeIndex(_microseconds(seconds, "datetime64[us]"))
    if not any(keywords(node, "tzone")[:1]):
        return clock.to_numpy()
    return on_clock(clock, summer > 0, _zone(node)).array
