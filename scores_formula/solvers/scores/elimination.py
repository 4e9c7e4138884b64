"""Taking the scores out of the normal equations by Schur complements, level by level.

Here "the columns" are the m that are not random: the fixed design, and then any outcomes.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from ...arrays import Floats, Ints, blocks
from ..least_squares import Problem
from ..reml import inverse_and_log_det
from .levels import RandomScores


@dataclass(frozen=True, eq=False)
class Products:
    random: RandomScores
    fixed: Floats  # (m, m)
    nested: list[Floats]  # (groups, k, k + the later levels' k + m)
    crossed: Floats  # (q, q + m), for the q scores of the crossed levels
    rows: int
    spare: tuple[Floats, Floats] | None  # (k, k): one spare curve's Z'Z, and the sum of Z'yy'Z

    @classmethod
    def of(
        cls, problem: Problem, random: RandomScores, shift: Floats, tilt: Floats | None = None
    ) -> "Products":
        """The columns are the design, the outcome less its fit at `shift`, and any `tilt`."""
        p, m = problem.width, problem.width + 1 + (tilt is not None)
        widths = [random.levels[at].width for at in random.nested] + [random.places.shape[1]]
        edges = np.cumsum([0, *widths])
        sums = [
            np.zeros((nodes.max() + 1, width, edges[-1] - start + m))
            for nodes, width, start in zip(random.nodes, widths, edges, strict=False)
        ]
        fixed = np.pad(problem.normal_equations[0], (0, m - p))
        for rows, _ in problem.parts():
            design = problem.design(rows)
            last: list[Floats] = [problem.outcome[rows] - design @ shift]
            last += [] if tilt is None else [tilt[rows]]
            columns = np.column_stack([*random.columns(rows), design, *last])
            fixed[p:] += columns[:, p - m :].T @ columns[:, -m:]
            if edges[-1]:
                curves, runs = random.runs(rows)
                each = np.array([columns[run, : edges[-1]].T @ columns[run] for run in runs])
                for total, nodes, a, b in zip(sums, random.nodes, edges, edges[1:], strict=False):
                    _add_by(total, nodes[curves], each[:, a:b, a:])
        fixed[:, p:] = fixed[p:].T
        rows_in_all, spare = len(problem.outcome), None
        if random.spare:
            outcomes, at = random.spare.outcomes, random.spare.level
            if at is not None and at in random.order:
                own = random.levels[at].columns(slice(0, outcomes.shape[1]))
                spare = own.T @ own, (moments := outcomes @ own).T @ moments
            fixed[p, p] += np.sum(outcomes**2)
            rows_in_all += random.spare.count * outcomes.shape[1]
        return cls(random, fixed, sums[:-1], _scatter(random, sums[-1]), rows_in_all, spare)

    def information(self) -> list[Floats]:
        """For each level's columns, their sum of squares in the average group."""
        random = self.random
        found: list[Floats] = [np.empty(0)] * len(random.levels)
        for at, own in zip(random.nested, self.nested, strict=True):
            found[at] = np.einsum("ckk->k", own[:, :, : own.shape[1]]) / len(own)
        for at, own in _by_level(random, self.crossed.diagonal()[:, None]):
            found[at] = own[:, :, 0].mean(axis=0)
        return found


def _add_by(total: Floats, codes: Ints, values: Floats) -> None:
    used, place = np.unique(codes, return_inverse=True)
    if len(used) == len(codes):
        total[codes] += values
    elif values.size:
        total[used] += (_adder(place) @ values.reshape(len(codes), -1)).reshape(
            -1, *values.shape[1:]
        )


def _adder(codes: Ints) -> sparse.csc_array:
    """The matrix that sums rows by their codes."""
    return sparse.csc_array((np.ones(len(codes)), codes, np.arange(len(codes) + 1)))


def _scatter(random: RandomScores, cells: Floats) -> Floats:
    """From each combination's `(k, k + m)` products to those of all the crossed scores."""
    places, size, k = random.places, random.crossed_starts[-1], cells.shape[1]
    if not size:
        return np.empty((0, cells.shape[2]))
    pairs = places[:, :, None] * size + places[:, None, :]
    square = np.bincount(pairs.ravel(), cells[:, :, :k].ravel(), size**2).reshape(size, size)
    return np.hstack([square, _adder(places.ravel()) @ _stacked(cells[:, :, k:])])


def _by_level(random: RandomScores, values: Floats) -> list[tuple[int, Floats]]:
    """Each crossed level's `(groups, k, columns)` part of `(q, columns)` values."""
    parts = zip(random.crossed, np.split(values, random.crossed_starts[1:]), strict=False)
    return [(at, own.reshape(-1, random.levels[at].width, own.shape[1])) for at, own in parts]


def _stacked(each: Floats) -> Floats:
    return each.reshape(-1, each.shape[2])


def _turned(each: Floats) -> Floats:
    return each.transpose(0, 2, 1)


class Elimination:
    """Generalised least squares where each level's scores have these precisions, at unit noise."""

    def __init__(self, products: Products, precisions: Sequence[Floats]) -> None:
        self.products, self.precisions = products, precisions
        random, m = products.random, len(products.fixed)
        self.fixed, self.log_det = products.fixed.copy(), 0.0
        self._stages: list[tuple[Floats, Floats]] = []
        self._known: dict[int, tuple[Floats, Floats]] = {}
        taken = None  # what the finer levels explain of the products of each coarser group
        for at, own, parents in zip(random.nested, products.nested, random.parents, strict=True):
            k = own.shape[1]
            own = own if taken is None else own - taken[:, :k]
            square, cross = own[:, :, :k] + precisions[at], own[:, :, k:]
            inverse = np.linalg.inv(square)
            self.log_det += 2 * np.log(np.einsum("ckk->ck", np.linalg.cholesky(square))).sum()
            solved = inverse @ cross
            self.fixed -= _stacked(cross[:, :, -m:]).T @ _stacked(solved[:, :, -m:])
            self._stages.append((inverse, solved))
            later = cross.shape[2] - m
            carried, taken = taken, np.zeros((parents.max() + 1, later, later + m))
            for part in blocks(len(own) * bool(later), taken[0].size):
                explained = _turned(cross[part, :, :later]) @ solved[part]
                explained += 0 if carried is None else carried[part, k:, k:]
                _add_by(taken, parents[part], explained)
        self._crossed: tuple[Floats, Floats] = np.empty((0, 0)), np.empty((0, m))
        if random.crossed:
            both = products.crossed - (0 if taken is None else _scatter(random, taken))
            square, cross = np.hsplit(both, [len(both)])
            square += block_diag(
                *(np.kron(np.eye(random.levels[at].count), precisions[at]) for at in random.crossed)
            )
            inverse, log_det = inverse_and_log_det(square)
            self._crossed = inverse, inverse @ cross
            self.fixed -= cross.T @ self._crossed[1]
            self.log_det += log_det

    def local(self, curves: Ints) -> tuple[Floats, Floats]:
        """For all the scores of each of these curves: `slopes`, and their `covariances`."""
        return self._local(0, self.products.random.nodes[0][curves])

    @property
    def slopes(self) -> list[Floats]:
        """For each level, the `(groups, k, m)` scores that would be predicted from each column."""
        return self._by_level[0]

    @property
    def covariances(self) -> list[Floats]:
        """For each level, the `(k, k)` covariance of scores given the fixed effects, summed."""
        return self._by_level[1]

    @cached_property
    def _by_level(self) -> tuple[list[Floats], list[Floats]]:
        random, m = self.products.random, len(self.fixed)
        slopes: list[Floats] = [np.empty((v.count, v.width, m)) for v in random.levels]
        sums: list[Floats] = [np.zeros((v.width, v.width)) for v in random.levels]
        for stage, at in enumerate(random.nested):
            width = self._stages[stage][1].shape[2]
            for part in blocks(len(slopes[at]), width * (width - m + slopes[at].shape[1])):
                slopes[at][part], covariance, *_ = self._own(stage, part)
                sums[at] += covariance.sum(axis=0)
        inverse, solved = self._crossed
        for (at, own), start in zip(_by_level(random, solved), random.crossed_starts, strict=False):
            places = start + np.arange(own[:, :, 0].size).reshape(len(own), -1)
            slopes[at], sums[at] = own, inverse[places[:, :, None], places[:, None]].sum(axis=0)
        return slopes, sums

    def _own(self, stage: int, groups: slice | Ints) -> tuple[Floats, ...]:
        """Some groups' slopes and covariances; theirs with the coarser scores; and those ones'."""
        inverse, solved = (each[groups] for each in self._stages[stage])
        if stage + 1 not in self._known:
            self._known[stage + 1] = self._local(stage + 1, slice(None))
        parents = self.products.random.parents[stage][groups]
        slopes, covariance = (each[parents] for each in self._known[stage + 1])
        to_later, rest = np.split(solved, [covariance.shape[1]], axis=2)
        shared = -to_later @ covariance
        if not shared.size:
            return rest, inverse, shared, slopes, covariance
        return (
            rest - to_later @ slopes,
            inverse - shared @ _turned(to_later),
            shared,
            slopes,
            covariance,
        )

    def _local(self, stage: int, groups: slice | Ints) -> tuple[Floats, Floats]:
        if stage == len(self._stages):
            (inverse, solved), places = self._crossed, self.products.random.places[groups]
            return solved[places], inverse[places[:, :, None], places[:, None]]
        own, covariance, shared, slopes, later = self._own(stage, groups)
        whole = np.block([[covariance, shared], [_turned(shared), later]])
        return np.concatenate([own, slopes], axis=1), whole
