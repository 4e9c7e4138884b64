"""0/1 columns that are the levels of one factor, and columns that are constant in one group."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from ...arrays import Bools, Floats
from ...data.domain import in_words
from .columns import SURE, SUSPECT, Columns, Rule, log_choose


@dataclass(frozen=True)
class _Factor:
    dummies: list[str]
    is_full: bool  # whether no level is left for a row of zeros
    is_sure: bool

    @property
    def fact(self) -> str:
        return f"{', '.join(self.dummies)} are the dummies of one factor"


def _is_dummy(columns: Columns, name: str) -> bool:
    own = columns.covariates[name]
    return (own.levels or (own.low, own.high)) == (0, 1) and columns.has_two_values(name)


def _chance(inside: Bools, among: Bools) -> float:
    """That as many rows as are `inside`, drawn at random, would all be `among` these."""
    count = inside.sum()
    return float(np.exp(log_choose(among.sum(), count) - log_choose(len(among), count)))


def _factors(columns: Columns, names: Collection[str]) -> Iterator[_Factor]:
    """The sets of dummies that include one of `names`, and of which no two are 1 together."""
    if not any(_is_dummy(columns, name) for name in columns.names if name in names):
        return
    sets: list[tuple[list[str], Bools]] = []
    for name in filter(partial(_is_dummy, columns), columns.names):
        ones = columns[name] == 1
        # A factor's dummies are usually named together, so the latest set is tried first.
        if not (own := next((own for own in sets[::-1] if not (own[1] & ones).any()), None)):
            sets.append(own := ([], np.zeros_like(ones)))
        own[0].append(name)
        own[1][ones] = True
    for members, _ in sets:
        if len(members) > 1 and not set(members).isdisjoint(names):
            yield from _judged(columns, members)


def _judged(columns: Columns, members: list[str]) -> Iterator[_Factor]:
    """Rare events miss each other by chance, so without such members the rest may still be sure."""
    ones = np.array([columns[name] == 1 for name in members])
    ones = ones[:, columns.independent(np.arange(1, len(members) + 1) @ ones)]
    rest, counts = ~ones.any(axis=0), ones.sum(axis=1)
    chances = [_chance(own, own | rest) for own in ones]
    if max(chances) >= SURE and len(members) > 2:
        weakest = members[int(np.argmax(chances))]
        yield from _judged(columns, [name for name in members if name != weakest])
    is_balanced = np.all(counts == rest.sum())
    has_one_stem = len({re.sub(r"(?<=.)[_.\[].*", "", name) for name in members}) == 1
    if max(chances) < SUSPECT or is_balanced or has_one_stem:
        yield _Factor(members, not rest.any(), max(chances) < SURE)


def dummies(columns: Columns, chosen: Collection[str], followers: Sequence[str]) -> Iterator[Rule]:
    """To set a dummy is to set its factor, so the others are those of the reference level."""
    for factor in _factors(columns, chosen):
        leaders = tuple(name for name in factor.dummies if name in chosen)
        free = [name for name in factor.dummies if name in followers]
        for name in free:
            is_reference = factor.is_full and name == free[0]
            values = partial(_dummy, columns, name, leaders, is_reference)
            fix = "Put that factor in the formula in their place"
            yield Rule(name, leaders, values, factor.fact, fix, factor.is_sure, jumps=True)


def _dummy(
    columns: Columns, name: str, leaders: tuple[str, ...], is_reference: bool, points: pd.DataFrame
) -> Floats:
    values = is_reference * (1 - sum(columns.at(points, leader) for leader in leaders))
    return np.asarray(values, dtype=type(columns.covariates[name].default))


def half_set(columns: Columns, names: Collection[str]) -> Iterator[Rule]:
    """`names` are in only one setting of a comparison, which leaves the other one's level open."""

    def alone(name: str, others: list[str], points: pd.DataFrame) -> Floats:
        is_other = np.any([columns.at(points, other) == 1 for other in others], axis=0)
        return np.where(is_other, 0, columns.at(points, name))

    for factor in _factors(columns, names):
        leaders = tuple(name for name in factor.dummies if name in names)
        for name in factor.dummies:
            values = partial(alone, name, [other for other in factor.dummies if other != name])
            fix = "Give all of them in both settings"
            yield Rule(name, leaders, values, factor.fact, fix, is_sure=False, jumps=True)


def possible_settings(columns: Columns, names: Collection[str]) -> Callable[[pd.DataFrame], Bools]:
    """Which points are a level of each factor whose dummies are all among `names`."""
    factors = [f for f in _factors(columns, names) if f.is_sure and set(f.dummies) <= set(names)]

    def is_level(points: pd.DataFrame) -> Bools:
        found = np.ones(len(points), dtype=bool)
        for factor in factors:
            total = sum(columns.at(points, name) for name in factor.dummies)
            found &= (total == 1) | ((total == 0) & (not factor.is_full))
        return found

    return is_level


def constant_in_a_group(columns: Columns, leader: str, followers: Sequence[str]) -> Iterator[Rule]:
    """As a dose is 0 among controls. Nothing says what it should be in the other group."""
    x, few = columns[leader], columns.few
    for row in (x.argmin(), x.argmax()):
        inside = x == x[row]
        for name in followers:
            z = columns[name]
            if (few[name][few[leader] == x[row]] != z[row]).any() or np.ptp(z[inside]):
                continue
            rows = columns.independent(x, z)
            if _chance(inside[rows], z[rows] == z[row]) < SURE and np.ptp(z[~inside]):
                own, group = (in_words(columns.rows[each].iloc[row]) for each in (name, leader))
                yield Rule(
                    name, (leader,), partial(_in_group, columns, leader, name, int(row)),
                    f"{name} is {own} wherever {leader} is {group}",
                    "Set both, as in the settings of difference() or the rows of a grid",
                    is_sure=False, jumps=True,
                )  # fmt: skip


def _in_group(
    columns: Columns, leader: str, name: str, row: int, points: pd.DataFrame
) -> pd.Series:
    inside = columns.at(points, leader) == columns[leader][row]
    return points[name].astype(object).mask(inside, columns.rows[name].iloc[row]).infer_objects()
