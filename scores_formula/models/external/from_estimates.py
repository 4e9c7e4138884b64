"""Bands from a bare estimate with its covariance, or from draws."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Floats
from ...data.bounds import read_array, read_coordinates
from ...data.domain import Domain, in_words
from ...errors import ScoresError, quietly
from ...inference import METHODS, choose_method
from ...inference.maxima import critical_value, largest
from ...options import Sampling
from ...results.band import Band, Provenance, make_band
from ...results.pointwise import t_quantile
from ...targets import Estimand, Predictor, Request
from ...targets.coefficients import Combinations, read_combinations
from .adapted import normal_estimator


def covariance_band(
    estimate: Any, covariance: Any, x: Any, y: Any, request: Request, sampling: Sampling
) -> Band:
    """The band for an estimate whose errors are normal, or t if `sampling` has `df`."""
    values = read_array(estimate, "estimate")
    if isinstance(estimate, pd.Series):
        x = _labels(estimate.index) if x is None else x
        labels = estimate.index
        if isinstance(covariance, pd.DataFrame) and all(
            axis.is_unique and labels.isin(axis).all() for axis in (labels, *covariance.axes)
        ):
            covariance = covariance.loc[labels, labels]
    if values.size == 1 and np.size(covariance) == 1:
        covariance = np.reshape(covariance, (1, 1))
    matrix = read_array(covariance, "covariance", (values.size, values.size))
    masked, domain = np.isnan(values).ravel(), read_coordinates(values.shape, x, y)
    if masked.all():
        raise ScoresError("estimate has only missing values.")
    weights, domain, label = _combinations(request, domain) or (
        np.eye(values.size),
        domain,
        "estimate",
    )
    centre = _combine(values.ravel(), weights)
    predictor = Predictor(label, values.ravel()[~masked], ())
    estimator = normal_estimator(predictor, matrix[np.ix_(~masked, ~masked)], None)
    sampling = choose_method(sampling, estimator)
    estimand = Estimand(centre, weights[:, ~masked], domain, label)
    errors = METHODS[str(sampling.method)].errors(estimator, estimand, sampling)
    band = make_band(
        centre, np.where(np.isnan(centre), np.nan, errors.se), errors.maxima,
        domain=domain, label=label, at={}, sampling=sampling,
        provenance=Provenance("estimate and covariance given by the user", notes=errors.notes),
    )  # fmt: skip
    pointwise = np.full(band.se.shape, t_quantile(sampling, sampling.df))
    return replace(band, _pointwise_critical=pointwise)


def draws_band(
    draws: Any, estimate: Any, x: Any, y: Any, request: Request, sampling: Sampling
) -> Band:
    """The narrowest band `estimate ± critical * sd` that holds a share 1 - alpha of the draws."""
    values = read_array(draws, "draws")
    values = values[:, None] if values.ndim == 1 else values
    shape = values.shape[1:]
    if isinstance(draws, pd.DataFrame) and x is None:
        x = _labels(draws.columns)
    if isinstance(draws, pd.DataFrame) and isinstance(estimate, pd.Series):
        estimate = estimate[draws.columns] if draws.columns.isin(estimate.index).all() else estimate
    values = values.reshape(len(values), -1)
    masked = np.isnan(values).all(axis=0)
    if len(values) < 2 or masked.all() or not np.isfinite(values[:, ~masked]).all():
        raise ScoresError(
            "draws must hold several draws along its first axis, with no missing or infinite "
            "values except at points that are missing in all of them."
        )
    centre = values.mean(axis=0) if estimate is None else read_array(estimate, "estimate", shape)
    if np.isinf(centre).any():
        raise ScoresError("estimate has infinite values.")
    centre, label = np.where(masked, np.nan, centre.ravel()), "estimate"
    domain = read_coordinates(shape, x, y)
    errors = centre - values
    if combinations := _combinations(request, domain):
        weights, domain, label = combinations
        centre, errors = _combine(centre, weights), _combine(errors, weights)
    varies = np.ptp(errors, axis=0) > 0
    se = np.where(np.isnan(centre), np.nan, errors.std(axis=0, ddof=1) * varies)
    maxima: Floats = np.zeros(len(errors))
    if varies.any():
        maxima = largest(errors[:, varies] / se[varies], sampling.side)
    band = make_band(
        centre, se, maxima, domain=domain, label=label, at={},
        sampling=sampling, provenance=Provenance("draws given by the user"),
    )  # fmt: skip
    signed = {"two-sided": np.abs(errors), "lower": errors, "upper": -errors}[sampling.side]
    with quietly():  # the warning of too few draws came with the band
        rank = int(critical_value(np.arange(len(errors), dtype=float), sampling.alpha))
    pointwise = np.partition(signed, rank, axis=0)[rank].clip(0) / np.where(se > 0, se, np.inf)
    return replace(band, method="draws", _pointwise_critical=pointwise.reshape(band.se.shape))


def _labels(index: pd.Index) -> Any:
    return [", ".join(map(str, key)) for key in index] if index.nlevels > 1 else index


def _combinations(request: Request, domain: Domain) -> Combinations | None:
    """Weights on the points, which go by their coordinates; None for the points themselves."""
    if isinstance(request.target, str) and request.target in ("mean", "coef"):
        return None
    if not request.on_coefficients:
        raise ScoresError(
            "This target needs a model. Give the combinations as a matrix of weights."
        )
    points = domain.to_frame().itertuples(index=False)
    names = tuple(", ".join(map(in_words, point)) for point in points)
    return read_combinations(request.target, Predictor("estimate", np.zeros(len(names)), names))


def _combine(values: Floats, weights: Floats) -> Floats:
    missing = np.isnan(values) @ (weights != 0).T
    return np.where(missing, np.nan, np.nan_to_num(values) @ weights.T)
