"""Sorting a long frame's rows into subjects, curves and times."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ... import tuning
from ...arrays import Bools, Floats, Ints, pick
from ...data import raw_column, read_column, read_labels
from ...data.cycles import check_period, phases
from ...data.dates import model_calendar
from ...data.domain import as_numbers, is_continuous, setting_in_words, unused_name
from ...data.labels import read_combinations
from ...errors import ScoresError
from ...formula.values import level_name
from ...solvers.least_squares import cluster_starts

MOST_TIMES = 1000


@dataclass(frozen=True)
class Keys:
    """The columns that place each of a frame's rows: domain, id and visit."""

    domain: pd.Series  # numbers or dates
    id: str
    subjects: tuple[Ints, pd.Index]
    visits: tuple[Ints, pd.DataFrame]  # one row and no columns, if there are no visits

    @property
    def complete(self) -> Bools:
        return self.domain.notna().to_numpy() & (self.subjects[0] >= 0) & (self.visits[0] >= 0)


def read_keys(
    frame: pd.DataFrame, domain: str, id: str, visit: Sequence[str], period: float | None = None
) -> Keys:
    column = read_column(frame, domain).rename(domain)
    if not is_continuous(column):
        raise ScoresError(
            f"The domain {domain!r} must hold numbers or dates. Convert it with pd.to_numeric or "
            "pd.to_datetime. For repeated measures at named occasions, leave domain= out."
        )
    if np.isinf(as_numbers(column)).any():
        raise ScoresError(f"The domain {domain!r} has infinite values. Fix or drop those rows.")
    if period is not None:
        check_period(period, column, model_calendar(raw_column(frame, domain)))
    visits: tuple[Ints, pd.DataFrame] = np.broadcast_to(0, len(frame)), pd.DataFrame(index=range(1))
    if visit:
        visits = read_combinations({name: read_labels(frame, name) for name in visit})
    return Keys(column, id, read_labels(frame, id), visits)


def within_outer(keys: Keys, frame: pd.DataFrame, outer: Sequence[str]) -> Keys:
    """An id that recurs in several levels of the `outer` columns is a new subject in each."""
    if not outer:
        return keys
    codes, table = read_combinations(
        {keys.id: keys.subjects, **{name: read_labels(frame, name) for name in outer}}
    )
    if table[keys.id].is_unique:
        return keys
    return replace(keys, subjects=(codes, pd.Index(table.map(level_name).agg(":".join, axis=1))))


def wrap(keys: Keys, rows: Ints, period: float) -> Keys:
    """Move the times of `rows` into the first cycle, if they run beyond it.

    A curve that meets itself there, or goes round more than twice, becomes a visit per cycle.
    """
    time = as_numbers(keys.domain)[rows]
    phase = phases(time, period)
    if phase is time:
        return keys
    start = keys.domain.iloc[rows].min()
    moved = pd.Series(phase, rows)
    if isinstance(start, pd.Timestamp):
        moved = start + pd.to_timedelta(moved - time.min(), unit="D").dt.round("ms")
    keys = replace(keys, domain=moved.reindex(keys.domain.index).rename(keys.domain.name))
    curve = [keys.subjects[0][rows], keys.visits[0][rows]]
    since = time - pd.Series(time).groupby(curve).transform("min").to_numpy()
    cycle = np.full(len(keys.domain), -1)
    cycle[rows] = np.floor(since / period + 1e-8)
    if cycle.max() < 2 and pd.MultiIndex.from_arrays([*curve, phase]).is_unique:
        return keys
    codes, labels = keys.visits
    columns = {name: (codes, pd.Index(labels[name])) for name in labels}
    name = unused_name("cycle", [keys.id, keys.domain.name, *labels])
    columns[name] = cycle, pd.RangeIndex(1, cycle.max() + 2)
    return replace(keys, visits=read_combinations(columns))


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
    labels: pd.DataFrame  # a row per curve: its id, and the columns that name its visit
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
        return len(self.order) / len(self.times) >= max(2, self.n_curves * tuning.SHARED_GRID)

    def vary(self, values: np.ndarray) -> bool:
        """Whether `(n, ...)` values change along any curve."""
        changes = values[1:] != values[:-1]
        changes[self.curve_starts[1:-1] - 1] = False
        return bool(changes.any())

    def curve_means(self, values: Floats) -> Floats:
        """(curves, columns) from (n, columns)."""
        return np.add.reduceat(values, self.curve_starts[:-1]) / np.diff(self.curve_starts)[:, None]


def sort_curves(keys: Keys, rows: Ints, outcome: Floats, covariates: Floats) -> Curves:
    """Sort the frame's `rows`, which have this outcome and `(rows, columns)` covariates."""
    time_index, first = _distinct_times(pick(as_numbers(keys.domain), rows))
    time_labels = keys.domain.iloc[rows[first]].reset_index(drop=True)
    subject, visit = pick(keys.subjects[0], rows), pick(keys.visits[0], rows)
    order, starts = _by_labels(keys, rows, subject, visit, time_index)
    heads, time_index = order[starts[:-1]], pick(time_index, order)

    firsts = cluster_starts(subject[heads])
    columns = (pick(column, order) for column in covariates.T)
    rank = _rank_subjects(starts[firsts], pick(outcome, order), time_index, columns)
    moved = np.argsort(np.repeat(rank, np.diff(firsts)), kind="stable")
    sizes, heads = np.diff(starts)[moved], heads[moved]
    curve_starts = np.append(0, np.cumsum(sizes))
    places = np.repeat(starts[moved] - curve_starts[:-1], sizes)
    places += np.arange(len(places))

    labels = {keys.id: keys.subjects[1][subject[heads]]}
    labels |= {name: column.array[visit[heads]] for name, column in keys.visits[1].items()}
    return Curves(
        order=order[places],
        times=as_numbers(time_labels),
        time_labels=time_labels,
        time_index=time_index[places],
        subject_starts=curve_starts[cluster_starts(subject[heads])],
        curve_starts=curve_starts,
        labels=pd.DataFrame(labels),
        listed=np.argsort(moved),
    )


def _by_labels(keys: Keys, rows: Ints, subject: Ints, visit: Ints, time: Ints) -> tuple[Ints, Ints]:
    """The order of the rows by those three codes, and where each curve then starts."""
    curve = subject.astype(np.int64) * len(keys.visits[1]) + visit
    place = curve * (time.max() + 1) + time
    order = np.argsort(place, kind="stable")
    place = pick(place, order)
    if (repeats := np.flatnonzero(place[1:] == place[:-1])).size:
        raise _repeated(keys, rows[order[repeats[0]]], len(repeats))
    return order, cluster_starts(pick(curve, order))


def _rank_subjects(starts: Ints, outcome: Floats, when: Ints, columns: Iterable[Floats]) -> Ints:
    """Each subject's place, by means of its rows."""

    def summaries() -> Iterator[np.ndarray]:
        yield outcome
        yield outcome * when
        yield outcome**2
        yield when
        yield from columns

    means = [np.add.reduceat(own, starts[:-1]) / np.diff(starts) for own in summaries()]
    return np.argsort(np.lexsort(means[::-1]))


def _distinct_times(time: Floats) -> tuple[Ints, Ints]:
    """Each row's place among the times, and a row for each time. Rounding does not part times."""
    codes, distinct = pd.factorize(time)
    first, order = np.empty(len(distinct), dtype=np.intp), np.argsort(distinct)
    first[codes] = np.arange(len(time))
    is_new = np.diff(distinct[order], prepend=-np.inf) > 1e-10 * np.ptp(distinct)
    return (np.cumsum(is_new) - 1)[np.argsort(order)][codes], first[order][is_new]


def _repeated(keys: Keys, row: int, count: int) -> ScoresError:
    codes, visits = keys.visits
    place = {keys.id: keys.subjects[1][keys.subjects[0][row]]}
    place |= {name: column.iloc[codes[row]] for name, column in visits.items()}
    place[str(keys.domain.name)] = keys.domain.iloc[row]
    several = "If a subject has several curves, name them with visit="
    if len(visits.columns):
        several = "If another column tells such curves apart, list it in visit= too"
    return ScoresError(
        f"Repeated ({', '.join(place)}) rows: {count:,} duplicates, the first at "
        f"{setting_in_words(place)}. {several}. Drop or average true repeats."
    )


def coarsen(curves: Curves, most: int = MOST_TIMES) -> tuple[Floats, Ints]:
    """At most `most` times, and each row's place among them."""
    if len(curves.times) <= most:
        return curves.times, curves.time_index
    index = (np.arange(len(curves.times)) * most // len(curves.times))[curves.time_index]
    return np.bincount(index, curves.time) / np.bincount(index), index
