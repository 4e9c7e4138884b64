"""Running a function over a field's cells in blocks: in memory on threads, or as Dask tasks."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, TypeVar
from uuid import uuid4

import numpy as np

from ...arrays import BLOCK_CELLS, Bools, Floats, Ints, blocks
from ...progress import tracked
from ...threads import in_threads
from .cells import Block, CellModel
from .table import Cube

Result = TypeVar("Result")
# The most data and work in a Dask task. Small tasks keep workers light, and stop promptly.
TASK_VALUES = 1_000_000
TASK_BLOCKS = 8
# In a block, so that a field of middling size has some for every core.
MOST_CELLS_AT_ONCE = 1_000


@dataclass(frozen=True, eq=False)
class Runner:
    """A field's outcome and weights, and the cells to visit."""

    outcomes: Mapping[str, Cube]
    weights: Cube | None
    keep: Bools  # (cells,)
    progress: bool | None
    workers: int | None = None  # threads in memory; None is one for each core

    @property
    def _cubes(self) -> list[Cube]:
        return [*self.outcomes.values(), *[self.weights] * (self.weights is not None)]

    @property
    def is_lazy(self) -> bool:
        return not isinstance(self._cubes[0], np.ndarray)

    def run(
        self,
        function: Callable[[Block], Result],
        model: CellModel,
        label: str,
        cells_each: int,
        merge: Callable[..., Any] | None = None,
    ) -> Iterator[tuple[Ints, Result]]:
        """Yield some cells and the function's result on them, until all are done.

        A cell takes `cells_each` numbers of memory. `merge` lets a Dask task return one result.
        """
        work = _Work(function, list(self.outcomes), cells_each, merge)
        if self.is_lazy:
            yield from self._run_lazily(work, model, label)
            return
        cells = np.flatnonzero(self.keep)
        # The blocks do not depend on the number of workers, so neither does any result.
        parts = list(blocks(len(cells), max(cells_each, BLOCK_CELLS // MOST_CELLS_AT_ONCE)))

        def on_part(part: slice) -> Result:
            return function(_block(work.names, self._cubes, cells[part], model.take(cells[part])))

        with closing(in_threads(on_part, parts, self.workers)) as results:
            for part in tracked(parts, len(cells), label, self.progress):
                yield cells[part], next(results)

    def cell(self, cell: int, model: CellModel) -> Block:
        """The block of one cell."""
        rows = [np.asarray(c[np.unravel_index(cell, c.shape[:-1])])[None] for c in self._cubes]
        return _block(list(self.outcomes), rows, np.zeros(1, int), model.take(np.array([cell])))

    def _run_lazily(
        self, work: "_Work", model: CellModel, label: str
    ) -> Iterator[tuple[Ints, Any]]:
        import dask
        from dask.array.core import slices_from_chunks
        from dask.system import CPU_COUNT

        n = self._cubes[0].shape[-1]
        most = min(TASK_VALUES // n, TASK_BLOCKS * BLOCK_CELLS // work.cells_each)
        cubes = [cube.rechunk(_whole_series(self._cubes[0], most)) for cube in self._cubes]
        pieces = zip(*(cube.to_delayed().ravel() for cube in cubes), strict=True)
        numbers = np.arange(len(self.keep)).reshape(cubes[0].shape[:-1])
        chunks = (numbers[span[:-1]].ravel() for span in slices_from_chunks(cubes[0].chunks))
        jobs = [job for job in zip(chunks, pieces, strict=True) if self.keep[job[0]].any()]
        # A round reads every stored chunk that it touches, so each one's pieces go together.
        jobs.sort(key=lambda job: _stored_chunk(self._cubes[0], job[0][0]))
        # Rounds give the progress bar something to count, and bound what comes back at once.
        step = max(8 * CPU_COUNT, math.ceil(len(jobs) / 20))
        rounds = (slice(at, min(at + step, len(jobs))) for at in range(0, len(jobs), step))
        for part in tracked(rounds, len(jobs), label, self.progress):
            tasks = []
            for cells, data in jobs[part]:
                rows = np.flatnonzero(self.keep[cells])
                task = partial(work.on_chunk, rows, cells[rows], model.take(cells[rows]))
                key = f"{label}-{uuid4().hex}"
                tasks.append(dask.delayed(task, name=f"work-{key}")(*data, dask_key_name=key))
            for results in dask.compute(*tasks):
                yield from results


@dataclass(frozen=True, eq=False)
class _Work:
    function: Callable[[Block], Any]
    names: list[str]
    cells_each: int
    merge: Callable[[Any, Any], Any] | None

    def on_chunk(
        self, rows: Ints, cells: Ints, model: CellModel, *chunks: Floats
    ) -> list[tuple[Ints, Any]]:
        """It has no side effects, so Dask may repeat it on another worker."""
        cubes = [np.asarray(chunk).reshape(-1, chunk.shape[-1]) for chunk in chunks]
        parts = list(blocks(len(rows), self.cells_each))
        results = (self.function(_block(self.names, cubes, rows[p], model.take(p))) for p in parts)
        if self.merge:
            return [(cells, reduce(self.merge, results))]
        return [(cells[part], result) for part, result in zip(parts, results, strict=True)]


def _block(names: list[str], cubes: list[Floats], rows: Ints, model: CellModel) -> Block:
    data = [cube[rows].astype(float, copy=False) for cube in cubes]
    weights = data[-1] if len(data) > len(names) else None
    return Block(dict(zip(names, data, strict=False)), weights, model)


def _stored_chunk(cube: Cube, cell: int) -> list[int]:
    places = zip(cube.chunks, np.unravel_index(cell, cube.shape[:-1]), strict=False)
    return [int(np.searchsorted(np.cumsum(sizes), at, "right")) for sizes, at in places]


def _whole_series(cube: Cube, most_cells: int) -> tuple[Any, ...]:
    """Chunks that hold whole series: the stored ones, with the longest side halved until small."""
    sides = list(cube.chunksize[:-1])
    while math.prod(sides) > max(most_cells, 1):
        longest = int(np.argmax(sides))
        sides[longest] = math.ceil(sides[longest] / 2)
    return (*sides, -1)
