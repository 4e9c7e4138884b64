"""The Laplace approximation and its gradient. For a Gaussian model it is exact.

Integrating over the fixed effects too gives REML, as lmer and mgcv have it. Holding them in the
offset gives glmer's likelihood.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats
from ..reml import Penalties
from .elimination import Factor
from .mode import find_mode
from .model import Equations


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
        self.expected = expected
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
            observed = response.curvature(mode.linear)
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
