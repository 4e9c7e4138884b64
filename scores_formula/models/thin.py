"""Where a band rests on a few units, since the data of the others have ended or not begun."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats, Ints
from ..data.domain import Domain, as_numbers, is_continuous
from ..inference.few_units import are_few
from ..inference.units import MIN_CLUSTERS
from ..results.checks import few_valued
from ..targets import Predictor


def thin_points(predictor: Predictor, domain: Domain) -> Bools | None:
    """Where some group has few units in follow-up, and under half of what it has at best."""
    data, tally, along = predictor.data, predictor.tally, predictor.along
    if tally.count or not tally.units:  # the rows only stand in for the data, or are the units
        return None
    names = domain.varying()[0] if along is None else {str(along.name)} & {*domain.names}
    is_thin = np.zeros(domain.size, dtype=bool)
    for name in (name for name in names if name in data and is_continuous(data[name])):
        for units in tally.units if along is None else tally.units[:1]:
            for first, last in _spans(data, name, units):
                count = _followed(first, last, as_numbers(domain.to_frame()[name]))
                most = _followed(first, last, first).max()
                is_thin |= are_few(count) & (2 * count < most) & (most >= MIN_CLUSTERS)
    return is_thin.reshape(domain.shape) if is_thin.any() else None


def _spans(data: pd.DataFrame, name: str, units: Ints) -> Iterator[tuple[Floats, Floats]]:
    """The sorted first and last times of all units, and then of each group's."""
    first, last = np.full((2, units.max() + 1), [[np.inf], [-np.inf]])
    np.minimum.at(first, units, times := as_numbers(data[name]))
    np.maximum.at(last, units, times)
    is_complete = np.all(first == first[0]) and np.all(last == last[0])
    if is_complete or np.mean(first < last) <= 0.5:  # the second only describes the units
        return
    starts = np.flatnonzero(times == first[units])
    members = pd.Series(units[starts])
    groups = [members.unique()]
    for _, column in few_valued(data.take(starts)).items():
        groups += list(members.groupby(column.to_numpy()).unique())
    yield from ((np.sort(first[own]), np.sort(last[own])) for own in groups)


def _followed(first: Floats, last: Floats, times: Floats) -> Floats:
    return 1.0 * np.searchsorted(first, times, "right") - np.searchsorted(last, times)
