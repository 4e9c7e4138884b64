"""R's data frames, lists and arrays as pandas', Python's and numpy's."""

import re
from typing import Any

import numpy as np
import pandas as pd
from rdata.parser import RObject

from ...errors import warn
from ..headers import MATRICES
from ..r_attributes import CONTRASTS, UNITS, VALUE_LABELS, recorded, stored_contrasts
from ..text import distinct_names, trim
from .nodes import Decoder, NotData, Type, attribute, is_s4, keywords, resolved, shape
from .vectors import is_vector, read_vector, unit_of, value_labels

_PLAIN_LISTS = {"AsIs", "list", "listof", "vctrs_list_of", "vctrs_vctr"}
_RECORDS = (UNITS, CONTRASTS, VALUE_LABELS)


def read_object(node: RObject, decoder: Decoder) -> Any:
    if node.info.type is Type.NILVALUE:
        return None
    if is_vector(node):
        return _array(node, decoder)
    if node.info.type is not Type.VEC or is_s4(node):
        raise NotData(node)
    if "data.frame" in keywords(node, "class"):
        return _frame(node, decoder)
    items = {}
    for name, element in elements(node, decoder).items():
        try:
            items[name] = read_object(element, decoder)
        except NotData as error:
            if not _is_plain_list(node):  # a fitted model, say
                raise NotData(node) from None
            error.path = (name if name.startswith("[[") else f"${name}") + error.path
            raise
    return items if attribute(node, "names") else list(items.values())


def elements(node: RObject, decoder: Decoder) -> dict[str, RObject]:
    """A list's elements by name. One that has none is called by its place, as in "[[2]]"."""
    given = attribute(node, "names")
    names = decoder.words(given) if given else [None] * len(node.value)
    keys = distinct_names([name or f"[[{place}]]" for place, name in enumerate(names, 1)])
    return dict(zip(keys, map(resolved, node.value), strict=True))


def _is_plain_list(node: RObject) -> bool:
    return node.info.type is Type.VEC and _PLAIN_LISTS.issuperset(keywords(node, "class"))


def _array(node: RObject, decoder: Decoder) -> Any:
    values = read_vector(node, decoder)
    size = shape(node) if node.info.type is not Type.VEC else (len(values),)
    labels = _labels(node, decoder, size)
    if all(axis is None for axis in labels):
        if size == (1,) and not (attribute(node, "dim") or isinstance(values, pd.Categorical)):
            return pd.Series(values, dtype=values.dtype).tolist()[0]
        if len(size) == 1 and not isinstance(values, np.ndarray) and values.dtype.kind in "OM":
            return values
        return _as_numpy(values).reshape(size, order="F")
    if len(size) == 1:
        return pd.Series(values, labels[0])
    if len(size) == 2:
        table = pd.DataFrame(dict(enumerate(_split(values, size))), range(size[0]))
        for axis in (axis for axis in (0, 1) if labels[axis] is not None):
            table = table.set_axis(labels[axis], axis=axis)
        return table
    import xarray

    names = [getattr(axis, "name", None) or f"dim_{at}" for at, axis in enumerate(labels)]
    dims = distinct_names(names)
    known = {
        dim: np.asarray(axis) for dim, axis in zip(dims, labels, strict=True) if axis is not None
    }
    return xarray.DataArray(_as_numpy(values).reshape(size, order="F"), known, dims)


def _as_numpy(values: Any) -> np.ndarray:
    """numpy's integers and logicals have no NA, so they become floats where that is exact."""
    if isinstance(values, pd.arrays.IntegerArray | pd.arrays.BooleanArray):
        floats = values.to_numpy(dtype=float, na_value=np.nan)
        return np.asarray(values, object) if (np.abs(floats) >= 2**53).any() else floats
    return np.asarray(values)


def _split(values: Any, size: tuple[int, ...]) -> list[Any]:
    """The columns of a matrix, which R stores one after another."""
    rows, columns = size
    if rows * columns != len(values):
        raise ValueError("a matrix of another size than its dim")
    return [values[at * rows : (at + 1) * rows] for at in range(columns)]


def _labels(node: RObject, decoder: Decoder, size: tuple[int, ...]) -> list[Any]:
    """An index or None for each axis: its names, or the times of a series."""
    labels: list[Any] = [None] * len(size)
    if dimnames := attribute(node, "dimnames"):
        titles = attribute(dimnames, "names")
        for at, axis in enumerate(dimnames.value):
            if axis.info.type is not Type.NILVALUE:
                title = decoder.word(titles.value[at]) if titles else None
                labels[at] = pd.Index(read_vector(axis, decoder), name=title or None)
    elif (names := attribute(node, "names")) and node.info.type is not Type.VEC and len(size) == 1:
        labels[0] = pd.Index(decoder.words(names))
    if span := attribute(node, "tsp"):
        labels[0] = pd.Index(span.value[0] + np.arange(size[0]) / span.value[2], name="time")
    elif "zoo" in keywords(node, "class") and (times := attribute(node, "index")):
        labels[0] = pd.Index(read_vector(times, decoder), name="time")
        if "xts" in keywords(node, "class"):
            labels[0] = pd.to_datetime(labels[0], unit="s", utc=True)
    return labels


def _frame(node: RObject, decoder: Decoder) -> pd.DataFrame:
    index = _row_names(node, decoder)
    columns: list[tuple[str, str | None, Any, dict[str, Any]]] = []  # name, matrix, values, records
    for name, element in elements(node, decoder).items():
        try:
            parts = _columns(name, element, decoder)
        except NotData as error:
            warn(f"The column {name!r} is left out: it holds {error.what}, not a value per row.")
            continue
        columns += [(key, None if key == name else name, v, r) for key, v, r in parts]
    if any(len(values) != len(index) for _, _, values, _ in columns):
        raise ValueError("a column of another length than its frame")
    # Where names clash, a matrix keeps its own, which hold its times.
    order = sorted(range(len(columns)), key=lambda at: columns[at][1] is None)
    renamed = dict(zip(order, distinct_names([columns[at][0] for at in order]), strict=True))
    names, owners = [renamed[at] for at in range(len(columns))], [c[1] for c in columns]
    frame = pd.DataFrame({n: c[2] for n, c in zip(names, columns, strict=True)}, range(len(index)))
    frame.index = index
    for name, (*_, records) in zip(names, columns, strict=True):
        for key in filter(records.get, records):
            frame.attrs.setdefault(key, {})[trim(name)] = records[key]
    if matrices := dict.fromkeys(filter(None, owners)):
        frame.attrs[MATRICES] = {
            matrix: [
                name
                for name, owner in zip(names, owners, strict=True)
                if owner != matrix and name.startswith(f"{matrix}_")
            ]
            for matrix in matrices
        }
    return frame


def _row_names(node: RObject, decoder: Decoder) -> pd.Index:
    """R's own 1, 2, ... become pandas' 0, 1, ..."""
    given = attribute(node, "row.names")
    if given is None:
        return pd.RangeIndex(shape(node.value[0])[0] if node.value else 0)
    names = read_vector(given, decoder)
    if given.info.type is not Type.STR and len(names) == 2 and pd.isna(names[0]):
        return pd.RangeIndex(abs(int(names[1])))
    counted = given.info.type is not Type.STR and np.array_equal(names, np.arange(len(names)) + 1)
    return pd.RangeIndex(len(names)) if counted else pd.Index(names)


def _columns(name: str, node: RObject, decoder: Decoder) -> list[tuple[str, Any, dict[str, Any]]]:
    """What one of R's columns becomes: a run of columns if it is a matrix or a frame.

    Each has a name, its values, and what `attrs` is to record of it.
    """
    if "data.frame" in keywords(node, "class"):
        inner = _frame(node, decoder)
        labels, parts = list(inner), [column.array for _, column in inner.items()]
        records = [{key: recorded(inner[label], key) for key in _RECORDS} for label in labels]
    elif _is_plain_list(node) and len(shape(node)) == 1:
        cells = (read_object(resolved(cell), decoder) for cell in node.value)
        return [(name, np.fromiter(cells, object, len(node.value)), {})]
    else:
        values, size = read_vector(node, decoder), shape(node)
        found = unit_of(node), bool(stored_contrasts(values)), value_labels(node, decoder)
        record = dict(zip(_RECORDS, found, strict=True))
        if np.prod(size[1:]) == 1:  # scale() gives a matrix of one column
            return [(name, values, record)]
        if len(size) > 2:
            raise NotData(node)
        given = _labels(node, decoder, size)[1]
        labels, parts = [] if given is None else list(given), _split(values, size)
        records = [record] * len(parts)
    return list(zip(_run_of_names(name, labels, len(parts)), parts, records, strict=True))


def _run_of_names(matrix: str, labels: list[Any], count: int) -> list[str]:
    """Such as "NIR_900 nm". Labels such as "lick_1" do not get the matrix's name twice."""
    places = [str(place + 1) for place in range(count)]
    given = {label for label in labels if isinstance(label, str) and label}
    if 0 < len(given) < count:
        warn(f"The columns of {matrix!r} have blank or repeated names, so they are numbered.")
    if len(given) < count or labels == [f"{matrix}.{place}" for place in places]:
        labels = places
    own = re.compile(re.escape(matrix) + r"(?:[_ ]|(?=\d))")
    if all(own.match(label) for label in labels):
        labels = [own.sub("", label, count=1) for label in labels]
    return [f"{matrix}_{label}" for label in labels]
