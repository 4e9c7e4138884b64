"""Reading SCoRES's `object`, `fitted` and `subset`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..data import (
    as_frame,
    clean_column,
    has_column,
    in_own_zone,
    read_column,
    read_labels,
    require_columns,
)
from ..errors import ScoresError, listing
from ..formula import Covariate, evaluate_outcome
from ..formula.values import level_name
from ..models.curves import FunctionalFit
from ..results.band import Band
from ..targets import Request, difference
from ..targets.grids import read_setting, require_covariates
from .conventions import at_zero


def read_object(object: Any, data_df: Any, outcome: Any, domain: Any, id: Any) -> FunctionalFit:
    """The fit, if the other arguments describe it."""
    fit = object.model if isinstance(object, Band) else object
    if not isinstance(fit, FunctionalFit):
        raise ScoresError(
            f"object must be a fit to curves, not {type(fit).__name__}. Where R calls mgcv::bam, "
            "call scores_formula.fit_fosr(formula, data, domain=..., id=...)."
        )
    sample = fit._sample
    formula = sample.structure.design.formula
    for argument, given, own in (
        ("outcome", outcome, (formula.response_label, *formula.response_variables)),
        ("domain", domain, (sample.domain,)),
        ("id", id, (sample.curves.labels.columns[0],)),
    ):
        if given is not None and not (isinstance(given, str) and given in own):
            raise ScoresError(f"{argument}={given!r}, but object was fitted with {own[0]!r}.")
    _require_same_rows(fit, as_frame(data_df, "data_df"))
    return fit


def _require_same_rows(fit: FunctionalFit, frame: pd.DataFrame) -> None:
    """The band comes from the fit alone, so other rows would be ignored in silence."""
    sample = fit._sample
    curves, design = sample.curves, sample.structure.design
    id, formula = curves.labels.columns[0], design.formula
    require_columns(frame, [id, sample.domain, *formula.response_variables], "data_df")
    codes, labels = read_labels(frame, id)
    outcomes = pd.DataFrame({name: read_column(frame, name) for name in formula.response_variables})
    fitted_ids, ids = (np.array([*map(level_name, of), ""]) for of in (curves.labels[id], labels))
    pairs = [(fitted_ids[curves.curve], ids[codes])]
    if sample.exact.period is None:  # or the fit's times may have been moved into one cycle
        pairs.append(
            (curves.time_labels.take(curves.time_index), read_column(frame, sample.domain))
        )
    for name in sample.settable:
        if name != sample.domain and has_column(frame, name):
            fitted = design.frame[name].take(sample.rows)
            column = clean_column(frame, name, quiet=True, dates=fitted.dtype.kind == "M")[0]
            pairs.append((fitted, in_own_zone(column, frame, name)))
    if formula.response_is_elementwise:
        pairs.append(
            (np.asarray(design.response)[sample.rows], evaluate_outcome(formula, outcomes))
        )
    own, given = (pd.MultiIndex.from_arrays(side) for side in zip(*pairs, strict=True))
    found = own.isin(given)
    extra = len(outcomes.dropna()) - len(design.rows) - design.n_dropped
    if not found.all() or extra > 0:
        fault = f"has {extra:,} more rows" if found.all() else f"differs in {(~found).sum():,} rows"
        raise ScoresError(
            f"data_df is not the data that object was fitted to: it {fault}. Refit the model to "
            "data_df, or choose a group with subset=."
        )


def read_request(fit: FunctionalFit, fitted: bool, subset: Any) -> Request:
    """The mean at `subset`, or what `subset` adds to the intercept function."""
    sample = fit._sample
    covariates = {name: own for name, own in sample.settable.items() if name != sample.domain}
    zero, setting = at_zero(covariates), _read_subset(subset, covariates)
    if fitted:
        return Request("mean", None, zero | setting)
    if not setting:
        return Request("(Intercept)", None, None)
    structure = sample.structure
    if any(sample.domain in x.variables for term in structure.design.formula.terms for x in term):
        return Request(difference(zero | setting, zero), None, None)
    # The same as weights, which raise no warning that 0 lies outside the data.
    there, base = (structure.encode(pd.DataFrame([at]))[0] for at in (zero | setting, zero))
    weights = (there - base)[: len(structure.names)]
    if not weights.any():
        raise ScoresError(
            f"With fitted=False, subset names no coefficient function: {listing(setting)} is 0 or "
            "at its reference level. Choose another value, or leave subset out for the intercept."
        )
    return Request(weights, None, None)


def _read_subset(subset: Any, covariates: Mapping[str, Covariate]) -> dict[str, Any]:
    if subset is None or isinstance(subset, Mapping):
        return read_setting(subset, covariates, "subset")
    setting = {}
    for item in subset if np.ndim(subset) else [subset]:
        name, _, text = (part.strip() for part in str(item).partition("="))
        name, text = name.strip("`"), text.removeprefix("=").strip()
        if not name or not text:
            raise ScoresError(f"Each item of subset must read like 'use = 1', not {item!r}.")
        if name in setting:
            raise ScoresError(f"subset sets {name!r} twice. A band is for one value of it.")
        require_covariates([name], covariates, "subset")
        setting[name] = _read_value(text.strip("'\""), covariates[name])
    return read_setting(setting, covariates, "subset")


def _read_value(text: str, covariate: Covariate) -> Any:
    """Text as a level or a number. The design refuses whatever is neither."""
    if text in (covariate.levels or ()):
        return text
    if text.upper() in ("TRUE", "FALSE"):
        return text.upper() == "TRUE"
    try:
        return float(text)
    except ValueError:
        return text
