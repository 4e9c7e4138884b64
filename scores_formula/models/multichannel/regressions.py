"""One strip's outcomes as a regression at each of its points."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...arrays import Bools, Floats
from ...data.domain import as_numbers
from ...errors import ScoresError
from ...solvers.pointwise import PointEstimates
from ...solvers.pointwise.stacks import dot
from ..curves.each_time import Regressions
from ..curves.exact_times import ExactTimes, exact_coefficients, find_ties, lacking_groups
from ..curves.spread import spread_at_places
from .strips import Index, Strip, Strips
from .trials import Trials

_MOST_KEPT = 2**25  # numbers, from the strips' fits. More are computed again for each band.


class StripRegressions(Regressions):
    _OTHER_WAY = "Drop the random terms for the population's band."

    def __init__(self, trials: Trials, strips: Strips, strip: Strip) -> None:
        shared, sample, grid = trials.shared, trials.sample, strips.grid(len(strip.cells))
        self.basis, self.layout, self._constant = shared.basis, shared.layout, shared._constant
        self.index: Index = strip.index
        self.cells, self.is_curve = strip.cells, strips.along is not None
        self.period, self.times, self._estimates = None, as_numbers(grid), {}
        values, weights = strip.values[trials.columns], strip.weights[trials.columns]
        heads = sample.curves.curve_starts[:-1]
        if not sample.response:
            values -= sample.offset[heads, None]
        exact = self._find_exact(values, weights > 0, sample.design, sample.response)
        self.is_exact, self.fitted = exact.is_exact, np.flatnonzero(~exact.is_exact)
        if self.is_exact.any():
            values, weights = values[:, self.fitted], weights[:, self.fitted]
        self._outcomes: tuple[Floats, Floats] | None = values, weights
        self.sample = replace(sample, grid=grid, exact=exact, settable=trials.settable(grid))

    def _find_exact(self, values: Floats, has: Bools, rows: Floats, is_glm: object) -> ExactTimes:
        flat, level = np.zeros(len(self.times), dtype=bool), np.zeros(len(self.times))
        some = values[has.argmax(axis=0), np.arange(len(flat))]
        rounding = 1e-13 * max(values.max(), -values.min())
        ties = has.any(axis=0) & np.all(np.abs(values - some) <= rounding, axis=0, where=has)
        if self.is_curve and not is_glm and ties.any() and not ties[has.any(axis=0)].all():
            seen, index = np.unique(np.nonzero(has)[1], return_inverse=True)
            _, flat[seen], level[seen] = find_ties(values[has], index, int(has.any(axis=1).sum()))
        flat, known = exact_coefficients(flat, level, rows)
        partial = lacking_groups({at: rows[has[:, at]] for at in np.flatnonzero(flat)})
        return ExactTimes(self.times, flat, known, None, partial)

    def _estimate(self, smooth: bool) -> PointEstimates:
        found = super()._estimate(smooth)
        if self._constant.any() and found.regression.null.any():
            raise ScoresError(
                f"A constant effect is shared by all values of {self.sample.domain}, and in some "
                "channel one is masked or lacks a group. Write the term plainly, or drop those."
            )
        return found

    def observed(self) -> tuple[Floats, Floats]:
        assert self._outcomes
        return self._outcomes

    def coefficients(self) -> Floats:
        """`(points, q)`, unsmoothed, and NaN where the data cannot give one."""
        found, functions = self.estimates(smooth=False), self.sample.exact.coefficients.copy()
        known = np.column_stack([found.regression.estimable(row[None]) for row in self.basis])
        functions[self.fitted] = np.where(known, found.coefficients @ self.basis.T, np.nan)
        return functions

    def spread(self) -> Floats:
        """`(2, points)`: the standard deviation, and the variance of its logarithm."""
        values, weights = self.observed()
        residuals = (values - dot(self.layout.design, self.estimates().coefficients))[weights > 0]
        curves, places = np.nonzero(weights)
        seen, places = np.unique(places, return_inverse=True)
        found = np.zeros((2, len(self.times)))
        found[:, self.fitted[seen]] = spread_at_places(self.sample, residuals, curves, places)
        return found

    def lightened(self) -> int:
        """Drop what no band needs again, and count the numbers that are left."""
        found = next(iter(self._estimates.values()))
        size = found.regression.weighting.root.size * len(self.basis)
        if self.sample.response:
            return size * 20
        _, self._outcomes = self.tie_step, None
        return size * 4 + found.evidence.size


class AllStrips:
    """It keeps the strips' fits for the next band, if they are small."""

    def __init__(self, trials: Trials, strips: Strips) -> None:
        self.trials, self.strips = trials, strips
        self._kept: list[StripRegressions] = []

    def afresh(self, label: str = "fitting") -> Iterator[StripRegressions]:
        return (StripRegressions(self.trials, self.strips, own) for own in self.strips.read(label))

    def __iter__(self) -> Iterator[StripRegressions]:
        """The caller must fit each."""
        if self._kept:
            yield from self._kept
            return
        kept: list[StripRegressions] = []
        size = 0
        for data in self.afresh():
            yield data
            size += data.lightened()
            kept = [*kept, data] if size <= _MOST_KEPT else []
        self._kept = kept
