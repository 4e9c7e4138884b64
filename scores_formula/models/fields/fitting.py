"""The first pass over a field: fit every cell."""

from dataclasses import astuple, dataclass, fields
from typing import Any

import numpy as np

from ... import tuning
from ...arrays import Bools, Floats, Ints
from ...inference.field_wild import standardise, tally
from . import reml
from .cells import Block, CellModel, Status, sort_cells
from .execution import Runner
from .gls import Batch, solve


@dataclass(frozen=True)
class Maps:
    """Results by cell, NaN where there is no fit."""

    status: Ints  # (cells,)
    count: Ints  # (cells,) of the replicates used
    coefficients: Floats  # (cells, p)
    coefficient_se: Floats  # (cells, p)
    sigma: Floats  # (cells,)
    values: Floats  # (cells, d) of the correlation structure
    free: Floats  # (cells, d) the estimates, NaN if they are not identified

    @classmethod
    def blank(cls, cells: int, model: CellModel, status: Status) -> "Maps":
        p = model.design.shape[1]
        d = len(model.structure.names) if model.structure else 0
        shapes = ((p,), (p,), (), (d,), (d,))
        arrays = (np.full((cells, *shape), np.nan) for shape in shapes)
        return cls(np.full(cells, status, np.int8), np.zeros(cells, int), *arrays)


@dataclass(frozen=True)
class Totals:
    """Sums over the fitted cells."""

    undefined: int = 0  # values of the outcome, such as the log of a negative number
    excess: Any = 0  # (k,) see `reml.CorrelationEstimates`
    residuals: Any = 0  # see `field_wild.tally`
    neighbours: Any = 0  # (n - 1,) products of successive standardised residuals
    tied: int = 0  # cells whose outcomes mostly sit at their floor or ceiling
    unsettled: int = 0  # see `reml.CorrelationEstimates`

    def __add__(self, other: "Totals") -> "Totals":
        return Totals(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))


def fit_cells(runner: Runner, model: CellModel) -> tuple[Maps, Totals]:
    """Fit the cells that the mask keeps."""
    maps, totals = Maps.blank(len(runner.keep), model, Status.MASKED), Totals()
    for cells, (part, sums) in runner.run(_fit_block, model, "fitting", 4 * model.matrix_size):
        for field in fields(maps):
            getattr(maps, field.name)[cells] = getattr(part, field.name)
        totals += sums
    return maps, totals


def _fit_block(block: Block) -> tuple[Maps, Totals]:
    outcome, weights, undefined = block.series()
    maps, totals = Maps.blank(len(outcome), block.model, Status.FITTED), Totals(undefined)
    for batch in sort_cells(outcome, weights, block.model, maps.status):
        totals += _fit_batch(batch, block.model, maps)
    fitted = maps.status == Status.FITTED
    return maps, totals + Totals(tied=_count_tied(outcome[fitted], weights[fitted] > 0))


def _count_tied(outcome: Floats, observed: Bools) -> int:
    values, count = np.where(observed, outcome, np.nan), observed.sum(axis=1)
    ends = (end.reduce(values, axis=1, keepdims=True) for end in (np.fmin, np.fmax))
    ties = np.maximum(*((values == end).sum(axis=1) for end in ends))
    return int(np.sum((ties >= np.maximum(0.4 * count, 3)) & (count - ties < tuning.MANY_EVENTS)))


def _fit_batch(batch: Batch, model: CellModel, maps: Maps) -> Totals:
    """Write the batch's results into `maps`."""
    cells, structure, excess, unsettled = batch.cells, model.structure, 0, 0
    if structure and model.estimated:
        found = reml.estimate(structure, batch)
        values = structure.values(found.free[:, None], batch.observed)
        maps.values[cells] = values[:, 0]
        maps.free[cells[found.identified]] = found.free[found.identified]
        excess, unsettled = found.excess[found.identified].sum(axis=0), found.unsettled
        solution = solve(batch, structure.whitener(values, batch.observed))
    else:
        if model.values is not None:
            maps.values[cells] = model.take(cells).values
        solution = solve(batch, model.whitener(batch))
    projection = solution.projection
    sigma = model.sigma(batch, solution)
    maps.count[cells] = batch.observed.sum(axis=1)
    maps.coefficients[cells] = solution.coefficients
    maps.coefficient_se[cells] = sigma[:, None] * np.linalg.norm(projection.root[:, 0], axis=1)
    maps.sigma[cells] = sigma
    residuals, _ = standardise(solution.residuals, projection.basis[:, 0], batch.observed)
    counts = tally(residuals[np.broadcast_to(batch.observed, residuals.shape)])
    neighbours = np.einsum("cn,cn->n", residuals[:, 1:], residuals[:, :-1])
    return Totals(0, excess, counts, neighbours, unsettled=unsettled)
