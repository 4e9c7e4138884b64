"""Short constant vectors: c(), sequences, and summaries of a column such as its mean."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Floats
from ..errors import ScoresError, require_within, warn
from .values import Value, as_text, option, text, whole

MAX_SEQUENCE = 10_000
TRUE = Value("logical", np.ones(1))


def observed(x: Value) -> Floats:
    """The values that a transform learns from: all that are not missing."""
    numbers = x.numbers()
    if np.isinf(numbers).any():
        raise ScoresError(f"Row {np.argmax(np.isinf(numbers))} is infinite. Fix or drop it.")
    numbers = numbers[~np.isnan(numbers)]
    if not len(numbers):
        raise ScoresError("Every value is missing.")
    return numbers


def _concatenate(*parts: Value) -> Value:
    if any(part.per_row for part in parts):
        raise ScoresError(
            "c() joins constants. To give a term a constant effect, wrap the whole term: c(x:z)."
        )
    require_within(sum(len(p.data) for p in parts), MAX_SEQUENCE, "values in c()", "Use fewer.")
    if any(part.is_coded for part in parts):
        return text([word for part in parts for word in as_text(part).constants("c()")])
    kinds = {part.kind for part in parts}
    data = np.concatenate([np.empty(0), *(part.numbers() for part in parts)])
    return Value(kinds.pop() if len(kinds) == 1 else "number", data)


def _seq(
    from_: Value, to: Value, by: Value | None = None, length_out: Value | None = None
) -> Value:
    if from_.per_row or to.per_row:
        raise ScoresError("Inside a call, a:b is a sequence. For a product write a * b.")
    first, last = float(option(from_, "from", None)), float(option(to, "to", None))
    if length_out is not None:
        if by is not None:
            raise ScoresError("Give by or length.out, not both.")
        count = whole(length_out, "length.out", 0, 1, MAX_SEQUENCE)
        return Value("number", np.linspace(first, last, count))
    step = option(by, "by", 1 if last >= first else -1)
    if step == 0 or not (last - first) / step >= 0:
        raise ScoresError("by is 0, or has the wrong sign for this sequence.")
    steps = np.floor((last - first) / step + 1e-10)
    require_within(steps + 1, MAX_SEQUENCE, "numbers in a sequence", "Use a shorter one.")
    numbers = first + step * np.arange(steps + 1)
    return Value("number", np.clip(numbers, min(first, last), max(first, last)))


def _summary(function: Callable[..., Any], x: Value, *, na_rm: Value | None = None) -> Value:
    if not option(na_rm, "na.rm", False) and x.missing().any():
        warn(
            "A summary in the formula, such as mean(x), skipped missing values, where R would "
            "give NA. If that is meant, add na.rm=TRUE."
        )
    keeps_dates = x.kind == "date" and function in (np.mean, np.median, np.min, np.max)
    found = np.atleast_1d(function(observed(x)))
    return Value("date" if keeps_dates else "number", found, unit=x.unit)


def _variance(numbers: Floats) -> float:
    if len(numbers) < 2:
        raise ScoresError("A measure of spread needs at least two values.")
    return float(np.var(numbers, ddof=1))


def _quantile(x: Value, probs: Value | None = None, na_rm: Value | None = None) -> Value:
    shares = np.linspace(0, 1, 5) if probs is None else np.array(probs.floats("probs"))
    return _summary(partial(quantiles, shares=shares), x, na_rm=na_rm)


def quantiles(numbers: Floats, shares: Floats) -> Floats:
    """R's default quantiles, rounded as R rounds them: a break may fall exactly on a value."""
    if not np.all((shares >= 0) & (shares <= 1)):
        raise ScoresError("probs must lie between 0 and 1.")
    ranked, rank = np.sort(numbers), 1 + (len(numbers) - 1) * shares
    low, high = ranked[np.floor(rank).astype(int) - 1], ranked[np.ceil(rank).astype(int) - 1]
    return np.where(low == high, low, (1 - rank % 1) * low + rank % 1 * high)


_SUMMARIES: dict[str, Callable[..., Any]] = {
    **{
        prefix + name: getattr(np, name)
        for name in ("mean", "median", "min", "max", "sum")
        for prefix in ("", "np.", "np.nan")
    },
    "var": _variance,
    **dict.fromkeys(["np.var", "np.nanvar"], np.var),
    "sd": lambda numbers: np.sqrt(_variance(numbers)),
    **dict.fromkeys(["np.std", "np.nanstd"], np.std),
    "range": lambda numbers: np.array([numbers.min(), numbers.max()]),
    "IQR": lambda numbers: np.diff(quantiles(numbers, np.array([0.25, 0.75]))),
}

VECTORS: dict[str, Callable[..., Value]] = {
    **{
        name: partial(_summary, function, na_rm=TRUE if name.startswith("np.") else None)
        for name, function in _SUMMARIES.items()
    },
    **dict.fromkeys(["quantile", "np.quantile"], _quantile),
    **dict.fromkeys([":", "seq"], _seq),
    "c": _concatenate,
    "np.array": lambda values: _concatenate(values),
    "np.linspace": lambda start, stop, num: _seq(start, stop, length_out=num),
}
