"""The criterion as a function of free parameters.

Each variance matrix is `L @ L.T` for a free triangle L, and a smoothing parameter is the
reciprocal of such a variance. A variance of 0 is then an ordinary minimum, which Newton's method
reaches as quickly as any other.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.linalg import block_diag

from ...arrays import Floats, Ints
from ..reml import Penalties
from .criterion import Balance, Laplace
from .model import Model
from .solution import FLOOR

HEADROOM = 5.0  # of a log smoothing parameter at variance 1, above the one that balances the data


@cache
def _triangle(order: int) -> tuple[Ints, ...]:
    return np.tril_indices(order)


class Parameters:
    """Where each of a model's parameters lies in a position.

    Given `information`, that of the fixed effects, those are parameters too, as in glmer. Any
    smoothing parameters must then be known.
    """

    def __init__(self, model: Model, information: Floats | None = None) -> None:
        self.model, self.holds_fixed = model, information is not None
        self.information = np.zeros((0, 0)) if information is None else information
        self.no_penalties = Penalties.of(np.zeros((0, 0)), np.zeros((0, 0)))
        self.unknown = np.flatnonzero(np.isnan(model.penalties.given))
        self.unit_smoothing = np.exp(model.penalties.start[self.unknown] + HEADROOM)
        self.orders = [component.order for _, component in model.equations.effects.components]
        self.random = len(self.orders)
        self.orders += [1] * len(self.unknown)
        ends = np.cumsum([0] + [order * (order + 1) // 2 for order in self.orders])
        self.places, self.variances = list(map(slice, ends[:-1], ends[1:])), int(ends[-1])

    def position(self, variances: Sequence[Floats], others: Floats) -> Floats:
        lifted = (v + 1e-13 * (1 + np.trace(v)) * np.eye(len(v)) for v in variances)
        return np.concatenate([*(np.linalg.cholesky(v)[_triangle(len(v))] for v in lifted), others])


class Point:
    """The criterion at some parameters: the triangles, the model's own, and held fixed effects."""

    def __init__(self, parameters: Parameters, position: Floats, start: Floats | None) -> None:
        self.parameters, self.position, model = parameters, position, parameters.model
        self.triangles = [np.zeros((order, order)) for order in parameters.orders]
        self.roots, self.inverses = [], []
        for triangle, at in zip(self.triangles, parameters.places, strict=True):
            triangle[_triangle(len(triangle))] = position[at]
            vectors, values = np.linalg.svd(triangle)[:2] if len(triangle) > 1 else (1.0, triangle)
            sizes = np.sqrt(values**2 + FLOOR)
            self.roots.append(vectors * sizes)
            self.inverses.append((vectors / sizes).T)
        self.parameter = float(position[parameters.variances]) if model.bounds else None
        self.held = position[parameters.variances + bool(model.bounds) :]
        self.smoothing = model.penalties.given.copy()
        own = np.ravel(self.roots[parameters.random :])
        self.smoothing[parameters.unknown] = parameters.unit_smoothing / own**2
        self.laplace = self._laplace(self.parameter, start)
        self.value, self.plain = self.laplace.value, self.laplace.mode.plain
        if parameters.holds_fixed:
            self.value += float(model.penalties.total(self.smoothing) @ self.held**2) / 2

    def _laplace(self, parameter: float | None, start: Floats | None) -> Laplace:
        parameters, model = self.parameters, self.parameters.model
        equations = model.at(parameter)
        roots = equations.effects.roots(self.roots[: parameters.random])
        if not parameters.holds_fixed:
            return Laplace(
                equations, roots, model.penalties, self.smoothing, start, nodes=model.nodes
            )
        offset = equations.response.offset + equations.design @ self.held
        equations = replace(
            equations,
            design=equations.design[:, :0],
            response=replace(equations.response, offset=offset),
        )
        return Laplace(
            equations,
            roots,
            parameters.no_penalties,
            np.zeros(0),
            start,
            expected=True,
            nodes=model.nodes,
        )

    def differentiate(self) -> "Point":
        parameters = self.parameters
        balances, pull = self.laplace.slopes()
        self.balances, self.counts = _by_variance(parameters, balances)
        self.slopes = [
            i.T @ b.gradient @ i for i, b in zip(self.inverses, self.balances, strict=True)
        ]
        pairs = zip(self.slopes, self.triangles, strict=True)
        parts = [(2 * slope @ own)[_triangle(len(own))] for slope, own in pairs]
        self.bend = np.zeros((0, 0))
        if self.parameter is not None:
            step = 1e-3
            up, down = (self._laplace(self.parameter + s, self.plain).value for s in (step, -step))
            parts.append(np.array([(up - down) / (2 * step)]))
            bend = abs(up + down - 2 * self.laplace.value) / step**2
            self.bend = np.array([[max(bend, abs(parts[-1][0]) / 2, 1e-6)]])
        if parameters.holds_fixed:
            penalty = parameters.model.penalties.total(self.smoothing)
            parts.append(pull @ parameters.model.equations.design + penalty * self.held)
        self.gradient = np.concatenate([[], *parts])
        return self

    def curvature(self) -> Floats:
        """A positive definite guess at the Hessian, as if all groups were alike."""
        parts = []
        rows = self.triangles, self.inverses, self.balances, self.counts, self.slopes
        for triangle, inverse, balance, count, slope in zip(*rows, strict=True):
            i, j = _triangle(len(triangle))
            half = inverse.T[i][:, :, None] * (inverse @ triangle).T[j][:, None, :]
            moves = balance.freedom @ (half + half.transpose(0, 2, 1))
            guess = np.einsum("aij,bji->ab", moves, moves) / (2 * count)
            values, vectors = np.linalg.eigh(guess + 2 * slope[np.ix_(i, i)] * (j[:, None] == j))
            least = 1e-8 / (1 + np.sum(triangle**2))
            parts.append((vectors * np.maximum(np.abs(values), least)) @ vectors.T)
        return block_diag(*parts, self.bend, self.parameters.information)

    @property
    def variances(self) -> list[Floats]:
        return [triangle @ triangle.T for triangle in self.triangles]


def _by_variance(parameters: Parameters, found: list[Balance]) -> tuple[list[Balance], list[float]]:
    """The balance of each variance matrix, and about how many effects inform it."""
    effects, (*by_grouping, smooths) = parameters.model.equations.effects, found
    balances, counts = [], []
    for at, component in effects.components:
        own, share = by_grouping[at], 1.0
        balances.append(Balance(*map(component.gather, (own.freedom, own.cost, own.drift))))
        if not component.correlated:
            block = own.freedom[component.columns, component.columns]
            share = max(np.trace(block) ** 2 / (np.sum(block**2) + 1e-300), 1)
        counts.append(effects.groupings[at].count * share)
    for at in parameters.unknown.tolist():
        parts = smooths.freedom, smooths.cost, smooths.drift
        balances.append(Balance(*(part[at].reshape(1, 1) for part in parts)))
        counts.append(1 + abs(smooths.freedom[at]))
    return balances, counts
