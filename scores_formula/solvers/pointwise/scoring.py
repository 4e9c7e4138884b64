"""Fisher scoring at every time, with a penalty that ties each time's coefficients to the next.

The penalty is there so that a time with few events or none still has finite weights. For the same
reason half an event is added for each coefficient, once in each stretch that it pools (Firth 1993).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.special import chdtri

from ...arrays import Floats
from ..undersmoothing import last_tolerated
from .outcomes import Outcomes, Working
from .stacks import cross, dot, pseudo_inverse, times, total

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
        working = outcomes.near(dot(design, coefficients))
        return cls(design, coefficients, working, penalty, gets_events)

    @cached_property
    def grams(self) -> Floats:
        return cross(self.design * self.working.information[..., None], self.design)

    @cached_property
    def _inverse(self) -> Floats:
        return pseudo_inverse(self.grams)[0]

    @cached_property
    def _variances(self) -> Floats:
        """Of each curve's linear predictor, from its own time alone."""
        return np.sum(times(self.design, self._inverse) * self.design, axis=2)

    @cached_property
    def pooled(self) -> Floats:
        """About how many times the penalty pools for each curve, by its equivalent kernel."""
        length = np.maximum(np.sum(self.design**2, axis=2), 1e-300)
        return np.minimum(
            (1 + 64 * self.penalty * self._variances / length) ** 0.25, len(self.grams)
        )

    @cached_property
    def events(self) -> Floats | float:
        if not (size := self.working.outcomes.one_event):
            return 0.0
        return (
            size / 2 * self.gets_events * self._variances * self.working.information / self.pooled
        )

    @cached_property
    def residuals(self) -> Floats:
        return self.working.residuals(self.events)

    @cached_property
    def unsmoothed(self) -> Floats:
        """The next coefficients, if there were no penalty."""
        scores = total(self.design, self.residuals * self.working.information)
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
        information, (points, q) = self.working.information, self.coefficients.shape
        pearson, seen = self.residuals * np.sqrt(information), information > 0
        added = self.working.added_variance(self.events) * information
        whole = np.all(np.lib.stride_tricks.sliding_window_view(seen, 5, axis=1), axis=2)
        each = np.sum(pearson**2 + added, axis=0) / np.maximum(seen.sum(axis=0), 1)
        noise = np.sum(np.diff(pearson, 4) ** 2, where=whole) / 70 / max(whole.sum(), 1)
        if not (noise := noise + added.sum() / seen.sum()) > 0:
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
