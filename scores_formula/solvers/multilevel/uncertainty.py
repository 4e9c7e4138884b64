"""How the fixed effects' covariance depends on variances that were themselves estimated.

This is Kenward and Roger (1997), with the expected information. A model that is not Gaussian is
represented by the linear model of its working response.
"""

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats
from .criterion import freedoms
from .elimination import Factor
from .mode import find_mode
from .model import Equations
from .solution import Solution, symmetric_power

_LIFT = 1e-4  # keeps the differences below clear of rounding where a variance is 0
_STEP = 1e-4


@dataclass(frozen=True, eq=False)
class Uncertainty:
    covariance: Floats  # (p, p): if the variances were known
    adjusted: Floats  # (p, p): since they are not
    changes: Floats  # (k, p, p): in `covariance`, with one standard error of k independent errors


def uncertainty(solution: Solution, smoothing: Floats) -> Uncertainty:
    """With the smoothing parameters held at `smoothing`."""
    model, equations, scale = solution.model, solution.working, solution.scale
    penalty = model.penalties.total(smoothing)
    factor = Factor(equations.gram, solution.roots, penalty)
    covariance = scale * factor.fixed_root @ factor.fixed_root.T
    base: list[Floats] = [v + _LIFT * np.eye(len(v)) for v in solution.variances]
    directions = _directions(base)

    information, changes = _derivatives(solution, equations, penalty, base)
    if model.serial and not np.array_equal(smoothing, solution.smoothing):
        # What the data say of ρ is found where it was estimated.
        best = model.penalties.total(solution.smoothing)
        information = _derivatives(solution, equations, best, base)[0]
    count = len(directions)
    errors = _inverse_root(information)
    changes = np.tensordot(errors.T, changes, 1)
    if solution.covariance is not None:
        # The likelihood's variances are too small by what REML would add, to first order.
        bias = np.einsum("ij,kji->k", np.linalg.inv(covariance), changes) / 2
        return Uncertainty(
            covariance, solution.covariance + np.tensordot(bias, changes, 1), changes
        )
    added: Floats = np.zeros_like(covariance)
    for error in errors[:count].T if count else ():
        moves: list[Floats] = [np.zeros_like(variance) for variance in base]
        for size, (at, move) in zip(error, directions, strict=True):
            moves[at] += size * move
        added += _weighting_error(equations, factor, moves)
    return Uncertainty(covariance, covariance + 2 * scale * added, changes)


def _derivatives(
    solution: Solution, equations: Equations, penalty: Floats, base: list[Floats]
) -> tuple[Floats, Floats]:
    """The variance parameters' information, and the covariance's derivative in each."""
    model, scale, directions = solution.model, solution.scale, _directions(base)

    def probe(rows: Equations, variances: list[Floats]) -> tuple[Floats, Floats]:
        """Half of tr(P dV) in each direction, and the covariance."""
        roots = [symmetric_power(variance, 0.5) for variance in variances]
        own = Factor(rows.gram, rows.effects.roots(roots), penalty)
        sums, inverses = freedoms(own), list(map(np.linalg.inv, roots))
        pairs = zip(rows.effects.components, inverses, strict=True)
        slopes = [inverse @ c.gather(sums[at]) @ inverse for (at, c), inverse in pairs]
        traces = np.array([np.sum(slopes[at] * move) / 2 for at, move in directions])
        return traces, scale * own.fixed_root @ own.fixed_root.T

    # The parameters are the directions, then the log scale, then the serial correlation's.
    count = len(directions)
    information, changes = (
        np.zeros((count + 2,) * 2),
        np.zeros((count + 2, len(penalty), len(penalty))),
    )
    traces, lifted = probe(equations, base)
    for row, (at, move) in enumerate(directions):
        moved = probe(equations, [v + _STEP * move if k == at else v for k, v in enumerate(base)])
        information[row, :count] = (traces - moved[0]) / _STEP
        changes[row] = (moved[1] - lifted) / _STEP
    information = (information + information.T) / 2
    if model.equations.response.family.free_scale:
        information[count, :count] = information[:count, count] = traces
        information[count, count] = (len(solution.linear) - model.penalties.free_rank) / 2
        changes[count] = lifted
    if model.serial and solution.parameter is not None:
        step = 1e-2
        near = [model.at(solution.parameter + sign * step) for sign in (-1, 1)]
        below, above = (probe(rows, base) for rows in near)
        roots = equations.effects.roots([symmetric_power(variance, 0.5) for variance in base])
        modes = [find_mode(rows, roots, penalty) for rows in (near[0], equations, near[1])]
        halves = np.array([[mode.factor.log_det, mode.deviance / scale] for mode in modes]) / 2
        shared = np.append(below[0] - above[0], halves[2, 0] - halves[0, 0]) / (2 * step)
        explained = shared @ np.linalg.pinv(information[:-1, :-1], hermitian=True) @ shared
        information[-1, :-1] = information[:-1, -1] = shared
        # This entry is the observed information, which can vanish as ρ nears 1.
        information[-1, -1] = max(np.diff(halves, 2, axis=0).sum() / step**2, explained + 0.25)
        changes[-1] = (above[1] - below[1]) / (2 * step)
    return information, changes


def _directions(variances: list[Floats]) -> list[tuple[int, Floats]]:
    """Positive changes that span those of each variance matrix, sized to it."""
    found = []
    for at, variance in enumerate(variances):
        axes = symmetric_power(variance + np.eye(len(variance)), 0.5)
        for i, j in zip(*np.tril_indices(len(variance)), strict=True):
            found.append((at, np.outer(axes[i] + axes[j], axes[i] + axes[j]) / 4))
    return found


def _inverse_root(information: Floats) -> Floats:
    """Without the combinations of which the data say nothing, since those change nothing."""
    size = np.sqrt(np.maximum(np.diag(information), 0))
    unit = np.where(size > 1e-4, 1 / np.maximum(size, 1e-4), 0)
    values, vectors = np.linalg.eigh(information * np.outer(unit, unit))
    kept = values > 3 * _STEP
    # The symmetric root is unique, so rounding cannot change which draws a seed gives.
    return unit[:, None] * (vectors[:, kept] / np.sqrt(values[kept])) @ vectors[:, kept].T


def _weighting_error(equations: Equations, factor: Factor, moves: list[Floats]) -> Floats:
    """The covariance that this error in the variances adds, by weighting the rows wrongly."""
    effects, weights = equations.effects, equations.response.weights[:, None]
    following = factor.random.following(factor.fixed_root)[1]
    values = equations.moments(weights * equations.times(following))
    for move, own in zip(effects.roots(moves), effects.by_group(values), strict=True):
        own[:] = move @ own
    shifted = effects.matrix @ values[: effects.width]
    moments = equations.moments(weights * shifted)
    inner = shifted.T @ (weights * shifted) - moments.T @ factor.solve(moments)[1]
    return factor.fixed_root @ inner @ factor.fixed_root.T
