"""The checked, sorted rows of a function-on-scalar regression."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Bools, Floats, Ints
from ...data import raw_column, read_weights
from ...data.cycles import end_of_cycle
from ...data.dates import date_order
from ...data.domain import in_words
from ...errors import ScoresError
from ...formula import Covariate, Formula, build_design
from ...solvers.least_squares import whiten
from ...targets.grids import spread
from .components import Truncation
from .exact_times import ExactTimes, find_exact_times
from .sorting import Curves, read_keys, sort_curves, wrap
from .structure import (
    MeanStructure,
    constant_weights,
    random_columns,
    read_structure,
    split_specials,
)


@dataclass(frozen=True)
class CurveSample:
    """Arrays of `n` rows follow `curves`. The flat times, where all curves agree, are set aside."""

    structure: MeanStructure
    curves: Curves
    rows: Ints  # (n,): positions among the design's rows
    outcome: Floats  # (n,), less any offset
    offset: Floats  # (n,)
    covariates: Floats  # (n, q): W
    root_weights: Floats | None  # (n,)
    truncation: Truncation | None
    own_effects: dict[str, Floats]  # the (n,) columns of the user's random effects
    settable: dict[str, Covariate]  # what `at` and `grid` may name: the covariates and the domain
    grid: pd.Series  # the default grid, named after the domain
    exact: ExactTimes

    @property
    def domain(self) -> str:
        return str(self.grid.name)


def read_curve_sample(
    formula: Formula,
    frame: pd.DataFrame,
    *,
    domain: str,
    id: str,
    visit: Sequence[str],
    weights: Any,
    period: float | None,
    exact: Any = None,
) -> CurveSample:
    smooths, random = split_specials(formula, domain, id)
    keys = read_keys(frame, domain, id, visit, period)
    prior = None if weights is None else read_weights(frame, weights)
    keep = keys.complete if prior is None else keys.complete & (prior > 0)
    fixed = _fixed_variables(formula, smooths)
    if id in fixed:
        raise ScoresError(
            f"{id!r} names the subjects, who already get a random curve each. "
            "Leave it out of the formula's terms."
        )
    _require_varying(formula, frame, keep, [name for name in fixed if name != domain])
    design = build_design(formula, frame, keep=keep, labels=(id,))
    if not isinstance(design.response, np.ndarray) or design.response.ndim != 1:
        raise ScoresError(
            f"For curves the outcome must be a number, and {formula.response_label} is not."
        )
    outcome = design.response - design.offset

    last = keys.domain.iloc[design.rows].max()
    keys = keys if period is None else wrap(keys, design.rows, period)
    values = np.column_stack([outcome, design.matrix])
    everything = curves = sort_curves(keys, design.rows, values)
    _require_subjects(curves, 1)
    flat, flat_values = find_exact_times(curves, outcome[curves.order], exact)
    if flat.all() or np.ptp(outcome) == 0:
        raise ScoresError(
            f"The outcome {formula.response_label!r} is constant: all curves are equal at every "
            "time, so there is nothing to model."
        )
    unit = constant_weights(design.matrix) if flat.any() else None
    flat &= (flat_values == 0) | (unit is not None)
    order = curves.order
    if flat.any():
        varying = order[~flat[curves.time_index]]
        curves = sort_curves(keys, design.rows[varying], values[varying])
        order = varying[curves.order]
    if len(curves.times) < 3 and everything.time_labels.iloc[-1] < last:
        raise ScoresError(
            f"period={period:g} leaves only {len(curves.times)} distinct values of {domain!r} in a "
            f"cycle, too few for a smooth. Give the period in the units of {domain!r}."
        )
    if len(curves.times) < 3:
        raise ScoresError(
            f"The curves vary at only {len(curves.times)} distinct values of {domain!r}, too few "
            f"for a smooth. Leave domain= out, and write factor({domain}) in the formula with id=."
        )

    structure, matrix = read_structure(design, smooths, everything.times, domain, period)
    at_flat = {
        at: matrix[everything.order[everything.time_index == at]] for at in np.flatnonzero(flat)
    }
    spans = {at: whiten(rows.T @ rows) for at, rows in at_flat.items()}
    partial = {int(at): span for at, span in spans.items() if span.null.size}
    matrix = matrix[order]
    same = np.maximum.reduceat(matrix, curves.subject_starts[:-1]) == np.minimum.reduceat(
        matrix, curves.subject_starts[:-1]
    )
    _require_subjects(curves, max(int(same.all(axis=0).sum()), 1))
    unit = np.zeros(matrix.shape[1]) if unit is None else np.pad(unit, (0, len(structure.added)))
    first, end = everything.time_labels.iloc[[0, -1]]
    written = date_order(raw_column(frame, domain))
    span = Covariate(domain, None, first, first, end_of_cycle(first, end, period), written)
    grid = everything.time_labels if everything.share_a_grid else spread(span)
    return CurveSample(
        structure=structure,
        curves=curves,
        rows=order,
        outcome=outcome[order],
        offset=design.offset[order],
        covariates=matrix,
        root_weights=None if prior is None else np.sqrt(prior[design.rows][order]),
        truncation=random.truncation,
        own_effects={
            s.label: random_columns(design, s, id).values(design)[order] for s in random.own
        },
        settable={name: design.covariates[name] for name in fixed}
        | {domain: replace(span, high=max(span.high, last))},
        grid=pd.Series(grid, name=domain),
        exact=ExactTimes(
            everything.times, flat, np.outer(flat_values * flat, unit), period, partial
        ),
    )


def _fixed_variables(formula: Formula, smooths: list[Any]) -> list[str]:
    """The columns behind the mean, as opposed to those that only random effects read."""
    parts = [v for term in formula.terms for v in term] + [s.by for s in smooths if s.by]
    return list(
        dict.fromkeys(name for part in (*parts, *formula.offsets) for name in part.variables)
    )


def _require_varying(formula: Formula, frame: pd.DataFrame, keep: Bools, names: list[str]) -> None:
    for name in (*formula.response_variables, *names):
        keep = keep & raw_column(frame, name).notna().to_numpy()
    in_offsets = {name for offset in formula.offsets for name in offset.variables}
    for name in names:
        distinct = raw_column(frame, name)[keep].unique()
        if len(distinct) == 1 and name not in in_offsets:
            raise ScoresError(
                f"The covariate {name!r} is constant: it is {in_words(distinct[0])} in every row "
                "used, so its effect cannot be estimated. Remove it from the formula."
            )


def _require_subjects(curves: Curves, functions: int) -> None:
    if curves.n_subjects < functions + 2:
        raise ScoresError(
            f"Too few subjects: {curves.labels.columns[0]!r} has {curves.n_subjects}, and this "
            f"model needs at least {functions + 2}, two more than its subject-level coefficients. "
            "Check id=, or use fewer terms."
        )
