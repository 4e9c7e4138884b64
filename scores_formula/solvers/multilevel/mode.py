"""The coefficients at given variances and penalties, by Newton's method and Fisher scoring."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats
from ...progress import count_step
from ..convergence import LONG_STEP
from ..response import Response
from .effects import Effects
from .elimination import Factor
from .gram import Gram
from .model import Equations

_MAX_STEPS = 200


@dataclass(frozen=True, eq=False)
class Mode:
    """The coefficients that minimise the penalised deviance."""

    spherical: Floats  # (coefficients, 1)
    plain: Floats
    linear: Floats  # (n,), with the offset
    deviance: float  # with the penalties
    factor: Factor  # of the observed information
    converged: bool = True  # False if the edge of the valid means has blocked a long step

    @property
    def coefficients(self) -> Floats:
        return self.plain[self.factor.effects.width :, 0]


def penalised_fit(
    design: Floats, response: Response, penalty: Floats, near: Mode | None = None
) -> Mode:
    """The mode of a model with no random effects, under a diagonal `penalty`."""
    with np.errstate(all="ignore"):
        start = near.plain if near else None
        return find_mode(Equations(design, Effects(), response), [], penalty, start)


def _starting_coefficients(equations: Equations, penalty: Floats) -> Floats:
    """Those nearest to the starting linear predictor, or to its mean if they give invalid means."""
    response, linear = equations.response, equations.response.starting_linear()
    weights = response.working(linear)[0]
    factor = Factor(Gram.of(equations.effects, equations.design, weights), [], penalty)
    for goal in linear, np.average(linear, weights=weights):
        found = factor.solve(equations.moments((weights * (goal - response.offset))[:, None]))[1]
        if response.deviance(equations.times(found)[:, 0] + response.offset) < np.inf:
            break
    return found


def find_mode(
    equations: Equations, roots: Sequence[Floats], penalty: Floats, start: Floats | None = None
) -> Mode:
    """With step halving, from the plain coefficients `start`, which random effects need."""
    response, effects = equations.response, equations.effects
    prior = np.append(np.ones(effects.width), penalty)
    count_step()

    def at(spherical: Floats, plain: Floats) -> tuple[Floats, float]:
        linear = equations.times(plain)[:, 0] + response.offset
        return linear, response.deviance(linear) + float(prior @ spherical[:, 0] ** 2)

    def factor_of(weights: Floats) -> Factor:
        return Factor(Gram.of(effects, equations.design, weights), roots, penalty)

    def observed(linear: Floats) -> Factor | None:
        """None if it is the expected information, or negative, as it may be far from the mode."""
        with suppress(np.linalg.LinAlgError):
            return None if response.family.is_canonical else factor_of(response.curvature(linear))
        return None

    if response.family.is_linear:
        factor = Factor(equations.gram, roots, penalty)
        right = response.weights * (response.outcome - response.offset)
        found = factor.solve(equations.moments(right[:, None]))
        return Mode(*found, *at(*found), factor)

    start = _starting_coefficients(equations, penalty) if start is None else start
    inverses = list(map(np.linalg.inv, roots))
    spherical, plain = _by_roots(effects, inverses, start), start
    (linear, value), last, gain = at(spherical, plain), np.inf, np.inf
    # Newton's method needs fewer factorisations, which random effects make costly. Fisher scoring
    # also finds a mode at the edge of the valid means.
    is_newton = bool(effects.width) or response.family.is_canonical
    is_blocked = False
    for _ in range(_MAX_STEPS if np.isfinite(value) else 0):
        fisher, residuals = response.working(linear)
        factor = (observed(linear) if is_newton else None) or factor_of(fisher)
        gradient = equations.moments((fisher * residuals)[:, None])
        gradient -= _by_roots(effects, [own.T for own in inverses], prior[:, None] * spherical)
        step = np.array(factor.solve(gradient))
        moved, trial = at(spherical + step[0], plain + step[1])
        gain = float(gradient[:, 0] @ step[1, :, 0])
        is_done = gain <= 1e-15 * value or (is_newton and last / 2 < gain <= 1e-12 * value)
        for _ in range(30):
            if trial <= value * (1 + 1e-11):
                break
            step /= 2
            moved, trial = at(spherical + step[0], plain + step[1])
        else:
            is_blocked = True
            break
        spherical, plain = spherical + step[0], plain + step[1]
        linear, value, last = moved, trial, gain
        if is_done:
            break
    # With random effects, the search over their variances turns back from a blocked fit.
    if not gain <= value * (1 if is_blocked and not effects.width else 1e-9) < np.inf:
        raise np.linalg.LinAlgError("the fit did not converge")
    factor = factor if is_newton else observed(linear) or factor
    scale = value / len(linear) if response.family.free_scale else 1.0
    return Mode(spherical, plain, linear, value, factor, gain <= LONG_STEP**2 * scale)


def _by_roots(effects: Effects, matrices: Sequence[Floats], values: Floats) -> Floats:
    """`(coefficients, 1)` values, with each group's multiplied by its grouping's matrix."""
    values = values.copy()
    for matrix, own in zip(matrices, effects.by_group(values), strict=True):
        own[:] = matrix @ own
    return values
