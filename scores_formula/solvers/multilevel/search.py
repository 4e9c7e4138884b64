"""Finding the parameters that minimise the criterion."""

import numpy as np

from ...arrays import Floats
from .objective import Parameters, Point
from .solution import Solution, symmetric_power

_WARM_UP_STEPS, _MAX_STEPS, _RESTARTS = 8, 200, 4
GAIN, _STALLED_GAIN = 1e-8, 1e-3  # in twice the log likelihood


class Search(Parameters):
    """Steps from one point to a better one."""

    def improved(self, point: Point, position: Floats, by: float = 0.0) -> Point | None:
        if self.model.bounds:
            position[self.variances] = np.clip(position[self.variances], *self.model.bounds)
        try:
            trial = Point(self, position, point.plain)
            return trial.differentiate() if trial.value < point.value - by else None
        except np.linalg.LinAlgError:
            return None

    def warm_up(self, point: Point) -> Point:
        """Fellner-Schall steps, which find each variance's order of magnitude from anywhere."""
        for _ in range(_WARM_UP_STEPS):
            variances = []
            for root, balance in zip(point.roots, point.balances, strict=True):
                whiten = symmetric_power(balance.freedom, -0.5, 1e-12)
                ratio = whiten @ (balance.freedom - 2 * balance.gradient) @ whiten
                values, vectors = np.linalg.eigh(ratio)
                half = root @ vectors * np.sqrt(np.clip(values, 0.1, 100))
                variances.append(half @ half.T)
            newton = point.gradient[self.variances :] / np.diag(point.bend)
            others = point.position[self.variances :] - newton
            if not (trial := self.improved(point, self.position(variances, others))):
                break
            point, gain = trial, point.value - trial.value
            if gain < 0.5:
                break
        return point

    def descend(self, point: Point, tolerance: float) -> tuple[Point, bool]:
        """BFGS, which goes back to the guess at the Hessian whenever its own has misled it."""
        hessian, fresh = point.curvature(), True
        for _ in range(_MAX_STEPS):
            step = self._step(point, hessian)
            if (gain := -step @ point.gradient) < tolerance:
                if fresh or -self._step(point, point.curvature()) @ point.gradient < 10 * tolerance:
                    return point, True
                hessian, fresh = point.curvature(), True
                continue
            reach = np.append(1 + np.abs(point.position[: self.variances]), [2] * len(point.bend))
            for at in self.places:
                reach[at] = reach[at].max()
            step /= np.max(np.abs(step[: len(reach)]) / reach, initial=1)
            for _ in range(12 if gain > _STALLED_GAIN else 3):
                if trial := self.improved(
                    point, point.position + step, -1e-4 * step @ point.gradient
                ):
                    break
                step /= 3
            if not trial:
                if fresh:
                    return point, gain < _STALLED_GAIN
                hessian, fresh = point.curvature(), True
                continue
            moved, change = trial.position - point.position, trial.gradient - point.gradient
            bent, point = hessian @ moved, trial
            if fresh := moved @ change <= 0.05 * moved @ bent:
                hessian = point.curvature()
            else:
                hessian = hessian + np.outer(change, change) / (moved @ change)
                hessian -= np.outer(bent, bent) / (moved @ bent)
        return point, False

    def _step(self, point: Point, hessian: Floats) -> Floats:
        free, step = np.ones(len(hessian), dtype=bool), np.zeros(len(hessian))
        if bounds := self.model.bounds:
            pushed_to = bounds[int(point.gradient[self.variances] < 0)]
            free[self.variances] = point.parameter != pushed_to
        unit = np.diag(hessian)[free] ** -0.5
        scaled = hessian[np.ix_(free, free)] * np.outer(unit, unit) + 1e-12 * np.eye(len(unit))
        step[free] = -unit * np.linalg.solve(scaled, unit * point.gradient[free])
        return step

    def minimise(self, point: Point, tolerance: float = GAIN) -> tuple[Point, bool]:
        """A variance of 0 is always stationary in its triangle, so leave any that should grow."""
        for _ in range(_RESTARTS):
            point, converged = self.descend(point, tolerance)
            variances, grew = point.variances, False
            for at, (slope, balance) in enumerate(zip(point.slopes, point.balances, strict=True)):
                values, vectors = np.linalg.eigh(slope)
                along = point.inverses[at] @ vectors[:, 0]
                bend = (along @ balance.freedom @ along) ** 2 / (2 * point.counts[at])
                if values[0] < 0 and values[0] ** 2 > max(1e3 * tolerance * bend, 1e-12):
                    size = min(-values[0] / (bend + 1e-300) / 4, 1e3)
                    variances[at] = variances[at] + size * np.outer(vectors[:, 0], vectors[:, 0])
                    grew = True
            position = self.position(variances, point.position[self.variances :])
            if not (trial := self.improved(point, position, tolerance) if grew else None):
                break
            point, converged = trial, False
        return point, converged

    def at(self, point: Point) -> Point:
        """The same parameters, which may be from a search with other nodes."""
        return Point(self, point.position.copy(), point.plain).differentiate()

    def solution(self, point: Point, converged: bool) -> Solution:
        laplace, plain = point.laplace, np.append(point.plain, point.held)
        edf = sum(np.trace(balance.freedom) for balance in point.balances[: self.random])
        converged = converged and laplace.mode.converged
        return Solution(
            self.model, point.variances[: self.random], point.smoothing, point.parameter, plain,
            laplace.mode.linear, laplace.scale, point.value, edf, converged,
        )  # fmt: skip
