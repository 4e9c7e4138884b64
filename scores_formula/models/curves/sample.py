"""The checked, sorted rows of a function-on-scalar regression."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Bools, Floats, Ints, as_broadcast, once, pick
from ...data import raw_column, read_weights
from ...data.cycles import end_of_cycle
from ...data.dates import date_order
from ...data.domain import in_words
from ...data.r_attributes import duration_unit
from ...errors import ScoresError
from ...families import Family, read_family
from ...formula import Covariate, Design, Formula, build_design
from ...options import refuse
from ...solvers.response import Response
from ...targets.grids import spread
from ..mixed.random_terms import RandomTerms
from ..sample import read_response, tally
from .components import Truncation
from .covariate_smooths import CovariateSmooths, read_covariate_smooths
from .exact_times import ExactTimes, exact_coefficients, find_exact_times, lacking_groups
from .random_terms import GroupTerm, arrange_terms, independent_factors, read_group_term
from .sorting import Curves, read_keys, sort_curves, within_outer, wrap
from .structure import (
    MeanStructure,
    Specials,
    random_columns,
    read_structure,
    split_specials,
)


@dataclass(frozen=True)
class CurveSample:
    """Arrays of `n` rows follow `curves`. The flat times, where all curves agree, are set aside.

    With a `response` that is not linear, `outcome` and `root_weights` are a working model's.
    """

    structure: MeanStructure
    curves: Curves
    rows: Ints  # (n,): positions among the design's rows
    outcome: Floats  # (n,), less any offset
    offset: Floats  # (n,)
    design: Floats  # W, with a row for each curve if that is enough, and else (n, q)
    root_weights: Floats | None  # (n,)
    truncation: Truncation | None
    terms: tuple[GroupTerm, ...]  # the random ones
    settable: dict[str, Covariate]  # what `at` and `grid` may name: the covariates and the domain
    grid: pd.Series  # the default grid, named after the domain
    exact: ExactTimes
    response: Response | None = None
    smooths: CovariateSmooths | None = None
    has_bars: bool = False  # whether any random term is lme4's
    notes: tuple[str, ...] = ()

    @cached_property
    def covariates(self) -> Floats:
        """(n, q): W."""
        is_whole = len(self.design) == len(self.outcome)
        return self.design if is_whole else self.design.take(self.curves.curve, axis=0)

    @property
    def curve_covariates(self) -> Floats:
        """(curves, q): the means of W."""
        is_whole = len(self.design) == len(self.outcome)
        return self.curves.curve_means(self.design) if is_whole else self.design

    @property
    def domain(self) -> str:
        return str(self.grid.name)

    @property
    def id(self) -> str:
        return str(self.curves.labels.columns[0])

    @property
    def is_short_form(self) -> bool:
        return self.specials.is_short_form(self.domain)

    @property
    def specials(self) -> Specials:
        """Those of the design, which has none of the `grouped` ones."""
        design = self.structure.design
        return split_specials(design.formula, self.domain, self.id, design.frame)

    @property
    def clusters(self) -> dict[str, Ints]:
        """Each factor whose levels are independent, and each curve's level."""
        return independent_factors(self.curves, self.terms)

    @property
    def concurrent(self) -> list[str]:
        """The covariates that vary along a curve."""
        design = self.structure.design
        left_out = {self.domain, *(name for o in design.formula.offsets for name in o.variables)}
        names = (name for name in self.settable if name not in left_out)
        return [n for n in names if self.curves.vary(pd.factorize(design.frame[n])[0][self.rows])]

    @property
    def straight_line(self) -> str:
        """How to fit one slope along the domain."""
        return f"make {self.domain} a plain term, keep id=, and leave domain= out"

    def working(self, response: Response, linear: Floats) -> "CurveSample":
        weights, residuals = response.working(linear)
        outcome = linear - self.offset + residuals
        return replace(self, response=response, outcome=outcome, root_weights=np.sqrt(weights))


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
    family: Family | None = None,
) -> CurveSample:
    family, specials = family or read_family("gaussian"), split_specials(formula, domain, id, frame)
    keys = read_keys(frame, domain, id, visit, period)
    keys = within_outer(keys, frame, nesting(formula, id, visit))
    grouped = replace(formula, specials=tuple(specials.grouped))
    random = RandomTerms.read(grouped, frame, id, keys.complete)
    fixed = _fixed_variables(formula, specials, domain)
    if id in fixed:
        raise ScoresError(
            f"{id!r} names the subjects, who already get a random curve each. "
            "Leave it out of the formula's terms."
        )
    prior = np.broadcast_to(1.0, len(frame)) if weights is None else read_weights(frame, weights)
    keep = random.usable & (prior > 0)
    _require_varying(formula, frame, keep, [name for name in fixed if name != domain])
    others = tuple(special for special in formula.specials if special not in specials.grouped)
    design, response = read_rows(
        replace(formula, random=(), specials=others), frame, family, prior, keep, (id,)
    )
    response = replace(
        response, weights=as_broadcast(response.weights), offset=as_broadcast(response.offset)
    )
    is_offset = family.is_linear and once(response.offset).any()
    outcome = response.outcome - response.offset if is_offset else response.outcome
    if not family.is_linear:
        refuse("this family", {"exact": exact}, "No time is exact: leave it out.")

    times = keys.domain if len(design.rows) == len(frame) else keys.domain.iloc[design.rows]
    last, subjects = times.max(), pick(keys.subjects[0], design.rows).astype(np.int32)
    keys = keys if period is None else wrap(keys, design.rows, period)
    everything = curves = sort_curves(keys, design.rows, outcome, design.matrix)
    each = np.empty(len(outcome), np.int32)
    each[curves.order] = curves.curve
    _require_subjects(curves, 1)
    stated = exact if family.is_linear else []
    in_order = outcome[curves.order]
    flat, flat_values = find_exact_times(curves, in_order, stated)
    if flat.all() or np.ptp(outcome) == 0:
        raise ScoresError(
            f"The outcome {formula.response_label!r} is constant: all curves are equal at every "
            "time, so there is nothing to model."
        )
    flat, known = exact_coefficients(flat, flat_values, design.matrix)
    order = curves.order
    if flat.any():
        varying = order[~flat[curves.time_index]]
        curves = sort_curves(keys, design.rows[varying], outcome[varying], design.matrix[varying])
        order = varying[curves.order]
        in_order = outcome[order]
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

    structure, matrix = read_structure(design, specials, everything.times, domain, period)
    at_flat = {
        at: matrix[everything.order[everything.time_index == at]] for at in np.flatnonzero(flat)
    }
    partial = lacking_groups(at_flat)
    starts = curves.subject_starts[:-1]
    if any(curves.vary(column[order]) for column in matrix.T):
        matrix = matrix[order]
    else:
        matrix = matrix[order[curves.curve_starts[:-1]]]
        starts = np.searchsorted(curves.curve_starts, starts)
    same = np.maximum.reduceat(matrix, starts) == np.minimum.reduceat(matrix, starts)
    _require_subjects(curves, max(int(same.all(axis=0).sum()), 1))
    known = np.pad(known, ((0, 0), (0, len(structure.added))))
    first, end = everything.time_labels.iloc[[0, -1]]
    written = date_order(raw_column(frame, domain))
    span = Covariate(domain, None, first, first, end_of_cycle(first, end, period), written)
    span = replace(span, unit=duration_unit(raw_column(frame, domain)))
    grid = everything.time_labels if everything.share_a_grid else spread(span)

    own = {s.label: random_columns(design, s, id).values(design)[order] for s in specials.own}
    written_terms = [
        read_group_term(block, groups, curves, order, response, design.matrix)
        for block, groups in random.blocks(design.rows)
    ]
    is_short = specials.is_short_form(domain) and not (own or written_terms)
    has_fpca = bool(specials.truncation or (is_short and family.is_linear))
    terms = arrange_terms(curves, written_terms, own, has_fpca, family.is_linear)
    sorted_response = Response(
        family, in_order, pick(response.weights, order), pick(response.offset, order)
    )
    counts = tally(response, subjects, each, fills_gaps=period is None)
    smooths = read_covariate_smooths(design, specials, curves, order, domain, period)
    if not smooths:  # the sample has W from here on, and a matrix for millions of rows is large
        design = replace(design, matrix=np.empty((0, len(design.column_names))))
    return CurveSample(
        structure=replace(structure, design=design, times=times, tally=counts),
        curves=curves,
        rows=order,
        outcome=in_order,
        offset=sorted_response.offset,
        design=matrix,
        root_weights=None if weights is None else np.sqrt(sorted_response.weights),
        truncation=specials.truncation,
        terms=terms,
        response=None if family.is_linear else sorted_response,
        smooths=smooths,
        has_bars=bool(formula.random),
        notes=tuple(random.notes),
        settable={name: design.covariates[name] for name in fixed}
        | {domain: replace(span, high=max(span.high, last))},
        grid=pd.Series(grid, name=domain),
        exact=ExactTimes(everything.times, flat, known, period, partial),
    )


def nesting(formula: Formula, id: str, visit: Sequence[str]) -> list[str]:
    """The columns that the random terms only ever have the ids within, as in `(1 | site/id)`."""
    factors = [{g.variables[0] for g in t.groups if len(g.variables) == 1} for t in formula.random]
    with_id = [names for names in factors if id in names]
    outer = set.intersection(*with_id) - {id} if with_id else set()
    return sorted(outer) if outer in factors and not outer & set(visit) else []


def read_rows(
    formula: Formula,
    frame: pd.DataFrame,
    family: Family,
    prior: Floats,
    keep: Bools,
    labels: tuple[str, ...],
) -> tuple[Design, Response]:
    if not family.is_linear:
        return read_response(formula, frame, family, prior, keep, labels=labels)
    design = build_design(formula, frame, keep=keep, labels=labels)
    if not isinstance(design.response, np.ndarray) or design.response.ndim != 1:
        raise ScoresError(
            f"For Gaussian curves the outcome must be a number, and {formula.response_label} is "
            "not. For events, add family='binomial'."
        )
    return design, Response(family, design.response, pick(prior, design.rows), design.offset)


def _fixed_variables(formula: Formula, specials: Specials, domain: str) -> list[str]:
    """The columns behind the mean, as opposed to those that only random effects read."""
    smooths = [*specials.of_domain, *specials.of_covariates]
    parts = [v for term in formula.terms for v in term] + [s.by for s in smooths if s.by]
    parts += [a for special in smooths for a in special.arguments if a.variables != (domain,)]
    return list(
        dict.fromkeys(name for part in (*parts, *formula.offsets) for name in part.variables)
    )


def _require_varying(formula: Formula, frame: pd.DataFrame, keep: Bools, names: list[str]) -> None:
    for name in (*formula.response_variables, *names):
        keep = keep & raw_column(frame, name).notna().to_numpy()
    in_offsets = {name for offset in formula.offsets for name in offset.variables}
    for name in names:
        column, some = raw_column(frame, name), slice(None, None, len(frame) // 1000 + 1)
        if len(distinct := column.iloc[some][keep[some]].unique()) < 2:
            distinct = column[keep].unique()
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
