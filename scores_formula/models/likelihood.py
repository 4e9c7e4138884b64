"""R's likelihood and criteria for the objects at `band.model`, or NaN where we have none."""

from functools import partial
from typing import Any

import numpy as np
from scipy.stats import binom

from ..arrays import Floats
from .sample import Sample


def log_likelihood(sample: Sample, linear: Floats) -> float:
    """As `logLik` of `glm`, where a weight counts a row that often unless it is Gaussian."""
    response, family = sample.response, sample.response.family
    outcome, weights, mean = response.outcome, response.weights, family.mean(linear)
    deviance, density = response.deviance(linear), partial(family.engine.loglike_obs, outcome, mean)
    if family.name == "gaussian":
        return float(np.sum(density(weights, deviance / len(outcome))))
    if family.name == "binomial":
        counts = np.asarray(sample.design.response)
        trials = counts.sum(axis=1) if counts.ndim == 2 else np.ones(1)
        trials = trials if trials.max() > 1 else weights
        each = binom.logpmf(np.round(trials * outcome), np.round(trials), mean)
        return float(weights / trials @ each)
    if family.name in ("gamma", "inverse.gaussian"):
        return float(weights @ density(scale=deviance / weights.sum()))
    is_whole = np.allclose(outcome, outcome.round(), rtol=1e-7)
    if family.name == "nb" or (family.name == "poisson" and is_whole):
        return float(weights @ density())
    return np.nan


def with_likelihood(results: Any, value: float, others: int) -> Any:
    """statsmodels' results, whose criteria count `others` beside the coefficients, as R's do."""
    own = results._results
    with np.errstate(all="ignore"):
        if not np.isclose(own.llf, value, rtol=1e-9):
            own._cache.update(llf=value, llnull=np.nan)
    own.info_criteria = partial(type(own).info_criteria, own, dk_params=others)
    return results


def with_mgcvs_statistics(
    gam: Any, sample: Sample, linear: Floats, covariance: Floats, dispersion: float
) -> Any:
    """pygam's tests and criteria are not mgcv's, and its covariance leaves out smoothing bias."""
    response, statistics = sample.response, gam.statistics_
    # With any other free dispersion, mgcv's likelihood depends on its version.
    is_known = response.family.name == "gaussian" or not response.family.free_scale
    gam.distribution.scale = dispersion**0.5
    statistics |= dict.fromkeys(["AIC", "AICc", "GCV", "UBRE"], np.nan) | {
        "cov": covariance,
        "se": np.sqrt(np.diag(covariance)),
        "scale": gam.distribution.scale,
        "deviance": response.deviance(linear),
        "loglikelihood": log_likelihood(sample, linear) if is_known else np.nan,
        "p_values": [np.nan] * len(gam.terms),
        "pseudo_r2": dict.fromkeys(["explained_deviance", "McFadden", "McFadden_adj"], np.nan),
    }
    if not response.offset.any() and sample.design.formula.has_intercept:
        mean = np.average(response.outcome, weights=response.weights)
        null = response.deviance(response.family.link(np.full(len(linear), mean)))
        statistics["pseudo_r2"]["explained_deviance"] = 1 - statistics["deviance"] / null
    return gam
