"""Columns that are a function of one number, but no known formula: steps, and noiseless curves."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from ...arrays import Floats, Ints
from ...data.domain import in_words
from .columns import SURE, SUSPECT, Columns, Rule, log_choose
from .formulas import hinge, verified

_NOISELESS = 0.01  # the scatter about a curve, beside the curve's departure from a line
_FEWEST = 12  # distinct values that can show that


def shapes(columns: Columns, leader: str, followers: Sequence[str]) -> Iterator[Rule]:
    few, is_domain = columns.few, leader == columns.domain
    x = few[leader][order := np.argsort(few[leader])]
    names = [name for name in followers if _may_follow(x, few[name][order], is_domain)]
    if not names:
        return
    x, first, place = np.unique(columns[leader], return_index=True, return_inverse=True)
    for name in names:
        if len(x) < 3 or not np.array_equal((z := columns[name][first])[place], columns[name]):
            continue
        # What all curves share at each time is part of the design.
        is_shared = is_domain and len(columns.independent(columns[leader])) >= 2 * len(x)
        if step := _step(columns, leader, name, first, is_shared):
            yield step
        if columns.is_factor(name) or len(np.unique(z)) < 3:
            continue
        if corner := verified(columns, hinge(columns, leader, x, z), name):
            yield corner
        elif is_shared or _is_noiseless(x, z):
            yield Rule(
                name, (leader,), partial(_interpolated, columns, leader, x, z),
                f"{name} is a function of {leader}",
                f"Write that function in the formula, as in sin({columns.written(leader)}) or "
                f"ns({columns.written(leader)}, 3)",
                is_sure=False,
            )  # fmt: skip


def _may_follow(x: Floats, z: Floats, is_domain: bool) -> bool:
    """From a few sorted rows: whether z has one value at each x, and few jumps or little noise."""
    is_new, changes = np.diff(x, prepend=-np.inf) > 0, np.diff(z, prepend=z[0]) != 0
    if (changes & ~is_new).any():
        return False
    x, z, levels = x[is_new], z[is_new], len(np.unique(z))
    if is_domain or len(x) < _FEWEST or changes.sum() <= levels <= len(x) / 2:
        return True
    return levels > 2 and np.median(_scatter(x, z, 3)) <= 10 * _NOISELESS * z.std()


def _scatter(x: Floats, z: Floats, width: int) -> Floats:
    """The noise that each `width` neighbours show about a polynomial (Gasser and others 1986)."""
    near = sliding_window_view((x - x[0]) / np.ptp(x), width)
    weights = 1 / np.prod(near[:, :, None] - near[:, None] + np.eye(width), axis=2)
    sums = np.sum(weights * sliding_window_view(z, width), axis=1)
    return np.abs(sums) / np.linalg.norm(weights, axis=1)


def _is_noiseless(x: Floats, z: Floats) -> bool:
    distinct = np.unique(z)
    if len(distinct) < _FEWEST:
        return False
    moves = np.ptp(sliding_window_view(z, 5), axis=1) > 0
    bend = np.median(np.abs(z - np.polynomial.Polynomial.fit(x, z, 1)(x)))
    spread = np.ptp(np.quantile(distinct, [0.25, 0.75]))
    return bool(np.quantile(_scatter(x, z, 5)[moves], 0.9) < _NOISELESS * min(bend, spread))


def _interpolated(
    columns: Columns, leader: str, x: Floats, z: Floats, points: pd.DataFrame
) -> Floats:
    return np.interp(columns.at(points, leader), x, z)


def _step(columns: Columns, leader: str, name: str, first: Ints, is_shared: bool) -> Rule | None:
    """`first` has a row for each of the leader's values, in their order."""
    x, z = columns[leader][first], columns[name][first]
    starts = np.flatnonzero(np.diff(z, prepend=np.nan) != 0)
    levels, steps = len(np.unique(z)), np.diff(x)
    is_window = len(starts) == 3 and levels == 2
    is_sure = is_shared and 2 * len(starts) <= len(x) + 1
    if not is_sure:
        if len(starts) > levels + is_window or 2 * levels > len(x) + 1:
            return None
        # Groups that lie far apart are as likely the cause of the number as cut from it.
        is_cut = steps[starts[1:] - 1].max() <= 2 * np.delete(steps, starts[1:] - 1).max()
        is_sure = is_cut and _chance(z, is_window) < SURE
    if not is_sure:
        rows = first if is_window else columns.independent(columns[leader])
        if len(rows) < 3 * levels or _chance(columns[name][rows], is_window) >= SUSPECT:
            return None

    def values(cuts: Floats, points: pd.DataFrame) -> pd.Series:
        run = np.searchsorted(cuts, columns.at(points, leader))
        return columns.rows[name].take(first[starts[run]]).set_axis(points.index)

    own, cuts, slack = columns.written(leader), x[starts[1:]], 1e-6 * steps.min()
    term = f"I({own} >= {cuts[0]:.10g})"
    if len(cuts) > 1:
        breaks = ", ".join(f"{cut:.10g}" for cut in cuts)
        term = f"I({own} >= {cuts[0]:.10g} & {own} < {cuts[1]:.10g})"
        term = term if is_window else f"cut({own}, c(-Inf, {breaks}, Inf), right=FALSE)"
    fact, fix = f"{name} is a step in {leader}, as {term} is", f"Write that in place of {name}"
    rule = Rule(name, (leader,), partial(values, cuts - slack), fact, fix, is_sure, jumps=True)
    low, high = map(in_words, columns.rows[leader].take(first[[starts[1] - 1, starts[1]]]))
    earlier = replace(
        rule,
        values=partial(values, x[starts[1:] - 1] + slack),
        fact=f"{name} changes somewhere between {leader} = {low} and {high}"
        + ", and at other such gaps" * (len(cuts) > 1),
        fix=f"Write the step itself in place of {name}, as in {term}",
    )
    return replace(rule, otherwise=earlier)


def _chance(z: Floats, is_window: bool) -> float:
    """That these values, shuffled, would have each level in one run, or one inside the other."""
    counts = np.unique(z, return_counts=True)[1]
    ways = np.log(len(z)) if is_window else np.log(np.arange(len(counts)) + 1).sum()
    return float(np.exp(ways - log_choose(counts.cumsum(), counts).sum()))
