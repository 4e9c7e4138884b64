"""A fit's subjects as a reference group: limits at any covariates, for a grid or for new rows."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Floats, parents
from ...data import read_column, require_columns
from ...data.domain import FEW_VALUES, Domain, as_numbers, unused_name
from ...errors import ScoresError, quietly, warn
from ...formula import evaluate_outcome
from ...formula.values import level_name
from ...options import refuse
from ...results.band import Provenance
from ...results.prediction import Comparison, PredictionBand
from ...targets import Grid, Predictor
from ...targets.grids import warn_outside
from ...targets.means import Mean
from ..base import complete_rows
from .jackknife import Jackknife
from .mean import LinearMean
from .spread import Places, Spreads, bin_centres
from .subjects import label_codes, read_subjects


@dataclass(frozen=True)
class _Settings(Mean):
    """Reads `grid` and `at` as a mean does, and keeps the rows of covariates that they make."""

    rows: list[pd.DataFrame] = field(default_factory=list)

    def combine(self, predictor: Predictor, points: pd.DataFrame) -> tuple[Floats, Domain, str]:
        self.rows.append(predictor.prepare(points, None))
        return super().combine(predictor, points)


class Reference:
    def __init__(self, fit: Any) -> None:
        self.subjects = subjects = read_subjects(fit, "A prediction band")
        given, axes, frame = subjects.options, subjects.axes, subjects.frame
        fix = "The weight of a new subject is not known. Fit the model without weights."
        refuse("a prediction band", {"weights": given.get("weights")}, fix)
        if "replicate" in given:
            related = {name: given.get(name) for name in ("correlation", "groups", "covariance")}
            refuse("a prediction band", related, "Its replicates must be independent.")
        self.mean = LinearMean(fit, subjects)
        self.covariates, along = self.mean.predictor.covariates, self.mean.predictor.along
        self.along = None if along is None else str(along.name)
        items = subjects.curve if axes else np.arange(len(frame))
        with quietly():
            self.centres = self._bins(items)
            places = self._places(frame)
        counts = [len(self.centres[self.along]) if self.along else self.mean.count]
        counts += [len(own) for name, own in self.centres.items() if name != self.along]
        self.jackknife = Jackknife(subjects, self.mean, Spreads(places, items, counts), places)

    def _bins(self, items: Any) -> dict[str, Floats]:
        """The centres of the bins in which the spread is found. They grow as a histogram's do."""
        found, first = {}, np.unique(items, return_index=True)[1]
        for name in self.covariates:
            values = self._numbers(self.subjects.frame, name)
            if name == self.along:  # a time that most curves have stands alone
                found[name] = bin_centres(values, min(len(values) ** (2 / 3), len(first) / 2))
            elif parents(items, np.unique(values, return_inverse=True)[1]) is not None:
                is_factor = self.covariates[name].levels or len(set(values[first])) <= FEW_VALUES
                found[name] = bin_centres(values[first], 1 if is_factor else len(first) ** (2 / 3))
        return found

    def _numbers(self, rows: pd.DataFrame, name: str) -> Floats:
        """A covariate's values, or for a factor the numbers of its levels."""
        if (levels := self.covariates[name].levels) is None:
            return self.mean.numbers(rows, name)
        codes, own = pd.factorize(read_column(rows, name))
        known = pd.Index([level_name(level) for level in levels])
        return known.get_indexer([level_name(level) for level in own.tolist()])[codes].astype(float)

    def _places(self, rows: pd.DataFrame) -> Places:
        places = {
            name: np.interp(self._numbers(rows, name), own, np.arange(len(own)))
            for name, own in self.centres.items()
        }
        along = places.pop(self.along) if self.along else self.mean.places(rows)
        return Places(along, list(places.values()))

    def limits(self, rows: pd.DataFrame, alpha: float) -> Floats:
        """`(3, rows)`: the mean and the limits, or NaN where the subjects say nothing."""
        names = list(dict.fromkeys([*self.subjects.axes, *self.covariates]))
        _, first, back = np.unique(label_codes(rows, names), True, True)
        rows, mean = rows.iloc[first].reset_index(drop=True), self.mean
        (columns, known), cells = mean.columns(rows), mean.places(rows)
        limits = self.jackknife.limits(columns, cells, self._places(rows), alpha)
        found = np.vstack([mean.values(mean.coefficients, columns, cells), limits]) + known
        is_known = mean.estimable(columns, cells)
        if self.along:
            span = self.covariates[self.along]
            times, ends = self._numbers(rows, self.along), pd.Series([span.low, span.high])
            is_known &= np.isclose(times, times.clip(*as_numbers(ends)), rtol=1e-12, atol=0)
        return np.where(is_known, found, np.nan)[:, back]

    def band(
        self, fit: Any, at: Mapping[str, Any] | None, grid: Grid | None, alpha: float
    ) -> PredictionBand:
        subjects, count = self.subjects, self.subjects.count
        if count < (needed := math.ceil(round(1 / alpha - 1, 9))):
            raise ScoresError(
                f"A {100 * (1 - alpha):g}% prediction band needs at least {needed} subjects, and "
                f"this fit has {count}. More curves from each do not help. Add subjects, or use "
                f"alpha={math.ceil(1000 / (count + 1)) / 1000:g} or more."
            )
        found = (settings := _Settings()).resolve(self.mean.predictor, grid, at)
        domain, rows = found.domain, settings.rows[0].reset_index(drop=True)
        if not self.along and (points := self.mean.points):
            domain, rows = domain.times(points), Domain((rows, *points.axes)).to_frame()
        estimate, lower, upper = self.limits(rows, alpha).reshape(3, *(domain.shape or [1]))
        if np.isinf([lower, upper]).any():
            warn(
                "The prediction band is unbounded: some subjects differ from the rest at points "
                "where all the rest agree. Leave those points out, or raise alpha."
            )
        domain = domain if domain.axes else Domain.product({"term": [found.label]})
        about = Provenance.of(subjects.design, self._method(), *self._notes())
        return PredictionBand(
            estimate, lower, upper, alpha, found.label, count, self._promise(), domain,
            dict(found.at), tuple(at or ()), about, fit,
        )  # fmt: skip

    def _promise(self) -> str:
        if self.subjects.axes:
            return (
                "one whole curve of a new subject" if self.along else "all points of a new subject"
            )
        return "all rows of a new subject" if self.subjects.keys else "one new observation"

    def _method(self) -> str:
        return f"jackknife+ over {self.subjects.count:,} subjects, scaled by the local spread"

    def _notes(self) -> list[str]:
        subjects, notes = self.subjects, []
        if set(self.covariates) - {self.along}:
            notes.append(
                "The level is an average over covariates like the sample's. In one group, or at "
                "unusual values, it may be higher or lower."
            )
        if len(subjects.owner) > subjects.count:
            notes.append("The level is for one curve of a new subject, and not for all of them.")
        if subjects.keys and self.mean.count * len(subjects.owner) != len(subjects.frame):
            notes.append(
                "It is for a subject who is measured as often as these were. One with more "
                "measurements has more chances to leave the band."
            )
        return notes

    def compare(self, rows: pd.DataFrame, held: Mapping[str, Any], alpha: float) -> Comparison:
        """New rows against the limits at their own covariates. Any that they lack are as `held`."""
        subjects, formula = self.subjects, self.subjects.formula
        places = list(dict.fromkeys([*subjects.axes, *self.covariates]))
        rows = rows.assign(**{name: value for name, value in held.items() if name not in rows})
        require_columns(rows, formula.response_variables, "new_rows")
        read = {k: as_numbers(_numeric(rows, k)) for k in formula.response_variables}
        observed = evaluate_outcome(formula, read)
        if undefined := np.sum(np.isnan(observed) & ~np.isnan([*read.values()]).any(axis=0)):
            raise ScoresError(
                f"{formula.response_label} is undefined in {undefined:,} of new_rows. Give the "
                "outcome untransformed, and fix or drop any impossible values."
            )
        found, known = np.full((3, len(rows)), np.nan), complete_rows(rows, places)
        if not known.any():
            raise ScoresError("new_rows has no row with all of the model's covariates.")
        complete = rows[known].reset_index(drop=True)
        found[:, known] = self.limits(complete, alpha)
        own = [name for name in self.covariates if name != self.along]
        warn_outside(complete[own], self.covariates)
        setting = pd.DataFrame({name: [value] for name, value in held.items()})
        other = [
            name
            for name in held
            if not np.allclose(self._numbers(complete, name), self._numbers(setting, name), 1e-9, 0)
        ]
        keys = [name for name in subjects.keys if name in rows]
        table = pd.DataFrame(
            {k: rows[k] if k in keys else read_column(rows, k) for k in keys + places}, rows.index
        )
        if (
            subjects.axes
            and keys != subjects.keys
            and table[known].duplicated(keys + subjects.axes).any()
        ):
            raise ScoresError(
                f"new_rows repeats a value of {', '.join(subjects.axes)}, so it seems to hold "
                f"several curves. Give each its own {' and '.join(subjects.keys)}."
            )
        if not subjects.keys:
            keys = [unused_name("row", table)]
            table.insert(0, keys[0], np.arange(len(table)))
        return Comparison(table, keys, observed, found, self.mean.rounding, other)


def _numeric(rows: pd.DataFrame, name: str) -> pd.Series:
    if isinstance((column := read_column(rows, name)).dtype, pd.CategoricalDtype):
        raise ScoresError(f"{name!r} must hold numbers in new_rows. Convert it with pd.to_numeric.")
    return column
