"""The model's mean by least squares, from which a subject can be taken out in closed form."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ...arrays import Bools, Floats, Ints, members
from ...data import read_column
from ...data.domain import Domain, as_numbers
from ...errors import quietly, require_within
from ...formula.covariates import with_dates
from ...solvers.least_squares import inverse_roots, pseudo_inverse, whiten
from ...targets import Predictor, Request
from ...targets.grids import MAX_GRID_CELLS
from ..additive.fit import AdditiveFit
from ..curves import FunctionalFit
from ..fields.table import find_cells
from ..mixed.fit import MixedFit
from .subjects import Subjects

ROUNDING = 1e-12  # of the largest outcome


def between(table: Floats, places: Floats) -> Floats:
    """The rows of a table at whole places, and straight lines between them."""
    left = np.floor(places).astype(int)
    share = (places - left).reshape(-1, *[1] * (table.ndim - 1))
    return table[left] * (1 - share) + table[np.ceil(places).astype(int)] * share


def totals(codes: Ints, count: int, factors: Floats, columns: Floats) -> Floats:
    """`(count, p)`: for each code, the sum of its rows of `columns` times their `factors`."""
    shape = count, len(codes)
    return sparse.csc_array((factors, codes, np.arange(len(codes) + 1)), shape) @ columns


def grams(codes: Ints, count: int, columns: Floats) -> Floats:
    """`(count, p, p)`: each code's cross products."""
    if count == 1:
        return (columns.T @ columns)[None]
    return np.stack([totals(codes, count, own, columns) for own in columns.T], axis=1)


class LinearMean:
    """A regression at each point of a shared grid, or else one in the fit's basis and penalty.

    Either is a stack of regressions, and a row's `cell` says which of them it enters.
    """

    def __init__(self, fit: Any, subjects: Subjects) -> None:
        self.points: Domain | None = None  # if each has its own regression
        self.predictor, penalty = self._read_model(fit, subjects)
        self.count = self.points.size if self.points else 1
        self.kept = np.ones(self.count, dtype=bool)  # the cells that a mask has left
        if self.points and self.predictor.along is None:
            self.kept = fit.coef.notna().any(axis=1).to_numpy()
        cells = len(subjects.frame) * len(self.predictor.coefficients)
        require_within(cells, MAX_GRID_CELLS, "rows times coefficients", "Use fewer points.")
        with quietly():
            columns, known = self.columns(subjects.frame)
            self.cell = self.places(subjects.frame).round().astype(int)
        weights = subjects.weights * subjects.shares[subjects.curve]
        self.roots = np.sqrt(weights * subjects.weights.mean() / weights.mean())
        columns, penalties = columns * self.roots[:, None], np.diag(penalty)
        self.basis = whiten(columns.T @ columns + penalties).root
        self.rows, self.outcome = columns @ self.basis, (subjects.outcome - known) * self.roots
        self.rows[~self.kept[self.cell]] = self.outcome[~self.kept[self.cell]] = 0
        self.gram = grams(self.cell, self.count, self.rows) + self.basis.T @ penalties @ self.basis
        self.moment = totals(self.cell, self.count, self.outcome, self.rows)
        self.inverse, self.lacking = pseudo_inverse(self.gram)
        self.coefficients = np.einsum("cpq,cq->cp", self.inverse, self.moment)
        self.rounding = ROUNDING * np.abs(subjects.outcome).max()

    def _read_model(self, fit: Any, subjects: Subjects) -> tuple[Predictor, Floats]:
        """A predictor whose coefficients are 0, which leaves its known part, and their penalty."""
        if isinstance(fit, FunctionalFit) and _shares_a_grid(fit, subjects):
            sample, self.points = fit._sample, Domain.rows(fit._sample.grid.to_frame())
            none = np.zeros(len(sample.structure.names))
            own = {"covariates": sample.settable, "along": sample.grid}
            return sample.structure.predictor(none, **own), none
        if subjects.axes and not isinstance(fit, FunctionalFit):
            none, self.points = np.zeros(len(subjects.design.column_names)), fit._domain
            return Predictor.of(subjects.design, none), none
        with quietly():
            predictor = fit._estimator(Request()).predictor
        none = np.zeros(len(predictor.coefficients))
        penalty: Floats = none
        if isinstance(fit, FunctionalFit):
            penalty = fit._estimates.penalties.total(fit._estimates.mixed.smoothing)
        elif isinstance(fit, MixedFit):
            penalty = fit._solution.model.penalties.total(fit._solution.smoothing)
        elif isinstance(fit, AdditiveFit):
            penalty = fit._solution.penalties.total(fit._solution.smoothing)
        return replace(predictor, coefficients=none, fitted=None), penalty

    def numbers(self, rows: pd.DataFrame, name: str) -> Floats:
        """A continuous covariate, or the domain, read as it was in fitting."""
        return as_numbers(read_column(with_dates(rows, self.predictor.covariates[name]), name))

    def columns(self, rows: pd.DataFrame) -> tuple[Floats, Floats]:
        """Each row's weights on the coefficients, and the known part of its mean."""
        if (along := self.predictor.along) is not None:
            rows = with_dates(rows, self.predictor.covariates[str(along.name)])
            rows = rows.assign(**{str(along.name): read_column(rows, along.name)})
        found = self.predictor.estimand(self.predictor.linear(rows), Domain(), "")
        return found.gradient, found.estimate

    def places(self, rows: pd.DataFrame) -> Floats:
        """Each row's cell, which is a fraction between two times."""
        if self.points is None:
            return np.zeros(len(rows))
        if (along := self.predictor.along) is None:
            return find_cells(self.points, rows).astype(float)
        times = self.numbers(rows, str(along.name))
        return np.interp(times, as_numbers(along), np.arange(len(along)))

    def estimable(self, columns: Floats, places: Floats) -> Bools:
        """Not so at a masked point, or where a group has no data."""
        own = columns @ self.basis
        if not self.lacking.any():
            return np.ones(len(own), dtype=bool)
        lost = np.einsum("mp,mpq->mq", own, between(self.lacking, places))
        return np.linalg.norm(lost, axis=1) <= 1e-6 * np.linalg.norm(own, axis=1)

    def values(self, coefficients: Floats, columns: Floats, places: Floats) -> Floats:
        return np.sum(columns @ self.basis * between(coefficients, places), axis=1)

    def residuals(self, coefficients: Floats) -> Floats:
        """Of the fit's rows. They are exactly 0 where all curves agree."""
        left = (
            self.outcome - np.einsum("np,np->n", self.rows, coefficients[self.cell])
        ) / self.roots
        return np.where(np.abs(left) > self.rounding, left, 0)

    def without(self, rows: Ints) -> Floats:
        """The coefficients, had these rows been left out."""
        cell, own = self.cell[rows], self.rows[rows]
        inverse = pseudo_inverse(self.gram - grams(cell, self.count, own))[0]
        moment = self.moment - totals(cell, self.count, self.outcome[rows], own)
        return np.einsum("cpq,cq->cp", inverse, moment)

    def full_sized(self, subject: Ints) -> Iterator[tuple[Ints, Floats, float]]:
        """Each subject's rows, residuals and largest leverage.

        The fit has drawn towards a subject, so its residuals are multiplied by `(I - H)^(-1/2)`,
        with H its block of the hat matrix (Bell and McCaffrey 2002).
        """
        left, roots = self.residuals(self.coefficients) * self.roots, inverse_roots(self.gram)
        for rows in members(subject):
            cell = self.cell[rows]
            own = np.einsum("np,npq->nq", self.rows[rows], roots[cell])
            leverages, axes = np.linalg.eigh(grams(cell, self.count, own))
            kept = np.sqrt((1 - leverages).clip(ROUNDING))
            gain = axes / (kept * (1 + kept))[:, None] @ axes.swapaxes(1, 2)
            added = np.einsum("cpq,cq->cp", gain, totals(cell, self.count, left[rows], own))
            grown = left[rows] + np.sum(own * added[cell], axis=1)
            yield rows, grown / self.roots[rows], float(leverages.max())


def _shares_a_grid(fit: FunctionalFit, subjects: Subjects) -> bool:
    """Whether every coefficient is free at each time, and most curves have every time."""
    sample, formula = fit._sample, subjects.formula
    if sample.smooths or formula.constant_terms or not sample.is_short_form:
        return False
    with quietly():
        times = read_column(subjects.frame, sample.domain).value_counts()
    is_common = len(times) == len(sample.grid) and 2 * times.min() > subjects.curve.max()
    return bool(is_common) and sample.domain not in subjects.design.covariates
