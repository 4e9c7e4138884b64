"""Scalar-on-function regression: `lf()` terms, from a long frame of curves."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Floats, Ints
from ...data import as_frame, has_column, raw_column, read_column, read_weights, require_columns
from ...data.domain import Domain, as_numbers, is_continuous, setting_in_words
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
from ..curves.structure import with_period
from ..sample import read_sample
from .estimation import solve_additive
from .fit import AdditiveFit, require_no_curve_terms
from .terms import CurveCovariate, read_terms


def fit_scalar_on_function(
    formula: Formula, frame: pd.DataFrame, family: Family, *,
    domain: str, id: str, visit: Sequence[str], period: float | None, weights: Any,
) -> "ScalarOnFunctionFit":  # fmt: skip
    """Each curve is a row of the regression, and a subject with several is a cluster.

    As in R, an incomplete curve is dropped.
    """
    specials = [special for special in formula.specials if special.kind == "lf"]
    require_no_curve_terms(formula, allowed=specials)
    keys = read_keys(frame, domain, id, visit, period)
    curves, matrices, subjects, prior = _by_curve(formula, frame, keys, weights)
    cluster = id if curves.n_curves > curves.n_subjects else None
    if cluster and id not in subjects:
        subjects[id] = curves.owner
    sample = read_sample(formula, subjects, family, id=cluster, weights=prior)
    kept = sample.design.rows
    covariates = {
        special.label: _curve_covariate(formula, special, curves, matrix[kept], period)
        for special, matrix in zip(specials, matrices, strict=True)
    }
    layout, listed = read_terms(sample.design, covariates), np.argsort(curves.listed)[kept]
    subjects = curves.labels.take(kept).reset_index(drop=True).take(np.argsort(listed))
    sample, solution = solve_additive(sample, layout)
    return ScalarOnFunctionFit(sample, layout, solution, domain, subjects)


@dataclass(frozen=True, eq=False, repr=False)
class ScalarOnFunctionFit(AdditiveFit):
    """A GAM with curves among its covariates."""

    _domain: str
    _subjects: pd.DataFrame  # in the order of their labels, and indexed by their rows of the fit
    _kind = "scalar-on-function regression"

    def predict(self, new_rows: Any) -> pd.Series:
        """The mean for each curve of a long frame, which must have the fitted times."""
        frame = as_frame(new_rows, "new_rows")
        require_columns(frame, self._columns(), "new_rows")
        labels, features, offset = self._read(frame)
        linear = design_matrix(self._solution.terms, features) @ self._solution.coefficients
        means = self._sample.response.family.link.inverse(linear + offset)
        return pd.Series(means, labels.set_index(list(labels)).index)

    @property
    def _named_units(self) -> dict[str, tuple[Ints, pd.Index]]:
        ids = self._subjects.iloc[:, 0].sort_index()
        return {str(ids.name): ids.factorize()}

    def _columns(self) -> list[str]:
        return [*self._subjects, self._domain, *self._sample.design.formula.variables]

    def _model_rows(self, frame: pd.DataFrame) -> tuple[Floats, Floats]:
        return self._read(frame)[1:]

    def _read(self, frame: pd.DataFrame) -> tuple[pd.DataFrame, Floats, Floats]:
        design, (id, *visit) = self._sample.design, self._subjects.columns
        keys = read_keys(frame, self._domain, id, visit)
        curves, matrices, subjects, _ = _by_curve(design.formula, frame, keys)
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
        if request.target is MEAN and not request.average:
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

        def unlisted() -> Floats:
            with_mean_curves = self._layout.matrix(self._sample.design.frame)
            own = design_matrix(terms, self._solution.features)
            return own - design_matrix(terms, with_mean_curves)

        return replace(super()._predictor(terms, coefficients), fitted=fitted, unlisted=unlisted)

    def _estimator(self, request: Request) -> Estimator:
        name, estimator = f"a {self._kind}", super()._estimator(request)
        assert estimator.residuals
        return replace(
            estimator, name=name, methods=("robust", "cma"),
            residuals=replace(estimator.residuals, listed=self._subjects.index.to_numpy()),
        )  # fmt: skip

    def _assumptions(self) -> str:
        return (
            "The band assumes that subjects are independent, that the mean is correctly specified, "
            "and that the coefficient function is smooth even where the curves hardly vary."
        )


def _by_curve(
    formula: Formula, frame: pd.DataFrame, keys: Keys, weights: Any = None
) -> tuple[Curves, Floats, pd.DataFrame, Floats]:
    """The curves, their `_side_by_side` values, the scalars, and weights that are NaN for gaps."""
    specials = [special for special in formula.specials if special.kind == "lf"]
    domain, rows = str(keys.domain.name), np.flatnonzero(keys.complete)
    if not len(rows):
        raise ScoresError(f"No rows are left: each lacks its {domain!r}, {keys.id!r} or visit.")
    values = np.column_stack([_curve_values(formula, special, frame)[rows] for special in specials])
    known = np.nan_to_num(values)
    curves = sort_curves(keys, rows, known[:, 0], known[:, 1:])
    matrices = _side_by_side(curves, values, domain)
    complete = ~np.isnan(matrices).any(axis=(0, 2))

    rows = rows[curves.order]
    parts = [formula.response, *formula.offsets, *(v for term in formula.terms for v in term)]
    parts += [a for s in formula.specials if s.kind != "lf" for a in (*s.arguments, s.by) if a]
    scalars = {name for part in parts for name in part.variables}
    columns = {name: raw_column(frame, name) for name in sorted(scalars) if has_column(frame, name)}
    subjects = pd.DataFrame(
        {k: _per_curve(v, rows, curves) for k, v in columns.items()}, range(curves.n_curves)
    )
    prior = np.ones(len(subjects))
    if weights is not None:
        prior = _per_curve(pd.Series(read_weights(frame, weights), name="weights"), rows, curves)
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
        f"lf() needs the curves on a common grid of {domain!r}. Interpolate them first, or fill "
        "only the gaps from sf.fpca(...).fitted_curves, which sf.from_wide stacks."
    )
    require_within(cells, MAX_GRID_CELLS, "subjects times distinct times", advice)
    matrices = np.full((values.shape[1], curves.n_curves, len(curves.times)), np.nan)
    matrices[:, curves.curve, curves.time_index] = values[curves.order].T
    incomplete = int(np.isnan(matrices).any(axis=(0, 2)).sum())
    if incomplete > curves.n_curves / 2:
        raise ScoresError(f"{incomplete} of the {curves.n_curves} curves are incomplete. {advice}")
    if incomplete:
        units = "subjects" if curves.n_curves == curves.n_subjects else "visits"
        warn(
            f"Dropped {incomplete} of the {curves.n_curves} {units}, whose curves have gaps. "
            + advice
        )
    return matrices


def _per_curve(column: pd.Series, rows: Ints, curves: Curves) -> pd.Series:
    """The one value that a column has in each curve's rows, missing cells aside."""
    groups = column.iloc[rows].reset_index(drop=True).groupby(curves.curve)
    if (varies := np.flatnonzero(groups.nunique() > 1)).size:
        unit = "subject" if curves.labels.shape[1] == 1 else "visit"
        place = {name: labels.iloc[varies[0]] for name, labels in curves.labels.items()}
        raise ScoresError(
            f"With lf(), {column.name!r} must have one value per {unit}, and it varies in "
            f"{setting_in_words(place)}. Summarise it first or, if it is a covariate, put it in "
            "lf()."
        )
    return groups.first()


def _curve_covariate(
    formula: Formula, special: Special, curves: Curves, matrix: Floats, period: float | None
) -> CurveCovariate:
    times = curves.times
    smooth = read_smooth(
        replace(special, options={"bs": "cr", **with_period(special, formula, period)}),
        formula,
        times[:, None],
        ["integration"],
    )
    rule = special.options.get("integration", "trapezoidal")
    require_choice("integration", rule, ("trapezoidal", "riemann"))
    steps = np.diff(times)
    # Hours 0 to 23 cover a whole day, so the step that closes a cycle counts too.
    closing = (smooth.period or 0) - float(np.ptp(times))
    closing = closing if 0 < closing <= 1.5 * steps.max() else 0
    quadrature = (np.append(steps, closing) + np.append(closing, steps)) / 2
    if rule == "riemann":
        quadrature = np.gradient(times) * (np.ptp(times) + closing) / np.gradient(times).sum()
    return CurveCovariate(curves.time_labels, times[:, None], quadrature, matrix, smooth)
