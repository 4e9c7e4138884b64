"""The second pass over a field: the largest statistic of each draw.

Every block of cells makes the same multipliers from one seed, so only maxima are combined.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import BLOCK_CELLS, Floats, blocks
from ...critical import field_wild
from ...critical.maxima import draw_multipliers, largest
from ...critical.multiplier import block_maxima
from ...options import Sampling
from . import reml
from .cells import Block, CellModel, sort_cells
from .execution import Runner
from .gls import Batch, Solution, solve
from .structures import Structure

# From `(draws, n)` multipliers to the `(draws,)` maxima over some cells.
Statistic = Callable[[Floats], Floats]
MOST_DRAWS_AT_ONCE = 1_000


def field_maxima(
    runner: Runner, model: CellModel, sampling: Sampling, pooled: Floats | None
) -> Floats:
    """Bootstrap maxima over the cells. A `pooled` estimate asks for the correlation's refit."""
    draws = _Draws(sampling, int(sampling.rng.integers(2**63)), pooled)
    each = model.matrix_size + len(model.order) * len(model.targets) * (1 if pooled is None else 30)
    maxima = np.full(sampling.draws, -np.inf)
    for _, part in runner.run(draws.maxima, model, f"{sampling.method} draws", each):
        np.maximum(maxima, part, out=maxima)
    return maxima


@dataclass(frozen=True, eq=False)
class _Draws:
    sampling: Sampling
    seed: int
    pooled: Floats | None

    def maxima(self, block: Block) -> Floats:
        outcome, weights, _ = block.series()
        n = outcome.shape[1]
        maxima = np.full(self.sampling.draws, -np.inf)
        width = block.model.matrix_size if self.pooled is not None else n
        width += block.model.targets.size
        each = max(width // 4, BLOCK_CELLS // MOST_DRAWS_AT_ONCE)
        for batch in sort_cells(outcome, weights, block.model, np.zeros(len(outcome), int)):
            for statistic in self._statistics(batch, block.model):
                sampling = replace(self.sampling, rng=np.random.default_rng(self.seed))
                for part in blocks(len(maxima), each):
                    multipliers = draw_multipliers(sampling, part.stop - part.start, n)
                    np.maximum(maxima[part], statistic(multipliers), out=maxima[part])
        return maxima

    def _statistics(self, batch: Batch, model: CellModel) -> Iterator[Statistic]:
        if self.sampling.method == "multiplier":
            yield _multiplier(batch, model, self.sampling)
        elif self.pooled is None or model.structure is None:
            yield _wild_fixed(batch, model, self.sampling)
        else:
            d = len(self.pooled)
            dense = model.matrix_size > len(model.order)
            size = 1 if batch.shared and (d > 1 or not dense) else 4 * d**4 * model.matrix_size
            for part in blocks(len(batch.cells), size):
                yield _wild_refit(
                    batch.take(part), model, model.structure, self.pooled, self.sampling
                )


def _by_cells(maxima: Callable[[slice], Floats], cells: int, cells_each: int, draws: int) -> Floats:
    result = np.full(draws, -np.inf)
    for part in blocks(cells, cells_each * draws):
        np.maximum(result, maxima(part), out=result)
    return result


def _most_extreme(statistics: Floats, sampling: Sampling) -> Floats:
    return largest(statistics.reshape(-1, statistics.shape[-1]).T, sampling.side)


def _parts(solution: Solution, model: CellModel) -> tuple[Floats, Floats]:
    """Each cell's `(p, n)` whitened basis, and its `(q, p)` targets in that basis."""
    projection, cells = solution.projection, len(solution.residuals)
    basis, directions = projection.basis[:, 0], projection.directions(model.targets)[0][:, 0]
    return (
        np.broadcast_to(basis, (cells, *basis.shape[1:])),
        np.broadcast_to(directions, (cells, *directions.shape[1:])),
    )


def _multiplier(batch: Batch, model: CellModel, sampling: Sampling) -> Statistic:
    """The paper's statistic knows nothing of the target. Several targets need their weights."""
    solution = solve(batch, model.whitener(batch))
    residuals = solution.residuals
    count = np.broadcast_to(batch.observed.sum(axis=1), len(residuals))
    if len(model.targets) == 1:
        units = residuals - (residuals.sum(axis=1) / count)[:, None] * batch.observed
    else:
        basis, directions = _parts(solution, model)
        units = (directions @ basis * residuals[:, None]).reshape(-1, residuals.shape[1])
    length = np.linalg.norm(units, axis=1)
    if sampling.bootstrap_se == "regular":  # SCoRES divides by sqrt(n - 2) for fields
        length *= np.sqrt((count - 2) / (count - 1)).repeat(len(model.targets))
    standardised = (units[length > 0] / length[length > 0, None]).T

    def statistic(multipliers: Floats) -> Floats:
        def maxima(part: slice) -> Floats:
            return block_maxima(standardised[:, part], multipliers, sampling)

        return _by_cells(maxima, standardised.shape[1], 1, len(multipliers))

    return statistic


def _wild_fixed(batch: Batch, model: CellModel, sampling: Sampling) -> Statistic:
    solution = solve(batch, model.whitener(batch))
    basis, directions = _parts(solution, model)
    residuals = field_wild.inflate(solution.residuals, basis)
    df = np.broadcast_to(batch.df, len(residuals))

    def statistic(multipliers: Floats) -> Floats:
        columns = np.ascontiguousarray(multipliers.T)

        def maxima(part: slice) -> Floats:
            t = field_wild.fixed_statistics(
                residuals[part], basis[part], directions[part], columns,
                df[part] if model.covariance is None else None,
            )  # fmt: skip
            return _most_extreme(t, sampling)

        return _by_cells(maxima, len(residuals), 4 * sum(model.targets.shape), len(multipliers))

    return statistic


def _wild_refit(
    batch: Batch, model: CellModel, structure: Structure, pooled: Floats, sampling: Sampling
) -> Statistic:
    """Single precision halves the time, and its error is far below the Monte Carlo error."""
    solution = solve(batch, model.whitener(batch))
    residuals = field_wild.inflate(solution.residuals, solution.projection.basis[:, 0])
    residuals = (residuals / np.linalg.norm(residuals, axis=1, keepdims=True)).astype(np.float32)
    cells, n = residuals.shape
    generating = np.broadcast_to(model.take(batch.cells).generating, (cells, len(pooled)))
    flat = np.isnan(generating)
    generating = np.where(flat, structure.independent, generating)
    observed = np.broadcast_to(batch.observed, (cells, n))
    whitener = reml.whitener_at(structure, generating[:, None], observed)
    if len(pooled) == 1:
        # Rounded, so that cells with one design can share their candidates.
        centre = np.maximum(generating.round(1), structure.lowest_centre)
        free = np.where(flat, generating, centre + field_wild.NODES)
        own = np.arange(cells)
        if batch.shared:
            free, own = np.unique(free, axis=0, return_inverse=True)
        free, choose = free[..., None], field_wild.interpolated_statistics
    else:
        own = np.arange(cells) * (not batch.shared)
        free, choose = reml.around(pooled, n)[None], field_wild.best_statistics
    fits = reml.candidates(structure, batch, free, model.targets).single()
    width = max(fits.quadratic.shape[-1], fits.linear[0, :, :, 0].size)

    def statistic(multipliers: Floats) -> Floats:
        columns = np.ascontiguousarray(multipliers.T, dtype=np.float32)

        def maxima(part: slice) -> Floats:
            series = whitener.colour(residuals[part, :, None] * columns, part)
            t = choose(*fits.take(own.ravel()[part]).fit(series, whitener.features(series)))
            return _most_extreme(t, sampling)

        return _by_cells(maxima, cells, width // 2, len(multipliers))

    return statistic
