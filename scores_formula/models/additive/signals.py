"""Scalar-on-function regression: `lf()` terms, from a long frame with a curve per subject."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Floats, Ints
from ...band import Band
from ...domain import Domain, as_numbers, in_words, is_continuous
from ...errors import ScoresError, listing, require_choice, require_within, warn
from ...formula import Formula, Special
from ...frames import raw_column, read_column, read_weights
from ...options import Sampling
from ...smooths.terms import design_matrix, read_smooth
from ...targets import MAX_GRID_CELLS, Contrast, Question
from ..families import read_sample
from ..functional.curves import Curves, Keys, read_keys, sort_curves
from .bands import band_of, require_no_curve_terms
from .fitting import fit_additive
from .layout import Signal, read_layout
from .questions import resolve_additive


def signal_band(
    formula: Formula,
    frame: pd.DataFrame,
    question: Question,
    sampling: Sampling,
    *,
    target_given: bool,
    family: Any,
    domain: str,
    id: str,
    weights: Any,
) -> Band:
    """Each subject is one row of the regression. As in R, an incomplete curve drops its subject."""
    sampling = sampling.settled("a scalar-on-function regression", "cma")
    specials = [special for special in formula.specials if special.kind == "lf"]
    require_no_curve_terms(formula, allowed=specials)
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
    columns = {name: raw_column(frame, name) for name in sorted(scalars)}
    subjects = pd.DataFrame({k: _per_subject(v, rows, curves, keys) for k, v in columns.items()})
    prior = np.ones(len(subjects))
    if weights is not None:
        prior = _per_subject(
            pd.Series(read_weights(frame, weights), name="weights"), rows, curves, keys
        )
    sample = read_sample(
        formula, subjects, family=family, id=None, weights=np.where(complete, prior, np.nan)
    )
    kept = sample.design.rows
    signals = {
        special.label: _signal(formula, special, curves, matrix[kept])
        for special, matrix in zip(specials, matrices, strict=True)
    }
    fit = fit_additive(sample, read_layout(sample.design, signals))

    if not target_given:
        if len(signals) > 1:
            raise ScoresError(f"Name one coefficient function as the target: {listing(signals)}.")
        question = replace(question, target=specials[0].label)
    if question.is_mean and question.grid is None and not question.at:
        listed = np.argsort(np.argsort(curves.listed)[kept])
        ids = Domain.product({id: pd.Categorical(curves.labels[id].to_numpy()[kept][listed])})
        design = design_matrix(fit.terms, fit.features[listed])
        contrast = Contrast(design, sample.design.offset[listed], ids, formula.response_label)
    else:
        contrast = resolve_additive(question, fit.layout, fit.terms)
    return band_of(fit, contrast, question, sampling)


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


def _signal(formula: Formula, special: Special, curves: Curves, matrix: Floats) -> Signal:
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
    return Signal(curves.time_labels, times[:, None], quadrature, matrix, smooth)
