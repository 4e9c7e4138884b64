"""The model at each cell, and sorting a block of cells into batches that can be fitted."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, replace
from enum import IntEnum

import numpy as np

from ...arrays import Bools, Floats, Ints, blocks
from ...formula import Formula, evaluate_outcome
from ...solvers.whitening import Dense, Whitener
from .gls import Batch, Solution
from .structures import CorrelationStructure, last_observed

# A t statistic with one degree of freedom would widen the band without limit at every cell.
MIN_DF = 2


class Status(IntEnum):
    """What became of a cell. Those after CONSTANT are errors."""

    FITTED, MASKED, EMPTY, SHORT, SINGULAR, CONSTANT = range(6)
    INFINITE, BAD_WEIGHTS, BAD_COVARIANCE, NO_PARAMETERS = range(6, 10)


@dataclass(frozen=True, eq=False)
class CellModel:
    """All that a fit needs besides the outcome and weights. Replicates are sorted by `order`."""

    response: str
    formula: Formula | None  # None if the outcome needs no computing
    order: Ints  # (n,)
    structure: CorrelationStructure | None
    estimated: bool  # whether the structure's parameters are
    # From here on, the first axis is the cells, or has length 1.
    design: Floats  # (cells, p, n)
    offset: Floats  # (cells, n) NaN where covariates are missing
    covariance: Floats | None  # (cells, n, n)
    values: Floats | None  # (cells, d) the structure's, once they are known
    generating: Floats | None = None  # (cells, d) free parameters, NaN if they are not identified
    gradients: Floats | None = None  # (cells, q, p) of targets that are not linear

    def take(self, cells: slice | Ints) -> "CellModel":
        arrays = {field.name: getattr(self, field.name) for field in fields(self)[5:]}
        own = {name: v[cells] for name, v in arrays.items() if v is not None and len(v) > 1}
        return replace(self, **own)

    @property
    def matrix_size(self) -> int:
        if self.covariance is not None:
            return len(self.order) ** 2
        return self.structure.matrix_size if self.structure else len(self.order)

    def sigma(self, batch: Batch, solution: Solution) -> Floats:
        """Each cell's standard deviation, which is 1 for a known covariance."""
        sigma = np.sqrt((solution.residuals**2).sum(axis=1) / batch.df)
        return sigma if self.covariance is None else np.ones_like(sigma)

    def whitener(self, batch: Batch) -> Whitener | None:
        """For a batch of these cells. None stands for independence."""
        own = self.take(batch.cells)
        if own.covariance is not None:
            return Dense(own.covariance[:, None], batch.observed, np.zeros_like(self.order))
        if own.structure and own.values is not None:
            return own.structure.whitener(own.values[:, None], batch.observed)
        return None


@dataclass(frozen=True, eq=False)
class Block:
    """Some cells' data, with replicates in order of time, and their model."""

    outcomes: Mapping[str, Floats]  # each (cells, n)
    weights: Floats | None  # (cells, n)
    model: CellModel

    def series(self) -> tuple[Floats, Floats, int]:
        """The outcome less the offset, its weights (0 in gaps), and the count of undefined ones."""
        model = self.model
        outcome = next(iter(self.outcomes.values()))
        if model.formula:
            outcome = evaluate_outcome(model.formula, self.outcomes)
        missing = np.logical_or.reduce([np.isnan(values) for values in self.outcomes.values()])
        undefined = int((np.isnan(outcome) & ~missing).sum())
        outcome = outcome.take(model.order, axis=1) - model.offset
        weights = 1.0 if self.weights is None else self.weights.take(model.order, axis=1)
        weights = np.where(np.isnan(outcome) | np.isnan(weights), 0.0, weights)
        return np.where(weights != 0, outcome, 0), weights, undefined


def sort_cells(outcome: Floats, weights: Floats, model: CellModel, status: Ints) -> Iterator[Batch]:
    """Yield the cells that can be fitted, and write into `status` why the others cannot."""
    count = (weights != 0).sum(axis=1)
    status[count < fewest_replicates(model)] = Status.SHORT
    status[np.isinf(outcome).any(axis=1)] = Status.INFINITE
    status[((weights < 0) | np.isinf(weights)).any(axis=1)] = Status.BAD_WEIGHTS
    if model.values is not None:
        status[(status == Status.FITTED) & np.isnan(model.values[:, 0])] = Status.NO_PARAMETERS
    status[count == 0] = Status.EMPTY
    usable = status == Status.FITTED
    # Cells with the same gaps and weights share one design, and all that follows from it.
    usual = weights[usable].max(axis=0, initial=0)
    alike = usable & (weights == usual).all(axis=1) & (len(model.design) == 1)
    own_matrix = any(v is not None and len(v) > 1 for v in (model.covariance, model.values))
    for chosen, shared in ((alike, True), (usable & ~alike, False)):
        cells = np.flatnonzero(chosen)
        size = 1 if shared and not own_matrix else model.matrix_size + 4 * model.design[0].size
        for part in blocks(len(cells), size):
            at = cells[part]
            root_weights = np.sqrt(usual[None] if shared else weights[at])
            batch, status[at] = _least_squares(at, outcome[at], root_weights, model.take(at))
            if len(good := np.flatnonzero(status[at] == Status.FITTED)):
                yield batch.take(good)


def fewest_replicates(model: CellModel) -> int:
    estimated = len(model.structure.names) if model.structure and model.estimated else 0
    return model.design.shape[1] + estimated + MIN_DF


def _least_squares(
    cells: Ints, outcome: Floats, root_weights: Floats, model: CellModel
) -> tuple[Batch, Ints]:
    observed = root_weights > 0
    design, outcome = model.design * root_weights[:, None], (outcome * root_weights)[:, None]
    basis, triangle = np.linalg.qr(design.swapaxes(1, 2))
    lengths = np.linalg.norm(design, axis=2)
    singular = (np.abs(np.diagonal(triangle, 0, 1, 2)) <= 1e-7 * lengths).any(axis=1)  # R's rule
    triangle[singular] = np.eye(design.shape[1])
    root = np.linalg.inv(triangle).swapaxes(1, 2)
    basis = np.ascontiguousarray(basis.swapaxes(1, 2)) * observed[:, None]
    scores = outcome @ basis.swapaxes(1, 2)
    residuals = (outcome - scores @ basis)[:, 0]
    exact = np.abs(residuals).max(axis=1) <= 1e-12 * np.abs(outcome[:, 0]).max(axis=1)
    status = np.where(singular, Status.SINGULAR, np.where(exact, Status.CONSTANT, Status.FITTED))
    if model.covariance is not None:
        status = np.where(
            _are_covariances(model.covariance, observed), status, Status.BAD_COVARIANCE
        )
    if model.structure and model.structure.carries_forward and not observed.all():
        last = last_observed(observed).clip(0)
        basis = np.take_along_axis(basis, last[:, None], axis=2)
        residuals = np.take_along_axis(residuals, last, axis=1)
    return Batch(cells, observed, basis, root, residuals, (scores @ root)[:, 0]), status


def _are_covariances(matrices: Floats, observed: Bools) -> Bools:
    """Whether the observed part of each matrix is symmetric and positive definite."""
    unit = np.eye(observed.shape[1])
    with np.errstate(all="ignore"):
        sd = np.sqrt(np.diagonal(matrices, 0, 1, 2))
        scaled = matrices / (sd[:, None] * sd[..., None])
        scaled = np.where(observed[:, None] & observed[..., None], scaled, unit)
        symmetric = np.abs(scaled - scaled.swapaxes(1, 2)).max(axis=(1, 2)) < 1e-6
    scaled[~symmetric] = unit
    try:
        np.linalg.cholesky(scaled - 1e-11 * unit)
    except np.linalg.LinAlgError:
        return symmetric & (np.linalg.eigvalsh(scaled)[:, 0] > 1e-11)
    return symmetric
