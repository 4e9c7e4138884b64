"""R's functions that make factors. Each remembers the levels of the training rows."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise, product

import numpy as np

from ..data import recode, require_few_levels
from ..errors import ScoresError, listing
from .contrasts import NAMED_CONTRASTS, Contrast, contrast_from_numbers, with_base
from .values import (
    MAX_COLUMNS,
    State,
    Value,
    as_text,
    option,
    positions,
    used_levels,
    whole,
    with_known_levels,
    with_levels,
)
from .vectors import observed


def _labelled(codes: np.ndarray, names: list[str], ordered: bool = False) -> Value:
    """A factor in which codes that have the same name are one level."""
    levels = tuple(dict.fromkeys(names))
    return Value("factor", recode(codes, positions(names, levels)), True, levels, ordered)


def _factor(
    state: State,
    x: Value,
    levels: Value | None = None,
    labels: Value | None = None,
    *,
    ordered: Value | None = None,
) -> Value:
    if not x.per_row:
        raise ScoresError("A factor must be made from a column of the data.")
    coded = as_text(x)
    if state:
        coded = with_known_levels(coded, state["levels"], "this factor")
    else:
        present = used_levels(coded)
        state["levels"] = present if levels is None else levels.labels("levels")
        if len(set(state["levels"])) < len(state["levels"]):
            raise ScoresError("levels has a value twice.")
        if present and not set(present) & set(state["levels"]):
            raise ScoresError(f"None of the levels occurs. The values are {listing(present)}.")
        coded = with_levels(coded, state["levels"])
    names = list(coded.levels) if labels is None else labels.labels("labels")
    if len(names) == 1 < len(coded.levels):
        names = [f"{names[0]}{i + 1}" for i in range(len(coded.levels))]
    if len(names) != len(coded.levels):
        raise ScoresError(f"There are {len(names)} labels for {len(coded.levels)} levels.")
    return _labelled(coded.data, names, option(ordered, "ordered", x.ordered))


def _as_factor(state: State, x: Value) -> Value:
    return x if x.kind == "factor" else _factor(state, x)


def _ordered(
    state: State, x: Value, levels: Value | None = None, labels: Value | None = None
) -> Value:
    return replace(_factor(state, x, levels, labels), ordered=True)


def _relevel(state: State, x: Value, ref: Value) -> Value:
    x = _as_factor(state, x)
    if x.ordered:
        raise ScoresError("An ordered factor has no reference. Use factor(x, ordered=FALSE) in it.")
    first = option(ref, "ref", "" if ref.is_coded else None)
    if isinstance(first, int) and 1 <= first <= len(x.levels):
        first = x.levels[first - 1]
    if first not in x.levels:
        raise ScoresError(
            f"ref must be a level in quotes ({listing(x.levels, 20)}) or its position, "
            f"not {first!r}."
        )
    levels = sorted(x.levels, key=lambda level: level != first)
    return replace(with_levels(x, levels), contrast=None)


def _with_contrast(
    state: State,
    x: Value,
    contrast: Value | None = None,
    *,
    levels: Value | None = None,
    base: Value | None = None,
) -> Value:
    """C() of R and of patsy."""
    factor = _as_factor(state, x) if levels is None else _factor(state, x, levels)
    if levels is not None and (factor.missing() & ~x.missing()).any():
        raise ScoresError(f"levels must hold every value: {listing(used_levels(as_text(x)))}.")
    if contrast is None:
        scheme = Contrast("poly" if factor.ordered else "treatment")
    elif contrast.kind == "contrast":
        scheme = contrast.contrast
    elif contrast.kind in ("number", "matrix"):
        scheme = contrast_from_numbers(contrast, factor.levels)
    else:
        raise ScoresError(f"The contrast must be numbers or one of {listing(NAMED_CONTRASTS, 20)}.")
    return replace(factor, contrast=with_base(scheme, base).settle(factor.levels))


def _interaction(
    state: State,
    x: Value,
    *others: Value,
    drop: Value | None = None,
    sep: Value | None = None,
    lex_order: Value | None = None,
) -> Value:
    factors = [_as_factor(state.setdefault(str(i), {}), f) for i, f in enumerate((x, *others))]
    sizes = [len(factor.levels) for factor in factors]
    require_few_levels(min(math.prod(sizes), 10**300), "this interaction")
    # Unless lex.order is set, the first factor varies fastest.
    direction = 1 if option(lex_order, "lex.order", False) else -1
    codes = np.zeros(len(x.data), dtype=np.intp)
    for factor in factors[::direction]:
        codes = codes * len(factor.levels) + factor.data
    codes[np.any([factor.missing() for factor in factors], axis=0)] = -1
    cells = product(*(factor.levels for factor in factors[::direction]))
    separator = option(sep, "sep", ".")
    crossed = _labelled(codes, [separator.join(cell[::direction]) for cell in cells])
    return _factor(state.setdefault("", {}), crossed) if option(drop, "drop", False) else crossed


def _breaks(x: Value, breaks: Value) -> np.ndarray:
    if len(breaks.constants("breaks")) != 1:
        edges = np.sort(breaks.numbers()[~breaks.missing()])
    else:
        count, numbers = whole(breaks, "breaks", 0, 2, MAX_COLUMNS), observed(x)
        low, high = numbers.min(), numbers.max()
        edges = np.linspace(low, high, count + 1)
        edges[[0, -1]] = low - (high - low) / 1000, high + (high - low) / 1000
    if len(edges) < 2 or not np.all(np.diff(edges) > 0):
        raise ScoresError(f"The breaks must be two or more different numbers: {listing(edges)}.")
    return edges


def _cut(
    state: State,
    x: Value,
    breaks: Value,
    labels: Value | None = None,
    include_lowest: Value | None = None,
    right: Value | None = None,
    dig_lab: Value | None = None,
    ordered_result: Value | None = None,
) -> Value:
    if x.kind == "date" or not x.per_row:
        raise ScoresError("cut() needs a column of numbers. Wrap dates in as.numeric().")
    if not state:
        state["edges"] = _breaks(x, breaks)
    edges, numbers = state["edges"], x.numbers()
    closed_right = option(right, "right", True)
    closed_ends = option(include_lowest, "include.lowest", False)
    codes = np.searchsorted(edges, numbers, side="left" if closed_right else "right") - 1
    if closed_ends:
        codes[numbers == edges[0]], codes[numbers == edges[-1]] = 0, len(edges) - 2
    codes[codes == len(edges) - 1] = -1
    if labels is None:
        for digits in range(whole(dig_lab, "dig.lab", 3, 1, 17), 18):
            marks = [f"{edge + 0.0:.{digits}g}".replace("inf", "Inf") for edge in edges]
            if len(set(marks)) == len(marks):
                break
        marks[-1] = " Inf" if marks[-1] == "Inf" else marks[-1]  # R pads it to the width of -Inf
        names = [f"({a},{b}]" if closed_right else f"[{a},{b})" for a, b in pairwise(marks)]
        if closed_ends:
            names[0] = "[" + names[0][1:]
            names[-1] = names[-1][:-1] + "]"
    elif labels.kind == "logical" and not option(labels, "labels", True):
        return Value("number", np.where(codes < 0, np.nan, codes + 1), True)
    elif len(names := labels.labels("labels")) != len(edges) - 1:
        raise ScoresError(f"There are {len(names)} labels for {len(edges) - 1} intervals.")
    return _labelled(codes, names, option(ordered_result, "ordered_result", False))


# These give each value of their first argument a level of its own.
RELABELLING: dict[str, Callable[..., Value]] = {
    "factor": _factor,
    "as.factor": _as_factor,
    "ordered": _ordered,
    "as.ordered": lambda state, x: x if x.ordered else _ordered(state, x),
    "droplevels": lambda state, x: _factor(state, x),
    "relevel": _relevel,
    "C": _with_contrast,
}
FACTORS: dict[str, Callable[..., Value]] = RELABELLING | {"interaction": _interaction, "cut": _cut}
