"""The first pass over a field: fit every cell."""

from dataclasses import dataclass, fields

import numpy as np

from ...arrays import Floats, Ints
from . import reml
from .cells import Block, CellModel, Status, sort_cells
from .gls import Batch, solve
from .execution import Runner


@dataclass(frozen=True)
class Maps:
    """Results by cell, NaN where there is no fit."""

    status: Ints  # (cells,)
    count: Ints  # (cells,) of the replicates used
    coefficients: Floats  # (cells, p)
    coefficient_se: Floats  # (cells, p)
    se: Floats  # (cells, q) of the targets
    sigma: Floats  # (cells,)
    support: Floats  # (cells,) the effective number of replicates behind the targets
    values: Floats  # (cells, d) of the correlation structure
    free: Floats  # (cells, d) the estimates, NaN if they are not identified

    @classmethod
    def blank(cls, cells: int, model: CellModel, status: Status) -> "Maps":
        q, p = model.targets.shape
        d = len(model.structure.names) if model.structure else 0
        shapes = ((p,), (p,), (q,), (), (), (d,), (d,))
        arrays = (np.full((cells, *shape), np.nan) for shape in shapes)
        return cls(np.full(cells, status, np.int8), np.zeros(cells, int), *arrays)


@dataclass(frozen=True)
class FirstPass:
    maps: Maps
    excess: Floats  # (k,) the sum over cells of `reml.Estimates.excess`
    undefined: int  # values of the outcome, such as the log of a negative number


def fit_field(runner: Runner, model: CellModel) -> FirstPass:
    """Fit the cells that the mask keeps."""
    maps = Maps.blank(len(runner.keep), model, Status.MASKED)
    excess, undefined = np.zeros(1), 0
    for cells, part in runner.run(fit_block, model, "fitting", cells_each=4 * model.matrix_size):
        for field in fields(maps):
            getattr(maps, field.name)[cells] = getattr(part.maps, field.name)
        excess, undefined = excess + part.excess, undefined + part.undefined
    return FirstPass(maps, excess, undefined)


def fit_block(block: Block) -> FirstPass:
    outcome, weights, undefined = block.series()
    maps, excess = Maps.blank(len(outcome), block.model, Status.FITTED), np.zeros(1)
    for batch in sort_cells(outcome, weights, block.model, maps.status):
        excess = excess + _fit_batch(batch, block.model, maps)
    return FirstPass(maps, excess, undefined)


def _fit_batch(batch: Batch, model: CellModel, maps: Maps) -> Floats:
    """Write the batch's results into `maps`, and return its share of `FirstPass.excess`."""
    cells, structure, excess = batch.cells, model.structure, np.zeros(1)
    if structure and model.estimated:
        found = reml.estimate(structure, batch)
        values = structure.values(found.free[:, None], batch.observed)
        maps.values[cells] = values[:, 0]
        maps.free[cells[found.identified]] = found.free[found.identified]
        excess = found.excess[found.identified].sum(axis=0)
        solution = solve(batch, structure.whitener(values, batch.observed))
    else:
        if model.values is not None:
            maps.values[cells] = model.take(cells).values
        solution = solve(batch, model.whitener(batch))
    projection = solution.projection
    sigma = np.sqrt((solution.residuals**2).sum(axis=1) / batch.df)
    if model.covariance is not None:
        sigma = np.ones_like(sigma)
    directions, unit_se = projection.directions(model.targets)
    # Kish's effective sample size, of the replicates' shares in each target's variance.
    concentration = (np.square(directions @ projection.basis) ** 2).sum(axis=-1).max(axis=(1, 2))
    maps.support[cells] = 1 / np.maximum(concentration, 1 / (batch.df + 1))
    maps.count[cells] = batch.observed.sum(axis=1)
    maps.coefficients[cells] = solution.coefficients
    maps.coefficient_se[cells] = sigma[:, None] * np.linalg.norm(projection.root[:, 0], axis=1)
    maps.se[cells] = sigma[:, None] * unit_se[:, 0]
    maps.sigma[cells] = sigma
    return excess
