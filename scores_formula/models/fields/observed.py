"""A block of a field's observations, against the GLS fit at each of its locations."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Floats
from ...data.domain import is_continuous
from ...families import read_family
from ...results.observed import Factor, Observed, cooks_distances
from ...solvers.response import Response
from .cells import Block, Status, sort_cells
from .gls import solve


def observe_block(
    use: Callable[[Observed], Any], replicates: pd.Index, total: int | None, block: Block
) -> Any:
    """`use` reduces them where the data are. With correlated errors, a unit is an innovation."""
    model, (outcome, weights, _) = block.model, block.series()
    fitted, variance = np.zeros(outcome.shape), np.ones(len(outcome))
    each, status = np.zeros(outcome.shape), np.full(len(outcome), Status.FITTED)
    for batch in sort_cells(outcome, weights, model, status):
        solution, cells = solve(batch, model.whitener(batch)), batch.cells
        own, basis = model.take(cells), solution.projection.basis[:, 0].swapaxes(1, 2)
        fitted[cells] = (solution.coefficients[:, None] @ own.design)[:, 0]
        variance[cells] = model.sigma(batch, solution) ** 2
        basis = np.broadcast_to(basis, (len(cells), *basis.shape[1:]))
        moves = cooks_distances(basis, solution.residuals, np.arange(len(model.order)))
        each[cells] = moves / basis.shape[2] / variance[cells, None]
    cell, unit = np.nonzero(weights)
    offset = np.broadcast_to(model.offset, outcome.shape)[cell, unit]
    scale: Floats = variance[cell]
    if model.covariance is not None:
        scale = np.broadcast_to(np.diagonal(model.covariance, 0, 1, 2), outcome.shape)[cell, unit]
    labels = replicates[model.order]
    name = ", ".join(map(str, replicates.names))
    along = pd.Series(labels.to_flat_index(), name=name).take(unit)
    factor = Factor(unit, labels, lambda: np.average(each, 0, np.count_nonzero(weights, axis=1)))
    response = Response(
        read_family("gaussian"), outcome[cell, unit] + offset, weights[cell, unit], offset
    )
    place = along if (is_grid := is_continuous(along)) else None
    linear = fitted[cell, unit] + offset
    return use(
        Observed(
            model.response, response, linear, scale, {name: factor}, place, is_grid, total=total
        )
    )
