"""The errors of the estimated variances, and how the fixed effects move with them."""

import numpy as np

from ...arrays import Floats
from ...errors import ScoresError
from .fitting import FLAT, STEP, estimates_at, probe
from .objective import Point
from .search import Search
from .solution import Solution, symmetric_power


def sensitivity(solution: Solution) -> tuple[list[Floats], Floats]:
    """What one standard error does, in each of k independent errors of the variance parameters.

    For each component there are `1 + k` matrices: its variance on the link scale, and the changes
    in that. Then come the `(p, k)` changes in the fixed effects. All are from the curvature of the
    criterion, with the smoothing parameters held.
    """
    search, point, root = _at_solution(solution)
    try:
        nearby, hessian = probe(search, point, root)
    except np.linalg.LinAlgError:
        raise ScoresError(
            "The variances of the random effects are too poorly estimated to average over. Try "
            "simpler random terms, or leave average= out."
        ) from None
    count, fixed = search.places[search.random - 1].stop, slice(search.variances, None)
    values, vectors = np.linalg.eigh(hessian[:count, :count])
    errors = vectors[:, values > FLAT] / np.sqrt(values[values > FLAT])

    def changes(at_each: list[Floats]) -> Floats:
        return np.tensordot(errors.T, (np.array(at_each[1:]) - at_each[0]) / STEP, 1)

    points = [estimates_at(point), *nearby[:count]]
    if search.holds_fixed:
        shared = hessian[fixed, :count] @ errors
        follow = np.linalg.solve(hessian[fixed, fixed], shared)
        profile = np.eye(errors.shape[1]) - shared.T @ follow
        wider = symmetric_power(profile, -0.5, FLAT) if profile.size else profile
        errors, drift = errors @ wider, -root @ follow @ wider
    else:
        drift = changes([plain[-len(solution.coefficients) :] for plain, _ in points]).T
    variances = []
    for at, own in enumerate(solution.variances):
        moved = changes([each[at] for _, each in points])
        variances.append(np.concatenate([solution.scale * own[None], moved]))
    return variances, drift


def _at_solution(solution: Solution) -> tuple[Search, Point, Floats]:
    """The search, its last point, and a root of the covariance of any fixed effects in it."""
    model, plain = solution.model, solution.plain[:, None]
    search, others = Search(model), [solution.parameter] * bool(model.bounds)
    root: Floats = np.zeros((0, 0))
    if solution.covariance is not None:
        root = np.linalg.cholesky(solution.covariance)
        search = Search(model, np.linalg.inv(solution.covariance))
        others, plain = [*others, *solution.coefficients], plain[: -len(root)]
    of_smooths = search.unit_smoothing / solution.smoothing[search.unknown]
    variances = [*solution.variances, *of_smooths[:, None, None]]
    position = search.position(variances, np.array(others, dtype=float))
    return search, Point(search, position, plain).differentiate(), root
