"""What adaptive Gauss-Hermite quadrature adds to the Laplace approximation.

With one grouping the sum is glmer's likelihood with `nAGQ` nodes. With several, or under REML,
each grouping is integrated with all else held at its mode. That is no exact likelihood, but it
shows how far off Laplace's is.
"""

from functools import cache
from itertools import product

import numpy as np
from scipy.linalg import rq

from ...arrays import Floats, blocks
from .grouping import ByGroup
from .mode import Mode
from .model import Equations

MAX_NODES = 100  # along one effect, as in glmer
_MAX_GRID = 1_100  # nodes for all of a group's effects
RULES = (5, 9, 17, 33, 65)  # each of which checks the one before


def most_nodes(depth: int) -> int:
    """Along each of a group's effects."""
    return min(int(_MAX_GRID ** (1 / depth)), MAX_NODES)


@cache
def _rule(nodes: int, depth: int) -> tuple[Floats, Floats]:
    """A column of ones beside the nodes, and the logs of their weights over the normal kernel."""
    line, weights = np.polynomial.hermite_e.hermegauss(nodes)
    grid = np.array(list(product(range(nodes), repeat=depth)))
    logs = np.log(weights / weights.sum()) + line**2 / 2
    return np.column_stack([np.ones(len(grid)), line[grid]]), logs[grid].sum(axis=1)


class Quadrature:
    """One grouping's addition to the criterion, and its exact derivatives.

    `offsets` has them for each row's offset, and `variances` twice those for the spherical
    variance. With `expected`, the nodes are spaced by the expected information.
    """

    def __init__(
        self, equations: Equations, at: int, root: Floats, mode: Mode, nodes: int, expected: bool
    ) -> None:
        response, grouping = equations.response, equations.effects.groupings[at]
        self._response, self._linear, self._count = response, mode.linear, grouping.count
        codes = grouping.codes[equations.effects.runs(slice(None))]
        # With a triangular root the nodes depend on the variance alone, and not on its root.
        triangle, turn = rq(root)
        self._rows = rows = ByGroup(codes, grouping.columns[:] @ triangle)
        centre = equations.effects.by_group(mode.spherical)[at][:, :, 0] @ turn.T
        (fisher, residuals), observed = (
            response.working(mode.linear),
            response.curvature(mode.linear),
        )
        unit, information = np.eye(len(root)), self._information(fisher if expected else observed)
        spacing = _turned(np.linalg.inv(np.linalg.cholesky(unit + information)))
        total, moments, scores = self._integrate(centre, spacing, nodes)
        self.value = -float(np.log(total).sum())

        # Each group's posterior means of u [1, z]', of u u', and of the integrand's slope [1, z]'.
        effects = np.concatenate([centre[:, :, None], spacing], axis=2)
        squares, slopes = (
            effects @ moments @ _turned(effects),
            effects @ moments - self._sums(scores),
        )
        # The nodes move with their spacing, and so with the weights, and with the mode.
        stretch = -spacing @ _symmetric(_turned(spacing) @ slopes[:, :, 1:]) @ _turned(spacing)
        pull = np.sum(rows.times(stretch) * rows.values, axis=1)
        pull *= response.weight_slope(mode.linear, expected) / 2
        right = slopes[:, :, :1] + self._sums(pull[:, None])
        follow = np.linalg.solve(unit + self._information(observed), right)
        self.offsets = (
            fisher * residuals - scores[:, 0] + pull - observed * rows.times(follow)[:, 0]
        )
        drift = centre.T @ follow[:, :, 0]
        each = slopes[:, :, 1:] @ _turned(spacing) + information @ stretch - squares
        change = each.sum(axis=0) + centre.T @ centre + drift + drift.T
        self.variances = turn.T @ _symmetric(change) @ turn

    def _integrate(self, centre: Floats, spacing: Floats, nodes: int) -> tuple[Floats, ...]:
        """At the effects `centre + spacing @ z`: each group's integral over Laplace's, and the
        posterior means of its [1, z] [1, z]' and of each row's score times [1, z]."""
        response, rows, depth = self._response, self._rows, centre.shape[1]
        family, outcome, weights = response.family, response.outcome[:, None], response.weights
        grid, logs = _rule(min(nodes, most_nodes(depth)), depth)
        adder = ByGroup(rows.codes, weights[:, None]).matrix(self._count).T
        at_mode = adder @ family.deviances(outcome, self._linear[:, None])
        at_mode += np.sum(centre**2, axis=1, keepdims=True)
        moments = np.zeros((self._count, (1 + depth) ** 2))
        scores, steps = np.zeros((len(weights), 1 + depth)), rows.times(spacing)
        for part in blocks(len(grid), 4 * len(weights)):
            own, z = grid[part], grid[part, 1:].T
            linear = self._linear[:, None] + steps @ z
            misfit = adder @ family.deviances(outcome, linear)
            misfit += np.sum((centre[:, :, None] + spacing @ z) ** 2, axis=1)
            # Far out a mean may overflow, where the integrand is 0.
            mass = np.nan_to_num(np.exp(logs[part] + (at_mode - misfit) / 2), posinf=np.inf)
            moments += mass @ (own[:, :, None] * own[:, None]).reshape(len(own), -1)
            mass = mass[rows.codes]
            scores += np.where(mass > 0, mass * family.working(outcome, linear)[1], 0) @ own
        total = moments[:, 0]
        moments = (moments / total[:, None]).reshape(self._count, 1 + depth, 1 + depth)
        return total, moments, scores * (weights / total[rows.codes])[:, None]

    def _sums(self, values: Floats) -> Floats:
        """`(groups, d, c)`: each group's columns, transposed, times `(n, c)` values."""
        total = np.zeros((self._count, self._rows.values.shape[1], values.shape[1]))
        self._rows.add_products(total, values)
        return total

    def _information(self, weights: Floats) -> Floats:
        return self._sums(self._rows.values * weights[:, None])


def _turned(each: Floats) -> Floats:
    return each.swapaxes(-1, -2)


def _symmetric(each: Floats) -> Floats:
    """From the upper triangle, which is all that a triangular root's change can reach."""
    return np.triu(each) + _turned(np.triu(each, 1))
