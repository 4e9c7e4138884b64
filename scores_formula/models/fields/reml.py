"""REML estimates of the correlation at each cell, and their pooled counterpart."""

from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.optimize import minimize
from scipy.special import ndtri
from scipy.stats import qmc

from ...arrays import Bools, Floats, blocks
from ...inference.field_wild import Candidates
from ...solvers.convergence import LONG_STEP
from ...solvers.whitening import Whitener
from .gls import Batch, criterion, project
from .structures import CorrelationStructure

MAX_STEPS = 100
_DIFFERENCE = 1e-3


@dataclass(frozen=True)
class CorrelationEstimates:
    free: Floats  # (c, d)
    identified: Bools  # (c,) False where the likelihood is flat
    excess: Floats  # (c, k) of the criterion at `search_grid` over its minimum
    unsettled: int  # cells whose search did not converge


@cache
def search_grid(d: int) -> Floats:
    """`(k, d)` free parameters that span all correlations."""
    if d == 1:
        return 0.7 * np.sinh(np.linspace(-2.6, 2.6, 25))[:, None]
    # Even in arcsin(correlation), the scale on which estimates are equally precise.
    return np.arctanh(0.9999 * np.sin(np.pi * (_even_points(128 * d, d) - 0.5)))


def around(pooled: Floats, n: int) -> Floats:
    """`search_grid`, and more points where estimates from `n` replicates are likely to fall."""
    d = len(pooled)
    angles = np.arcsin(np.tanh(pooled)) + 1.5 * ndtri(_even_points(64 * d, d)) / np.sqrt(n)
    return np.vstack([search_grid(d), np.arctanh(0.9999 * np.sin(angles))])


def _even_points(count: int, d: int) -> Floats:
    """`(count, d)` points spread through the unit cube."""
    return qmc.Halton(d, scramble=False).random(count + 1)[1:]


def whitener_at(structure: CorrelationStructure, free: Floats, observed: Bools) -> Whitener:
    return structure.whitener(structure.values(free, observed), observed)


def candidates(
    structure: CorrelationStructure, batch: Batch, free: Floats, weights: Floats
) -> Candidates:
    """The fits at `(cells or 1, k, d)` free parameters, for `(q, p)` targets."""
    quadratic, linear = [], []
    df = batch.df[:, None]
    for part in blocks(free.shape[1], max(len(free), len(df)) * structure.matrix_size):
        whitener = whitener_at(structure, free[:, part], batch.observed)
        projection = project(batch, whitener)
        fitted = whitener.transposed(projection.basis)
        targets = projection.directions(weights)[0] @ fitted * np.sqrt(df)[..., None, None]
        scale = np.exp(projection.penalty / df)[..., None]
        quadratic.append(whitener.quadratic() * scale)
        linear.append(np.concatenate([fitted, targets], axis=2) * np.sqrt(scale)[..., None])
    return Candidates(np.hstack(quadratic), np.hstack(linear), batch.design.shape[1])


def estimate(structure: CorrelationStructure, batch: Batch) -> CorrelationEstimates:
    """Search a grid for each cell's best basin, then descend it."""
    # The estimates do not depend on the outcome's units, and rounding should not either.
    size = np.abs(batch.residuals).max(axis=1, keepdims=True)
    batch = replace(batch, residuals=batch.residuals / size)
    grid = search_grid(len(structure.names))
    on_grid = _criterion_on(structure, batch, grid)
    identified = np.ptp(on_grid, axis=1) > 1e-4
    free, least = _start(grid, on_grid), on_grid.min(axis=1)
    free[~identified] = structure.independent
    rows, unsettled = np.flatnonzero(identified), 0
    stencil = _stencil(grid.shape[1])
    for part in blocks(len(rows), 8 * len(stencil) * structure.matrix_size, at_least=8):
        at = rows[part]
        if structure.rugged:
            free[at], least[at] = _close_in(structure, batch.take(at))
        else:
            free[at], least[at], count = _descend(structure, batch.take(at), free[at])
            unsettled += count
    return CorrelationEstimates(free, identified, on_grid - least[:, None], unsettled)


def _criterion_on(structure: CorrelationStructure, batch: Batch, grid: Floats) -> Floats:
    """`(cells, k)` values at `(k, d)` free parameters."""
    fits = candidates(structure, batch, grid[None], np.empty((0, batch.design.shape[1])))
    whitener = whitener_at(structure, grid[None, :1], batch.observed)
    squares = np.empty((len(batch.cells), len(grid)))
    for part in blocks(len(squares), structure.matrix_size) if batch.shared else [slice(None)]:
        series = batch.residuals[part, :, None]
        squares[part] = fits.fit(series, whitener.features(series))[0][..., 0]
    return batch.df[:, None] * np.log(squares)


def _close_in(structure: CorrelationStructure, batch: Batch) -> tuple[Floats, Floats]:
    """For a criterion with kinks and many basins: halve a bracket in each of the best few."""
    grid = structure.fine_grid()
    parts = np.array_split(grid[:, None], 32)
    values = np.hstack([_criterion_on(structure, batch, part) for part in parts])
    walls = np.pad(values, ((0, 0), (1, 1)), constant_values=np.inf)
    is_basin = (values <= walls[:, :-2]) & (values <= walls[:, 2:])
    best = np.argsort(np.where(is_basin, values, np.inf), axis=1)[:, :3]
    free, reach = grid[best], np.gradient(grid)[best]
    least = np.take_along_axis(values, best, axis=1)
    for _ in range(12):
        reach = reach / 2
        for trial in free - reach, free + reach:
            found = criterion(batch, whitener_at(structure, trial[..., None], batch.observed))
            free, least = np.where(found < least, trial, free), np.minimum(found, least)
    return np.take_along_axis(free, least.argmin(axis=1)[:, None], axis=1), least.min(axis=1)


def _start(grid: Floats, values: Floats) -> Floats:
    """The best point of the grid, or on a line the vertex of a parabola through it."""
    best = values.argmin(axis=1)
    start = grid[best]
    if grid.shape[1] == 1:
        cells = np.flatnonzero((best > 0) & (best < len(grid) - 1))
        near = best[cells] + np.array([[-1], [0], [1]])
        x = grid[near, 0]
        left, right = np.diff(values[cells, near], axis=0) / np.diff(x, axis=0)
        share = left / np.minimum(left - right, -1e-300)
        start[cells, 0] = (x[0] + x[1] + share * (x[2] - x[0])) / 2
    return start


def _stencil(d: int) -> Floats:
    unit = np.eye(d)
    return np.vstack([np.zeros(d), unit, -unit, *(a + b for a, b in combinations(unit, 2))])


def _descend(
    structure: CorrelationStructure, batch: Batch, start: Floats
) -> tuple[Floats, Floats, int]:
    """Newton's method within the bounds. A step that does not help is cut to a quarter.

    It also counts the cells at which as many steps again could still gain a standard error.
    """
    best, trial, least = start.copy(), start.copy(), np.full(len(start), np.inf)
    around = _DIFFERENCE * _stencil(start.shape[1])
    active = np.arange(len(start))
    for _ in range(MAX_STEPS):
        cells, here = batch.take(active), trial[active]
        values = criterion(cells, whitener_at(structure, here[:, None] + around, cells.observed))
        gain = least[active] - values[:, 0]
        better = gain > 0
        onward = (here + _newton_step(values, here, structure.bound)).clip(
            -structure.bound, structure.bound
        )
        back = best[active] + (here - best[active]) / 4
        best[active[better]], least[active[better]] = here[better], values[better, 0]
        trial[active] = np.where(better[:, None], onward, back)
        # Convergence is quadratic, so a step this short lands within about 1e-5 and needs no check.
        arrived = np.abs(trial[active] - best[active]).max(axis=1) < np.where(better, 4e-3, 1e-5)
        best[active[arrived & better]] = onward[arrived & better]
        goes_on = ~arrived & (np.abs(gain) > 1e-8)
        active = active[goes_on]
        if not len(active):
            break
    return best, least, int(np.sum(gain[goes_on] * MAX_STEPS > LONG_STEP**2))


def _newton_step(values: Floats, here: Floats, bound: float) -> Floats:
    d = here.shape[1]
    rise = values[:, 1:] - values[:, :1]
    ahead, behind, across = rise[:, :d], rise[:, d : 2 * d], rise[:, 2 * d :]
    gradient = (ahead - behind) / (2 * _DIFFERENCE)
    hessian = (ahead + behind)[..., None] * np.eye(d)
    i, j = np.triu_indices(d, 1)
    hessian[:, i, j] = hessian[:, j, i] = across - ahead[:, i] - ahead[:, j]
    movable = (np.abs(here) < bound) | (gradient * here > 0)
    hessian *= movable[:, None] & movable[..., None]
    curvature, axes = np.linalg.eigh(hessian / _DIFFERENCE**2)
    slope = ((gradient * movable)[:, None] @ axes)[:, 0]
    # Downhill along every axis, by at most 1, whatever the curvature.
    length = slope / np.maximum(np.maximum(np.abs(curvature), np.abs(slope)), 1e-9)
    return -(axes @ length[..., None])[..., 0]


def shrink(free: Floats, excess: Floats) -> tuple[Floats, Floats]:
    """Parameters that vary over the map as much as the true ones do, and the pooled estimate.

    Estimates vary more than the truth, and a maximum over cells would be ruled by the wildest. The
    mean likelihood ratio statistic against the pooled fit is d where nothing but noise varies, so
    1 - d / mean is the real share of the variance (Higgins and Thompson's I²). Deviations are
    scaled by its root (Louis 1984).

    Parameters
    ----------
    free : (cells, d) estimates
    excess : (k,) the mean of `CorrelationEstimates.excess`
    """
    d = free.shape[1]
    grid = search_grid(d)
    # The order in which chunks were summed must not show in the result.
    excess = excess.round(6)
    best = grid[excess.argmin()]
    near = np.argsort(np.linalg.norm(grid - best, axis=1), kind="stable")[: 5 * d**2]
    surface = RBFInterpolator(grid[near], excess[near], kernel="quintic")
    inner = grid[near[: 3**d]]
    limits = list(zip(inner.min(axis=0), inner.max(axis=0), strict=True))
    pooled = minimize(lambda x: surface(x[None])[0], best, bounds=limits)
    real = 1 - d / max(pooled.fun, d)
    # Estimates at the bound are infinitely far out, and say only "high" or "low".
    shrunk = pooled.x + np.sqrt(real) * (free - pooled.x).clip(-2, 2)
    return shrunk.clip(-4, 4), pooled.x
