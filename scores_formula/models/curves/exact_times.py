"""Times at which all curves are equal, as at a baseline. The mean there is known, not fitted."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ... import tuning
from ...arrays import Bools, Floats, Ints
from ...data.domain import in_words
from ...data.r_attributes import UNITS, recorded
from ...errors import ScoresError
from ...formula import Covariate
from ...inference.checks import FALSE_ALARMS
from ...solvers.least_squares import Whitening, whiten
from ...targets.grids import coordinates, make_grid
from .sorting import Curves
from .structure import constant_weights


def find_exact_times(curves: Curves, outcome: Floats, stated: Any = None) -> tuple[Bools, Floats]:
    """Which times have one value in all curves by design, and a value at each time.

    `stated` are the user's times, which take the place of the search.
    """
    tied, exact, value = find_ties(outcome, curves.time_index, curves.n_curves)
    return exact if stated is None else _stated_times(curves, tied, stated), value


def find_ties(outcome: Floats, index: Ints, n_curves: int) -> tuple[Bools, Bools, Floats]:
    """At each time in `index`: whether all curves tie, whether by design, and one's value."""
    rounding, seen = 1e-13 * np.abs(outcome).max(), np.bincount(index)
    value = np.empty(len(seen))
    value[index] = outcome
    tied = np.bincount(index, np.abs(outcome - value[index]) > rounding) == 0
    exact = tied & (seen >= max(tuning.FEWEST_UNITS, n_curves / 2))
    for common in np.unique(value[exact]) if not tied.all() else ():
        # The largest share of the curves that have this value at a time when they differ.
        alike = np.bincount(index, np.abs(outcome - common) <= rounding) * ~tied
        share = np.max((alike >= 2) * alike / seen)
        # At a floor, such as a count of 0, a tie needs only a mean that is small enough.
        near = np.bincount(index, np.abs(outcome - common) <= _step(outcome, rounding)) * ~tied
        is_end = not outcome.min() < common < outcome.max()
        at_floor = is_end and near.max() >= 2
        by_chance = at_floor | (share ** (seen - 1.0) * len(seen) > FALSE_ALARMS)
        exact &= (value != common) | ~by_chance
    return tied, exact, value


def exact_coefficients(flat: Bools, values: Floats, design: Floats) -> tuple[Bools, Floats]:
    """Those `flat` times whose value the design can give every row, and the coefficients there."""
    unit = constant_weights(design) if flat.any() else None
    if unit is None:
        flat, unit = flat & (values == 0), np.zeros(design.shape[1])
    return flat, np.outer(values * flat, unit)


def lacking_groups(designs: dict[Any, Floats]) -> dict[int, Whitening]:
    """From the rows of the design at each exact time, its span at those that some group lacks."""
    spans = {int(at): whiten(rows.T @ rows) for at, rows in designs.items()}
    return {at: span for at, span in spans.items() if span.null.size}


def _step(outcome: Floats, rounding: float) -> float:
    """How far off a value may be and still be near: for counts in any unit, one count."""
    gaps = np.diff(np.unique(outcome))
    steps = gaps / (least := gaps[gaps > rounding].min())
    is_count = least > 1e6 * rounding and np.allclose(steps, steps.round(), rtol=0, atol=1e-6)
    return rounding + float(least) * is_count


def _stated_times(curves: Curves, tied: Bools, stated: Any) -> Bools:
    name, given = curves.time_labels.name, pd.Series(stated if np.ndim(stated) else [stated])
    unit = recorded(curves.time_labels, UNITS)
    covariate = Covariate(str(name), None, None, curves.time_labels.iloc[0], unit=unit)
    exact = np.zeros(len(tied), dtype=bool)
    if given.empty:
        return exact
    if given.dtype == bool:
        raise ScoresError(f"exact= takes values of {name!r}, such as [0], or [] for none.")
    times = make_grid({str(name): given}, {str(name): covariate}).to_frame()[name]
    for label, time in zip(given, coordinates(times), strict=True):
        at = np.argmin(np.abs(curves.times - time))
        if abs(curves.times[at] - time) > 1e-6 * np.ptp(curves.times) or not tied[at]:
            raise ScoresError(
                f"exact= names {name} = {in_words(label)}, but the curves are not all observed to "
                "be equal there. Name only times at which the outcome is fixed by design."
            )
        exact[at] = True
    return exact


@dataclass(frozen=True)
class Blend:
    """The coefficient functions at some times: `share` of the splines at `anchor`, plus `known`."""

    anchor: Floats  # (m,)
    share: Floats  # (m, 1): 0 where the functions are known exactly
    known: Floats  # (m, q)


@dataclass(frozen=True)
class ExactTimes:
    """The splines know nothing of exact times, so a straight line joins each to its neighbours."""

    times: Floats  # (T,): all observed times
    is_exact: Bools  # (T,)
    coefficients: Floats  # (T, q): the coefficient functions at exact times, and 0 at the others
    period: float | None
    partial: dict[int, Whitening] | None = None  # the span of W at those that some group lacks

    def blend(self, at: Floats) -> Blend:
        times, order = self.times, np.arange(len(self.times))
        if self.period is not None and (self.is_exact.any() or np.any(at > times[0] + self.period)):
            at = times[0] + (at - times[0]) % self.period
            if times[-1] < times[0] + self.period:
                times, order = np.append(times, times[0] + self.period), np.append(order, 0)
        left = (np.searchsorted(times, at, side="right") - 1).clip(0, len(times) - 2)
        along = (at - times[left]) / (times[left + 1] - times[left])
        along = np.where(np.abs(along - along.round()) < 1e-12, along.round(), along)
        before, after = order[left], order[left + 1]
        flat_before, flat_after = self.is_exact[before], self.is_exact[after]
        joined = flat_before | flat_after
        share = np.where(joined, (1 - along) * ~flat_before + along * ~flat_after, 1.0)
        start, end = self.coefficients[before], self.coefficients[after]
        return Blend(
            np.where(joined, times[left + flat_before], at),
            share[:, None],
            np.where(along[:, None] == 1, end, start + along[:, None] * (end - start)),
        )
