"""From a formula and a field's data to its fit."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Floats
from ...data import has_column
from ...errors import ScoresError, listing, require_within, warn
from ...formula import Design, Expression, Formula, build_design, evaluate_outcome
from ...options import refuse
from ...results.band import Provenance
from ...solvers.convergence import warn_unconverged
from .cells import CellModel, Status
from .checks import check_fits, check_serial
from .correlation import (
    fixed_values,
    make_structure,
    parse_correlation,
    read_covariance,
    read_groups,
)
from .execution import Runner
from .fit import FieldFit
from .fitting import fit_cells
from .from_dataset import read_dataset
from .from_frame import MAX_VALUES, read_frame
from .table import Table


def fit_field(
    formula: Formula, data: Any, domain: list[str], replicate: list[str], weights: Any,
    progress: bool | None, workers: int | None, correlation: Any, corpar: Any, groups: Any,
    covariance: Any, mask: Any, check_errors: bool = True,
) -> FieldFit:  # fmt: skip
    """Fit one GLS model at each location of a frame or an `xarray.Dataset`."""
    _check_names(formula, domain)
    if covariance is not None:
        others = {
            "correlation": correlation,
            "corpar": corpar,
            "groups": groups,
            "weights": weights,
        }
        refuse("a known covariance", others, "Put it into covariance=, or leave that out.")
    if correlation is None:
        fix = "Name a structure too, such as correlation='corAR1'."
        refuse("independent errors", {"corpar": corpar, "groups": groups}, fix)
    if isinstance(data, pd.DataFrame):
        table = read_frame(data, formula, domain, replicate, mask, weights)
    else:
        table = read_dataset(data, formula, domain, replicate, mask, weights, groups)
    if not table.keep.any():
        raise ScoresError("mask leaves out every location. It keeps those that are not 0 or NaN.")

    design, matrix, offset, notes = _design(formula, table)

    group = read_groups(groups, table)
    offset[:, group < 0] = np.nan
    order = np.flatnonzero(group >= 0)
    order = order[np.argsort(group[order], kind="stable")]
    structure, values, errors = None, None, "independent errors"
    if correlation is not None:
        call = parse_correlation(correlation)
        structure, on_time = make_structure(call, group[order], table.replicates[order])
        values = fixed_values(call, corpar, structure, table)
        errors = f"{call.label} errors" + f" in {group.max() + 1} groups" * (groups is not None)
        errors += " (REML)" if values is None else " (fixed)"
        notes += on_time
        if call.value is not None and values is None:
            notes.append("REML needs no starting value. To hold the value fixed, add fixed=TRUE.")
    if covariance is not None:
        covariance, errors = read_covariance(covariance, table), "known covariance"
    model = CellModel(
        response=formula.response_label,
        formula=None if formula.response.is_column else formula,
        order=order,
        structure=structure,
        estimated=structure is not None and values is None,
        design=matrix.take(order, axis=2),
        offset=offset.take(order, axis=1),
        covariance=covariance,
        values=values,
    )

    runner = Runner(table.outcomes, table.weights, table.keep, progress, workers)
    maps, totals = fit_cells(runner, model)
    notes += check_fits(maps, totals.undefined, model, table.domain)
    if totals.unsettled:
        search = f"The search for the correlation at {totals.unsettled:,} locations"
        warn_unconverged(search, "Use a correlation with fewer parameters, or give corpar=.")
    if check_errors and correlation is None and covariance is None:
        check_serial(totals.neighbours, maps, table.replicates.name)
    if check_errors and totals.tied:
        warn(
            f"At {totals.tied:,} locations many outcomes tie at one value, as low counts do. A "
            "field's band assumes continuous data, and may be far too narrow there. Mask those "
            "locations, or add up the outcome over larger cells or longer periods."
        )

    runner = replace(runner, keep=maps.status == Status.FITTED)
    if model.estimated:
        model = replace(model, values=maps.values)
    if model.formula and not runner.is_lazy:  # a formula's context= may hold what cannot be pickled
        outcomes = {model.response: evaluate_outcome(formula, runner.outcomes)}
        model, runner = replace(model, formula=None), replace(runner, outcomes=outcomes)
        design = replace(design, formula=replace(formula, response=Expression(model.response)))
    description = f"GLS at {runner.keep.sum():,} locations, {len(order)} replicates, {errors}"
    n_obs = int(maps.count.sum())
    about = Provenance(description, formula.text, n_obs, table.n_rows - n_obs, tuple(notes))
    return FieldFit(
        description, design.column_names, table.domain, table.replicates, maps, model, runner,
        design, totals, about,
    )  # fmt: skip


def _check_names(formula: Formula, domain: list[str]) -> None:
    for special in formula.specials:
        raise formula.point_at(
            special,
            "A field has a linear model at each location, with no penalised terms. For a curved "
            "effect use ns(x, 3) or poly(x, 2); for smooth curves over the domain, pass id=.",
        )
    check_roles(formula, domain)


def check_roles(formula: Formula, domain: list[str]) -> None:
    """For any model that has coefficients of its own at each location."""
    if not formula.response_variables:
        raise formula.point_at(formula.response, "The outcome must come from the data.")
    if used := [name for name in domain if name in formula.variables]:
        raise ScoresError(
            f"The formula uses {listing(used)} from domain=. Every location has coefficients of "
            "its own already, so leave the coordinates out of the formula."
        )


def _design(formula: Formula, table: Table) -> tuple[Design, Floats, Floats, list[str]]:
    """The design, its `(cells or 1, p, n)` matrix and `(cells or 1, n)` offset, and notes."""
    if not table.present.any():
        raise ScoresError(f"No location can be fitted: {formula.response_label} is all missing.")
    removed = [
        v for term in formula.removed for v in term.variables if has_column(table.covariates, v)
    ]
    first, varying = table.common_rows(list(dict.fromkeys([*formula.variables, *removed])))
    frame, rows, present = table.covariates, table.rows, table.present
    if not varying:
        frame, present = (
            frame.iloc[first].reset_index(drop=True),
            np.atleast_2d(present.any(axis=0)),
        )
        rows = np.arange(len(first))[None]
    keep = np.zeros(len(frame), bool)
    keep[rows[present]] = True
    design = build_design(formula, frame, keep=keep, outcome=False)
    p = len(design.column_names)
    if not p:
        raise ScoresError("The formula has no coefficients. For the mean alone, write 'y ~ 1'.")
    fix = f"{listing(varying)} differ between locations, so each has a design of its own."
    require_within(rows.size * p, MAX_VALUES, "values in the designs", fix)
    position = np.full(len(frame) + 1, -1)  # the last serves absent rows
    position[design.rows] = np.arange(len(design.rows))
    at = position[rows]
    offset = np.where(at < 0, np.nan, design.offset[at])
    notes = [f"Each location has its own values of {listing(varying)}."] * bool(varying)
    return design, design.matrix[at].swapaxes(1, 2), offset, notes
