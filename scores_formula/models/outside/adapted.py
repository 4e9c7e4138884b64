"""What every adapter gives, and the band that follows from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Floats
from ...band import Band, Source, make_band
from ...critical.cma import cma_maxima, covariance_root, standard_errors
from ...domain import is_continuous
from ...errors import ScoresError, listing
from ...formula import Covariate
from ...links import ResponseScale
from ...options import Sampling
from ...targets import Contrast, Predictor, Question, resolve
from ..families import scale_and_label


@dataclass(frozen=True, eq=False)
class Adapted:
    """A fitted model, reduced to a linear predictor with normal or t errors."""

    predictor: Predictor
    coefficients: Floats  # (p,)
    covariance: Floats  # (p, p)
    df: float | None
    family: Any  # a statsmodels family; None for a linear model
    rows: pd.DataFrame | None  # the default grid
    source: Source
    matrix_columns: Sequence[str] = ()  # what the columns of a grid given as a matrix are


def adapted_band(model: Adapted, question: Question, sampling: Sampling, df: float | None) -> Band:
    if isinstance(question.grid, np.ndarray) and model.matrix_columns:
        question = replace(question, grid=_matrix_grid(question.grid, model))
    contrast = resolve(question, model.predictor, model.rows)
    scale, label = scale_and_label(model.family, question, contrast.label)
    return normal_band(
        replace(contrast, label=label), model.coefficients, model.covariance,
        model.df if df is None else df, sampling, model.source, scale,
    )  # fmt: skip


def normal_band(
    contrast: Contrast,
    coefficients: Floats,
    covariance: Floats,
    df: float | None,
    sampling: Sampling,
    source: Source,
    scale: ResponseScale | None = None,
) -> Band:
    """The band for a contrast of normal or t coefficients. An offset of NaN masks its point."""
    sampling = sampling.settled("a model that was fitted elsewhere", "cma")
    if not (np.isfinite(coefficients).all() and np.isfinite(covariance).all()):
        raise ScoresError(
            "The estimates or their covariance have missing or infinite values. Did the fit "
            "converge, with more rows than coefficients?"
        )
    _require_covariance(covariance)
    df = None if df is None or np.isinf(df) else float(df)
    if df is not None:
        note = f"The critical value is from a t law with {df:.4g} degrees of freedom."
        source = replace(source, notes=(*source.notes, note))
    root = covariance_root((covariance + covariance.T) / 2)
    estimate = contrast.weights @ coefficients + contrast.offset
    se = np.where(np.isnan(estimate), np.nan, standard_errors(contrast.weights, root))
    maxima = cma_maxima(contrast.weights, root, scale.on_link(sampling) if scale else sampling, df)
    return make_band(
        estimate, se, maxima, domain=contrast.domain, label=contrast.label, at=contrast.at,
        sampling=sampling, source=source, scale=scale,
    )  # fmt: skip


def _require_covariance(covariance: Floats) -> None:
    """Refuse a matrix that is no covariance, but forgive one that was rounded for print."""
    variance = np.abs(np.diag(covariance))
    sd = np.sqrt(np.maximum(variance, 1e-20 * variance.max(initial=0)) + 1e-300)
    correlation = covariance / sd / sd[:, None]
    if np.abs(correlation - correlation.T).max() > 1e-3:
        raise ScoresError("covariance is not symmetric. Is it a Cholesky factor, or transposed?")
    values = np.linalg.eigvalsh(correlation)
    if values[0] < -1e-3 * np.sqrt(len(values)):
        raise ScoresError(
            "The covariance is not positive semi-definite: some combination of the estimates has "
            "a negative variance. Check how it was computed, and that the fit converged."
        )


def _matrix_grid(matrix: Any, model: Adapted) -> pd.DataFrame:
    """Rows of a design, with or without its constant column."""
    names = [name for name in model.matrix_columns if name in model.predictor.covariates]
    matrix = matrix[:, None] if matrix.ndim == 1 else matrix
    for columns in (model.matrix_columns, names):
        if matrix.shape[1:] == (len(columns),):
            frame = pd.DataFrame(matrix, columns=list(columns))
            if (frame.drop(columns=names) != 1).any(axis=None):
                raise ScoresError("The constant column of grid must be 1. Check its column order.")
            return frame[names]
    raise ScoresError(
        f"A matrix as grid needs a column for each of {listing(names)}, and has shape "
        f"{matrix.shape}."
    )


def describe_column(name: str, column: pd.Series, is_factor: bool = False) -> Covariate:
    """A column of the rows that a model was fitted to."""
    if is_continuous(column) and not is_factor:
        return Covariate(name, None, column.mean(), column.min(), column.max())
    levels = tuple(pd.Categorical(column).remove_unused_categories().categories.tolist())
    return Covariate(name, levels, levels[0])


def require_known(points: pd.DataFrame, covariates: Mapping[str, Covariate]) -> None:
    """Refuse the values that other libraries would drop, or predict as the reference level."""
    for name, covariate in covariates.items():
        column = points[name]
        if len(rows := np.flatnonzero(column.isna())):
            raise ScoresError(f"{name!r} is missing in rows {listing(rows)} of grid.")
        if covariate.levels is None:
            if not is_continuous(column):
                raise ScoresError(f"{name!r} was fitted as numbers, not {listing(column, 1)}.")
        elif unseen := [value for value in column.unique() if value not in covariate.levels]:
            raise ScoresError(
                f"The model has not seen {listing(unseen)} in {name!r}. Its levels are "
                f"{listing(covariate.levels, 20)}."
            )
