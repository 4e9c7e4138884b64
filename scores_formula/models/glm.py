"""Fitting a generalised linear model so that its numbers are those of R's `glm`.

R reports standard errors from the weights of its last iteration, so they depend on where it starts
and when it stops. We take the same steps, and hand the result to statsmodels.
"""

import copy
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular
from statsmodels.genmod import families
from statsmodels.genmod.generalized_linear_model import GLM, GLMResults, GLMResultsWrapper
from statsmodels.regression.linear_model import OLS, WLS
from statsmodels.tools.sm_exceptions import DomainWarning

from ..arrays import Floats
from ..critical.refit import has_free_scale, is_linear, working
from ..errors import ScoresError
from .families import Sample, describe_family

MAX_ITERATIONS = 100
MAX_HALVINGS = 30


@dataclass(frozen=True, eq=False)
class Estimate:
    coefficients: Floats  # (p,)
    root: Floats  # (p, p): `dispersion * root @ root.T` is the coefficients' covariance
    linear: Floats  # (n,), with the offset
    mean: Floats  # (n,)
    working_weights: Floats  # (n,)
    dispersion: float
    iterations: int


def fit_glm(
    matrix: Floats,
    outcome: Floats,
    weights: Floats,
    offset: Floats,
    family: Any,
    trials: Floats | None = None,
) -> Estimate:
    """Iteratively reweighted least squares. The `trials` of `cbind()` only set the start."""
    n, p = matrix.shape
    if is_linear(family):
        coefficients, root = _least_squares(matrix, outcome - offset, weights)
        linear = matrix @ coefficients + offset
        dispersion = float(weights @ (outcome - linear) ** 2 / (n - p))
        return Estimate(coefficients, root, linear, linear, weights, dispersion, 1)
    with np.errstate(all="ignore"):
        linear = family.link(_starting_mean(outcome, weights if trials is None else trials, family))
        deviance = _deviance(outcome, weights, family, linear)
        # R's floor is 0.1, which stops at once if the outcome's units make the deviance tiny.
        floor = min(0.1, family.deviance(outcome, np.full(n, outcome.mean()), var_weights=weights))
        for iteration in range(1, MAX_ITERATIONS + 1):
            mean = family.link.inverse(linear)
            information = weights * family.weights(mean)
            response = linear - offset + family.link.deriv(mean) * (outcome - mean)
            if not np.isfinite(information * response).all():
                break
            coefficients, root = _least_squares(matrix, response, information)
            step, before = matrix @ coefficients + offset - linear, deviance
            for halvings in range(MAX_HALVINGS):
                deviance = _deviance(outcome, weights, family, linear + step / 2**halvings)
                # The start fits every row, so only later steps can be asked to improve on it.
                if np.isfinite(deviance) and (iteration == 1 or deviance < 2 * before + 1):
                    break
            linear = linear + step / 2**halvings
            if not halvings and abs(deviance - before) < 1e-8 * (abs(deviance) + floor):
                mean = family.link.inverse(linear)
                pearson = information @ (family.link.deriv(mean) * (outcome - mean)) ** 2
                dispersion = float(pearson / (n - p)) if has_free_scale(family) else 1.0
                return Estimate(
                    coefficients, root, linear, mean, information, dispersion, iteration
                )
    raise ScoresError(
        f"The model ({describe_family(family)}) did not converge to valid means. Simplify the "
        "formula, or use a link that keeps means in range: log, or logit for binomial outcomes."
    )


def _starting_mean(outcome: Floats, trials: Floats, family: Any) -> Floats:
    if isinstance(family, families.Binomial):
        return (trials * outcome + 0.5) / (trials + 1)
    if isinstance(family, families.Poisson):
        return outcome + 0.1
    return outcome if np.all(outcome > 0) else np.maximum(outcome, np.abs(outcome).mean() / 10)


def _deviance(outcome: Floats, weights: Floats, family: Any, linear: Floats) -> float:
    if not np.isfinite(working(family, outcome, linear)[1]).all():
        return np.nan
    return family.deviance(outcome, family.link.inverse(linear), var_weights=weights)


def _least_squares(matrix: Floats, response: Floats, weights: Floats) -> tuple[Floats, Floats]:
    p = matrix.shape[1]
    triangle = np.linalg.qr(np.column_stack([matrix, response]) * np.sqrt(weights)[:, None], "r")
    triangle *= np.copysign(1, np.diag(triangle))[:, None]  # the signs must not follow row order
    root = solve_triangular(triangle[:p, :p], np.eye(p), check_finite=False)
    return root @ triangle[:p, p], root


def as_statsmodels(sample: Sample, estimate: Estimate) -> Any:
    """statsmodels' results for the estimate: OLS or WLS if that is the model, and otherwise GLM.

    They are given our inverse, since their own drops columns whose units are far apart. The
    model keeps the design as `r_design`, from which `scb_from_model` knows the formula.
    """
    design, weights, offset = sample.design, sample.weights, sample.design.offset
    n, p = design.matrix.shape
    exog = pd.DataFrame(design.matrix, columns=list(design.column_names))
    endog: Any = pd.Series(sample.outcome, name=design.formula.response_label)
    unscaled = estimate.root @ estimate.root.T
    known = {"hasconst": True} if "(Intercept)" in design.column_names else {}
    if is_linear(sample.family) and not offset.any():
        plain = np.all(weights == 1)
        model = OLS(endog, exog, **known) if plain else WLS(endog, exog, weights, **known)
        model.pinv_wexog = estimate.root @ (model.wexog @ estimate.root).T
        model.normalized_cov_params, model.rank = unscaled, p
        model.r_design = design
        return model.fit()
    if (trials := sample.trials) is not None:
        endog = pd.DataFrame(design.response, columns=["successes", "failures"])
        weights = weights / trials
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DomainWarning)  # raised for R's default gamma link
        family = copy.deepcopy(sample.family)
        model = GLM(
            endog, exog, family, offset if offset.any() else None, var_weights=weights, **known
        )
    model.df_model, model.df_resid = p - 1, n - p
    model.mu, model.weights = estimate.mean, estimate.working_weights
    model.scale, model.r_design = estimate.dispersion, design
    results = GLMResults(model, estimate.coefficients, unscaled, estimate.dispersion)
    results.method, results.converged = "IRLS", True
    results.fit_history = {"iteration": estimate.iterations}
    results.mle_settings = {"optimizer": "IRLS", "wls_method": "qr"}
    return GLMResultsWrapper(results)
