"""The Laplace approximation and its gradient. For a Gaussian model it is exact.

Integrating over the fixed effects too gives REML, as lmer and mgcv have it. Holding them in the
offset gives glmer's likelihood.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Floats
from ..reml import Penalties, Score
from .elimination import Factor
from .mode import find_mode
from .model import Equations
from .quadrature import Quadrature, most_nodes


def freedoms(
    factor: Factor, equations: Equations | None = None, variances: Floats | None = None
) -> list[Floats]:
    """For each grouping, the identity less a group's spherical covariance, summed over the groups.

    Its trace is the grouping's effective degrees of freedom. The variance of the linear predictor
    in each row of any `equations` is added to `variances`.
    """
    effects = factor.effects
    sums: list[Floats] = [grouping.count * np.eye(grouping.depth) for grouping in effects.groupings]
    if variances is None and not sums:
        return sums
    cells = max(effects.width, 0 if variances is None else len(variances))
    for spherical, plain in factor.inverse_parts(cells):
        for total, own in zip(sums, effects.by_group(spherical), strict=True):
            total -= _group_products(own, own)
        if equations and variances is not None:
            rows = equations.times(plain)
            variances += np.einsum("nc,nc->n", rows, rows)
    return sums


def _group_products(left: Floats, right: Floats) -> Floats:
    """The sum over the groups of `left @ right.T`."""
    if left.shape[1] > 1 and left.shape[2] > 1:
        return (left @ right.transpose(0, 2, 1)).sum(axis=0)
    return np.tensordot(left, right, ((0, 2), (0, 2)))


@dataclass(frozen=True, eq=False)
class Balance:
    """Of variances, in spherical terms. At an inner optimum their cost equals their freedom."""

    freedom: Floats
    cost: Floats
    drift: Floats  # the gradient's part from weights that follow the fit

    @property
    def gradient(self) -> Floats:
        return (self.freedom - self.cost + self.drift + self.drift.T) / 2


class Criterion:
    """Minus the log likelihood, at the `spherical` coefficients that maximise it.

    `misfit` is its part from the penalised deviance, which rows or cross products may give.
    """

    def __init__(
        self, factor: Factor, spherical: Floats, penalties: Penalties, smoothing: Floats,
        misfit: float, scale: float,
    ) -> None:  # fmt: skip
        self.factor, self.spherical, self.scale = factor, spherical, scale
        self.penalties, self.smoothing = penalties, smoothing
        log_penalty = np.log(penalties.total(smoothing)[~penalties.free]).sum()
        self.value = float(misfit + (factor.log_det - log_penalty) / 2)

    def balances(self, sums: list[Floats], follow: Floats) -> list[Balance]:
        """A matrix for each grouping, and last a vector for the penalties.

        `sums` are the `freedoms`. `follow` is the spherical fit to the rate at which half the log
        determinant moves with each row's linear predictor.
        """
        effects, penalties, smoothing = self.factor.effects, self.penalties, self.smoothing
        parts = zip(sums, effects.by_group(self.spherical), effects.by_group(follow), strict=True)
        balances = [
            Balance(freedom, _group_products(own, own) / self.scale, _group_products(moved, own))
            for freedom, own, moved in parts
        ]
        fixed, variances = self.spherical[effects.width :, 0], np.sum(self.factor.fixed_root**2, 1)
        freedom, cost = penalties.balance(smoothing, fixed, variances)
        drift = smoothing * (penalties.diagonals @ (follow[effects.width :, 0] * fixed))
        return [*balances, Balance(freedom, cost / self.scale, drift)]

    def score(self, balances: list[Balance]) -> Score:
        """In the logs of the smoothing parameters, and then of the scale over each variance."""
        *random, smooths = balances
        by_variance = self.factor.effects.by_variance
        costs = by_variance([np.diag(each.cost - 2 * each.drift) for each in random])
        freedom = by_variance([np.diag(each.freedom) for each in random])
        return Score(
            self.value,
            np.append(smooths.cost - 2 * smooths.drift, costs),
            np.append(smooths.freedom, freedom),
        )


class Laplace(Criterion):
    """From rows in memory, with the scale profiled out.

    With `expected`, the determinant is of the expected information, as in lme4 and not mgcv.
    With several `nodes`, quadrature corrects it in each grouping that has few enough effects.
    """

    def __init__(
        self,
        equations: Equations,
        roots: Sequence[Floats],
        penalties: Penalties,
        smoothing: Floats,
        start: Floats | None,
        expected: bool = False,
        nodes: int = 1,
    ) -> None:
        self.equations, self.expected = equations, expected
        response, family = equations.response, equations.response.family
        total = penalties.total(smoothing)
        self.mode = find_mode(equations, roots, total, start)
        factor = self.mode.factor
        if expected and not family.is_canonical:
            factor = Factor(equations.working(self.mode.linear).gram, roots, total)
        deviance = max(self.mode.deviance, 1e-300)
        scale, misfit = family.profile_scale(deviance, response.weights, penalties.free_rank)
        misfit -= family.saturated(response.outcome, response.weights)
        self._added = {
            at: Quadrature(equations, at, root, self.mode, nodes, expected)
            for at, root in enumerate(roots)
            if nodes > 1 and most_nodes(len(root)) > 2  # two nodes see no skewness
        }
        misfit += sum(each.value for each in self._added.values())
        super().__init__(factor, self.mode.spherical, penalties, smoothing, misfit, scale)

    def slopes(self) -> tuple[list[Balance], Floats]:
        """The `balances`, and the gradient in the offset."""
        equations, mode, effects = self.equations, self.mode, self.equations.effects
        response, pull = equations.response, np.zeros(len(mode.linear))
        if response.family.is_linear:
            return self.balances(freedoms(self.factor), 0 * mode.spherical), pull
        sums = freedoms(self.factor, equations, pull)
        pull *= response.weight_slope(mode.linear, self.expected) / 2
        moments = equations.moments(pull[:, None])
        for at, added in self._added.items():
            of_others = equations.moments(added.offsets[:, None])
            of_others[effects.places[at]] = 0
            moments, pull = moments + of_others, pull + added.offsets
        follow, plain = mode.factor.solve(moments)
        fisher, residuals = response.working(mode.linear)
        observed = response.curvature(mode.linear)
        pull -= observed * equations.times(plain)[:, 0] + fisher * residuals / self.scale
        balances = self.balances(sums, follow)
        for at, added in self._added.items():
            balances[at] = replace(balances[at], cost=balances[at].cost - added.variances)
        return balances, pull
