"""Running a function over a field's cells in blocks: in memory, or as Dask tasks."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar
from uuid import uuid4

import numpy as np

from ...arrays import Bools, Floats, Ints, blocks
from ...progress import tracked
from .cells import Block, CellModel
from .table import Cube

Result = TypeVar("Result")
# Numbers in a Dask task's share of the field. Small tasks keep workers light, and stop promptly.
TASK_VALUES = 1_000_000


@dataclass(frozen=True, eq=False)
class Runner:
    """A field's outcome and weights, and the cells to visit."""

    outcomes: Mapping[str, Cube]
    weights: Cube | None
    keep: Bools  # (cells,)
    progress: bool | None

    @property
    def _cubes(self) -> list[Cube]:
        return [*self.outcomes.values(), *[self.weights] * (self.weights is not None)]

    def run(
        self, function: Callable[[Block], Result], model: CellModel, label: str, cells_each: int
    ) -> Iterator[tuple[Ints, Result]]:
        """Yield some cells and the function's result on them, until all are done."""
        if not all(isinstance(cube, np.ndarray) for cube in self._cubes):
            yield from self._run_lazily(function, model, label, cells_each)
            return
        cells = np.flatnonzero(self.keep)
        for part in tracked(blocks(len(cells), cells_each), len(cells), label, self.progress):
            at = cells[part]
            yield at, function(_block(list(self.outcomes), self._cubes, at, model.take(at)))

    def cell(self, cell: int, model: CellModel) -> Block:
        """The block of one cell."""
        rows = [np.asarray(c[np.unravel_index(cell, c.shape[:-1])])[None] for c in self._cubes]
        return _block(list(self.outcomes), rows, np.zeros(1, int), model.take(np.array([cell])))

    def _run_lazily(
        self, function: Callable[[Block], Result], model: CellModel, label: str, cells_each: int
    ) -> Iterator[tuple[Ints, Result]]:
        import dask
        import dask.array
        from dask.system import CPU_COUNT

        lazy = next(cube for cube in self._cubes if not isinstance(cube, np.ndarray))
        chunks = _whole_series(lazy)
        cubes = [dask.array.asarray(c.reshape(lazy.shape)).rechunk(chunks) for c in self._cubes]
        pieces = zip(*(cube.to_delayed().ravel() for cube in cubes), strict=True)
        numbers = np.arange(len(self.keep)).reshape(lazy.shape[:-1])
        spans = dask.array.core.slices_from_chunks(cubes[0].chunks)
        jobs = [
            (numbers[span[:-1]].ravel(), data) for span, data in zip(spans, pieces, strict=True)
        ]
        jobs = [(cells, data) for cells, data in jobs if self.keep[cells].any()]
        # Rounds give the progress bar something to count, and bound what comes back at once.
        step = max(8 * CPU_COUNT, math.ceil(len(jobs) / 20))
        rounds = (slice(at, min(at + step, len(jobs))) for at in range(0, len(jobs), step))
        for part in tracked(rounds, len(jobs), label, self.progress):
            tasks = []
            for cells, data in jobs[part]:
                rows = np.flatnonzero(self.keep[cells])
                own = model.take(cells[rows])
                task = _Task(function, list(self.outcomes), rows, cells[rows], own, cells_each)
                tasks.append(dask.delayed(task.run)(*data, dask_key_name=f"{label}-{uuid4().hex}"))
            for results in dask.compute(*tasks):
                yield from results


@dataclass(frozen=True, eq=False)
class _Task:
    """The work on one chunk. It has no side effects, so Dask may repeat it on another worker."""

    function: Callable[[Block], Any]
    names: list[str]
    rows: Ints
    cells: Ints
    model: CellModel
    cells_each: int

    def run(self, *chunks: Floats) -> list[tuple[Ints, Any]]:
        cubes = [np.asarray(chunk).reshape(-1, chunk.shape[-1]) for chunk in chunks]
        return [
            (
                self.cells[part],
                self.function(_block(self.names, cubes, self.rows[part], self.model.take(part))),
            )
            for part in blocks(len(self.rows), self.cells_each)
        ]


def _block(names: list[str], cubes: list[Floats], rows: Ints, model: CellModel) -> Block:
    # Once glibc has freed an array this large, it keeps the memory of smaller ones for reuse.
    # Otherwise page faults can take as long as the work itself. Untouched, it costs nothing.
    np.empty(30_000_000, np.uint8)
    data = [cube[rows].astype(float, copy=False) for cube in cubes]
    weights = data[-1] if len(data) > len(names) else None
    return Block(dict(zip(names, data, strict=False)), weights, model)


def _whole_series(cube: Cube) -> tuple[Any, ...]:
    """Chunks that hold whole series: the stored ones, with the longest side halved until small."""
    sides = list(cube.chunksize[:-1])
    while math.prod(sides) * cube.shape[-1] > TASK_VALUES and max(sides) > 1:
        longest = int(np.argmax(sides))
        sides[longest] = math.ceil(sides[longest] / 2)
    return (*sides, -1)
