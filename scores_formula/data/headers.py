"""Which columns of a wide table hold a curve, and the times in their names."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ..errors import ScoresError, listing, suggestion, warn
from .dates import dated
from .tables import has_column, misread_header, raw_column
from .text import trim

# The key of `frame.attrs` under which `read_r` lists, for each of R's matrix columns, the other
# columns whose names start as its own do.
MATRICES = "r_matrices"

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_WORD = r"[^\W\d_]++"
# Such as "900 nm", "week 2" and R's "X900.nm".
_TIME = re.compile(
    rf"(?P<stem>(?:{_WORD}[_. ]?)*)(?P<number>{_NUMBER.pattern})"
    rf"(?:[_. ]?(?P<unit>%|°?{_WORD}(?:/{_WORD}|\^?-1)?))?"
)


@dataclass(frozen=True)
class Header:
    """A curve's columns, and the part of each name that should give its time."""

    names: list[Any]
    labels: list[str]

    def times(self) -> Any:
        if all(_NUMBER.fullmatch(label) for label in self.labels):
            return [float(label) for label in self.labels]
        for cells in self.names, self.labels:
            if (dates := dated(cells, "the header")) is not None:
                return dates
        parts = [match for label in self.labels if (match := _TIME.fullmatch(label))]
        if len(parts) < len(self.labels) or len({part["stem"] for part in parts}) > 1:
            raise ScoresError(
                f"The columns {listing(self.names, 4)} do not all name a time. Choose the curve's "
                "columns with prefix=, and give times= if their names hold no number."
            )
        if len(units := self.units()) > 1 or {unit.lower() for unit in units} & {"am", "pm"}:
            raise ScoresError(
                f"The columns {listing(self.names, 4)} do not use the same unit of time: they have "
                f"{listing(sorted(units))}. Give times=, with a number for each column."
            )
        stem, numbers = parts[0]["stem"], [float(part["number"]) for part in parts]
        # R spells -2, -1 as X.2, X.1, and t.25, t.5 may be fractions.
        dotted = stem.endswith(".") and numbers != sorted(numbers)
        if dotted or (stem[-1:].isalpha() and all(part["number"][0] == "-" for part in parts)):
            mark = "." if dotted else "-"
            raise ScoresError(f"In {self.names[0]!r}, is {mark!r} part of the time? Give times=.")
        return numbers

    def units(self) -> set[str]:
        """0 is the same in any unit, and "days" is "day", but "ms" is not "m"."""
        parts = filter(None, map(_TIME.fullmatch, self.labels))
        units = {part["unit"] or "" for part in parts if float(part["number"])}
        kinds = {unit.lower().removesuffix("s") if len(unit) > 2 else unit for unit in units}
        return kinds if any(kinds) else set()


def find_curve(
    frame: pd.DataFrame, prefix: Any, id: str, matrices: Mapping[str, Sequence[str]]
) -> Header:
    """By a prefix, the name of one of R's matrices, a list of columns, or None for all."""
    if not isinstance(prefix, str):
        return _listed(frame, list(frame.columns if prefix is None else prefix))
    if (matrix := prefix.removesuffix("_")) in matrices:
        own = _after(f"{matrix}_", frame.columns.drop(matrices[matrix], errors="ignore"))
        if own:
            return Header(list(own), list(map(trim, own.values())))
    rests = _after(prefix.lstrip(), frame.columns)
    # One separator may follow the prefix. A dash or a dot could also be part of the number.
    labels = {name: re.sub("^[_ ]", "", rest) for name, rest in rests.items()}
    separated = [name for name in labels if prefix.endswith("_") or rests[name][:1] == "_"]
    found = (
        [name for name in labels if _NUMBER.fullmatch(labels[name])]
        or [name for name in labels if _NUMBER.match(labels[name])]
        or (separated if len(separated) > 1 else [])
    )
    if not found:
        raise ScoresError(
            f"No column is called {prefix!r} followed by a time. "
            + (
                misread_header(id, frame.columns)
                or suggestion(prefix, [*matrices] or frame.columns)
            )
        )
    for mark in "-.":
        if all(labels[name].startswith(mark) for name in found) and prefix[-1:].isalnum():
            raise ScoresError(
                f"In {found[0]!r}, is {mark!r} part of the time? If not, use the prefix "
                f"{prefix + mark!r}. If so, give a list of the columns, and times=."
            )
    _warn_of_doubtful_columns(found, labels, separated)
    return Header(found, [labels[name] for name in found])


def _after(start: str, columns: pd.Index) -> dict[Any, str]:
    return {name: trim(name)[len(start) :] for name in columns if trim(name).startswith(start)}


def _listed(frame: pd.DataFrame, names: list[Any]) -> Header:
    for name in names:
        if (
            isinstance(name, str)
            and not has_column(frame, name)
            and _after(f"{name}_", frame.columns)
        ):
            raise ScoresError(
                f"There is no column {name!r}, only columns that start so. To stack several "
                f"variables, write curves={names!r:.100}."
            )
        raw_column(frame, name)
    bare = [re.sub(r"^[^\W\d]+(?=\d)", "", trim(name)) for name in names]
    return Header(names, bare if all(map(_NUMBER.fullmatch, bare)) else list(map(trim, names)))


def _warn_of_doubtful_columns(
    found: list[Any], labels: dict[Any, str], separated: list[Any]
) -> None:
    """A baseline y0 beside y_1, y_2 may be no time, and y_5min beside y_0 may be one."""
    fix = "If that is wrong, give a list of the curve's columns."
    taken, marked = {labels[name] for name in found}, set(separated)
    if 0 < len(joined := [name for name in found if name not in marked]) < len(found):
        warn(f"{listing(joined)} will be a time of the curve, though named unlike the rest. {fix}")
    parts = {name: _TIME.fullmatch(label) for name, label in labels.items() if label not in taken}
    if left := [n for n, m in parts.items() if m and not m["stem"] and m["number"] not in taken]:
        warn(f"{listing(left)} will not be part of the curve, whose times have no unit. {fix}")
