"""Reading the levels at which a band is inverted."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats, read_only
from ..data.bounds import read_array
from ..data.domain import Domain, in_words
from ..data.labelled import in_band_order
from ..errors import ScoresError, listing, warn


@dataclass(frozen=True, eq=False)
class Level:
    """A threshold, or the two ends of an interval. Each is a scalar or shaped like the domain."""

    label: str
    low: Floats
    high: Floats  # the same as `low` for a threshold

    @property
    def varies(self) -> bool:
        return bool(self.low.ndim or self.high.ndim)


def read_levels(levels: Any, domain: Domain, paired: bool) -> tuple[Level, ...]:
    """Numbers, arrays or functions of the coordinates; pairs of them if `paired`."""
    if isinstance(levels, Mapping):
        named = [(str(name), level) for name, level in levels.items()]
    else:
        named = [("", level) for level in _as_list(levels, domain, paired)]
    if not named:
        raise ScoresError("levels is empty. Give at least one, such as levels=[0].")
    read = []
    for number, (name, level) in enumerate(named, 1):
        if paired and (not _is_sequence(level) or len(level) != 2):
            raise ScoresError(f"type='interval' takes (low, high) pairs as levels, not {level!r}.")
        ends = [_threshold(end, domain) for end in (level if paired else [level])]
        if np.any(ends[0] > ends[-1]):
            raise ScoresError(f"Level {number} has its low end above its high end. Swap them.")
        if any(end.ndim for end in ends):
            label = f"threshold {number}"
        else:
            label = ", ".join(in_words(float(end)) for end in ends)
            label = f"[{label}]" if paired else label
        read.append(Level(name or label, ends[0], ends[-1]))
    return tuple(read)


def _is_sequence(value: Any) -> bool:
    return np.iterable(value) and not isinstance(value, str)


def _as_list(levels: Any, domain: Domain, paired: bool) -> list[Any]:
    if not _is_sequence(levels) or set(getattr(levels, "dims", ())) & set(domain.names):
        return [levels]
    items = list(levels)
    if paired:
        one_pair = len(items) == 2 and not all(_is_sequence(e) and len(e) == 2 for e in items)
        return [items] if one_pair else items
    if hasattr(levels, "shape") and levels.shape == domain.shape:
        if len(domain.shape) > 1:
            return [levels]
        if len(items) > 20:
            warn(
                f"levels has one value per point and is read as {len(items)} constant levels. "
                "For one threshold that varies over the domain, write levels=[curve]."
            )
    return items


def _threshold(level: Any, domain: Domain) -> Floats:
    if callable(level):
        level = _evaluate(level, domain)
    level = in_band_order(level, domain, "A level")
    if isinstance(level, str) or level is None:
        raise ScoresError(f"A level must be a number, array or function, not {level!r}.")
    threshold = read_array(level, "A level").reshape(np.shape(level))
    if np.isnan(threshold).all():
        raise ScoresError("A level is missing (NaN). Give a number.")
    if threshold.ndim == 0:
        return read_only(threshold)
    if threshold.shape != domain.shape[-threshold.ndim :]:
        raise ScoresError(
            f"A level that varies must have the band's shape {domain.shape}, not "
            f"{threshold.shape}. For (low, high) pairs, use type='interval'."
        )
    return read_only(np.broadcast_to(threshold, domain.shape))


def _evaluate(function: Callable[..., Any], domain: Domain) -> Any:
    """A function of the coordinates that its arguments name, or else of the continuous ones."""
    points = domain.to_frame()
    columns = {k: pd.Index(c) if c.dtype.kind == "M" else c.to_numpy() for k, c in points.items()}
    continuous = domain.varying()[0]
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):  # some compiled functions have no signature
        parameters = []
    required = [p.name for p in parameters if p.default is p.empty and p.kind < p.VAR_POSITIONAL]
    names = required if required and set(required) <= set(columns) else continuous
    if len(required) > len(names) or 0 < len(parameters) == len(required) < len(names):
        raise ScoresError(
            f"A level's function takes ({', '.join(required)}), and the band's coordinates are "
            f"{listing(domain.names)}. Name its arguments after the coordinates that it needs."
        )
    values = function(*(columns[name] for name in names))
    if np.shape(values) not in ((), (domain.size,)):
        raise ScoresError(
            f"A level's function must give a value for each of the {domain.size:,} points, and "
            f"gave shape {np.shape(values)}."
        )
    return np.broadcast_to(values, domain.size).reshape(domain.shape)
