"""Times at which all curves are equal, as at a baseline. The mean there is known, not fitted."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Bools, Floats
from .sorting import Curves


def find_exact_times(curves: Curves, outcome: Floats) -> tuple[Bools, Floats]:
    """Which times have one value in all curves, and a value at each time."""
    value = np.empty(len(curves.times))
    value[curves.time_index] = outcome
    differs = np.abs(outcome - value[curves.time_index]) > 1e-13 * np.abs(outcome).max()
    seen = np.bincount(curves.time_index)
    # A time seen in a few curves can have equal values by chance.
    flat = (np.bincount(curves.time_index, differs) == 0) & (seen >= max(3, curves.n_curves / 2))
    return flat, value


@dataclass(frozen=True)
class Blend:
    """The coefficient functions at some times: `share` of the splines at `anchor`, plus `known`."""

    anchor: Floats  # (m,)
    share: Floats  # (m, 1): 0 where the functions are known exactly
    known: Floats  # (m, q)


@dataclass(frozen=True)
class ExactTimes:
    """The splines know nothing of flat times, so a straight line joins each to its neighbours."""

    times: Floats  # (T,): all observed times
    is_exact: Bools  # (T,)
    coefficients: Floats  # (T, q): the coefficient functions at flat times, and 0 at the others
    period: float | None

    def blend(self, at: Floats) -> Blend:
        times, order = self.times, np.arange(len(self.times))
        if self.period is not None and self.is_exact.any():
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
