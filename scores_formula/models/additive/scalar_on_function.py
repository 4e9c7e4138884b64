"""Scalar-on-function regression: `lf()` terms, from a long frame with a curve per subject."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Floats, Ints
from ...data import as_frame, raw_column, read_column, read_weights, require_columns
from ...data.domain import Domain, as_numbers, in_words, is_continuous
from ...errors import ScoresError, listing, require_choice, require_within, warn
from ...families import Family
from ...formula import Formula, Special
from ...inference import Estimator
from ...options import Sampling
from ...results.band import Band
from ...smooths.terms import Term, design_matrix, read_smooth
from ...targets import MAX_GRID_CELLS, Estimand, Predictor, Request
from ..base import MEAN
from ..curves.sorting import Curves, Keys, read_keys, sort_curves
from ..sample import read_sample
from .estimation import solve_additive
from .fit import AdditiveFit, require_no_curve_terms
from .terms import CurveCovariate, read_terms


def fit_scalar_on_function(
    formula: Formula, frame: pd.DataFrame, family: Family, *, domain: str, id: str, weights: Any
) -> "ScalarOnFunctionFit":
    """Each subject is one row of the regression. As in R, an incomplete curve drops its subject."""
    specials = [special for special in formula.specials if special.kind == "lf"]
    require_no_curve_terms(formula, allowed=specials)
    curves, matrices, subjects, prior = _by_subject(formula, frame, domain, id, weights)
    sample = read_sample(formula, subjects, family, id=None, weights=prior)
    kept = sample.design.rows
    covariates = {
        special.label: _curve_covariate(formula, special, curves, matrix[kept])
        for special, matrix in zip(specials, matrices, strict=True)
    }
    layout, listed = read_terms(sample.design, covariates), np.argsort(curves.listed)[kept]
    subjects = curves.labels.take(kept).reset_index(drop=True).take(np.argsort(listed))
    return ScalarOnFunctionFit(sample, layout, solve_additive(sample, layout), domain, subjects)


@dataclass(frozen=True, eq=False, repr=False)
class ScalarOnFunctionFit(AdditiveFit):
    """A GAM with curves among its covariates."""

    _domain: str
    _subjects: pd.DataFrame  # in the order of their labels, and indexed by their rows of the fit
    _kind = "scalar-on-function regression"

    def predict(self, new_rows: Any) -> pd.Series:
        """The mean of each subject of a long frame, whose curves have the fitted times."""
        frame = as_frame(new_rows, "new_rows")
        require_columns(frame, self._columns(), "new_rows")
        labels, features, offset = self._read(frame)
        linear = design_matrix(self._solution.terms, features) @ self._solution.coefficients
        means = self._sample.response.family.link.inverse(linear + offset)
        return pd.Series(means, labels.set_index(list(labels)).index)

    def _columns(self) -> list[str]:
        return [*self._subjects, self._domain, *self._sample.design.formula.variables]

    def _model_rows(self, frame: pd.DataFrame) -> tuple[Floats, Floats]:
        return self._read(frame)[1:]

    def _read(self, frame: pd.DataFrame) -> tuple[pd.DataFrame, Floats, Floats]:
        design, id = self._sample.design, self._subjects.columns[0]
        curves, matrices, subjects, _ = _by_subject(design.formula, frame, self._domain, id)
        fitted = next(iter(self._layout.curves.values())).points[:, 0]
        if len(curves.times) != len(fitted) or np.ptp(
            np.append(curves.times - fitted, 0)
        ) > 1e-9 * np.ptp(fitted):
            raise ScoresError(
                f"The new curves need the {len(fitted)} values of {self._domain!r} that the model "
                "was fitted to. Interpolate them first."
            )
        subjects, values = subjects.take(curves.listed), np.hstack(list(matrices))[curves.listed]
        features = self._layout.matrix(subjects)
        features[:, -values.shape[1] :] = values
        return curves.labels.take(curves.listed), features, design.encode_offset(subjects)

    def _band(self, request: Request, sampling: Sampling) -> Band:
        if request.target is MEAN:
            if len(names := list(self._layout.curves)) > 1:
                raise ScoresError(f"Name one coefficient function as the target: {listing(names)}.")
            request = replace(request, target=names[0])
        return super()._band(request, sampling)

    def _predictor(self, terms: list[Term], coefficients: Floats) -> Predictor:
        def fitted() -> Estimand:
            rows = self._subjects.index
            design = design_matrix(terms, self._solution.features[rows])
            linear = design @ coefficients + self._sample.design.offset[rows]
            return Estimand(linear, design, Domain.rows(self._subjects.astype("category")), "")

        return replace(super()._predictor(terms, coefficients), fitted=fitted)

    def _estimator(self, request: Request) -> Estimator:
        name, estimator = f"a {self._kind}", super()._estimator(request)
        return replace(
            estimator, name=name, default_method="cma", least_squares=None, cautions=list
        )


def _by_subject(
    formula: Formula, frame: pd.DataFrame, domain: str, id: str, weights: Any = None
) -> tuple[Curves, Floats, pd.DataFrame, Floats]:
    """The curves, their `_side_by_side` values, the scalars, and weights that are NaN for gaps."""
    specials = [special for special in formula.specials if special.kind == "lf"]
    keys = read_keys(frame, domain, id, None)
    rows = np.flatnonzero(keys.complete)
    if not len(rows):
        raise ScoresError(f"No rows are left: {domain!r} or {id!r} is missing in all of them.")
    values = np.column_stack([_curve_values(formula, special, frame)[rows] for special in specials])
    curves = sort_curves(keys, rows, np.nan_to_num(values))
    matrices = _side_by_side(curves, values, domain)
    complete = ~np.isnan(matrices).any(axis=(0, 2))

    rows = rows[curves.order]
    parts = [formula.response, *formula.offsets, *(v for term in formula.terms for v in term)]
    parts += [a for s in formula.specials if s.kind != "lf" for a in (*s.arguments, s.by) if a]
    scalars = {name for part in parts for name in part.variables}
    columns = {name: raw_column(frame, name) for name in sorted(scalars) if name in map(str, frame)}
    subjects = pd.DataFrame(
        {k: _per_subject(v, rows, curves, keys) for k, v in columns.items()}, range(curves.n_curves)
    )
    prior = np.ones(len(subjects))
    if weights is not None:
        prior = _per_subject(
            pd.Series(read_weights(frame, weights), name="weights"), rows, curves, keys
        )
    return curves, matrices, subjects, np.where(complete, prior, np.nan)


def _curve_values(formula: Formula, special: Special, frame: pd.DataFrame) -> Floats:
    if len(special.arguments) != 1 or special.by or not special.arguments[0].is_column:
        raise formula.point_at(special, "lf() takes the name of one column, as in lf(x, k=30).")
    column = read_column(frame, special.arguments[0].variables[0])
    if not is_continuous(column) or np.isinf(values := as_numbers(column)).any():
        raise formula.point_at(special, "The curves of lf() must be finite numbers.")
    return values


def _side_by_side(curves: Curves, values: Floats, domain: str) -> Floats:
    """`(terms, subjects, times)`, NaN where a subject lacks a time."""
    cells = curves.n_curves * len(curves.times)
    advice = (
        f"lf() needs the curves on a common grid of {domain!r}. Interpolate them first, or use "
        "sf.fpca(...).fitted_curves."
    )
    require_within(cells, MAX_GRID_CELLS, "subjects times distinct times", advice)
    matrices = np.full((values.shape[1], curves.n_curves, len(curves.times)), np.nan)
    matrices[:, curves.curve, curves.time_index] = values[curves.order].T
    incomplete = int(np.isnan(matrices).any(axis=(0, 2)).sum())
    if incomplete > curves.n_curves / 2:
        raise ScoresError(f"{incomplete} of the {curves.n_curves} curves are incomplete. {advice}")
    if incomplete:
        warn(f"Dropped {incomplete} of the {curves.n_curves} subjects, whose curves have gaps.")
    return matrices


def _per_subject(column: pd.Series, rows: Ints, curves: Curves, keys: Keys) -> pd.Series:
    """The one value that a column has in each subject's rows, missing cells aside."""
    groups = column.iloc[rows].reset_index(drop=True).groupby(curves.curve)
    if (varies := np.flatnonzero(groups.nunique() > 1)).size:
        raise ScoresError(
            f"With lf(), {column.name!r} must have one value per subject, and it varies in "
            f"{keys.id} = {in_words(curves.labels.iloc[varies[0], 0])}. Put it in lf(), or "
            "summarise it first."
        )
    return groups.first()


def _curve_covariate(
    formula: Formula, special: Special, curves: Curves, matrix: Floats
) -> CurveCovariate:
    times = curves.times
    smooth = read_smooth(
        replace(special, options={"bs": "cr", **special.options}),
        formula,
        times[:, None],
        ["integration"],
    )
    rule = special.options.get("integration", "trapezoidal")
    require_choice("integration", rule, ("trapezoidal", "riemann"))
    steps = np.diff(times)
    quadrature = (np.append(steps, 0) + np.append(0, steps)) / 2
    if rule == "riemann":
        quadrature = np.gradient(times) * np.ptp(times) / np.gradient(times).sum()
    return CurveCovariate(curves.time_labels, times[:, None], quadrature, matrix, smooth)
