"""A sample of curves as one regression for each time."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular

from ....arrays import Floats, Ints, once
from ....data.domain import as_numbers
from ....errors import ScoresError, warn
from ....families.scale import link_name
from ....inference.checks import check_one_slope
from ....inference.ties import tie_step_at_points
from ....solvers.convergence import warn_unconverged
from ....solvers.least_squares import Problem, pseudo_inverse
from ....solvers.pointwise import (
    Layout,
    Outcomes,
    Pilot,
    PointEstimates,
    RandomColumns,
    estimate_generalised,
    estimate_linear,
    fit_pilot,
)
from ....solvers.pointwise.stacks import Groups, dot
from ....targets import Predictor, RandomPart
from ..new_rows import random_rows, term_columns
from ..omitted import check_labels
from ..sample import CurveSample
from ..separation import CANNOT_FIT, check_separation
from ..typical import without_random_terms


def obstacle(sample: CurveSample) -> str | None:
    """Why the curves need a basis, if they do."""
    curves, response = sample.curves, sample.response
    if not sample.is_short_form or sample.smooths:
        return "the formula has smooths"
    steps = np.diff(curves.time_index) == 1
    steps[curves.curve_starts[1:-1] - 1] = False
    if not (curves.share_a_grid and 2 * steps.sum() > len(curves.order) - curves.n_curves):
        return f"most curves lack most values of {sample.domain}"
    if any(piece.smooth is None for piece in sample.structure.pieces) and _lacks_a_term(sample):
        return f"a constant effect is shared with values of {sample.domain} that cannot show it"
    if response and not all(term.has_fpca for term in sample.terms):
        return "the formula has mgcv's random terms"
    if response and sample.terms and (scale := response.family.scale) and scale.is_power:
        return "normal random effects give no mean under this link"
    return None


def _lacks_a_term(sample: CurveSample) -> bool:
    """Whether the covariates are collinear at some time."""
    columns, index = np.linalg.qr(sample.covariates)[0].T, sample.curves.time_index
    grams = np.array([[np.bincount(index, a * b) for a in columns] for b in columns])
    return bool(pseudo_inverse(grams.transpose(2, 0, 1))[1].any())


def needs_likelihood(sample: CurveSample) -> bool:
    """Under a log link random effects skew the outcomes, and moments tell their variance badly."""
    response = sample.response
    return bool(response and sample.terms and link_name(response.family.link) == "log")


class Regressions:
    """`times` are all that were observed. The fits have those that are not exact, `fitted`."""

    is_curve = True  # whether neighbouring points lie next to each other
    _OTHER_WAY = (
        "Leave smooth=False out to use the mixed model, or drop the random terms for the "
        "population's band."
    )

    def __init__(self, sample: CurveSample) -> None:
        self.sample, curves, exact = sample, sample.curves, sample.exact
        self.period, self.times, self.is_exact = exact.period, exact.times, exact.is_exact
        self._index = curves.time_index
        if self.period and np.isclose(np.ptp(self.times), self.period, rtol=1e-9, atol=0):
            self._close_the_cycle()
        self.fitted = np.flatnonzero(~self.is_exact)
        self._estimates: dict[bool, PointEstimates] = {}

        self._constant = np.array([piece.smooth is None for piece in sample.structure.pieces])
        order = np.argsort(self._constant, kind="stable")
        design = self._table(sample.design)
        rows = (design[:, 0] if design.shape[1] == 1 else sample.covariates)[:, order]
        triangle = np.linalg.qr(rows / np.sqrt(len(rows)), mode="r")
        # `columns @ basis` are orthonormal, and those of any constant coefficients come last.
        self.basis = solve_triangular(triangle, np.eye(len(order)))[np.argsort(order)]
        terms = [RandomColumns(Groups(t.codes), self._table(t.columns)) for t in sample.terms]
        if not sample.response:  # a subject's curves go together, whatever the formula says
            terms.append(RandomColumns(Groups(curves.owner), np.ones((curves.n_curves, 1, 1))))
        factors = [Groups(codes) for codes in sample.clusters.values()]
        self.layout = Layout(design @ self.basis, factors, terms)

    def _close_the_cycle(self) -> None:
        """Its two ends are one time."""
        if not self.is_exact[-1]:
            kept = ~self.is_exact[0]
            last = self._index == len(self.sample.curves.times) - 1
            self._index = np.where(last, 0 if kept else -1, self._index)
        self.times, self.is_exact = self.times[:-1], self.is_exact[:-1]

    @property
    def _is_table(self) -> bool:
        """Whether the rows are simply each curve's values at each of the fitted times."""
        curves = self.sample.curves
        return curves.is_complete and self._index is curves.time_index

    @property
    def _cells(self) -> Ints:
        """Each row's place in a table, or 0 for one that has none."""
        return (self.sample.curves.curve * len(self.fitted) + self._index).clip(0)

    def in_rows(self, table: Floats) -> Floats:
        """A `(curves, fitted times)` table as the sample's rows."""
        return table.ravel() if self._is_table else table.ravel()[self._cells]

    def _table(self, columns: Floats) -> Floats:
        """`(curves, times, d)`, with one time if the columns are constant along each curve."""
        curves = self.sample.curves
        if len(columns) < len(curves.order):
            return columns[:, None]
        if not curves.vary(columns):
            return columns[curves.curve_starts[:-1], None]
        table = np.repeat(curves.curve_means(columns), len(self.fitted), axis=0)
        table[self._cells[self._index >= 0]] = columns[self._index >= 0]
        return table.reshape(curves.n_curves, len(self.fitted), -1)

    def observed(self) -> tuple[Floats, Floats]:
        """`(curves, fitted times)` outcomes and weights, which are 0 where a value is missing."""
        sample, root = self.sample, self.sample.root_weights
        values, weights = sample.outcome, np.ones(1) if root is None else root**2
        if sample.response:
            values, weights = sample.response.outcome, sample.response.weights
        shape = sample.curves.n_curves, len(self.fitted)
        if self._is_table:
            return values.reshape(shape), np.broadcast_to(weights, values.shape).reshape(shape)
        weights, cells = weights * (self._index >= 0), self._cells
        total, sums = (
            np.bincount(cells, own, np.prod(shape)) for own in (weights, weights * values)
        )
        means = sums / np.where(total > 0, total, 1)
        is_alone = (weights > 0) & (total[cells] == weights)  # so equal outcomes must stay equal
        means[cells[is_alone]] = values[is_alone]
        return means.reshape(shape), 1.0 * total.reshape(shape)

    @cached_property
    def pilot(self) -> Pilot | None:
        if not (response := self.sample.response):
            return None
        offset = self._table(response.offset[:, None])[..., 0]
        outcomes = Outcomes(response.family, *self.observed(), offset)
        return fit_pilot(self.layout, outcomes, self.is_curve)

    @property
    def is_typical(self) -> bool:
        """Whether the coefficients are a typical subject's, and not the population's."""
        return self.pilot is not None and self.pilot.random is not None

    @cached_property
    def tie_step(self) -> float:
        if self.sample.response:
            return 0.0
        values, weights = self.observed()
        return tie_step_at_points(values, once(weights) > 0)

    def estimates(self, smooth: bool = True) -> PointEstimates:
        key = smooth or not self.sample.response
        if key not in self._estimates:
            try:
                found = self._estimate(smooth)
            except np.linalg.LinAlgError:
                raise ScoresError(CANNOT_FIT) from None
            count = int(self._constant.sum())
            self._estimates[key] = found.with_constants(count) if count else found
        return self._estimates[key]

    def _estimate(self, smooth: bool) -> PointEstimates:
        if self.pilot:
            return estimate_generalised(self.layout, self.pilot, smooth)
        return estimate_linear(self.layout, *self.observed())

    def residuals(self) -> Floats:
        """Of each of the sample's rows, if the outcome is linear."""
        fitted = dot(self.layout.design, self.estimates().coefficients)
        return self.sample.outcome - self.in_rows(fitted)

    def check(self) -> None:
        """Refuse outcomes that the terms decide, and warn of what the formula leaves out."""
        sample, curves = self.sample, self.sample.curves
        self.estimates()
        working = self.pilot.scoring().working if self.pilot else None
        if working:
            check_separation(sample, self.in_rows(working.mean))
        if self.layout.design.shape[1] == 1 and curves.n_curves == curves.n_subjects:
            return
        if working:
            residuals = self.in_rows(working.residuals())
            root: Floats | float = np.sqrt(self.in_rows(working.information))
            sample = replace(sample, root_weights=np.asarray(root))
        else:
            residuals = self.residuals()
            root = 1.0 if sample.root_weights is None else sample.root_weights
        check_labels(sample, residuals)
        if list(sample.clusters) == [sample.id]:
            covariates = sample.covariates
            rows = covariates @ self.basis * np.reshape(root, (-1, 1))
            problem = Problem(
                rows.__getitem__, rows.shape[1], residuals * root, curves.subject_starts
            )
            check_one_slope(problem, covariates, sample.structure.names, sample.id, root)

    def warn_if_unconverged(self, found: PointEstimates) -> None:
        if self.pilot and not self.pilot.is_settled:
            warn_unconverged(
                "The search for the variance of the random effects",
                "For the population's band, which does not need it, drop the random terms.",
            )
        if not found.is_settled:
            warn_unconverged(
                f"The fit at each value of {self.sample.domain}",
                "Use a log or logit link, or merge levels that have no events.",
            )

    def warn_of_random_effects(self) -> None:
        if self.is_typical and needs_likelihood(self.sample):
            warn(
                "Under a log link, a typical subject's band from each time alone is too narrow "
                f"once subjects differ by a factor of 2 or so. {self._OTHER_WAY}"
            )
        if self.pilot and self.pilot.is_too_variable:
            formula = without_random_terms(self.sample.structure.design.formula)
            names = " and ".join(dict.fromkeys(t.name for t in self.sample.terms))
            warn(
                f"The outcome varies so much between the levels of {names}, and so little within "
                "them, that the data cannot give a typical subject's mean or effect. The band is "
                f"for the population's, as it is with the formula {formula}. Use that."
            )

    def predictor(self, found: PointEstimates) -> Predictor:
        """A target's gradient is then in the coefficients at its own time, and is taken there."""
        sample = self.sample
        functions = sample.exact.coefficients[: len(self.times)].copy()
        functions[self.fitted] = _bridged(found, self.times[self.fitted]) @ self.basis.T

        def expand(columns: Floats, points: pd.DataFrame | None) -> tuple[Floats, Floats]:
            assert points is not None
            return columns, np.sum(columns * self._at(points, self.times, functions), axis=1)

        def variance(points: pd.DataFrame) -> tuple[Floats, Floats]:
            assert found.random
            weights = found.random.products([term_columns(sample, t, points) for t in sample.terms])
            entries = self._at(points, self.times[self.fitted], found.random.entries)
            return np.sum(weights * entries, axis=1).clip(0), np.empty((len(points), 0))

        def random() -> RandomPart:
            return RandomPart(random_rows(sample), variance, np.empty((len(self.basis), 0)))

        return sample.structure.predictor(
            np.zeros(len(self.basis)),
            covariates=sample.settable,
            along=sample.grid,
            expand=expand,
            scale=sample.response and sample.response.family.scale,
            random=random if found.random else None,
        )

    def _at(self, points: pd.DataFrame, times: Floats, functions: Floats) -> Floats:
        at = as_numbers(points[self.sample.domain])
        return np.column_stack([np.interp(at, times, f, period=self.period) for f in functions.T])

    def in_cycle(self, times: Floats) -> Floats:
        if self.period is None:
            return times
        turns = np.floor((times - self.times[0]) / self.period + 1e-12)
        return times - turns * self.period

    def neighbours(self, times: Floats) -> tuple[Ints, Ints]:
        """The observed times on either side of each, which are one if it was observed."""
        slack, count = 1e-9 * np.ptp(self.times), len(self.times)
        before = np.searchsorted(self.times, times + slack, side="right") - 1
        after = np.searchsorted(self.times, times - slack)
        return before.clip(0), after % count if self.period else after.clip(0, count - 1)


def _bridged(found: PointEstimates, times: Floats) -> Floats:
    """The pilot, with neighbours' values for what a time lacks, so that its means are valid."""
    null = found.regression.null
    whole = ~null.any(axis=(1, 2))
    if whole.all() or not whole.any():
        return found.pilot
    near = np.column_stack([np.interp(times, times[whole], f[whole]) for f in found.pilot.T])
    return found.pilot + (null @ (near - found.pilot)[..., None])[..., 0]
