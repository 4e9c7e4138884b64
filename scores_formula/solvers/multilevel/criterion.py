"""The Laplace approximation and its gradient. For a Gaussian model it is exact.

Integrating over the fixed effects too gives REML, as lmer and mgcv have it. Holding them in the
offset gives glmer's likelihood.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...arrays import Floats
from ...families import read_family
from ...progress import count_step
from ..irls import Response
from ..reml import Penalties
from .effects import Effects
from .elimination import Factor, Gram
from .serial import Serial

_MAX_STEPS = 100


@dataclass(frozen=True, eq=False)
class Equations:
    """Rows that are independent, given the random effects."""

    design: Floats  # (n, p)
    effects: Effects
    response: Response

    @cached_property
    def gram(self) -> Gram:
        """At the prior weights, which are those of a linear model."""
        return Gram.of(self.effects, self.design, self.response.weights)

    def times(self, plain: Floats) -> Floats:
        """[Z X] times `(coefficients, columns)`."""
        random = self.effects.width
        fixed = self.design @ plain[random:]
        return fixed + self.effects.matrix @ plain[:random] if random else fixed

    def moments(self, values: Floats) -> Floats:
        """[Z X]' times `(n, columns)`."""
        fixed = self.design.T @ values
        return np.vstack([self.effects.transposed @ values, fixed]) if self.effects.width else fixed

    def working(self, linear: Floats) -> "Equations":
        """The linear model of the working response at this linear predictor."""
        if self.response.family.is_linear:
            return self
        weights, residuals = self.response.working(linear)
        outcome = linear + residuals
        response = Response(read_family("gaussian"), outcome, weights, self.response.offset)
        return replace(self, response=response)


@dataclass(frozen=True, eq=False)
class Model:
    """`equations` with penalties, and perhaps one more parameter: the family's, or `serial`'s."""

    equations: Equations
    penalties: Penalties
    serial: Serial | None = None

    @property
    def bounds(self) -> tuple[float, float] | None:
        """Of that parameter, if there is one."""
        if self.serial:
            return self.serial.bounds if self.serial.known is None else None
        return self.equations.response.family.unknown

    def at(self, parameter: float | None) -> Equations:
        if parameter is None:
            return self._without_parameter
        return self._at(parameter)

    @cached_property
    def _without_parameter(self) -> Equations:
        return self._at(None) if self.serial else self.equations

    def _at(self, parameter: float | None) -> Equations:
        equations, response = self.equations, self.equations.response
        if self.serial is None:
            family = response.family.with_parameter(np.exp(parameter or 0.0))
            return replace(equations, response=replace(response, family=family))
        whiten = self.serial.whitener(parameter, response.weights)
        outcome = whiten((response.outcome - response.offset)[:, None])[:, 0]
        effects = equations.effects.with_columns(
            [whiten(grouping.columns) for grouping in equations.effects.groupings]
        )
        ones = np.ones(len(outcome))
        return Equations(
            whiten(equations.design), effects, Response(response.family, outcome, ones, 0 * ones)
        )


@dataclass(frozen=True, eq=False)
class Mode:
    """The coefficients that minimise the penalised deviance."""

    spherical: Floats  # (coefficients, 1)
    plain: Floats
    linear: Floats  # (n,), with the offset
    deviance: float  # with the penalties
    factor: Factor  # of the observed information


def find_mode(
    equations: Equations, roots: Sequence[Floats], penalty: Floats, start: Floats | None = None
) -> Mode:
    """Newton's method with step halving, from the plain coefficients `start` unless linear."""
    response, effects = equations.response, equations.effects
    prior = np.append(np.ones(effects.width), penalty)
    count_step()

    def at(spherical: Floats, plain: Floats) -> tuple[Floats, float]:
        linear = equations.times(plain)[:, 0] + response.offset
        return linear, response.deviance(linear) + float(prior @ spherical[:, 0] ** 2)

    if response.family.is_linear:
        factor = Factor(equations.gram, roots, penalty)
        right = response.weights * (response.outcome - response.offset)
        found = factor.solve(equations.moments(right[:, None]))
        return Mode(*found, *at(*found), factor)

    assert start is not None
    spherical, plain = start.copy(), start
    for root, own in zip(roots, effects.by_group(spherical), strict=True):
        own[:] = np.linalg.inv(root) @ own
    (linear, value), last = at(spherical, plain), np.inf
    for _ in range(_MAX_STEPS if np.isfinite(value) else 0):
        fisher, residuals = response.working(linear)
        weights = fisher if response.family.is_canonical else response.curvature(linear)
        try:
            factor = Factor(Gram.of(effects, equations.design, weights), roots, penalty)
        except np.linalg.LinAlgError:  # far from the mode, the observed information may be negative
            weights = fisher
            factor = Factor(Gram.of(effects, equations.design, weights), roots, penalty)
        right = weights * (linear - response.offset) + fisher * residuals
        found = factor.solve(equations.moments(right[:, None]))
        moved, trial = at(*found)
        gain = float(fisher @ (moved - linear) ** 2 + prior @ (found[0] - spherical)[:, 0] ** 2)
        if gain <= 1e-16 * value or last / 2 < gain <= 1e-12 * value:
            return Mode(*found, moved, trial, factor)
        for _ in range(30):
            if trial <= value * (1 + 1e-11):
                break
            found = (found[0] + spherical) / 2, (found[1] + plain) / 2
            moved, trial = at(*found)
        else:
            break
        (spherical, plain), linear, value, last = found, moved, trial, gain
    raise np.linalg.LinAlgError("the fit did not converge")


def freedoms(equations: Equations, factor: Factor, leverage: Floats | None = None) -> list[Floats]:
    """For each grouping, the identity less a group's spherical covariance, summed over the groups.

    Its trace is the grouping's effective degrees of freedom. The variance of each row's linear
    predictor is added to `leverage`, if that is given.
    """
    effects = equations.effects
    sums: list[Floats] = [grouping.count * np.eye(grouping.depth) for grouping in effects.groupings]
    if leverage is None and not sums:
        return sums
    cells = max(effects.width, 0 if leverage is None else len(leverage))
    for spherical, plain in factor.inverse_parts(cells):
        for total, own in zip(sums, effects.by_group(spherical), strict=True):
            total -= _group_products(own, own)
        if leverage is not None:
            rows = equations.times(plain)
            leverage += np.einsum("nc,nc->n", rows, rows)
    return sums


def _group_products(left: Floats, right: Floats) -> Floats:
    depth = left.shape[1]
    return left.swapaxes(0, 1).reshape(depth, -1) @ right.swapaxes(0, 1).reshape(depth, -1).T


@dataclass(frozen=True, eq=False)
class Balance:
    """One variance matrix, in spherical terms. At an inner optimum its cost equals its freedom."""

    freedom: Floats
    cost: Floats
    drift: Floats  # the gradient's part from weights that follow the fit
    count: float  # about how many effects inform it

    @property
    def gradient(self) -> Floats:
        return (self.freedom - self.cost + self.drift + self.drift.T) / 2


class Laplace:
    """Minus the log likelihood, with the scale profiled out.

    With `expected`, the determinant is of the expected information, as in lme4 and not mgcv.
    """

    def __init__(
        self,
        equations: Equations,
        roots: Sequence[Floats],
        penalties: Penalties,
        smoothing: Floats,
        start: Floats | None,
        expected: bool = False,
    ) -> None:
        self.equations, self.penalties, self.smoothing = equations, penalties, smoothing
        response, family = equations.response, equations.response.family
        total = penalties.total(smoothing)
        self.mode = find_mode(equations, roots, total, start)
        self.factor = self.mode.factor
        self.expected = expected or family.is_canonical
        if expected and not family.is_canonical:
            self.factor = Factor(equations.working(self.mode.linear).gram, roots, total)
        deviance = max(self.mode.deviance, 1e-300)
        self.scale, misfit = family.profile_scale(deviance, response.weights, penalties.free_rank)
        log_penalty = np.log(total[~penalties.free]).sum()
        saturated = family.saturated(response.outcome, response.weights)
        self.value = float(misfit - saturated + (self.factor.log_det - log_penalty) / 2)

    def slopes(self) -> tuple[list[Balance], Floats]:
        """The balance of each component and then each penalty, and the gradient in the offset."""
        equations, mode, effects = self.equations, self.mode, self.equations.effects
        response, pull = equations.response, np.zeros(len(mode.linear))
        follow = np.zeros_like(mode.spherical)
        if response.family.is_linear:
            sums = freedoms(equations, self.factor)
        else:
            sums = freedoms(equations, self.factor, pull)
            pull *= response.weight_slope(mode.linear, self.expected) / 2
            follow, plain = mode.factor.solve(equations.moments(pull[:, None]))
            fisher, residuals = response.working(mode.linear)
            observed = fisher if response.family.is_canonical else response.curvature(mode.linear)
            pull -= observed * equations.times(plain)[:, 0] + fisher * residuals / self.scale
        own = effects.by_group(mode.spherical)
        costs = [_group_products(u, u) / self.scale for u in own]
        drifts = list(map(_group_products, effects.by_group(follow), own))
        balances = []
        for at, component in effects.components:
            parts = [component.gather(each[at]) for each in (sums, costs, drifts)]
            block, count = sums[at][component.columns, component.columns], len(own[at])
            share = (
                1 if component.correlated else np.trace(block) ** 2 / (np.sum(block**2) + 1e-300)
            )
            balances.append(Balance(parts[0], parts[1], parts[2], count * max(share, 1)))
        if len(self.smoothing):
            fixed, variances = mode.plain[effects.width :, 0], np.sum(self.factor.fixed_root**2, 1)
            _, freedom, cost = self.penalties.balance(self.smoothing, fixed, variances)
            drift = self.smoothing * (
                self.penalties.diagonals @ (follow[effects.width :, 0] * fixed)
            )
            for f, c, d in np.array([freedom, cost / self.scale, drift]).T[:, :, None, None]:
                balances.append(Balance(f, c, d, 1 + abs(f.item())))
        return balances, pull
