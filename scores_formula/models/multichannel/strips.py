"""Cutting a domain into strips of points, and reading each one's outcomes."""

import math
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Bools, Floats, Ints
from ...data.domain import Domain, as_numbers, is_continuous, unused_name
from ...errors import ScoresError
from ...families import Family
from ...formula import Formula, evaluate_outcome
from ...progress import tracked
from ..curves.sample import read_rows
from ..fields.table import Cube, Table
from ..sample import ConstantOutcome

MOST_POINTS, MOST_VALUES = 5_000, 4_000_000  # in a strip that is no curve
# From Dask at once. A file that holds all of one subject is read again for each such batch.
_BATCH_VALUES = 32_000_000

Index = tuple[int | slice, ...]


@dataclass(frozen=True, eq=False)
class Strip:
    index: Index  # into an array shaped like the domain
    cells: Ints  # (points,)
    values: Floats  # (trials, points)
    weights: Floats  # the same, and 0 where a value is missing


@dataclass(frozen=True, eq=False)
class Strips:
    """With one numeric axis, a strip is a curve along it. Otherwise its points have no order."""

    formula: Formula
    family: Family
    domain: Domain
    along: int | None  # the axis of the curves
    cubes: list[Cube]  # the outcome's variables and then any weights, with the trials last
    keep: Bools  # (cells,)
    progress: bool | None
    _order: Ints | slice = field(default_factory=lambda: slice(None))  # that sorts the curves' axis
    _sums: dict[int, int] = field(default_factory=dict)  # of each strip, when it was first read

    @classmethod
    def of(cls, table: Table, formula: Formula, family: Family, progress: bool | None) -> "Strips":
        axes = [pd.concat(map(_in_days, _columns(axis)), axis=1) for axis in table.domain.axes]
        domain = Domain(tuple(axes))
        given = [*table.outcomes.values(), table.weights]
        cubes = [cube.reshape(*domain.shape, -1) for cube in given if cube is not None]
        found = cls(formula, family, domain, None, cubes, table.keep, progress)
        numeric = [at for at, own in enumerate(axes) if any(map(is_continuous, _columns(own)))]
        if len(numeric) != 1 or axes[numeric[0]].shape[1] > 1 or len(axes[numeric[0]]) < 3:
            return found
        order = np.argsort(as_numbers(axes[along := numeric[0]].iloc[:, 0]))
        axes[along] = axes[along].take(order).reset_index(drop=True)
        keep = table.keep.reshape(domain.shape).take(order, along).ravel()
        return replace(found, domain=Domain(tuple(axes)), along=along, keep=keep, _order=order)

    @property
    def trials(self) -> int:
        return int(self.cubes[0].shape[-1])

    def grid(self, points: int) -> pd.Series:
        """A strip's coordinate. Points that have no order are simply numbered."""
        if self.along is not None:
            return self.domain.axes[self.along].iloc[:, 0]
        taken = [*self.domain.names, *self.formula.variables]
        return pd.Series(np.arange(points, dtype=float), name=unused_name("point_", taken))

    @cached_property
    def _indices(self) -> list[Index]:
        shape, along = self.domain.shape, self.along
        if along is not None:
            others = np.ndindex(*shape[:along], *shape[along + 1 :])
            return [(*at[:along], slice(None), *at[along:]) for at in others]
        most = max(min(MOST_POINTS, MOST_VALUES // self.trials), 1)
        axis = next(at for at in range(len(shape)) if math.prod(shape[at + 1 :]) <= most)
        step = most // math.prod(shape[axis + 1 :])
        return [
            (*lead, slice(start, start + step))
            for lead in np.ndindex(*shape[:axis])
            for start in range(0, shape[axis], step)
        ]

    def read(self, label: str) -> Iterator[Strip]:
        """Those that have a point to keep, and an outcome that their family can fit."""
        numbers = np.arange(self.domain.size).reshape(self.domain.shape)
        wanted = [at for at in self._indices if self.keep[numbers[at]].any()]
        steps = (slice(at, at + 1) for at in range(len(wanted)))
        arrays = self._arrays(wanted, numbers[wanted[0]].size * self.trials)
        for step in tracked(steps, len(wanted), label, self.progress):
            cells = numbers[index := wanted[step.start]].ravel()
            own = [part.reshape(len(cells), -1)[self._order] for part in next(arrays)]
            if isinstance(self.cubes[0], np.ndarray):
                self._require_unchanged(int(cells[0]), own)
            if self.along is None:
                own, cells = [part[self.keep[cells]] for part in own], cells[self.keep[cells]]
            own = [np.array(part.T, float, order="C") for part in own]
            own[0][:, ~self.keep[cells]] = np.nan
            try:
                values, weights = self._outcomes(own)
            except ConstantOutcome:
                continue
            yield Strip(index, cells, values, weights)

    def _arrays(self, indices: list[Index], size: int) -> Iterator[list[Floats]]:
        step = max(_BATCH_VALUES // size, 1)
        for start in range(0, len(indices), step):
            batch: Any = [[cube[at] for cube in self.cubes] for at in indices[start : start + step]]
            if not isinstance(self.cubes[0], np.ndarray):
                import dask

                batch = dask.compute(*batch)
            yield from batch

    def _require_unchanged(self, key: int, arrays: list[Floats]) -> None:
        total = sum(zlib.crc32(np.ascontiguousarray(part).data) for part in arrays)
        if self._sums.setdefault(key, total) != total:
            raise ScoresError(
                "The data have changed since the model was fitted, and were too large to copy. "
                "Fit the model again."
            )

    def _outcomes(self, arrays: list[Floats]) -> tuple[Floats, Floats]:
        formula, shape = self.formula, arrays[0].shape
        columns = dict(zip(formula.response_variables, arrays, strict=False))
        prior = np.ones(shape)
        if len(arrays) > len(columns):
            prior = np.where(np.isnan(arrays[-1]) | np.isnan(arrays[0]), 0, arrays[-1])
        if prior.min() < 0 or np.isinf(prior.max()):
            raise ScoresError("weights must be finite, and 0 or more. Use 0 to leave a value out.")
        if self.family.is_linear and formula.response.is_column and not np.isinf(arrays[0]).any():
            is_missing = np.isnan(arrays[0])
            arrays[0][is_missing] = prior[is_missing] = 0
            return arrays[0], prior
        if formula.response.function != "cbind":  # it refuses one that reads other rows
            evaluate_outcome(formula, {name: own[:, 0] for name, own in columns.items()})
        alone = replace(
            formula, terms=(), has_intercept=True, specials=(), offsets=(), removed=(),
            variables=(), random=(), constant_terms=frozenset(),
        )  # fmt: skip
        frame = pd.DataFrame({name: own.ravel() for name, own in columns.items()}, copy=False)
        is_seen = frame.notna().all(axis=1).to_numpy() & (prior.ravel() > 0)
        values, weights = np.zeros((2, prior.size))
        if is_seen.any():
            design, response = read_rows(alone, frame, self.family, prior.ravel(), is_seen, ())
            values[:] = response.outcome[0]  # a value that the family allows
            values[design.rows], weights[design.rows] = response.outcome, response.weights
        return values.reshape(shape), weights.reshape(shape)


def _in_days(column: pd.Series) -> pd.Series:
    """Durations are numbers, as they are for one curve."""
    is_duration = not is_continuous(column) and column.cat.categories.dtype.kind == "m"
    return pd.to_timedelta(column.astype(object)) / pd.Timedelta(days=1) if is_duration else column


def _columns(axis: pd.DataFrame) -> list[pd.Series]:
    return [column for _, column in axis.items()]
