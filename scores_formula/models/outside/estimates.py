"""Bands from a bare estimate with its covariance, or from draws."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Floats
from ...band import Band, Source, make_band
from ...bounds import read_array, read_coordinates
from ...critical.maxima import largest
from ...domain import Domain, in_words
from ...errors import ScoresError
from ...options import Sampling
from ...targets import Contrast, Predictor, Question, coefficient_contrast
from .adapted import normal_band


def covariance_band(
    estimate: Any,
    covariance: Any,
    df: float | None,
    x: Any,
    y: Any,
    question: Question,
    sampling: Sampling,
) -> Band:
    """The band for an estimate whose errors are normal, or t with `df` degrees of freedom."""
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
    contrast = _combinations(question, domain) or Contrast(
        np.eye(values.size), np.zeros(values.size), domain, "estimate"
    )
    offset = np.where(contrast.weights[:, masked].any(axis=1), np.nan, 0)
    contrast = replace(contrast, weights=contrast.weights[:, ~masked], offset=offset)
    source = Source("estimate and covariance given by the user")
    kept = matrix[np.ix_(~masked, ~masked)]
    return normal_band(contrast, values.ravel()[~masked], kept, df, sampling, source)


def draws_band(
    draws: Any, estimate: Any, x: Any, y: Any, question: Question, sampling: Sampling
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
    if contrast := _combinations(question, domain):
        centre, errors = _combine(centre, contrast), _combine(errors, contrast)
        domain, label = contrast.domain, contrast.label
    varies = np.ptp(errors, axis=0) > 0
    se = np.where(np.isnan(centre), np.nan, errors.std(axis=0, ddof=1) * varies)
    maxima: Floats = np.zeros(len(errors))
    if varies.any():
        maxima = largest(errors[:, varies] / se[varies], sampling.side)
    band = make_band(
        centre, se, maxima, domain=domain, label=label, at={},
        sampling=sampling, source=Source("draws given by the user"),
    )  # fmt: skip
    return replace(band, method="draws")


def _labels(index: pd.Index) -> Any:
    return [", ".join(map(str, key)) for key in index] if index.nlevels > 1 else index


def _combinations(question: Question, domain: Domain) -> Contrast | None:
    """Weights on the points, which go by their coordinates; None for the points themselves."""
    if isinstance(question.target, str) and question.target in ("mean", "coef"):
        return None
    if not question.on_coefficients:
        raise ScoresError(
            "This target needs a model. Give the combinations as a matrix of weights."
        )
    points = domain.to_frame().itertuples(index=False)
    names = tuple(", ".join(map(in_words, point)) for point in points)
    return coefficient_contrast(question.target, Predictor("estimate", names, {}, {}, np.asarray))


def _combine(values: Floats, contrast: Contrast) -> Floats:
    missing = np.isnan(values) @ (contrast.weights != 0).T
    return np.where(missing, np.nan, np.nan_to_num(values) @ contrast.weights.T)
