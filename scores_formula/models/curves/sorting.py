"""Sorting a long frame's rows into subjects, curves and times."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...arrays import Bools, Floats, Ints
from ...data import read_column, read_labels
from ...data.domain import as_numbers, in_words, is_continuous
from ...errors import ScoresError
from ...solvers.least_squares import cluster_starts

MOST_TIMES = 1000


@dataclass(frozen=True)
class Keys:
    """The columns that place each of a frame's rows: domain, id and visit."""

    domain: pd.Series  # numbers or dates
    id: str
    subjects: tuple[Ints, pd.Index]
    visit: str | None
    visits: tuple[Ints, pd.Index]

    @property
    def complete(self) -> Bools:
        return self.domain.notna().to_numpy() & (self.subjects[0] >= 0) & (self.visits[0] >= 0)


def read_keys(frame: pd.DataFrame, domain: str, id: str, visit: str | None) -> Keys:
    column = read_column(frame, domain).rename(domain)
    if not is_continuous(column):
        raise ScoresError(
            f"The domain {domain!r} must hold numbers or dates. Convert it with pd.to_numeric or "
            "pd.to_datetime. For repeated measures at named occasions, leave domain= out."
        )
    if np.isinf(as_numbers(column)).any():
        raise ScoresError(f"The domain {domain!r} has infinite values. Mend or drop those rows.")
    one_visit = np.zeros(len(frame), dtype=np.int8), pd.Index([1])
    visits = one_visit if visit is None else read_labels(frame, visit)
    return Keys(column, id, read_labels(frame, id), visit, visits)


@dataclass(frozen=True)
class Curves:
    """Rows sorted by subject, curve and time.

    Subjects are numbered by their data, so that a seed gives the same band however the rows are
    ordered and the ids are spelt.
    """

    order: Ints  # (n,): these rows' positions among the rows that were given
    times: Floats  # (T,): the distinct times, in days if they are dates
    time_labels: pd.Series  # (T,): the same, as the user has them
    time_index: Ints  # (n,)
    subject_starts: Ints  # (subjects + 1,)
    curve_starts: Ints  # (curves + 1,)
    labels: pd.DataFrame  # a row per curve: its id, and its visit if there are visits
    listed: Ints  # (curves,): the curves in the order of their labels

    @property
    def time(self) -> Floats:
        return self.times[self.time_index]

    @property
    def n_subjects(self) -> int:
        return len(self.subject_starts) - 1

    @property
    def n_curves(self) -> int:
        return len(self.curve_starts) - 1

    @property
    def curve(self) -> Ints:
        """(n,): each row's curve."""
        return np.repeat(np.arange(self.n_curves), np.diff(self.curve_starts))

    @property
    def owner(self) -> Ints:
        """(curves,): each curve's subject."""
        return np.searchsorted(self.subject_starts, self.curve_starts[:-1], side="right") - 1

    @property
    def is_complete(self) -> bool:
        return len(self.order) == self.n_curves * len(self.times)

    @property
    def share_a_grid(self) -> bool:
        """Whether the curves have common times, give or take gaps and dropout."""
        return len(self.order) / len(self.times) >= max(2, self.n_curves / 4)

    def curve_means(self, values: Floats) -> Floats:
        """(curves, columns) from (n, columns)."""
        return np.add.reduceat(values, self.curve_starts[:-1]) / np.diff(self.curve_starts)[:, None]


def sort_curves(keys: Keys, rows: Ints, values: Floats) -> Curves:
    """Sort the frame's `rows`. `values` are their `(rows, columns)` data, the outcome first."""
    time_index, first = _distinct_times(as_numbers(keys.domain)[rows])
    time_labels = keys.domain.iloc[rows[first]].reset_index(drop=True)
    subject, visit = keys.subjects[0][rows].astype(np.int64), keys.visits[0][rows]
    curve = subject * len(keys.visits[1]) + visit
    place = curve * len(first) + time_index
    order = np.argsort(place, kind="stable")
    if (repeats := np.flatnonzero(np.diff(place[order]) == 0)).size:
        raise _repeated(keys, rows[order[repeats[0]]], len(repeats))

    starts = cluster_starts(subject[order])
    sizes, outcome, when = np.diff(starts), values[order, 0], time_index[order]
    summaries = [outcome, outcome * when, outcome**2, when, *values[order, 1:].T]
    means = [np.add.reduceat(summary, starts[:-1]) / sizes for summary in summaries]
    rank = np.argsort(np.lexsort(means[::-1]))
    order = order[np.argsort(np.repeat(rank, sizes), kind="stable")]

    curve_starts = cluster_starts(curve[order])
    heads = order[curve_starts[:-1]]
    labels = {keys.id: keys.subjects[1][subject[heads]]}
    if keys.visit is not None:
        labels[keys.visit] = keys.visits[1][visit[heads]]
    return Curves(
        order=order,
        times=as_numbers(time_labels),
        time_labels=time_labels,
        time_index=time_index[order],
        subject_starts=cluster_starts(subject[order]),
        curve_starts=curve_starts,
        labels=pd.DataFrame(labels),
        listed=np.argsort(curve[heads]),
    )


def _distinct_times(time: Floats) -> tuple[Ints, Ints]:
    """Each row's place among the times, and a row for each time. Rounding does not part times."""
    codes, distinct = pd.factorize(time, sort=True)
    is_new = np.diff(distinct, prepend=-np.inf) > 1e-10 * np.ptp(distinct)
    first = np.empty(len(distinct), dtype=np.intp)
    first[codes] = np.arange(len(time))
    return (np.cumsum(is_new) - 1)[codes], first[is_new]


def _repeated(keys: Keys, row: int, count: int) -> ScoresError:
    place = [(keys.id, keys.subjects[1][keys.subjects[0][row]])]
    if keys.visit is not None:
        place.append((keys.visit, keys.visits[1][keys.visits[0][row]]))
    place.append((str(keys.domain.name), keys.domain.iloc[row]))
    several = "If a subject has several curves, name them with visit=. " * (keys.visit is None)
    return ScoresError(
        f"Repeated ({', '.join(name for name, _ in place)}) rows: {count:,} duplicates, the first "
        f"at {', '.join(f'{name} = {in_words(value)}' for name, value in place)}. "
        f"{several}Drop or average true repeats."
    )


def coarsen(curves: Curves, most: int = MOST_TIMES) -> tuple[Floats, Ints]:
    """At most `most` times, and each row's place among them."""
    if len(curves.times) <= most:
        return curves.times, curves.time_index
    index = (np.arange(len(curves.times)) * most // len(curves.times))[curves.time_index]
    return np.bincount(index, curves.time) / np.bincount(index), index
