"""Fisher scoring at every time, with a penalty that ties each time's coefficients to the next.

The penalty is there so that a time with few events or none still has finite weights. For the same
reason half an event is added for each coefficient, once in each stretch that it pools (Firth 1993).
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.special import chdtri

from ...arrays import Floats, column_squares
from ..least_squares import pseudo_inverse
from ..undersmoothing import last_tolerated
from .outcomes import Outcomes, Working
from .smoothing import white_squares
from .stacks import grams, quadratic, total

_LONGEST_STEP = 2.0  # in the log of a variance or a slope
RUNNING = 0.5  # a step past which a fit has not settled; one that heads for infinity takes 1
_HALVINGS = 40
_STIFFEST = 1e8  # penalty over information: it pools 300 times, and more would cost digits


@dataclass(frozen=True, eq=False)
class Scoring:
    """One step of the iteration."""

    design: Floats
    coefficients: Floats  # (points, q)
    working: Working
    penalty: float  # on squared second differences
    gets_events: Floats | float = 1.0  # at each point
    is_settled: bool = True  # False if `iterated` ran out of steps while they were long

    @classmethod
    def at(
        cls, design: Floats, outcomes: Outcomes, coefficients: Floats, penalty: float,
        gets_events: Floats | float = 1.0,
    ) -> "Scoring":  # fmt: skip
        return cls(design, coefficients, outcomes.near(design, coefficients), penalty, gets_events)

    @cached_property
    def grams(self) -> Floats:
        parts = self.working.parts()
        return np.sum([grams(self.design[own.rows], own.information) for own in parts], axis=0)

    @cached_property
    def _inverse(self) -> Floats:
        return pseudo_inverse(self.grams)[0]

    def pooling(self, rows: slice) -> tuple[Floats, Floats]:
        """For these curves, the linear predictor's variance from its own time alone; and about
        how many times the penalty pools, by its equivalent kernel."""
        variances = quadratic(design := self.design[rows], self._inverse)
        stiffness = 64 * self.penalty / np.maximum(np.sum(design**2, axis=2), 1e-300)
        return variances, np.minimum(np.sqrt(np.sqrt(1 + stiffness * variances)), len(self.grams))

    def parts(self) -> Iterator[tuple[Working, Floats | float]]:
        """A few curves at a time, with the events that are added to each of their outcomes."""
        each = self.working.outcomes.one_event / 2 * self.gets_events
        for own in self.working.parts():
            if not np.any(each):
                yield own, 0.0
                continue
            variances, pooled = self.pooling(own.rows)
            yield own, each * variances * own.information / pooled

    @cached_property
    def unsmoothed(self) -> Floats:
        """The next coefficients, if there were no penalty."""
        scores = np.zeros_like(self.coefficients)
        for own, events in self.parts():
            scores += total(self.design[own.rows], own.residuals(events) * own.information)
        return self.coefficients + (self._inverse @ scores[..., None])[..., 0]

    def advanced(self) -> tuple["Scoring", Floats]:
        """The next step, and how far it moved at each point."""
        goal = self._smoothed(self.penalty)[0] if self.penalty else self.unsmoothed
        step = goal - self.coefficients
        for _ in range(_HALVINGS):
            after = Scoring.at(
                self.design, self.working.outcomes, self.coefficients + step, self.penalty,
                self.gets_events,
            )  # fmt: skip
            moved = self.working.distance(after.working)
            if not (too_far := moved > _LONGEST_STEP).any():
                return after, moved
            step[too_far] /= 2
            del after  # it is large
        raise np.linalg.LinAlgError("No step keeps the means valid.")

    def iterated(self, tolerance: float, steps: int) -> "Scoring":
        state = self
        for _ in range(steps):
            state, moved = state.advanced()
            if moved.max() < tolerance:
                return state
        return replace(state, is_settled=bool(moved.max() <= RUNNING))

    def least_penalty(self) -> float:
        """REML's for the white part of the noise, lowered until no time stands out from the fit."""
        (points, q), (noise, each) = self.coefficients.shape, self._pearson_variances()
        if not noise > 0:
            return 0.0
        local = noise * np.maximum(each / each.mean(), 1)
        typical = np.trace(self.grams, axis1=1, axis2=2).mean() / q
        logs = np.log(typical) - np.arange(-np.log(min(points**4.0, _STIFFEST)), 6)
        deviance, fits = np.empty(len(logs)), np.empty(len(logs), dtype=bool)
        for at, log in enumerate(logs):
            smooth, log_det = self._smoothed(np.exp(log))
            gap = self.unsmoothed - smooth
            pull = (self.grams @ gap[..., None])[..., 0]
            misfit = np.sum(pull * gap, axis=1)
            rough = np.exp(log) * np.sum(np.diff(smooth, 2, axis=0) ** 2)
            deviance[at] = (misfit.sum() + rough) / noise + log_det - q * (points - 2) * log
            fits[at] = np.max(misfit / local) <= chdtri(q, 0.05 / points)
        best = last_tolerated(logs, deviance)
        if not fits[logs <= best][0]:
            best = logs[fits & (logs <= best)].max(initial=logs[-1])
        return float(np.exp(best))

    def _pearson_variances(self) -> tuple[float, Floats]:
        """That of the residuals' white noise, and their whole variance at each point."""
        squares, added, counts = np.zeros((3, len(self.coefficients)))
        white, runs = 0.0, 0
        for own, events in self.parts():
            pearson, seen = own.residuals(events) * np.sqrt(own.information), own.information > 0
            whole = seen[:, 4:] & seen[:, 3:-1] & seen[:, 2:-2] & seen[:, 1:-3] & seen[:, :-4]
            white, runs = white + float(np.sum(white_squares(pearson) * whole)), runs + whole.sum()
            squares += column_squares(pearson)
            added += np.sum(own.added_variance(events) * own.information, axis=0)
            counts += seen.sum(axis=0)
        noise = white / max(runs, 1) + added.sum() / counts.sum()
        return float(noise), (squares + added) / counts.clip(1)

    def _smoothed(self, penalty: float) -> tuple[Floats, float]:
        points, q = self.coefficients.shape
        bands, rows = np.zeros((2 * q + 1, points, q)), np.ones(points - 2)
        for offset in range(q):
            bands[offset, :, : q - offset] = np.diagonal(self.grams, -offset, 1, 2)
        bands[0] += 1e-13 * (penalty + bands[0].max())
        for offset, pattern in enumerate(([1, 4, 1], [-2, -2], [1])):
            bands[offset * q, : points - offset] += penalty * np.convolve(rows, pattern)[:, None]
        factor = cholesky_banded(bands.reshape(len(bands), -1), lower=True, check_finite=False)
        wanted = (self.grams @ self.unsmoothed[..., None]).ravel()
        smooth = cho_solve_banded((factor, True), wanted, check_finite=False)
        return smooth.reshape(points, q), 2 * float(np.log(factor[0]).sum())
