"""Reading `correlation=`, `corpar=` and `groups=` for a regression or GAM."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Floats, Ints
from ...data import read_column, read_labels, require_columns
from ...data.domain import as_numbers, is_continuous
from ...errors import ScoresError, listing, warn
from ...formula import Design
from ...solvers.multilevel import Serial
from ..fields.correlation import parse_correlation

_LONG = 5  # steps between rows, as of months in days, past which the sign of ρ cannot show
_NEAREST = {"corCompSymm": "a random intercept, (1 | g)", "corARMA": "'corAR1'"}


@dataclass(frozen=True, eq=False)
class Series:
    """What the user said of the errors, on all the rows of the frame."""

    continuous: bool
    known: float | None
    time: str | None
    times: Floats | None
    groups: str | None  # their name
    codes: Ints | None  # -1 where missing

    @property
    def usable(self) -> Any:
        grouped = True if self.codes is None else self.codes >= 0
        return grouped & (True if self.times is None else np.isfinite(self.times))


def read_series(frame: pd.DataFrame, correlation: Any, corpar: Any, groups: Any) -> Series:
    call = parse_correlation(correlation)
    if call.groups and groups is not None:
        raise ScoresError("Both correlation= and groups= give the groups. Keep one.")
    time, groups = call.time, call.groups or groups
    if call.kind not in ("corAR1", "corCAR1") and call.orders != (1, 0):
        nearest = _NEAREST.get(call.kind, "'corCAR1(form = ~ t)'")
        raise ScoresError(
            f"{call.label} is not supported in a regression. The nearest is {nearest}."
        )
    given, is_fixed = call.parameters(corpar)
    known, continuous = given if is_fixed else None, call.kind == "corCAR1"
    if known is not None:
        known = np.ravel(known)[0] if np.size(known) == 1 else known
        if not isinstance(known, Real) or not continuous - 1 < float(known) < 1:
            raise ScoresError(
                f"ρ must be one number between {continuous - 1} and 1, not {known!r}."
            )
        known = float(known)
    times = None
    if time is not None:
        require_columns(frame, [time], "correlation")
        if not is_continuous(column := pd.Series(read_column(frame, time))):
            raise ScoresError(f"The time {time!r} of correlation= must hold numbers or dates.")
        times = as_numbers(column)
    name = groups if isinstance(groups, str) else None if groups is None else "groups"
    return Series(continuous, known, time, times, name, _read_groups(frame, groups))


def _read_groups(frame: pd.DataFrame, groups: Any) -> Ints | None:
    if isinstance(groups, str):
        require_columns(frame, [groups], "groups")
        return read_labels(frame, groups)[0]
    if groups is not None and np.shape(groups) != (len(frame),):
        raise ScoresError(
            f"groups must be a column's name, or one label for each of the {len(frame):,} rows; it "
            f"has shape {np.shape(groups)}."
        )
    return None if groups is None else read_labels(pd.DataFrame({"g": list(groups)}), "g")[0]


def make_serial(series: Series, design: Design, codes: Ints) -> tuple[Serial, float, str]:
    """The structure, the time that one of its gaps stands for, and where it runs in words.

    `codes` are the series of all the frame's rows, so that a dropped row leaves a gap.
    """
    time, own = series.time, codes[design.rows]
    if series.times is not None:
        times = series.times[design.rows]
    else:
        times = pd.Series(codes).groupby(codes).cumcount().to_numpy(float)[design.rows]
        time, times = _implied_time(series, design, own, times)
    order = np.lexsort((times, own))
    follows = np.diff(own[order]) == 0
    if not follows.any():
        raise ScoresError("Every group has one row, so there is no correlation to fit.")
    steps = np.diff(times[order])[follows]
    if steps.min() == 0:
        raise ScoresError(
            f"{time!r} repeats within a series, and each row needs a time of its own. If there are "
            "several series, name them with groups=."
        )
    if not series.continuous and np.any(steps != np.round(steps)):
        raise ScoresError(f"corAR1 needs whole steps of {time!r}. For any times, use 'corCAR1'.")
    # In the time's own units, as nlme counts, ρ can be too near 0 or 1 for a search to find it.
    unit = float(np.gcd.reduce(steps.astype(np.int64)))
    continuous = series.continuous or (series.known is None and np.median(steps) > _LONG * unit)
    unit = float(np.median(steps)) if continuous else unit
    follows, gaps = np.append(False, follows), np.ones(len(own))
    gaps[follows] = steps / unit
    known = None if series.known is None else signed_power(series.known, unit)
    return Serial(order, follows, gaps, bool(continuous), known), unit, time or "the rows"


def signed_power(rho: float, distance: float) -> float:
    """A correlation at a multiple of its distance. No power could make one negative at 2."""
    return float(np.sign(rho) * abs(rho) ** distance)


def _implied_time(
    series: Series, design: Design, codes: Ints, places: Floats
) -> tuple[str | None, Floats]:
    """With no form=, the rows are in order. For corCAR1, a covariate may give their distances."""
    order = np.argsort(codes, kind="stable")
    within = np.diff(codes[order]) == 0
    columns = {str(k): as_numbers(c) for k, c in design.frame.items() if is_continuous(c)}
    steps = {name: np.diff(values[order])[within] for name, values in columns.items()}
    rising = [name for name, own in steps.items() if np.all(own > 0) or np.all(own < 0)]
    if series.continuous and len(rising) == 1:
        return rising[0], columns[rising[0]]
    named = "as in correlation='corCAR1(form = ~ {})'".format
    if series.continuous and rising:
        raise ScoresError(
            f"corCAR1 needs each row's time, and any of {listing(rising)} could be it. Name it, "
            f"{named(rising[0])}."
        )
    is_trend = len(columns) == 1 and bool(design.formula.specials)
    likely = [k for k, x in columns.items() if is_trend or _looks_like_time(design.frame[k], x)]
    if likely and not rising:
        warn(
            f"The correlation runs along the rows, and they are not in the order of {likely[0]!r}. "
            f"If that is the time, sort by it or name it, {named(likely[0])}. If there are several "
            "series, name them with groups=."
        )
    elif series.continuous:
        warn(f"corCAR1 has no time, so the rows count as evenly spaced. Name it, {named('t')}.")
    return None, places


def _looks_like_time(column: pd.Series, values: Floats) -> bool:
    steps = np.diff(np.unique(values))
    even = len(steps) > 5 and np.median(steps) <= steps.min() * (1 + 1e-6)
    counts = np.unique(values, return_counts=True)[1]
    return bool(column.dtype.kind == "M" or (even and np.median(counts) == counts.max()))
