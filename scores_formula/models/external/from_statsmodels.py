"""The adapter for statsmodels' results."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod import families

from ...arrays import Floats
from ...data.domain import unused_name
from ...errors import ScoresError, listing, warn
from ...families import Family, read_family
from ...formula import Covariate
from ...formula.aliasing import find_aliases
from ...inference import Estimator
from ...options import refuse
from ...results.band import Provenance
from ...results.calls import with_call
from ...solvers.separation import require_no_separation
from ...targets import Predictor, Request
from .adapted import ExternalFit, normal_estimator
from .designs import has_formula, read_design, term_columns
from .observed import observe_statsmodels
from .sampling_design import with_sampling_design

# Exact classes: their subclasses (GLMGam, OrdinalGEE, ...) predict in other ways.
_LINEAR = ("OLS", "WLS", "GLS", "GLSAR")
_DISCRETE = {
    "Logit": families.Binomial(),
    "Probit": families.Binomial(families.links.Probit()),
    "Poisson": families.Poisson(),
    "NegativeBinomial": families.Poisson(),  # for its log link
}
_KINDS = (*_LINEAR, "GLM", "GEE", "MixedLM", *_DISCRETE)


def adapt_statsmodels(results: Any, data: Any) -> ExternalFit:
    model, kind = results.model, type(results.model).__name__
    if _is_penalised(results, kind):
        kind = f"regularised {kind}"
    if kind.startswith("regularised"):
        raise ScoresError(
            f"scb_from_model takes unpenalised fits, and this is a {kind}. Its covariance ignores "
            "the penalty and the choice of terms, so a band would be too narrow. Fit the whole "
            "model with fit(), or choose the terms on other data."
        )
    if kind not in _KINDS or not hasattr(results, "cov_params"):
        raise ScoresError(
            f"scb_from_model takes unpenalised fits of {listing(_KINDS, 12)}, not this {kind}. "
            "For other models, give estimate= with covariance=."
        )
    if model.exog is None:
        raise ScoresError("These results have had their data removed. Fit the model again.")
    n, p = model.exog.shape  # variances and dispersions follow the first p parameters
    family = read_family(_DISCRETE.get(kind) or getattr(model, "family", None))
    description = f"statsmodels {kind}" + f" ({family})" * (kind in ("GLM", "GEE"))
    if (cov_type := getattr(results, "cov_type", "nonrobust")) != "nonrobust":
        description += f", {cov_type} covariance"
    formula = getattr(model, "formula", None)
    if design := getattr(model, "r_design", None):  # it is a refit of a `band.model`
        refuse("a model from fit_scb", {"data": data})
        formula = design.formula.text
    used = getattr(model.data, "frame", None)
    dropped = len(used) - n if isinstance(used, pd.DataFrame) else 0
    about = Provenance(description, formula if isinstance(formula, str) else None, n, dropped)
    columns = [] if design or has_formula(model) else list(map(str, model.exog_names[:p]))
    adapt = partial(_estimator, results, family, data)
    is_linked = kind in ("GLS", "GLSAR", "MixedLM") or cov_type.lower().startswith("hac")
    observe = partial(observe_statsmodels, results, family, adapt)
    fit = ExternalFit(results, adapt, about, columns, observe, is_linked)
    return with_call(fit, "statsmodels", results=results, data=data)


def _is_penalised(results: Any, kind: str) -> bool:
    """Only some of statsmodels' penalised fits say so. The others lack what `fit` leaves."""
    left_by_fit = {"GEE": "score_norm", "MixedLM": "reml"}.get(kind, "params")
    return (
        type(results).__name__.startswith(("L1", "Regularized"))
        or bool(getattr(results, "regularized", False))
        or getattr(results.model, "fe_pen", None) is not None
        or not hasattr(results, left_by_fit)
    )


def _estimator(results: Any, family: Family, data: Any, request: Request) -> Estimator:
    model, matrix = results.model, np.asarray(results.model.exog, dtype=float)
    p = matrix.shape[1]
    names = [str(name) for name in model.exog_names[:p]]
    kept, alias_map = find_aliases(matrix)
    order, place = np.argsort(~kept, kind="stable"), kept.cumsum() - 1
    kept_names = tuple(np.compress(kept, names).tolist())
    _check_fit(results, matrix[:, kept], kept_names, family)

    # statsmodels spreads an effect over aliased columns. This gathers it on the kept ones.
    gather = np.hstack([np.eye(len(kept_names)), alias_map])[:, np.argsort(order)]
    predictor = Predictor(
        model.endog_names if isinstance(model.endog_names, str) else str(model.endog_names[0]),
        gather @ np.asarray(results.params)[:p],
        kept_names,
        {term: [place[j] for j in at if kept[j]] for term, at in term_columns(model).items()},
        aliased=tuple(np.compress(~kept, names).tolist()),
        alias_map=alias_map,
        scale=family.scale,
    )
    if design := getattr(model, "r_design", None):
        predictor = Predictor.of(
            design, predictor.coefficients, scale=family.scale, rows=design.frame
        )
    elif not request.on_coefficients:
        rows, covariates, encode = read_design(model, matrix, names, data)
        rows, offsets, encode_offset = _offsets(model, rows)
        predictor = replace(
            predictor,
            covariates=covariates | offsets,
            encode=lambda points: encode(points)[:, order],
            encode_offset=encode_offset,
            rows=rows,
            in_offsets=frozenset(offsets),
        )
    covariance = gather @ _covariance(results)[:p, :p] @ gather.T
    estimator = normal_estimator(predictor, covariance, None)
    return with_sampling_design(estimator, results, family, matrix[:, kept])


def _covariance(results: Any) -> Floats:
    try:
        return np.asarray(results.cov_params())
    except ValueError:
        fix = "Check that the fit converged, or use fit_scb."
        if type(results.model).__name__ == "NegativeBinomial":
            fix = "Counts that are not overdispersed cause that. Fit a Poisson model, or use "
            fix += "fit_scb with family='nb'."
        raise ScoresError(
            f"This fit has no covariance, since statsmodels could not invert its Hessian. {fix}"
        ) from None


def _check_fit(results: Any, matrix: Floats, names: tuple[str, ...], family: Family) -> None:
    model = results.model
    if not hasattr(results, "constraints"):
        weights = getattr(model, "iweights", np.ones(len(matrix)))
        require_no_separation(matrix, np.asarray(model.endog), weights, family, names)
    if results.df_resid <= 0 and family.free_scale:
        raise ScoresError("The model has no residual degrees of freedom. Remove terms or add data.")
    prior = getattr(model, "var_weights", getattr(model, "weights", 1.0))
    pooled = getattr(results, "cov_type", "") == "nonrobust" and family.free_scale
    if pooled and (unused := np.sum(np.asarray(prior) == 0)) > 0.02 * len(matrix):
        warn(
            f"statsmodels counts the {unused:,} rows with a weight of 0 as degrees of freedom, so "
            "the band is too narrow. Drop those rows and fit again, or use fit_scb."
        )
    # Its pseudo-inverse silently drops directions at this ratio, even if only units cause it.
    if type(model).__name__ in (*_LINEAR, "GLM") and np.linalg.cond(matrix) > 1e15:
        raise ScoresError(
            "statsmodels lost a column of this design to rounding. Centre and scale the "
            "covariates and fit again, or use fit_scb."
        )
    fitted = getattr(results, "results_constrained", results)
    report = getattr(fitted, "mle_retvals", None) or {}
    if not getattr(fitted, "converged", report.get("converged", True)):
        warn("statsmodels reports that this fit did not converge, so the band may be wrong.")


def _offsets(
    model: Any, rows: pd.DataFrame
) -> tuple[pd.DataFrame, dict[str, Covariate], Callable[[pd.DataFrame], Floats]]:
    """The offset and the exposure as covariates, which default to 0 and 1 as in `predict`."""
    covariates, logged = {}, {}
    for kind, default in (("offset", 0.0), ("exposure", 1.0)):
        if (stored := getattr(model, kind, None)) is not None:
            values = np.asarray(np.exp(stored) if kind == "exposure" else stored, dtype=float)
            name = unused_name(kind, rows.columns)
            low, high = min(values.min(), default), max(values.max(), default)
            covariates[name] = Covariate(name, None, default, low, high)
            rows, logged[name] = rows.assign(**{name: values}), kind == "exposure"

    def encode(points: pd.DataFrame) -> Floats:
        total = np.zeros(len(points))
        for name, takes_log in logged.items():
            values = pd.to_numeric(points[name], errors="coerce").to_numpy(dtype=float)
            if not np.all(np.isfinite(values) & ((values > 0) | (not takes_log))):
                raise ScoresError(
                    f"{name} must be {'positive' if takes_log else 'finite'} numbers."
                )
            total += np.log(values) if takes_log else values
        return total

    return rows, covariates, encode
