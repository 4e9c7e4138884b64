"""The fit that every adapter gives."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...arrays import Floats
from ...data.domain import is_continuous
from ...errors import ScoresError, listing
from ...formula import Covariate
from ...inference import ROW, Estimator, Units
from ...inference.covariances import covariance_root
from ...options import Sampling
from ...printing import Summary, coefficient_table
from ...results.band import Band, Provenance
from ...results.observed import Observed
from ...targets import Predictor, Request
from ..base import Fit, Used

if TYPE_CHECKING:
    from plotnine.composition import Compose


@dataclass(frozen=True, eq=False, repr=False)
class ExternalFit(Fit):
    """A model that was fitted elsewhere. Its design is rebuilt only for targets that need it."""

    _model: Any
    _adapt: Callable[[Request], Estimator]
    _about: Provenance
    _matrix_columns: Sequence[str] = ()  # what the columns of a grid given as a matrix are
    _observe: Callable[..., Observed] | None = None  # from the outcome, if the model lacks that
    _links_rows: bool = False

    @property
    def model(self) -> Any:
        return self._model

    @property
    def coef(self) -> pd.Series:
        predictor = self._adapt(Request("coef")).predictor
        return pd.Series(predictor.coefficients, predictor.column_names, copy=True)

    def summary(self) -> Summary:
        estimator = self._adapt(Request("coef"))
        se = np.linalg.norm(np.asarray(estimator.root), axis=1)
        return self._summary({"Coefficients": coefficient_table(self.coef, se, estimator.df)})

    def plot_checks(self, outcome: Any = None) -> "Compose":
        """As for any fit. A pygam model keeps no data, and so needs its `outcome` again."""
        assert self._observe
        return Fit.plot_checks(replace(self, _observe=partial(self._observe, outcome)))

    def _observed(self, use: Callable[[Observed], Used]) -> Iterator[Used]:
        assert self._observe
        yield use(self._observe())

    def _provenance(self) -> Provenance:
        return self._about

    def _estimator(self, request: Request) -> Estimator:
        return self._adapt(request)

    def _band(self, request: Request, sampling: Sampling) -> Band:
        if isinstance(request.grid, np.ndarray) and self._matrix_columns:
            grid = _matrix_grid(request.grid, self._matrix_columns, self._columns())
            request = replace(request, grid=grid)
        return super()._band(request, sampling)


def normal_estimator(predictor: Predictor, covariance: Floats, df: float | None) -> Estimator:
    """Coefficients whose errors are normal, or t."""
    if not (np.isfinite(predictor.coefficients).all() and np.isfinite(covariance).all()):
        raise ScoresError(
            "The estimates or their covariance have missing or infinite values. Did the fit "
            "converge, with more rows than coefficients?"
        )
    _require_covariance(covariance)
    return Estimator(
        name="a model that was fitted elsewhere", methods=("cma",), predictor=predictor,
        units=Units(ROW, 0), root=covariance_root((covariance + covariance.T) / 2), df=df,
    )  # fmt: skip


def _require_covariance(covariance: Floats) -> None:
    """Refuse a matrix that is no covariance, but forgive one that was rounded for print."""
    variance = np.abs(np.diag(covariance))
    sd = np.sqrt(np.maximum(variance, 1e-12 * variance.max(initial=0)) + 1e-300)
    correlation = covariance / sd / sd[:, None]
    if np.abs(correlation - correlation.T).max() > 1e-3:
        raise ScoresError("covariance is not symmetric. Is it a Cholesky factor, or transposed?")
    values = np.linalg.eigvalsh(correlation)
    if values[0] < -1e-3 * np.sqrt(len(values)):
        raise ScoresError(
            "The covariance is not positive semi-definite: some combination of the estimates has "
            "a negative variance. Check how it was computed, and that the fit converged."
        )


def _matrix_grid(matrix: Any, every: Sequence[str], covariates: Sequence[str]) -> pd.DataFrame:
    """Rows of a design, with or without its constant column."""
    names = [name for name in every if name in covariates]
    matrix = matrix[:, None] if matrix.ndim == 1 else matrix
    for columns in (every, names):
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
