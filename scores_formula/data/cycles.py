"""Times on a cycle."""

import math
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..errors import ScoresError, warn
from .domain import as_numbers


def phases(times: Floats, period: float | None) -> Floats:
    """The times within one period of the first. If they all are, the array itself."""
    if period is None or np.ptp(times) <= period * (1 + 1e-9):
        return times
    start = times.min()
    # Rounding must not part 0.1 from 1.1, nor leave a whole cycle just short of its end.
    slack = max(1e-9 * period, 8 * np.spacing(np.abs(times).max()))
    distinct, codes = np.unique(((times - start + slack) % period - slack), return_inverse=True)
    is_new = np.diff(distinct, prepend=-np.inf) > slack
    merged = distinct[is_new][np.cumsum(is_new) - 1].clip(0)
    return start + merged.round(12 - math.floor(math.log10(period)))[codes].reshape(times.shape)


def end_of_cycle(first: Any, last: Any, period: float | None) -> Any:
    """The last time of a domain, or the end of its first cycle if that is later."""
    if period is None:
        return last
    return max(
        last, first + (pd.Timedelta(days=period) if isinstance(first, pd.Timestamp) else period)
    )


def check_period(period: Any, times: pd.Series, calendar: str = "") -> None:
    """Refuse what is no length, and warn of one that seems to be in another unit than days."""
    if not isinstance(period, Real) or not 0 < float(period) < math.inf:
        raise ScoresError(
            f"period= must be a positive number, in days if {times.name!r} holds dates, "
            f"not {period!r}."
        )
    if times.dtype.kind != "M" or times.isna().all():
        return
    span = np.ptp(as_numbers(times.dropna()))
    if float(period) > 20 * span:
        warn(
            f"period={period:g} counts days, and {times.name!r} spans only {span:.3g}. If that "
            "is hours or seconds, divide it by 24 or 86400."
        )
    elif calendar and period in (360, 365, 366) and (span > period or calendar != "noleap"):
        warn(
            f"period={period:g} counts real days, in which a year of the {calendar} calendar is "
            "365.25 long. For a yearly cycle, write period=365.25."
        )
