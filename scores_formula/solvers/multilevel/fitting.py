"""From a model to its solution: starting values, REML, and then perhaps the likelihood."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.linalg import block_diag

from ...arrays import Floats
from ...errors import ScoresError
from ..convergence import warn_unconverged
from ..reml import CANNOT_FIT, inverse_and_log_det
from .elimination import Factor
from .mode import penalised_fit
from .model import Model
from .objective import HEADROOM, Point
from .quadrature import RULES, most_nodes
from .search import GAIN, Search
from .smoothing import choose_smoothing
from .solution import Solution

STEP = 1e-4  # of the differences that give the Hessian
FLAT = 1e-3  # a curvature below which the data say nothing of a direction
_ROUGH_GAIN = 1e-2  # where a tenth of a standard error is near enough
_SAME_FIT = 0.01  # in standard errors

Estimates = tuple[Floats, list[Floats]]  # the coefficients, and the variances on the link scale


def solve(model: Model, likelihood: bool = False, near: Solution | None = None) -> Solution:
    """The REML fit, or with `likelihood` glmer's. `near` has the same random effects.

    It warns if the search does not converge.
    """
    only_smooths = not (model.equations.effects.groupings or model.serial or model.bounds)
    with _searching():
        if likelihood:
            found = _by_likelihood(model, [model.nodes], near)
        else:
            found = choose_smoothing(model) if only_smooths else _by_reml(model, near)
    check_convergence(found)
    return found


def by_quadrature(model: Model) -> Solution:
    """glmer's fit, with as many nodes as make a difference. The model has one grouping."""
    most = most_nodes(model.equations.effects.groupings[0].depth)
    with _searching():
        return _by_likelihood(model, [nodes for nodes in RULES if nodes <= most], None)


def by_finer_rule(solution: Solution, coefficients: Floats, smoothing: Floats) -> Floats:
    """Roughly, the fixed effects that maximise the penalised likelihood with more nodes.

    The search starts at `coefficients`, and stays there if those are as good.
    """
    model, random = solution.model, solution.model.equations.effects.width
    penalties = replace(model.penalties, known=smoothing)
    model = replace(model, penalties=penalties, nodes=max(2 * model.nodes - 1, RULES[0]))
    with np.errstate(all="ignore"):
        root = Factor(solution.working.gram, solution.roots, penalties.total(smoothing)).fixed_root
        search = _holding_fixed(model, root)
        others = np.append([solution.parameter or 0.0] * bool(model.bounds), coefficients)
        start = Point(
            search, search.position(solution.variances, others), solution.plain[:random, None]
        )
        return search.minimise(start.differentiate(), _ROUGH_GAIN)[0].held


def _holding_fixed(model: Model, root: Floats) -> Search:
    """`root` is that of the fixed effects' covariance."""
    half = np.linalg.inv(root)
    return Search(model, half.T @ half)


def check_convergence(solution: Solution) -> None:
    if not (solution.converged or solution.is_exact):
        warn_unconverged("The fit", _fixes(solution.model))


@contextmanager
def _searching() -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except np.linalg.LinAlgError:
        raise ScoresError(CANNOT_FIT) from None


def _best_end(search: Search, near: Solution | None, tolerance: float) -> tuple[Point, bool]:
    ends = [search.minimise(search.warm_up(p()), tolerance) for p in _starts(search, near)]
    return min(ends, key=lambda end: end[0].value)


def _by_reml(model: Model, near: Solution | None) -> Solution:
    search = Search(model)
    return search.solution(*_best_end(search, near, GAIN))


def _fixes(model: Model) -> str:
    family, has_effects = model.equations.response.family, bool(model.equations.effects.groupings)
    fixes = {
        "simpler random terms, such as (x || g) or (1 | g)": has_effects,
        "a smaller k": len(model.penalties.diagonals),
        "a known correlation, with corpar=": model.serial and model.bounds,
        f"a known {family.symbol}, as in family='{family.name}(theta=2)'": family.unknown,
        "a log or logit link": not (family.is_linear or family.is_canonical),
        "fewer terms and rare levels": True,
    }
    return f"Try {', or '.join(fix for fix, applies in fixes.items() if applies)}."


def _starts(search: Search, near: Solution | None) -> list[Callable[[], Point]]:
    model, response = search.model, search.model.equations.response
    variances = near.variances if near else [2 * np.eye(k) for k in search.orders[: search.random]]
    variances = [v + 0.01 * np.eye(len(v)) for v in variances]
    variances += [np.exp([[HEADROOM - 2]])] * len(search.unknown)
    parameters: Sequence[float | None] = [None]
    if model.bounds and model.serial:
        parameters = model.serial.starts[: 2 if search.orders else 1]
    elif model.bounds:
        guess = np.log(response.family.guess_parameter(response.outcome))
        parameters = [near.parameter if near else float(np.clip(guess, *model.bounds))]

    def at(parameter: float | None) -> Point:
        equations, start = model.at(parameter), None
        if not response.family.is_linear:
            penalties = model.penalties
            smoothing = np.where(
                np.isnan(penalties.given), np.exp(penalties.start), penalties.given
            )
            fixed = penalised_fit(equations.design, equations.response, penalties.total(smoothing))
            start = np.append(np.zeros(equations.effects.width), fixed.coefficients)[:, None]
        others = np.array([parameter] * (parameter is not None), dtype=float)
        return Point(search, search.position(variances, others), start).differentiate()

    return [partial(at, parameter) for parameter in parameters]


def _by_likelihood(model: Model, rules: list[int], near: Solution | None) -> Solution:
    """With the first of these numbers of nodes that the next one confirms, or else the last."""
    reml = _best_end(Search(replace(model, nodes=1)), near, _ROUGH_GAIN)[0]
    random, root = model.equations.effects.width, reml.laplace.mode.factor.fixed_root
    search = _holding_fixed(replace(model, nodes=rules[0]), root)
    start = Point(search, np.append(reml.position, reml.plain[random:]), reml.plain[:random])
    point, converged = search.minimise(start.differentiate())
    for nodes in rules[1:]:
        finer = _holding_fixed(replace(model, nodes=nodes), root)
        there = finer.at(point)
        if there.gradient @ np.linalg.solve(there.curvature(), there.gradient) < _SAME_FIT**2:
            break
        # With too few nodes a variance can run away, and REML's is then the better start.
        there = min(there, finer.at(start), key=lambda each: each.value)
        search, (point, converged) = finer, finer.minimise(there)
    try:
        covariance = _covariance(search, point, root)
    except np.linalg.LinAlgError:  # as when a variance heads for infinity
        covariance, converged = root @ root.T, False
    return replace(search.solution(point, converged), covariance=covariance)


def estimates_at(point: Point) -> Estimates:
    return point.plain[:, 0], [point.laplace.scale * variance for variance in point.variances]


def probe(search: Search, point: Point, root: Floats) -> tuple[list[Estimates], Floats]:
    """The estimates a `STEP` along each variance and column of `root`, and the Hessian in those."""
    guess = np.diag(point.curvature())[: search.variances]
    own = np.diag(np.minimum(guess**-0.5, 1 + np.abs(point.position[: search.variances])))
    moves = block_diag(own, np.zeros((len(point.bend), 0)), root).reshape(len(point.position), -1)
    nearby, hessian = [], np.empty((moves.shape[1],) * 2)
    for at, move in enumerate(moves.T):
        moved = Point(search, point.position + STEP * move, point.plain).differentiate()
        hessian[at] = (moved.gradient - point.gradient) @ moves / STEP
        nearby.append(estimates_at(moved))
    return nearby, (hessian + hessian.T) / 2


def _covariance(search: Search, point: Point, root: Floats) -> Floats:
    """As in lme4, from the Hessian in the fixed effects and the variances. `root` is a guess."""
    hessian, count = probe(search, point, root)[1], search.variances
    values, vectors = np.linalg.eigh(hessian[:count, :count])
    shared = hessian[count:, :count] @ vectors[:, values > FLAT] / np.sqrt(values[values > FLAT])
    information = hessian[count:, count:] - shared @ shared.T
    return root @ inverse_and_log_det(information)[0] @ root.T
